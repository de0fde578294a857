"""A transform is a sequence of steps.

planes -> table -> low bits -> means, prediction or level shift -> shift -> scale -> (wavelet) -> matrices
       -> second look -> trellis
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from mscodec.camera.msfa.planes import Layout
from mscodec.codestream.size import Component
from mscodec.codestream.tier1 import BlockCoder
from mscodec.codestream.trellis_coder import TrellisCoder
from mscodec.codestream.wavelet import Coefficients, TileSubbands
from mscodec.mct.ladder import Ladder
from mscodec.support import Array
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect

from .step import Sections, Site, Step
from .steps import centring, low_bits, matrices, prediction, scale, second_look, shift, table, trellis

STEPS: tuple[type[Step], ...] = (
    table.Table,
    low_bits.LowBits,
    centring.Means,
    prediction.Prediction,
    centring.LevelShift,
    shift.Shift,
    scale.Scale,
    matrices.Matrices,
    second_look.SecondLook,
    trellis.Trellis,
)
_BITS_UNDER_WAVELET = 12  # the 5/3 makes a value up to 8.3 times as large
_PULL_UNIT = 1 / 256
Kind = TypeVar("Kind", bound=Step)


@dataclass(frozen=True, eq=False)
class Transform:
    layout: Layout
    steps: tuple[Step, ...] = ()
    pull: float = 0.0  # see `ebcot.quantising`

    def forward(self, planes: Array, threads: int) -> Array:
        """The steps before the wavelet, in place."""
        site = Site(Rect.of(planes.shape), planes.shape[-2:], threads)
        for step in self.steps:
            if not step.after_wavelet:
                step.forward(planes, site)
        return planes

    def inverse(self, planes: Array, site: Site) -> Array:
        """The site's area is one that `needs` gave."""
        for step in reversed(self.steps):
            if not step.after_wavelet:
                step.inverse(planes, site)
        return planes

    def mix(self, tiles: Iterable[TileSubbands], threads: int) -> None:
        """The steps after the wavelet, in place."""
        for tile in tiles:
            for step in self.steps:
                if step.after_wavelet:
                    step.forward(tile.values, Site(tile.area, tile.area.shape, threads, 0, tile.subbands))

    def unmix(self, tiles: Iterable[TileSubbands], site: Site) -> Iterator[TileSubbands]:
        for tile in tiles:
            for step in reversed(self.steps):
                if step.after_wavelet:
                    step.inverse(tile.values, site.of_tile(tile))
            yield tile

    def block_coder(self, subbands: Coefficients, threads: int) -> BlockCoder:
        kind = TrellisCoder if self.find(trellis.Trellis) else BlockCoder
        return kind(subbands, self.pull, self.error_weights, threads)

    def needs(self, area: Rect) -> Rect:
        """What must be decoded to undo the transform within `area`."""
        for step in self.steps:
            area = step.needs(area)
        return area

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def adding(self, *added: Step | None) -> "Transform":
        """With more steps, each in its place."""
        steps = sorted((*self.steps, *filter(None, added)), key=lambda step: STEPS.index(type(step)))
        return replace(self, steps=tuple(steps))

    def without(self, kind: type[Step]) -> "Transform":
        return replace(self, steps=tuple(step for step in self.steps if not isinstance(step, kind)))

    @property
    def scalable(self) -> bool:
        return all(step.scalable for step in self.steps)

    def is_narrow(self, samples: Component, component: Component, has_levels: bool) -> bool:
        """Whether int16 holds lossless planes all the way to the block coder. That halves the time."""
        room = _BITS_UNDER_WAVELET if has_levels else 16
        return samples.depth < 16 and component.depth <= room and all(s.fits_16_bits for s in self.steps)

    @property
    def version(self) -> int:
        return max((step.version for step in self.steps), default=1)

    @property
    def scale_exponent(self) -> int:
        """A unit of the components is 2 ** this units of the image."""
        step = self.find(scale.Scale)
        return step.exponent if step else 0

    @property
    def error_weights(self) -> Array | None:
        """What a unit error in each component costs the planes, where that is not 1 for all."""
        step = self.find(matrices.Matrices)
        if step and isinstance(step.single, Ladder):
            return (step.single.synthesis**2).sum(axis=0)
        return None

    @classmethod
    def read(
        cls, reader: Reader, layout: Layout, shape: tuple[int, int], limits: tuple[int, int], lossless: bool
    ) -> "Transform":
        flags, exponent, pull = reader.fields("BBB")
        sections = Sections(reader, exponent, lossless, layout, (len(layout.positions), *shape), limits)
        for kind in STEPS:
            if (flags & kind.flag or not kind.flag) and (step := kind.read(sections)):
                sections.steps.append(step)
                sections.limits = step.limits_after(sections.limits)
        reader.finish()
        return cls(layout, tuple(sections.steps), pull * _PULL_UNIT)

    def write(self) -> bytes:
        flags = sum(step.flag for step in self.steps)
        head = struct.pack("BBB", flags, self.scale_exponent, round(self.pull / _PULL_UNIT))
        return head + b"".join(step.write() for step in self.steps)
