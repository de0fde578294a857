"""Any invertible matrix, stored entry by entry."""

import functools
from dataclasses import dataclass

import numpy as np

from mscodec.support import Array
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect
from mscodec.support.linear import mix


@dataclass(frozen=True, eq=False)
class Dense:
    """The decoder's matrix is stored, and the encoder applies the inverse of exactly that."""

    synthesis: Array

    @classmethod
    def of(cls, analysis: Array) -> "Dense":
        """Each component is scaled to a synthesis gain of one, so that one quantiser step suits them all."""
        synthesis = np.linalg.inv(analysis)
        return cls((synthesis / np.linalg.norm(synthesis, axis=0)).astype(np.float32))

    @functools.cached_property
    def analysis(self) -> Array:
        return np.linalg.inv(self.synthesis.astype(np.float64))

    def forward(self, planes: Array, area: Rect, threads: int) -> None:
        mix(self.analysis, planes, area, threads)

    def inverse(self, planes: Array, area: Rect, threads: int) -> None:
        mix(self.synthesis, planes, area, threads)

    @classmethod
    def read(cls, reader: Reader, size: int) -> "Dense":
        synthesis = reader.array("f4", size * size).reshape(size, size)
        reader.require(np.isfinite(synthesis).all(), "a matrix entry is not a number")
        reader.require(np.linalg.slogdet(synthesis.astype(np.float64))[0] != 0, "a matrix is singular")
        return cls(synthesis)

    def write(self) -> bytes:
        return self.synthesis.astype(">f4").tobytes()
