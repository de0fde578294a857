"""MATLAB files. Version 7.3 is HDF5. Versions 5 to 7 are a row of variables, each perhaps deflated.

Those are walked here, since no library tells where a variable's values lie. MATLAB stores the first axis
fastest, so an array of (rows, columns, bands) is stored as (bands, columns, rows).
"""

import functools
import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ...base import Array
from ...codestream.limits import Limits
from ...errors import DamagedFileError, InputError
from ..image import Image
from ..source import Frame, NoImageError, Part, ReadOptions, Source
from . import arrays as common
from . import hdf5
from .arrays import Arrangement
from .deflaters import PYTHONS, Deflater

_HEADER, _TAG = 128, 8  # bytes
_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the header's last bytes
_HDF5_ENDINGS = (b"\x00\x02IM", b"\x02\x00MI")
_MATRIX, _DEFLATED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMERIC_CLASSES = range(6, 16)
_CLASS_MASK, _LOGICAL, _COMPLEX = 0xFF, 0x200, 0x800
_DESCRIPTION = 1024  # bytes that are enough for a variable's class, shape and name
_BLOCK = 1 << 16


class _Variable(NamedTuple):
    start: int
    end: int
    is_deflated: bool
    values: int  # their offset from the start, or in the inflated bytes
    arrangement: Arrangement


def scan(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        ending = file.read(_HEADER)[_HEADER - 4 :]
        if ending in _HDF5_ENDINGS:
            return hdf5.scan(path, options, _meaning_of_dataset)
        if ending not in _ORDERS:
            raise NoImageError("it is not a MATLAB file of version 5 or later")
        variables = dict(_variables(file, path.stat().st_size, _ORDERS[ending], options))

    def slabs(name: str) -> Iterator[Array]:
        yield _values(path, variables[name])

    found = {name: variable.arrangement for name, variable in variables.items()}
    name, notes = common.choose(found, slabs, path, options.dataset)
    variable, arrangement = variables[name], found[name]
    notes += common.assumption(name, arrangement, options)
    if not variable.is_deflated:
        offset = variable.start + variable.values
        return Source((Part(path),), common.frames_at(path, offset, arrangement, notes))
    frames = [
        Frame(functools.partial(_read, path, variable, index, notes), page=arrangement.page(index))
        for index in arrangement.indices
    ]
    return Source((Part(path, "matlab", functools.partial(_skeleton, path, variable)),), frames)


def rebuild(
    skeleton: bytes, arrays: Iterator[Array], target: Path, limits: Limits, deflater: Deflater = PYTHONS
) -> None:
    """The body is the file with one variable inflated. `cuts` are its start, its pixels' place, its end."""
    arrangement, fields, body = common.read_skeleton(skeleton, limits)
    cuts, order = common.counts(fields.get("cuts"), len(body)), _ORDERS.get(body[_HEADER - 4 : _HEADER])
    if len(cuts) != 3 or cuts != sorted(cuts) or order is None:
        raise DamagedFileError("the stored layout of the MATLAB file is damaged")
    start, at, end = cuts
    pixels = (image.tobytes() for image in arrangement.stored(arrays))
    coder = deflater.compressobj()
    with target.open("wb") as file:
        file.write(body[:start] + bytes(_TAG))
        file.writelines(map(coder.compress, itertools.chain([body[start:at]], pixels, [body[at:end]])))
        file.write(coder.flush())
        if (size := file.tell() - start - _TAG) >> 32:
            raise DamagedFileError("the stored variable is too large for a MATLAB file of its version")
        file.write(body[end:])
        file.seek(start)
        file.write(struct.pack(order + "II", _DEFLATED, size))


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
) -> Iterator[tuple[str, _Variable]]:
    """Those that could be images, by name."""
    start = _HEADER
    while start + _TAG <= size:
        file.seek(start)
        kind, length = struct.unpack(order + "II", tag := file.read(_TAG))
        if (end := start + _TAG + length) > size:
            raise InputError(f"it is cut short: a variable ends at byte {end:,} of {size:,}")
        if kind in (_MATRIX, _DEFLATED):
            head = file.read(min(length, _BLOCK))
            head = tag + head if kind == _MATRIX else zlib.decompressobj().decompress(head, _DESCRIPTION)
            if described := _describe(head, order, options):
                name, values, arrangement = described
                if kind == _MATRIX and start + values + arrangement.total_bytes > end:
                    raise InputError(f"the values of {name} run past its end")
                yield name, _Variable(start, end, kind == _DEFLATED, values, arrangement)
        start = end


def _elements(head: bytes, order: str) -> Iterator[tuple[int, int, int]]:
    """The type, offset and length of each part of a variable."""
    at = _TAG
    while at + _TAG <= len(head):
        kind, length = struct.unpack_from(order + "II", head, at)
        if kind >> 16:  # a short one shares its tag's eight bytes
            yield kind & 0xFFFF, at + _TAG // 2, kind >> 16
            at += _TAG
        else:
            yield kind, at + _TAG, length
            at += _TAG + length + -length % _TAG


def _describe(head: bytes, order: str, options: ReadOptions) -> tuple[str, int, Arrangement] | None:
    """The name, the offset of the values, and their arrangement, if they are real numbers."""
    elements = list(itertools.islice(_elements(head, order), 4))
    if len(elements) < 4:
        return None
    flags, sides, name = (head[at : at + length] for _, at, length in elements[:3])
    kind, values, length = elements[3]
    (bits,) = struct.unpack_from(order + "I", flags)
    if bits & _CLASS_MASK not in _NUMERIC_CLASSES or bits & (_LOGICAL | _COMPLEX) or kind not in _TYPES:
        return None
    dtype, shape = np.dtype(order + _TYPES[kind]), tuple(np.frombuffer(sides, order + "u4").tolist())
    if not name or not common.could_be_image(dtype, shape, options):
        return None
    if math.prod(shape) * dtype.itemsize != length:
        raise InputError(f"a variable of shape {shape} has {length:,} bytes of {dtype}")
    return name.decode("latin-1"), values, common.arrange(dtype, shape[::-1], _meaning(len(shape), options))


def _contents(path: Path, variable: _Variable) -> bytes:
    """The variable's bytes, inflated."""
    with path.open("rb") as file:
        file.seek(variable.start)
        stored = file.read(variable.end - variable.start)
    if not variable.is_deflated:
        return stored
    needed, inflater = variable.values + variable.arrangement.total_bytes, zlib.decompressobj()
    contents = inflater.decompress(stored[_TAG:], needed + _DESCRIPTION)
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


def _skeleton(path: Path, variable: _Variable) -> bytes:
    contents = _contents(path, variable)
    head, tail = contents[: variable.values], contents[variable.values + variable.arrangement.total_bytes :]
    with path.open("rb") as file:
        before = file.read(variable.start)
        file.seek(variable.end)
        body = before + head + tail + file.read()
    cuts = list(itertools.accumulate(map(len, (before, head, tail))))
    return common.write_skeleton(variable.arrangement, body, cuts=cuts)
