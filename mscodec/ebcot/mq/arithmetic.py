"""The MQ coder without jumps (T.800 Annex C). `plain/mq_coder.py` is its twin, and explains it.

Which symbol comes next is by design unpredictable, so a processor would guess every branch of the
flow charts wrong half the time. Here both outcomes are computed and one is selected, and
renormalisation is one shift by the count of leading zeros.

A is kept in the top 16 bits of a word, where that count is the shift itself. A context is one word:

    63      48 47              16 15            8 7             1   0
    |   Qe    |                  | after an LPS  | after an MPS  | MPS |

The two bytes index `_WORDS`, whose rows are numbered 2 * (row of Table C.2) + MPS.
"""

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, inline, routine, u
from mscodec.support.jit.intrinsics import below, leading_zeros, select

from .contexts import CONTEXT_COUNT, INITIAL_STATES
from .states import STATES

_WORDS = np.array(
    [
        qe << 48 | (2 * after_lps + (mps ^ switch)) << 8 | (2 * after_mps + mps)
        for qe, after_mps, after_lps, switch in STATES
        for mps in (0, 1)
    ],
    np.int64,
)
_INITIAL_WORDS = _WORDS[2 * np.array(INITIAL_STATES)]
_QE = -1 << 48
_FULL = -1 << 63  # A = 0x8000

# A, C, CT and the position in the output or input: values in a tuple stay in registers.
Registers = tuple[int, int, int, int]
ENCODER_START = (_FULL, 0, 12, 0)  # INITENC (C.2.8); byte 0 of the output is a zero that is not sent


@inline
def reset_contexts(contexts: Array) -> None:
    for label in range(CONTEXT_COUNT):
        contexts[label] = _INITIAL_WORDS[label]


@inline
def _byte_out(out: Array, c: int, at: int) -> tuple[int, int, int]:
    """BYTEOUT (C.2.7); returns C, CT and the position."""
    last = i64(out[u(at)])
    carry = (c >> 27) & (last != 0xFF)
    last += carry
    c -= carry << 27
    ct = 8 - (last == 0xFF)
    out[u(at)], out[u(at + 1)] = last, c >> (27 - ct)
    return c & ((1 << (27 - ct)) - 1), ct, at + 1


@routine
def encode(symbols: Array, count: int, contexts: Array, out: Array, registers: Registers) -> Registers:
    """Codes `count` symbols, each a byte of 2 * context + bit."""
    return _encode(symbols, count, contexts, out, registers, False)


@routine
def encode_skewed(symbols: Array, count: int, contexts: Array, out: Array, registers: Registers) -> Registers:
    """For symbols that are nearly always an MPS without renormalisation: there a jump is cheaper."""
    return _encode(symbols, count, contexts, out, registers, True)


@inline
def _encode(
    symbols: Array, count: int, contexts: Array, out: Array, registers: Registers, skewed: bool
) -> Registers:
    a, c, ct, at = registers
    for index in range(count):
        symbol = i64(symbols[u(index)])
        word = contexts[u(symbol >> 1)]
        qe, is_lps = word & _QE, (symbol ^ word) & 1
        a -= qe
        if skewed and a & (is_lps - 1) < 0:
            c += word >> 48
            continue
        upper = below(a, qe) == (is_lps != 0)
        c += select(upper, word >> 48, 0)
        a = select(upper, a, qe)
        contexts[u(symbol >> 1)] = select(a < 0, word, _WORDS[u((word >> (8 * is_lps)) & 0xFF)])
        shift = leading_zeros(a)
        a <<= shift
        while shift >= ct:
            shift -= ct
            c, ct, at = _byte_out(out, c << ct, at)
        c <<= shift
        ct -= shift
    return a, c, ct, at


@routine
def flush(out: Array, registers: Registers) -> int:
    """FLUSH (C.2.9); returns the number of bytes."""
    a, c, ct, at = registers
    top = c + ((a >> 48) & 0xFFFF)
    c |= 0xFFFF
    if c >= top:
        c -= 0x8000
    for _ in range(2):
        c, ct, at = _byte_out(out, c << ct, at)
    return at - (out[at] == 0xFF)


