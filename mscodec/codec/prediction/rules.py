"""The numbers that say how each plane is predicted, and how a file stores them."""

from typing import NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.binary import Reader, pack_integers

REACH = 3  # samples that a tap may lie away, along either axis
MAX_TAPS, MAX_PAIRS, CLASSES = 64, 16, 3
BIAS, LEFT, FAR_LEFT, FIRST_TAP = range(4)  # the columns of a set of weights
BACK, DOWN, ACROSS = range(3)  # the rows of a plane's taps
_MAX_FRACTION = 15


class Rules(NamedTuple):
    """int32 arrays with a row for each plane. Taps and pairs beyond the plane's count are zero."""

    tap_counts: Array
    pair_counts: Array
    fractions: Array  # bits of the weights
    taps: Array  # (3, MAX_TAPS): the neighbours, other than the two to the left
    pairs: Array  # (MAX_PAIRS, 2) taps; the sum of their absolute differences is the activity
    starts: Array  # the prediction for a patch's first sample
    thresholds: Array  # the activities above which the second and the third set of weights apply
    weights: Array  # (CLASSES, FIRST_TAP + MAX_TAPS)

    @classmethod
    def empty(cls, count: int) -> "Rules":
        shapes = (
            (),
            (),
            (),
            (3, MAX_TAPS),
            (MAX_PAIRS, 2),
            (),
            (CLASSES - 1,),
            (CLASSES, FIRST_TAP + MAX_TAPS),
        )
        return cls(*(np.zeros((count, *shape), np.int32) for shape in shapes))

    def copy(self) -> "Rules":
        return Rules(*(table.copy() for table in self))

    @classmethod
    def read(cls, reader: Reader, count: int) -> "Rules":
        sizes = reader.array("u1", 3 * count).reshape(count, 3)
        reader.require((sizes <= (MAX_TAPS, MAX_PAIRS, _MAX_FRACTION)).all(), "a predictor is too large")
        rules = cls.empty(count)
        rules.tap_counts[:], rules.pair_counts[:], rules.fractions[:] = sizes.T
        used_bytes, used_numbers = rules._used()
        places, numbers = np.zeros(used_bytes.shape, np.uint8), np.zeros(used_numbers.shape, np.int32)
        places[used_bytes] = reader.array("u1", int(used_bytes.sum()))
        numbers[used_numbers] = reader.integers(int(used_numbers.sum()))

        rules.taps[:] = places[:, : 3 * MAX_TAPS].view(np.int8).reshape(rules.taps.shape)
        rules.taps[:, BACK] &= 0xFF
        rules.pairs[:] = places[:, 3 * MAX_TAPS :].reshape(rules.pairs.shape)
        rules.starts[:], rules.thresholds[:] = numbers[:, 0], numbers[:, 1:CLASSES]
        rules.weights[:] = numbers[:, CLASSES:].reshape(rules.weights.shape)
        reader.require(rules._are_causal(), "a predictor uses a sample that is not yet known")
        return rules

    def write(self) -> bytes:
        count, (used_bytes, used_numbers) = len(self.starts), self._used()
        sizes = np.column_stack([self.tap_counts, self.pair_counts, self.fractions])
        places = np.hstack([self.taps.reshape(count, -1), self.pairs.reshape(count, -1)])[used_bytes]
        numbers = np.column_stack([self.starts, self.thresholds, self.weights.reshape(count, -1)])[
            used_numbers
        ]
        return sizes.astype(np.uint8).tobytes() + places.astype(np.uint8).tobytes() + pack_integers(numbers)

    def _used(self) -> tuple[Array, Array]:
        """Returns masks of the numbers that a file stores for each plane.

        They cover its taps and pairs, and its start, thresholds and weights.
        """
        taps, pairs = _below(self.tap_counts, MAX_TAPS), _below(2 * self.pair_counts, 2 * MAX_PAIRS)
        weights = _below(FIRST_TAP + self.tap_counts, FIRST_TAP + MAX_TAPS)
        always = np.ones((len(taps), CLASSES), bool)
        return np.hstack([taps, taps, taps, pairs]), np.hstack([always, *[weights] * CLASSES])

    def _are_causal(self) -> bool:
        back, down, across = self.taps.swapaxes(0, 1)
        earlier = (back <= np.arange(len(back))[:, None]) & ((back > 0) | (down < 0))
        known = earlier & (np.abs(down) <= REACH) & (np.abs(across) <= REACH)
        paired = self.pairs.max(axis=2) < self.tap_counts[:, None]
        return bool(
            known[_below(self.tap_counts, MAX_TAPS)].all()
            and paired[_below(self.pair_counts, MAX_PAIRS)].all()
        )


def _below(counts: Array, width: int) -> Array:
    return np.arange(width) < counts[:, None]
