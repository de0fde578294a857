"""Runs the fast block coder on one block, without a codestream around it."""

import numpy as np

from mscodec.ebcot import tables
from mscodec.ebcot.mq import block_decoder, block_encoder


def _tables(shape, orientation, step):
    band, block = np.zeros(1, tables.BAND), np.zeros(1, tables.BLOCK)
    block["height"], block["width"] = band["y1"], band["x1"] = shape
    band["stride"], band["orientation"], band["step"] = shape[1], orientation, step
    return band, block


def fast_encode(values, orientation, step=0.0, pull=0.0):
    coefficients = np.array(values, np.float32 if step else np.int32)
    return block_encoder.encode_blocks(
        coefficients.ravel(), *_tables(values.shape, orientation, step), gains=True, pull=pull
    )


def fast_decode(data, shape, orientation, planes, passes, step=0.0, pull=0.0):
    band, block = _tables(shape, orientation, step)
    block["planes"], block["wanted"] = planes, passes
    chunk = np.array([(0, len(data), 0, passes, -1)], tables.CHUNK)
    out = np.zeros(shape, np.float32 if step else np.int32)
    block_decoder.decode_blocks(np.frombuffer(bytes(data), np.uint8), chunk, band, block, out.ravel(), pull)
    return out
