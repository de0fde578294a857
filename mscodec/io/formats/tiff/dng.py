"""Reads what DNG adds to TIFF.

That is a filter pattern, a white level, interleaved storage, and corrections that a raw converter would
apply. `page` is always a page that tifffile has parsed.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from tifffile import DATATYPE, PHOTOMETRIC

from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.msfa.presets import COLOURS, MAX_SIDE
from mscodec.errors import InputError
from mscodec.support import Array

_CFA_SHAPE, _CFA_PATTERN, _CFA_COLOURS, _CFA_LAYOUT = 33421, 33422, 50710, 50711
_LINEARIZATION, _WHITE_LEVEL, _ACTIVE_AREA = 50712, 50717, 50829
_SUB_TILE, _ROW_INTERLEAVE, _COLUMN_INTERLEAVE = 50974, 50975, 52547
_BLACK_LEVELS = {50714: "BlackLevel", 50715: "BlackLevelDeltaH", 50716: "BlackLevelDeltaV"}
_OPCODE_LISTS = {51008: "OpcodeList1", 51009: "OpcodeList2", 51022: "OpcodeList3"}
_CFA_WAVELENGTHS = dict(enumerate(COLOURS[letter] for letter in "rgb"))
_DERIVED_KINDS = (8, 16)  # of NewSubfileType: a depth map, and an enhanced copy of the raw image


class Interleave(NamedTuple):
    """With 2 rows the even rows are stored first, and then the odd ones. Columns are treated alike."""

    rows: int = 1
    columns: int = 1

    def as_stored(self, image: Array) -> Array:
        return image[self._places(image.shape)]

    def as_seen(self, stored: Array) -> Array:
        image = np.empty_like(stored)
        image[self._places(stored.shape)] = stored
        return image

    def _places(self, shape: tuple[int, ...]) -> tuple[Array, ...]:
        """Where in the image each stored row and column belongs."""
        fields = (np.arange(length) % factor for length, factor in zip(shape, self, strict=False))
        return np.ix_(*(np.argsort(field, kind="stable") for field in fields))


IN_ORDER = Interleave()


def interleave(page: Any) -> Interleave:
    if any(size != 1 for size in _numbers(page, _SUB_TILE)):
        raise InputError("its pixels are stored in blocks (SubTileBlockSize), which mscodec does not read")
    factors = []
    for code in (_ROW_INTERLEAVE, _COLUMN_INTERLEAVE):
        values = _numbers(page, code) if code in page.tags else [1]
        if len(values) != 1 or not 0 < values[0] < 1 << 32:
            raise InputError("its RowInterleaveFactor or ColumnInterleaveFactor is not a positive number")
        factors += values
    return Interleave(*factors)


def is_derived(page: Any) -> bool:
    """Whether the page was computed from another image in the file, and so is not a frame."""
    return page.subfiletype in _DERIVED_KINDS


def white_levels(page: Any) -> list[int]:
    """The stored values at which the samples saturate.

    The WhiteLevel tag gives values after the LinearizationTable, so that table is undone here.
    """
    levels, table = _numbers(page, _WHITE_LEVEL), np.array(_numbers(page, _LINEARIZATION))
    if len(table):
        levels = [int(np.argmax(table >= level)) for level in levels if level <= table.max()]
    return sorted(set(levels)) if page.dtype.kind == "u" else []


def filter_array(page: Any) -> MSFA | None:
    """The pattern starts at the corner of the active area. Only red, green and blue get wavelengths."""
    shape = _numbers(page, _CFA_SHAPE)
    if page.photometric != PHOTOMETRIC.CFA or page.samplesperpixel != 1 or len(shape) != 2:
        return None
    rows, columns = shape
    if not 1 <= min(shape) <= max(shape) <= MAX_SIDE:
        return None
    top, left, *_ = *_numbers(page, _ACTIVE_AREA), 0, 0
    colours = dict(enumerate(_numbers(page, _CFA_COLOURS) or _CFA_WAVELENGTHS))
    cell = [_CFA_WAVELENGTHS.get(colours.get(plane, -1)) for plane in _numbers(page, _CFA_PATTERN)]
    is_rgb = len(cell) == rows * columns and None not in cell
    grid = [cell[start : start + columns] for start in range(0, len(cell), columns)] if is_rgb else None
    return MSFA(grid, (top % rows, left % columns), shape=(rows, columns))


def cautions(page: Any, msfa: MSFA | None) -> Iterator[str]:
    """Names the corrections that a raw converter would apply. mscodec codes the samples as stored."""
    table = _numbers(page, _LINEARIZATION)
    if table != list(range(len(table))):
        yield "the values are not linear, since the source's LinearizationTable is not applied"
    for code, name in _BLACK_LEVELS.items():
        if _is_other_than_zero(page.tags.get(code)):
            yield f"the source's {name} is not subtracted"
    for code, name in _OPCODE_LISTS.items():
        if any(_numbers(page, code)[:4]):  # the count of its opcodes
            yield f"the corrections in the source's {name} are not applied"
    if _numbers(page, _ACTIVE_AREA) not in ([], [0, 0, page.imagelength, page.imagewidth]):
        yield "the image includes the border outside the source's ActiveArea"
    if _numbers(page, _CFA_LAYOUT) not in ([], [1]):
        yield "the source's pixels are staggered (CFALayout), but are treated as a rectangular grid"
    pattern = _numbers(page, _CFA_PATTERN)
    if msfa and not msfa.wavelengths and len(set(pattern)) < len(pattern):
        yield (
            "the source's filters are not just red, green and blue (CFAPlaneColor), so in its pattern each "
            "position counts as a band"
        )


def _numbers(page: Any, code: int) -> list[int]:
    value = page.tags.valueof(code, ())
    values = list(value) if isinstance(value, bytes) else np.ravel(value).tolist()
    return values if all(isinstance(number, int) and number >= 0 for number in values) else []


def _is_other_than_zero(tag: Any) -> bool:
    if tag is None:
        return False
    is_fraction = tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL)  # numerators and denominators in turn
    return any(np.ravel(tag.value)[:: 2 if is_fraction else 1].tolist())
