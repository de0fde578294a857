"""Runs the real encoder and keeps what each stage made."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.msfa.planes import split
from mscodec.codec.arguments.job import Job
from mscodec.codec.arguments.options import HT
from mscodec.codec.choosing import auto
from mscodec.codec.choosing.targets import run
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
from mscodec.ebcot.mq.pass_order import pass_kind, pass_plane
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
    step: float  # the quantiser's step, which is 1 in a lossless file
    gain: float  # the squared error in the component that an error of 1 in one coefficient causes
    coefficients: Array = field(repr=False)  # after the spectral transform
    quantised: Array = field(repr=False)


@dataclass(frozen=True)
class Pass:
    kind: str
    plane: int
    length: int  # the block's bytes up to the end of this pass
    distortion: float  # the squared error that it removes from the image
    # The distortion removed per byte by the hull's edge that ends here. None if the pass is not on the hull.
    slope: float | None


@dataclass(frozen=True, eq=False)
class Block:
    subband: Subband
    top: int  # within the subband
    left: int
    kept: int  # how many passes the file holds
    passes: tuple[Pass, ...] = field(repr=False)
    quantised: Array = field(repr=False)
    data: bytes = field(repr=False)  # the bytes of all passes, including the dropped ones

    def decisions(self) -> list[Decision]:
        """Lists every bit that the MQ coder is given for this block. The plain coder works them out."""
        orientation = ("LL", "HL", "LH", "HH").index(self.subband.name[-2:])
        return bit_planes.encode(self.quantised, orientation)[1]

    def cleanup(self) -> Cleanup:
        """Gives the quads and streams that the HT coder makes of this block, using the plain HT coder."""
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
    """The result of every stage of one encode. A stack of planes has the shape (count, rows, columns)."""

    transform: str
    data: bytes = field(repr=False)  # what `encode` returns
    planes: Array = field(repr=False)
    components: Array = field(repr=False)  # the planes after the transform, centred on zero
    # Each key is the name of a subband, or "all". Each row of a matrix makes one component.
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
        """The steepest slope among the passes that rate control dropped. It is 0 if none was dropped."""
        dropped = (one for block in self.blocks for one in block.passes[block.kept :])
        return max((one.slope or 0 for one in dropped), default=0)


def _shares(planes: Array) -> Array:
    variances = np.array([plane.var(dtype=np.float64) for plane in planes])
    return variances / (variances.sum() or 1)


def trace(image: Array, msfa: MSFA | str | None = None, **options: Any) -> Trace:
    """Takes the options of `encode`, and returns the result of every stage together with the file."""
    job = Job.of(image, msfa, **options)
    plan = auto.best(job).plan
    data, transform, coefficients, coded, cut = run(job, plan)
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
    """The same coded blocks, with the squared error that each pass removes."""
    blocks, buffer = image.coded.blocks, coefficients.buffer
    if job.options.coder != HT:
        return encode_blocks(buffer, image.bands, blocks, gains=True, threads=job.threads)
    passes = image.coded.passes.copy()
    areas = block_areas(image.bands, blocks)
    for only_pass, (start, pitch, rows, columns) in zip(blocks["first"], areas, strict=True):
        row_starts = start + pitch * np.arange(rows)
        values = buffer[row_starts[:, None] + np.arange(columns)]
        passes["gain"][only_pass] = np.square(values, dtype=float).sum()  # it removes all the error
    return replace(image.coded, passes=passes)


def _components(coefficients: Coefficients) -> Array:
    """The encoder keeps only the coefficients, so the components come from undoing the wavelet."""
    size = coefficients.size
    components = np.empty((len(size.components), *size.image.shape), coefficients.buffer.dtype)
    for tile in coefficients.tiles:
        samples = tile.values.copy()
        lifting.inverse(samples, tile.area, tile.levels)
        components[:, *tile.area.slices] = samples
    return components


def _matrices(transform: Transform, coefficients: Coefficients) -> dict[str, Array]:
    if not (step := transform.find(Matrices)):
        return {}
    if step.single:
        return {"all": step.single.analysis}
    bands = coefficients.tiles[0].subbands
    return {band.name: matrix.analysis for band in bands if (matrix := step.matrix_for(band))}


def _quantised(image: CodedImage, size: int) -> Array:
    """Reads the quantised values back from the coded bytes, since they exist only inside the block coder."""
    blocks, bands = image.coded.blocks.copy(), image.bands.copy()

    # The decoder takes a block's bytes in chunks. Here each block is one chunk that holds all its passes.
    chunks = np.zeros(len(blocks), CHUNK)
    chunks["start"] = blocks["data"]
    chunks["passes"] = blocks["passes"]
    chunks["length"] = _block_lengths(image)
    blocks["first"] = blocks["last"] = np.arange(len(blocks))
    blocks["wanted"] = blocks["passes"]
    blocks["planes"] = _plane_counts(image)
    bands["step"] = 0  # without a step, the decoder returns the integers as they are

    quantised = np.zeros(size, np.int32)
    decode_blocks(np.frombuffer(image.coded.data.tobytes(), np.uint8), chunks, bands, blocks, quantised)
    return quantised


def _subbands(coefficients: Coefficients, image: CodedImage) -> tuple[Subband, ...]:
    """Lists the subbands in the order of `image.bands`: by tile, then by component."""
    all_quantised = _quantised(image, coefficients.buffer.size)
    steps, gains = iter(image.bands["step"].tolist()), coefficients.gains.tolist()
    subbands, tile_start = [], 0
    for tile_number, tile in enumerate(coefficients.tiles):
        tile_end = tile_start + tile.values.size
        quantised = all_quantised[tile_start:tile_end].reshape(tile.values.shape)
        tile_start = tile_end
        for component in range(len(tile.values)):
            for band, gain in zip(tile.subbands, gains, strict=True):
                subband = Subband(
                    tile=tile_number,
                    component=component,
                    name=band.name,
                    step=next(steps) or 1.0,
                    gain=gain,
                    coefficients=tile.values[component][band.place.slices],
                    quantised=quantised[component][band.place.slices],
                )
                subbands.append(subband)
    return tuple(subbands)


def _plane_counts(image: CodedImage) -> Array:
    """Counts each block's bit-planes from its first pass down. An HT block's one pass is in the lowest."""
    return np.array(image.coded.blocks["passes" if image.is_ht else "planes"])


def _block_lengths(image: CodedImage) -> Array:
    """A block's bytes end where its last pass ends. A block without passes has no bytes."""
    blocks = image.coded.blocks
    last_passes = blocks["first"] + blocks["passes"] - 1
    pass_ends = np.append(image.coded.passes["length"], 0)  # the extra entry gives empty blocks an index
    return np.where(blocks["passes"] > 0, pass_ends[last_passes], 0)


