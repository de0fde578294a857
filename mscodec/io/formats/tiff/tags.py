"""What a TIFF's tags say about its pixels. `page` is always one that tifffile has parsed."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from mscodec.camera.msfa.pattern import MSFA

from . import dng

_IMAGEJ_AXES = {"frames": "T", "slices": "Z", "channels": "C"}
_METAMORPH_PLANES, _GDAL_NODATA = 33629, 42113
_ORIENTATION, _TURNED = 274, range(2, 9)
_JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_OTHER_COLOURS = {
    PHOTOMETRIC.SEPARATED: "inks",
    PHOTOMETRIC.YCBCR: "YCbCr",
    **dict.fromkeys((PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB), "L*a*b*"),
}


class Stack(NamedTuple):
    """What the first page says about all pages."""

    pages: int = 0
    axes: str = ""  # tifffile's letters for the axes along which the pages differ
    is_contiguous: bool = False  # its writer may put pages after the first without an IFD
    is_makers: bool = False  # a microscope's own format, of which tifffile knows the axes


class Description(NamedTuple):
    metadata: dict[str, Any]
    bit_depth: int | None
    msfa: MSFA | None
    is_colour: bool  # unless its channels turn out to be copies
    is_rgb: bool
    interleave: dng.Interleave


def stack(page: Any) -> Stack:
    text = page.description
    if text.startswith(("ImageJ=", "SCIFIO=")):
        sizes = {name: int(size) for name, size in re.findall(r"^(\w+)=(\d{1,18})\s*$", text, re.MULTILINE)}
        lengths = {axis: sizes.get(name, 1) for name, axis in _IMAGEJ_AXES.items()}
        return Stack(sizes.get("images", math.prod(lengths.values())), _long_axes(lengths), True)
    if page.is_ome:  # its sizes may count the planes of other files too
        found = {axis: re.search(rf"\bSize{axis}=[\"'](\d{{1,18}})", text) for axis in "TZC"}
        lengths = {axis: int(size[1]) for axis, size in found.items() if size}
        lengths["C"] = lengths.get("C", 1) // max(page.samplesperpixel, 1) or 1
        is_alone = len(set(re.findall(r"\bFileName=[\"']([^\"']*)", text))) <= 1
        return Stack(math.prod(lengths.values()) if is_alone else 0, _long_axes(lengths))
    if page.is_stk and _METAMORPH_PLANES in page.tags:
        return Stack(page.tags[_METAMORPH_PLANES].count, "", True, True)
    return _tifffile_stack(text, page.size) or Stack(
        is_makers=page.is_fluoview or page.is_sis or page.is_lsm or page.is_nih
    )


def describe(page: Any, main: Any) -> Description:
    """`main` is the page itself, or the one whose SubIFD it is."""
    names = {"description": "ImageDescription", "time": "DateTime"}
    texts = {key: _text(tag.value) for key, name in names.items() if (tag := page.tags.get(name))}
    if re.fullmatch(r'\{"shape": \[[\d, ]*\]\}', texts.get("description", "")):
        del texts["description"]  # tifffile's own note
    metadata: dict[str, Any] = {"tiff": texts} if texts else {}
    if page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags:
        metadata["photometric"] = "miniswhite"
    if page.photometric == PHOTOMETRIC.PALETTE and np.shape(page.colormap)[:-1] == (3,):
        metadata |= {"photometric": "palette", "palette": page.colormap.tolist()}
    if (nodata := _nodata(page)) is not None:
        metadata["nodata"] = nodata
    if white := dng.white_levels(page):
        metadata["saturated"] = white[0] if len(white) == 1 else white
    msfa = dng.filter_array(page)
    if cautions := [*_cautions(page, main), *dng.cautions(page, msfa)]:
        metadata["cautions"] = cautions
    is_rgb = page.photometric == PHOTOMETRIC.RGB
    is_colour = is_rgb or page.samplesperpixel == 3
    is_rgb |= _is_jpeg_colour(page)
    return Description(metadata, _bit_depth(page, white), msfa, is_colour, is_rgb, dng.interleave(page))


def _tifffile_stack(text: str, page_size: int) -> Stack | None:
    try:
        note = json.loads(text) if text.startswith("{") else {}
        shape, axes = [int(length) for length in note["shape"]], str(note.get("axes", ""))
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
    count, rest = divmod(math.prod(shape), page_size)
    lengths = dict(zip(re.sub("YXS?$", "", axes), shape, strict=False))
    return None if rest else Stack(count, _long_axes(lengths), True)


def _long_axes(lengths: dict[str, int]) -> str:
    return "".join(axis for axis, length in lengths.items() if length > 1)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _nodata(page: Any) -> float | None:
    """GDAL's no-data value. NaN and infinity are left out, since JSON cannot hold them."""
    try:
        value = float(_text(page.tags.valueof(_GDAL_NODATA)).replace(",", "."))
    except ValueError:
        return None
    if not math.isfinite(value):
        return None
    return int(value) if value.is_integer() and page.dtype.kind != "f" else value


def _bit_depth(page: Any, white_levels: list[int]) -> int | None:
    if page.dtype.kind != "u" or isinstance(page.bitspersample, tuple):
        return None
    white_bits = max(white_levels, default=0).bit_length()
    bits = min(page.bitspersample, white_bits or page.bitspersample)
    return int(bits) if bits < 8 * page.dtype.itemsize else None


def _cautions(page: Any, main: Any) -> Iterator[str]:
    orientation = page.tags.valueof(_ORIENTATION, main.tags.valueof(_ORIENTATION))
    if orientation in _TURNED:
        yield f"the pixels are not turned or mirrored as the source's Orientation ({int(orientation)}) asks"
    if page.photometric in _OTHER_COLOURS and not _is_jpeg_colour(page):
        yield f"the bands are {_OTHER_COLOURS[page.photometric]} (PhotometricInterpretation), and not RGB"


def _is_jpeg_colour(page: Any) -> bool:
    """Only JPEG's decoder turns YCbCr into RGB."""
    return page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG
