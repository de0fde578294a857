"""Turns an image from libpng back into the filtered rows that a PNG file deflates (PNG clauses 7 to 9)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from . import refill

GREY, RGB, PALETTE, GREY_ALPHA, RGB_ALPHA = 0, 2, 3, 4, 6
_CHANNELS = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGB_ALPHA: 4}
_DEPTHS = {
    GREY: (1, 2, 4, 8, 16),
    RGB: (8, 16),
    PALETTE: (1, 2, 4, 8),
    GREY_ALPHA: (8, 16),
    RGB_ALPHA: (8, 16),
}
# Each pass's first row and column, and its steps.
_ADAM7 = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))

# A rule lists the filters that a writer tries on each row. The first with the least residuals wins.
NONE, SUB, UP, AVERAGE, PAETH, LIBPNG, PILLOW, PILLOW_OPTIMISED = range(8)
RULES = (
    (NONE,), (SUB,), (UP,), (AVERAGE,), (PAETH,),
    (NONE, SUB, UP, AVERAGE, PAETH), (NONE, UP, SUB, PAETH), (NONE, UP, SUB, AVERAGE, PAETH),
)  # fmt: skip
_BYTES_AT_ONCE = 1 << 18
_COLOURS_AT_ONCE = 1 << 12


class Header(NamedTuple):
    columns: int
    rows: int
    bits: int
    colour: int
    interlaced: int
    palette: bytes
    transparency: bytes

    @property
    def pixel_bytes(self) -> int:
        return max(1, _CHANNELS[self.colour] * self.bits // 8)

    @property
    def row_bytes(self) -> int:
        return (self.columns * _CHANNELS[self.colour] * self.bits + 7) // 8

    def check(self) -> None:
        if self.bits not in _DEPTHS.get(self.colour, ()) or not self.rows or not self.columns:
            raise InputError(
                f"a PNG cannot have {self.rows} x {self.columns} pixels of colour type {self.colour} "
                f"and {self.bits} bits"
            )
        if self.colour == PALETTE and len(self.palette) < 3:
            raise InputError("its palette is missing")

    def passes(self) -> list[tuple[tuple[slice, slice], "Header"]]:
        """Which pixels each pass holds, and their size."""
        passes = []
        for top, left, down, across in _ADAM7 if self.interlaced else ((0, 0, 1, 1),):
            rows, columns = len(range(top, self.rows, down)), len(range(left, self.columns, across))
            if rows and columns:
                pixels = (slice(top, None, down), slice(left, None, across))
                passes.append((pixels, self._replace(rows=rows, columns=columns)))
        return passes

    def line_lengths(self) -> list[int]:
        """The length of each filtered row, pass after pass."""
        return [length for _, size in self.passes() for length in [1 + size.row_bytes] * size.rows]


def stored_samples(array: Array, header: Header, is_expanded: bool) -> Array:
    """Undoes what libpng does on reading.

    libpng turns tRNS into an alpha channel. If `is_expanded`, it has also looked up the palette, or stretched
    the samples to 8 bits.
    """
    if header.colour == PALETTE and is_expanded:
        return _palette_indices(array, header)
    channels, bits = _CHANNELS[header.colour], max(header.bits, 8)
    if header.transparency and array.shape[2] == channels + 1:
        array = array[:, :, :channels]
    samples = refill.as_samples(
        array, channels, np.dtype(f"u{bits // 8}"), bits if is_expanded else header.bits
    )
    return unstretched(samples, header.bits) if is_expanded and header.bits < 8 else samples


def unstretched(samples: Array, bits: int) -> Array:
    step = 255 // ((1 << bits) - 1)
    return ((samples.astype(np.uint16) + step // 2) // step).astype(np.uint8)


def colours_tell(indices: Array, header: Header) -> bool:
    """Whether the colours determine the indices. They do if each index is the first with its colour."""
    _, firsts = np.unique(palette_colours(header), axis=0, return_index=True)
    return bool(np.isin(np.flatnonzero(np.bincount(indices.ravel())), firsts).all())


def palette_colours(header: Header) -> Array:
    """Red, green, blue and alpha for each index."""
    count = min(len(header.palette) // 3, 1 << header.bits)
    palette = np.full((count, 4), 255, np.int32)
    palette[:, :3] = np.frombuffer(header.palette, np.uint8, 3 * count).reshape(count, 3)
    alphas = list(header.transparency[:count])
    palette[: len(alphas), 3] = alphas
    return palette


def scanlines(samples: Array, header: Header, rule: int) -> bytes:
    return b"".join(
        lines
        for pixels, size in header.passes()
        for lines in _filtered(_row_bytes(samples[pixels], header.bits), size.pixel_bytes, rule)
    )


def filter_costs(rows: Array, pixel_bytes: int) -> Array:
    """For each filter and row, the sum of the residuals' sizes."""
    return np.hstack([_costs(residuals) for residuals in _residuals(rows, pixel_bytes)])


