"""Tier 1 behind the trellis quantiser of `ebcot.trellis`."""

from collections.abc import Sequence

import numpy as np

from mscodec.ebcot import trellis
from mscodec.support import Array

from .tier1 import BlockCoder
from .wavelet import Coefficients


class TrellisCoder(BlockCoder):
    """Chooses the indices first, and hands the block coder a buffer with exact multiples of the step."""

    def __init__(self, coefficients: Coefficients, pull: float, weights: Array | None, threads: int) -> None:
        super().__init__(coefficients, pull, weights, threads)
        self._source = np.empty_like(coefficients.buffer)
        self.can_cut = self.can_shave = (
            False  # an index makes sense only after all those before it in its row
        )

    def code(self, chosen: Sequence[int], step: float) -> int:
        self._set_step(chosen, step)
        bands = self._bands[np.isin(np.arange(len(self._bands)) % self.subband_count, chosen)]
        rows, columns = bands["y1"] - bands["y0"], bands["x1"] - bands["x0"]
        self._quantise(np.column_stack([bands["start"], bands["stride"], rows, columns]), bands["step"])
        return super().code(chosen, step)

    def trial(self, blocks: Array, step: float) -> Array:
        """For an estimate it will do to start the trellis at each block's edge."""
        self._set_step(range(self.subband_count), step)
        self._quantise(self.areas[blocks, :4], self._bands["step"][self._subband_of[blocks]])
        return super().trial(blocks, step)

    def _quantise(self, areas: Array, steps: Array) -> None:
        trellis.quantise(self.coefficients.buffer, areas, steps, self._source, self.threads)
