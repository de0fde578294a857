"""Tier 1: cuts the subbands into code-blocks (T.800 B.7), and codes each block alone.

`bit_planes` turns a block into binary decisions, and `mq_coder` turns those into bytes. No block depends
on another, so each can be cut short, or left out, without harm to the rest.
"""

from typing import NamedTuple

import numpy as np

from mscodec.support import Array

from . import bit_planes
from .markers import Header
from .wavelet import Subband


class Place(NamedTuple):
    """Where a code-block lies. Its rows and columns count from the corner of its subband."""

    component: int
    band: Subband
    rows: range
    columns: range

    def of(self, stack: Array) -> Array:
        """A view of this block in a stack of transformed components."""
        subband = self.band.of(stack[self.component])
        return subband[self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]


class Block(NamedTuple):
    data: bytes
    planes: int  # the number of bits in its largest magnitude
    passes: int  # how many coding passes `data` holds


Blocks = dict[Place, Block]  # a block that is missing here decodes as zeros


def grid(component: int, band: Subband, header: Header) -> dict[tuple[int, int], Place]:
    """A subband's blocks by their row and column, in reading order. Those at the edges may be smaller."""
    height, width = header.block_shape
    return {
        (y, x): Place(component, band, rows, columns)
        for y, rows in enumerate(_pieces(len(band.rows), height))
        for x, columns in enumerate(_pieces(len(band.columns), width))
    }


def _pieces(length: int, size: int) -> list[range]:
    return [range(start, min(start + size, length)) for start in range(0, length, size)]


def encode(integers: Array, header: Header) -> Blocks:
    coded = {}
    for component in range(len(integers)):
        for band in header.subbands:
            for place in grid(component, band, header).values():
                values = place.of(integers)
                if planes := bit_planes.plane_count(values):
                    data, _ = bit_planes.encode(values, band.orientation)
                    coded[place] = Block(data, planes, bit_planes.pass_count(planes))
    return coded


def decode(coded: Blocks, header: Header) -> Array:
    """Returns every value at the middle of the interval that its decoded bits leave open."""
    midpoints = np.zeros(header.shape)
    for place, block in coded.items():
        place.of(midpoints)[:] = after_each_pass(place, block)[-1]
    return midpoints


def after_each_pass(place: Place, block: Block) -> list[Array]:
    shape = len(place.rows), len(place.columns)
    return bit_planes.decode(block.data, shape, place.band.orientation, block.planes, block.passes)
