"""Compresses a TIFF page's strips or tiles again, in the way that its tags state."""

import contextlib
import io
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, FILLORDER, PREDICTOR

from mscodec.errors import DamagedFileError
from mscodec.support import Array

from .. import deflating, refill
from ..deflaters import PYTHONS, Deflater
from ..deflating import Recipe
from . import lzw
from .layout import KINDS, Layout

_DEFLATE = (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)
_OF_BYTES: dict[int, Callable[[bytes], Any]] = {
    COMPRESSION.NONE: bytes,
    COMPRESSION.LZW: imagecodecs.lzw_encode,
    COMPRESSION.LZMA: imagecodecs.lzma_encode,
    COMPRESSION.ZSTD: imagecodecs.zstd_encode,
    COMPRESSION.ZSTD_DEPRECATED: imagecodecs.zstd_encode,
}
# The decoders of the compressions for which libtiff and imagecodecs write different bytes.
_LIBTIFF_DIFFERS: dict[int, Callable[[bytes], Any]] = {
    COMPRESSION.LZW: lzw.decode,
    COMPRESSION.PACKBITS: imagecodecs.packbits_decode,
}
_WRITABLE = (*_DEFLATE, *_OF_BYTES, COMPRESSION.PACKBITS, COMPRESSION.JPEG)
_DEPTHS = {"u": (*range(1, 33), 64), "i": (8, 16, 32, 64), "f": (16, 32, 64), "c": (64, 128)}
_PROBE_BYTES = 1 << 19  # libdeflate's blocks are long
_MOST_PROBES = 128
_JPEG_HEADER_BYTES = 1 << 12
_LOSSLESS_FRAME, _START_OF_SCAN = 0xC3, 0xDA  # T.81, table B.1


def obstacle(layout: Layout, segment: BinaryIO) -> str:
    """Why such segments cannot be written with the same pixels, if they cannot."""
    if layout.compression == COMPRESSION.JPEG and not _is_lossless_jpeg(segment.read(_JPEG_HEADER_BYTES)):
        return "its pixels are compressed with lossy JPEG, which would change them again"
    return _unwritable(layout)


def check(layout: Layout, recipe: Recipe) -> None:
    """Checks a layout and a recipe that were read from a skeleton."""
    recipe.check()
    sizes = (layout.rows, layout.columns, layout.samples, layout.segment_rows, layout.segment_columns)
    is_sound = min(sizes) > 0 and layout.planes in (1, layout.samples) and layout.kind in range(len(KINDS))
    if not is_sound or _unwritable(layout):
        raise DamagedFileError(f"the stored TIFF layout {tuple(layout)} is not valid")


def guess_recipe(layout: Layout, segments: Iterator[bytes]) -> Recipe:
    if layout.compression in _DEFLATE:
        libraries = (deflating.LIBDEFLATE, deflating.ZLIB, deflating.ZLIB_NG, deflating.ZLIB_NG_BY_ROWS)
        rows = deflating.Rows([layout.row_bytes] * min(layout.segment_rows, layout.rows))
        recipe = deflating.guess(next(segments)[:_PROBE_BYTES], libraries, rows) or Recipe()
        if recipe.library == deflating.ZLIB_NG and layout.segment_count > 1:
            rivals = (recipe._replace(library=deflating.ZLIB_NG_BY_ROWS), recipe)
            with contextlib.suppress(RuntimeError, ValueError):  # reading the pixels will say what is wrong
                return _libtiff_or_not(layout, segments, rivals, deflating.inflate_start)
        return recipe
    if decode := _LIBTIFF_DIFFERS.get(layout.compression):
        with contextlib.suppress(RuntimeError, ValueError):
            return _libtiff_or_not(layout, segments, (Recipe(deflating.LIBTIFF), Recipe()), decode)
    return Recipe()


