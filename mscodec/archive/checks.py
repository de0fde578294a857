"""Checks that a coded file can replace its source.

This is done for `--verify`, and before an existing file is skipped.
"""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mscodec
from mscodec.codec.arguments.bounds import promised_exact
from mscodec.codec.fileformat.file import Data, File
from mscodec.codec.fileformat.record import Record
from mscodec.codec.fileformat.source import KeptSource
from mscodec.codestream import boxes
from mscodec.codestream.limits import UNLIMITED, Limits, in_proportion
from mscodec.errors import DamagedFileError, InputError, LimitError, MscodecError
from mscodec.support import Array

from .rebuild import Rebuilder
from .walk import composed

RECOMPRESSED = "the pixels and tags are the same, but not the bytes, as the pixels are compressed anew"
WILL_DIFFER = f"when restored, {RECOMPRESSED}"
_TARGETS = ("bpp", "ratio", "psnr", "max_error", "max_sigma")
_SETTINGS = (
    "shape", "bit_depth", "msfa", "container", "coder", "max_error", "max_sigma", "noise", "block_size",
    "tiles", "layers", "progression",
)  # fmt: skip
# How far two lossy files of one source and one target may differ, if different releases wrote them.
_SAME_SIZE, _SAME_QUALITY = 0.03, 0.2  # a fraction of the size, and decibels


def check_pixels(array: Array, data: bytes, coding: dict[str, Any], threads: int | None) -> float:
    """Returns the PSNR. Raises an error if the file is worse than it was asked to be."""
    info, decoded = mscodec.info(data), mscodec.decode(data, threads=threads, limits=UNLIMITED)
    quality = mscodec.psnr(array, decoded, info.bit_depth) if decoded.shape == array.shape else -math.inf
    promised = math.inf if info.lossless else coding.get("psnr", 0)
    if quality < promised:
        raise MscodecError("verification failed: the file does not decode to its source")
    if (record := File.open(data).record) and record.bound:
        _check_bound(record, array, decoded, info.metadata)
    return quality


def _check_bound(record: Record, array: Array, decoded: Array, metadata: Any) -> None:
    assert record.bound
    if (np.abs(np.subtract(decoded, array, dtype=np.float32)) > record.bound.tolerance(array)).any():
        raise MscodecError("verification failed: a sample is further from its source than the bound allows")
    for exact in promised_exact(array, record.samples, metadata):
        if not np.array_equal(decoded == exact, array == exact):
            raise MscodecError(f"verification failed: the samples of value {exact} are not the source's")


def check_source(
    paths: Sequence[Path], coded: Callable[[int], Data], originals: Callable[[int], Array]
) -> bool:
    """Rebuilds the source's files as `restore` does. Returns whether they come back byte for byte.

    The pixels of a lossy file could never give the source's hash, so the original pixels are used instead.
    """
    try:
        stand_ins = None if File.open(coded(0)).lossless else originals
        with Rebuilder(coded, Limits(), threads=1, originals=stand_ins) as rebuilder:
            if rebuilder.rehearse().exact:
                return True
            for index, path in enumerate(paths):
                if not rebuilder.is_held_by(index, path):
                    raise InputError(f"{path.name} would have other pixels or tags")
    except MscodecError as error:
        raise MscodecError(f"verification failed: the source cannot be restored: {error}") from None
    return False


def check_limits(data: bytes) -> None:
    """Checks that `restore` can open this file within its default limits."""
    try:
        File.open(data).stream(in_proportion(Limits(), len(data)))
    except LimitError as error:
        raise InputError(
            f"restore would refuse its coded file, since {str(error).partition(';')[0]}"
        ) from None


def check_bytes(data: Data, name: str = "") -> bool:
    """Raises an error if any byte has changed since mscodec wrote it.

    Returns False if another program wrote the file.
    """
    try:
        file = File.open(data)
        if file.record:
            file.stream(UNLIMITED)
            boxes.check_boxes(file.data, file.container, file.header.size)
    except DamagedFileError as error:
        raise type(error)(f"{name}: {error}" if name else error) from None
    return file.record is not None


def check_identity(earlier: KeptSource, now: KeptSource | None, data: Data, coding: dict[str, Any]) -> None:
    """Checks that an existing file came from this source and these options, by the hash that it holds."""
    if now is None:
        raise InputError("it holds its source's headers and tags, which this run leaves out")
    if [composed(file.name) for file in earlier.files] != [composed(f.name) for f in now.files]:
        raise InputError(f"it was made from {earlier.files[0].name}")
    if (earlier.sha256, earlier.frame) != (now.sha256, now.frame):
        raise InputError("it was made from another file of that name")
    _check_not_lossy(data, coding)
    if earlier.settings != now.settings:
        raise InputError("it was coded with other options")


def check_likeness(
    data: bytes, fresh: bytes, array: Array, coding: dict[str, Any], threads: int | None
) -> None:
    """Checks an existing file that holds only pixels, and so has no hash of its source.

    It must be as good as `fresh`, the file that this run would write.
    """
    old, new = mscodec.info(data), mscodec.info(fresh)
    new_source = _facts(new).get("source")
    old_source = _facts(old).get("source", new_source)
    if composed(old_source) != composed(new_source):
        raise InputError(f"it was made from {old_source}")
    _check_not_lossy(data, coding)
    if differences := _differences(data, fresh, coding):
        raise InputError(
            f"it was coded from another image or with other options (it differs in {differences[0]})"
        )
    old_quality = check_pixels(array, data, coding, threads)
    new_quality = check_pixels(array, fresh, coding, threads)
    if old_quality < new_quality - _SAME_QUALITY:
        raise InputError("verification failed: the file does not decode to its source")


def _differences(data: bytes, fresh: bytes, coding: dict[str, Any]) -> list[str]:
    """Names the settings in which an existing file differs from the one that this run would write."""
    old, new = mscodec.info(data), mscodec.info(fresh)
    differences = [name for name in _SETTINGS if getattr(old, name) != getattr(new, name)]
    differences += [key for key in coding.get("metadata", {}) if _facts(old).get(key) != _facts(new)[key]]

    is_style_fixed = old.transform == new.transform or coding.keys() & {"levels", "precinct_size"}
    old_style, new_style = (File.open(file).header.parameters.coding for file in (data, fresh))
    if is_style_fixed and old_style != new_style:
        differences.append("wavelet, levels or precincts")

    # An automatic choice of transform may change between releases.
    is_automatic = str(coding.get("transform", "auto")).lower() == "auto"
    if old.transform != new.transform and not is_automatic:
        differences.append("transform")

    boxes_slack = 16 + 8 * new.components  # earlier files have no channel definitions
    if not new.lossless and abs(old.size - new.size) > _SAME_SIZE * new.size + boxes_slack:
        differences.append("size")
    return differences


def _facts(info: "mscodec.Info") -> dict[str, Any]:
    return info.metadata if isinstance(info.metadata, dict) else {}


def _check_not_lossy(data: Data, coding: dict[str, Any]) -> None:
    if not mscodec.info(data).lossless and not any(map(coding.get, _TARGETS)):
        raise InputError("it is lossy")
