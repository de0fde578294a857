"""Reading bytes safely, and packing integers so that they compress."""

import struct
from typing import Any

import numpy as np

from mscodec.errors import DamagedFileError

from . import Array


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
