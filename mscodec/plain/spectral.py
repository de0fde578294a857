"""The transform across the planes: the KLT, or the paper's fixed matrix.

The planes show the same scene, so coding each alone would say most things many times. Take the samples
of one cell as a vector. The Karhunen-Loeve transform (KLT) rotates it onto the eigenvectors of its
covariance. The results, the *components*, are uncorrelated, and the first few hold nearly all the energy.

Beyond T.800, whose own transform (Annex G) serves only three colours.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mscodec.camera.msfa.correlation import RHO_D, RHO_F
from mscodec.camera.msfa.pattern import MSFA
from mscodec.codestream.size import Component
from mscodec.support import Array

from .planes import positions

ANGLE_UNIT = math.pi / 256  # so that an angle between -90 and 90 degrees fits a signed byte


@dataclass(frozen=True)
class Rotation:
    """Subtracts each plane's centre, multiplies by the matrix, and divides by 2 ** scale."""

    centres: Array
    matrix: Array | None = None  # each row makes one component; None leaves the planes as they are
    angles: tuple[int, ...] = ()  # the matrix as the file stores it
    scale: int = 0


def design(transform: str, stack: Array, msfa: MSFA, samples: Component) -> Rotation:
    count = len(stack)
    if transform == "none":  # only the DC level shift (G.1), which every decoder undoes
        return Rotation(np.full(count, samples.level_shift))
    means = np.rint(stack.mean(axis=(1, 2))).astype(int)
    covariance = measured_covariance(stack, means) if transform == "klt" else modelled_covariance(msfa)
    _, eigenvectors = np.linalg.eigh(covariance)  # as columns, the weakest first
    angles = angles_of(eigenvectors[:, ::-1])
    # The components must fit the samples' depth. A sample may lie twice as far from its mean as from
    # the middle of its range, and a rotation may make a value sqrt(count) times as large.
    scale = math.ceil(math.log2(2 * math.sqrt(count)))
    return Rotation(means, matrix_of(angles, count), angles, scale)


def forward(stack: Array, rotation: Rotation) -> Array:
    centred = stack - rotation.centres[:, None, None]
    if rotation.matrix is None:
        return centred
    return np.tensordot(rotation.matrix, centred, axes=1) / 2**rotation.scale


def inverse(components: Array, rotation: Rotation) -> Array:
    centred = components * 2.0**rotation.scale
    if rotation.matrix is not None:
        centred = np.tensordot(np.linalg.inv(rotation.matrix), centred, axes=1)
    return centred + rotation.centres[:, None, None]


def measured_covariance(stack: Array, means: Array) -> Array:
    """How each pair of planes varies together in this frame."""
    vectors = stack.reshape(len(stack), -1) - means[:, None].astype(float)
    return vectors @ vectors.T / vectors.shape[1]


def modelled_covariance(msfa: MSFA) -> Array:
    """The paper's guess at it, from the filter array alone (its equations 2 to 4).

    Two filters are less alike by a factor RHO_F for each nanometre between their wavelengths, and by
    RHO_D for each pixel between their places in the cell.
    """
    wavelengths = np.sort(np.array(msfa.wavelengths, float), axis=None)
    places = np.array(positions(msfa))
    nanometres = np.abs(wavelengths[:, None] - wavelengths)
    pixels = np.linalg.norm(places[:, None] - places, axis=-1)
    return RHO_F**nanometres * RHO_D**pixels


# A 16 x 16 matrix of floats would take 1,024 bytes. But every rotation is a chain of simple ones, each of
# which turns just two axes, and those 120 angles take a byte each. Rounding an angle changes the
# rotation a little, but it remains a rotation, and the encoder uses the rounded one too.


def angles_of(eigenvectors: Array) -> tuple[int, ...]:
    """The turns that bring eigenvector i, which is column i, onto axis i."""
    vectors, angles = eigenvectors.copy(), []
    for i, j in itertools.combinations(range(len(vectors)), 2):
        exact = math.atan2(vectors[j, i], vectors[i, i])  # this turn clears element j of eigenvector i
        angle = (round(exact / ANGLE_UNIT) + 128) % 256 - 128  # wrapping by 180 degrees only flips signs
        _turn(vectors, i, j, angle)
        angles.append(angle)
    return tuple(angles)


def matrix_of(angles: tuple[int, ...], count: int) -> Array:
    """The product of the turns. A chain may stop early, and leave the weakest components mixed."""
    matrix = np.eye(count)
    for (i, j), angle in zip(itertools.combinations(range(count), 2), angles, strict=False):
        _turn(matrix, i, j, angle)
    return matrix


def _turn(matrix: Array, i: int, j: int, angle: int) -> None:
    cos, sin = math.cos(angle * ANGLE_UNIT), math.sin(angle * ANGLE_UNIT)
    matrix[i], matrix[j] = cos * matrix[i] + sin * matrix[j], cos * matrix[j] - sin * matrix[i]
