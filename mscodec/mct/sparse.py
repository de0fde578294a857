"""Turns a KLT a little further, to where the coefficients cost the fewest bits.

A KLT is the best matrix for Gaussian values. But most wavelet coefficients are nearly zero and a few are
large, and one of y steps costs about log(y^2 + 1/4) bits. We lower the sum of that by turning one pair of
components after the other, each by the angle that Newton's method suggests.
"""

import math

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import f32, fused, kernel, summing, u
from mscodec.support.linear import mix

from .rotations import Rotations

_SOFTNESS = 0.25  # the 1/4 above
_VECTORS = 4096
_SWEEPS = 48
_STRIDE = 1.8  # our curvature is too high, so each turn goes so many times as far; from 2 it diverges
_WIDEST_TURN = 0.2  # radians


def sparser(matrix: Rotations, vectors: Array) -> Rotations:
    """`vectors` is (planes, count): the coefficients that `matrix` is meant for, in steps."""
    vectors = vectors[:, np.einsum("ij,ij->j", vectors, vectors) > _SOFTNESS]  # the others stay zero anyway
    vectors = np.ascontiguousarray(vectors[:, :: 1 + vectors.shape[1] // _VECTORS], np.float32)
    mix(matrix.analysis, vectors[:, None])
    rows = matrix.analysis.astype(np.float32)
    _descend(vectors, rows, matrix.rank)
    return Rotations.towards(rows, matrix.rank)


@kernel
def _descend(components: Array, rows: Array, rank: int) -> None:
    """The file has no angles for turning the components beyond the rank among themselves."""
    for _ in range(_SWEEPS):
        for i in range(rank):
            for j in range(i + 1, len(rows)):
                angle = min(max(_STRIDE * _newton(components[i], components[j]), -_WIDEST_TURN), _WIDEST_TURN)
                _turn(components[i], components[j], angle)
                _turn(rows[i], rows[j], angle)


@summing
def _newton(first: Array, second: Array) -> float:
    """The best angle, if each squared value kept the weight that it has now."""
    slope = curvature = f32(0)
    for x in range(len(first)):
        a, b = first[u(x)], second[u(x)]
        weights = (b * b - a * a) / (
            (a * a + f32(_SOFTNESS)) * (b * b + f32(_SOFTNESS))
        )  # the first less the second
        slope += weights * a * b
        curvature += weights * (b * b - a * a)
    return -slope / (curvature + 1)


@fused
def _turn(first: Array, second: Array, angle: float) -> None:
    cosine, sine = f32(math.cos(angle)), f32(math.sin(angle))
    for x in range(len(first)):
        a, b = first[u(x)], second[u(x)]
        first[u(x)], second[u(x)] = cosine * a + sine * b, cosine * b - sine * a
