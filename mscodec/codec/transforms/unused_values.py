"""Finds a table for an image whose histogram is a comb: one that was scaled, or had a digital gain."""

import numpy as np

from mscodec.support import Array

from .exceptions import RAREST, Exceptions
from .steps.table import Table

_GLANCE = 1 << 16  # samples
_TELLING_COUNT = 6  # a value seen so often would have its neighbours seen too, in a smooth histogram
_TELLING_SHARE = 0.02  # of the samples, with such a value and without one of its neighbours
_ODD = 32  # times as rare as the values on both sides
_LEAST_SAVING = 0.05  # bits a sample


def seem_unused(image: Array) -> bool:
    """From a few rows: whether there are gaps between common values."""
    rows = image[:: image.size // _GLANCE | 1].astype(np.int32)
    counts = np.bincount(rows.ravel() - rows.min())
    inner = counts[1:-1]
    beside_gap = (inner >= _TELLING_COUNT) & (np.minimum(counts[:-2], counts[2:]) * _ODD <= inner)
    return bool(inner[beside_gap].sum() > _TELLING_SHARE * rows.size)


def table_for(planes: Array, limits: tuple[int, int], unused_bits: int) -> Table | None:
    """Returns a table of the values in use, or None if leaving out `unused_bits` low bits gains as much."""
    low, high = limits
    offsets = planes.reshape(-1).astype(np.int32) - low
    counts = np.bincount(offsets, minlength=high - low + 1)
    is_odd = _odd_values(counts)
    listed = np.flatnonzero((counts > 0) & ~is_odd)
    if (
        len(listed) < 2
        or np.average(np.log2(np.gradient(listed)), weights=counts[listed]) < unused_bits + _LEAST_SAVING
    ):
        return None
    nearest = np.searchsorted((listed[:-1] + listed[1:]) / 2, np.arange(len(counts)))
    odd = np.flatnonzero(is_odd[offsets]) if is_odd.any() else np.zeros(0, np.int64)
    return Table(
        (listed + low).astype(np.int32), low, Exceptions(odd, offsets[odd] + low), nearest.astype(np.int32)
    )


def _odd_values(counts: Array) -> Array:
    """Rare values between the comb's teeth, such as a repaired pixel's.

    In the table each would make the scale uneven for all the samples around it. An exception is cheaper.
    """
    used = np.flatnonzero(counts)
    commonest = used[np.argsort(-counts[used], kind="stable")]
    teeth = np.sort(commonest[np.cumsum(counts[commonest]) - counts[commonest] < 0.9 * counts.sum()])
    if len(teeth) < 2:
        return np.zeros(len(counts), bool)
    reach = 2 * int(np.ceil(np.median(np.diff(teeth))))
    below, above = _most_within(counts, reach), _most_within(counts[::-1], reach)[::-1]
    is_odd = (counts > 0) & (counts * _ODD <= np.minimum(below, above))
    return is_odd & (counts[is_odd].sum() * RAREST <= counts.sum())


def _most_within(counts: Array, reach: int) -> Array:
    """Replaces each count by the greatest among itself and at least `reach` counts before it.

    The window doubles in each round.
    """
    most, window = counts.copy(), 1
    while window <= reach and window < len(most):
        most[window:] = np.maximum(most[window:], most[:-window])
        window *= 2
    return most
