"""Picks the tags that carry over from a source TIFF. Those of its layout and its pointers do not."""

import io
import re
import struct
from typing import Any, NamedTuple

import numpy as np
import tifffile

from .window import Window

DESCRIPTION, SOFTWARE, DATE_TIME, NO_DATA, WHITE_LEVEL = 270, 305, 306, 42113, 50717
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = RESOLUTION = 282, 283, 296
PIXEL_SCALE, TIE_POINTS, TRANSFORMATION = _POSITION = 33550, 33922, 34264
INTERLEAVE = 50975, 52547  # the factors of a DNG that stores its rows or columns out of order
ASCII = 2

_GEO_KEYS, _GEO_NUMBERS = 34735, 34736
_PIXEL_IS_POINT = (1025, 0, 1, 2)  # the key that makes positions count from a pixel's centre
_PAGE_POSITION = (286, 287)
# The least and greatest samples, GDAL's scales and statistics, and a DNG's black level.
_OF_THE_VALUES = (280, 281, 340, 341, 42112, NO_DATA, 50714, WHITE_LEVEL)
_BYTE_TYPES = (1, ASCII, 7)
_POINTER_TYPES = (13, 18)
_LAYOUT = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 297, 317, 320),
    *(322, 323, 324, 325, 338, 339, 347, *range(512, 522), 529, 530, 531, 532, 32997, 32998),
    *(50674, 50706, 50707),  # LERC's parameters, and the versions that make a file a DNG
}
# SubIFDs, EXIF, GPS and the like, and makers' records that hold offsets.
_POINTERS = {330, 400, 34412, 34665, 34853, 37500, 40965, 50740, 50838, 50839}
# A description of another file's layout would mislead readers of this one.
LAYOUT_DESCRIPTION = re.compile(r'\{"shape"|ImageJ=|.*<OME', re.DOTALL)
_ONLY_A_SHAPE = re.compile(r'\{"shape": \[[\d, ]*\]\}\0*')


class Tag(NamedTuple):
    type: int
    total: int  # of its values
    value: Any  # bytes, or a flat tuple of numbers


# What tifffile writes when it is told nothing.
_SAYING_NOTHING: tuple[dict[int, Any], ...] = (
    {X_RESOLUTION: (1, 1), Y_RESOLUTION: (1, 1), RESOLUTION_UNIT: (1,)},
    {SOFTWARE: b"tifffile.py\0"},
)


def name(code: int) -> str:
    return "the map position" if code in _POSITION else f"the tag {tifffile.TIFF.TAGS.get(code, str(code))}"


def descriptive_tags(source: bytes, window: Window) -> tuple[dict[int, Tag], list[str]]:
    """Returns the tags of a TIFF, corrected for the window, and the names of those that are lost."""
    tags, lost = _read(source)
    if not (window.moved or window.demosaicked):
        return tags, lost
    kept = {code: tag for code, tag in tags.items() if _stays_true(code, tag, window)}
    kept |= _moved_position(tags, window)
    return kept, lost + [name(code) for code in tags if code not in kept]


def _read(source: bytes) -> tuple[dict[int, Tag], list[str]]:
    tags: dict[int, Tag] = {}
    with tifffile.TiffFile(io.BytesIO(source)) as file:
        first = file.pages.first
        pages: list[Any] = [first]
        if first.is_reduced:  # a thumbnail, which has the tags of the whole file
            others: list[Any] = [*(first.pages or ()), *file.pages[1:2]]
            pages += [page for page in others if not page.keyframe.is_reduced][:1]
        lost = ["the masks and tags of further pages"] if len(file.pages) > 1 else []
        for tag in (tag for page in pages for tag in page.tags if tag.code not in _LAYOUT):
            if tag.code in _POINTERS or tag.dtype in _POINTER_TYPES:
                lost.append(name(tag.code))
                continue
            value = source[tag.valueoffset : tag.valueoffset + tag.valuebytecount]
            if tag.code == DESCRIPTION and LAYOUT_DESCRIPTION.match(text := value.decode("latin-1")):
                lost += [] if _ONLY_A_SHAPE.fullmatch(text) else [name(tag.code)]
            elif tag.dtype in _BYTE_TYPES:
                tags.setdefault(tag.code, Tag(int(tag.dtype), tag.count, value))
            else:
                rows = struct.iter_unpack(file.byteorder + tag.dataformat, value)
                tags[tag.code] = Tag(int(tag.dtype), tag.count, tuple(n for row in rows for n in row))
    for defaults in _SAYING_NOTHING:
        if all(code in tags and tags[code].value == value for code, value in defaults.items()):
            tags = {code: tag for code, tag in tags.items() if code not in defaults}
    return tags, lost


def _stays_true(code: int, tag: Tag, window: Window) -> bool:
    """Texts and single numbers stay true of a window.

    A list, such as a CFA pattern, may not, since it may refer to pixels or bands.
    """
    if code in _OF_THE_VALUES and window.rescaled:
        return False
    if code in RESOLUTION:
        return not window.is_coarser
    if code in _PAGE_POSITION:
        return not window.moved
    is_document = tag.type == ASCII or (tag.type in _BYTE_TYPES and tag.total > 64)  # such as XMP
    return is_document or tag.total == 1 or code in (_GEO_KEYS, _GEO_NUMBERS)


def _moved_position(tags: dict[int, Tag], window: Window) -> dict[int, Tag]:
    """GeoTIFF ties pixels to the map by a matrix, by one point and a scale, or by many points."""
    numbers = {code: np.array(tags[code].value, float) for code in _POSITION if _has_doubles(tags.get(code))}
    corner, step = np.array([window.left, window.top], float), np.array(window.step[::-1])
    keys = tags[_GEO_KEYS].value if _GEO_KEYS in tags else ()
    if any(keys[at : at + 4] == _PIXEL_IS_POINT for at in range(4, len(keys), 4)):
        corner += (step - 1) / 2
    moved = {}
    if len(matrix := numbers.get(TRANSFORMATION, ())) == 16:
        to_whole = np.diag([*step, 1.0, 1.0])
        to_whole[:2, 3] = corner
        moved[TRANSFORMATION] = np.reshape(matrix, (4, 4)) @ to_whole
    if TIE_POINTS in numbers and len(numbers[TIE_POINTS]) % 6 == 0:
        points = moved[TIE_POINTS] = numbers[TIE_POINTS].reshape(-1, 6)  # column, row, 0, east, north, height
        points[:, :2] = (points[:, :2] - corner) / step
        if len(numbers.get(PIXEL_SCALE, ())) == 3:
            scale = moved[PIXEL_SCALE] = numbers[PIXEL_SCALE] * (*step, 1)
            if len(points) == 1:  # many readers expect the point to be the corner
                points[0, 3:5] -= points[0, :2] * (scale[0], -scale[1])
                points[0, :2] = 0
    return {code: tags[code]._replace(value=tuple(values.ravel().tolist())) for code, values in moved.items()}


def _has_doubles(tag: Tag | None) -> bool:
    return tag is not None and tag.type == tifffile.DATATYPE.DOUBLE
