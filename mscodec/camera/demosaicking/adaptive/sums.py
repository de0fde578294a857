"""The arithmetic of least squares, for all phases at once.

All that a fit needs are *sums*: for each phase, a (taps, taps + bands) table of sums of products, of each
tap with each tap and with each band of the true spectrum. Sums from several sources can be added.
Only the entries from the diagonal on are used. BLAS is not, for the reasons that `support.linear` gives.
"""

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import f32, fused, kernel, routine, u
from mscodec.support.jit.vectors import load, splat, store

from .filtering import aligned_zeros

_LANES = 16
_CHUNK = 48  # samples that stay in the nearest cache
_ROWS = 8  # of the sums, that are worked on together
_ROUNDING = 1e-6  # of a float32 sum, and a little more


def of_patches(cube: Array, starts: Array, offsets: Array, spectra: Array, scales: Array) -> Array:
    """Sample i has the taps `cube.flat[starts[i] + offsets[phase]]` and `spectra[i]`, times `scales[i]`."""
    (phases, taps), columns = offsets.shape, offsets.shape[1] + spectra.shape[1]
    pitch = columns + -columns % _LANES
    sums, samples = aligned_zeros((phases, taps + -taps % _ROWS, pitch)), aligned_zeros((_CHUNK, pitch))
    _add_patches(cube.reshape(-1), starts, offsets, spectra, scales, samples, sums)
    return sums[:, :taps, :columns]


@kernel
def _add_patches(
    cube: Array, starts: Array, offsets: Array, spectra: Array, scales: Array, samples: Array, sums: Array
) -> None:
    taps = offsets.shape[1]
    for first in range(0, len(starts), _CHUNK):
        count = min(_CHUNK, len(starts) - first)
        for i in range(count):
            for band in range(spectra.shape[1]):
                samples[u(i), u(taps + band)] = spectra[u(first + i), u(band)] * scales[u(first + i)]
        for phase in range(len(offsets)):
            for i in range(count):
                _draw(cube, starts[first + i], offsets[phase], scales[first + i], samples[i])
            for row in range(0, taps, _ROWS):
                for column in range(row & -_LANES, sums.shape[2], _LANES):
                    _add_products(samples, count, row, column, sums[phase])


@routine
def _draw(cube: Array, start: int, offsets: Array, scale: float, sample: Array) -> None:
    for tap in range(len(offsets)):
        sample[u(tap)] = f32(cube[u(start + offsets[u(tap)])]) * scale


@fused
def _add_products(samples: Array, count: int, row: int, column: int, sums: Array) -> None:
    pitch = samples.shape[1]
    a = b = c = d = e = f = g = h = splat(f32(0), _LANES)
    for i in range(count):
        left, right = samples[i, row:], load(samples, i * pitch + column, _LANES)
        a, b, c, d = a + left[0] * right, b + left[1] * right, c + left[2] * right, d + left[3] * right
        e, f, g, h = e + left[4] * right, f + left[5] * right, g + left[6] * right, h + left[7] * right
    totals = a, b, c, d, e, f, g, h
    for k in range(_ROWS):
        at = (row + k) * pitch + column
        store(sums, at, load(sums, at, _LANES) + totals[k])


def solved(sums: Array, noise: float) -> Array:
    """The (phases, taps, bands) weights, if each tap also has noise whose squares sum to `noise`."""
    taps, work = sums.shape[1], sums.astype(np.float64, order="C")
    diagonal = np.einsum("pii->pi", work[:, :, :taps])
    diagonal += noise + _ROUNDING * diagonal
    _solve(work)
    return work[:, :, taps:].astype(np.float32)


@kernel
def _solve(systems: Array) -> None:
    """Gaussian elimination, in place. The matrices are symmetric and positive, so half of it is spared."""
    for index in range(len(systems)):
        rows = systems[index]
        size = len(rows)
        for i in range(size):
            for k in range(i + 1, size):
                _subtract(rows[k], rows[i], rows[i, k] / rows[i, i], k)
        for i in range(size - 1, -1, -1):
            for k in range(i + 1, size):
                _subtract(rows[i], rows[k], rows[i, k], size)
            for j in range(size, rows.shape[1]):
                rows[i, j] /= rows[i, i]


@fused
def _subtract(target: Array, source: Array, factor: float, start: int) -> None:
    for j in range(start, len(target)):
        target[u(j)] -= factor * source[u(j)]
