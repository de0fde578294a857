"""Samples of 10, 12 or 14 bits, stored without the unused bits of their 16.

Every packing repeats a small group of bytes. It is defined by a rule that says where each bit of the
group's samples lies, and the tables that do the work are computed from that.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mscodec.support import Array

# A rule takes the depth, a sample and one of its bits. It returns the byte and the bit where that is stored.
# Bit 0 is the least significant.
_Rule = Callable[[int, int, int], tuple[int, int]]


class Piece(NamedTuple):
    """Those bits of one sample that lie in one byte."""

    sample: int
    sample_shift: int
    byte: int
    byte_shift: int
    mask: int


class Packing(NamedTuple):
    bits: int
    group_samples: int
    group_bytes: int
    pieces: tuple[Piece, ...]


def _low_bit_first(depth: int, sample: int, bit: int) -> tuple[int, int]:
    return divmod(sample * depth + bit, 8)


def _high_bit_first(depth: int, sample: int, bit: int) -> tuple[int, int]:
    byte, from_top = divmod(sample * depth + depth - 1 - bit, 8)
    return byte, 7 - from_top


def _low_bits_last(depth: int, sample: int, bit: int) -> tuple[int, int]:
    """Each sample has a byte for its top eight bits. One shared byte follows, with the low bits of all."""
    rest = depth - 8
    return (sample, bit - rest) if bit >= rest else (8 // rest, sample * rest + bit)


def _low_bits_between(depth: int, sample: int, bit: int) -> tuple[int, int]:
    """Like `_low_bits_last`, but the shared byte lies between the bytes of its two samples."""
    rest = depth - 8
    return (2 * sample, bit - rest) if bit >= rest else (1, sample * rest + bit)


def _packing(depth: int, rule: _Rule) -> Packing:
    group_bits = math.lcm(depth, 8)
    pieces = []
    for sample in range(group_bits // depth):
        places = [(*rule(depth, sample, bit), bit) for bit in range(depth)]
        for _, in_one_byte in itertools.groupby(places, key=lambda place: place[0]):
            bits = list(in_one_byte)
            byte, byte_shift, sample_shift = bits[0]
            pieces.append(Piece(sample, sample_shift, byte, byte_shift, (1 << len(bits)) - 1))
    return Packing(depth, group_bits // depth, group_bits // 8, tuple(pieces))


PACKINGS = {
    "mono10p": _packing(10, _low_bit_first),  # GenICam
    "mono12p": _packing(12, _low_bit_first),
    "mono12packed": _packing(12, _low_bits_between),  # GigE Vision
    "mipi10": _packing(10, _low_bits_last),  # MIPI CSI-2
    "mipi12": _packing(12, _low_bits_last),
    "bits10": _packing(10, _high_bit_first),  # TIFF
    "bits12": _packing(12, _high_bit_first),
    "bits14": _packing(14, _high_bit_first),
}


def row_bytes(name: str, samples: int) -> int:
    """Counts the bytes of a row of `samples` samples, up to the last byte that holds any of their bits."""
    packing = PACKINGS[name]
    groups, rest = divmod(samples, packing.group_samples)
    tail = max((piece.byte + 1 for piece in packing.pieces if piece.sample < rest), default=0)
    return groups * packing.group_bytes + tail


def unpack(name: str, rows_of_bytes: Array, samples: int) -> Array:
    """Unpacks the first `samples` samples of each row."""
    packing = PACKINGS[name]
    stored = _in_groups(rows_of_bytes[:, : row_bytes(name, samples)], packing.group_bytes)
    values = np.zeros((*stored.shape[:2], packing.group_samples), np.uint16)
    for piece in packing.pieces:
        bits = (stored[:, :, piece.byte] >> piece.byte_shift) & piece.mask
        values[:, :, piece.sample] |= bits.astype(np.uint16) << piece.sample_shift
    return np.ascontiguousarray(values.reshape(len(values), -1)[:, :samples])


def pack(name: str, rows: Array) -> Array:
    """The bytes of each row. Values beyond the depth are clipped, and spare bits are zero."""
    packing = PACKINGS[name]
    clipped = np.clip(rows, np.uint16(0), np.uint16((1 << packing.bits) - 1)).astype(np.uint16)
    values = _in_groups(clipped, packing.group_samples)
    stored = np.zeros((*values.shape[:2], packing.group_bytes), np.uint8)
    for piece in packing.pieces:
        bits = (values[:, :, piece.sample] >> piece.sample_shift) & piece.mask
        stored[:, :, piece.byte] |= bits.astype(np.uint8) << piece.byte_shift
    return np.ascontiguousarray(stored.reshape(len(stored), -1)[:, : row_bytes(name, rows.shape[1])])


def _in_groups(rows: Array, size: int) -> Array:
    """Reshapes to (rows, groups, size), and fills the last group with zeros."""
    return np.pad(rows, ((0, 0), (0, -rows.shape[1] % size))).reshape(len(rows), -1, size)
