"""The codestream: marker segments that tell a decoder how the packets were made (T.800 Annex A).

    SOC   SIZ     COD                  QCD     COM          SOT    SOD   packets   EOC
          sizes   wavelet and blocks   steps   our record   tile

A marker is two bytes, of which the first is 0xFF. Most start a *segment*, which has a length and then
fields. The letters in the layouts below are the `struct` module's: B is one byte, H two and I four.
"""

import struct
from dataclasses import dataclass

from mscodec.errors import UnsupportedError
from mscodec.support.binary import Reader

from . import wavelet
from .quantiser import MANTISSA_UNIT, Steps

# Table A.2
SOC, SOT, SOD, EOC = b"\xff\x4f", b"\xff\x90", b"\xff\x93", b"\xff\xd9"
SIZ, COD, QCD, COM = b"\xff\x51", b"\xff\x52", b"\xff\x5c", b"\xff\x64"

PRECINCT_SIDE = 2**15  # unless COD gives another (Table A.13)
LRCP, RLCP, RPCL = range(3)  # Table A.16. With one layer and one precinct, these orders are the same
WAVELET_9_7, WAVELET_5_3 = 0, 1  # Table A.20
NO_QUANTISATION, STEP_FOR_EACH_SUBBAND = 0, 2  # Table A.28
SIGNED = 0x80  # Table A.11
PART_2, HIGH_THROUGHPUT = 0x8000, 0x4000  # capabilities in SIZ
SOT_BYTES = 12


@dataclass(frozen=True)
class Header:
    """All that a decoder must know before it can read the packets."""

    shape: tuple[int, ...]  # components, rows, columns
    signed: bool
    levels: int
    steps: Steps
    block_shape: tuple[int, int] = (64, 64)

    @property
    def subbands(self) -> list[wavelet.Subband]:
        return wavelet.subbands(self.shape, self.levels)


def write_main_header(header: Header, comments: bytes = b"") -> bytes:
    return SOC + _write_siz(header) + _write_cod(header) + _write_qcd(header.steps) + comments


def write_tile(packets: bytes) -> bytes:
    """The only tile, in one part (A.4.2), and the end of the codestream."""
    tile, part, parts = 0, 0, 1
    length = SOT_BYTES + len(SOD) + len(packets)
    return _segment(SOT, struct.pack(">HIBB", tile, length, part, parts)) + SOD + packets + EOC


def read(codestream: bytes) -> tuple[Header, bytes]:
    """Returns the header and the packets."""
    source = Reader(codestream, "the codestream")
    source.require(source.take(2) == SOC, "it does not begin with SOC (A.4.1)")
    segments = {}
    while (marker := source.take(2)) != SOT:
        segments[marker] = _read_segment(source, marker)
    source.require({SIZ, COD, QCD} <= set(segments), "it lacks SIZ, COD or QCD (A.3)")

    shape, depth, signed = _read_siz(segments[SIZ])
    levels, block_shape, lossless = _read_cod(segments[COD])
    steps = _read_qcd(segments[QCD], wavelet.subbands(shape, levels), depth, lossless)
    for marker in segments:
        refuse_if(marker not in (SIZ, COD, QCD, COM), f"the marker segment 0x{marker.hex().upper()}")
    return Header(shape, signed, levels, steps, block_shape), _read_tile(source)


def refuse_if(is_used: object, feature: str) -> None:
    if is_used:
        raise UnsupportedError(f"the file uses {feature}, which plain leaves out; try mscodec.decode")


def _segment(marker: bytes, fields: bytes) -> bytes:
    """The length counts its own two bytes, but not the marker's (A.1.3)."""
    return marker + struct.pack(">H", 2 + len(fields)) + fields


def _read_segment(source: Reader, marker: bytes) -> Reader:
    return Reader(source.take(source.field("H") - 2), f"the marker segment 0x{marker.hex().upper()}")


def _read_tile(source: Reader) -> bytes:
    _tile, length, _part, parts = _read_segment(source, SOT).fields("HIBB")
    refuse_if(parts != 1, "tile-parts")
    refuse_if(source.take(2) != SOD, "marker segments in a tile's header")
    packets = source.take(length - SOT_BYTES - len(SOD))
    source.require(source.take(2) == EOC, "EOC does not follow the tile (A.4.4)")
    return packets


