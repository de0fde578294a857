"""Marker codes, and the framing that all marker segments share (T.800 A.1, Table A.2)."""

import struct
from dataclasses import dataclass
from enum import IntEnum

from mscodec.support.binary import Reader


class Marker(IntEnum):
    SOC = 0xFF4F
    CAP = 0xFF50
    SIZ = 0xFF51
    COD = 0xFF52
    COC = 0xFF53
    TLM = 0xFF55
    PLM = 0xFF57
    PLT = 0xFF58
    CPF = 0xFF59  # the profile that an HT stream had in Part 1; decoding does not need it
    QCD = 0xFF5C
    QCC = 0xFF5D
    RGN = 0xFF5E
    POC = 0xFF5F
    PPM = 0xFF60
    PPT = 0xFF61
    CRG = 0xFF63
    COM = 0xFF64
    MCT = 0xFF74  # this and the next three are Part 2's
    MCC = 0xFF75
    MCO = 0xFF77
    CBD = 0xFF78
    SOT = 0xFF90
    SOD = 0xFF93
    EOC = 0xFFD9

    @property
    def code(self) -> bytes:
        return self.to_bytes(2)

    def segment(self, payload: bytes) -> bytes:
        return struct.pack(">HH", self, len(payload) + 2) + payload


MAX_PAYLOAD = 65533

# Markers of other parts of the standard that change what the data means.
UNSUPPORTED = {
    0xFF5A: "QPD, Part 2 precinct-dependent quantisation",
    0xFF5B: "QPC, Part 2 precinct-dependent quantisation",
    0xFF70: "DCO, Part 2 variable DC offset",
    0xFF71: "VMS, Part 2 visual masking",
    0xFF72: "DFS, Part 2 arbitrary decomposition",
    0xFF73: "ADS, Part 2 arbitrary decomposition",
    0xFF76: "NLT, Part 2 non-linear point transformation",
    0xFF79: "ATK, Part 2 arbitrary wavelet kernels",
}
_NAMES = {marker.value: marker.name for marker in Marker}


@dataclass(frozen=True)
class Segment:
    """A marker and its parameters, `offset` bytes into the file."""

    marker: int
    offset: int
    payload: memoryview | None = None  # None for a marker without a length

    @property
    def name(self) -> str:
        return _NAMES.get(self.marker, f"0x{self.marker:04X}")

    @property
    def size(self) -> int:
        return 2 if self.payload is None else 4 + len(self.payload)

    def reader(self) -> Reader:
        return Reader(self.payload or b"", f"{self.name} at byte {self.offset}")
