"""Beyond the paper: the decoder looks at the picture that it has, and corrects the coefficients.

It makes the picture, and lets two filters guess at its coding error (see `denoising`). Their guesses go
back through the wavelet and the matrices, and so become *hints* for each coefficient. The encoder, which
knows the true error, has stored how far to trust each hint (see `choosing.rehearsal`).
"""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from mscodec.camera.msfa.planes import Layout
from mscodec.dwt import lifting
from mscodec.dwt.subbands import Subband, reach
from mscodec.support import Array
from mscodec.support.geometry import Rect
from mscodec.support.jit import f32, kernel, u

from ...denoising import dct, lanes, wiener
from ..step import Sections, Site, Step
from .matrices import Matrices
from .shift import Shift

LEVELS = 3  # coarser subbands are left as they are
COMPONENT_GROUPS = (slice(0, 1), slice(1, 4), slice(4, None))  # the strongest, the next three, and the rest
# A coefficient that is zero has a weight for each filter. Any other has those, and one for its own sign.
WEIGHTS = (LEVELS, len(COMPONENT_GROUPS), 5)
WEIGHT_UNIT = 1 / 64
_LEAST_SIDE = 8  # of a tile, in cells; a narrower one is left as it is
DEVIATIONS = 2.0**-20, 2.0**20


@dataclass(frozen=True, eq=False)
class SecondLook(Step):
    flag = 64
    version = 3
    after_wavelet = True

    layout: Layout
    earlier: tuple[Step, ...]  # the transform's other steps
    deviation: float  # of the error that the filters look for, in the components' units
    weights: Array  # int8, in the shape `WEIGHTS`
    expected: Mapping[Rect, Array] = field(default_factory=dict)  # only for encoding; see `forward`

    def forward(self, planes: Array, site: Site) -> None:
        """What the decoder is expected to add to a tile by itself need not be coded."""
        if site.area in self.expected:
            planes -= self.expected[site.area]

    def inverse(self, planes: Array, site: Site) -> None:
        if self.applies(site):
            self.correct(planes, self.hints(planes, site), site)

    def correct(self, planes: Array, hints: list[Array], site: Site) -> None:
        for band, group, components in self.parts(site):
            weights = self.weights[group] * np.float32(WEIGHT_UNIT)
            weights[-1] *= self.deviation_in(band)
            _correct(planes[components], hints[0][components], hints[1][components], *band.place, weights)

    @staticmethod
    def applies(site: Site) -> bool:
        return not site.reduce and min(site.area.shape) >= _LEAST_SIDE

    @staticmethod
    def parts(site: Site) -> Iterator[tuple[Subband, tuple[int, int], slice]]:
        """Each subband that is corrected, with each group of components and the index of their weights."""
        for band in site.subbands:
            for group, components in enumerate(COMPONENT_GROUPS if band.level <= LEVELS else ()):
                yield band, (max(band.level, 1) - 1, group), components

    def deviation_in(self, band: Subband) -> float:
        """In the subband's units, by its nominal gain."""
        return self.deviation * 2.0 ** (band.orientation.bit_count() - band.level)

    def hints(self, coefficients: Array, site: Site) -> list[Array]:
        """What each filter would add to the coefficients."""
        levels = site.subbands[0].level
        shifts = [step for step in self.earlier if isinstance(step, Shift)]
        matrices = [step for step in self.earlier if isinstance(step, Matrices)]

        picture = coefficients.copy()
        for step in matrices:
            step.inverse(picture, site)
        lifting.inverse(picture, site.area, levels, site.threads)
        for shift in shifts:
            shift.inverse(picture, site)

        squares = lanes.Squares(picture, site.area, self.deviation, site.threads)
        hints = [wiener.correction(squares, self.layout), dct.correction(squares, self.layout)]
        for hint in hints:
            for shift in shifts:
                shift.forward(hint, site)
            lifting.forward(hint, site.area, min(levels, LEVELS), site.threads)
            for step in matrices:
                step.forward(hint, site)
        return hints

    def needs(self, area: Rect) -> Rect:
        """The hints go through the shift and the wavelet, and come from a picture that went through both."""
        for step in self.earlier:
            area = step.needs(step.needs(area))
        return area.grow(lanes.REACH + 2 * (reach(reversible=False) << LEVELS))

    @classmethod
    def read(cls, sections: Sections) -> "SecondLook":
        sections.require_wavelet(reversible=False)
        reader, (least, most) = sections.reader, DEVIATIONS
        deviation = reader.field("f")
        reader.require(least <= deviation <= most, f"the second look has a deviation of {deviation:g}")
        weights = reader.array("i1", math.prod(WEIGHTS)).reshape(WEIGHTS)
        return cls(sections.layout, tuple(sections.steps), deviation, weights)

    def write(self) -> bytes:
        return struct.pack(">f", self.deviation) + self.weights.tobytes()


@kernel
def _correct(
    planes: Array, first: Array, second: Array, x0: int, y0: int, x1: int, y1: int, weights: Array
) -> None:
    zero_first, zero_second, other_first, other_second, outwards = weights
    for plane in range(len(planes)):
        for y in range(y0, y1):
            row, a, b = planes[plane, y], first[plane, y], second[plane, y]
            for x in range(x0, x1):
                value = row[u(x)]
                if_zero = zero_first * a[u(x)] + zero_second * b[u(x)]
                if_not = (
                    other_first * a[u(x)] + other_second * b[u(x)] + (outwards if value > 0 else -outwards)
                )
                row[u(x)] = value + (if_zero if value == f32(0) else if_not)
