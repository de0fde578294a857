"""Reads imec's sensor calibration XML, schema versions 0, 1 and 3.

Each pixel's interference filter has several peaks. Which one a camera sees depends on the
band-pass filters fitted in front of the sensor, so the peak taken is the strongest that they pass.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from mscodec.errors import InputError
from mscodec.support.text import parse_xml, read_text

from .presets import MAX_SIDE, Description

_Range = tuple[float, float]
_FILTERS = "optical_components/optical_component"


def read(path: Path, filter_set: str | None) -> Description:
    with opened(path) as root:
        return _read(root, filter_set)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Element]:
    """Parses the file. Any error about its contents names it."""
    root = parse_xml(read_text(path), path)
    try:
        yield root
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(root: Element, filter_set: str | None) -> Description:
    zone = zone_of(root)
    if any(
        zone.find(tag) is not None and number(zone, tag) != 1 for tag in ("filter_width", "filter_height")
    ):
        raise InputError("only filters of one pixel are supported (filter_width, filter_height)")
    rows, columns = _whole(zone, "pattern_height"), _whole(zone, "pattern_width")
    if not (0 < rows <= MAX_SIDE and 0 < columns <= MAX_SIDE):
        raise InputError(f"pattern_height and pattern_width must be from 1 to {MAX_SIDE}")

    passed, bands = _pass_band(root, zone, filter_set), bands_in(zone)
    grid = [
        [_wavelength(bands[row * columns + column], passed) for column in range(columns)]
        for row in range(rows)
    ]
    depths = ("sensor_info/bit_depth", "sensor_info/input_bpp", "filter_info/calibration_info/bit_depth")
    return {
        "wavelengths": grid,
        "offset": (_whole(zone, "filter_area/offset_y"), _whole(zone, "filter_area/offset_x")),
        "bit_depth": next((_whole(root, tag) for tag in depths if root.find(tag) is not None), None),
        "area": (_whole(zone, "filter_area/height"), _whole(zone, "filter_area/width")),
    }


def zone_of(root: Element) -> Element:
    info = root.find("filter_info")
    if info is None:
        raise InputError("it has no filter_info, so it is not an imec calibration")
    zone, *others = info.findall("filter_zones/filter_zone") or [info]  # version 0 has no zones
    if others or zone.get("layout", "mosaic").lower() != "mosaic":
        raise InputError("only sensors with one filter_zone of layout MOSAIC are supported")
    return zone


def bands_in(zone: Element) -> list[Element]:
    """The filter at each place in the cell, row by row."""
    rows, columns = _whole(zone, "pattern_height"), _whole(zone, "pattern_width")
    listed = zone.findall("bands/band")
    bands = {band.get("index", band.get("pattern_position_index", "")): band for band in listed}
    if len(listed) != rows * columns or set(bands) != set(map(str, range(rows * columns))):
        raise InputError(
            f"a {rows} x {columns} pattern needs one band for each index from 0 to {rows * columns - 1}"
        )
    return [bands[str(index)] for index in range(rows * columns)]


def _wavelength(band: Element, passed: _Range) -> float | None:
    strongest_first = sorted(band.findall("peaks/peak"), key=lambda peak: peak.get("order", "").zfill(4))
    peaks = [number(peak, "wavelength_nm") for peak in strongest_first]
    return min(peaks, key=lambda peak: max(passed[0] - peak, peak - passed[1], 0), default=None)


def _pass_band(root: Element, zone: Element, choice: str | None) -> _Range:
    fitted = fitted_filters(root, next(iter(matrices_for(root, choice)), None))
    return _common_range(fitted) if fitted else _rejection_range(zone)


def fitted_filters(root: Element, matrix: Element | None) -> list[Element]:
    """The filters in front of the sensor: the camera's own, and those for which a matrix was made."""
    own = [] if matrix is None else matrix.findall(_FILTERS)
    return root.findall(f"system_info/{_FILTERS}") + own


def matrices_for(root: Element, choice: str | None) -> list[Element]:
    """The correction matrices of the filter set that is fitted. A set has the name of its first matrix."""
    matrices = root.findall("system_info/spectral_correction_info/correction_matrices/correction_matrix")
    sets: dict[_Range, list[Element]] = {}
    for matrix in matrices:
        if matrix.findall(_FILTERS):
            sets.setdefault(_common_range(fitted_filters(root, matrix)), []).append(matrix)
    if len(sets) < 2:
        return next(iter(sets.values()), matrices)
    names = [_set_name(members[0].findtext("name") or "") for members in sets.values()]
    if choice is None:
        raise InputError(
            f"it lists the filter sets {' and '.join(names)}; "
            "say which is fitted with --filter-set, or filter_set="
        )
    for name, members in zip(names, sets.values(), strict=True):
        if _set_name(str(choice)) == name:
            return members
    raise InputError(f"it lists the filter sets {' and '.join(names)}, not {choice!r}")


def _set_name(text: str) -> str:
    return text.strip().lower().removeprefix("hsi_")


def _common_range(components: list[Element]) -> _Range:
    starts = [number(component, "transmission_range_start_nm") for component in components]
    return max(starts), min(number(component, "transmission_range_end_nm") for component in components)


def _rejection_range(zone: Element) -> _Range:
    """Version 0 gives only its filter's response curve; the pass band is where that exceeds half its peak."""
    curve = zone.find("rejection_filter")
    if curve is None or not (text := curve.findtext("filter_response/data")):
        return 0, math.inf
    response = [parse(value, "filter_response") for value in text.replace(",", " ").split()]
    half = max(response, default=0) / 2
    passed = [index for index, value in enumerate(response) if value >= half] or [0]
    start, spacing = number(curve, "wavelength_start_nm"), number(curve, "wavelength_resolution_nm")
    return start + spacing * passed[0], start + spacing * passed[-1]


def _whole(parent: Element, tag: str) -> int:
    if not (value := number(parent, tag)).is_integer():
        raise InputError(f"{tag} must be a whole number, not {value}")
    return int(value)


def number(parent: Element, tag: str) -> float:
    if (text := parent.findtext(tag)) is None:
        raise InputError(f"{tag} is missing from {parent.tag}")
    return parse(text, tag)


def parse(text: str, tag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{tag} must be a number, not {text.strip()!r}") from None
