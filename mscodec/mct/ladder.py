"""A matrix as integer lifting steps, which can be undone exactly.

Each step adds to one plane a rounded combination of the others. A triangular matrix with a unit
diagonal is N such steps, and Gaussian elimination makes any matrix a product of two of those,
apart from a scale for each row that integers cannot follow and lossless coding does not need.
"""

import functools
import struct
from dataclasses import dataclass

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect
from mscodec.support.jit import i64, kernel, u
from mscodec.support.threads import parallel_map

_FRACTION = 12  # bits of each weight
_MOST_GROWTH = 512  # with 16-bit samples and the wavelet's own growth, this fills the block coder


@dataclass(frozen=True, eq=False)
class Ladder:
    """After the steps, component i is plane `order[i]`."""

    targets: Array  # the plane that each step changes
    weights: Array  # int32 (steps, planes); 0 for the target itself
    order: Array

    @classmethod
    def of(cls, analysis: Array) -> "Ladder":
        size = len(analysis)
        upper = analysis / np.linalg.norm(analysis, axis=1, keepdims=True)
        lower = np.zeros((size, size))
        order = []
        pivots = np.empty(size)
        for i in range(size):  # analysis = (lower + diag(pivots)) @ upper
            order.append(int(np.abs(upper[i]).argmax()))
            pivots[i] = upper[i, order[i]]
            upper[i] /= pivots[i]
            lower[i + 1 :, i] = upper[i + 1 :, order[i]]
            upper[i + 1 :] -= np.outer(lower[i + 1 :, i], upper[i])
        upper[range(size), order] = 0
        second = np.zeros((size, size))
        second[:, order] = lower / pivots[:, None]
        weights = np.rint(np.vstack([upper, second[::-1]]) * 2**_FRACTION)
        used, targets = weights.any(axis=1), np.array(order + order[::-1], np.uint16)
        ladder = cls(targets[used], weights[used].clip(-(2**30), 2**30).astype(np.int32), np.array(order))
        if np.abs(ladder.analysis).sum(axis=1).max() > _MOST_GROWTH:
            raise InputError("the matrix is too close to singular for lossless coding")
        return ladder

    @functools.cached_property
    def analysis(self) -> Array:
        """The matrix that the steps amount to, rounding aside."""
        matrix = np.eye(len(self.order))
        for target, weights in zip(self.targets, self.weights, strict=True):
            matrix[target] += weights / 2**_FRACTION @ matrix
        return matrix[self.order]

    @property
    def synthesis(self) -> Array:
        return np.linalg.inv(self.analysis)

    def forward(self, planes: Array, area: Rect, threads: int) -> None:
        self._run(planes, area, 1, threads)

    def inverse(self, planes: Array, area: Rect, threads: int) -> None:
        self._run(planes, area, -1, threads)

    def _run(self, planes: Array, area: Rect, sign: int, threads: int) -> None:
        targets, weights = self.targets[::sign].copy(), self.weights[::sign].copy()

        def work(top: int) -> None:
            view = planes[:, top : min(top + rows, area.y1), area.x0 : area.x1]
            vectors = np.ascontiguousarray(view if sign > 0 else view[np.argsort(self.order)])
            _lift(
                vectors.reshape(len(planes), -1), targets, weights, sign, np.empty(vectors[0].size, np.int64)
            )
            view[...] = vectors[self.order] if sign > 0 else vectors

        rows = 1 + 1024 // max(area.shape[1], 1)
        parallel_map(work, range(area.y0, area.y1, rows) if area.size else (), threads)

    @classmethod
    def read(cls, reader: Reader, size: int) -> "Ladder":
        steps = reader.field("H")
        order, targets = reader.array("u2", size), reader.array("u2", steps)
        weights = reader.array("i4", steps * size).reshape(steps, size)
        reader.require(sorted(order) == list(range(size)), "the lifting order is no permutation")
        valid = steps <= 3 * size and (targets < size).all() and not weights[range(steps), targets].any()
        reader.require(valid, "a lifting step is not valid")
        return cls(targets, weights, order)

    def write(self) -> bytes:
        indices = np.concatenate([self.order, self.targets]).astype(">u2")
        return struct.pack(">H", len(self.targets)) + indices.tobytes() + self.weights.astype(">i4").tobytes()


@kernel
def _lift(vectors: Array, targets: Array, weights: Array, sign: int, sums: Array) -> None:
    for step in range(len(targets)):
        for x in range(len(sums)):
            sums[u(x)] = 1 << (_FRACTION - 1)
        for plane in range(len(vectors)):
            weight, row = i64(weights[step, plane]), vectors[plane]
            for x in range(len(sums) if weight else 0):
                sums[u(x)] += weight * row[u(x)]
        row = vectors[targets[step]]
        for x in range(len(sums)):
            row[u(x)] += sign * (sums[u(x)] >> _FRACTION)
