"""Reads imec's sensor calibration XML, schema versions 0, 1 and 3.

Each pixel's interference filter has several peaks. Which one a camera sees depends on the
band-pass filters fitted in front of the sensor, so the peak taken is the strongest that they pass.
"""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

from mscodec.errors import InputError
from mscodec.support.text import parse_xml, read_text

from .presets import MAX_SIDE, Description

_Range = tuple[float, float]


def read(path: Path, filter_set: str | None) -> Description:
    root = parse_xml(read_text(path), path)
    try:
        return _read(root, filter_set)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(root: Element, filter_set: str | None) -> Description:
    info = root.find("filter_info")
    if info is None:
        raise InputError("it has no filter_info, so it is not an imec calibration")
    zones = info.findall("filter_zones/filter_zone") or [info]  # version 0 has no zones
    zone = zones[0]
    if len(zones) > 1 or zone.get("layout", "mosaic").lower() != "mosaic":
        raise InputError("only sensors with one filter_zone of layout MOSAIC are supported")
    if any(
        zone.find(tag) is not None and _number(zone, tag) != 1 for tag in ("filter_width", "filter_height")
    ):
        raise InputError("only filters of one pixel are supported (filter_width, filter_height)")
    rows, columns = _whole(zone, "pattern_height"), _whole(zone, "pattern_width")
    if not (0 < rows <= MAX_SIDE and 0 < columns <= MAX_SIDE):
        raise InputError(f"pattern_height and pattern_width must be from 1 to {MAX_SIDE}")

    passed, listed = _pass_band(root, zone, filter_set), zone.findall("bands/band")
    bands = {band.get("index", band.get("pattern_position_index", "")): band for band in listed}
    if len(listed) != rows * columns or set(bands) != set(map(str, range(rows * columns))):
        raise InputError(
            f"a {rows} x {columns} pattern needs one band for each index from 0 to {rows * columns - 1}"
        )
    grid = [
        [_wavelength(bands[str(row * columns + column)], passed) for column in range(columns)]
        for row in range(rows)
    ]
    depths = ("sensor_info/bit_depth", "sensor_info/input_bpp", "filter_info/calibration_info/bit_depth")
    return {
        "wavelengths": grid,
        "offset": (_whole(zone, "filter_area/offset_y"), _whole(zone, "filter_area/offset_x")),
        "bit_depth": next((_whole(root, tag) for tag in depths if root.find(tag) is not None), None),
        "area": (_whole(zone, "filter_area/height"), _whole(zone, "filter_area/width")),
    }


def _wavelength(band: Element, passed: _Range) -> float | None:
    strongest_first = sorted(band.findall("peaks/peak"), key=lambda peak: peak.get("order", "").zfill(4))
    peaks = [_number(peak, "wavelength_nm") for peak in strongest_first]
    return min(peaks, key=lambda peak: max(passed[0] - peak, peak - passed[1], 0), default=None)


def _pass_band(root: Element, zone: Element, choice: str | None) -> _Range:
    always = root.findall("system_info/optical_components/optical_component")
    sets: dict[_Range, str] = {}
    for matrix in root.iterfind("system_info/spectral_correction_info/correction_matrices/correction_matrix"):
        if own := matrix.findall("optical_components/optical_component"):
            sets.setdefault(
                _common_range(always + own),
                (matrix.findtext("name") or "").strip().lower().removeprefix("hsi_"),
            )
    if len(sets) < 2:
        return next(iter(sets), None) or (_common_range(always) if always else _rejection_range(zone))
    names = " and ".join(sets.values())
    if choice is None:
        raise InputError(
            f"it lists the filter sets {names}; say which is fitted with --filter-set, or filter_set="
        )
    for passed, name in sets.items():
        if str(choice).strip().lower().removeprefix("hsi_") == name:
            return passed
    raise InputError(f"it lists the filter sets {names}, not {choice!r}")


def _common_range(components: list[Element]) -> _Range:
    starts = [_number(component, "transmission_range_start_nm") for component in components]
    return max(starts), min(_number(component, "transmission_range_end_nm") for component in components)


def _rejection_range(zone: Element) -> _Range:
    """Version 0 gives only its filter's response curve; the pass band is where that exceeds half its peak."""
    curve = zone.find("rejection_filter")
    if curve is None or not (text := curve.findtext("filter_response/data")):
        return 0, math.inf
    response = [_parse(value, "filter_response") for value in text.replace(",", " ").split()]
    half = max(response, default=0) / 2
    passed = [index for index, value in enumerate(response) if value >= half] or [0]
    start, spacing = _number(curve, "wavelength_start_nm"), _number(curve, "wavelength_resolution_nm")
    return start + spacing * passed[0], start + spacing * passed[-1]


def _whole(parent: Element, tag: str) -> int:
    if not (value := _number(parent, tag)).is_integer():
        raise InputError(f"{tag} must be a whole number, not {value}")
    return int(value)


def _number(parent: Element, tag: str) -> float:
    if (text := parent.findtext(tag)) is None:
        raise InputError(f"{tag} is missing from {parent.tag}")
    return _parse(text, tag)


def _parse(text: str, tag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{tag} must be a number, not {text.strip()!r}") from None
