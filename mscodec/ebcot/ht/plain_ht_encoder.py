"""The HT encoder as T.814 Annex F tells it: slow, literal, and the judge of the fast kernels.

One cleanup pass says all there is about a block, in quads of 2 x 2 samples. For each quad, the VLC
stream says which samples are non-zero and how many bits they need; the MagSgn stream has those
bits; and the MEL stream skips the quads of empty areas. Streams are strings of "0" and "1" here.
"""

from dataclasses import dataclass

import numpy as np

from mscodec.support import Array

from .code_tables import CXT_VLC, MEL_EXPONENTS, Code

_SCAN = ((0, 0), (1, 0), (0, 1), (1, 1))  # a quad's samples, as (row, column)


@dataclass(frozen=True)
class Quad:
    """What the cleanup pass says of four samples. Bits are in the order in which they are sent."""

    row: int  # of its first sample
    column: int
    values: tuple[int, ...]  # down the left column, then down the right
    context: int
    predicted: int  # kappa, the exponent that the row above suggests
    bound: int  # U
    codeword: str
    magsgn: tuple[str, ...]

    @property
    def residual(self) -> int:
        return self.bound - self.predicted


@dataclass(frozen=True)
class Cleanup:
    quads: tuple[Quad, ...]
    magsgn: str
    mel: str
    vlc: str
    data: bytes


def encode(block: Array) -> Cleanup:
    """A block of zeros needs no pass, and gets no bytes."""
    height, width = block.shape
    rows = [[_quad(block, y, x) for x in range(0, width, 2)] for y in range(0, height, 2)]
    symbols, vlc = [], ""
    for row in rows:
        for start in range(0, len(row), 2):  # 7.3.4
            pair = row[start : start + 2]
            symbols += [any(quad.values) for quad in pair if quad.context == 0]
            symbol, residuals = _residuals(pair)
            symbols += symbol
            vlc += "".join(quad.codeword for quad in pair) + residuals
    quads = tuple(quad for row in rows for quad in row)
    magsgn, mel = "".join("".join(quad.magsgn) for quad in quads), _mel(symbols)
    return Cleanup(quads, magsgn, mel, vlc, _magsgn_bytes(magsgn) + _suffix(mel, vlc) if block.any() else b"")


def exponent(value: int) -> int:
    """F.1."""
    return (2 * abs(value) - 1).bit_length() if value else 0


def _quad(block: Array, y: int, x: int) -> Quad:
    def sample(down: int, right: int) -> int:
        is_inside = 0 <= y + down < block.shape[0] and 0 <= x + right < block.shape[1]
        return int(block[y + down, x + right]) if is_inside else 0

    values = tuple(sample(*place) for place in _SCAN)
    above = [sample(-1, right) for right in (-1, 0, 1, 2)]
    if y == 0:  # equation 1
        context = _pattern(sample(0, -2) or sample(1, -2), sample(0, -1), sample(1, -1))
    else:  # equation 2
        context = _pattern(above[0] or above[1], sample(0, -1) or sample(1, -1), above[2] or above[3])
    predicted = max(1, max(map(exponent, above)) - 1) if np.count_nonzero(values) > 1 else 1  # equation 5
    bound = max(predicted, *map(exponent, values))  # F.2
    at_bound = _pattern(*(exponent(value) == bound > predicted for value in values))  # F.4

    if context == 0 and not any(values):  # the MEL stream has said so
        return Quad(y, x, values, context, predicted, bound, "", ("",) * 4)
    code = _code(CXT_VLC[y > 0], context, _pattern(*values), at_bound)
    magsgn = tuple(
        _low_bits(2 * (abs(value) - 1) + int(value < 0), bound - (code.e_k >> n & 1)) if value else ""
        for n, value in enumerate(values)
    )
    return Quad(y, x, values, context, predicted, bound, _low_bits(code.word, code.length), magsgn)


def _pattern(*flags: int) -> int:
    return sum(1 << n for n, flag in enumerate(flags) if flag)


def _low_bits(value: int, count: int) -> str:
    """The lowest first."""
    return "".join(str(value >> n & 1) for n in range(count))


