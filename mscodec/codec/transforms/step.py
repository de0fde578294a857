"""What every step of a transform can do: run, undo, read and write itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

from mscodec.camera.msfa.planes import Layout
from mscodec.codestream.wavelet import TileSubbands
from mscodec.dwt.subbands import Subband
from mscodec.support import Array
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect


class Site(NamedTuple):
    """What a step may need to know about the array that it is given."""

    area: Rect  # of the planes; the array holds just that
    whole: tuple[int, int]  # the planes' rows and columns at full size
    threads: int = 1
    reduce: int = 0
    subbands: tuple[Subband, ...] = ()  # after the wavelet
    steps: tuple[float, ...] = ()  # of the quantiser in those, when decoding

    def of_tile(self, tile: TileSubbands) -> "Site":
        return self._replace(area=tile.area, subbands=tile.subbands, steps=tile.steps)


@dataclass
class Sections:
    """A record's transform while it is read; docs/format.md gives the layout."""

    reader: Reader
    scale: int
    lossless: bool
    layout: Layout
    shape: tuple[int, int, int]  # of the planes
    limits: tuple[int, int]  # of the values that the steps so far leave
    steps: list["Step"] = field(default_factory=list)

    def require_wavelet(self, reversible: bool) -> None:
        self.reader.require(self.lossless == reversible, "its steps do not suit the wavelet")


class Step(ABC):
    """Steps work in place on (count, rows, columns) arrays, and hold the very numbers that a file stores."""

    flag: ClassVar[int] = 0  # its bit in the record, if it has one
    version: ClassVar[int] = 1  # the first format version that has it
    after_wavelet: ClassVar[bool] = False
    centres: ClassVar[bool] = False  # whether it leaves the values around zero, as the wavelet wants them
    fits_16_bits: ClassVar[bool] = True  # whether it can work in int16, if its input and output can
    scalable: ClassVar[bool] = True  # whether it can be undone on a smaller resolution

    @abstractmethod
    def forward(self, planes: Array, site: Site) -> None: ...

    @abstractmethod
    def inverse(self, planes: Array, site: Site) -> None: ...

    @classmethod
    @abstractmethod
    def read(cls, sections: Sections) -> Self | None:
        """Called if the step's flag is set, or it has none. Returns None if the file lacks the step."""

    def write(self) -> bytes:
        """Its section."""
        return b""

    def needs(self, area: Rect) -> Rect:
        """What must be decoded to undo the step within `area`."""
        return area

    def limits_after(self, limits: tuple[int, int]) -> tuple[int, int]:
        """The range of the samples, for the steps that follow."""
        return limits
