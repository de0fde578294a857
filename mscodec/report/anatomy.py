"""Analyses any JPEG 2000 file: its markers, how its bytes are spent, and its first tile's code-blocks."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mscodec.codec.fileformat.file import File
from mscodec.codestream import tier2
from mscodec.codestream.components import coefficients_of
from mscodec.codestream.limits import Limits
from mscodec.codestream.markers import Marker
from mscodec.codestream.request import Request
from mscodec.codestream.syntax import Codestream
from mscodec.codestream.tier2 import Packets
from mscodec.dwt.subbands import Subband, subbands
from mscodec.ebcot.decoding import decode_blocks
from mscodec.ebcot.mq.contexts import CLEANUP, PASS_NAMES
from mscodec.ebcot.mq.pass_order import pass_kind, pass_plane
from mscodec.ebcot.tables import HT_BLOCK
from mscodec.support import Array
from mscodec.support.geometry import Rect

_HT_PASS_NAMES = ("HT SigProp", "HT MagRef", "HT cleanup")


class Part(NamedTuple):
    offset: int
    name: str
    size: int


class BlockStory(NamedTuple):
    title: str
    captions: list[str]
    states: list[Array]  # the block before any pass, and after each


@dataclass(frozen=True, eq=False)
class Anatomy:
    parts: list[Part]
    by_kind: dict[str, int]  # bytes; these add up to the file
    by_component: dict[str, int]
    coefficients: list[Array]  # this and the next for each component of the first tile, laid out as subbands
    bits: list[Array]  # per sample, of the block that holds it
    subbands: tuple[Subband, ...]  # of the first component
    block: BlockStory | None

    @classmethod
    def of(cls, file: File, limits: Limits | None) -> "Anatomy":
        stream, size = file.stream(limits), file.header.size
        by_level, by_component = Counter[int](), Counter[int]()
        for index in sorted(stream.tiles, reverse=True):  # ending on the first, which is then looked into
            packets = tier2.read_tile(size, index, stream.tiles[index], Request(size.image))
            lengths, bands = _block_lengths(packets), packets.bands[packets.blocks["band"]]
            by_level.update(_sums(np.where(bands["orientation"] > 0, bands["level"], 0), lengths))
            by_component.update(_sums(bands["component"], lengths))

        by_kind = {"boxes": len(file.data) - ((stream.end or file.header.stop) - file.header.start)}
        by_kind["main header"] = file.header.end - file.header.start
        coded = {
            f"level {level}" if level else "LL subbands": by_level[level]
            for level in sorted(by_level, key=lambda n: -(n or 99))
        }
        by_kind["tile and packet headers"] = len(file.data) - sum(by_kind.values()) - by_level.total()
        windows = packets.windows
        return cls(
            _parts(file, stream),
            by_kind | coded,
            {f"component {number}": by_component[number] for number in range(len(size.components))},
            coefficients_of(packets, Request(size.image)),
            _bit_maps(packets, lengths, [window.held for window in windows]),
            subbands(windows[0].held, windows[0].levels),
            _block_story(packets, lengths),
        )


def _sums(keys: Array, values: Array) -> dict[int, int]:
    totals = np.bincount(keys, values)
    return {int(key): int(totals[key]) for key in np.unique(keys)}


def _block_lengths(packets: Packets) -> Array:
    return np.bincount(packets.chunks["block"], packets.chunks["length"], len(packets.blocks)).astype(
        np.int64
    )


def _parts(file: File, stream: Codestream) -> list[Part]:
    parts = [
        Part(box.offset, f"box {box.kind.decode('ascii', 'backslashreplace')}", box.stop - box.offset)
        for box in file.container.boxes
    ]
    parts.append(Part(file.header.start, "SOC", 2))
    parts += [Part(segment.offset, segment.name, segment.size) for segment in file.header.segments]
    for index, tile in stream.tiles.items():
        parts += [Part(segment.offset, segment.name, segment.size) for segment in tile.segments]
        starts = [segment.offset + 2 for segment in tile.segments if segment.marker == Marker.SOD]
        parts += [
            Part(start, f"packets of tile {index}", len(body))
            for start, body in zip(starts, tile.bodies, strict=False)
        ]
    return sorted([*parts, Part((stream.end or file.header.stop) - 2, "EOC", 2)])


def _bit_maps(packets: Packets, lengths: Array, areas: list[Rect]) -> list[Array]:
    starts = np.cumsum([0, *(area.size for area in areas)])
    maps = [np.zeros(area.shape, np.float16) for area in areas]
    for block, length in zip(packets.blocks[lengths > 0], lengths[lengths > 0], strict=True):
        band, height, width = packets.bands[block["band"]], int(block["height"]), int(block["width"])
        top, left = divmod(band["start"] - starts[band["component"]], band["stride"])
        top, left = top + block["y"] - band["y0"], left + block["x"] - band["x0"]
        maps[band["component"]][top : top + height, left : left + width] = min(
            8 * length / (height * width), 64
        )
    return maps


def _block_story(packets: Packets, lengths: Array) -> BlockStory | None:
    """Decodes one code-block pass by pass.

    It picks a block with many bytes, and prefers the detail subbands of the first component.
    """
    if not lengths.any():
        return None
    bands = packets.bands[packets.blocks["band"]]
    index = int(
        np.argmax(lengths * (1 + 9 * (bands["component"] == 0)) * (1 + 9 * (bands["orientation"] > 0)))
    )
    block, band = packets.blocks[[index]], bands[[index]]
    height, width, planes, count = (int(block[name][0]) for name in ("height", "width", "planes", "wanted"))
    band["x0"] = block["x"]
    band["y0"] = block["y"]
    band["x1"] = block["x"] + width
    band["y1"] = block["y"] + height
    band["start"], band["stride"], band["step"], block["band"] = 0, width, 0, 0
    if block["coder"][0] == HT_BLOCK:
        names, notes = _HT_PASS_NAMES, _ht_passes(packets, index)
    else:
        names, notes = PASS_NAMES, dict.fromkeys(range(1, count + 1), "")
    states, captions = [np.zeros((height, width), np.int32)], ["Before the first pass nothing is known."]
    for done, note in notes.items():
        block["wanted"], state = done, np.zeros_like(states[0])
        decode_blocks(packets.body, packets.chunks, band, block, state.reshape(-1))
        what = f"{names[pass_kind(done - 1)]} of bit-plane {pass_plane(done - 1, planes)}{note}"
        states.append(state)
        captions.append(f"Pass {done} of {count}: {what}. {np.count_nonzero(state)} samples are significant.")
    name = f"{band['level'][0]}{('LL', 'HL', 'LH', 'HH')[band['orientation'][0]]}"
    return BlockStory(
        f"Component {band['component'][0]}, subband {name}: {height} x {width} samples in "
        f"{lengths[index]} bytes.",
        captions,
        states,
    )


def _ht_passes(packets: Packets, block: int) -> dict[int, str]:
    """Maps the number of each pass that has bytes to a note for its caption.

    Passes are counted from 1. Only a cleanup pass has a note, which gives the sizes of its streams.
    """
    notes, done = {}, 0
    for start, length, passes in packets.chunks[packets.chunks["block"] == block][
        ["start", "length", "passes"]
    ].tolist():
        done += passes
        if length > 1 and pass_kind(done - 1) == CLEANUP:
            before_last, last = packets.body[start + length - 2 : start + length].tolist()
            suffix = last << 4 | before_last & 0x0F
            notes[done] = f", with {length - suffix} bytes of MagSgn and {suffix} of MEL and VLC"
        elif length:
            notes |= dict.fromkeys(range(done - passes + 1, done + 1), "")
    return notes
