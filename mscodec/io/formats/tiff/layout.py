"""Where the samples of one TIFF page lie: in strips or tiles, here both called segments."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mscodec.support.geometry import ceil_div

from ...source import Run

UNCOMPRESSED = NO_PREDICTOR = 1
KINDS = "uifc"  # of sample, as numpy calls them
_PACKED_BITS = (10, 12, 14)


class Box(NamedTuple):
    """The part of the image that a segment holds."""

    top: int
    left: int
    band: int
    rows: int
    columns: int


class Layout(NamedTuple):
    """Every field is a whole number. A skeleton stores them in this order, so the order must not change."""

    rows: int
    columns: int
    samples: int
    planes: int  # 1, or as many as samples
    segment_rows: int
    tile_columns: int  # 0 for strips
    bits: int
    kind: int  # an index of KINDS
    compression: int
    predictor: int
    fill_order: int

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The smallest type that holds a sample."""
        size = 1 << (ceil_div(self.bits, 8) - 1).bit_length()
        return np.dtype(f"{KINDS[self.kind]}{size}")

    @property
    def is_packed(self) -> bool:
        return self.bits != 8 * self.dtype.itemsize

    @property
    def segment_columns(self) -> int:
        return self.tile_columns or self.columns

    @property
    def segment_samples(self) -> int:
        return self.samples // self.planes

    @property
    def row_bytes(self) -> int:
        return (self.segment_columns * self.segment_samples * self.bits + 7) // 8

    @property
    def segment_count(self) -> int:
        down, across = ceil_div(self.rows, self.segment_rows), ceil_div(self.columns, self.segment_columns)
        return int(self.planes * down * across)

    @property
    def has_runs(self) -> bool:
        is_plain = (self.compression, self.predictor, self.fill_order) == (UNCOMPRESSED, NO_PREDICTOR, 1)
        return is_plain and (not self.is_packed or (self.bits in _PACKED_BITS and self.dtype.kind == "u"))

    def boxes(self) -> Iterator[Box]:
        """Yields each segment's part of the image, in the order of the segments."""
        height, width = self.segment_rows, self.segment_columns
        corners = itertools.product(
            range(self.planes), range(0, self.rows, height), range(0, self.columns, width)
        )
        for band, top, left in corners:
            yield Box(top, left, band, min(height, self.rows - top), min(width, self.columns - left))

    def stored_rows(self, box: Box) -> int:
        """A tile is filled up to its full size, but the last strip is not."""
        return self.segment_rows if self.tile_columns else box.rows

    def stored_bytes(self, box: Box) -> int:
        """A segment's size before compression."""
        return self.stored_rows(box) * self.row_bytes

    def runs(self, offsets: Sequence[int], byte_order: str) -> tuple[Run, ...]:
        size, bands = self.dtype.itemsize, self.segment_samples
        sample, strides = self.dtype.newbyteorder(byte_order).str, (self.row_bytes, size * bands, size)  # type: ignore[arg-type]
        if self.is_packed:
            sample, strides = f"bits{self.bits}", (self.row_bytes, 0, 0)
        runs: list[Run] = []
        for offset, box in zip(offsets, self.boxes(), strict=True):
            run = Run(offset, sample, (box.rows, box.columns, bands), strides, (box.top, box.left, box.band))
            if runs and _continues(runs[-1], run):
                runs[-1] = runs[-1]._replace(shape=(runs[-1].shape[0] + box.rows, box.columns, bands))
            else:
                runs.append(run)
        return tuple(runs)


def _continues(above: Run, run: Run) -> bool:
    rows, (top, left, band) = above.shape[0], above.corner
    return run.corner == (top + rows, left, band) and run.offset == above.offset + rows * above.strides[0]
