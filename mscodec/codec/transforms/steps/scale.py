"""Divides lossy planes by a power of two, so that the components fit their declared depth."""

from dataclasses import dataclass

from mscodec.support import Array

from ..step import Sections, Site, Step

_MOST = 31


@dataclass(frozen=True, eq=False)
class Scale(Step):
    """Its exponent has a place of its own in the record, so it needs no flag."""

    exponent: int

    def forward(self, planes: Array, site: Site) -> None:
        planes *= 2.0**-self.exponent

    def inverse(self, planes: Array, site: Site) -> None:
        planes *= 2.0**self.exponent

    @classmethod
    def read(cls, sections: Sections) -> "Scale | None":
        if not sections.scale:
            return None
        sections.require_wavelet(reversible=False)
        sections.reader.require(sections.scale <= _MOST, f"a scale of 2 ** {sections.scale}")
        return cls(sections.scale)
