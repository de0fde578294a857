"""Writes ENVI files, and corrects their fields for a cropped or reduced image."""

import contextlib
import re

import numpy as np

from ..formats.envi import LAYOUT, OF_THE_DATA_FILE, TYPES
from ..image import Image
from . import looks
from .simple import write_raw
from .window import Window

_OF_THE_GRID = ("map info", "x start", "y start", "pixel size", "geo points", "rpc info")
_OF_THE_BANDS = re.compile(r"wavelength.*|fwhm|bbl|band names|default bands|data .* values|solar irradiance")
_OF_THE_VALUES = re.compile(
    r"data ignore value|data units|reflectance scale factor|default stretch|z plot .*"
)


def write(image: Image) -> tuple[bytes, memoryview]:
    """Returns the header and the data. The data is stored band after band."""
    cube = np.atleast_3d(image.array)
    code = {"b1": "u1", "i1": "i2", "f2": "f4"}.get(cube.dtype.str[1:], cube.dtype.str[1:])
    rows, columns, bands = cube.shape
    kind = next(number for number, known in TYPES.items() if known == code)
    fields: dict[str, object] = dict(
        zip(LAYOUT, (columns, rows, bands, 0, "ENVI Standard", kind, "bsq", 0), strict=True)
    )
    for key, text in image.section("envi").items():
        inner = text.strip("{}").replace("}", ")")
        if key not in OF_THE_DATA_FILE and re.fullmatch(r"[^={}\n\r]+", key):
            fields[key] = (
                "{" + inner + "}" if text.startswith("{") or "\n" in text or key == "description" else text
            )
    if "nodata" in image.metadata and re.fullmatch(r"[\w.+-]+", no_data := str(image.metadata["nodata"])):
        fields.setdefault("data ignore value", no_data)
    if looks.photometric(image) == "rgb":
        fields.setdefault("default bands", "{1, 2, 3}")
    if listed := wavelengths(image):
        fields |= {"wavelength units": "Nanometers", "wavelength": "{" + ", ".join(map(str, listed)) + "}"}
    header = "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())
    return header.encode(errors="replace"), write_raw(
        np.ascontiguousarray(cube.transpose(2, 0, 1), "<" + code)
    )


def reflectance_fields(fwhm: list[float] | None) -> dict[str, str]:
    widths = {"fwhm": "{" + ", ".join(map(str, fwhm)) + "}"} if fwhm else {}
    return {"reflectance scale factor": "1", **widths}


def wavelengths(image: Image) -> list[float] | None:
    """To ENVI a frame is a cube of one band, which can have a wavelength too."""
    return Image(np.atleast_3d(image.array), image.metadata).wavelengths


def move_fields(fields: dict[str, str], window: Window) -> dict[str, str]:
    """Corrects the header's fields for the window, and drops those that cannot be corrected."""
    moved = {}
    for key, text in fields.items():
        if window.demosaicked and _OF_THE_BANDS.fullmatch(key):
            continue
        if window.rescaled and _OF_THE_VALUES.fullmatch(key):
            continue
        if not (window.moved and key in _OF_THE_GRID):
            moved[key] = text
            continue
        with contextlib.suppress(ValueError):  # what cannot be read cannot be corrected
            if key == "map info" and not re.search(r"rotation\s*=\s*[-+0.]*[1-9]", text, re.IGNORECASE):
                moved[key] = _move_map_info(text, window)
            elif key == "pixel size" and not window.is_coarser:
                moved[key] = text
            elif key in ("x start", "y start") and not window.is_coarser:
                moved[key] = f"{float(text) + (window.left if key == 'x start' else window.top):.15g}"
    return moved


def _move_map_info(text: str, window: Window) -> str:
    """ "map info" gives the size of a pixel, and the map position of one pixel's corner.

    It counts rows and columns from 1.
    """
    projection, *items = (item.strip() for item in text.strip("{} ").split(","))
    column, row, east, north, width, height = map(float, items[:6])
    east += (window.left + 1 - column) * width
    north -= (window.top + 1 - row) * height
    numbers = (1, 1, east, north, width * window.step[1], height * window.step[0])
    return "{" + ", ".join([projection, *(f"{number:.15g}" for number in numbers), *items[6:]]) + "}"
