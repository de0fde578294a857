"""Reads TIFF, BigTIFF and DNG, and decides whether their pages are frames or bands."""

import copy
import functools
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mscodec.codestream.limits import Limits
from mscodec.errors import DamagedFileError, InputError
from mscodec.support import Array

from ... import runs
from ...image import Image, cautions, without_copied_channels
from ...source import Frame, NoImageError, Part, ReadOptions, Run, Source
from . import dng, lzw
from .pages import Contents, Page, contents_of, opened
from .rebuild import file_holds, obstacle_to_rebuilding, rebuild_file, skeleton_of, version_of_recipes

_MEANINGS = {"C": "bands", "S": "bands", "E": "bands", "T": "frames"}  # of tifffile's letters for axes
_PREVIEWS = "smaller images in its SubIFDs are taken for previews, and are not coded as frames"
# The skeleton of an interleaved file starts with this mark and the two factors. No other skeleton can
# start like that, because `rebuild.py` would read the first byte as a negative count.
_INTERLEAVED, _FACTORS = b"\x01fields", struct.Struct(">II")


def scan(path: Path, options: ReadOptions) -> Source:
    contents = contents_of(path)
    pages, order = contents.pages, contents.byte_order
    if not pages:
        if contents.damage:
            raise InputError(_fault(contents, "pages") if contents.expected > 1 else contents.damage)
        raise (NoImageError if path.suffix.lower() in (".dng", ".btf") else InputError)("it holds no image")

    meaning = _meaning(path, contents, options)
    are_frames = meaning == "frames" and (contents.expected > 1 or len(pages) > 1 or bool(contents.damage))
    groups = [[page] for page in pages] if are_frames else [pages]
    has_runs = all(_has_runs(page) for page in pages)
    if len(groups[0]) > 1:
        _check_bands(pages)
        has_runs &= all(page.layout.samples == 1 for page in pages)  # no run can say that a band is tripled

    part, unrestorable = Part(path), ""
    if _share_bytes(pages):
        has_runs, unrestorable = False, "some of its strips or tiles share their bytes"
    elif len({page.description.interleave for page in pages}) > 1:
        unrestorable = "its pages are interleaved in different ways"
    elif not has_runs and not (unrestorable := obstacle_to_rebuilding(path, pages)):
        part = Part(path, "tiff", functools.partial(_skeleton, path, groups))
    notes = (_PREVIEWS,) if contents.has_previews else ()
    frames = [
        Frame(
            functools.partial(_read, path, group, order, notes),
            _runs(group, order) if has_runs else (),
            group[0].index if are_frames else None,
        )
        for group in groups
    ]
    return Source((part,), frames, _fault(contents, meaning), unrestorable)


def rebuild(skeleton: bytes, arrays: Iterator[Array], *others: Any, **options: Any) -> None:
    rebuild_file(*_in_stored_order(skeleton, arrays), *others, **options)


def holds(skeleton: bytes, arrays: Iterator[Array], path: Path, limits: Limits) -> bool:
    contents = contents_of(path)
    read = functools.partial(_stored_samples, path, contents.byte_order)
    return file_holds(*_in_stored_order(skeleton, arrays), path, limits, contents.pages, read)


def version_of(skeleton: bytes) -> int:
    return 3 if skeleton.startswith(_INTERLEAVED) else version_of_recipes(skeleton)


def _in_stored_order(skeleton: bytes, arrays: Iterator[Array]) -> tuple[bytes, Iterator[Array]]:
    """Takes the interleave factors off the skeleton, and applies them to the pixels."""
    if not skeleton.startswith(_INTERLEAVED):
        return skeleton, arrays
    start, end = len(_INTERLEAVED), len(_INTERLEAVED) + _FACTORS.size
    if len(skeleton) < end or 0 in (factors := _FACTORS.unpack(skeleton[start:end])):
        raise DamagedFileError("the stored TIFF layout has interleave factors that are not valid")
    return skeleton[end:], map(dng.Interleave(*factors).as_stored, arrays)


def _skeleton(path: Path, groups: list[list[Page]]) -> bytes:
    interleave = groups[0][0].description.interleave
    start = b"" if interleave == dng.IN_ORDER else _INTERLEAVED + _FACTORS.pack(*interleave)
    return start + skeleton_of(path, groups)


