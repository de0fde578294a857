"""From codewords to bytes (T.814 F.4), in three passes that hardly ever jump.

A *word* holds up to 55 bits of a stream, the first of them lowest, above a byte that says how many:

    62 ... 8   7 ... 0
    bits       length

Packing a word takes as long whether it is short or full, and cannot be vectorised. So neighbours
are first merged, many at a time. Stuffing is rare, so it is left out of the packing and done after.
"""

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import inline, routine, u
from mscodec.support.jit.intrinsics import store_word, trailing_zeros
from mscodec.support.jit.vectors import load, mask_bits, reinterpret, shuffler, splat, store

LENGTH_BITS, LENGTH_MASK, WORD_BITS = 8, 0xFF, 55
_MERGED, _MERGING = 8, 16  # words in a vector, and in two
_WORTH_MERGING = 0.7  # another round follows one that left at most this share of the words
_BYTES = 32  # in a vector
_evens, _odds = shuffler(range(0, _MERGING, 2)), shuffler(range(1, _MERGING, 2))


def word(bits: int, length: int) -> int:
    return bits << LENGTH_BITS | length


@inline
def joined(first: int, second: int) -> int:
    """Two words as one, or two vectors of them. The sum of their lengths is right even if it is too large."""
    length = second & LENGTH_MASK
    return first + length + ((second - length) << (first & 63))


@routine
def merge(words: Array, count: int) -> int:
    """Joins neighbours where they fit in one word; returns how many words are left."""
    while count > _MERGING:
        store(words, count, splat(0, _MERGING))
        left = 0
        for i in range(0, count, _MERGING):
            low, high = load(words, i, _MERGED), load(words, i + _MERGED, _MERGED)
            firsts, seconds = _evens(low, high), _odds(low, high)
            if mask_bits((firsts + seconds) & LENGTH_MASK > WORD_BITS):
                store(words, left, low)
                store(words, left + _MERGED, high)
                left += _MERGING
            else:
                store(words, left, joined(firsts, seconds))
                left += _MERGED
        if left > _WORTH_MERGING * count:
            return left
        count = left
    return count


@routine
def pack(words: Array, count: int, filler: int, packed: Array) -> int:
    """Lays words end to end, followed by the bits of `filler`; returns how many bits they are."""
    pending = total = 0
    for i in range(count):
        begun = total & 7
        length = words[u(i)] & LENGTH_MASK
        pending |= words[u(i)] >> LENGTH_BITS << begun
        store_word(packed, total >> 3, pending)  # all eight bytes, whether they are complete or not
        pending >>= (begun + length) & ~7
        total += length
    store_word(packed, total >> 3, pending | filler << (total & 7))
    return total


@routine
def stuff(packed: Array, total: int, limit: int, ones: int, out: Array, start: int) -> tuple[int, int]:
    """Copies `total` bits to `out[start:]`; returns where they end, and the last byte's unused bits.

    A byte takes only seven bits if it has all of `ones`, and follows a byte above `limit`.
    """
    done, end = 0, start
    while done < total:
        at, shift = done >> 3, done & 7
        low = reinterpret(load(packed, at, _BYTES), np.uint64)
        high = reinterpret(load(packed, at + 1, _BYTES), np.uint64)
        run = reinterpret(low >> shift | high << (8 - shift), np.uint8)
        store(out, end, run)
        short = mask_bits(run > limit) << 1 & mask_bits(run & ones == ones)
        # The run's last byte begins the next run, which has to see what follows it.
        count = min(trailing_zeros(short | 1 << (_BYTES - 1)), (total - done + 7) >> 3)
        done, end = done + 8 * count, end + count
        if short >> count & 1 and done < total:
            out[u(end)] &= 0x7F
            done, end = done + 7, end + 1
    return end, done - total
