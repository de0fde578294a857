"""The HT block decoder as T.814 clause 7 tells it: slow, literal, and the judge of the fast kernels.

The cleanup pass codes whole magnitudes, in quads of 2 x 2 samples, as three streams: MEL for runs of
empty quads, VLC for which samples are significant and how many bits they have, and MagSgn for those
bits. Two more passes may add one bit-plane. A stream that runs out raises StopIteration.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from mscodec.support import Array

from .code_tables import CXT_VLC, MEL_EXPONENTS, Code

Bits = Iterator[int]
Position = tuple[int, int]  # row, column

_CODES = [{(code.context, code.word, code.length): code for code in table} for table in CXT_VLC]
_EMPTY = Code(0, 0, 0, 0, 0, 0, 0)


def decode(
    shape: tuple[int, int], cleanup: bytes, refinement: bytes = b"", passes: int = 1, causal: bool = False
) -> tuple[Array, Array]:
    """One HT set's signed values, and which of them have a bit more than the cleanup pass gave (7.6)."""
    mu, sign = _clean_up(shape, cleanup)
    z, r = np.zeros_like(mu), np.zeros_like(mu)
    if passes > 1:
        _propagate(mu != 0, z, r, sign, _forwards(itertools.chain(refinement, itertools.repeat(0))), causal)
    if passes > 2:
        _refine(mu != 0, z, r, _backwards(itertools.chain(refinement[::-1], itertools.repeat(0))))
    magnitude = mu << z | r
    return np.where(sign, -magnitude, magnitude), z != 0


def _forwards(data: Iterator[int]) -> Bits:
    """7.1.2 and 7.1.5."""
    last = 0
    for byte in data:
        yield from (byte >> i & 1 for i in range(7 if last == 0xFF else 8))
        last = byte


def _mel_bits(data: Iterator[int]) -> Bits:
    """7.1.3."""
    last = 0
    for byte in data:
        yield from (byte >> i & 1 for i in reversed(range(7 if last == 0xFF else 8)))
        last = byte


def _backwards(data: Iterator[int]) -> Bits:
    """7.1.4 and 7.1.6, from bytes in the order of reading."""
    last = 0xFF
    for byte in data:
        yield from (byte >> i & 1 for i in range(7 if last > 0x8F and byte & 0x7F == 0x7F else 8))
        last = byte


def _number(bits: Bits, count: int) -> int:
    return sum([next(bits) << i for i in range(count)])


def _mel_symbols(bits: Bits) -> Bits:
    """7.3.3."""
    k = 0
    while True:
        exponent = MEL_EXPONENTS[k]
        if next(bits):
            yield from [0] * 2**exponent
            k = min(k + 1, len(MEL_EXPONENTS) - 1)
        else:
            yield from [0] * sum(next(bits) << i for i in reversed(range(exponent)))
            yield 1
            k = max(k - 1, 0)


def _streams(segment: bytes) -> tuple[Bits, Bits, Bits]:
    """7.1.1: MagSgn bits, MEL symbols and VLC bits."""
    prefix = len(segment) - (16 * segment[-1] + (segment[-2] & 0x0F))
    modified = segment[:-2] + bytes([segment[-2] | 0x0F, 0xFF])
    magsgn = _forwards(itertools.chain(modified[:prefix], [0xFF]))
    mel = _mel_symbols(_mel_bits(itertools.chain(modified[prefix:], itertools.repeat(0xFF))))
    return magsgn, mel, itertools.islice(_backwards(reversed(modified[prefix:-1])), 4, None)


def _samples(y: int, x: int) -> list[Position]:
    """7.2: of the quad with this top left corner."""
    return [(y, x), (y + 1, x), (y, x + 1), (y + 1, x + 1)]