def choose(costs: Array, rule: int) -> Array:
    tried = np.array(RULES[rule], np.uint8)
    return np.take(tried, costs[tried].argmin(axis=0))


def _palette_indices(array: Array, header: Header) -> Array:
    """Finds the nearest palette colour for each pixel, since a lossy image has colours in between."""
    palette = palette_colours(header)
    rgba = np.full((header.rows, header.columns, 4), 255, np.uint8)
    channels = 4 if array.shape[2] == 4 else 3
    rgba[:, :, :channels] = refill.as_samples(array, channels, rgba.dtype, 8)
    distinct, places = np.unique(rgba.view(np.uint32).ravel(), return_inverse=True)
    colours = distinct.view(np.uint8).reshape(-1, 1, 4)
    nearest = [
        np.square(colours[at : at + _COLOURS_AT_ONCE] - palette).sum(axis=2).argmin(axis=1)
        for at in range(0, len(colours), _COLOURS_AT_ONCE)
    ]
    return np.take(np.concatenate(nearest).astype(np.uint8), places).reshape(header.rows, header.columns, 1)


def _row_bytes(samples: Array, bits: int) -> Array:
    rows = samples.reshape(len(samples), -1)
    if bits < 8:
        return refill.pack_rows(rows, bits)
    return np.ascontiguousarray(rows, rows.dtype.newbyteorder(">")).view(np.uint8)


def _filtered(rows: Array, pixel_bytes: int, rule: int) -> Iterator[bytes]:
    for residuals in _residuals(rows, pixel_bytes):
        filters = choose(_costs(residuals), rule)
        yield np.column_stack([filters, residuals[filters, np.arange(len(filters))]]).tobytes()


def _costs(residuals: Array) -> Array:
    return np.asarray(np.abs(residuals.view(np.int8)).view(np.uint8).sum(axis=2, dtype=np.int64))


def _residuals(rows: Array, pixel_bytes: int) -> Iterator[Array]:
    """Yields the residuals of all five filters as (filter, row, byte), a few rows at a time."""
    bordered = np.pad(rows, ((1, 0), (pixel_bytes, 0)))
    step = max(1, _BYTES_AT_ONCE // rows.shape[1])
    for top in range(0, len(rows), step):
        some = bordered[top : top + step + 1].astype(np.int16)
        here, left = some[1:, pixel_bytes:], some[1:, :-pixel_bytes]
        above, corner = some[:-1, pixel_bytes:], some[:-1, :-pixel_bytes]
        predictions = (0, left, above, (left + above) >> 1, _paeth(left, above, corner))
        yield np.stack([(here - prediction).astype(np.uint8) for prediction in predictions])


def _paeth(left: Array, above: Array, corner: Array) -> Array:
    plane = left + above - corner
    to_left, to_above, to_corner = abs(plane - left), abs(plane - above), abs(plane - corner)
    above_or_corner = np.where(to_above <= to_corner, above, corner)
    return np.where(to_left <= np.minimum(to_above, to_corner), left, above_or_corner)
