"""Finds the settings with which a zlib stream was written, so that the same pixels give the same bytes.

If the guess is wrong, the rebuilt file has other bytes, but still the same pixels.
"""

import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import imagecodecs
import numpy as np

from mscodec.errors import DamagedFileError

from . import linked_zlib
from .deflaters import PYTHONS, Compressor, Deflater, ng_as_image_writer
from .deflaters import at_hand as at_hand

# Skeletons store these. ZLIB is any deflater, fed all at once. LIBTIFF has its own LZW and PackBits.
ZLIB, LIBDEFLATE, ZLIB_NG, LIBTIFF, ZLIB_NG_BY_ROWS = range(5)
_MEMORY_LEVELS = (8, 9)
_FEED_BYTES = 1 << 13
_LARGEST_BUFFER = 1 << 30
_MOST_PROBED = 1 << 21  # inflated bytes
_LEVELS = ((1, 0), (5, 4, 3, 2), (6,), (9, 7, 8))  # for each value of the header's level field
_LIBDEFLATE_LEVELS = ((1, 0), (5, 4, 3, 2), (6, 7), (9, 8, 12))
_HEADER_BYTES, _LEAST_WINDOW, _HEADER_MODULUS, _LEVEL_SHIFT = 2, 8, 31, 6  # RFC 1950, 2.2


class Rows(NamedTuple):
    """How an image's writer called its library."""

    lengths: Sequence[int] = ()  # of the pieces that it passed in
    buffer_bytes: int = 0  # of its output buffer, or 0 if that never got full
    stand_in: Callable[[bytes, "Recipe"], bytes] | None = None  # used if zlib-ng is hidden; may return b""


_NO_ROWS = Rows()


class Recipe(NamedTuple):
    library: int = ZLIB
    level: int = 6
    strategy: int = zlib.Z_DEFAULT_STRATEGY
    memory: int = zlib.DEF_MEM_LEVEL
    window: int = zlib.MAX_WBITS

    def check(self) -> None:
        allowed = (
            range(5),
            range(13 if self.library == LIBDEFLATE else 10),
            range(5),
            range(1, 10),
            range(8, 16),
        )
        if any(value not in values for value, values in zip(self, allowed, strict=True)):
            raise DamagedFileError(f"the stored deflate settings {tuple(self)} are not valid")

    @property
    def version(self) -> int:
        """The first format version that defines it."""
        return 3 if self.library == ZLIB_NG_BY_ROWS else 2

    def deflate(self, data: bytes, deflater: Deflater = PYTHONS, rows: Rows = _NO_ROWS) -> bytes:
        if self.library == LIBDEFLATE:
            return bytes(imagecodecs.deflate_encode(data, level=self.level))
        if self.library == ZLIB_NG:
            return bytes(imagecodecs.zlibng_encode(data, level=self.level))
        is_hidden = self.library == ZLIB_NG_BY_ROWS and not linked_zlib.ng()
        if is_hidden and rows.stand_in and (stream := rows.stand_in(data, self)):
            return stream
        coder = _compressor(self, deflater, len(data), rows)
        pieces = _cut(data, rows.lengths if self.library == ZLIB_NG_BY_ROWS else ())
        stream = b"".join(map(coder.compress, pieces)) + coder.flush()
        window = min(_window(self, len(data)), self.window)
        return _header(window, stream[1] >> _LEVEL_SHIFT) + stream[_HEADER_BYTES:]


def inflate_start(start: bytes) -> bytes:
    try:
        return zlib.decompressobj().decompress(start, _MOST_PROBED)
    except zlib.error:
        return b""


def guess(start: bytes, libraries: tuple[int, ...], rows: Rows) -> Recipe | None:
    """Finds the likeliest recipe that reproduces the start of a stream.

    `start` must span a few deflate blocks, or be the whole stream.
    """
    if not (data := inflate_start(start)):
        return None
    is_whole = start.endswith(zlib.adler32(data).to_bytes(4, "big"))
    best, longest = None, 0
    for recipe, deflater in _attempts(start, libraries):
        # Two zlib recipes may agree for a long stretch, so all are tried. Once one fits, no other library is.
        if best and best.library == ZLIB and recipe.library != ZLIB:
            break
        if not start.startswith(_first_block(data, recipe, deflater, rows), _HEADER_BYTES):
            continue
        if (again := recipe.deflate(data, deflater, rows)) == start:
            return recipe
        # The right recipe differs only towards the place where the data was cut.
        shared = 0 if is_whole else _shared_bytes(again, start)
        if shared >= len(again) // 4 and shared > longest:
            best, longest = recipe, shared
            if recipe.library == LIBDEFLATE:
                break
    return best


