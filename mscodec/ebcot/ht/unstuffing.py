"""From a segment's bytes to plain little-endian bit-streams (T.814 7.1).

So that coded data never looks like a marker, some bytes carry only seven bits. Taking the stuffed
bits out in a pass of its own lets all later stages read at any bit position, without a test.
"""

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import inline, routine, u
from mscodec.support.jit.intrinsics import trailing_zeros
from mscodec.support.jit.vectors import load, mask_bits, reinterpret, store

SLACK = 192  # bytes that a buffer needs beyond its contents
_STEP = 64  # bytes


@routine
def copy_forwards(data: Array, start: int, length: int, raw: Array, at: int) -> None:
    for i in range(length):
        raw[u(at + i)] = data[u(start + i)]


@routine
def copy_backwards(data: Array, start: int, length: int, raw: Array, at: int) -> None:
    for i in range(length):
        raw[u(at + i)] = data[u(start + length - 1 - i)]


@inline
def unstuff_forwards(raw: Array, length: int, stream: Array, position: int) -> int:
    """MagSgn and SigProp: a byte is short after 0xFF.

    Puts the bits of `raw[1 : 1 + length]` into `stream` from a bit position on; returns their end.
    """
    raw[0] = 0
    return _unstuff(raw, length, 0xFE, 0, stream, position)


@inline
def unstuff_backwards(raw: Array, length: int, stream: Array, position: int) -> int:
    """VLC and MagRef, likewise and already reversed: a byte of seven ones is short after one above 0x8F."""
    raw[0] = 0xFF
    return _unstuff(raw, length, 0x8F, 0x7F, stream, position)


@routine
def _unstuff(raw: Array, length: int, threshold: int, ones: int, stream: Array, position: int) -> int:
    """Each turn shifts a vector of bytes into place, and keeps them up to the first short one."""
    at = 0
    while at < length:
        before, here, after = load(raw, at, _STEP), load(raw, at + 1, _STEP), load(raw, at + 2, _STEP)
        target, shift = position >> 3, position & 7
        stream[u(target)] = stream[u(target)] & (1 << shift) - 1 | raw[u(at + 1)] << shift
        shifted = reinterpret(here, np.uint64) >> 8 - shift | reinterpret(after, np.uint64) << shift
        store(stream, target + 1, reinterpret(shifted, np.uint8))
        short = mask_bits((before > threshold) & (here & ones == ones))
        count = min(trailing_zeros(short | -1 << _STEP - 1) + 1, length - at)
        position += 8 * count - (short >> count - 1 & 1)
        at += count
    return position
