"""An orthogonal matrix as a chain of plane rotations, at one byte an angle.

Rounding the entries of a matrix spoils its orthogonality; rounding angles does not. They are also
half as many, and the chain can stop once it has produced the rows that matter.
"""

import functools
import math
import struct
from dataclasses import dataclass

import numpy as np

from mscodec.support import Array
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect
from mscodec.support.jit import kernel
from mscodec.support.linear import mix

_UNIT = math.pi / 256


def angle_count(size: int, rank: int) -> int:
    return rank * (2 * size - rank - 1) // 2


@dataclass(frozen=True, eq=False)
class Rotations:
    """For each i < rank and each j > i in turn, planes i and j are rotated by the next angle."""

    size: int
    rank: int
    angles: Array  # int8, in units of pi / 256

    @classmethod
    def towards(cls, rows: Array, rank: int | None = None) -> "Rotations":
        """The chain whose first `rank` rows are nearest to those of orthonormal `rows`, up to their signs."""
        size = len(rows)
        rank = size - 1 if rank is None else min(rank, size - 1)
        angles = np.zeros(angle_count(size, rank), np.int8)
        _rotate(np.array(rows[:rank].T, np.float64, order="C"), angles, rank, True)
        return cls(size, rank, angles)

    @functools.cached_property
    def analysis(self) -> Array:
        matrix = np.eye(self.size)
        _rotate(matrix, self.angles, self.rank, False)
        return matrix

    @property
    def synthesis(self) -> Array:
        return self.analysis.T

    def forward(self, planes: Array, area: Rect, threads: int) -> None:
        mix(self.analysis, planes, area, threads)

    def inverse(self, planes: Array, area: Rect, threads: int) -> None:
        mix(self.synthesis, planes, area, threads)

    @classmethod
    def read(cls, reader: Reader, size: int) -> "Rotations":
        rank = reader.field("H")
        reader.require(rank < size, f"rotations of rank {rank} for {size} planes")
        return cls(size, rank, reader.array("i1", angle_count(size, rank)))

    def write(self) -> bytes:
        return struct.pack(">H", self.rank) + self.angles.tobytes()


@kernel
def _rotate(matrix: Array, angles: Array, rank: int, choose: bool) -> None:
    """Applies the chain to the rows of `matrix`.

    With `choose`, each angle is first chosen to clear one entry below the diagonal. Choosing it
    after the earlier, rounded rotations lets it make up for their error.
    """
    index = 0
    for i in range(rank):
        for j in range(i + 1, len(matrix)):
            if choose:
                units = math.floor(math.atan2(matrix[j, i], matrix[i, i]) / _UNIT + 0.5)
                angles[index] = (units + 128) % 256 - 128  # half a turn only flips signs
            cosine, sine = math.cos(angles[index] * _UNIT), math.sin(angles[index] * _UNIT)
            for k in range(matrix.shape[1]):
                upper, lower = matrix[i, k], matrix[j, k]
                matrix[i, k], matrix[j, k] = cosine * upper + sine * lower, cosine * lower - sine * upper
            index += 1
