"""CAP: the other parts of the standard that a codestream needs (T.814 A.3).

What it says of Part 15 only lets a decoder give up early, since COD and the packets say it all again.
"""

import struct

from mscodec.errors import UnsupportedError
from mscodec.support.binary import Reader

from .markers import Marker
from .styles import Quantisation

_PARTS = 32  # Pcap has a bit for each, with Part 1 at the top
_PART_2, _PART_15 = 2, 15
_IRREVERSIBLE = 0x20
_BOUNDS = (*range(8, 28), *range(31, 72, 4), 74)  # Table 4: the bits of the largest magnitude


def check(reader: Reader) -> None:
    """Part 2's extensions are judged where they are used."""
    flags = reader.field("I")
    parts = [part for part in range(1, _PARTS + 1) if flags >> _PARTS - part & 1]
    reader.take(2 * len(parts))
    reader.finish()
    if unknown := [part for part in parts if part not in (_PART_2, _PART_15)]:
        raise UnsupportedError(f"{reader.subject}: the file needs Part {unknown[0]}, which is not supported")


def write_ht(quantisation: Quantisation, reversible: bool) -> bytes:
    """For HT blocks only, with one HT set each, no region of interest and no parameters in tile headers."""
    levels = len(quantisation.steps) // 3
    needed = 0
    for band, (exponent, _) in enumerate(quantisation.steps):
        planes = quantisation.guard_bits + exponent - 1  # T.800 E-2
        level = levels - max(band - 1, 0) // 3
        # 8.7.3: on the irreversible path each level above the first may have one bit more.
        needed = max(needed, planes if reversible else planes - level + 1)
    bound = next(index for index, bits in enumerate(_BOUNDS) if bits >= needed)
    wavelet = 0 if reversible else _IRREVERSIBLE
    return Marker.CAP.segment(struct.pack(">IH", 1 << _PARTS - _PART_15, wavelet | bound))
