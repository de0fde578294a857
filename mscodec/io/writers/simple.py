"""Writes .npy files, raw files, and the sidecar of a raw file."""

import io
import re

import numpy as np

from mscodec.support import Array

from ..image import Image
from .window import Window


def write_npy(image: Image) -> memoryview:
    buffer = io.BytesIO()
    np.save(buffer, image.array)
    return buffer.getbuffer()


def write_raw(array: Array) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def sidecar_for(image: Image) -> bytes | None:
    """The sidecar that the image came with, if it still describes it."""
    text, array = image.metadata.get("sidecar"), image.array
    if not isinstance(text, str) or array.ndim != 2:
        return None
    layout = {"nr_rows": array.shape[0], "nr_cols": array.shape[1], "byte_depth": array.itemsize}
    for name, actual in layout.items():
        stated = _attribute(name).search(text)
        if not stated or int(stated["number"]) != actual:
            return None
    return text.encode(errors="replace")


def move_sidecar(text: str, window: Window, shape: tuple[int, ...]) -> str | None:
    """Corrects the sidecar for a part of the frame.

    Returns None if the sidecar cannot describe that part as one rectangle of the sensor's pixels.
    """
    if window.is_coarser or len(re.findall(r"<roi\b", text, re.IGNORECASE)) > 1:
        return None
    for size, offset, length, shift in (
        ("nr_rows", "offset_sensor_y", shape[0], int(window.top)),
        ("nr_cols", "offset_sensor_x", shape[1], int(window.left)),
    ):
        if not (start := _attribute(offset).search(text)) and shift:
            return None
        text = _attribute(size).sub(rf"\g<name>{length}", text)
        if start:
            text = _attribute(offset).sub(rf"\g<name>{int(start['number']) + shift}", text)
    return text


def _attribute(name: str) -> re.Pattern[str]:
    return re.compile(rf"""(?P<name>\b{name}\s*=\s*["']\s*)(?P<number>[0-9]{{1,18}})""", re.IGNORECASE)
