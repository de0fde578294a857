"""Tier 2: labels the blocks' bytes and strings them together as packets (T.800 B.9 and B.10).

A *resolution* is the subbands that double the picture's size: first LL alone, and then HL, LH and HH of
each level. A *precinct* is the blocks of one component and resolution that cover one area of the
picture (B.6). Here that area is always the whole picture. A *packet* holds what one precinct adds to one
quality layer, and here there is only one layer.

A packet's header says four things of each block: whether it is there, how many of its top bit-planes
are empty, how many passes it has, and how many bytes. The blocks' bytes follow in the same order.
"""

import math
from collections.abc import Iterator

from mscodec.errors import DamagedFileError
from mscodec.support.binary import Reader

from . import bit_planes, tag_trees
from .blocks import Block, Blocks, Place, grid
from .header_bits import BitReader, BitWriter
from .markers import Header
from .quantiser import Steps

Grid = dict[tag_trees.Leaf, Place]  # the blocks of one subband
Precinct = list[Grid]
Entry = tuple[Place, int, int, int]  # a block's place, bit-planes, passes and length

# Table B.4 counts passes in fields of these widths. A field of all ones means "add the next field too".
PASS_FIELDS = (1, 1, 2, 5, 7)
LBLOCK = 3  # the bits for the length of a single pass, until a header widens them (B.10.7.1)


def precincts(header: Header) -> Iterator[Precinct]:
    """In the order of their packets (B.12.1.1). A small picture comes first, and then ever finer details."""
    lowest, *details = header.subbands
    resolutions = [[lowest], *(details[first : first + 3] for first in range(0, len(details), 3))]
    for bands in resolutions:
        for component in range(header.shape[0]):
            yield [grid(component, band, header) for band in bands]


def write(coded: Blocks, header: Header) -> bytes:
    return b"".join(write_packet(precinct, coded, header.steps) for precinct in precincts(header))


def read(data: bytes, header: Header) -> Blocks:
    source, coded = Reader(data, "the packets"), {}
    for precinct in precincts(header):
        coded.update(read_packet(precinct, source, header.steps))
    source.finish()
    return coded


def write_packet(precinct: Precinct, coded: Blocks, steps: Steps) -> bytes:
    """B.10.8 gives the order of the header's fields."""
    present = [coded[place] for places in precinct for place in places.values() if place in coded]
    bits = BitWriter()
    bits.write(1 if present else 0)  # B.10.3: an empty packet says no more
    if present:
        for places in precinct:
            _write_subband(bits, places, coded, steps)
    return bits.finish() + b"".join(block.data for block in present)


def read_packet(precinct: Precinct, source: Reader, steps: Steps) -> Blocks:
    bits = BitReader(source)
    entries: list[Entry] = []
    if bits.read():
        for places in precinct:
            entries += _read_subband(bits, places, steps)
    bits.finish()
    return {place: Block(source.take(length), planes, passes) for place, planes, passes, length in entries}


def _write_subband(bits: BitWriter, places: Grid, coded: Blocks, steps: Steps) -> None:
    def empty_planes(place: Place) -> int:
        return steps.max_planes(place.band) - (coded[place].planes if place in coded else 0)

    # The first tree holds the layer in which each block first appears. Ours is layer 0, so 1 means never.
    first_layers = tag_trees.Encoder({leaf: 0 if place in coded else 1 for leaf, place in places.items()})
    zero_planes = tag_trees.Encoder({leaf: empty_planes(place) for leaf, place in places.items()})
    for leaf, place in places.items():
        first_layers.write(bits, leaf, limit=1)  # B.10.4
        if block := coded.get(place):
            zero_planes.write(bits, leaf, limit=steps.max_planes(place.band))  # B.10.5
            write_passes(bits, block.passes)
            write_length(bits, len(block.data), block.passes)


def _read_subband(bits: BitReader, places: Grid, steps: Steps) -> Iterator[Entry]:
    """Yields an entry for each block that is there."""
    first_layers, zero_planes = tag_trees.Decoder(list(places)), tag_trees.Decoder(list(places))
    for leaf, place in places.items():
        if first_layers.read(bits, leaf, limit=1) == 0:
            max_planes = steps.max_planes(place.band)
            planes = max_planes - zero_planes.read(bits, leaf, limit=max_planes)
            passes = read_passes(bits)
            if passes > bit_planes.pass_count(planes):
                raise DamagedFileError(f"a block has {passes} passes, too many for {planes} bit-planes (D.3)")
            yield place, planes, passes, read_length(bits, passes)


def write_passes(bits: BitWriter, passes: int) -> None:
    """B.10.6: 1 is 0, 2 is 10, 3 is 1100, and so on."""
    rest = passes - 1
    for width in PASS_FIELDS:
        all_ones = 2**width - 1
        bits.write(min(rest, all_ones), width)
        if rest < all_ones:
            break
        rest -= all_ones


def read_passes(bits: BitReader) -> int:
    passes = 1
    for width in PASS_FIELDS:
        field = bits.read(width)
        passes += field
        if field < 2**width - 1:
            break
    return passes


def write_length(bits: BitWriter, length: int, passes: int) -> None:
    """B.10.7.1. More passes get a wider field, and each 1 before it widens it by another bit."""
    width = LBLOCK + math.floor(math.log2(passes))
    while length >= 2**width:
        bits.write(1)
        width += 1
    bits.write(0)
    bits.write(length, width)


def read_length(bits: BitReader, passes: int) -> int:
    width = LBLOCK + math.floor(math.log2(passes))
    while bits.read():
        width += 1
    return bits.read(width)
