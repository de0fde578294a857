"""Hands each block to the MQ or the HT decoder. A decoder that gets no blocks is never compiled."""

from mscodec.support import Array

from .ht import block_decoder as ht
from .mq import block_decoder as mq
from .tables import MQ_BLOCK, Mode


def decode_blocks(
    data: Array, chunks: Array, bands: Array, blocks: Array, coefficients: Array,
    pull: float = 0.0, threads: int = 1,
) -> bool:  # fmt: skip
    """Decodes each block's wanted passes into a flat array of zeros.

    Returns False if a segmentation symbol (D.5) was wrong. HT blocks raise their own errors.
    """
    allows_ht = bands["modes"] & int(Mode.HT) != 0
    is_ht = allows_ht[blocks["band"]] & (blocks["coder"] != MQ_BLOCK)
    if is_ht.any():
        ht.decode_blocks(data, chunks, bands, blocks.compress(is_ht), coefficients, pull, threads)
    if is_ht.all():
        return True
    return mq.decode_blocks(data, chunks, bands, blocks.compress(~is_ht), coefficients, pull, threads)
