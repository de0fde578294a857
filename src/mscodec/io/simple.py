"""Formats that hold an array and nothing else: PNG, PGM and .npy."""

import io
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from .image import Image, without_copied_channels

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_PGM_HEADER = re.compile(rb"P([25])" + (_GAP + rb"(\d{1,9})") * 3 + rb"\s")


def read_png(path: Path) -> Image:
    import imagecodecs  # Pillow would drop the low byte of 16-bit colour

    return Image(without_copied_channels(imagecodecs.png_decode(path.read_bytes())))


def write_png(image: Image) -> bytes:
    import imagecodecs

    array, wavelengths = image.array, image.wavelengths
    if array.ndim == 3 and array.shape[2] > 4:
        raise InputError(
            f"PNG cannot hold {array.shape[2]} bands; write .tif, .npy or .hdr, or a picture with --preview"
        )
    if array.dtype not in (np.uint8, np.uint16):
        narrow = array.astype(np.uint8 if array.itemsize == 1 else np.uint16)
        if not np.array_equal(narrow, array):
            raise InputError("PNG holds only whole numbers from 0 to 65535; write .tif or .npy")
        array = narrow
    if wavelengths and len(wavelengths) == 3 and wavelengths[0] < wavelengths[2]:
        array = array[:, :, ::-1]  # red comes first
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(array)))


def read_pgm(path: Path) -> Image:
    """Read here, since Pillow would rescale the values to the full range."""
    data = path.read_bytes()
    if not (header := _PGM_HEADER.match(data)):
        raise InputError("it does not begin with a PGM header")
    kind, columns, rows, peak = map(int, header.groups())
    dtype, body = np.dtype("u1" if peak < 256 else ">u2"), data[header.end() :]
    if kind == 2:
        values = np.array(re.sub(rb"#[^\r\n]*", b"", body).split(), dtype)
    else:
        size = rows * columns * dtype.itemsize
        values = np.frombuffer(body if body[size:].strip() or len(body) < size else body[:size], "u1")
        values = values[: len(values) // dtype.itemsize * dtype.itemsize].view(dtype)
    if values.size != rows * columns:
        raise InputError(f"its header promises {rows} x {columns} values, and it has {values.size}")
    return Image(values.reshape(rows, columns).astype(dtype.newbyteorder("=")), bit_depth=peak.bit_length())


def read_npy(path: Path) -> Image:
    with path.open("rb") as file:
        return Image(np.lib.format.read_array(file, allow_pickle=False))


def write_npy(image: Image) -> memoryview:
    buffer = io.BytesIO()
    np.save(buffer, image.array)
    return buffer.getbuffer()
