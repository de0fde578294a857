"""MATLAB files. Version 7.3 is HDF5. Versions 5 to 7 are a row of variables, each perhaps deflated.

This module parses versions 5 to 7 itself, since no library tells where a variable's values lie. MATLAB's
first axis runs fastest, so an array of (rows, columns, bands) is stored as (bands, columns, rows).
"""

import contextlib
import functools
import itertools
import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from ..image import Image
from ..source import Frame, NoImageError, Part, ReadOptions, Source
from . import arrays as common
from .arrays import Arrangement
from .hdf5 import reader as hdf5
from .matlab_rebuild import (
    DEFLATED,
    HEADER,
    MATRIX,
    ORDERS,
    TAG,
    TYPES,
    Hollow,
    guess_deflation,
    holds,
    rebuild,
    skeleton,
    version_of,
)

__all__ = ["holds", "rebuild", "scan", "version_of"]

_HDF5_ENDINGS = (b"\x00\x02IM", b"\x02\x00MI")
_NUMERIC_CLASSES = range(6, 16)
_UNREAD_CLASSES = {1: "a cell array", 2: "a structure", 3: "an object", 5: "sparse"}
_CLASS_MASK, _LOGICAL, _COMPLEX = 0xFF, 0x200, 0x800
_DESCRIPTION = 1024  # bytes that are enough for a variable's class, shape and name
_LEAST_NAMED = 1 << 10  # bytes; a smaller variable is hardly an image
_BLOCK = 1 << 16


class _Variable(NamedTuple):
    start: int
    end: int
    is_deflated: bool
    kind: int  # MATLAB's class, whose values may be stored in a smaller type
    values: int  # their offset from the start, or in the inflated bytes
    arrangement: Arrangement


