"""Beyond the paper: moves every plane by a fraction of a sample, onto the centre of its cell.

The planes are sampled at different places, so an edge falls at a different phase in each, and no
matrix can gather it into one component. An all-pass filter delays a signal without changing its
energy. This one is Thiran's of second order,

    y[n] = x[n] + a1 (x[n + 1] - y[n - 1]) + a2 (x[n + 2] - y[n - 2]),

which is undone exactly by running it from the other end. Beyond its ends a signal repeats its
last sample.
"""

from dataclasses import dataclass

from mscodec.camera.msfa.planes import Layout
from mscodec.support import Array
from mscodec.support.geometry import Rect
from mscodec.support.jit import f32, fused, kernel, routine, u
from mscodec.support.threads import parallel_map, worth

from ..step import Sections, Site, Step

_REACH = 32  # samples after which the filter's memory is far below float32's precision


@dataclass(frozen=True, eq=False)
class Shift(Step):
    """The planes are contiguous float32: (count, rows, columns), or (count, pieces, rows, columns)."""

    flag = 8

    layout: Layout

    def forward(self, planes: Array, site: Site) -> None:
        self._run(planes, site, 1)

    def inverse(self, planes: Array, site: Site) -> None:
        self._run(planes, site, -1)

    def _run(self, planes: Array, site: Site, direction: int) -> None:
        def work(index: int) -> None:
            places = zip(self.layout.positions[index], self.layout.cell, strict=True)
            delays = ((place - (size - 1) / 2) / size / 2**site.reduce for place, size in places)
            down, across = map(_coefficients, delays)
            _shift(planes[index].reshape(-1, *planes.shape[-2:]), down, across, direction)

        parallel_map(work, range(len(planes) if planes.size else 0), worth(site.threads, planes.size))

    def needs(self, area: Rect) -> Rect:
        return area.grow(_REACH)

    @classmethod
    def read(cls, sections: Sections) -> "Shift":
        sections.require_wavelet(reversible=False)
        return cls(sections.layout)


def _coefficients(delay: float) -> tuple[float, float]:
    return -2 * delay / (delay + 3), delay * (delay + 1) / ((delay + 3) * (delay + 4))


@fused
def _filter_line(
    line: Array, ahead: tuple[Array, Array], behind: tuple[Array, Array], a1: float, a2: float
) -> None:
    """Takes rows: given places in one array, the compiler fears an overlap and skips its vector loop."""
    for x in range(len(line)):
        line[u(x)] += a1 * (ahead[0][u(x)] - behind[0][u(x)]) + a2 * (ahead[1][u(x)] - behind[1][u(x)])


@routine
def _filter_columns(plane: Array, a1: float, a2: float, direction: int) -> None:
    """All at once, a row at a time."""
    height = len(plane)
    start, last = 0 if direction > 0 else height - 1, height - 1
    # The first output is its own predecessor; solving for it divides the weights.
    w1, w2 = f32(a1 / (1 + a1 + a2)), f32(a2 / (1 + a1 + a2))
    for n in range(height):
        ahead = plane[start + min(n + 1, last) * direction], plane[start + min(n + 2, last) * direction]
        behind = plane[start + max(n - 1, 0) * direction], plane[start + max(n - 2, 0) * direction]
        _filter_line(plane[start + n * direction], ahead, behind, w1, w2)
        w1, w2 = f32(a1), f32(a2)


@fused
def _filter_rows(plane: Array, a1: float, a2: float, direction: int) -> None:
    """Each output waits for the one before. So two rows take turns, with their memories in registers."""
    height, width = plane.shape
    start, last, w1, w2 = 0 if direction > 0 else width - 1, width - 1, f32(a1), f32(a2)
    second, third = start + min(1, last) * direction, start + min(2, last) * direction
    for top in range(0, height, 2):
        p, q = plane[top], plane[min(top + 1, height - 1)]
        p0, p1, q0, q1 = p[start], p[second], q[start], q[second]
        p_out1 = p_out2 = f32((p0 + a1 * p1 + a2 * p[third]) / (1 + a1 + a2))
        q_out1 = q_out2 = f32((q0 + a1 * q1 + a2 * q[third]) / (1 + a1 + a2))
        for n in range(width):
            here, ahead = u(start + n * direction), u(start + min(n + 2, last) * direction)
            p2, q2 = p[ahead], q[ahead]
            p_out1, p_out2 = p0 + w1 * p1 + w2 * (p2 - p_out2) - w1 * p_out1, p_out1
            q_out1, q_out2 = q0 + w1 * q1 + w2 * (q2 - q_out2) - w1 * q_out1, q_out1
            p[here], q[here] = p_out1, q_out1
            p0, p1, q0, q1 = p1, p2, q1, q2


@kernel
def _shift(pieces: Array, down: tuple[float, float], across: tuple[float, float], direction: int) -> None:
    for index in range(len(pieces)):
        if down[0]:
            _filter_columns(pieces[index], down[0], down[1], direction)
        if across[0]:
            _filter_rows(pieces[index], across[0], across[1], direction)
