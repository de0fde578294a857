"""Runs the real encoder and keeps what each stage made."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.msfa.planes import split
from mscodec.codec.arguments.job import Job
from mscodec.codec.arguments.options import HT
from mscodec.codec.choosing import auto
from mscodec.codec.transforms.chain import Transform
from mscodec.codec.transforms.steps.matrices import Matrices
from mscodec.codestream.coded import CodedImage
from mscodec.codestream.syntax import TILE_PART_OVERHEAD
from mscodec.codestream.tier1 import block_areas
from mscodec.codestream.wavelet import Coefficients
from mscodec.dwt import lifting
from mscodec.ebcot.decoding import decode_blocks
from mscodec.ebcot.ht import plain_ht_encoder
from mscodec.ebcot.ht.plain_ht_encoder import Cleanup, Quad
from mscodec.ebcot.mq.block_encoder import encode_blocks
from mscodec.ebcot.mq.contexts import PASS_NAMES
from mscodec.ebcot.tables import CHUNK, CodedBlocks
from mscodec.plain import bit_planes
from mscodec.plain.bit_planes import Decision
from mscodec.support import Array

__all__ = ["Block", "Cleanup", "Decision", "Packet", "Pass", "Quad", "Subband", "Trace", "trace"]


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
        """Every bit that the MQ coder is given for these values, from its plain twin."""
        return bit_planes.encode(self.quantised, ("LL", "HL", "LH", "HH").index(self.subband.name[-2:]))[1]

    def cleanup(self) -> Cleanup:
        """The quads and streams that the HT coder makes of these values, from its plain twin."""
        return plain_ht_encoder.encode(self.quantised)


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
    coder: str = field(default="mq", repr=False)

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
    job = Job.of(image, msfa, **options)
    plan = auto.best(job).plan
    data, transform, coefficients, coded, cut = auto.run(job, plan)
    planes = split(job.image, transform.layout, coefficients.buffer.dtype.type)
    if plan.lossless:  # the encoder had no use for distortions, so it measured none
        coded = replace(coded, coded=_with_gains(job, coefficients, coded))
    subbands = _subbands(coefficients, coded)
    return Trace(
        transform=plan.kind.name,
        data=data,
        planes=planes,
        components=_components(coefficients),
        matrices=_matrices(transform, coefficients),
        subbands=subbands,
        blocks=_blocks(coded, cut, subbands, 4.0**transform.scale_exponent),
        packets=_packets(coded, cut, len(data)),
        coder=job.options.coder,
    )


def _with_gains(job: Job, coefficients: Coefficients, image: CodedImage) -> CodedBlocks:
    blocks, buffer = image.coded.blocks, coefficients.buffer
    if job.options.coder != HT:
        return encode_blocks(buffer, image.bands, blocks, gains=True, threads=job.threads)
    passes = image.coded.passes.copy()
    for first, (start, pitch, rows, columns) in zip(
        blocks["first"], block_areas(image.bands, blocks), strict=True
    ):
        values = buffer[start + pitch * np.arange(rows)[:, None] + np.arange(columns)]
        passes["gain"][first] = np.square(values, dtype=float).sum()  # the one pass removes all the error
    return replace(image.coded, passes=passes)


def _components(coefficients: Coefficients) -> Array:
    components = np.empty(
        (len(coefficients.size.components), *coefficients.size.image.shape), coefficients.buffer.dtype
    )
    for tile in coefficients.tiles:
        lifting.inverse(copy := tile.values.copy(), tile.area, tile.levels)
        components[:, *tile.area.slices] = copy
    return components


def _matrices(transform: Transform, coefficients: Coefficients) -> dict[str, Array]:
    if not (step := transform.find(Matrices)):
        return {}
    if step.single:
        return {"all": step.single.analysis}
    bands = coefficients.tiles[0].subbands
    return {band.name: matrix.analysis for band in bands if (matrix := step.matrix_for(band))}


def _subbands(coefficients: Coefficients, image: CodedImage) -> tuple[Subband, ...]:
    """The quantised values exist only inside the block coder, so they are read back from its bytes."""
    blocks, bands = image.coded.blocks.copy(), image.bands.copy()
    chunks, quantised = np.zeros(len(blocks), CHUNK), np.zeros(coefficients.buffer.size, np.int32)
    chunks["start"], chunks["passes"], chunks["length"] = blocks["data"], blocks["passes"], _lengths(image)
    blocks["first"], blocks["wanted"], bands["step"] = np.arange(len(blocks)), blocks["passes"], 0
    blocks["last"], blocks["planes"] = blocks["first"], _top_planes(image)
    decode_blocks(np.frombuffer(image.coded.data.tobytes(), np.uint8), chunks, bands, blocks, quantised)

    found, steps = [], iter(image.bands["step"].tolist())
    stacks = np.split(quantised, np.cumsum([tile.values.size for tile in coefficients.tiles]))
    for index, (tile, stack) in enumerate(zip(coefficients.tiles, stacks, strict=False)):
        for component, (real, whole) in enumerate(
            zip(tile.values, stack.reshape(tile.values.shape), strict=True)
        ):
            for band, gain in zip(tile.subbands, coefficients.gains.tolist(), strict=True):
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


def _top_planes(image: CodedImage) -> Array:
    """The bit-planes from each block's first pass down. An HT block's only pass is in the last."""
    return np.array(image.coded.blocks["passes" if image.is_ht else "planes"])


def _lengths(image: CodedImage) -> Array:
    blocks, ends = image.coded.blocks, np.append(image.coded.passes["length"], 0)
    return np.where(blocks["passes"] > 0, ends[blocks["first"] + blocks["passes"] - 1], 0)


def _blocks(image: CodedImage, cut: Array, subbands: tuple[Subband, ...], scale: float) -> tuple[Block, ...]:
    slopes = {
        (block, stop): slope * scale
        for block, stop, slope in image.hull.edges[["block", "stop", "slope"]].tolist()
    }
    found, planes = [], _top_planes(image).tolist()
    for index, (block, size) in enumerate(zip(image.coded.blocks, _lengths(image), strict=True)):
        band, subband = image.bands[block["band"]], subbands[block["band"]]
        top = int(block["y"] - band["y0"])
        left = int(block["x"] - band["x0"])
        weight = float(band["weight"]) * scale
        passes = tuple(
            Pass(
                "HT cleanup" if image.is_ht else PASS_NAMES[bit_planes.pass_kind(n)],
                bit_planes.pass_plane(n, planes[index]),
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
