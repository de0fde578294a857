"""From a segment's bytes to plain little-endian bit-streams (T.814 7.1).

So that coded data never looks like a marker, some bytes carry only seven bits. Taking the stuffed
bits out in a pass of its own lets all later stages read at any bit position, without a test.
"""

from ...base import Array
from ...jit import inline, routine, u
from ...jit.intrinsics import leading_zeros, load_word, store_word
from ...jit.vectors import load, mask_bits

SLACK = 128  # bytes that a buffer needs beyond its contents
_STEP = 7  # bytes; with the bits left over from the step before, they fill a word


@inline
def peek(stream: Array, position: int) -> int:
    """At least 57 bits, from a bit position on."""
    return load_word(stream, position >> 3) >> (position & 7)


@routine
def copy_forwards(data: Array, start: int, length: int, raw: Array, at: int) -> None:
    for i in range(length):
        raw[u(at + i)] = data[u(start + i)]


@routine
def copy_backwards(data: Array, start: int, length: int, raw: Array, at: int) -> None:
    for i in range(length):
        raw[u(at + i)] = data[u(start + length - 1 - i)]


@inline
def unstuff_forwards(raw: Array, length: int, stream: Array) -> int:
    """MagSgn and SigProp, from `raw[1 : 1 + length]`: a byte is short after 0xFF. Returns the bit count."""
    raw[0] = 0
    return _unstuff(raw, length, 0xFE, 0, stream)


@inline
def unstuff_backwards(raw: Array, length: int, stream: Array) -> int:
    """VLC and MagRef, likewise and already reversed: a byte of seven ones is short after one above 0x8F."""
    raw[0] = 0xFF
    return _unstuff(raw, length, 0x8F, 0x7F, stream)


@routine
def _unstuff(raw: Array, length: int, threshold: int, ones: int, stream: Array) -> int:
    position = pending = 0
    for at in range(0, length, _STEP):
        is_short = (load(raw, at, 16) > threshold) & (load(raw, at + 1, 16) & ones == ones)
        taken = min(_STEP, length - at)
        short, count = mask_bits(is_short) & (1 << taken) - 1, 8 * taken
        word = load_word(raw, at + 1) & (1 << count) - 1
        while short:  # the highest first, so that the others stay in place
            byte = 63 - leading_zeros(short)
            below = (1 << 8 * byte + 7) - 1
            word = word & below | word >> 1 & ~below
            short, count = short ^ 1 << byte, count - 1
        pending |= word << (position & 7)
        store_word(stream, position >> 3, pending)
        pending >>= (position & 7) + count & ~7
        position += count
    store_word(stream, position >> 3, pending)
    return position
