"""How components are coded: the contents of COD, COC, QCD, QCC and POC (T.800 A.6)."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from mscodec.ebcot.tables import Mode
from mscodec.errors import UnsupportedError
from mscodec.support.binary import Reader

from .markers import Marker

PROGRESSIONS = ("LRCP", "RLCP", "RPCL", "PCRL", "CPRL")  # Table A.16
MAX_LEVELS = 32
NO_PRECINCTS = (15, 15)
NO_TRANSFORM, COLOUR_TRANSFORM, MATRIX_TRANSFORM = range(3)  # Table A.17, and Part 2's addition


@dataclass(frozen=True)
class ComponentStyle:
    """Table A.15. Sizes are exponents of two, as (width, height)."""

    levels: int
    block: tuple[int, int]
    modes: int
    reversible: bool
    precincts: tuple[tuple[int, int], ...]  # one for each resolution, the lowest first

    @classmethod
    def read(cls, reader: Reader, has_precincts: bool) -> "ComponentStyle":
        levels, xcb, ycb, modes, wavelet = reader.fields("5B")
        if modes & Mode.MIXED and not modes & Mode.HT:
            raise UnsupportedError(f"{reader.subject}: code-block style 0x{modes:02X} is not supported")
        reader.require(
            not (modes & Mode.MIXED and modes & (Mode.BYPASS | Mode.TERMINATE_ALL)),
            "blocks of both coders, with bypass or with termination on each pass (T.814 A.4)",
        )
        if wavelet > 1:
            raise UnsupportedError(f"{reader.subject}: Part 2 arbitrary wavelet kernels are not supported")
        reader.require(levels <= MAX_LEVELS, f"{levels} levels, where the limit is {MAX_LEVELS} (Table A.15)")
        reader.require(xcb + ycb <= 8, "code-blocks of more than 4096 samples (Table A.18)")
        precincts = [NO_PRECINCTS] * (levels + 1)
        if has_precincts:
            precincts = [(byte & 15, byte >> 4) for byte in reader.take(levels + 1)]
        reader.finish()
        reader.require(all(map(all, precincts[1:])), "a precinct one sample wide above the lowest resolution")
        return cls(levels, (xcb + 2, ycb + 2), modes, wavelet == 1, tuple(precincts))

    @property
    def coder(self) -> str:
        if self.modes & Mode.MIXED:
            return "mixed"
        return "ht" if self.modes & Mode.HT else "mq"

    @property
    def has_precincts(self) -> bool:
        return any(size != NO_PRECINCTS for size in self.precincts)

    def write(self) -> bytes:
        sizes = [x | y << 4 for x, y in self.precincts] if self.has_precincts else []
        return bytes((self.levels, self.block[0] - 2, self.block[1] - 2, self.modes, self.reversible, *sizes))


@dataclass(frozen=True)
class CodingStyle:
    """COD (A.6.1). Whether SOP markers may occur is not kept: they are recognised where they do."""

    progression: str
    layers: int
    transform: int
    component: ComponentStyle
    eph: bool = False

    @classmethod
    def read(cls, reader: Reader) -> "CodingStyle":
        flags, progression, layers, transform = reader.fields("BBHB")
        if flags > 7:
            raise UnsupportedError(
                f"{reader.subject}: Part 2 code-block offsets (Scod {flags}) are not supported"
            )
        if transform > MATRIX_TRANSFORM:
            raise UnsupportedError(
                f"{reader.subject}: Part 2 wavelet transforms across components are not supported"
            )
        reader.require(layers > 0, "no layers (Table A.14)")
        order = _progression(reader, progression)
        return cls(order, layers, transform, ComponentStyle.read(reader, bool(flags & 1)), bool(flags & 4))

    def write(self) -> bytes:
        flags = self.component.has_precincts | self.eph << 2
        general = struct.pack(
            ">BBHB", flags, PROGRESSIONS.index(self.progression), self.layers, self.transform
        )
        return Marker.COD.segment(general + self.component.write())


@dataclass(frozen=True)
class Quantisation:
    """QCD and QCC (A.6.4): an (exponent, mantissa) for each subband, coarsest first."""

    guard_bits: int
    steps: tuple[tuple[int, int], ...]
    derived: bool = False

    @classmethod
    def read(cls, reader: Reader) -> "Quantisation":
        guard_bits, style = divmod(reader.field("B"), 32)
        if style > 2:
            raise UnsupportedError(f"{reader.subject}: Part 2 quantisation style {style} is not supported")
        if style == 0:
            steps = [(byte >> 3, 0) for byte in reader.take(reader.remaining)]
        else:
            steps = [divmod(word, 2048) for word in reader.fields(f"{reader.remaining // 2}H")]
        reader.require(steps, "no step sizes")
        return cls(guard_bits, tuple(steps), style == 1)

    def for_levels(self, levels: int) -> tuple[tuple[int, int], ...]:
        """Returns an (exponent, mantissa) for each subband of a component with so many levels.

        The result is too short if the marker has too few.
        """
        if not self.derived:
            return self.steps[: 3 * levels + 1]
        exponent, mantissa = self.steps[0]
        # Equation E-5 derives the other subbands' steps from the first.
        return tuple((max(exponent - max(band - 1, 0) // 3, 0), mantissa) for band in range(3 * levels + 1))

    def write(self, reversible: bool) -> bytes:
        if reversible:
            return Marker.QCD.segment(
                bytes((self.guard_bits << 5, *(exponent << 3 for exponent, _ in self.steps)))
            )
        words = [exponent << 11 | mantissa for exponent, mantissa in self.steps]
        return Marker.QCD.segment(struct.pack(f">B{len(words)}H", self.guard_bits << 5 | 2, *words))


class Volume(NamedTuple):
    """A range of packets and their order: one entry of POC (A.6.6)."""

    progression: str
    resolutions: range
    components: range
    layers: int

    @classmethod
    def read(cls, reader: Reader, index_field: str) -> "Volume":
        r0, c0, layers, r1, c1, progression = reader.fields(f"B{index_field}HB{index_field}B")
        return cls(_progression(reader, progression), range(r0, r1), range(c0, c1 or 256), layers)


def _progression(reader: Reader, code: int) -> str:
    reader.require(code < len(PROGRESSIONS), f"unknown progression order {code} (Table A.16)")
    return PROGRESSIONS[code]