def _meaning(path: Path, contents: Contents, options: ReadOptions) -> str:
    if options.pages or options.mosaic:
        return options.pages or "frames"
    axes = contents.stack.axes
    if contents.stack.is_makers and len(contents.pages) > 1:
        with opened(path) as file:
            axes = file.series[0].axes.removesuffix("YX")
    if axes in _MEANINGS:
        return _MEANINGS[axes]
    if len(contents.pages) == 1:
        return "frames"
    advice = f"it has {len(contents.pages)} pages; say what they are with --pages frames or --pages bands"
    raise InputError(f"{_fault(contents, 'pages')}; {advice}" if contents.damage else advice)


def _fault(contents: Contents, things: str) -> str:
    if not contents.damage:
        return ""
    whole = len(contents.pages)
    if contents.expected > whole:
        is_count_known = contents.stack.pages >= contents.expected or "lacks" in contents.damage
        total = f"{contents.expected}" if is_count_known else f"at least {contents.expected}"
        return f"{contents.damage}: {whole} of {total} {things} are whole"
    return f"{contents.damage}: {whole} {things} are whole, and there may have been more"


def _check_bands(pages: list[Page]) -> None:
    kinds = {(page.layout.rows, page.layout.columns, page.layout.dtype) for page in pages}
    if len(kinds) > 1 or any(page.layout.samples > 1 and not page.description.is_colour for page in pages):
        raise _not_bands()


def _not_bands() -> InputError:
    return InputError("its pages are not grey images of one size and type, so they cannot be bands")


def _has_runs(page: Page) -> bool:
    return page.layout.has_runs and not page.oddity and page.description.interleave == dng.IN_ORDER


def _share_bytes(pages: list[Page]) -> bool:
    offsets = np.concatenate([page.offsets for page in pages])
    ends = offsets + np.concatenate([page.counts for page in pages])
    order = np.argsort(offsets)
    return bool((offsets[order][1:] < ends[order][:-1]).any())


def _runs(pages: Iterable[Page], byte_order: str) -> tuple[Run, ...]:
    return tuple(
        run._replace(corner=(*run.corner[:2], run.corner[2] + band))
        for band, page in enumerate(pages)
        for run in page.layout.runs(page.offsets.tolist(), byte_order)
    )


def _read(path: Path, pages: list[Page], byte_order: str, notes: tuple[str, ...]) -> Image:
    array, *others = (_read_page(path, page, byte_order) for page in pages)
    if others:
        if any(band.ndim > 2 for band in (array, *others)):
            raise _not_bands()
        array = np.dstack([array, *others])
    description = pages[0].description
    metadata = copy.deepcopy(description.metadata)
    if description.is_rgb and not others and array.ndim == 3:
        metadata["photometric"] = "rgb"
    depths = {page.description.bit_depth for page in pages}
    bit_depth = description.bit_depth if len(depths) == 1 else None
    notes += cautions(metadata)
    return Image(array, metadata, bit_depth, notes=notes, msfa=None if others else description.msfa)


def _read_page(path: Path, page: Page, byte_order: str) -> Array:
    array = _stored_samples(path, byte_order, page)
    if page.description.interleave != dng.IN_ORDER:
        array = page.description.interleave.as_seen(array)
    return without_copied_channels(array) if page.description.is_colour else array


def _stored_samples(path: Path, byte_order: str, page: Page) -> Array:
    if _has_runs(page):
        layout = page.layout
        array = np.empty((layout.rows, layout.columns, layout.samples), layout.dtype)
        for run in _runs([page], byte_order):
            box = tuple(slice(start, start + size) for start, size in zip(run.corner, run.shape, strict=True))
            array[box] = runs.read_run(path, run)
        return array[:, :, 0] if layout.samples == 1 else array
    with opened(path, page.ifd) as file:
        parsed: tifffile.TiffPage = file.pages.first
        if parsed.compression == tifffile.COMPRESSION.LZW:
            lzw.check_page(parsed)
        return np.moveaxis(parsed.asarray(), 0, -1) if parsed.axes.startswith("S") else parsed.asarray()