@inline
def bookmark(marks: Array, index: int, out: Array, registers: Registers) -> None:
    """Notes the interval at the end of a pass, counted from the last byte, which a carry may still change."""
    a, c, ct, at = registers
    marks[index, 0] = at
    marks[index, 1] = 27 - ct  # the bit of C that weighs as much as that byte's lowest
    marks[index, 2] = (i64(out[at]) << (27 - ct)) + c
    marks[index, 3] = (a >> 48) & 0xFFFF


@routine
def shortest_prefix(mark: Array, out: Array, total: int) -> int:
    """The fewest of the `total` bytes that decode all that precedes a bookmark (D.4.3).

    A decoder continues a cut string with one bits. So a prefix is enough once that continuation
    lies inside the bookmark's interval. It may not end in 0xFF (B.10.7).
    """
    spare = 24  # room for bytes that lie below C's lowest bit
    weight, low, width = mark[1] + spare, mark[2] << spare, mark[3] << spare
    value = 0
    for length in range(mark[0], total):
        if weight < 0:
            break
        value += i64(out[length]) << weight
        if length > 0 and out[length] != 0xFF and low < value + (1 << weight) <= low + width:
            return length
        weight -= 7 if out[length] == 0xFF else 8
    return total


@routine
def start_decoder(data: Array, length: int, words: Array) -> Registers:
    """INITDEC (C.3.5), and BYTEIN (C.3.4) for a whole segment: its bits are packed into words of 32.

    The bit stuffed after 0xFF holds a carry, which may spill into bit 32 of a word. The words are
    stored backwards, so that reading stops at word 0, an endless supply of ones (D.4.1).
    In the decoder C is aligned with A, and CT counts the valid bits of C below A's sixteen.
    """
    first = at = length // 4 + 2
    held = bits = previous = 0
    for index in range(length):
        byte = i64(data[u(index)])
        if previous == 0xFF and byte > 0x8F:
            break
        width = 8 - (previous == 0xFF)
        held, bits, previous = (held << width) + byte, bits + width, byte
        if bits > 32:  # at least one bit stays behind, to take the next carry
            bits -= 32
            words[u(at)] = held >> bits
            held &= (1 << bits) - 1
            at -= 1
    words[at] = ((held + 1) << (32 - bits)) - 1
    for rest in range(at):
        words[rest] = 0xFFFFFFFF
    return _FULL, words[first] << 31, 17, first - 1


@inline
def _shifted(words: Array, registers: Registers, shift: int) -> Registers:
    """RENORMD (C.3.3) for C alone."""
    a, c, ct, at = registers
    c, ct = c << shift, ct - shift
    if ct < 0:
        return a, c + (words[u(at)] << (16 - ct)), ct + 32, max(at - 1, 0)
    return a, c, ct, at


@inline
def decode(contexts: Array, label: int, words: Array, registers: Registers) -> tuple[int, Registers]:
    """DECODE (C.3.2); returns the bit."""
    a, c, ct, at = registers
    word = contexts[u(label)]
    qe = word & _QE
    a -= qe
    lower = below(c, qe)
    is_lps = i64(lower != below(a, qe))
    c = select(lower, c, c - qe)
    a = select(lower, qe, a)
    contexts[u(label)] = select(a < 0, word, _WORDS[u((word >> (8 * is_lps)) & 0xFF)])
    shift = leading_zeros(a)
    return (word ^ is_lps) & 1, _shifted(words, (a << shift, c, ct, at), shift)


@inline
def decode_skewed(contexts: Array, label: int, words: Array, registers: Registers) -> tuple[int, Registers]:
    """For contexts that nearly always give their MPS without renormalising: there a jump is cheaper."""
    a, c, ct, at = registers
    word = contexts[u(label)]
    qe = word & _QE
    if a - qe < 0 and not below(c, qe):
        return word & 1, (a - qe, c - qe, ct, at)
    return decode(contexts, label, words, registers)


@inline
def read_raw(words: Array, registers: Registers) -> tuple[int, Registers]:
    """One bit of a segment that bypasses the coder (D.6): the next to leave C."""
    return (registers[1] >> 62) & 1, _shifted(words, registers, 1)