def _code(table: tuple[Code, ...], context: int, significant: int, at_bound: int) -> Code:
    """Picks a quad's codeword (F.3).

    Encoder's choice: of the codes that describe the quad, we take the cheapest, and the last one in a tie.
    """
    true = [
        code
        for code in reversed(table)
        if (code.context, code.rho) == (context, significant)
        and code.u_off == bool(at_bound)
        and code.e_1 == at_bound & code.e_k
    ]
    return min(true, key=lambda code: code.length - code.e_k.bit_count())


def _residuals(pair: list[Quad]) -> tuple[list[bool], str]:
    """The MEL symbol, if any, and the VLC bits that give a pair's residuals (7.3.6)."""
    residuals = [quad.residual for quad in pair if quad.residual]
    symbol, parts = [], [_prefix_and_suffix(residual) for residual in residuals]
    if pair[0].row == 0 and len(residuals) == 2:
        symbol = [min(residuals) > 2]
        if min(residuals) > 2:
            parts = [_prefix_and_suffix(residual - 2) for residual in residuals]
        elif residuals[0] > 2:
            parts[1] = str(residuals[1] - 1), ""
    return symbol, "".join(prefix for prefix, _ in parts) + "".join(suffix for _, suffix in parts)


def _prefix_and_suffix(residual: int) -> tuple[str, str]:
    """Table 3, as far as 32."""
    if residual <= 2:
        return ("1", "01")[residual - 1], ""
    if residual <= 4:
        return "001", _low_bits(residual - 3, 1)
    return "000", _low_bits(residual - 5, 5)


def _mel(symbols: list[bool]) -> str:
    """Codes the MEL symbols (F.3).

    A one stands for a full run of zeros, and the next run is then longer. A zero announces a shorter run.
    """
    bits, state, run = "", 0, 0
    for symbol in symbols:
        if symbol:
            bits += "0" + _low_bits(run, MEL_EXPONENTS[state])[::-1]
            state, run = max(state - 1, 0), 0
        elif (run := run + 1) == 1 << MEL_EXPONENTS[state]:
            bits += "1"
            state, run = min(state + 1, len(MEL_EXPONENTS) - 1), 0
    return bits + "1" if run else bits


def _magsgn_bytes(bits: str) -> bytes:
    """F.4: the lowest bit first, and only seven after 0xFF. A decoder supplies a last 0xFF itself."""
    data, at = bytearray(), 0
    while at < len(bits):
        room = 7 if data.endswith(b"\xff") else 8
        data.append(int(bits[at : at + room].ljust(room, "1")[::-1], 2))
        at += room
    return bytes(data.removesuffix(b"\xff"))


def _mel_bytes(bits: str) -> tuple[bytearray, str]:
    """The highest bit first, and a zero after 0xFF; returns the whole bytes and the bits left over."""
    data, begun = bytearray(), ""
    for bit in bits:
        begun += bit
        if len(begun) == 8:
            data.append(int(begun, 2))
            begun = "0" if data[-1] == 0xFF else ""
    return data, begun


def _vlc_bytes(bits: str) -> tuple[bytearray, str]:
    """Likewise, but the lowest bit first. They will be reversed, so no 0xFF may follow a byte above 0x8F."""
    data, begun = bytearray([0xFF]), "1111"  # room for the length of the suffix
    for bit in bits:
        begun = bit + begun
        if len(begun) == 8 or (begun == "1111111" and data[-1] > 0x8F):
            data.append(int(begun, 2))
            begun = ""
    return data, begun


def _suffix(mel_bits: str, vlc_bits: str) -> bytes:
    """F.4: the MEL bytes, then the VLC bytes backwards. Where they meet, they share a byte if they can."""
    (mel, high), (vlc, low) = _mel_bytes(mel_bits), _vlc_bytes(vlc_bits)
    mel_byte, vlc_byte = int(high.ljust(8, "0"), 2), int(low.zfill(8), 2)
    shared = f"{mel_byte | vlc_byte:08b}"
    if not (shared.startswith(high) and shared.endswith(low)) or shared == "11111111":
        mel.extend([mel_byte, vlc_byte])
    elif high or low:
        mel.append(int(shared, 2))
    suffix = mel + vlc[::-1]
    suffix[-2:] = suffix[-2] & 0xF0 | len(suffix) & 0x0F, len(suffix) >> 4
    return bytes(suffix)
