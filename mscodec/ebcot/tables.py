"""The tables through which the stages talk. A row per object keeps Python out of the inner loops."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np

from mscodec.support import Array

MAX_PLANES = 30  # a magnitude, its sign and a reconstruction half-step fit an int32
MAX_PASSES = 3 * MAX_PLANES - 2
MAX_BLOCK_SAMPLES = 4096  # Table A.18


class Mode(IntFlag):
    """The code-block style switches (Table A.19, and T.814 A.4)."""

    BYPASS = 1
    RESET = 2
    TERMINATE_ALL = 4
    CAUSAL = 8
    PREDICTABLE = 16
    SEGMENT_MARKS = 32
    HT = 0x40
    MIXED = 0x80  # with HT: each block is of either kind


def _table(**fields: str) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


def concatenate(tables: Sequence[Array], dtype: np.dtype[Any]) -> Array:
    """Joins tables as raw bytes; numpy's own way compares their dtypes field by field, which is slow."""
    return np.concatenate([np.empty(0, np.uint8), *(table.view(np.uint8) for table in tables)]).view(dtype)


# A subband of one tile-component.
BAND = _table(
    # The part of it that is held in memory, in its own coordinates, and where that part lies.
    x0="i8",
    y0="i8",
    x1="i8",
    y1="i8",
    start="i8",
    stride="i8",
    step="f8",  # the quantiser's step (E-3); 0 on the reversible path
    weight="f8",  # squared error in the image for a unit error in a quantised value
    max_planes="i4",  # Mb (E-2), plus any region-of-interest shift
    roi_shift="i4",
    modes="i4",
    orientation="i4",
    level="i4",
    component="i4",
)

BLOCK = _table(
    x="i8",
    y="i8",
    data="i8",  # encoder: where its bytes start
    first="i8",  # encoder: its first row in the PASS table; decoder: its first CHUNK
    last="i4",  # decoder: its last CHUNK
    band="i4",
    width="i2",
    height="i2",
    planes="i2",  # magnitude bit-planes from the highest non-zero one down
    passes="i2",  # coded by the encoder, or found in the packets by the decoder
    wanted="i2",  # decoder: how many of those passes to decode
    length_bits="i2",  # Lblock (B.10.7.1)
    coder="i2",  # decoder: where COD allows HT blocks, what the packets have shown this one to be
)
UNDECIDED, HT_BLOCK, MQ_BLOCK = range(3)

# A point at which a block's bytes may be cut.
PASS = _table(
    length="i4",  # bytes that decode this pass and all before it
    gain="f4",  # squared error that this pass removes, in quantiser steps
)

# What one packet adds to one codeword segment of a block.
CHUNK = _table(start="i8", length="i8", block="i4", passes="i4", next="i4")

# The blocks of one subband within one precinct: a rectangle of them, with two tag trees.
GROUP = _table(first_block="i8", first_node="i8", across="i4", down="i4")

PRECINCT = _table(
    x="i8",  # where the position-first progressions meet it on the reference grid (B.12.1.3)
    y="i8",
    first_group="i4",
    groups="i4",
    tile="i4",
    component="i4",
    resolution="i4",
)

PACKET = _table(precinct="i4", layer="i4")

# A tag tree's node: its value, and what the decoder knows of it so far.
NODE = _table(value="i4", at_least="i4", known="i4")


class Partition(NamedTuple):
    """How one or more tiles are divided. Each group has two tag trees, `nodes` apart."""

    precincts: Array
    groups: Array
    blocks: Array
    nodes: int


@dataclass(frozen=True)
class CodedBlocks:
    """All blocks' bytes and passes; each BLOCK row says where its own begin."""

    blocks: Array
    passes: Array
    data: Array

    @classmethod
    def join(cls, pieces: Sequence["CodedBlocks"]) -> "CodedBlocks":
        if len(pieces) == 1:
            return pieces[0]
        blocks = concatenate([piece.blocks for piece in pieces], BLOCK)
        counts = [len(piece.blocks) for piece in pieces]
        blocks["data"] += np.repeat(np.cumsum([0, *(len(piece.data) for piece in pieces)])[:-1], counts)
        blocks["first"] += np.repeat(np.cumsum([0, *(len(piece.passes) for piece in pieces)])[:-1], counts)
        passes = concatenate([piece.passes for piece in pieces], PASS)
        return cls(blocks, passes, concatenate([piece.data for piece in pieces], np.dtype(np.uint8)))


def as_integers(coefficients: Array) -> Array:
    """Block coders take int16 or int32, and floats as their bits, so that one kernel serves both wavelets."""
    return coefficients if coefficients.dtype == np.int16 else coefficients.view(np.int32)
