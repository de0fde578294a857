"""The description of a filter array: one rectangular cell of filters, repeated over the sensor."""

import math
import numbers
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.checks import whole_number, whole_pair

from ..noise.model import Noise, as_noise
from . import sources
from .presets import MAX_SIDE

_Grid = tuple[tuple[float | None, ...], ...]


class MSFA:
    """A multispectral filter array. It is immutable, and equal to any other with the same description.

    wavelengths: the cell's rows of centre wavelengths in nm; None is panchromatic or unknown.
        Positions with the same wavelength are the same band, like Bayer's two greens.
    shape: (rows, columns) of the cell, where no wavelengths are known.
    offset: (row, column) of the corner of any one cell in the frame.
    bit_depth: the camera's bits per sample.
    area: (rows, columns) of the sensor's filtered part, which starts at `offset`. A frame of exactly
        this size is taken to be cropped to it.
    noise: the camera's, for `max_sigma`. It plays no part in comparing two arrays.
    """

    __slots__ = ("_area", "_bit_depth", "_grid", "_noise", "_offset", "_shape")

    def __init__(
        self,
        wavelengths: Sequence[Sequence[float | None]] | Array | None = None,
        offset: tuple[int, int] = (0, 0),
        *,
        shape: tuple[int, int] | None = None,
        bit_depth: int | None = None,
        area: tuple[int, int] | None = None,
        noise: Noise | None = None,
    ) -> None:
        if wavelengths is None and shape is None:
            raise InputError("a filter array needs its wavelengths or its shape")
        self._grid = None if wavelengths is None else _checked_grid(wavelengths)
        grid_shape = self._grid and (len(self._grid), len(self._grid[0]))
        self._shape = whole_pair("shape", grid_shape if shape is None else shape, 1, MAX_SIDE)
        if grid_shape and grid_shape != self._shape:
            raise InputError(
                f"shape is {self._shape}, but wavelengths has {grid_shape[0]} rows of {grid_shape[1]}"
            )
        self._offset = whole_pair("offset", offset, 0, 1 << 31)
        self._bit_depth = None if bit_depth is None else whole_number("bit_depth", bit_depth, 1, 16)
        self._area = None if area is None else whole_pair("area", area, 1, 1 << 31)
        self._noise = None if noise is None else as_noise(noise)

    @classmethod
    def load(cls, source: "str | os.PathLike[str]", *, filter_set: str | None = None) -> "MSFA":
        """A preset's name, a size such as "5x5", a .toml file, or an imec calibration .xml file.

        `filter_set` says which filters are fitted where a calibration lists several, e.g. "675-975".
        """
        arguments = sources.describe(source, filter_set)
        try:
            return MSFA(**arguments)
        except InputError as error:
            raise InputError(f"{os.fspath(source)}: {error}") from None

    @property
    def wavelengths(self) -> list[list[float | None]] | None:
        return None if self._grid is None else [list(row) for row in self._grid]

    @property
    def shape(self) -> tuple[int, int]:
        return self._shape

    @property
    def offset(self) -> tuple[int, int]:
        return self._offset

    @property
    def bit_depth(self) -> int | None:
        return self._bit_depth

    @property
    def area(self) -> tuple[int, int] | None:
        return self._area

    @property
    def noise(self) -> Noise | None:
        return getattr(self, "_noise", None)  # a pickle may lack it

    @property
    def band_wavelengths(self) -> list[float | None]:
        """Each band's wavelength, rising; then one None for each filter without, in the cell's row order."""
        flat = self._flat()
        return [*sorted({w for w in flat if w is not None}), *(w for w in flat if w is None)]

    @property
    def bands(self) -> Array:
        """The cell's grid of indices into `band_wavelengths`."""
        known = [w for w in self.band_wavelengths if w is not None]
        unknown = iter(range(len(known), math.prod(self._shape)))
        return np.array([next(unknown) if w is None else known.index(w) for w in self._flat()]).reshape(
            self._shape
        )

    def replace(self, **changes: Any) -> "MSFA":
        """A copy with some of the constructor's arguments changed."""
        return MSFA(**self.to_dict() | changes)

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments as JSON values; those that are None are left out."""
        values = {
            name: getattr(self, name) for name in ("shape", "offset", "wavelengths", "bit_depth", "area")
        }
        values["noise"] = self.noise and dict(vars(self.noise))
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items() if v is not None}

    def _flat(self) -> list[float | None]:
        return (
            [None] * math.prod(self._shape) if self._grid is None else [w for row in self._grid for w in row]
        )

    def _key(self) -> tuple[object, ...]:
        return self._shape, self._offset, self._grid, self._bit_depth, self._area

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MSFA) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"MSFA({', '.join(f'{name}={value}' for name, value in self.to_dict().items())})"


def as_msfa(msfa: "MSFA | str | os.PathLike[str]") -> MSFA:
    """Wherever a filter array is taken, so is anything that `MSFA.load` reads."""
    if isinstance(msfa, MSFA):
        return msfa
    if not isinstance(msfa, str | os.PathLike):
        raise InputError(f"msfa must be an MSFA, or a name or path for MSFA.load, not {type(msfa).__name__}")
    return MSFA.load(msfa)


def for_frame(msfa: MSFA, shape: tuple[int, ...]) -> MSFA:
    """The array as it lies in a frame of this shape, which may be cropped to the filter area."""
    return msfa.replace(offset=(0, 0)) if msfa.area == tuple(shape[:2]) else msfa


def offset_note(msfa: MSFA, shape: tuple[int, ...]) -> str:
    """Says which offset `for_frame` assumes for a frame that does not hold the whole filter area."""
    rows, columns = shape[:2]
    if msfa.area is None or msfa.area == (rows, columns):
        return ""
    (top, left), (height, width) = msfa.offset, msfa.area
    if rows >= top + height and columns >= left + width:
        return ""
    return (
        f"the frame of {rows} x {columns} does not cover the camera's filter area of {height} x {width}, so "
        f"it is taken to start at the sensor's corner, with the offset ({top}, {left}); if it was cut from "
        "elsewhere, give its own offset and no area"
    )


def from_corner(msfa: MSFA, corner: tuple[int, int]) -> MSFA:
    """The array as it lies in a part of the frame that starts at (row, column) `corner`."""
    offset = tuple(
        (at - start) % period for at, start, period in zip(msfa.offset, corner, msfa.shape, strict=True)
    )
    return msfa if corner == (0, 0) else msfa.replace(offset=offset, area=None)


def _checked_grid(wavelengths: Any) -> _Grid:
    try:
        rows = [list(row) for row in wavelengths]
    except TypeError:
        raise InputError("wavelengths must be a list of rows, such as [[470, 520], [560, 610]]") from None
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise InputError(f"wavelengths must have rows of one length, not {[len(row) for row in rows]}")
    return tuple(tuple(map(_checked_wavelength, row)) for row in rows)


def _checked_wavelength(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1e9:
        raise InputError(f"wavelengths must be positive numbers of nanometres, or None; not {value!r}")
    return int(float(value)) if float(value).is_integer() else float(value)
