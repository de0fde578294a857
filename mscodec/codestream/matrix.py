"""Part 2's array-based component transform: the CBD, MCT, MCC and MCO segments (T.801 Annexes A, J).

One stage with one square, irreversible matrix over all components is read and written; that is
what a spectral transform needs, and what OpenJPEG 2.3.1 can judge.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mscodec.errors import DamagedFileError, InputError, UnsupportedError
from mscodec.support import Array
from mscodec.support.binary import Reader

from .markers import MAX_PAYLOAD, Marker, Segment
from .size import Component

MARKERS = (Marker.CBD, Marker.MCT, Marker.MCC, Marker.MCO)
_TYPES = ("i2", "i4", "f4", "f8")
_MATRIX, _OFFSETS = 1, 2
_MAX_BANDS = int(((MAX_PAYLOAD - 6) / 4) ** 0.5)  # what one MCT segment holds


@dataclass(frozen=True, eq=False)
class MatrixStage:
    """Decoding is `bands = matrix @ components + offsets`; the offsets replace the level shift."""

    matrix: Array
    offsets: Array
    bands: tuple[Component, ...]

    @classmethod
    def read(cls, segments: Sequence[Segment], components: tuple[Component, ...]) -> "MatrixStage":
        found = {marker: [s.reader() for s in segments if s.marker == marker] for marker in MARKERS}
        if not found[Marker.MCO]:
            raise DamagedFileError("COD announces a Part 2 matrix, but there is no MCO segment")
        order = found[Marker.MCO][-1]
        _support(order.field("B") == 1, "in several stages")
        stage = order.field("B")
        collections = [reader for reader in found[Marker.MCC] if reader.fields("HBH")[1] == stage]
        order.require(collections, f"no MCC segment has index {stage}")
        _support(len(collections) == 1, "spread over several MCC segments")
        collection, count = collections[0], len(components)

        _support(collection.field("H") == 1, "with several collections")
        _support(collection.field("B") == 1, "by dependency or by wavelet")
        inputs, outputs = _indices(collection, count), _indices(collection, count)
        reversible, offsets_index, matrix_index = collection.fields("BBB")
        _support(not reversible & 1, "that is reversible")
        _support(len({(c.dx, c.dy) for c in components}) == 1, "over components of different sizes")
        _support(matrix_index, "without a matrix")
        arrays = _read_arrays(found[Marker.MCT])
        values = arrays.get((_MATRIX, matrix_index), np.zeros(0))
        shifts = arrays.get((_OFFSETS, offsets_index), np.zeros(0)) if offsets_index else np.zeros(count)
        collection.require(
            len(values) == count**2 and len(shifts) == count, "its MCT arrays are missing or the wrong size"
        )

        matrix, offsets = np.zeros((count, count)), np.zeros(count)
        matrix[np.ix_(outputs, inputs)], offsets[outputs] = values.reshape(count, count), shifts
        return cls(
            matrix,
            offsets,
            _read_depths(found[Marker.CBD][-1], components) if found[Marker.CBD] else components,
        )

    def write(self) -> bytes:
        count = len(self.bands)
        if count > _MAX_BANDS:
            raise InputError(
                f"container 'jpx' holds a matrix of at most {_MAX_BANDS} bands, not {count}; use 'jp2'"
            )
        everything = struct.pack(">H", count) + bytes(range(count))
        return b"".join(
            [
                Marker.CBD.segment(struct.pack(">H", count) + bytes(band.byte for band in self.bands)),
                _write_array(1, _MATRIX, "f4", self.matrix),
                _write_array(2, _OFFSETS, "f4", self.offsets),
                Marker.MCC.segment(struct.pack(">HBHHB", 0, 1, 0, 1, 1) + 2 * everything + bytes((0, 2, 1))),
                Marker.MCO.segment(bytes((1, 1))),
            ]
        )


def _support(condition: object, variant: str) -> None:
    if not condition:
        raise UnsupportedError(f"a Part 2 component transform {variant} is not supported")


def _indices(reader: Reader, count: int) -> Array:
    wide, listed = divmod(reader.field("H"), 0x8000)
    indices = reader.array("u2" if wide else "u1", listed)
    _support(sorted(indices) == list(range(count)), "over only some of the components")
    return indices


def _read_arrays(readers: Sequence[Reader]) -> dict[tuple[int, int], Array]:
    arrays = {}
    for reader in readers:
        part, description, last_part = reader.fields("HHH")
        _support(part == last_part == 0, "spread over several MCT segments")
        dtype = _TYPES[description >> 10 & 3]
        values = reader.array(dtype, reader.remaining // int(dtype[1]))
        reader.require(
            np.isfinite(values).all() and (np.abs(values) < np.float64(2**40)).all(),
            "a value is out of range",
        )
        arrays[description >> 8 & 3, description & 0xFF] = values
    return arrays


def _write_array(index: int, kind: int, dtype: str, values: Array) -> bytes:
    description = _TYPES.index(dtype) << 10 | kind << 8 | index
    return Marker.MCT.segment(struct.pack(">HHH", 0, description, 0) + values.astype(">" + dtype).tobytes())


def _read_depths(reader: Reader, components: tuple[Component, ...]) -> tuple[Component, ...]:
    all_alike, count = divmod(reader.field("H"), 0x8000)
    _support(count == len(components), "that changes the number of components")
    depths = reader.take(1) * count if all_alike else reader.take(count)
    return tuple(Component.from_byte(byte, c.dx, c.dy) for byte, c in zip(depths, components, strict=True))