def _blocks(image: CodedImage, cut: Array, subbands: tuple[Subband, ...], scale: float) -> tuple[Block, ...]:
    """`cut` counts the passes kept of each block. `scale` converts squared errors to the image's units."""
    all_passes, lengths = _passes(image, scale), _block_lengths(image)
    blocks = []
    for index, row in enumerate(image.coded.blocks):
        band, subband = image.bands[row["band"]], subbands[row["band"]]
        top, left = int(row["y"] - band["y0"]), int(row["x"] - band["x0"])
        block = Block(
            subband=subband,
            top=top,
            left=left,
            kept=int(cut[index]),
            passes=all_passes[index],
            quantised=subband.quantised[top : top + row["height"], left : left + row["width"]],
            data=image.coded.data[row["data"] :][: lengths[index]].tobytes(),
        )
        blocks.append(block)
    return tuple(blocks)


def _passes(image: CodedImage, scale: float) -> list[tuple[Pass, ...]]:
    """Lists the coding passes of each block."""
    edges = image.hull.edges[["block", "stop", "slope"]].tolist()
    slopes = {(block, passes_so_far): slope * scale for block, passes_so_far, slope in edges}
    plane_counts = _plane_counts(image).tolist()
    all_passes = []
    for index, block in enumerate(image.coded.blocks):
        weight = float(image.bands[block["band"]]["weight"]) * scale
        rows = image.coded.passes[block["first"] :][: block["passes"]].tolist()
        passes = tuple(
            Pass(
                kind="HT cleanup" if image.is_ht else PASS_NAMES[pass_kind(number)],
                plane=pass_plane(number, plane_counts[index]),
                length=length,
                distortion=gain * weight,
                slope=slopes.get((index, number + 1)),
            )
            for number, (length, gain) in enumerate(rows)
        )
        all_passes.append(passes)
    return all_passes


def _packets(image: CodedImage, cut: Array, file_size: int) -> tuple[Packet, ...]:
    precincts = image.partition.precincts[["tile", "resolution", "component"]].tolist()
    first_tile_offset = file_size - image.data_size(cut)
    # `start` and these ends count only the packets' bytes, without the tile-part headers between them.
    ends = image.packet_ends(cut).tolist()
    packets, start = [], 0
    for (precinct, layer), (header_end, end) in zip(image.packets.tolist(), ends, strict=True):
        tile, resolution, component = precincts[precinct]
        offset = first_tile_offset + TILE_PART_OVERHEAD * (tile + 1) + start
        header_length, body_length = header_end - start, end - header_end
        packets.append(Packet(tile, layer, resolution, component, offset, header_length, body_length))
        start = end
    return tuple(packets)
