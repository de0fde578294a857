"""Beyond the paper: says that the coefficients are indices of the quantiser in `ebcot.trellis`."""

from dataclasses import dataclass

from mscodec.ebcot import trellis
from mscodec.support import Array
from mscodec.support.geometry import Rect

from ..step import Sections, Site, Step


@dataclass(frozen=True, eq=False)
class Trellis(Step):
    flag = 128
    version = 3
    after_wavelet = True

    def forward(self, planes: Array, site: Site) -> None:
        """The indices depend on the quantiser's step, so it is `TrellisCoder` that chooses them."""

    def inverse(self, planes: Array, site: Site) -> None:
        for band, step in zip(site.subbands, site.steps, strict=False):
            trellis.dequantise(planes, *band.place, step)

    def needs(self, area: Rect) -> Rect:
        """The state comes from the start of the row."""
        return area._replace(x0=0)

    @classmethod
    def read(cls, sections: Sections) -> "Trellis":
        sections.require_wavelet(reversible=False)
        return cls()
