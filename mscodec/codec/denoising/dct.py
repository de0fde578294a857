"""Shrinks the small cosine coefficients of overlapping 8 x 8 blocks of the picture.

The planes are coded apart, so their errors do not fit together in the mosaic. There they are a fine
texture, spread thinly over all frequencies, while the scene is in a few strong ones.
"""

import numpy as np

from mscodec.camera.msfa.planes import Layout
from mscodec.support import Array
from mscodec.support.jit import f32, fused, kernel
from mscodec.support.jit.vectors import convert, load, splat, store
from mscodec.support.memory import aligned

from .lanes import LANES, SIDE, UNIT, Squares

_SIZE = 8
_HALF = _SIZE // 2
_CORNERS = ((0, 0), (2, 2))  # of the blocks, in pixels; they repeat every `SIDE` pixels
_THRESHOLD = 2.0  # in deviations of the error: half of a coefficient of this size is taken away
_BASIS = np.cos(np.outer(np.arange(_SIZE), np.arange(_SIZE) + 0.5) * np.pi / _SIZE)
_BASIS = (_BASIS / np.linalg.norm(_BASIS, axis=1, keepdims=True)).astype(np.float32)


def correction(squares: Squares, layout: Layout) -> Array:
    """What to add to the planes. A cube's bands are filtered each on its own."""
    height, width = layout.cell
    if layout.is_cube:
        owners = np.arange(len(layout.positions)).reshape(-1, 1, 1)
    else:
        owners = np.array([[layout.owners(row) for row in range(height)]])
    corners = SIDE * np.array(list(np.ndindex(height, width)))[:, None] + _CORNERS
    y, x = corners.reshape(-1, 2).T[..., None] + np.indices((_SIZE, _SIZE)).reshape(2, 1, -1)
    offsets = squares.offsets(owners[:, y % height, x % width], y // height, x // width).reshape(-1, _SIZE**2)

    def work(sums: Array, start: int, stop: int) -> None:
        block, turned = aligned(2 * _SIZE**2 * LANES, np.float32).reshape(2, -1)
        _filter(squares.samples, offsets, block, turned, sums, start, stop)

    return squares.mean_correction(work, offsets)


@kernel
def _filter(
    samples: Array, offsets: Array, block: Array, turned: Array, sums: Array, start: int, stop: int
) -> None:
    """`offsets` is (blocks of a window, pixels of a block)."""
    for square in range(start, stop, LANES):
        for index in range(len(offsets)):
            for pixel in range(_SIZE**2):
                store(block, pixel * LANES, load(samples, square + offsets[index, pixel], LANES))
            _analyse(block, turned)
            _analyse(turned, block)
            _keep_error(block)
            _synthesise(block, turned)
            _synthesise(turned, block)
            for pixel in range(_SIZE**2):
                at = square + offsets[index, pixel]
                store(sums, at, load(sums, at, LANES) - convert(load(block, pixel * LANES, LANES), np.int32))


@fused
def _analyse(block: Array, out: Array) -> None:
    """Transforms each row, and stores it as a column. Twice makes the whole transform.

    Even cosines are symmetric about the middle, and odd ones antisymmetric. That halves the work.
    """
    for row in range(_SIZE):
        for k in range(0, _SIZE, 2):
            even = odd = splat(f32(0), LANES)
            for x in range(_HALF):
                left = load(block, (row * _SIZE + x) * LANES, LANES)
                right = load(block, (row * _SIZE + _SIZE - 1 - x) * LANES, LANES)
                even += (left + right) * _BASIS[k, x]
                odd += (left - right) * _BASIS[k + 1, x]
            store(out, (k * _SIZE + row) * LANES, even)
            store(out, ((k + 1) * _SIZE + row) * LANES, odd)


@fused
def _synthesise(block: Array, out: Array) -> None:
    for row in range(_SIZE):
        for x in range(_HALF):
            even = odd = splat(f32(0), LANES)
            for k in range(0, _SIZE, 2):
                even += load(block, (row * _SIZE + k) * LANES, LANES) * _BASIS[k, x]
                odd += load(block, (row * _SIZE + k + 1) * LANES, LANES) * _BASIS[k + 1, x]
            store(out, (x * _SIZE + row) * LANES, even + odd)
            store(out, ((_SIZE - 1 - x) * _SIZE + row) * LANES, even - odd)


@fused
def _keep_error(block: Array) -> None:
    """Leaves the part of each coefficient that is taken for error.

    The rule has no jump, at which two processors' roundings could give different pictures.
    """
    store(block, 0, splat(f32(0), LANES))  # the block's mean stays
    for at in range(LANES, _SIZE**2 * LANES, LANES):
        value = load(block, at, LANES)
        ratio = value * value * f32(_THRESHOLD**-2)
        store(block, at, value * f32(UNIT) / (ratio * ratio + f32(1)))
