"""Turns a `Run` of a file's bytes into samples, and samples back into those bytes."""

import math
from pathlib import Path

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from . import packing
from .source import Run


def length(run: Run) -> int:
    """Counts the bytes from the run's first to its last in the file, including any padding."""
    shape, strides = _byte_grid(run)
    return 1 + sum((count - 1) * abs(stride) for count, stride in zip(shape, strides, strict=True))


def read_stretch(path: Path, run: Run) -> Array:
    needed = length(run)
    if run.offset + needed > path.stat().st_size:
        raise InputError("it is cut short")
    return np.fromfile(path, np.uint8, needed, offset=run.offset)


def read_run(path: Path, run: Run) -> Array:
    """The samples, as (rows, columns, bands)."""
    stored = np.ascontiguousarray(sample_bytes(read_stretch(path, run), run))
    if run.sample in packing.PACKINGS:
        return packing.unpack(run.sample, stored, math.prod(run.shape) // len(stored)).reshape(run.shape)
    return stored.view(run.sample).reshape(run.shape)


def as_bytes(box: Array, run: Run) -> Array:
    """The bytes that hold a box of samples, arranged as `sample_bytes` arranges the file's."""
    shape = _byte_grid(run)[0]
    if run.sample in packing.PACKINGS:
        return packing.pack(run.sample, box.reshape(shape[0], -1))
    dtype = np.dtype(run.sample)
    if dtype.kind in "ui" and not np.can_cast(box.dtype, dtype):  # a lossy value may have overshot
        box = np.clip(box, np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.ascontiguousarray(box, dtype).view(np.uint8).reshape(shape)


def sample_bytes(stretch: Array, run: Run) -> Array:
    """A view of those bytes of the stretch that hold samples. numpy checks that it stays inside."""
    shape, strides = _byte_grid(run)
    first = sum((count - 1) * -stride for count, stride in zip(shape, strides, strict=True) if stride < 0)
    return np.ndarray(shape, np.uint8, stretch, first, strides)


def padding_places(run: Run) -> Array | slice:
    """An index that selects the bytes of the stretch that hold no samples."""
    if length(run) == math.prod(_byte_grid(run)[0]):
        return slice(0)
    is_padding = np.ones(length(run), np.uint8)
    sample_bytes(is_padding, run)[...] = 0
    return is_padding.view(bool)


def _byte_grid(run: Run) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shape and the strides of the samples' bytes."""
    rows, columns, bands = run.shape
    if run.sample not in packing.PACKINGS:
        return (*run.shape, np.dtype(run.sample).itemsize), (*run.strides, 1)
    if run.strides[0] == 0:  # a row need not begin on a byte
        rows, columns = 1, rows * columns
    return (rows, packing.row_bytes(run.sample, columns * bands)), (run.strides[0], 1)
