"""Bounds on what a file may ask of the decoder. A header of 80 bytes can declare terabytes."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from mscodec.errors import LimitError
from mscodec.support.checks import whole_number
from mscodec.support.geometry import ceil_div

from .parameters import Parameters
from .size import Size

_LAYERS_PER_BLOCK = 32  # each layer's packet header may visit every block, with or without data


@dataclass(frozen=True)
class Limits:
    """The most that a file may declare. Raise them for larger files that you trust.

    samples: of all components together. Decoding takes up to 16 bytes of memory for each.
    tiles: tiles times components.
    code_blocks: of all tiles. With more than 32 layers, a block counts once for every 32.
    packets: of all tiles.
    """

    samples: int = 1 << 29
    tiles: int = 1 << 18
    code_blocks: int = 1 << 22
    packets: int = 1 << 22

    def __post_init__(self) -> None:
        for limit in fields(self):
            whole_number(f"the limit on {limit.name}", getattr(self, limit.name), 1, 1 << 62)


UNLIMITED = Limits(*[1 << 62] * 4)  # for files that the caller has just made


def in_proportion(limits: Limits, size: int) -> Limits:
    """Raises each limit that is at its default to what a file of `size` bytes can honestly hold.

    A tile or a packet takes at least a byte, and samples may be four times as dense as deflate can make them.
    """
    honest = {"samples": 4096 * size, "tiles": size, "code_blocks": 256 * size, "packets": size}
    raised = {
        limit.name: max(getattr(limits, limit.name), honest[limit.name])
        for limit in fields(limits)
        if getattr(limits, limit.name) == limit.default
    }
    return replace(limits, **raised)


@contextlib.contextmanager
def within_memory() -> Iterator[None]:
    """A file within the limits may still be more than this process can hold."""
    try:
        yield
    except MemoryError:
        raise LimitError("the file declares an image that does not fit in memory") from None


def check(limits: Limits, name: str, count: float) -> None:
    if count > getattr(limits, name):
        raise LimitError(
            f"the file declares {count:,.0f} {name.replace('_', '-')}, and the limit is "
            f"{getattr(limits, name):,}; "
            f"if you trust it, raise the limit '{name}'"
        )


def check_size(limits: Limits, size: Size) -> None:
    spacings = Counter((c.dx, c.dy) for c in size.components)
    check(
        limits,
        "samples",
        sum(size.image.subsample(*spacing).size * count for spacing, count in spacings.items()),
    )
    check(limits, "tiles", size.tile_count * len(size.components))


def check_partition(limits: Limits, size: Size, tiles: Counter[Parameters]) -> None:
    """Counts blocks and packets from the headers alone, as if each tile began on a block's corner."""
    height, width = np.minimum(size.first_tile.shape, size.image.shape)
    blocks = packets = 0.0
    for parameters, tile_count in tiles.items():
        layers = parameters.coding.layers
        for (component, style), alike in Counter(
            zip(size.components, parameters.styles, strict=True)
        ).items():
            spacing = np.array([component.dx, component.dy]) << np.arange(style.levels, -1, -1)[:, None]
            extents = ceil_div(np.array([width, height]), spacing).astype(float)  # of each resolution
            precinct = np.array(style.precincts)
            precincts = np.ceil(extents / 2.0**precinct).prod(axis=1).sum() * alike * tile_count
            packets += precincts * max(layers, len(parameters.volumes))

            split = (np.arange(style.levels + 1) > 0)[:, None]  # into three subbands of half the size
            each = np.ceil(extents / 2.0 ** np.minimum(np.array(style.block) + split, precinct)).prod(axis=1)
            blocks += (
                (3 * each.sum() - 2 * each[0]) * alike * tile_count * ceil_div(layers, _LAYERS_PER_BLOCK)
            )
            check(limits, "code_blocks", blocks)
            check(limits, "packets", packets)
