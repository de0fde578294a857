"""Rectangles on a grid, and the other small notions of place that every stage shares."""

from typing import Any, NamedTuple

# A subband's orientation: bit 0 says high-pass along rows, bit 1 along columns (T.800 Table B.1).
LL, HL, LH, HH = range(4)

# Its multiples, modulo 1, spread evenly and fall into step with no period: good places for samples.
GOLDEN = 0.618033988749895


def ceil_div(numerator: Any, denominator: Any) -> Any:
    """Division rounding up, of integers or integer arrays."""
    return -(-numerator // denominator)


class Rect(NamedTuple):
    """Columns x0 <= x < x1 of rows y0 <= y < y1, as T.800 B.1 draws every area."""

    x0: int
    y0: int
    x1: int
    y1: int

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> "Rect":
        """All of an array whose last two axes are rows and columns."""
        return cls(0, 0, shape[-1], shape[-2])

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.y1 - self.y0, 0), max(self.x1 - self.x0, 0)

    @property
    def corner(self) -> tuple[int, int]:
        """The first (row, column)."""
        return self.y0, self.x0

    @property
    def size(self) -> int:
        return max(self.x1 - self.x0, 0) * max(self.y1 - self.y0, 0)

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.y0, self.y1), slice(self.x0, self.x1)

    def intersect(self, other: "Rect") -> "Rect":
        x0, y0 = max(self.x0, other.x0), max(self.y0, other.y0)
        return Rect(x0, y0, max(x0, min(self.x1, other.x1)), max(y0, min(self.y1, other.y1)))

    def grow(self, margin: int) -> "Rect":
        return Rect(self.x0 - margin, self.y0 - margin, self.x1 + margin, self.y1 + margin)

    def subsample(self, dx: int, dy: int) -> "Rect":
        """The multiples of (dx, dy) inside, counted in those units (T.800 B-1, B-12, B-14)."""
        return Rect(
            ceil_div(self.x0, dx), ceil_div(self.y0, dy), ceil_div(self.x1, dx), ceil_div(self.y1, dy)
        )

    def reduce(self, levels: int) -> "Rect":
        return self.subsample(1 << levels, 1 << levels)

    def enlarge(self, levels: int) -> "Rect":
        return self.scale(1 << levels, 1 << levels)

    def cover(self, dx: int, dy: int) -> "Rect":
        """The dx by dy cells that this rectangle touches."""
        return Rect(self.x0 // dx, self.y0 // dy, ceil_div(self.x1, dx), ceil_div(self.y1, dy))

    def scale(self, dx: int, dy: int) -> "Rect":
        return Rect(self.x0 * dx, self.y0 * dy, self.x1 * dx, self.y1 * dy)

    def within(self, outer: "Rect") -> tuple[slice, slice]:
        """Where this rectangle lies in an array that holds `outer`."""
        return slice(self.y0 - outer.y0, self.y1 - outer.y0), slice(self.x0 - outer.x0, self.x1 - outer.x0)
