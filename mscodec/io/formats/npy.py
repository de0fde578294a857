"""numpy's own file: a short header, and then an array."""

import functools
import math
import tokenize
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mscodec.errors import InputError

from ..image import Image
from ..source import Frame, NoImageError, Part, ReadOptions, Source
from . import arrays

_COLOUR_CHANNELS = (1, 3, 4)
_LEAST_SIDE = 8  # anything narrower is taken for a table


class _Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def scan(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        shape, is_fortran, dtype = header = _header(file)
        offset = file.tell()
    if _is_image_sized(header) and (dtype.kind == "c" or len(shape) > 4):
        raise InputError(
            f"its array of {dtype} with shape {shape} is complex or has over 4 axes, and is not read"
        )
    if dtype.kind not in "buif" or len(shape) not in (2, 3, 4) or min(shape) < 1:
        raise NoImageError(f"it holds no image, only an array of {dtype} with shape {shape}")
    meaning = _meaning(shape, options)
    is_stack = meaning[0] == "f"
    needed, held = header.size, path.stat().st_size - offset
    whole, rest = divmod(held, needed // shape[0])
    if held < needed and not (is_stack and whole and not is_fortran):
        raise InputError(f"it is cut short: its header promises {needed:,} bytes of values, not {held:,}")
    further, fault = _further_arrays(path, offset + needed, header)
    if is_stack and is_fortran:
        fault = "only the first of its stacks in Fortran order is read" if further else fault
        frames = [Frame(functools.partial(_read_page, path, page), page=page) for page in range(shape[0])]
        return Source((Part(path),), frames, fault, unrestorable="Fortran order interleaves its frames")
    order = -1 if is_fortran else 1
    arrangement = arrays.arrange(dtype, shape[::order], meaning[::order])
    notes = arrays.assumption("the array", arrangement, options) if is_stack else ()
    if held >= needed:
        frames = [
            frame for at in (offset, *further) for frame in arrays.frames_at(path, at, arrangement, notes)
        ]
        return Source((Part(path),), _numbered(frames) if further or fault else frames, fault)
    frames = arrays.frames_at(path, offset, replace(arrangement, count=whole), notes)
    return Source((Part(path),), _numbered(frames), f"it is cut short: {whole} whole frames and {rest} bytes")


def _header(file: BinaryIO) -> _Header:
    if np.lib.format.read_magic(file) == (1, 0):
        return _Header(*np.lib.format.read_array_header_1_0(file))
    return _Header(*np.lib.format.read_array_header_2_0(file))


def _is_image_sized(header: _Header) -> bool:
    return sum(side >= _LEAST_SIDE for side in header.shape) >= 2


def _further_arrays(path: Path, start: int, first: _Header) -> tuple[list[int], str]:
    """Finds the arrays that further calls of `np.save` appended to the file.

    Returns the offsets of those that are like the first, and a message if anything else could not be read.
    """
    offsets: list[int] = []
    size, others = path.stat().st_size, 0
    with path.open("rb") as file:
        while start < size:
            file.seek(start)
            try:
                header = _header(file)
            except (ValueError, SyntaxError, tokenize.TokenError):
                if size - start < first.size // (first.shape[0] if len(first.shape) > 2 else 1):
                    break  # too few for a frame
                return offsets, f"{size - start:,} bytes follow the values that its header promises"
            if header.dtype.hasobject or header.size < 0:
                return offsets, "an array follows whose length is unknown, so what comes after it is not read"
            if (start := file.tell() + header.size) > size:
                return offsets, f"it is cut short: its last array lacks {start - size:,} bytes"
            if header == first:
                offsets.append(file.tell())
            else:
                others += _is_image_sized(header)
    return (
        offsets,
        f"{others} of its arrays differ from the first in shape or type, and are not read" if others else "",
    )


def _numbered(frames: list[Frame]) -> list[Frame]:
    return [replace(frame, page=page) for page, frame in enumerate(frames)]


def _meaning(shape: tuple[int, ...], options: ReadOptions) -> str:
    if len(shape) == 2:
        return "rc"
    if options.pages == "frames":
        return "frcb"[: len(shape)]
    if len(shape) == 4:
        raise InputError(f"its shape is {shape}; if that is {shape[0]} cubes, give --pages frames")
    return "frc" if arrays.wants_frames(options) and shape[2] not in _COLOUR_CHANNELS else "rcb"


def _read_page(path: Path, page: int) -> Image:
    return Image(np.array(np.load(path, mmap_mode="r", allow_pickle=False)[page], order="C"))
