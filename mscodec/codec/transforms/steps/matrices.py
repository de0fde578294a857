"""Matrices across the planes, applied to their wavelet coefficients.

For a single matrix that is the same as the paper's order, since both steps are linear; and it lets
each subband have its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from mscodec.dwt.subbands import Subband
from mscodec.mct.dense import Dense
from mscodec.mct.ladder import Ladder
from mscodec.mct.rotations import Rotations
from mscodec.support import Array
from mscodec.support.geometry import Rect

from ..step import Sections, Site, Step

Matrix = Rotations | Dense | Ladder
_KINDS = (Rotations, Dense, Ladder)
_NO_MATRIX = 255


def group_of(level: int, orientation: int, groups: int) -> int:
    """Groups 1, 2, 3 are the finest level's HL, LH, HH, and so on; group 0 is all that is left."""
    group = 3 * (level - 1) + orientation
    return group if orientation and group < groups else 0


@dataclass(frozen=True, eq=False)
class Matrices(Step):
    flag = 16
    after_wavelet = True
    fits_16_bits = False

    matrices: tuple[Matrix, ...]
    groups: tuple[int | None, ...] = (0,)  # each group of subbands' index into `matrices`

    @property
    def single(self) -> Matrix | None:
        """The matrix, if one serves all subbands."""
        return self.matrices[0] if self.groups == (0,) else None

    def matrix_for(self, subband: Subband, reduce: int = 0) -> Matrix | None:
        if not self.groups:
            return None
        index = self.groups[group_of(subband.level + reduce, subband.orientation, len(self.groups))]
        return None if index is None else self.matrices[index]

    def forward(self, planes: Array, site: Site) -> None:
        for matrix, area in self._areas(site):
            matrix.forward(planes, area, site.threads)

    def inverse(self, planes: Array, site: Site) -> None:
        for matrix, area in self._areas(site):
            matrix.inverse(planes, area, site.threads)

    def _areas(self, site: Site) -> Iterator[tuple[Matrix, Rect]]:
        if self.single and site.area.size:  # it takes the planes whole
            yield self.single, Rect.of(site.area.shape)
            return
        for band in site.subbands:
            if band.place.size and (matrix := self.matrix_for(band, site.reduce)):
                yield matrix, band.place

    @classmethod
    def read(cls, sections: Sections) -> "Matrices":
        reader, matrices = sections.reader, []
        groups = [None if index == _NO_MATRIX else index for index in reader.take(reader.field("B"))]
        for _ in range(reader.field("B")):
            kind = reader.field("B")
            reader.require(kind < len(_KINDS), f"matrix kind {kind}")
            sections.require_wavelet(reversible=_KINDS[kind] is Ladder)
            matrices.append(_KINDS[kind].read(reader, sections.shape[0]))
        reader.require(all(index is None or index < len(matrices) for index in groups), "a matrix is missing")
        return cls(tuple(matrices), tuple(groups))

    def write(self) -> bytes:
        groups = [_NO_MATRIX if index is None else index for index in self.groups]
        matrices = [bytes([_KINDS.index(type(matrix))]) + matrix.write() for matrix in self.matrices]
        return bytes([len(groups), *groups, len(matrices)]) + b"".join(matrices)
