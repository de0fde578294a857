"""Two ways to bring the planes around zero: their own means, or the middle of their range."""

from dataclasses import dataclass

import numpy as np

from mscodec.support import Array

from ..step import Sections, Site, Step


@dataclass(frozen=True, eq=False)
class Means(Step):
    flag = 2
    centres = True

    values: Array  # one for each plane
    low: int = 0  # the least sample; means are stored above it

    @classmethod
    def of(cls, planes: Array, limits: tuple[int, int]) -> "Means":
        return cls(np.rint(planes.mean(axis=(1, 2))).astype(np.int32), limits[0])

    def forward(self, planes: Array, site: Site) -> None:
        planes -= self._column(planes)

    def inverse(self, planes: Array, site: Site) -> None:
        planes += self._column(planes)

    def _column(self, planes: Array) -> Array:
        return self.values.astype(planes.dtype).reshape(-1, *[1] * (planes.ndim - 1))

    @classmethod
    def read(cls, sections: Sections) -> "Means":
        low = sections.limits[0]
        return cls(sections.reader.array("u2", sections.shape[0]).astype(np.int32) + low, low)

    def write(self) -> bytes:
        return (self.values - self.low).astype(">u2").tobytes()


@dataclass(frozen=True, eq=False)
class LevelShift(Step):
    """T.800 G.1, which any decoder undoes. So a file has this step unless it has another that centres."""

    centres = True

    middle: int

    @classmethod
    def of(cls, limits: tuple[int, int]) -> "LevelShift":
        low, high = limits
        return cls(0 if low < 0 else 1 << high.bit_length() >> 1)

    def forward(self, planes: Array, site: Site) -> None:
        planes -= self.middle

    def inverse(self, planes: Array, site: Site) -> None:
        planes += self.middle

    @classmethod
    def read(cls, sections: Sections) -> "LevelShift | None":
        return None if any(step.centres for step in sections.steps) else cls.of(sections.limits)
