"""The image that a transform is designed for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mscodec.camera.msfa.pattern import MSFA
from mscodec.codestream.size import Component
from mscodec.support import Array

from .bound import Bins


@dataclass(frozen=True, eq=False)
class Subject:
    image: Array
    samples: Component  # their depth and sign
    msfa: MSFA | None
    matrix: Array | None  # the caller's own
    rho: tuple[float, float]  # of the paper's model
    part_2: bool  # whether other decoders must be able to undo the matrix
    threads: int
    bins: Bins | None = field(default=None, kw_only=True)  # if each sample may be off by a little
    fit_predictor: Callable[..., Any] | None = field(default=None, kw_only=True)  # in place of `fitting.fit`
