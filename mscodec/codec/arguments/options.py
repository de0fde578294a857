"""The caller's JPEG 2000 coding options, checked and turned into marker segments' contents."""

from dataclasses import dataclass
from typing import Any

from mscodec.codestream.size import MAX_TILES
from mscodec.codestream.styles import MAX_LEVELS, NO_PRECINCTS, PROGRESSIONS, CodingStyle, ComponentStyle
from mscodec.ebcot.tables import Mode
from mscodec.errors import InputError
from mscodec.support.checks import whole_number, whole_pair
from mscodec.support.geometry import Rect, ceil_div

MQ, HT = CODERS = "mq", "ht"
_MAX_LAYERS = 100


@dataclass(frozen=True)
class CodingOptions:
    levels: int | None
    block: tuple[int, int]  # this and `precinct` are exponents, as (width, height)
    precinct: tuple[int, int]
    tile: tuple[int, int] | None  # (rows, columns) of the image's pixels
    progression: str
    layers: int
    coder: str = MQ

    @classmethod
    def of(
        cls,
        levels: Any = None,
        block_size: Any = 64,
        precinct_size: Any = None,
        tile_size: Any = None,
        progression: Any = "LRCP",
        layers: Any = 1,
        coder: Any = MQ,
    ) -> "CodingOptions":
        block = _exponents("block_size", block_size, 4, 1024)
        if sum(block) > 12:
            raise InputError(f"block_size {block_size} has more than 4096 samples")
        options = cls(
            None if levels is None else whole_number("levels", levels, 0, MAX_LEVELS),
            block,
            NO_PRECINCTS if precinct_size is None else _exponents("precinct_size", precinct_size, 2, 1 << 15),
            None if tile_size is None else whole_pair("tile_size", tile_size, 1, (1 << 31) - 1),
            one_of("progression", progression, PROGRESSIONS),
            whole_number("layers", layers, 1, _MAX_LAYERS),
            one_of("coder", coder, CODERS),
        )
        if options.coder == HT and options.layers > 1:
            raise InputError(
                f"coder 'ht' codes a block in one pass, which cannot be spread over {layers} quality layers; "
                "use coder 'mq' for layers"
            )
        return options

    @property
    def wants_scalability(self) -> bool:
        """Whether the caller has asked for resolutions or qualities that prediction would not give."""
        return bool(self.levels) or self.layers > 1

    def first_tile(self, planes: tuple[int, int], cell: tuple[int, int]) -> Rect:
        if self.tile is None:
            return Rect.of(planes)
        rows, columns = (
            min(ceil_div(size, period), whole)
            for size, period, whole in zip(self.tile, cell, planes, strict=True)
        )
        if (count := ceil_div(planes[0], rows) * ceil_div(planes[1], columns)) > MAX_TILES:
            raise InputError(
                f"tile_size {self.tile} makes {count} tiles, and JPEG 2000 holds at most {MAX_TILES}"
            )
        return Rect.of((rows, columns))

    def levels_for(self, tile: Rect, uses_wavelet: bool) -> int:
        """Encoder's choice: stop at about 16 samples a side, below which blocks cost more than they save."""
        if self.levels is not None or not uses_wavelet:
            return self.levels or 0
        return min(max(min(tile.shape).bit_length() - 5, 3), 5, (max(tile.shape) - 1).bit_length())

    def coding_style(self, levels: int, reversible: bool, transform: int) -> CodingStyle:
        modes = int(Mode.HT) if self.coder == HT else 0
        style = ComponentStyle(levels, self.block, modes, reversible, (self.precinct,) * (levels + 1))
        return CodingStyle(self.progression, self.layers, transform, style)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    """The choice that `value` names, in any letter case."""
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise InputError(f"{name} must be one of {', '.join(choices)}; not {value!r}")


def _exponents(name: str, value: Any, low: int, high: int) -> tuple[int, int]:
    rows, columns = whole_pair(name, value, low, high)
    if rows.bit_count() > 1 or columns.bit_count() > 1:
        raise InputError(f"{name} must be powers of two, not {value!r}")
    return columns.bit_length() - 1, rows.bit_length() - 1
