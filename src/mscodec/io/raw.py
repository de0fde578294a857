"""Headerless files, described by the caller or by imec's .raw.xml sidecar."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._base import Array
from .._text import parse_xml, read_text
from ..errors import InputError
from .image import Image


def load(path: Path, shape: tuple[int, ...], dtype: Any, offset: int = 0) -> Array:
    """The file's values, which must fill it exactly: a wrong shape or type would otherwise pass unnoticed."""
    try:
        dtype = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise InputError(
            f"unknown dtype {dtype!r}; give one such as uint8, uint16 or '>u2' for big-endian"
        ) from None
    if dtype.kind not in "uif":
        raise InputError(f"dtype {dtype} does not hold real numbers")
    needed, size = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    if needed != size:
        raise InputError(
            f"{' x '.join(map(str, shape))} values of {dtype} take {needed:,} bytes, but "
            f"{path.name} has {size:,}"
        )
    return np.fromfile(path, dtype, offset=offset).reshape(shape)


def read_with_sidecar(path: Path, sidecar: Path) -> Image:
    text = read_text(sidecar)
    root = parse_xml(text, sidecar)
    layout = root.find("data_format")
    fields = {} if layout is None else layout.attrib

    def number(name: str, default: str = "") -> int:
        if not (value := fields.get(name, default)).isdecimal():
            raise InputError(f"{sidecar.name}: data_format needs a whole number for {name}, not {value!r}")
        return int(value)

    kind = fields.get("data_type", "").lower()
    letter = "f" if kind in ("float", "double") else "i" if kind in ("int", "short") else "u"
    array = load(path, (number("nr_rows"), number("nr_cols")), f"<{letter}{number('byte_depth')}")
    peak = fields.get("max_value", "")
    origin = number("offset_sensor_y", "0"), number("offset_sensor_x", "0")
    return Image(array, {"sidecar": text}, int(peak).bit_length() if peak.isdecimal() else None, origin)


def sidecar_for(image: Image) -> bytes | None:
    """The sidecar that the image came with, if it still describes it."""
    text = image.metadata.get("sidecar")
    if not isinstance(text, str) or image.array.ndim != 2:
        return None
    fits = f'nr_cols="{image.array.shape[1]}"' in text and f'nr_rows="{image.array.shape[0]}"' in text
    return text.encode(errors="replace") if fits else None
