"""Where one frame's pixels lie in its source files, and the bytes between them."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscodec.codec.fileformat.record import DTYPES
from mscodec.codestream.limits import Limits, check
from mscodec.errors import DamagedFileError
from mscodec.io import runs
from mscodec.io.packing import PACKINGS
from mscodec.io.source import Run
from mscodec.support import Array
from mscodec.support.binary import Reader, pack_numbers, pack_string

_NUMBERS = 11  # in a run
_MOST_COPIES = 4  # of a grey sample: red, green, blue and alpha


class Placed(NamedTuple):
    run: Run
    padding: bytes  # the bytes that its strides step over
    # These are XORed into the samples' bytes. They restore what values cannot hold: -0.0, and spare bits.
    flaws: bytes


def place(run: Run, path: Path, image: Array) -> Placed:
    """Reads a run, and keeps every bit of it that the image's values do not reproduce."""
    stretch = runs.read_stretch(path, run)
    flaws = runs.sample_bytes(stretch, run) ^ _sample_bytes(image, run)
    return Placed(run, stretch[runs.padding_places(run)].tobytes(), flaws.tobytes() if flaws.any() else b"")


def render(placed: Placed, image: Array, lossless: bool) -> memoryview:
    """Rebuilds the stretch of the file that the run covers."""
    run, samples = placed.run, _sample_bytes(image, placed.run)
    padding = runs.length(run) - samples.size
    if padding != len(placed.padding) or len(placed.flaws) not in (0, samples.size):
        raise DamagedFileError("the record's source: a run's bytes do not add up")
    if placed.flaws and lossless:
        samples = samples ^ np.frombuffer(placed.flaws, np.uint8).reshape(samples.shape)
    stretch = np.zeros(runs.length(run), np.uint8)
    runs.sample_bytes(stretch, run)[...] = samples
    places = runs.padding_places(run)
    if stretch[places].size != padding:
        raise DamagedFileError("the record's source: a run's samples overlap")
    stretch[places] = np.frombuffer(placed.padding, np.uint8)
    return stretch.data


def _sample_bytes(image: Array, run: Run) -> Array:
    (top, left, first), (rows, columns, bands) = run.corner, run.shape
    window = np.atleast_3d(image)[top : top + rows, left : left + columns]
    if image.ndim == 2 and first + bands > 1:  # grey that was saved as colour
        opaque = np.broadcast_to(~np.zeros(1, image.dtype) if image.dtype.kind == "u" else 0, window.shape)
        window = np.dstack([window, window, window, opaque.astype(image.dtype)])
    box = window[:, :, first : first + bands]
    if box.shape != run.shape:
        raise DamagedFileError("the record's source: a run lies outside the image")
    return runs.as_bytes(box + 0.0 if box.dtype.kind == "f" else box, run)  # the codec has no -0.0


def write(placements: Sequence[Placed]) -> bytes:
    """Packs the placements as a table with a row for each run.

    The table is stored column by column, as differences. Regular strips and tiles then give repeated numbers,
    which deflate to almost nothing.
    """
    table = [_numbers_of(placed.run) for placed in placements]
    steps = []
    for column in zip(*table, strict=True):
        steps += [int(number - previous) for previous, number in itertools.pairwise((0, *column))]
    samples = [_spelt_out(placed.run.sample).encode() for placed in placements]
    paddings = [placed.padding for placed in placements]
    flaws = [placed.flaws for placed in placements]
    return pack_numbers(len(placements), *steps) + b"".join(map(pack_string, samples + paddings + flaws))


def _numbers_of(run: Run) -> tuple[int, ...]:
    return run.offset, run.part, *run.shape, *run.strides, *run.corner


def _run_from(numbers: tuple[int, ...], sample: str) -> Run:
    """Undoes `_numbers_of`."""
    offset, part, rows, columns, bands, down, across, deep, top, left, first_band = numbers
    return Run(offset, sample, (rows, columns, bands), (down, across, deep), (top, left, first_band), part)


def _spelt_out(sample: str) -> str:
    """Names the sample type with its byte order, since another machine's order may differ."""
    return sample if sample in PACKINGS else np.dtype(sample).str


def read(data: bytes, image_size: int, limits: Limits) -> list[Placed]:
    reader = Reader(data, "the record's source")
    (count,) = reader.numbers(1)
    check(limits, "code_blocks", count)  # a run is as much work as a block
    columns = [itertools.accumulate(reader.numbers(count)) for _ in range(_NUMBERS)]
    table = zip(*columns, strict=True)
    samples, paddings, flaws = ([reader.string() for _ in range(count)] for _ in range(3))
    reader.finish()
    found = []
    for numbers, sample in zip(table, samples, strict=True):
        run = _run_from(numbers, sample.decode("ascii", "replace"))
        reader.require(run.sample in PACKINGS or run.sample in DTYPES, f"unknown sample type {run.sample!r}")
        inside = min(run.offset, *run.corner) >= 0 and min(run.shape) > 0
        reader.require(inside and max(map(abs, numbers)) < 1 << 62, "a run's place is not valid")
        found.append(run)
    total = sum(math.prod(run.shape) for run in found)
    reader.require(total <= _MOST_COPIES * image_size, "its runs hold more samples than the image")
    return list(map(Placed, found, paddings, flaws))
