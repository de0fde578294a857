"""The MEL decoder: runs of zeros, each but the longest ending in a one (T.814 7.1.3, 7.3.3).

Whether a quad needs a symbol is hard to predict. So symbols are decoded ahead, a byte for each,
and a quad takes one by moving an index, without a jump.
"""

from typing import Any

import numpy as np

from ...base import Array
from ...jit import i64, inline, routine, u, u8
from ...jit.intrinsics import select
from ...jit.vectors import splat, store
from .code_tables import MEL_EXPONENTS

LONGEST_RUN = 1 << max(MEL_EXPONENTS)
_EXPONENTS = np.array(MEL_EXPONENTS, np.int64)
_LAST_STATE = len(MEL_EXPONENTS) - 1
_LONGEST_CODE = 1 + max(MEL_EXPONENTS)

# `bits` holds `count` unread bits at its low end; `byte` is the last that went into it.
MEL = np.dtype([(name, "i8") for name in ("at", "end", "byte", "bits", "count", "state", "decoded")])


@inline
def start(mel: Any, at: int, end: int) -> None:
    mel.at, mel.end = at, end
    mel.byte = mel.bits = mel.count = mel.state = mel.decoded = 0


@routine
def decode_ahead(mel: Any, data: Array, symbols: Array, wanted: int) -> None:
    """Goes on until there are `wanted` symbols; `symbols` needs room for a run more."""
    state, decoded = mel.state, mel.decoded
    while decoded < wanted:
        if mel.count < _LONGEST_CODE:
            _refill(mel, data)
        exponent = _EXPONENTS[u(state)]
        is_full = mel.bits >> mel.count - 1 & 1 != 0
        mel.count -= select(is_full, 1, 1 + exponent)
        zeros = select(is_full, 1 << exponent, mel.bits >> mel.count & (1 << exponent) - 1)
        store(symbols, decoded, splat(u8(0), LONGEST_RUN))
        symbols[u(decoded + zeros)] = 1  # after a full run, the next one overwrites this
        decoded += select(is_full, zeros, zeros + 1)
        state = select(is_full, min(state + 1, _LAST_STATE), max(state - 1, 0))
    mel.state, mel.decoded = state, decoded


@inline
def _refill(mel: Any, data: Array) -> None:
    for _ in range(6):
        width = 7 if mel.byte == 0xFF else 8
        # The segment's last twelve bits gave the suffix's length, and count as ones (7.1.1).
        mel.byte = i64(data[u(mel.at)]) if mel.at < mel.end - 1 else 0xFF
        if mel.at == mel.end - 2:
            mel.byte |= 0x0F
        mel.bits = mel.bits << width | mel.byte & (1 << width) - 1
        mel.count += width
        mel.at += 1
