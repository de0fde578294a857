"""What every reader returns and every writer takes."""

import functools
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mscodec.camera.msfa.pattern import MSFA
from mscodec.support import Array


@dataclass(frozen=True, eq=False)
class Image:
    """A frame or a (rows, columns, bands) cube, and what its file said about it.

    metadata: JSON values. Files fill and use the keys "wavelengths" (nm), "tiff", "envi" and "sidecar".
        "nodata" and "saturated" give those two sample values. "cautions" lists sentences about what
        the file asks for and mscodec does not apply.
    bit_depth: the depth that the file states, or None.
    origin: the (row, column) of the sensor at which the frame starts.
    notes: messages for the user about anything that the reader left out or assumed.
    msfa: the filter array, if the file states one.
    """

    array: Array
    metadata: dict[str, Any] = field(default_factory=dict)
    bit_depth: int | None = None
    origin: tuple[int, int] = (0, 0)
    notes: tuple[str, ...] = ()
    msfa: MSFA | None = None

    @property
    def wavelengths(self) -> list[float] | None:
        """The wavelength of each band of a cube, or None if the metadata does not give them all."""
        listed = self.metadata.get("wavelengths")
        fits = isinstance(listed, list) and (len(listed),) == self.array.shape[2:]
        return listed if fits and all(isinstance(value, int | float) for value in listed or ()) else None

    def section(self, key: str) -> dict[str, str]:
        """The texts under one key of the metadata. Anything there that is not a text is ignored."""
        value = self.metadata.get(key)
        return (
            {name: text for name, text in value.items() if isinstance(text, str)}
            if isinstance(value, dict)
            else {}
        )


def cautions(metadata: dict[str, Any]) -> tuple[str, ...]:
    """Lists the corrections that the source asks for, and that were not applied.

    The user sees them whenever the source or its coded file is read.
    """
    listed = metadata.get("cautions")
    return tuple(text for text in listed if isinstance(text, str)) if isinstance(listed, list) else ()


def white_level(image: Image) -> int | None:
    """The saturated value, if the metadata states just one and it is a positive whole number."""
    value = image.metadata.get("saturated")
    return value if type(value) is int and 0 < value < 1 << 32 else None


def no_data_value(image: Image) -> float | None:
    """The value of the samples that hold no data, if the metadata states it as a number."""
    try:
        return float(image.metadata["nodata"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def without_copied_channels(array: Array) -> Array:
    """Turns a grey frame that was saved as colour back into one channel.

    The colour image may have an alpha channel, if that is fully opaque.
    """
    if array.ndim == 3 and array.shape[2] in (3, 4):
        opaque = array.shape[2] == 3 or (array.dtype.kind == "u" and not (~array[:, :, 3]).any())
        if opaque and (array[:, :, 1:3] == array[:, :, :1]).all():
            return array[:, :, 0].copy()
    return array


def beside(path: Path, name: str) -> Path | None:
    """Finds the file of that name in the folder of `path`. Its extension may be in upper or lower case."""
    stem, dot, extension = name.rpartition(".") if "." in name else (name, "", "")
    spellings = (extension, extension.upper(), extension.capitalize())
    candidates = (path.with_name(stem + dot + form) for form in spellings)
    return next((as_listed(found) for found in candidates if found.is_file()), None)


def as_listed(path: Path) -> Path:
    """Spells the file's name as its folder lists it.

    Windows, macOS and memory cards find a file under any letter case.
    """
    twin = path.with_name(path.name.swapcase())
    if twin.name == path.name or not (os.path.lexists(twin) and os.path.lexists(path)):
        return path
    try:
        names = _listing(path.parent.absolute(), path.parent.stat().st_mtime_ns).get(path.name.lower(), [])
    except OSError:  # a user may pass through a folder without the right to list it
        return path
    return path.with_name(names[0]) if len(names) == 1 else path


@functools.lru_cache(maxsize=32)
def _listing(folder: Path, modified: int) -> dict[str, list[str]]:
    """Groups a folder's names by their lower case. The result is cached until the folder is modified."""
    names: dict[str, list[str]] = {}
    for entry in folder.iterdir():
        names.setdefault(entry.name.lower(), []).append(entry.name)
    return names


def natural_order(path: Path) -> list[tuple[int, str]]:
    """Sorts band_2 before band_10."""
    return [(int(digits or -1), text) for digits, text in re.findall(r"([0-9]*)([^0-9]*)", str(path).lower())]
