"""Sorts pixels into classes that are each served by one set of filters.

A pixel's class comes from the image at half its size, since that is all that is known of the real frame.
A *guide* is what such an image says of each pixel, once it is reduced to three mixtures of its bands.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.geometry import GOLDEN, ceil_div
from mscodec.support.jit import f32, i32, kernel, u
from mscodec.support.linear import eigenvectors

from .filtering import HALF_UNIT

COUNT = 12
_MIXTURES = 3
_CALM = 1e-3  # of the mean detail: where there is less, its direction does not matter
_DETAIL_WEIGHT, _COLOUR_WEIGHT = 0.12, 3.0  # against the direction, in the distance between two pixels
_SAMPLES, _ROUNDS = 4096, 10  # of k-means
_STEPS = 1 << 15  # between neighbours, from which the mixtures are found
_MIXTURE_UNIT = 2.0**-12  # so that a mixture of 64 bands fits in int32
_PIECE = 1024  # pixels that stay in the nearest cache
BLUR = np.array([0.21, 0.58, 0.21], np.float32)  # what halving the size needs


class Guide(NamedTuple):
    """Arrays of (count, rows, columns)."""

    colours: Array  # each mixture over the length of all, for all but the first
    direction: Array  # of the edge, at twice its angle, and as long as the edge is straight
    detail: Array  # the squared gradient


def _mixtures_of(half: Array) -> Array:
    """Finds the mixtures of bands with the most detail.

    Their weights are whole numbers, because sums of those are exact in any order.
    """
    height, width, bands = half.shape
    every = ceil_div(height * width, _STEPS)
    here = half[:-1:every, :-1:2].astype(np.float64)
    steps = np.hstack([half[1::every, :-1:2] - here, half[:-1:every, 1::2] - here]).reshape(-1, bands)
    # Not `mct.gram`, which rounds to float32; nor `@`, as BLAS's threads would compete with ours.
    products = np.einsum("si,sj->ij", steps, steps)
    strongest = eigenvectors(products)[1][:_MIXTURES]
    return np.rint(strongest / _MIXTURE_UNIT).astype(np.int16, order="C")


def project(half: Array, means: Array) -> Array:
    """The mixtures of bands that hold most of the detail, as (count, rows, columns)."""
    mixtures = _mixtures_of(half)
    image = np.empty((len(mixtures), *half.shape[:2]), np.float32)
    _project(half.reshape(-1, half.shape[2]), mixtures, image.reshape(len(image), -1))
    image += (_MIXTURE_UNIT * mixtures * means).sum(axis=1).astype(np.float32)[:, None, None]
    return image


def guide_of(image: Array) -> Guide:
    tensor = np.zeros((3, *image.shape[1:]), np.float32)
    for plane in image:
        _add_gradients(np.pad(plane, 1, "reflect", reflect_type="odd"), *tensor)
    for entry in tensor:
        entry[...] = blurred(blurred(entry))
    detail = tensor[2:] + np.float32(_CALM * tensor[2].mean() + 1e-20)
    return Guide(
        image[1:] / (np.sqrt(np.square(image).sum(axis=0)) + np.float32(1e-6)), tensor[:2] / detail, detail
    )


def blurred(image: Array) -> Array:
    result = np.empty(image.shape, np.float32)
    _blur(np.pad(image, 1, "edge"), np.empty(image.shape[1] + 2, np.float32), result)
    return result


def by_edges(guide: Guide) -> Array:
    """Describes each pixel by a few features. A pixel belongs to the class whose features are nearest."""
    return np.concatenate([guide.direction, _strength(guide)])


def by_colours(guide: Guide) -> Array:
    return np.concatenate([np.float32(_COLOUR_WEIGHT) * guide.colours, _strength(guide)])


def _strength(guide: Guide) -> Array:
    """By way of float64, since the last bit of a logarithm depends on the processor."""
    return np.float32(_DETAIL_WEIGHT) * np.log(guide.detail, dtype=np.float64).astype(np.float32)


Features = Callable[[Guide], Array]


def centres_of(features: Array) -> Array:
    """Finds the classes' centres by k-means, in an array of (features, samples)."""
    sample = np.ascontiguousarray(features[:, :: max(features.shape[1] // _SAMPLES, 1)])
    centres = sample[:, (np.arange(COUNT) * GOLDEN % 1 * sample.shape[1]).astype(int)].T.copy()
    for _ in range(_ROUNDS):
        labels = nearest(sample, centres)
        members = np.bincount(labels, minlength=COUNT)
        sums = np.transpose([np.bincount(labels, row, COUNT) for row in sample])
        centres[members > 0] = (sums / np.maximum(members, 1)[:, None])[members > 0]
    return centres


def nearest(features: Array, centres: Array) -> Array:
    labels, flat = np.zeros(features.shape[1:], np.uint8), features.reshape(len(features), -1)
    _nearest(flat, centres, labels.reshape(-1), *np.empty((2, _PIECE), np.float32))
    return labels


@kernel
def _blur(padded: Array, line: Array, result: Array) -> None:
    """Down into `line`, then across."""
    side, middle = BLUR[0], BLUR[1]
    for y in range(len(result)):
        above, here, below, row = padded[y], padded[y + 1], padded[y + 2], result[y]
        for x in range(len(line)):
            line[u(x)] = side * (above[u(x)] + below[u(x)]) + middle * here[u(x)]
        for x in range(len(row)):
            row[u(x)] = side * (line[u(x)] + line[u(x + 2)]) + middle * line[u(x + 1)]


@kernel
def _add_gradients(padded: Array, straight: Array, diagonal: Array, energy: Array) -> None:
    """The gradient's square as a complex number, which doubles its angle, and that square's length."""
    for y in range(len(energy)):
        above, here, below = padded[y], padded[y + 1], padded[y + 2]
        for x in range(energy.shape[1]):
            down = (below[u(x + 1)] - above[u(x + 1)]) * f32(0.5)
            across = (here[u(x + 2)] - here[u(x)]) * f32(0.5)
            straight[u(y), u(x)] += across * across - down * down
            diagonal[u(y), u(x)] += f32(2) * across * down
            energy[u(y), u(x)] += across * across + down * down


@kernel
def _nearest(features: Array, centres: Array, labels: Array, least: Array, distances: Array) -> None:
    for start in range(0, len(labels), _PIECE):
        count = min(_PIECE, len(labels) - start)
        for label in range(len(centres)):
            for i in range(count):
                distances[u(i)] = 0
            for feature in range(len(features)):
                row, centre = features[feature], centres[label, feature]
                for i in range(count):
                    distances[u(i)] += (row[u(start + i)] - centre) * (row[u(start + i)] - centre)
            for i in range(count):
                is_nearer = (label == 0) | (distances[u(i)] < least[u(i)])
                least[u(i)] = distances[u(i)] if is_nearer else least[u(i)]
                labels[u(start + i)] = label if is_nearer else labels[u(start + i)]


@kernel
def _project(spectra: Array, mixtures: Array, image: Array) -> None:
    for i in range(len(spectra)):
        for k in range(len(mixtures)):
            total = i32(0)
            for band in range(spectra.shape[1]):
                total = i32(total + spectra[u(i), u(band)] * mixtures[u(k), u(band)])
            image[u(k), u(i)] = f32(total) * f32(HALF_UNIT * _MIXTURE_UNIT)
