"""Checks an LZW strip or tile (TIFF 6.0, section 13) before imagecodecs decodes it.

A Clear code empties the table, so the code after it must be a plain byte. imagecodecs (up to 2026.5.10 at
least) takes that on trust, and then copies from a table entry that it never filled in. Depending on what its
memory held before, it returns wrong pixels or kills the process. It notices the other wrong codes itself.
"""

import imagecodecs
import numpy as np
import tifffile

from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.jit import i64, inline, kernel

_CLEAR, _END, _FIRST_STRING = 256, 257, 258  # lower codes are plain bytes
_NARROWEST, _WIDEST = 9, 12  # bits of a code


def check_page(parsed: tifffile.TiffPage) -> None:
    """tifffile lets no one look at a segment before it is decoded, so each is read here as well."""
    is_reversed = parsed.fillorder == tifffile.FILLORDER.LSB2MSB
    file = parsed.parent.filehandle
    for offset, count in zip(parsed.dataoffsets, parsed.databytecounts, strict=False):
        file.seek(offset)
        segment = file.read(min(count, file.size))
        check(bytes(imagecodecs.bitorder_decode(segment)) if is_reversed else segment)


def decode(segment: bytes) -> bytes:
    check(segment)
    return bytes(imagecodecs.lzw_decode(segment))


def check(segment: bytes) -> None:
    # Before TIFF 6.0, codes began with their low bit. The opening Clear code shows which kind this is.
    is_old_style = len(segment) > 1 and segment[0] == 0 and segment[1] % 2 == 1
    padded = np.frombuffer(segment + bytes(2), np.uint8)
    if _has_string_after_clear(padded, 8 * len(segment), is_old_style):
        raise InputError("its LZW data is damaged: a code refers to a table that is empty")


@kernel
def _has_string_after_clear(data: Array, bit_count: int, is_old_style: bool) -> bool:
    """Walks through the codes. It tracks only the table's size, since that sets their width."""
    head_start = 0 if is_old_style else 1  # the present kind widens its codes one entry early
    position, width, table_size, follows_clear = 0, _NARROWEST, _FIRST_STRING, False
    while position + width <= bit_count:
        code = _code_at(data, position, width, is_old_style)
        position += width
        if code == _END:
            break
        if code == _CLEAR:
            width, table_size = _NARROWEST, _FIRST_STRING
        elif follows_clear:
            if code >= _FIRST_STRING:
                return True
        else:
            table_size += 1
            if table_size + head_start == 1 << width and width < _WIDEST:
                width += 1
        follows_clear = code == _CLEAR
    return False


@inline
def _code_at(data: Array, position: int, width: int, is_low_bit_first: bool) -> int:
    """A code lies within three bytes, and `data` is padded so that there always are three."""
    start, skipped = position >> 3, position & 7
    first, second, third = i64(data[start]), i64(data[start + 1]), i64(data[start + 2])
    mask = (1 << width) - 1
    if is_low_bit_first:
        return (third << 16 | second << 8 | first) >> skipped & mask
    return (first << 16 | second << 8 | third) >> (24 - skipped - width) & mask
