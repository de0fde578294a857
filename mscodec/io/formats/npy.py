"""numpy's own file: a short header, and then one array."""

import functools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..image import Image
from ..source import Frame, NoImageError, Part, ReadOptions, Source
from . import arrays

_COLOUR_CHANNELS = (1, 3, 4)


def scan(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    if dtype.kind not in "buif" or len(shape) not in (2, 3, 4) or min(shape) < 1:
        raise NoImageError(f"it holds no image, but an array of {dtype} with shape {shape}")
    meaning = _meaning(shape, options)
    is_stack = meaning[0] == "f"
    needed, held = math.prod(shape) * dtype.itemsize, path.stat().st_size - offset
    whole, rest = divmod(held, needed // shape[0])
    if held < needed and not (is_stack and whole and not is_fortran):
        raise InputError(f"it is cut short: its header promises {needed:,} bytes of values, not {held:,}")
    if is_stack and is_fortran:
        frames = [Frame(functools.partial(_read_page, path, page), page=page) for page in range(shape[0])]
        return Source((Part(path),), frames, unrestorable="Fortran order interleaves its frames")
    order = -1 if is_fortran else 1
    arrangement = arrays.arrange(dtype, shape[::order], meaning[::order])
    notes = arrays.assumption("the array", arrangement, options) if is_stack else ()
    if held >= needed:
        return Source((Part(path),), arrays.frames_at(path, offset, arrangement, notes))
    frames = arrays.frames_at(path, offset, replace(arrangement, count=whole), notes)
    numbered = [replace(frame, page=page) for page, frame in enumerate(frames)]
    return Source((Part(path),), numbered, f"it is cut short: {whole} whole frames and {rest} bytes")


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
