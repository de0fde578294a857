"""PNG. libpng reads it, through imagecodecs, since Pillow would drop the low byte of 16-bit colour.

A skeleton is `_SETTINGS`, and then the file without its IDAT chunks.
"""

import functools
import io
import logging
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from mscodec.codestream.limits import Limits, check
from mscodec.errors import DamagedFileError, InputError
from mscodec.support import Array

from ..image import Image, without_copied_channels
from ..source import Frame, Part, ReadOptions, Source
from . import deflating, png_rows, refill
from .deflaters import PYTHONS, Deflater
from .png_rows import Header

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CHUNK_START, _CRC_BYTES = struct.Struct(">I4s"), 4
_IHDR = struct.Struct(">IIBBxxB")
_SETTINGS = struct.Struct(">B5BII")  # filter rule, deflate recipe, bytes in an IDAT (0: all), where they go
_UNEXPANDED = 0x80  # added to the rule if the image holds indices, or grey of few bits as it is stored
_TO_16_BITS = 257
_PROBE_BYTES = 1 << 17
_DEFLATE_BEST_RATIO = 1032
_PILLOW_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}  # by the bytes of a pixel
_PILLOW_IDAT_BYTES = 1 << 16

# libpng warns about interlace handling for every interlaced file, and then handles it correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace handling" not in record.getMessage())


class _Chunk(NamedTuple):
    kind: bytes
    start: int
    size: int

    @property
    def end(self) -> int:
        return self.start + _CHUNK_START.size + self.size + _CRC_BYTES

    def read(self, file: BinaryIO, most: int = _PROBE_BYTES) -> bytes:
        file.seek(self.start + _CHUNK_START.size)
        return file.read(min(self.size, most))

    def is_sound(self, file: BinaryIO) -> bool:
        return whole_chunk(self.kind, self.read(file))[-_CRC_BYTES:] == file.read(_CRC_BYTES)


class _Skeleton(NamedTuple):
    header: Header
    rule: int
    is_expanded: bool  # whether the image has the palette's colours, or greys that are stretched to 8 bits
    recipe: deflating.Recipe
    idat_bytes: int
    before: bytes  # the pixels' chunks
    after: bytes

    @classmethod
    def read(cls, skeleton: bytes, limits: Limits) -> "_Skeleton":
        if len(skeleton) < _SETTINGS.size:
            raise DamagedFileError("the stored PNG layout is cut short")
        code, *settings, idat_bytes, place = _SETTINGS.unpack_from(skeleton)
        rule, recipe, kept = code % _UNEXPANDED, deflating.Recipe(*settings), skeleton[_SETTINGS.size :]
        recipe.check()
        if rule >= len(png_rows.RULES) or place > len(kept):
            raise DamagedFileError("the stored PNG layout is not valid")
        before = io.BytesIO(kept[:place])
        header = _header(before, _chunks(before)[0])
        check(limits, "samples", header.rows * header.columns)
        return cls(header, rule, code < _UNEXPANDED, recipe, idat_bytes, kept[:place], kept[place:])

    def samples(self, arrays: Iterator[Array]) -> Array:
        array = refill.next_array(arrays, self.header.rows, self.header.columns)
        return png_rows.stored_samples(array, self.header, self.is_expanded)


