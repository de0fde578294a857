"""What a decoder is asked for."""

from dataclasses import dataclass

from mscodec.support.geometry import Rect


@dataclass(frozen=True)
class Request:
    """What to decode. `region` is on the reference grid, at full resolution."""

    region: Rect
    reduce: int = 0
    layers: int | None = None
    partial: bool = False
    threads: int = 1
    narrow: bool = False  # whether reversible coefficients are known to fit 16 bits
    pull: float = 0.0  # Encoder's choice: how far short of an interval's middle to reconstruct, in steps