def _write_siz(header: Header) -> bytes:
    """A.5.1. The one tile is as large as the image, and no component is subsampled."""
    count, rows, columns = header.shape
    capabilities = struct.pack(">H", 0)
    image = tile = struct.pack(">IIII", columns, rows, 0, 0)  # a size, and then an origin
    component = struct.pack("BBB", header.steps.depth - 1 + (SIGNED if header.signed else 0), 1, 1)
    return _segment(SIZ, capabilities + image + tile + struct.pack(">H", count) + count * component)


def _read_siz(fields: Reader) -> tuple[tuple[int, int, int], int, bool]:
    capabilities = fields.field("H")
    columns, rows, *origin = fields.fields("IIII")
    tile_columns, tile_rows, *tile_origin = fields.fields("IIII")
    components = [fields.fields("BBB") for _ in range(fields.field("H"))]
    fields.require(components, "it has no components")
    depth_and_sign, *subsampling = components[0]
    refuse_if(capabilities & HIGH_THROUGHPUT, "the high-throughput (HT) block coder")
    refuse_if(capabilities & PART_2, "the extensions of Part 2")
    refuse_if(any(origin + tile_origin), "an origin other than (0, 0)")
    refuse_if(tile_columns < columns or tile_rows < rows, "tiles")
    refuse_if(max(rows, columns) > PRECINCT_SIDE, "several precincts in a resolution")
    refuse_if(len(set(components)) > 1 or subsampling != [1, 1], "subsampled or unequal components")
    return (len(components), rows, columns), depth_and_sign % SIGNED + 1, depth_and_sign >= SIGNED


def _write_cod(header: Header) -> bytes:
    """A.6.1. A block's sides are powers of two, and COD gives their exponents less 2 (Table A.18)."""
    style, layers, colour_transform, block_modes = 0, 1, 0, 0
    height, width = (side.bit_length() - 1 - 2 for side in header.block_shape)
    kind = WAVELET_5_3 if header.steps.lossless else WAVELET_9_7
    general = struct.pack(">BBHB", style, LRCP, layers, colour_transform)
    return _segment(COD, general + struct.pack("BBBBB", header.levels, width, height, block_modes, kind))


def _read_cod(fields: Reader) -> tuple[int, tuple[int, int], bool]:
    style, order, layers, colour_transform = fields.fields("BBHB")
    levels, width, height, block_modes, kind = fields.fields("BBBBB")
    refuse_if(layers != 1, "quality layers")
    refuse_if(style & 1, "precincts of a chosen size")
    refuse_if(style, "SOP or EPH markers around its packets")
    refuse_if(order not in (LRCP, RLCP, RPCL), "a progression order that goes component by component")
    refuse_if(colour_transform, "the colour transform")
    refuse_if(block_modes, "optional modes of the block coder, such as bypass")
    return levels, (2 ** (height + 2), 2 ** (width + 2)), kind == WAVELET_5_3


def _write_qcd(steps: Steps) -> bytes:
    """A.6.4. An exponent has five bits. Three unused bits follow it, or eleven of the mantissa."""
    style = NO_QUANTISATION if steps.lossless else STEP_FOR_EACH_SUBBAND
    fields = struct.pack("B", steps.guard_bits << 5 | style)
    for exponent, mantissa in steps.signalled.values():
        step = exponent * MANTISSA_UNIT + mantissa
        fields += struct.pack("B", exponent << 3) if steps.lossless else struct.pack(">H", step)
    return _segment(QCD, fields)


def _read_qcd(fields: Reader, bands: list[wavelet.Subband], depth: int, lossless: bool) -> Steps:
    guard_bits, style = divmod(fields.field("B"), 1 << 5)
    if lossless:
        refuse_if(style != NO_QUANTISATION, f"quantisation style {style}")
        signalled = {band: (fields.field("B") >> 3, 0) for band in bands}
    else:
        refuse_if(style != STEP_FOR_EACH_SUBBAND, f"quantisation style {style}")
        signalled = {band: divmod(fields.field("H"), MANTISSA_UNIT) for band in bands}
    return Steps(depth, lossless, signalled, guard_bits)
