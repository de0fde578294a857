"""Between tier 1 and tier 2: an image whose blocks are coded, but not yet cut."""

import functools
from dataclasses import dataclass

import numpy as np

from mscodec.ebcot.packets.writer import write_packets
from mscodec.ebcot.rate import Hull
from mscodec.ebcot.tables import CodedBlocks, Mode, Partition
from mscodec.support import Array

from . import capabilities
from .markers import Marker
from .matrix import MatrixStage
from .size import Size
from .styles import CodingStyle, Quantisation
from .syntax import TILE_PART_OVERHEAD


@dataclass(frozen=True)
class CodedImage:
    """Every block's every pass. A *cut* gives the number of passes to keep of each block."""

    size: Size
    coding: CodingStyle
    quantisation: Quantisation
    bands: Array
    partition: Partition
    packets: Array
    coded: CodedBlocks
    steps: tuple[float, ...]  # as `BlockCoder` was given them
    shave: float = 0.0

    @property
    def is_ht(self) -> bool:
        return bool(self.coding.component.modes & Mode.HT)

    @functools.cached_property
    def hull(self) -> Hull:
        return Hull.of(self.coded, self.bands)

    @property
    def everything(self) -> Array:
        return np.array(self.coded.blocks["passes"])

    @functools.cached_property
    def useful(self) -> Array:
        """The cut that keeps every pass, except final passes that would add error.

        That happens where a block's values all lie at the middle of a coarser interval.
        """
        return self.hull.cut(len(self.hull.edges))

    @functools.cached_property
    def useful_size(self) -> int:
        return self.data_size(self.useful)

    def layered(self, cut: Array) -> Array:
        return cut[None] if self.coding.layers == 1 else self.hull.layered(cut, self.coding.layers)

    def main_header(self, comments: bytes = b"", stage: MatrixStage | None = None) -> bytes:
        style = self.coding.component
        coding = self.coding.write() + self.quantisation.write(style.reversible)
        size = self.size.write()
        if self.is_ht:
            size += capabilities.write_ht(self.quantisation, style.reversible)
        return Marker.SOC.code + size + comments + coding + (stage.write() if stage else b"")

    def packet_ends(self, cut: Array, out: Array | None = None) -> Array:
        return write_packets(self.packets, self.partition, self.bands, self.coded, self.layered(cut), out)

    def data_size(self, cut: Array) -> int:
        """The length of `tier2.write(self, cut)`, without copying a byte."""
        return int(self.packet_ends(cut)[-1, 1]) + TILE_PART_OVERHEAD * self.size.tile_count + 2
