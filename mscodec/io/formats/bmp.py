"""Windows bitmaps of 8, 24 or 32 bits without compression, which is what camera software saves."""

import functools
import struct
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.errors import InputError

from ..image import Image, without_copied_channels
from ..runs import read_run
from ..source import Frame, NoImageError, Part, ReadOptions, Run, Source

_FILE_HEADER = struct.Struct("<2s8xI")  # signature, offset of the pixels
_INFO_HEADER = struct.Struct("<IiixxHI12xI4x")  # its size, columns, rows, bits, compression, colours
_MASKS = struct.Struct("<3I")
_PLAIN, _MASKED = 0, 3
_COMPRESSIONS = {1: "RLE8", 2: "RLE4", 4: "JPEG", 5: "PNG", 6: "bit fields with alpha"}
_USUAL_MASKS = (0xFF0000, 0xFF00, 0xFF)
_COLOURS = 256
_TO_16_BITS = 257


def scan(path: Path, options: ReadOptions) -> Source:
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(_FILE_HEADER.size + _INFO_HEADER.size)
        if not start.startswith(b"BM") or len(start) < _FILE_HEADER.size + _INFO_HEADER.size:
            raise InputError("it does not begin with a BMP header")
        _, offset = _FILE_HEADER.unpack_from(start)
        info_size, columns, rows, bits, compression, colours = _INFO_HEADER.unpack(start[_FILE_HEADER.size :])
        if oddity := _oddity(info_size, bits, compression, file.read(_MASKS.size)):
            error = NoImageError if bits == 1 else InputError  # one bit means a mask or a drawing
            raise error(f"{oddity}; only BMP files of 8, 24 or 32 bits without compression are read")
        file.seek(_FILE_HEADER.size + info_size)
        palette = file.read(4 * max(0, min(colours or _COLOURS, _COLOURS, (offset - file.tell()) // 4)))
    if columns < 1 or not rows or offset < _FILE_HEADER.size + info_size:
        raise InputError(f"its header states {rows} x {columns} pixels at byte {offset}")
    pixel = bits // 8
    padding = -columns * pixel % 4
    stride = columns * pixel + padding
    if (needed := offset + abs(rows) * stride - padding) > size:
        raise InputError(f"it is cut short: its header promises {needed:,} bytes, and it has {size:,}")
    # Rows run from the bottom up unless their number is negative, and colours from blue to red.
    strides = -stride if rows > 0 else stride, pixel, -1
    run = Run(offset, "u1", (abs(rows), columns, min(pixel, 3)), strides)
    if bits == 8:
        read = functools.partial(_read_indexed, path, run, palette)
    else:
        read = functools.partial(_read_colour, path, run)
    return Source((Part(path),), [Frame(read, (run,))])


def _oddity(info_size: int, bits: int, compression: int, masks: bytes) -> str:
    if info_size < _INFO_HEADER.size:
        return f"it has an OS/2 header of {info_size} bytes"
    if compression not in (_PLAIN, _MASKED):
        return f"its compression is {_COMPRESSIONS.get(compression, compression)}"
    if bits not in (8, 24, 32):
        return f"its pixels have a depth of {bits}"
    if compression == _MASKED and (bits, masks) != (32, _MASKS.pack(*_USUAL_MASKS)):
        return "its bit fields are not a byte each of blue, green and red"
    return ""


def _read_indexed(path: Path, run: Run, palette: bytes) -> Image:
    colours = np.frombuffer(palette, np.uint8).reshape(-1, 4)[:, 2::-1].astype(int)
    metadata: dict[str, Any] = {}
    if (np.arange(len(colours)) != colours.T).any():
        filled = np.pad(colours, ((0, _COLOURS - len(colours)), (0, 0)))
        metadata = {"photometric": "palette", "palette": (filled.T * _TO_16_BITS).tolist()}
    return Image(read_run(path, run)[:, :, 0], metadata)


def _read_colour(path: Path, run: Run) -> Image:
    array = without_copied_channels(read_run(path, run))
    notes: tuple[str, ...] = ()
    if run.strides[1] == 4:
        fourth = read_run(path, run._replace(offset=run.offset + 3, shape=(*run.shape[:2], 1)))
        if fourth.min() != fourth.max():
            notes = ("each pixel's fourth byte, which may be its opacity, is not coded as a band",)
    return Image(array, {"photometric": "rgb"} if array.ndim == 3 else {}, notes=notes)
