"""Applies the spectral correction to a cube of ratios.

    reflectance = panel * (matrix @ scene) / (matrix @ white)

The cube holds scene / white, so multiplying a pixel by its cell's white gives the scene again.
"""

import itertools
import math

import numpy as np

from mscodec.support import Array
from mscodec.support.geometry import ceil_div
from mscodec.support.jit import f32, fused, kernel, u
from mscodec.support.jit.vectors import load, splat, store

from ..demosaicking.adaptive.filtering import aligned_zeros

_LANES = 32  # bands that are made together


class Correction:
    """Its methods use up the ratios that they are given. The cells that are `lost` become NaN."""

    def __init__(self, matrix: Array, whites: Array, panel: Array) -> None:
        """`matrix` is (bands, filters), and `whites` is (cell rows, cell columns, filters)."""
        self._bands, filters = matrix.shape
        matrix = matrix / np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300)  # to suit float32
        corrected = np.einsum("yxf,bf->yxb", whites.astype(float), matrix)
        self.has_no_white = corrected <= 0  # for each cell and band
        self._whites = whites
        self._scales = (panel / np.where(self.has_no_white, np.nan, corrected)).astype(np.float32)
        padded = np.pad(matrix, ((0, -self._bands % _LANES), (0, 0)))
        self._weights = aligned_zeros((ceil_div(self._bands, _LANES), filters, _LANES))
        self._weights[...] = padded.reshape(-1, _LANES, filters).transpose(0, 2, 1)

    def of_cells(self, ratios: Array, cells: tuple[slice, slice], lost: Array) -> Array:
        """Corrects a cube that has one pixel for each of these cells."""
        ratios *= self._whites[cells]
        cube = self._mixed(ratios)
        cube *= self._scales[cells]
        cube[lost[cells]] = np.nan
        return cube

    def of_pixels(self, ratios: Array, rows: Array, columns: Array, lost: Array) -> Array:
        """Corrects a cube of full size. `rows` and `columns` give each pixel's cell, or -1 for none."""
        shape = (*ratios.shape[:2], self._bands)
        size = math.prod(shape)
        # Fresh memory for a cube costs more time than the arithmetic, so the old cube's is used if it suits.
        # With no more bands than before, a strip overwrites only ratios that have been read.
        room = ratios.reshape(-1)[:size] if size <= ratios.size < 2 * size else np.empty(size, np.float32)
        cube, edges = room.reshape(shape), np.flatnonzero(np.diff(rows)) + 1
        for top, bottom in itertools.pairwise([0, *edges, len(rows)]):
            row, strip = rows[top], ratios[top:bottom]
            strip *= self._whites[row].take(columns, axis=0)
            scales = self._scales[row].take(columns, axis=0)
            scales[lost[row, columns] | (columns < 0) | (row < 0)] = np.nan
            np.multiply(self._mixed(strip), scales, out=cube[top:bottom])
        return cube

    def _mixed(self, scenes: Array) -> Array:
        """The matrix times each pixel. Unlike BLAS, the kernel rounds alike on any number of threads."""
        rows, columns, filters = scenes.shape
        mixed = np.empty(rows * columns * self._bands + _LANES, np.float32)
        _mix(scenes.reshape(-1, filters), self._weights, self._bands, mixed)
        return mixed[:-_LANES].reshape(rows, columns, self._bands)


@kernel
def _mix(pixels: Array, weights: Array, bands: int, mixed: Array) -> None:
    """The spare lanes of the last group of bands spill into the next pixel, so that group goes first."""
    for group in range(len(weights) - 1, -1, -1):
        for start in range(0, len(pixels), 4):
            _mix_four(pixels, start, weights[group], bands, mixed[group * _LANES :])


@fused
def _mix_four(pixels: Array, start: int, weights: Array, bands: int, mixed: Array) -> None:
    """Four pixels share each load of the weights. At the end, the last pixel stands in for those it lacks."""
    last = len(pixels) - 1
    i, j, k, m = start, min(start + 1, last), min(start + 2, last), min(start + 3, last)
    first, second, third, fourth = pixels[i], pixels[j], pixels[k], pixels[m]
    a = b = c = d = splat(f32(0), _LANES)
    for at in range(len(weights)):
        weight = load(weights, at * _LANES, _LANES)
        a, b = a + weight * first[u(at)], b + weight * second[u(at)]
        c, d = c + weight * third[u(at)], d + weight * fourth[u(at)]
    store(mixed, i * bands, a)
    store(mixed, j * bands, b)
    store(mixed, k * bands, c)
    store(mixed, m * bands, d)
