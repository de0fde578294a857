"""`planes.split` and `planes.merge` for large frames, a row of the cell at a time.

numpy walks the frame once for every plane, a sample at a time. These kernels take each row once, in
vectors. They are compiled for each width of cell, which they know as the length of a tuple.
"""

from mscodec.support import Array
from mscodec.support.jit import by_sample_type, f32, kernel, u
from mscodec.support.jit.interleaving import LANES, load_in_turns, store_in_turns
from mscodec.support.jit.vectors import Vector, load, maximum, minimum, store

_ROUNDER = 1.5 * 2**23  # a float32 this large has no room for a fraction


@kernel
def deal_rows(frame: Array, first: int, period: int, planes: Array, owners: tuple[int, ...]) -> None:
    """Deals every `period`th row from `first` on to the planes `owners`, and pads those."""
    height, width = frame.shape
    _, rows, columns = planes.shape
    count, last = len(owners), (height - 1 - first) // period
    whole = width // count
    for y in range(rows):
        source = first + min(y, last) * period
        for step in range(0, whole, LANES):
            x = min(step, whole - LANES)  # the last vector overlaps the one before
            dealt = load_in_turns(frame, source * width + x * count, owners)
            for k in range(count):
                store(planes, (owners[k] * rows + y) * columns + x, dealt[k])
        for k in range(count if whole < columns else 0):
            at = whole * count + k
            planes[owners[k], y, whole] = frame[source, at if at < width else at - count]


def _as_they_are(planes: Array, lanes: Vector) -> Vector:
    return lanes


def _without_fractions(planes: Array, lanes: Vector) -> Vector:
    return lanes + f32(_ROUNDER) - f32(_ROUNDER)


_rounded = by_sample_type(_as_they_are, _without_fractions)


@kernel
def gather_rows(
    frame: Array, first: int, period: int, planes: Array, owners: tuple[int, ...], limits: Array,
    line: Array, places: tuple[int, ...],
) -> None:  # fmt: skip
    """The reverse, with rounding and clipping. Each owner's row waits at its place in `line`."""
    height, width = frame.shape
    _, rows, columns = planes.shape
    count, low, high = len(owners), limits[0], limits[1]
    whole = width // count
    for y in range((height - 1 - first) // period + 1):
        for k in range(count):
            for step in range(0, columns, LANES):
                x = min(step, columns - LANES)
                lanes: Vector = load(planes, (owners[k] * rows + y) * columns + x, LANES)
                store(line, places[k] + x, _rounded(planes, minimum(maximum(lanes, low), high)))
        target = first + y * period
        for step in range(0, whole, LANES):
            x = min(step, whole - LANES)
            store_in_turns(frame, target * width + x * count, line[x:], places)
        for k in range(width - whole * count):
            frame[target, whole * count + k] = line[u(places[k] + whole)]
