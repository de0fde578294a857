"""The few notions that every stage shares: arrays, rectangles, and reading bytes safely."""

import struct
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import DamagedFileError, InputError

Array: TypeAlias = NDArray[Any]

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

    def cover(self, dx: int, dy: int) -> "Rect":
        """The dx by dy cells that this rectangle touches."""
        return Rect(self.x0 // dx, self.y0 // dy, ceil_div(self.x1, dx), ceil_div(self.y1, dy))

    def scale(self, dx: int, dy: int) -> "Rect":
        return Rect(self.x0 * dx, self.y0 * dy, self.x1 * dx, self.y1 * dy)

    def within(self, outer: "Rect") -> tuple[slice, slice]:
        """Where this rectangle lies in an array that holds `outer`."""
        return slice(self.y0 - outer.y0, self.y1 - outer.y0), slice(self.x0 - outer.x0, self.x1 - outer.x0)


class Reader:
    """A cursor over big-endian fields that names its subject when they run out or break a rule."""

    def __init__(self, data: bytes | memoryview, subject: str) -> None:
        self._data, self._at, self.subject = data, 0, subject

    @property
    def remaining(self) -> int:
        return len(self._data) - self._at

    def require(self, condition: object, rule: str) -> None:
        if not condition:
            raise DamagedFileError(f"{self.subject}: {rule}")

    def take(self, count: int) -> bytes:
        self.require(0 <= count <= self.remaining, "too short for its fields")
        self._at += count
        return bytes(self._data[self._at - count : self._at])

    def fields(self, layout: str) -> tuple[Any, ...]:
        """Several values, laid out in the `struct` module's letters."""
        return struct.unpack(">" + layout, self.take(struct.calcsize(">" + layout)))

    def field(self, layout: str) -> Any:
        return self.fields(layout)[0]

    def array(self, dtype: str, count: int) -> Array:
        stored = np.dtype(">" + dtype)
        return np.frombuffer(self.take(count * stored.itemsize), stored).astype(dtype)

    def integers(self, count: int) -> Array:
        """The int32 values that `pack_integers` wrote."""
        folded = self.array("u1", 4 * count).reshape(4, count).T.copy().view(">u4")[:, 0].astype(np.int64)
        return (folded >> 1 ^ -(folded & 1)).astype(np.int32)

    def numbers(self, count: int) -> list[int]:
        """The integers that `pack_numbers` wrote."""
        return [self._number() for _ in range(count)]

    def _number(self) -> int:
        folded = 0
        for shift in range(0, 70, 7):
            byte = self.take(1)[0]
            folded |= (byte & 0x7F) << shift
            if byte < 0x80:
                return folded >> 1 ^ -(folded & 1)
        raise DamagedFileError(f"{self.subject}: a number has more than ten bytes")

    def string(self) -> bytes:
        return self.take(self._number())

    def finish(self) -> None:
        self.require(self.remaining == 0, f"{self.remaining} bytes too long")


def pack_integers(values: Array) -> bytes:
    """int32 values in a form that compresses: 0, -1, 1, ... become 0, 1, 2, ...; top bytes come first."""
    values = values.astype(np.int64)
    return (values << 1 ^ values >> 63).astype(">u4").view(np.uint8).reshape(-1, 4).T.tobytes()


def pack_numbers(*values: int) -> bytes:
    """Integers of any size, folded likewise, seven bits to a byte from the bottom; bit 7 says "more"."""
    packed = bytearray()
    for value in values:
        folded = 2 * value if value >= 0 else -2 * value - 1
        while folded >= 0x80:
            packed.append(folded & 0x7F | 0x80)
            folded >>= 7
        packed.append(folded)
    return bytes(packed)


def pack_string(data: bytes) -> bytes:
    return pack_numbers(len(data)) + data


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """A caller's integer option, checked."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def whole_pair(name: str, value: object, low: int, high: int) -> tuple[int, int]:
    """A caller's (rows, columns) option, checked; one number stands for both."""
    pair = list(value) if isinstance(value, tuple | list | np.ndarray) else [value, value]
    if len(pair) != 2:
        raise InputError(f"{name} must be (rows, columns), not {value!r}")
    return whole_number(name, pair[0], low, high), whole_number(name, pair[1], low, high)
