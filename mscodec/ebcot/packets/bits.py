"""The bits of a packet header, with a zero stuffed after every 0xFF (T.800 B.10.1)."""

from typing import Any

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import routine

CURSOR = np.dtype([("at", "i8"), ("byte", "i8"), ("left", "i8"), ("overrun", "i8")])


def new_cursor() -> Array:
    """A table of one cursor, whose `left` counts the unused bits of the current byte."""
    return np.zeros(1, CURSOR)


@routine
def _emit(cursor: Any, out: Array) -> None:
    """Bytes beyond the end of `out` are only counted, so an empty array measures a header."""
    if cursor.at < len(out):
        out[cursor.at] = cursor.byte
    cursor.at += 1
    cursor.left = 7 if cursor.byte == 0xFF else 8
    cursor.byte = 0


@routine
def put(cursor: Any, out: Array, value: int, count: int) -> None:
    for position in range(count - 1, -1, -1):
        if cursor.left == 0:
            _emit(cursor, out)
        cursor.left -= 1
        cursor.byte |= (value >> position & 1) << cursor.left


@routine
def finish_writing(cursor: Any, out: Array) -> None:
    _emit(cursor, out)
    if cursor.left == 7:  # a header may not end in 0xFF
        _emit(cursor, out)


@routine
def get(cursor: Any, data: Array, count: int) -> int:
    """Past the end of `data` this sets `overrun` and reads zeros."""
    value = 0
    for _ in range(count):
        if cursor.left == 0:
            cursor.left = 7 if cursor.byte == 0xFF else 8
            cursor.overrun |= cursor.at >= len(data)
            cursor.byte = 0 if cursor.overrun else data[cursor.at]
            cursor.at += 1
        cursor.left -= 1
        value = value << 1 | cursor.byte >> cursor.left & 1
    return value


@routine
def finish_reading(cursor: Any) -> None:
    cursor.at += cursor.byte == 0xFF
    cursor.byte = cursor.left = 0
