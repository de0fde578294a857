"""Checks on a caller's numbers."""

import numpy as np

from mscodec.errors import InputError


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """A caller's integer option, checked."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def whole_pair(name: str, value: object, low: int, high: int) -> tuple[int, int]:
    """A caller's (rows, columns) option, checked; one number stands for both."""
    pair = list(value) if isinstance(value, tuple | list | np.ndarray) else [value, value]
    if len(pair) != 2:
        raise InputError(f"{name} must be (rows, columns), not {value!r}")
    return whole_number(name, pair[0], low, high), whole_number(name, pair[1], low, high)
