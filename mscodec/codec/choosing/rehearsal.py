"""Rehearses the decoder's second look, and fits how far it should trust each hint, by least squares."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mscodec.codestream.wavelet import Coefficients
from mscodec.ebcot import trellis
from mscodec.support import Array
from mscodec.support.jit import f32, inline, kernel, u

from ..transforms.chain import Transform
from ..transforms.step import Site
from ..transforms.steps.second_look import DEVIATIONS, WEIGHT_UNIT, WEIGHTS, SecondLook
from ..transforms.steps.trellis import Trellis

_TRELLIS_STEP = 1.35  # against the usual quantiser's step; the look is fitted best with this
# The filters look for an error so many times the mean one: most of it lies where the picture is busy.
_BOLDNESS = 2.0
_DOUBT = 1.0  # keeps the weights of a few faint hints near zero
_EXPECTED = 0.6  # the share of its correction that the decoder will make again, once the indices have changed


class _Tile(NamedTuple):
    site: Site
    truth: Array
    values: Array  # as decoded
    hints: list[Array]


def fit_second_look(
    transform: Transform, mixed: Coefficients, step: float, error: float, threads: int
) -> SecondLook:
    """`step` and `error` are the quantiser's step and the mean squared error of the default's file."""
    deviation = np.float32(np.clip(_BOLDNESS * math.sqrt(error) / 2**transform.scale_exponent, *DEVIATIONS))
    look = SecondLook(transform.layout, transform.steps, float(deviation), np.zeros(WEIGHTS, np.int8))
    quantised = _through_trellis if transform.find(Trellis) else _through_dead_zone
    steps, tiles = step / np.sqrt(mixed.gains), []
    for tile in mixed.tiles:
        site = Site(tile.area, tile.area.shape, threads, 0, tile.subbands)
        if look.applies(site):
            values = quantised(tile.values, site, steps)
            tiles.append(_Tile(site, tile.values, values, look.hints(values, site)))
    look = replace(look, weights=_weights(look, tiles))
    return replace(look, expected={tile.site.area: _EXPECTED * _correction(look, tile) for tile in tiles})


def _through_trellis(truth: Array, site: Site, steps: Array) -> Array:
    """A tile's coefficients, about as the decoder will get them."""
    values, steps, (rows, pitch) = np.empty_like(truth), _TRELLIS_STEP * steps, site.area.shape
    areas = [
        ((plane * rows + band.place.y0) * pitch + band.place.x0, pitch, *band.place.shape)
        for plane in range(len(truth))
        for band in site.subbands
    ]
    trellis.quantise(
        truth.reshape(-1), np.array(areas), np.tile(steps, len(truth)), values.reshape(-1), site.threads
    )
    Trellis().inverse(values, site._replace(steps=tuple(steps)))
    return values


def _through_dead_zone(truth: Array, site: Site, steps: Array) -> Array:
    values = np.empty_like(truth)
    for band, step in zip(site.subbands, steps, strict=True):
        indices = np.trunc(truth[:, *band.place.slices] / step)
        values[:, *band.place.slices] = (indices + np.sign(indices) / 2) * step
    return values


def _weights(look: SecondLook, tiles: list[_Tile]) -> Array:
    products = np.zeros((*WEIGHTS, WEIGHTS[-1] + 1))  # of the hints with each other, and with the error
    for tile in tiles:
        for band, group, components in look.parts(tile.site):
            arrays = tuple(array[components] for array in (tile.truth, tile.values, *tile.hints))
            _add_products(arrays, *band.place, 1 / look.deviation_in(band), products[group])
    weights = np.linalg.solve(products[..., :-1] + _DOUBT * np.eye(WEIGHTS[-1]), products[..., -1:])[..., 0]
    return np.clip(np.rint(weights / WEIGHT_UNIT), -127, 127).astype(np.int8)


def _correction(look: SecondLook, tile: _Tile) -> Array:
    corrected = tile.values.copy()
    look.correct(corrected, tile.hints, tile.site)
    return corrected - tile.values


@kernel
def _add_products(
    arrays: tuple[Array, ...], x0: int, y0: int, x1: int, y1: int, scale: float, products: Array
) -> None:
    """`scale` brings the values to units of the deviation."""
    truth, planes, first, second = arrays
    for plane in range(len(planes)):
        for y in range(y0, y1):
            for x in range(x0, x1):
                value = planes[plane, y, u(x)]
                a, b = first[plane, y, u(x)] * scale, second[plane, y, u(x)] * scale
                error = (truth[plane, y, u(x)] - value) * scale
                if value == f32(0):
                    _add(products, 0, (a, b), error)
                else:
                    _add(products, 2, (a, b, math.copysign(1.0, value)), error)


@inline
def _add(products: Array, at: int, hints: tuple[float, ...], error: float) -> None:
    for i in range(len(hints)):
        products[at + i, WEIGHTS[-1]] += hints[i] * error
        for j in range(len(hints)):
            products[at + i, at + j] += hints[i] * hints[j]