def _clean_up(shape: tuple[int, int], segment: bytes) -> tuple[Array, Array]:
    """7.3: magnitudes and signs."""
    height, width = shape
    magsgn, mel, vlc = _streams(segment)
    # Spare columns of zeros lie beyond both edges, since a negative index counts from the right.
    sigma, mu, sign = np.zeros((3, height + 1, width + 4), np.int64)
    for y, left in itertools.product(range(0, height, 2), range(0, width, 4)):
        pair, codes = range(left, min(left + 4, width), 2), []
        for x in pair:
            codes.append(_read_code(_context(sigma, y, x), y == 0, mel, vlc))
            for j, n in enumerate(_samples(y, x)):
                sigma[n] = codes[-1].rho >> j & 1
        residuals = _read_residuals([code.u_off for code in codes], y == 0, mel, vlc)
        for x, code, u in zip(pair, codes, residuals, strict=True):
            bound = _kappa(mu, y, x, code.rho) + u
            for j, n in enumerate(_samples(y, x)):  # 7.3.8
                if m := int(sigma[n]) * bound - (code.e_k >> j & 1):
                    v = _number(magsgn, m) + ((code.e_1 >> j & 1) << m)
                    mu[n], sign[n] = v // 2 + 1, v % 2
    return mu[:height, :width], sign[:height, :width]


def _context(sigma: Array, y: int, x: int) -> int:
    """Formulas 1 and 2."""
    w, sw = sigma[y : y + 2, x - 1]
    if y == 0:
        f, sf = sigma[:2, x - 2]
        return int((f | sf) + 2 * w + 4 * sw)
    nw, n, ne, nf = sigma[y - 1, range(x - 1, x + 3)]
    return int((nw | n) + 2 * (w | sw) + 4 * (ne | nf))


def _read_code(context: int, is_first_row: bool, mel: Bits, vlc: Bits) -> Code:
    """7.3.5."""
    if context == 0 and next(mel) == 0:
        return _EMPTY
    table, word, length = _CODES[0 if is_first_row else 1], 0, 0
    while (context, word, length) not in table:
        word, length = word | next(vlc) << length, length + 1
    return table[context, word, length]


def _read_residuals(offsets: list[int], is_first_row: bool, mel: Bits, vlc: Bits) -> list[int]:
    """7.3.6, for a pair of quads in the order of 7.3.4."""
    base = 0
    if not is_first_row or offsets != [1, 1]:
        prefixes = [_read_prefix(vlc) if offset else 0 for offset in offsets]
    elif next(mel):
        base, prefixes = 2, [_read_prefix(vlc), _read_prefix(vlc)]
    else:
        first = _read_prefix(vlc)
        prefixes = [first, next(vlc) + 1 if first > 2 else _read_prefix(vlc)]
    suffixes = [_number(vlc, {3: 1, 5: 5}.get(prefix, 0)) for prefix in prefixes]
    extensions = [_number(vlc, 4) if suffix > 27 else 0 for suffix in suffixes]
    return [base + p + s + 4 * e for p, s, e in zip(prefixes, suffixes, extensions, strict=True)]


def _read_prefix(vlc: Bits) -> int:
    for prefix in (1, 2, 3):
        if next(vlc):
            return prefix
    return 5


def _kappa(mu: Array, y: int, x: int, rho: int) -> int:
    """7.3.7."""
    if y == 0 or rho.bit_count() < 2:
        return 1
    largest = int(mu[y - 1, range(x - 1, x + 3)].max())
    exponent = (2 * largest - 1).bit_length() if largest else 0  # Table 1
    return max(1, exponent - 1)


def _column_groups(shape: tuple[int, ...]) -> Iterator[list[Position]]:
    """Figure 7's scan, four columns of a stripe at a time."""
    height, width = shape
    for top, left in itertools.product(range(0, height, 4), range(0, width, 4)):
        yield [(y, x) for x in range(left, min(left + 4, width)) for y in range(top, min(top + 4, height))]


def _propagate(sigma: Array, z: Array, r: Array, sign: Array, bits: Bits, causal: bool) -> None:
    """7.4. Samples later in the scan still have r = 0, so one neighbourhood serves for both tests."""
    for group in _column_groups(sigma.shape):
        for y, x in group:
            below = y + 1 if causal and y % 4 == 3 else y + 2
            around = slice(max(y - 1, 0), below), slice(max(x - 1, 0), x + 2)
            if not sigma[y, x] and (sigma[around].any() or r[around].any()):
                z[y, x], r[y, x] = 1, next(bits)
        for n in group:
            if r[n]:
                sign[n] = next(bits)


def _refine(sigma: Array, z: Array, r: Array, bits: Bits) -> None:
    """7.5."""
    for n in itertools.chain.from_iterable(_column_groups(sigma.shape)):
        if sigma[n]:
            z[n], r[n] = 1, next(bits)