def scan(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        ending = file.read(HEADER)[HEADER - 4 :]
        if ending in _HDF5_ENDINGS:
            return hdf5.scan(path, options, _meaning_of_dataset)
        if ending not in ORDERS:
            raise NoImageError("it is not a MATLAB file of version 5 or later")
        variables, unread = _variables(file, path.stat().st_size, ORDERS[ending], options)
    if options.dataset in unread:
        raise InputError(f"{unread[options.dataset]}, which is not read")
    reasons = ", ".join(unread.values())
    try:
        chosen, notes = _choose(path, variables, options)
    except NoImageError:
        if unread:  # these variables may hold frames, so the file must not pass as having none
            raise InputError(f"it holds no image that is read: {reasons}") from None
        raise
    if unread and not options.dataset:
        notes += (f"not read as images: {reasons}",)
    if not any(variable.is_deflated for variable in chosen):
        part = Part(path)
        frames = [
            frame
            for v in chosen
            for frame in common.frames_at(path, v.start + v.values, v.arrangement, notes)
        ]
    else:
        part = Part(path, "matlab", functools.partial(_skeleton, path, chosen))
        frames = [
            Frame(functools.partial(_read, path, variable, index, notes))
            for variable in chosen
            for index in variable.arrangement.indices
        ]
    if len(frames) > 1:
        frames = [replace(frame, page=page) for page, frame in enumerate(frames)]
    return Source((part,), frames)


def _choose(
    path: Path, variables: dict[str, _Variable], options: ReadOptions
) -> tuple[list[_Variable], tuple[str, ...]]:
    """Returns the variables to read, and notes for the user.

    Any variable with the shape and class of the chosen image is taken for a further frame.
    """

    def best_of(names: Iterable[str]) -> tuple[str, tuple[str, ...]]:
        found = {name: variables[name].arrangement for name in names}
        return common.choose(found, lambda name: [_values(path, variables[name])], path, options.dataset)

    def is_frame_too(name: str) -> bool:
        one, other = variables[best], variables[name]
        if (one.kind, one.arrangement.whole_shape) == (other.kind, other.arrangement.whole_shape):
            with contextlib.suppress(NoImageError):
                return bool(best_of([name]))
        return False

    best, notes = best_of(variables)
    names = [name for name in variables if name == best or (not options.dataset and is_frame_too(name))]
    if len(names) > 1:
        _, notes = best_of(name for name in variables if name == best or name not in names)
        notes += (f"{len(names)} variables, {names[0]} to {names[-1]}, are frames; --dataset picks one",)
    notes += common.assumption(best, variables[best].arrangement, options)
    return [variables[name] for name in names], notes


def _meaning(dimensions: int, options: ReadOptions) -> str:
    """Frames, like bands, follow along MATLAB's last axis."""
    if dimensions == 3:
        return "fcr" if common.wants_frames(options) else "bcr"
    return "cr" if dimensions == 2 else "fbcr"


def _meaning_of_dataset(dataset: Any, options: ReadOptions) -> str:
    is_internal = dataset.name.startswith("/#")  # the contents of cells and objects
    is_other = dataset.attrs.get("MATLAB_class") in (b"char", b"logical")
    return "" if is_internal or is_other else _meaning(dataset.ndim, options)


def _variables(
    file: BinaryIO, size: int, order: str, options: ReadOptions
) -> tuple[dict[str, _Variable], dict[str, str]]:
    """Returns two tables by name.

    The first has the variables that could be images. The second says why each large variable among the others
    cannot be read.
    """
    variables, unread, start = {}, {}, HEADER
    while start + TAG <= size:
        file.seek(start)
        kind, length = struct.unpack(order + "II", tag := file.read(TAG))
        if (end := start + TAG + length) > size:
            raise InputError(f"it is cut short: a variable ends at byte {end:,} of {size:,}")
        if kind in (MATRIX, DEFLATED):
            head = file.read(min(length, _BLOCK))
            head = tag + head if kind == MATRIX else zlib.decompressobj().decompress(head, _DESCRIPTION)
            name, described = _describe(head, order, options)
            if isinstance(described, tuple):
                variable = variables[name] = _Variable(start, end, kind == DEFLATED, *described)
                if kind == MATRIX and start + variable.values + variable.arrangement.total_bytes > end:
                    raise InputError(f"the values of {name} run past its end")
            elif described and struct.unpack_from(order + "II", head)[1] >= _LEAST_NAMED:
                unread[name] = f"{name} is {described}"
        start = end
    return variables, unread


def _elements(head: bytes, order: str) -> Iterator[tuple[int, int, int]]:
    """The type, offset and length of each part of a variable."""
    at = TAG
    while at + TAG <= len(head):
        kind, length = struct.unpack_from(order + "II", head, at)
        if kind >> 16:  # a short one shares its tag's eight bytes
            yield kind & 0xFFFF, at + TAG // 2, kind >> 16
            at += TAG
        else:
            yield kind, at + TAG, length
            at += TAG + length + -length % TAG


def _describe(
    head: bytes, order: str, options: ReadOptions
) -> tuple[str, tuple[int, int, Arrangement] | str]:
    """Returns the variable's name and a description.

    For a possible image, the description is its class, the offset of its values, and their arrangement. For
    any other variable, it is a text that says what the variable is.
    """
    elements = list(itertools.islice(_elements(head, order), 4))
    if len(elements) < 4:
        return "", ""
    flags, sides, label = (head[at : at + length] for _, at, length in elements[:3])
    name, (kind, values, length) = label.decode("latin-1"), elements[3]
    (bits,) = struct.unpack_from(order + "I", flags)
    if not name:  # the subsystem's data
        return "", ""
    if bits & _CLASS_MASK not in _NUMERIC_CLASSES or kind not in TYPES:
        return name, _UNREAD_CLASSES.get(bits & _CLASS_MASK, "")
    if bits & (_LOGICAL | _COMPLEX):
        return name, "logical" if bits & _LOGICAL else "complex"
    dtype, shape = np.dtype(order + TYPES[kind]), tuple(np.frombuffer(sides, order + "u4").tolist())
    if not common.could_be_image(dtype, shape, options):
        return name, f"of {len(shape)} axes" + " (--pages frames takes them for cubes)" * (len(shape) == 4)
    if math.prod(shape) * dtype.itemsize != length:
        raise InputError(f"a variable of shape {shape} has {length:,} bytes of {dtype}")
    arrangement = common.arrange(dtype, shape[::-1], _meaning(len(shape), options))
    return name, (bits & _CLASS_MASK, values, arrangement)


def _contents(path: Path, variable: _Variable) -> bytes:
    """The variable's bytes, inflated."""
    with path.open("rb") as file:
        file.seek(variable.start)
        stored = file.read(variable.end - variable.start)
    if not variable.is_deflated:
        return stored
    needed, inflater = variable.values + variable.arrangement.total_bytes, zlib.decompressobj()
    contents = inflater.decompress(stored[TAG:], needed + _DESCRIPTION)
    if len(contents) < needed or not inflater.eof:
        raise InputError("a deflated variable does not have the length that it states")
    return contents


def _values(path: Path, variable: _Variable) -> Array:
    shape, sample = variable.arrangement.whole_shape, variable.arrangement.sample
    return np.frombuffer(_contents(path, variable), sample, math.prod(shape), variable.values).reshape(shape)


@functools.lru_cache(maxsize=1)
def _stack(path: Path, variable: _Variable, changed: int) -> Array:
    """A deflated stream cannot be entered in the middle, so the last stack is kept for its next frame."""
    return _values(path, variable)


def _read(path: Path, variable: _Variable, index: Any, notes: tuple[str, ...]) -> Image:
    is_stack = variable.arrangement.count is not None
    values = (
        _stack(path.absolute(), variable, path.stat().st_ctime_ns) if is_stack else _values(path, variable)
    )
    return variable.arrangement.image(values[index].copy(), notes)


def _skeleton(path: Path, variables: list[_Variable]) -> bytes:
    hollows = []
    with path.open("rb") as file:
        for variable in variables:
            start, end, is_deflated, _, values, arrangement = variable
            contents = _contents(path, variable)
            file.seek(start + TAG)
            deflation = guess_deflation(file.read(end - start - TAG), contents) if is_deflated else None
            head, tail = contents[:values], contents[values + arrangement.total_bytes :]
            hollows.append(Hollow(start, end, head, tail, arrangement, deflation))
        return skeleton(file, hollows)
