"""Runs the real encoder and keeps what each stage made."""

import inspect
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._base import Array
from ._encoding import auto
from ._encoding.job import Job
from ._encoding.plan import Plan
from .codec import encode, encode_plan
from .codestream.encoder import CodedImage, Coefficients
from .codestream.syntax import TILE_PART_OVERHEAD
from .dwt import lifting
from .ebcot import plain
from .ebcot.block_decoder import decode_blocks
from .ebcot.block_encoder import encode_blocks
from .ebcot.contexts import PASS_NAMES
from .ebcot.plain import Decision
from .ebcot.tables import CHUNK
from .mct.transform import Transform
from .msfa.pattern import MSFA

__all__ = ["Block", "Decision", "Packet", "Pass", "Subband", "Trace", "trace"]


@dataclass(frozen=True, eq=False)
class Subband:
    tile: int
    component: int
    name: str  # such as "2HL"; level 1 is the finest
    step: float  # of the quantiser; 1 when lossless
    gain: float  # squared error in the component for a unit error in one coefficient
    coefficients: Array = field(repr=False)  # after the spectral transform
    quantised: Array = field(repr=False)


@dataclass(frozen=True)
class Pass:
    kind: str
    plane: int
    length: int  # bytes up to its end
    distortion: float  # the squared error that it removes from the image
    slope: float | None  # of the hull's edge that ends here, per byte; None off the hull


@dataclass(frozen=True, eq=False)
class Block:
    subband: Subband
    top: int  # within the subband
    left: int
    kept: int  # how many passes the file holds
    passes: tuple[Pass, ...] = field(repr=False)
    quantised: Array = field(repr=False)
    data: bytes = field(repr=False)  # of all passes

    def decisions(self) -> list[Decision]:
        """Every bit that the MQ coder is given, from the plain twin of the block coder."""
        return plain.encode(self.quantised, ("LL", "HL", "LH", "HH").index(self.subband.name[-2:]))[1]


@dataclass(frozen=True)
class Packet:
    tile: int
    layer: int
    resolution: int
    component: int
    offset: int  # in the file
    header_length: int
    body_length: int


@dataclass(frozen=True, eq=False)
class Trace:
    """Stacks of planes are (count, rows, columns)."""

    transform: str
    data: bytes = field(repr=False)  # what `encode` returns
    planes: Array = field(repr=False)
    components: Array = field(repr=False)  # the planes after the transform, centred on zero
    # By the subband they apply to, or "all"; a row makes a component.
    matrices: dict[str, Array] = field(repr=False)
    subbands: tuple[Subband, ...] = field(repr=False)
    blocks: tuple[Block, ...] = field(repr=False)
    packets: tuple[Packet, ...] = field(repr=False)

    @property
    def energy_before(self) -> Array:
        """Each plane's share of the variance."""
        return _shares(self.planes)

    @property
    def energy_after(self) -> Array:
        """Each component's share of the variance."""
        return _shares(self.components)

    @property
    def cut(self) -> float:
        """The steepest slope that rate control dropped; 0 if it kept all."""
        return max((p.slope or 0 for block in self.blocks for p in block.passes[block.kept :]), default=0)


def _shares(planes: Array) -> Array:
    variances = np.array([plane.var(dtype=np.float64) for plane in planes])
    return variances / (variances.sum() or 1)


def trace(image: Array, msfa: MSFA | str | None = None, **options: Any) -> Trace:
    """Like `encode`, with the same options, but returns every stage's result beside the file."""
    arguments = inspect.signature(encode).bind(image, msfa, **options)
    arguments.apply_defaults()
    job, seen = Job.of(**arguments.arguments), dict[Plan, dict[str, Any]]()

    def watched(plan: Plan) -> auto.Attempt | None:
        def keep(stage: str, result: Any) -> None:
            seen.setdefault(plan, {})[stage] = result.copy() if stage == "planes" else result

        return encode_plan(job, plan, keep)

    attempt = auto.best(job, watched)
    stages = seen[attempt.plan]
    (transform, coefficients), (coded, cut) = stages["transform"], stages["blocks"]
    if attempt.plan.lossless:  # the encoder had no use for distortions, so it measured none
        coded = replace(
            coded,
            coded=encode_blocks(
                coefficients.buffer, coded.bands, coded.coded.blocks, gains=True, threads=job.threads
            ),
        )
    subbands = _subbands(coefficients, coded)
    return Trace(
        attempt.plan.name, attempt.data, stages["planes"], _components(coefficients),
        _matrices(transform, coefficients), subbands, _blocks(coded, cut, subbands, 4.0**transform.scale),
        _packets(coded, cut, len(attempt.data)),
    )  # fmt: skip


