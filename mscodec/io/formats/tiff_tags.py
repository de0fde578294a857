"""What a TIFF's tags say about its pixels. `page` is always one that tifffile has parsed."""

import json
import math
import re
from typing import Any, NamedTuple

import numpy as np
from tifffile import PHOTOMETRIC

from ...msfa.pattern import MSFA
from ...msfa.presets import MAX_SIDE, PRESETS

_IMAGEJ_AXES = {"frames": "T", "slices": "Z", "channels": "C"}
_METAMORPH_PLANES, _GDAL_NODATA = 33629, 42113
_CFA_SHAPE, _CFA_PATTERN, _CFA_COLOURS, _WHITE_LEVEL, _ACTIVE_AREA = 33421, 33422, 50710, 50717, 50829
_CFA_LETTERS = dict(enumerate("rgb"))


class Stack(NamedTuple):
    """What the first page says about all pages."""

    pages: int = 0
    axes: str = ""  # tifffile's letters for those along which the pages differ
    is_contiguous: bool = False  # its writer may put pages after the first without an IFD
    is_makers: bool = False  # a microscope's own format, of which tifffile knows the axes


class Description(NamedTuple):
    metadata: dict[str, Any]
    bit_depth: int | None
    msfa: MSFA | None
    is_colour: bool  # unless its channels turn out to be copies
    is_rgb: bool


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


def describe(page: Any) -> Description:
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
    is_jpeg_colour = page.photometric == PHOTOMETRIC.YCBCR and page.compression != 1  # decoded to RGB
    is_rgb = page.photometric == PHOTOMETRIC.RGB
    is_colour = is_rgb or page.samplesperpixel == 3
    return Description(metadata, _bit_depth(page), _filter_array(page), is_colour, is_rgb or is_jpeg_colour)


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


def _numbers(page: Any, code: int) -> list[int]:
    value = page.tags.valueof(code, ())
    values = list(value) if isinstance(value, bytes) else np.ravel(value).tolist()
    return values if all(isinstance(number, int) and number >= 0 for number in values) else []


def _nodata(page: Any) -> float | None:
    """JSON has no NaN or infinity."""
    try:
        value = float(_text(page.tags.valueof(_GDAL_NODATA)).replace(",", "."))
    except ValueError:
        return None
    if not math.isfinite(value):
        return None
    return int(value) if value.is_integer() and page.dtype.kind != "f" else value


def _bit_depth(page: Any) -> int | None:
    if page.dtype.kind != "u" or isinstance(page.bitspersample, tuple):
        return None
    white_bits = max(_numbers(page, _WHITE_LEVEL), default=0).bit_length()
    bits = min(page.bitspersample, white_bits or page.bitspersample)
    return int(bits) if bits < 8 * page.dtype.itemsize else None


def _filter_array(page: Any) -> MSFA | None:
    """DNG's pattern starts at the corner of the active area."""
    shape, pattern = _numbers(page, _CFA_SHAPE), _numbers(page, _CFA_PATTERN)
    if page.photometric != PHOTOMETRIC.CFA or page.samplesperpixel != 1 or len(shape) != 2:
        return None
    rows, columns = shape
    if not 1 <= min(shape) <= max(shape) <= MAX_SIDE:
        return None
    top, left, *_ = *_numbers(page, _ACTIVE_AREA), 0, 0
    colours = dict(enumerate(_numbers(page, _CFA_COLOURS) or _CFA_LETTERS))
    order = "".join(_CFA_LETTERS.get(colours.get(plane, -1), "?") for plane in pattern)
    preset = f"bayer-{order}"
    bayer = MSFA.load(preset) if shape == [2, 2] and preset in PRESETS else None
    return (bayer or MSFA(shape=(rows, columns))).replace(offset=(top % rows, left % columns))
