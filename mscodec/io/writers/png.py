"""Writes PNG through imagecodecs, and picks the chunks that carry over from a source PNG."""

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from mscodec.errors import InputError

from ..image import Image
from . import looks
from .window import Window

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_AFTER_HEADER = 33  # the signature and IHDR
_FRAMING = 12  # a chunk's length, kind and checksum
_PALETTE_COLOUR_TYPE = 3
_LAYOUT = (b"IHDR", b"PLTE", b"IDAT", b"IEND")
# PNG does not mark these as safe to copy. They stay true here, because the samples keep their meaning.
_STILL_TRUE = (b"gAMA", b"cHRM", b"sRGB", b"tIME")
_OF_THE_GRID = (b"pHYs", b"oFFs", b"sCAL")


def write(image: Image, chunks: Sequence[bytes] = ()) -> bytes:
    import imagecodecs

    if _needs_indices(image):
        return _with_palette(image, chunks)
    array = looks.visible(image)
    if array.ndim == 3 and array.shape[2] > 4:
        raise InputError(
            f"PNG cannot hold {array.shape[2]} bands; write .tif, .npy or .hdr, or a picture with --preview"
        )
    if array.dtype not in (np.uint8, np.uint16):
        narrow = array.astype(np.uint8 if array.itemsize == 1 else np.uint16)
        if not np.array_equal(narrow, array):
            raise InputError("PNG holds only whole numbers from 0 to 65535; write .tif or .npy")
        array = narrow
    if _blue_comes_first(image):
        array = array[:, :, ::-1]
    data = bytes(imagecodecs.png_encode(np.ascontiguousarray(array)))
    return b"".join([data[:_AFTER_HEADER], *chunks, data[_AFTER_HEADER:]])


def _needs_indices(image: Image) -> bool:
    """Whether to write palette indices.

    They are needed if two indices in the image have the same colour, and possible only if they have 8 bits.
    """
    if looks.photometric(image) != "palette" or image.array.dtype != np.uint8:
        return False
    colours = looks.colours(image)[np.unique(image.array)]
    return len(np.unique(colours, axis=0)) < len(colours)


def _with_palette(image: Image, chunks: Sequence[bytes]) -> bytes:
    """Indices are stored like grey samples, so this writes a grey PNG and replaces its header."""
    import imagecodecs

    from ..formats.png import whole_chunk

    grey = bytes(imagecodecs.png_encode(np.ascontiguousarray(image.array)))
    rows, columns = image.array.shape
    header = whole_chunk(b"IHDR", struct.pack(">IIBB3x", columns, rows, 8, _PALETTE_COLOUR_TYPE))
    palette = whole_chunk(b"PLTE", looks.colours(image).tobytes())
    return b"".join([SIGNATURE, header, *chunks, palette, grey[_AFTER_HEADER:]])


def _blue_comes_first(image: Image) -> bool:
    wavelengths = image.wavelengths or []
    return len(wavelengths) == 3 and wavelengths[0] < wavelengths[2] and not looks.photometric(image)


def explain_channels(image: Image) -> str | None:
    """What the PNG's channels hold, unless that goes without saying."""
    look = looks.photometric(image)
    if look == "palette":
        return None if _needs_indices(image) else "the PNG holds the palette's colours, not the indices"
    if look == "miniswhite":
        return "the samples are inverted, since 0 is white in the source and black in a PNG"
    count = np.atleast_3d(image.array).shape[2]
    if look == "rgb" or count == 1:
        return None
    bands = [f"band {number}" for number in range(1, count + 1)]
    if image.wavelengths:
        bands = [f"{band} ({nm:g} nm)" for band, nm in zip(bands, image.wavelengths, strict=True)]
    if _blue_comes_first(image):
        bands.reverse()
    channels = {2: "grey and alpha", 3: "red, green and blue", 4: "red, green, blue and alpha"}[count]
    return f"the PNG's {channels} are {', '.join(bands)}"


def descriptive_chunks(source: bytes, window: Window) -> tuple[list[bytes], list[str]]:
    """Returns the whole chunks of a PNG that are still true of the window, and the names of the others."""
    kept, lost, at = [], [], len(SIGNATURE)
    while at + _FRAMING <= len(source):
        length, kind = struct.unpack_from(">I4s", source, at)
        chunk = source[at : at + _FRAMING + length]
        at += _FRAMING + length
        if kind in _LAYOUT:
            continue
        sound = zlib.crc32(chunk[4:-4]) == int.from_bytes(chunk[-4:])
        safe_to_copy = kind[3:].islower() or kind in _STILL_TRUE
        if sound and safe_to_copy and not (window.moved and kind in _OF_THE_GRID):
            kept.append(chunk)
        else:
            lost.append(chunk_name(chunk))
    return kept, lost


def chunk_name(chunk: bytes) -> str:
    return f"the chunk {chunk[4:8].decode('ascii', 'replace')}"