def _components(coefficients: Coefficients) -> Array:
    components = np.empty(
        (len(coefficients.size.components), *coefficients.size.image.shape), coefficients.buffer.dtype
    )
    for area, tile in coefficients.tiles:
        lifting.inverse(copy := tile.copy(), area, coefficients.coding.component.levels)
        components[:, *area.slices] = copy
    return components


def _matrices(transform: Transform, coefficients: Coefficients) -> dict[str, Array]:
    if len(transform.groups) == 1:
        return {"all": transform.matrices[0].analysis}
    bands = coefficients.subbands_of(coefficients.size.image)
    return {band.name: matrix.analysis for band in bands if (matrix := transform.matrix_for(band))}


def _subbands(coefficients: Coefficients, image: CodedImage) -> tuple[Subband, ...]:
    """The quantised values exist only inside the block coder, so they are read back from its bytes."""
    blocks, bands = image.coded.blocks.copy(), image.bands.copy()
    chunks, quantised = np.zeros(len(blocks), CHUNK), np.zeros(coefficients.buffer.size, np.int32)
    chunks["start"], chunks["passes"], chunks["length"] = blocks["data"], blocks["passes"], _lengths(image)
    blocks["first"], blocks["wanted"], bands["step"] = np.arange(len(blocks)), blocks["passes"], 0
    decode_blocks(np.frombuffer(image.coded.data.tobytes(), np.uint8), chunks, bands, blocks, quantised)

    found, steps = [], iter(image.bands["step"].tolist())
    stacks = np.split(quantised, np.cumsum([tile.size for _, tile in coefficients.tiles]))
    for index, ((area, tile), stack) in enumerate(zip(coefficients.tiles, stacks, strict=False)):
        for component, (real, whole) in enumerate(zip(tile, stack.reshape(tile.shape), strict=True)):
            for band, gain in zip(coefficients.subbands_of(area), coefficients.gains.tolist(), strict=True):
                found.append(
                    Subband(
                        index,
                        component,
                        band.name,
                        next(steps) or 1.0,
                        gain,
                        real[band.place.slices],
                        whole[band.place.slices],
                    )
                )
    return tuple(found)


def _lengths(image: CodedImage) -> Array:
    blocks, ends = image.coded.blocks, np.append(image.coded.passes["length"], 0)
    return np.where(blocks["passes"] > 0, ends[blocks["first"] + blocks["passes"] - 1], 0)


def _blocks(image: CodedImage, cut: Array, subbands: tuple[Subband, ...], scale: float) -> tuple[Block, ...]:
    slopes = {
        (block, stop): slope * scale
        for block, stop, slope in image.hull.edges[["block", "stop", "slope"]].tolist()
    }
    found = []
    for index, (block, size) in enumerate(zip(image.coded.blocks, _lengths(image), strict=True)):
        band, subband = image.bands[block["band"]], subbands[block["band"]]
        top = int(block["y"] - band["y0"])
        left = int(block["x"] - band["x0"])
        weight = float(band["weight"]) * scale
        passes = tuple(
            Pass(
                PASS_NAMES[plain.pass_kind(n)],
                plain.pass_plane(n, int(block["planes"])),
                length,
                gain * weight,
                slopes.get((index, n + 1)),
            )
            for n, (length, gain) in enumerate(
                image.coded.passes[block["first"] :][: block["passes"]].tolist()
            )
        )
        values = subband.quantised[top : top + block["height"], left : left + block["width"]]
        found.append(
            Block(
                subband,
                top,
                left,
                int(cut[index]),
                passes,
                values,
                image.coded.data[block["data"] :][:size].tobytes(),
            )
        )
    return tuple(found)


def _packets(image: CodedImage, cut: Array, file_size: int) -> tuple[Packet, ...]:
    found, start, data_start = [], 0, file_size - image.data_size(cut)
    for (precinct, layer), (header_end, end) in zip(
        image.packets.tolist(), image.packet_ends(cut).tolist(), strict=True
    ):
        tile, resolution, component = image.partition.precincts[["tile", "resolution", "component"]][
            precinct
        ].tolist()
        offset = data_start + TILE_PART_OVERHEAD * (tile + 1) + start
        found.append(Packet(tile, layer, resolution, component, offset, header_end - start, end - header_end))
        start = end
    return tuple(found)
