"""All that stands between the planes and the codestream's components, as the very numbers a file stores.

    planes - low bits - offsets - prediction or shift - scale -> wavelet -> matrices -> block coder

The matrices act on wavelet coefficients. For a single matrix that is the same as the paper's order,
since both steps are linear; and it lets each subband have its own.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .._base import Array, Reader, Rect
from ..msfa.planes import Layout
from . import shift
from .dense import Dense
from .ladder import Ladder
from .low_bits import LowBits
from .prediction import Predictor
from .rotations import Rotations

Matrix = Rotations | Dense | Ladder
_MATRIX_KINDS = (Rotations, Dense, Ladder)
_NO_MATRIX = 255
_LOW_BITS, _MEANS, _PREDICTOR, _SHIFTED, _MATRICES = (1 << bit for bit in range(5))


class Subband(Protocol):
    """What the matrices need to know of a subband."""

    @property
    def level(self) -> int: ...
    @property
    def orientation(self) -> int: ...
    @property
    def place(self) -> Rect: ...


def group_of(level: int, orientation: int, groups: int) -> int:
    """Groups 1, 2, 3 are the finest level's HL, LH, HH, and so on; group 0 is all that is left."""
    group = 3 * (level - 1) + orientation
    return group if orientation and group < groups else 0


@dataclass(frozen=True, eq=False)
class Transform:
    layout: Layout
    limits: tuple[int, int]  # of the image's samples
    low_bits: LowBits = field(default_factory=LowBits)
    means: Array | None = None  # subtracted from the planes; without them, the middle of the limits is
    predictor: Predictor | None = None
    shifted: bool = False
    scale: int = 0  # the components are divided by 2 ** scale, to fit their declared depth
    pull: float = 0.0  # see `ebcot.quantiser`
    matrices: tuple[Matrix, ...] = ()
    groups: tuple[int | None, ...] = ()  # each group of subbands' index into `matrices`

    @property
    def offsets(self) -> Array:
        middle = (sum(self.limits) + 1) // 2 >> self.low_bits.count
        return np.reshape(middle if self.means is None else self.means, (-1, 1, 1))

    def forward(self, planes: Array, threads: int) -> None:
        """The steps before the wavelet, in place."""
        self.low_bits.remove(planes)
        if self.predictor:
            self.predictor.run(planes, decoding=False, threads=threads)
            return
        planes -= self.offsets.astype(planes.dtype)
        if self.shifted:
            shift.shift(planes, self.layout, 1, threads=threads)
        if self.scale:
            planes *= 2.0**-self.scale

    def inverse(self, planes: Array, area: Rect, shape: tuple[int, int], reduce: int, threads: int) -> None:
        """`planes` holds `area`, as `needs` gave it, of planes that have `shape` at full resolution."""
        if self.scale:
            planes *= 2.0**self.scale
        if self.shifted:
            shift.shift(planes, self.layout, -1, reduce, threads)
        if self.predictor:
            self.predictor.run(planes, decoding=True, threads=threads)
        else:
            planes += self.offsets.astype(planes.dtype)
        low_bits = LowBits(self.low_bits.count) if reduce else self.low_bits  # exceptions are single samples
        low_bits.restore(planes, area, shape)

    def needs(self, area: Rect) -> Rect:
        """What must be decoded to undo the transform within `area`."""
        return self.predictor.needs(area) if self.predictor else area.grow(shift.REACH * self.shifted)

    def matrix_for(self, subband: Subband, reduce: int = 0) -> Matrix | None:
        index = (
            self.groups[group_of(subband.level + reduce, subband.orientation, len(self.groups))]
            if self.groups
            else None
        )
        return None if index is None else self.matrices[index]

    def mix(
        self,
        coefficients: Array,
        subbands: Iterable[Subband],
        *,
        inverse: bool,
        threads: int,
        reduce: int = 0,
    ) -> None:
        """Applies each subband's matrix, or undoes it, in place."""
        areas = [(self.matrix_for(band, reduce), band.place) for band in subbands]
        if self.groups == (0,):  # one matrix takes the planes whole
            areas = [(self.matrices[0], Rect.of(coefficients.shape))]
        for matrix, area in areas:
            if matrix and area.size:
                (matrix.inverse if inverse else matrix.forward)(coefficients, area, threads)

    @classmethod
    def read(
        cls, reader: Reader, layout: Layout, shape: tuple[int, int], limits: tuple[int, int], lossless: bool
    ) -> "Transform":
        count = len(layout.positions)
        present, scale, pull = reader.fields("BBB")
        allowed = _MEANS | _MATRICES | (_LOW_BITS | _PREDICTOR if lossless else _SHIFTED)
        reader.require(
            not present & ~allowed and scale <= (0 if lossless else 31), "its steps do not suit the wavelet"
        )
        low_bits = LowBits.read(reader, count * shape[0] * shape[1]) if present & _LOW_BITS else LowBits()
        low, high = (limit >> low_bits.count for limit in limits)
        means = reader.array("u2", count).astype(np.int32) + low if present & _MEANS else None
        predictor = Predictor.read(reader, count, (low, high)) if present & _PREDICTOR else None
        matrices, groups = [], b""
        if present & _MATRICES:
            groups = reader.take(reader.field("B"))
            for _ in range(reader.field("B")):
                kind = reader.field("B")
                reader.require(
                    kind < len(_MATRIX_KINDS) and (_MATRIX_KINDS[kind] is Ladder) == lossless,
                    f"matrix kind {kind}",
                )
                matrices.append(_MATRIX_KINDS[kind].read(reader, count))
            reader.require(
                all(index < len(matrices) or index == _NO_MATRIX for index in groups), "a matrix is missing"
            )
        reader.finish()
        indices = tuple(None if index == _NO_MATRIX else index for index in groups)
        return cls(
            layout,
            limits,
            low_bits,
            means,
            predictor,
            bool(present & _SHIFTED),
            scale,
            pull / 256,
            tuple(matrices),
            indices,
        )

    def write(self) -> bytes:
        sections = {_SHIFTED: b""} if self.shifted else {}
        if self.low_bits.count:
            sections[_LOW_BITS] = self.low_bits.write()
        if self.means is not None:
            sections[_MEANS] = (self.means - (self.limits[0] >> self.low_bits.count)).astype(">u2").tobytes()
        if self.predictor:
            sections[_PREDICTOR] = self.predictor.write()
        if self.matrices:
            groups = [_NO_MATRIX if index is None else index for index in self.groups]
            matrices = [
                bytes([_MATRIX_KINDS.index(type(matrix))]) + matrix.write() for matrix in self.matrices
            ]
            sections[_MATRICES] = bytes([len(groups), *groups, len(matrices)]) + b"".join(matrices)
        return struct.pack("BBB", sum(sections), self.scale, round(self.pull * 256)) + b"".join(
            sections.values()
        )
