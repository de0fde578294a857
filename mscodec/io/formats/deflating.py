"""Finds the settings with which a zlib stream was written, so that the same pixels give the same bytes.

A wrong guess costs nothing but that sameness.
"""

import itertools
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import imagecodecs

from ...errors import DamagedFileError
from .deflaters import PYTHONS, Deflater
from .deflaters import at_hand as at_hand

ZLIB, LIBDEFLATE, ZLIB_NG, LIBTIFF = range(4)  # the last has its own LZW and PackBits
_FEED_BYTES = 1 << 13
_MOST_PROBED = 1 << 21  # inflated bytes
_LEVELS = ((1, 0), (5, 4, 3, 2), (6,), (9, 7, 8))  # that each value of the header's level field stands for
_LIBDEFLATE_LEVELS = ((1, 0), (5, 4, 3, 2), (6, 7), (9, 8, 12))
_HEADER_BYTES, _LEAST_WINDOW, _HEADER_MODULUS, _LEVEL_SHIFT = 2, 8, 31, 6  # RFC 1950, 2.2


class Recipe(NamedTuple):
    library: int = ZLIB
    level: int = 6
    strategy: int = zlib.Z_DEFAULT_STRATEGY
    memory: int = zlib.DEF_MEM_LEVEL
    window: int = zlib.MAX_WBITS

    def check(self) -> None:
        allowed = (
            range(4),
            range(13 if self.library == LIBDEFLATE else 10),
            range(5),
            range(1, 10),
            range(8, 16),
        )
        if any(value not in values for value, values in zip(self, allowed, strict=True)):
            raise DamagedFileError(f"the stored deflate settings {tuple(self)} are not valid")

    def deflate(self, data: bytes, deflater: Deflater = PYTHONS) -> bytes:
        if self.library == LIBDEFLATE:
            return bytes(imagecodecs.deflate_encode(data, level=self.level))
        if self.library == ZLIB_NG:
            return bytes(imagecodecs.zlibng_encode(data, level=self.level))
        # libpng declares the least window that holds the data, whichever it used.
        window = zlib.MAX_WBITS if len(data) <= 1 << self.window else max(self.window, _LEAST_WINDOW + 1)
        coder = deflater.compressobj(self.level, zlib.DEFLATED, window, self.memory, self.strategy)
        stream = coder.compress(data) + coder.flush()
        return _header(min(window, self.window), stream[1] >> _LEVEL_SHIFT) + stream[_HEADER_BYTES:]


def inflate_start(start: bytes) -> bytes:
    try:
        return zlib.decompressobj().decompress(start, _MOST_PROBED)
    except zlib.error:
        return b""


def guess(start: bytes, libraries: tuple[int, ...]) -> Recipe | None:
    """The likeliest recipe that gives a stream's start. That must span a few of its blocks, or all of it."""
    if data := inflate_start(start):
        is_whole = start.endswith(zlib.adler32(data).to_bytes(4, "big"))
        for recipe in _candidates(start, libraries):
            if recipe.library == ZLIB and not start.startswith(_first_block(data, recipe), _HEADER_BYTES):
                continue
            again = recipe.deflate(data)
            # The right recipe differs only towards the place where the data was cut.
            if again == start or (not is_whole and start.startswith(again[: len(again) // 4])):
                return recipe
    return None


def _first_block(data: bytes, recipe: Recipe) -> bytes:
    """Most wrong recipes show here, at a fraction of the cost. It is empty if the data fills no block."""
    window = max(recipe.window, _LEAST_WINDOW + 1)
    coder = zlib.compressobj(recipe.level, zlib.DEFLATED, -window, recipe.memory, recipe.strategy)
    if recipe.level and len(data) > 1 << recipe.window:  # stored blocks depend on how they are fed
        for at in range(0, len(data), _FEED_BYTES):
            if block := coder.compress(data[at : at + _FEED_BYTES]):
                return block
    return b""


def _levels(start: bytes) -> tuple[int, ...]:
    return _LEVELS[start[1] >> _LEVEL_SHIFT]


def _candidates(start: bytes, libraries: tuple[int, ...]) -> Iterator[Recipe]:
    window = (start[0] >> 4) + _LEAST_WINDOW
    for library in libraries:
        if library == ZLIB:
            if 7 in _levels(start):  # ImageMagick's habit, which is also quicker to try than level 9
                yield Recipe(ZLIB, 7, zlib.Z_DEFAULT_STRATEGY, 9, window)
            strategies = (zlib.Z_DEFAULT_STRATEGY, zlib.Z_FILTERED)
            for settings in itertools.product(_levels(start), strategies, (8, 9)):
                yield Recipe(ZLIB, *settings, window)
            if 1 in _levels(start):  # which is how these two strategies declare any level
                for strategy, memory in itertools.product((zlib.Z_RLE, zlib.Z_HUFFMAN_ONLY), (8, 9)):
                    yield Recipe(ZLIB, 1, strategy, memory, window)
        else:
            choices = _LIBDEFLATE_LEVELS if library == LIBDEFLATE else _LEVELS
            yield from (Recipe(library, level) for level in choices[start[1] >> _LEVEL_SHIFT])


def _header(window: int, level_field: int) -> bytes:
    fields = (window - _LEAST_WINDOW) << 12 | zlib.DEFLATED << 8 | level_field << _LEVEL_SHIFT
    return (fields + _HEADER_MODULUS - fields % _HEADER_MODULUS).to_bytes(2, "big")
