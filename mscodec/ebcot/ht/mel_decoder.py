"""The MEL decoder: runs of zeros, each but the longest ending in a one (T.814 7.1.3, 7.3.3).

Whether a quad needs a symbol is hard to predict. So symbols are decoded ahead into a plain
bit-stream, from which a quad takes one by a shift, without a jump.
"""

from typing import Any

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, inline, routine, u
from mscodec.support.jit.intrinsics import select

from .code_tables import MEL_EXPONENTS

_EXPONENTS = np.array(MEL_EXPONENTS, np.int64)
_LAST_STATE = len(MEL_EXPONENTS) - 1
_LONGEST_CODE = 1 + max(MEL_EXPONENTS)

# `bits` holds `count` unread bits at its low end, and `byte` is the last that went into it.
# `decoded` is the bit position of the next symbol.
MEL = np.dtype([(name, "i8") for name in ("at", "end", "byte", "bits", "count", "state", "decoded")])


@inline
def start(mel: Any, at: int, end: int, position: int) -> None:
    mel.at, mel.end, mel.decoded = at, end, position
    mel.byte = mel.bits = mel.count = mel.state = 0


@inline
def decode_ahead(mel: Any, data: Array, symbols: Array, wanted: int) -> None:
    """Decodes symbols up to position `wanted`, and sets the bits of those that are one.

    It may go up to one run beyond that position.
    """
    state, decoded, bits, count = mel.state, mel.decoded, mel.bits, mel.count
    while decoded < wanted:
        if count < _LONGEST_CODE:
            bits, count = _refill(mel, data, bits, count)
        exponent = _EXPONENTS[u(state)]
        is_full = bits >> count - 1 & 1 != 0
        count -= select(is_full, 1, 1 + exponent)
        decoded += select(is_full, 1 << exponent, bits >> count & (1 << exponent) - 1)
        one = select(is_full, 0, 1)
        symbols[u(decoded >> 3)] |= one << (decoded & 7)
        decoded += one
        state = select(is_full, min(state + 1, _LAST_STATE), max(state - 1, 0))
    mel.state, mel.decoded, mel.bits, mel.count = state, decoded, bits, count


@routine
def _refill(mel: Any, data: Array, bits: int, count: int) -> tuple[int, int]:
    for _ in range(7):
        width = 7 if mel.byte == 0xFF else 8
        # The segment's last twelve bits gave the suffix's length, and count as ones (7.1.1).
        mel.byte = i64(data[u(mel.at)]) if mel.at < mel.end - 1 else 0xFF
        if mel.at == mel.end - 2:
            mel.byte |= 0x0F
        bits, count = bits << width | mel.byte & (1 << width) - 1, count + width
        mel.at += 1
    return bits, count
