"""What a file's headers say."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.noise.model import Noise
from mscodec.codestream import boxes
from mscodec.codestream.size import Component
from mscodec.support.binary import Reader

from ..transforms.bound import Bound
from ..transforms.named import BY_NAME
from .file import Data, File
from .metadata import load_metadata
from .source import KeptSource, SourceInfo

# The flags of two steps in the record. The steps themselves are not imported, since some need numba.
_LOW_BITS, _TABLE = 1, 32


@dataclass(frozen=True)
class Info:
    """Sizes are (rows, columns). What only our record knows is None for other programs' files."""

    shape: tuple[int, ...]  # of what `decode` returns
    dtype: np.dtype[Any]
    bit_depth: int
    signed: bool
    msfa: MSFA | None
    transform: str | None
    lossless: bool  # for another program's file this says only that its wavelet is the reversible one
    metadata: Any
    version: int | None
    container: str
    colour_space: str | None
    other_decoders_see: str
    size: int  # bytes
    bpp: float
    components: int
    levels: int
    block_size: tuple[int, int]
    tile_size: tuple[int, int]  # in the components' samples
    tiles: int
    layers: int
    progression: str
    source: SourceInfo | None = None  # what `mscodec restore` rebuilds
    coder: str = "mq"  # or "ht", or "mixed" if the main header allows blocks of both kinds
    max_error: int | None = None  # this or the next two bound the error of every sample
    max_sigma: float | None = None
    noise: Noise | None = None

    def to_dict(self) -> dict[str, Any]:
        """The same as JSON values."""
        return vars(self) | {
            "dtype": str(self.dtype),
            "msfa": self.msfa and self.msfa.to_dict(),
            "noise": self.noise and dict(vars(self.noise)),
            "source": self.source and dict(vars(self.source)),
        }


def info(data: Data) -> Info:
    """Describes a file from its headers alone; the coded data is not read or checked."""
    file = File.open(data)
    record, size, coding = file.record, file.header.size, file.header.parameters.coding
    if record:
        shape, dtype, samples = record.shape, record.dtype, record.samples
    else:
        shape, dtype, samples = describe_foreign(file)
    coders = {style.coder for style in file.header.parameters.styles}
    bound = (record and record.bound) or Bound()
    return Info(
        shape=shape,
        dtype=dtype,
        bit_depth=samples.depth,
        signed=samples.signed,
        msfa=record.msfa if record else None,
        transform=record.transform if record else None,
        lossless=file.lossless,
        metadata=load_metadata(record.metadata) if record else None,
        version=record.version if record else None,
        container=file.container.kind,
        colour_space=boxes.colour_space(file.data, file.container),
        other_decoders_see=_what_others_see(file),
        size=len(file.data),
        bpp=8 * len(file.data) / (shape[0] * shape[1] or 1),
        components=len(size.components),
        levels=coding.component.levels,
        block_size=(1 << coding.component.block[1], 1 << coding.component.block[0]),
        tile_size=size.first_tile.shape,
        tiles=size.tile_count,
        layers=coding.layers,
        progression=coding.progression,
        max_error=bound.max_error,
        max_sigma=bound.max_sigma,
        noise=bound.noise,
        source=KeptSource.read(record.source).describe() if record and record.source else None,
        coder=coders.pop() if len(coders) == 1 else "mixed",
    )


def _what_others_see(file: File) -> str:
    """Other decoders ignore the record, so they undo none of its steps."""
    if not file.record:
        return "the image"
    if file.header.parameters.stage:
        return "the bands if they implement Part 2; most do not"
    kind = BY_NAME[file.record.transform]
    if not kind.is_for_viewers:
        return kind.others_see
    reader = Reader(file.record.parameters, "the record's transform")
    steps, _scale, _pull = reader.fields("BBB")
    if steps & _TABLE:
        return f"{kind.others_see}, as bin numbers"
    if steps & _LOW_BITS:
        count = reader.field("B")  # without a table, this section is the first
        return f"{kind.others_see}, without the lowest {'bit' if count == 1 else f'{count} bits'}"
    return kind.others_see


class Foreign(NamedTuple):
    """The array that holds all of a file's channels; `samples` has the finest spacing among them."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    samples: Component


def describe_foreign(file: File) -> Foreign:
    formats = [channel.format for channel in file.channels()]
    common = Component(
        max(f.depth for f in formats),
        any(f.signed for f in formats),
        min(f.dx for f in formats),
        min(f.dy for f in formats),
    )
    shape = file.header.size.image.subsample(common.dx, common.dy).shape
    return Foreign(
        (*shape, len(formats)) if len(formats) > 1 else shape,
        np.result_type(*{f.dtype for f in formats}),
        common,
    )
