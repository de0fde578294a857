"""Replaces each sample by what its neighbours do not predict; see the package `prediction`."""

from dataclasses import dataclass

from mscodec.support import Array
from mscodec.support.geometry import Rect

from ...prediction.predictor import Predictor
from ..step import Sections, Site, Step


@dataclass(frozen=True, eq=False)
class Prediction(Step):
    flag = 4
    centres = True
    scalable = False

    predictor: Predictor

    def forward(self, planes: Array, site: Site) -> None:
        self.predictor.run(planes, decoding=False, threads=site.threads)

    def inverse(self, planes: Array, site: Site) -> None:
        self.predictor.run(planes, decoding=True, threads=site.threads)

    def needs(self, area: Rect) -> Rect:
        return self.predictor.needs(area)

    @classmethod
    def read(cls, sections: Sections) -> "Prediction":
        sections.require_wavelet(reversible=True)
        return cls(Predictor.read(sections.reader, sections.shape[0], sections.limits))

    def write(self) -> bytes:
        return self.predictor.write()
