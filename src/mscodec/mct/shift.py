"""Beyond the paper: moves every plane by a fraction of a sample, onto the centre of its cell.

The planes are sampled at different places, so an edge falls at a different phase in each, and no
matrix can gather it into one component. An all-pass filter delays a signal without changing its
energy. This one is Thiran's of second order,

    y[n] = x[n] + a1 (x[n + 1] - y[n - 1]) + a2 (x[n + 2] - y[n - 2]),

which is undone exactly by running it from the other end. Beyond its ends a signal repeats its
last sample.
"""

from .._base import Array
from .._jit import f32, inline, kernel, u
from .._threads import parallel_map, worth
from ..msfa.planes import Layout

REACH = 32  # samples after which the filter's memory is far below float32's precision


def shift(planes: Array, layout: Layout, direction: int, reduce: int = 0, threads: int = 1) -> None:
    """Shifts contiguous float32 planes in place: `direction` 1 onto the common grid, -1 back.

    `planes` is (count, rows, columns), or (count, pieces, rows, columns).
    """

    def work(index: int) -> None:
        places = zip(layout.positions[index], layout.cell, strict=True)
        down, across = (_coefficients((place - (size - 1) / 2) / size / 2**reduce) for place, size in places)
        for piece in planes[index].reshape(-1, planes.shape[-2] * planes.shape[-1]):
            _shift(piece, planes.shape[-2], planes.shape[-1], *down, *across, direction)

    parallel_map(work, range(len(planes) if planes.size else 0), worth(threads, planes.size))


def _coefficients(delay: float) -> tuple[float, float]:
    return -2 * delay / (delay + 3), delay * (delay + 1) / ((delay + 3) * (delay + 4))


@inline
def _filter(
    plane: Array,
    corner: int,
    length: int,
    pitch: int,
    lanes: int,
    lane_pitch: int,
    a1: float,
    a2: float,
    direction: int,
) -> None:
    """Filters `lanes` signals side by side, so that none has to wait for its own last output."""
    start, step = corner if direction > 0 else corner + (length - 1) * pitch, direction * pitch
    # The first output is its own predecessor; solving for it divides the weights.
    w1, w2 = f32(a1 / (1 + a1 + a2)), f32(a2 / (1 + a1 + a2))
    for n in range(length):
        here = start + n * step
        ahead1, ahead2 = start + min(n + 1, length - 1) * step, start + min(n + 2, length - 1) * step
        behind1, behind2 = start + max(n - 1, 0) * step, start + max(n - 2, 0) * step
        for lane in range(lanes):
            at = lane * lane_pitch
            near = plane[u(ahead1 + at)] - plane[u(behind1 + at)]
            far = plane[u(ahead2 + at)] - plane[u(behind2 + at)]
            plane[u(here + at)] += w1 * near + w2 * far
        w1, w2 = f32(a1), f32(a2)


@kernel
def _shift(
    plane: Array,
    height: int,
    width: int,
    down1: float,
    down2: float,
    across1: float,
    across2: float,
    direction: int,
) -> None:
    if down1:
        _filter(plane, 0, height, width, width, 1, down1, down2, direction)
    for top in range(0, height if across1 else 0, 12):
        _filter(plane, top * width, width, 1, min(12, height - top), width, across1, across2, direction)