def _libtiff_or_not(
    layout: Layout, segments: Iterator[bytes], recipes: tuple[Recipe, Recipe], decode: Callable[[bytes], Any]
) -> Recipe:
    """Finds which of two recipes wrote the segments.

    They agree on most short segments. If no segment tells them apart, the first is chosen, because it is
    libtiff's and so the likelier.
    """
    probed = 0
    while probed < _PROBE_BYTES and (segment := next(segments, None)):
        data = decode(segment)
        rows = np.frombuffer(data, np.uint8).reshape(-1, layout.row_bytes)
        fitting = [recipe for recipe in recipes if _compress(rows, layout.compression, recipe) == segment]
        if len(fitting) == 1:
            return fitting[0]
        probed += max(len(data), _PROBE_BYTES // _MOST_PROBES)
    return recipes[0]


def encode(
    samples: Array, layout: Layout, recipe: Recipe, byte_order: str, deflater: Deflater = PYTHONS
) -> Iterator[bytes]:
    for box in layout.boxes():
        segment = np.zeros(
            (layout.stored_rows(box), layout.segment_columns, layout.segment_samples), samples.dtype
        )
        inside = samples[box.top :, box.left :, box.band :][
            : box.rows, : box.columns, : layout.segment_samples
        ]
        segment[: box.rows, : box.columns] = inside
        if layout.compression == COMPRESSION.JPEG:
            data = imagecodecs.jpeg8_encode(segment[:, :, 0], lossless=True, bitspersample=layout.bits)
        else:
            data = _compress(_row_bytes(segment, layout, byte_order), layout.compression, recipe, deflater)
        yield bytes(imagecodecs.bitorder_encode(data) if layout.fill_order == FILLORDER.LSB2MSB else data)


def _unwritable(layout: Layout) -> str:
    kind = KINDS[layout.kind]
    if layout.compression not in _WRITABLE:
        names = {scheme.value: scheme.name for scheme in COMPRESSION}
        return (
            f"its compression, {names.get(layout.compression, layout.compression)}, is one that is only read"
        )
    if layout.bits not in _DEPTHS[kind]:
        return f"its samples of {layout.bits} bits are only read"
    if layout.compression == COMPRESSION.JPEG:
        is_grey = layout.samples == 1 and kind == "u" and 8 <= layout.bits <= 16
        return (
            "" if is_grey and layout.predictor == PREDICTOR.NONE else "lossless JPEG is written only for grey"
        )
    predictors = [PREDICTOR.NONE]
    if kind in "ui" and not layout.is_packed:
        predictors.append(PREDICTOR.HORIZONTAL)
    if kind == "f":
        predictors.append(PREDICTOR.FLOATINGPOINT)
    return (
        "" if layout.predictor in predictors else f"its predictor {layout.predictor} is one that is only read"
    )


def _is_lossless_jpeg(start: bytes) -> bool:
    """Whether the frame is of the lossless process."""
    at, is_lossless = 2, False
    while at + 4 <= len(start):
        marker, end = start[at + 1], at + 2 + int.from_bytes(start[at + 2 : at + 4], "big")
        if marker == _START_OF_SCAN:
            return is_lossless
        at, is_lossless = end, is_lossless or marker == _LOSSLESS_FRAME
    return False


def _row_bytes(segment: Array, layout: Layout, byte_order: str) -> Array:
    rows = len(segment)
    if layout.is_packed:
        return refill.pack_rows(segment.reshape(rows, -1), layout.bits)
    if layout.predictor == PREDICTOR.FLOATINGPOINT:  # differences of bytes, the highest of all samples first
        by_sample = segment.astype(segment.dtype.newbyteorder(">")).reshape(rows, -1, 1).view(np.uint8)
        return _differences(by_sample.swapaxes(1, 2).reshape(rows, -1, layout.segment_samples)).reshape(
            rows, -1
        )
    if layout.predictor == PREDICTOR.HORIZONTAL:
        segment = _differences(segment)
    return segment.astype(byte_order + segment.dtype.str[1:]).reshape(rows, -1).view(np.uint8)


def _differences(pixels: Array) -> Array:
    return np.diff(pixels, axis=1, prepend=np.zeros_like(pixels[:, :1]))


def _compress(rows: Array, compression: int, recipe: Recipe, deflater: Deflater = PYTHONS) -> bytes:
    if compression in _DEFLATE:
        return recipe.deflate(rows.tobytes(), deflater, deflating.Rows([rows.shape[1]] * len(rows)))
    if compression in _LIBTIFF_DIFFERS and recipe.library == deflating.LIBTIFF:
        with contextlib.suppress(NotImplementedError):  # where imagecodecs cannot write TIFF files
            return _libtiff_strip(rows, compression)
    if compression == COMPRESSION.PACKBITS:  # no run may span two rows
        return b"".join(imagecodecs.packbits_encode(row.tobytes()) for row in rows)
    return bytes(_OF_BYTES[compression](rows.tobytes()))


def _libtiff_strip(rows: Array, compression: int) -> bytes:
    """libtiff writes only whole files, so this is the one strip of a grey image."""
    data = imagecodecs.tiff_encode(
        rows, compression=compression, rowsperstrip=len(rows), photometric="minisblack", predictor=False
    )
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        (offset,), (length,) = file.pages.first.dataoffsets, file.pages.first.databytecounts
    return bytes(data[offset : offset + length])