def scan(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        before, pixels = _chunks(file)
        header = _header(file, before)
        if not pixels or pixels[-1].end > path.stat().st_size:
            raise InputError("it is cut short")
        if header.rows * header.row_bytes > sum(chunk.size for chunk in pixels) * _DEFLATE_BEST_RATIO:
            raise InputError(f"it is cut short: it is too small for {header.rows} x {header.columns} pixels")
        fault = _animation_fault(file, before)
    part = Part(path, "png", functools.partial(_skeleton, path))
    return Source((part,), [Frame(functools.partial(_read, path))], fault)


def rebuild(
    skeleton: bytes, arrays: Iterator[Array], target: Path, limits: Limits, deflater: Deflater = PYTHONS
) -> None:
    stored = _Skeleton.read(skeleton, limits)
    lines = png_rows.scanlines(stored.samples(arrays), stored.header, stored.rule)
    stream = stored.recipe.deflate(lines, deflater, _rows(stored.header, stored.idat_bytes))
    step = stored.idat_bytes or len(stream)
    with target.open("wb") as file:
        file.write(stored.before)
        file.writelines(whole_chunk(b"IDAT", stream[at : at + step]) for at in range(0, len(stream), step))
        file.write(stored.after)


def holds(skeleton: bytes, arrays: Iterator[Array], path: Path, limits: Limits) -> bool:
    """Whether the file has these pixels and the skeleton's chunks, however it is deflated."""
    stored, data = _Skeleton.read(skeleton, limits), path.read_bytes()
    _, pixels = _chunks(io.BytesIO(data))
    start, end = pixels[0].start, pixels[-1].end
    if (data[:start], data[end:]) != (stored.before, stored.after):
        return False
    found = _as_stored(stored.header, data[start:end])
    return np.array_equal(np.atleast_3d(found), np.atleast_3d(stored.samples(arrays)))


def version_of(skeleton: bytes) -> int:
    rule, *settings, _, _ = _SETTINGS.unpack_from(skeleton)
    return 3 if rule >= _UNEXPANDED else deflating.Recipe(*settings).version


def palette_of(data: bytes) -> list[list[int]]:
    """A PNG file's reds, greens and blues, as the metadata lists them."""
    file = io.BytesIO(data)
    return (png_rows.palette_colours(_header(file, _chunks(file)[0])).T[:3] * _TO_16_BITS).tolist()


def _read(path: Path) -> Image:
    file = io.BytesIO(path.read_bytes())
    header = _header(file, _chunks(file)[0])
    if (indices := _needed_indices(file, header)) is not None:
        metadata = {"photometric": "palette", "palette": palette_of(file.getvalue())}
        note = "its palette's transparency is not in the image, and comes back only with restore"
        return Image(indices, metadata, notes=(note,) if header.transparency else ())
    array = without_copied_channels(imagecodecs.png_decode(file.getvalue()))
    if _is_shallow_grey(header):
        return Image(png_rows.unstretched(array, header.bits), bit_depth=header.bits)
    return Image(array, {"photometric": "rgb"} if array.shape[2:] in ((3,), (4,)) else {})


def _is_shallow_grey(header: Header) -> bool:
    return header.colour == png_rows.GREY and header.bits < 8


def _needed_indices(file: BinaryIO, header: Header) -> Array | None:
    """Returns a palette image's indices if they cannot be worked out from its colours, and otherwise None."""
    if header.colour != png_rows.PALETTE:
        return None
    file.seek(0)
    before, pixels = _chunks(file)
    if not all(before[kind].is_sound(file) for kind in (b"IHDR", b"PLTE")):
        raise InputError("its header or its palette fails its checksum")
    file.seek(pixels[0].start)
    try:
        indices = _as_stored(header, file.read(pixels[-1].end - pixels[0].start))
    except imagecodecs.PngError as error:
        raise InputError(f"its pixels are damaged: {error}") from None
    return None if png_rows.colours_tell(indices, header) else indices


def _as_stored(header: Header, pixel_chunks: bytes) -> Array:
    """Decodes the samples as the file stores them. For that, libpng is told that palette indices are grey."""
    colour = png_rows.GREY if header.colour == png_rows.PALETTE else header.colour
    array = _decoded(header._replace(colour=colour), pixel_chunks)
    return png_rows.unstretched(array, header.bits) if header.bits < 8 else array


def _decoded(header: Header, pixel_chunks: bytes) -> Array:
    fields = _IHDR.pack(header.columns, header.rows, header.bits, header.colour, header.interlaced)
    return imagecodecs.png_decode(
        _SIGNATURE + whole_chunk(b"IHDR", fields) + pixel_chunks + whole_chunk(b"IEND", b"")
    )


def _chunks(file: BinaryIO) -> tuple[dict[bytes, _Chunk], list[_Chunk]]:
    """The chunks before the pixels, by kind, and those of the pixels."""
    if file.read(len(_SIGNATURE)) != _SIGNATURE:
        raise InputError("it does not begin as a PNG file does")
    before: dict[bytes, _Chunk] = {}
    pixels: list[_Chunk] = []
    while len(start := file.read(_CHUNK_START.size)) == _CHUNK_START.size:
        size, kind = _CHUNK_START.unpack(start)
        chunk = _Chunk(kind, file.tell() - len(start), size)
        if kind == b"IDAT":
            pixels.append(chunk)
        elif pixels:
            break
        else:
            before.setdefault(kind, chunk)
        file.seek(chunk.end)
    return before, pixels


def _header(file: BinaryIO, chunks: dict[bytes, _Chunk]) -> Header:
    fields, palette, transparency = (
        chunks[kind].read(file) if kind in chunks else b"" for kind in (b"IHDR", b"PLTE", b"tRNS")
    )
    if len(fields) != _IHDR.size:
        raise InputError("its PNG header is missing or cut short")
    header = Header._make((*_IHDR.unpack(fields), palette, transparency))
    header.check()
    return header


def _animation_fault(file: BinaryIO, before: dict[bytes, _Chunk]) -> str:
    if b"acTL" not in before:
        return ""
    unread = int.from_bytes(before[b"acTL"].read(file, 4), "big")
    if b"fcTL" in before:  # the default image is the first frame
        unread -= 1
    return (
        f"it is animated: only its default image is read, and {unread} more frames are not"
        if unread > 0
        else ""
    )


def whole_chunk(kind: bytes, data: bytes) -> bytes:
    return _CHUNK_START.pack(len(data), kind) + data + zlib.crc32(kind + data).to_bytes(_CRC_BYTES, "big")


def _skeleton(path: Path) -> bytes:
    with path.open("rb") as file:
        before, pixels = _chunks(file)
        header = _header(file, before)
        start = bytearray()
        for chunk in pixels:
            if len(start) < _PROBE_BYTES:
                start += chunk.read(file, _PROBE_BYTES - len(start))
        file.seek(0)
        kept = file.read(pixels[0].start)
        file.seek(pixels[-1].end)
        kept += file.read()
        is_unexpanded = _is_shallow_grey(header) or _needed_indices(file, header) is not None
    idat_bytes = pixels[0].size if len(pixels) > 1 else 0
    # If the probe is the whole stream, ZLIB_NG is tried first, because format version 2 can hold it.
    # If the probe is only the start, ZLIB_NG_BY_ROWS is tried first, because it is the likelier.
    modern = (deflating.ZLIB_NG, deflating.ZLIB_NG_BY_ROWS)[:: 1 if len(start) < _PROBE_BYTES else -1]
    rows = _rows(header, idat_bytes)
    recipe = deflating.guess(bytes(start), (deflating.ZLIB, *modern), rows) or deflating.Recipe()
    rule = _guess_rule(deflating.inflate_start(bytes(start)), header, recipe, idat_bytes)
    return _SETTINGS.pack(rule + _UNEXPANDED * is_unexpanded, *recipe, idat_bytes, pixels[0].start) + kept


def _rows(header: Header, idat_bytes: int) -> deflating.Rows:
    return deflating.Rows(header.line_lengths(), idat_bytes, functools.partial(_saved_by_pillow, header))


def _saved_by_pillow(header: Header, lines: bytes, recipe: deflating.Recipe) -> bytes:
    """Has Pillow deflate the complete lines.

    Returns no bytes unless Pillow uses zlib-ng, and chooses the same filters.
    """
    import PIL.features
    import PIL.Image

    rows = len(lines) // (1 + header.row_bytes)
    mode = "P" if header.colour == png_rows.PALETTE else _PILLOW_MODES.get(header.pixel_bytes)
    is_pillows = not header.interlaced and (recipe.memory, recipe.window) == (9, zlib.MAX_WBITS)
    if not (mode and rows and is_pillows and "zlib-ng" in (PIL.features.version("zlib") or "")):
        return b""
    lines = lines[: rows * (1 + header.row_bytes)]
    try:
        plain = _unfiltered(lines, header._replace(rows=rows)).tobytes()
    except imagecodecs.PngError:  # reading the pixels will say what is wrong
        return b""
    image = PIL.Image.frombytes(mode, (header.row_bytes // header.pixel_bytes, rows), plain)
    if mode == "P":
        image.putpalette(bytes(3 << 8))  # with fewer colours, Pillow would pack the indices
    image.save(file := io.BytesIO(), "png", compress_level=recipe.level, compress_type=recipe.strategy)
    file.seek(0)
    stream = b"".join(chunk.read(file, chunk.size) for chunk in _chunks(file)[1])
    return stream if zlib.decompress(stream) == lines else b""


def _guess_rule(lines: bytes, header: Header, recipe: deflating.Recipe, idat_bytes: int) -> int:
    """The likeliest rule that chooses the filters of the first rows."""
    likeliest = png_rows.LIBPNG
    if header.bits < 8 or header.colour == png_rows.PALETTE:
        likeliest = png_rows.NONE
    elif recipe.strategy == zlib.Z_RLE:  # OpenCV's habit
        likeliest = png_rows.SUB
    elif idat_bytes >= _PILLOW_IDAT_BYTES or recipe.memory == 9:
        likeliest = png_rows.PILLOW
    rules = [likeliest, *range(len(png_rows.RULES))]
    for _, size in header.passes():
        line_bytes = 1 + size.row_bytes
        rows = min(size.rows, len(lines) // line_bytes)
        if not rows:
            break
        some, lines = lines[: rows * line_bytes], lines[rows * line_bytes :]
        try:
            costs = png_rows.filter_costs(_unfiltered(some, size._replace(rows=rows)), size.pixel_bytes)
        except imagecodecs.PngError:  # reading the pixels will say what is wrong
            break
        rules = [rule for rule in rules if png_rows.choose(costs, rule).tobytes() == some[::line_bytes]]
        if rows < size.rows:
            break
    return rules[0] if rules else likeliest


def _unfiltered(lines: bytes, header: Header) -> Array:
    """Has libpng undo the filters, by declaring the rows as an image that it returns unchanged."""
    colour = png_rows.GREY if header.colour == png_rows.PALETTE else header.colour
    columns, bits = header.row_bytes // header.pixel_bytes, max(header.bits, 8)
    plain = header._replace(columns=columns, bits=bits, colour=colour, interlaced=0)
    array = _decoded(plain, whole_chunk(b"IDAT", zlib.compress(lines, 0)))
    return array.astype(array.dtype.newbyteorder(">")).reshape(header.rows, -1).view(np.uint8)
