"""TIFF, through tifffile."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._base import Array
from ..errors import InputError
from .image import Image, without_copied_channels

_BAND_AXES, _FRAME_AXES = "CSE", "T"  # tifffile's letters, from ImageJ and OME metadata
_DATE_TIME = 306
_LAYOUT_DESCRIPTION = re.compile(r'\{"shape"|ImageJ=|.*<OME', re.DOTALL)


def frame_pages(path: Path, pages: str | None) -> list[int] | None:
    """The pages of a file that holds several frames; None if it is one image."""
    with tifffile.TiffFile(path) as file:
        indices = _pages(file)
        return indices if len(indices) > 1 and _meaning(file, pages, len(indices)) == "frames" else None


def read(path: Path, pages: str | None, page: int | None) -> Image:
    with tifffile.TiffFile(path) as file:
        indices = _pages(file) if page is None else [page]
        if len(indices) > 1 and _meaning(file, pages, len(indices)) == "frames":
            raise InputError(f"it holds {len(indices)} frames; choose one with page=")
        first, array = _page(file, indices[0])
        if len(indices) > 1:
            bands = [array, *(_page(file, index)[1] for index in indices[1:])]
            if len({(band.shape, band.dtype) for band in bands}) > 1 or array.ndim > 2:
                raise InputError(
                    "its pages are not grey images of one size and type, so they cannot be bands"
                )
            array = np.dstack(bands)
        tags = {"description": "ImageDescription", "time": "DateTime"}
        texts = {key: _text(tag.value) for key, name in tags.items() if (tag := first.tags.get(name))}
        if re.fullmatch(r'\{"shape": \[[\d, ]*\]\}', texts.get("description", "")):
            del texts["description"]  # tifffile's own note
        return Image(array, {"tiff": texts} if texts else {})


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _pages(file: Any) -> list[int]:
    """Thumbnails and transparency masks do not count."""
    if not len(file.pages):
        raise InputError("it holds no image")
    if len(file.pages) == 1:  # large ImageJ stacks describe only their first page
        return list(range(file.series[0].size // max(file.pages[0].size, 1) or 1))
    return [index for index, page in enumerate(file.pages) if not (page.is_reduced or page.is_mask)] or [0]


def _page(file: Any, index: int) -> tuple[Any, Array]:
    if index and len(file.pages) == 1:
        page = file.pages[0]
        array = np.array(file.series[0].asarray(out="memmap").reshape(-1, *page.shape)[index])
    else:
        page = file.pages[index]
        if (
            sum(page.databytecounts)
            and max(np.add(page.dataoffsets, page.databytecounts)) > file.filehandle.size
        ):
            raise InputError("it is cut short")
        array = page.asarray()
    if page.axes.startswith("S"):
        array = np.moveaxis(array, 0, -1)
    return page, without_copied_channels(
        array
    ) if page.photometric == tifffile.PHOTOMETRIC.RGB or page.samplesperpixel == 3 else array


def _meaning(file: Any, pages: str | None, count: int) -> str:
    axis = file.series[0].axes.removesuffix("YX")
    stated = "bands" if len(axis) == 1 and axis in _BAND_AXES else "frames" if axis == _FRAME_AXES else None
    if meaning := pages or stated:
        return meaning
    raise InputError(f"it has {count} pages; say what they are with --pages frames or --pages bands")


def write(image: Image) -> memoryview:
    texts, buffer = image.section("tiff"), io.BytesIO()
    description = texts.get("description", "")
    # A description of another file's layout would mislead readers of this one.
    description = "" if _LAYOUT_DESCRIPTION.match(description) else description
    tags = [(_DATE_TIME, "s", 0, texts["time"].encode(errors="replace"), True)] if "time" in texts else []
    array = image.array[:, :, 0] if image.array.shape[2:] == (1,) else image.array
    tifffile.imwrite(
        buffer, array, photometric="minisblack", planarconfig="contig" if array.ndim == 3 else None,
        description=description.encode(errors="replace") or None, extratags=tags,
        metadata=None, software=False,
    )  # fmt: skip
    return buffer.getbuffer()