def levels(start: bytes) -> tuple[int, ...]:
    """The zlib levels that a stream's header allows, the likeliest first."""
    return _LEVELS[start[1] >> _LEVEL_SHIFT]


def _window(recipe: Recipe, data_bytes: int) -> int:
    """The window to deflate with.

    libpng declares the smallest window that holds the data, even if it used a larger one.
    """
    return zlib.MAX_WBITS if data_bytes <= 1 << recipe.window else max(recipe.window, _LEAST_WINDOW + 1)


def _compressor(recipe: Recipe, deflater: Deflater, data_bytes: int, rows: Rows) -> Compressor:
    settings = recipe.level, zlib.DEFLATED, _window(recipe, data_bytes), recipe.memory, recipe.strategy
    if recipe.library == ZLIB_NG_BY_ROWS:
        ample = min(2 * data_bytes + _FEED_BYTES, _LARGEST_BUFFER)
        return ng_as_image_writer(settings, min(rows.buffer_bytes or ample, ample))
    return deflater.compressobj(*settings)


def _cut(data: bytes, lengths: Iterable[int]) -> Iterator[bytes]:
    """Cuts the data into pieces of these lengths. Whatever is left over is one more piece."""
    at = 0
    for length in lengths:
        if at + length >= len(data):
            break
        yield data[at : at + length]
        at += length
    yield data[at:]


def _shared_bytes(one: bytes, other: bytes) -> int:
    length = min(len(one), len(other))
    differs = np.frombuffer(one, np.uint8, length) != np.frombuffer(other, np.uint8, length)
    return int(differs.argmax()) if differs.any() else length


def _first_block(data: bytes, recipe: Recipe, deflater: Deflater, rows: Rows) -> bytes:
    """Deflates only the first block, which exposes most wrong recipes cheaply.

    The result is empty if the data does not fill a block.
    """
    if recipe.library not in (ZLIB, ZLIB_NG_BY_ROWS) or not recipe.level:
        return b""  # stored blocks depend on how they are fed
    # Only classic zlib writes the same however it is fed.
    whole = itertools.repeat(_FEED_BYTES if deflater.is_classic else len(data))
    coder, written = _compressor(recipe, deflater, len(data), rows), b""
    for piece in _cut(data, rows.lengths if recipe.library == ZLIB_NG_BY_ROWS else whole):
        written += coder.compress(piece)
        if len(written) > _HEADER_BYTES:
            break
    return written[_HEADER_BYTES:]


def _attempts(start: bytes, libraries: tuple[int, ...]) -> Iterator[tuple[Recipe, Deflater]]:
    classic = [deflater for deflater in at_hand() if deflater.is_classic]
    modern = [deflater for deflater in at_hand() if not deflater.is_classic]
    for library in libraries:
        if library in (LIBDEFLATE, ZLIB_NG):
            choices = _LIBDEFLATE_LEVELS if library == LIBDEFLATE else _LEVELS
            yield from ((Recipe(library, level), PYTHONS) for level in choices[start[1] >> _LEVEL_SHIFT])
        else:
            yield from itertools.product(_settings(start, library), classic if library == ZLIB else [PYTHONS])
    if ZLIB in libraries:  # as Python's zlib writes where it is zlib-ng
        yield from itertools.product(_settings(start, ZLIB), modern)


def _settings(start: bytes, library: int) -> Iterator[Recipe]:
    window = (start[0] >> 4) + _LEAST_WINDOW
    if 7 in levels(start):  # ImageMagick's habit, which is also quicker to try than level 9
        yield Recipe(library, 7, zlib.Z_DEFAULT_STRATEGY, 9, window)
    strategies = (zlib.Z_DEFAULT_STRATEGY, zlib.Z_FILTERED)
    for settings in itertools.product(levels(start), strategies, _MEMORY_LEVELS):
        yield Recipe(library, *settings, window)
    if 1 in levels(start):  # which is how the other strategies declare any level
        for strategy, memory in itertools.product((zlib.Z_RLE, zlib.Z_HUFFMAN_ONLY), _MEMORY_LEVELS):
            yield Recipe(library, 1, strategy, memory, window)
        for level, memory in itertools.product((6, 9, 1), _MEMORY_LEVELS):
            yield Recipe(library, level, zlib.Z_FIXED, memory, window)


def _header(window: int, level_field: int) -> bytes:
    fields = (window - _LEAST_WINDOW) << 12 | zlib.DEFLATED << 8 | level_field << _LEVEL_SHIFT
    return (fields + _HEADER_MODULUS - fields % _HEADER_MODULUS).to_bytes(2, "big")
