"""Turns the numbers in each frame's metadata into arrays along the frames."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mscodec.support import Array


def numeric_columns(metadata: Iterable[Any]) -> dict[str, Array]:
    """One array for each key that has a number in any frame. It holds NaN for the frames that have none."""
    rows = [dict(_numbers_in(item)) for item in metadata]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: _exact_array([row.get(name, math.nan) for row in rows]) for name in names}


def _numbers_in(metadata: Any, prefix: str = "") -> Iterator[tuple[str, float]]:
    """Nested keys are joined by dots, as in "gps.height"."""
    for key, value in metadata.items() if isinstance(metadata, dict) else ():
        if isinstance(value, int | float):
            yield prefix + key, value
        else:
            yield from _numbers_in(value, f"{prefix}{key}.")


def _exact_array(values: list[float]) -> Array:
    """One NaN turns integers into floats, which would round a time in nanoseconds. Objects keep it exact."""
    array = np.array(values)
    pairs = zip(array.tolist(), values, strict=True)
    is_exact = all(stored == value for stored, value in pairs if isinstance(value, int))
    return array if is_exact else np.array(values, object)
