"""SIZ: the image, its tiles and its components on the reference grid (T.800 A.5.1, B.2, B.3)."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from mscodec.errors import UnsupportedError
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect, ceil_div

from .markers import Marker

MAX_COMPONENTS, MAX_TILES, MAX_DEPTH = 16384, 65535, 31

PART_2, MATRIX_EXTENSION, HIGH_THROUGHPUT = 0x8000, 0x0100, 0x4000
_OTHER_EXTENSIONS = {
    0x001: "variable DC offset",
    0x002: "variable scalar quantisation",
    0x004: "trellis-coded quantisation",
    0x008: "visual masking",
    0x010: "single-sample overlap",
    0x020: "arbitrary decomposition",
    0x040: "arbitrary wavelet kernels",
    0x080: "symmetric wavelet kernels",
    0x200: "non-linear point transformation",
    0x400: "arbitrary regions of interest",
    0x800: "precinct-dependent quantisation",
}


class Component(NamedTuple):
    depth: int
    signed: bool
    dx: int = 1
    dy: int = 1

    @classmethod
    def from_byte(cls, byte: int, dx: int = 1, dy: int = 1) -> "Component":
        """Table A.11; the file format's boxes write depths the same way."""
        if (byte & 0x7F) >= MAX_DEPTH:
            raise UnsupportedError(
                f"samples of {(byte & 0x7F) + 1} bits; the most that is read is {MAX_DEPTH}"
            )
        return cls((byte & 0x7F) + 1, byte > 0x7F, dx, dy)

    @property
    def byte(self) -> int:
        return self.depth - 1 | self.signed << 7

    @property
    def level_shift(self) -> int:
        """What centres the samples on zero (G.1)."""
        return 0 if self.signed else 1 << self.depth - 1

    @property
    def limits(self) -> tuple[int, int]:
        half = 1 << self.depth - 1
        return self.level_shift - half, self.level_shift + half - 1

    @property
    def dtype(self) -> str:
        return f"{'i' if self.signed else 'u'}{1 if self.depth <= 8 else 2 if self.depth <= 16 else 4}"


@dataclass(frozen=True)
class Size:
    image: Rect
    first_tile: Rect  # before it is clipped to the image
    components: tuple[Component, ...]
    capabilities: int = 0

    @property
    def tile_grid(self) -> tuple[int, int]:
        """Tiles down and across (B-5)."""
        height, width = self.first_tile.shape
        return ceil_div(self.image.y1 - self.first_tile.y0, height), ceil_div(
            self.image.x1 - self.first_tile.x0, width
        )

    @property
    def tile_count(self) -> int:
        return self.tile_grid[0] * self.tile_grid[1]

    def tile(self, index: int) -> Rect:
        """B-6 to B-10."""
        row, column = divmod(index, self.tile_grid[1])
        height, width = self.first_tile.shape
        x0, y0 = self.first_tile.x0 + column * width, self.first_tile.y0 + row * height
        return Rect(x0, y0, x0 + width, y0 + height).intersect(self.image)

    @classmethod
    def read(cls, reader: Reader) -> "Size":
        capabilities, x1, y1, x0, y0, width, height, tile_x0, tile_y0, count = reader.fields("H8IH")
        _check_capabilities(capabilities)
        reader.require(x0 < x1 and y0 < y1, f"the image area ({x0}, {y0}) to ({x1}, {y1}) is empty")
        reader.require(
            tile_x0 <= x0 < tile_x0 + width and tile_y0 <= y0 < tile_y0 + height,
            "the first tile does not hold the image's corner (B-3, B-4)",
        )
        reader.require(
            1 <= count <= MAX_COMPONENTS, f"{count} components, where 1 to {MAX_COMPONENTS} are allowed"
        )
        components = tuple(
            Component.from_byte(*fields) for fields in struct.iter_unpack("BBB", reader.take(3 * count))
        )
        reader.finish()
        reader.require(all(c.dx and c.dy for c in components), "a component's sample spacing is 0")
        first_tile = Rect(tile_x0, tile_y0, tile_x0 + width, tile_y0 + height)
        size = cls(Rect(x0, y0, x1, y1), first_tile, components, capabilities)
        reader.require(
            size.tile_count <= MAX_TILES, f"{size.tile_count} tiles, where the limit is {MAX_TILES}"
        )
        return size

    def write(self) -> bytes:
        image, tile = self.image, self.first_tile
        grid = (image.x1, image.y1, image.x0, image.y0, *tile.shape[::-1], tile.x0, tile.y0)
        components = b"".join(bytes((c.byte, c.dx, c.dy)) for c in self.components)
        return Marker.SIZ.segment(
            struct.pack(">H8IH", self.capabilities, *grid, len(self.components)) + components
        )


def _check_capabilities(capabilities: int) -> None:
    if capabilities & PART_2 and (
        names := [name for bit, name in _OTHER_EXTENSIONS.items() if capabilities & bit]
    ):
        raise UnsupportedError(f"the file uses Part 2 {' and '.join(names)}, which is not supported")
