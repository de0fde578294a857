"""Small matrices applied to stacks of planes.

These are kernels rather than BLAS calls, whose own threads would compete with ours and whose
rounding would depend on how an image is divided among them.
"""

import numpy as np

from . import Array
from .geometry import Rect
from .jit import fused, kernel, u
from .threads import parallel_map, worth

_RUN = 256  # samples of every plane that are worked on together, to stay in the nearest cache
_PITCH = _RUN + 16  # not a power of two, which would put all planes in the same cache sets


def eigenvectors(covariance: Array) -> tuple[Array, Array]:
    """The variances, falling, and the analysis matrix that has them: one eigenvector a row.

    A stack of covariances gives a stack of each.
    """
    variances, vectors = np.linalg.eigh(covariance)
    return np.maximum(variances[..., ::-1], 0), vectors[..., ::-1].swapaxes(-1, -2)


def mix(matrix: Array, planes: Array, area: Rect | None = None, threads: int = 1) -> None:
    """Replaces each vector `planes[:, y, x]` within `area` by `matrix` times it. `planes` is float32."""
    area = area or Rect.of(planes.shape)
    count = len(planes)
    assert matrix.shape == (count, count) and area.intersect(Rect.of(planes.shape)).size == area.size
    padded = np.zeros((count + count % 2, count + -count % 4), np.float32)
    padded[:count, :count] = matrix
    shares = worth(threads, area.size * count)
    edges = [area.y0 + area.shape[0] * k // shares for k in range(shares + 1)]

    def work(k: int) -> None:
        scratch = np.zeros(sum(padded.shape) * _PITCH, np.float32)
        _mix(padded, planes, area.x0, edges[k], area.x1, edges[k + 1], scratch)

    parallel_map(work, range(shares), threads)


@kernel
def _mix(matrix: Array, planes: Array, x0: int, y0: int, x1: int, y1: int, scratch: Array) -> None:
    """Short rows are worked on several at a time; long ones in pieces."""
    outputs = matrix.shape[1] * _PITCH
    for left in range(x0, x1, _RUN):
        width = min(_RUN, x1 - left)
        for top in range(y0, y1, _RUN // width):
            rows = min(_RUN // width, y1 - top)
            for plane in range(len(planes)):
                for y in range(rows):
                    row, start = planes[plane, top + y], plane * _PITCH + y * width
                    for x in range(width):
                        scratch[u(start + x)] = row[u(left + x)]
            _multiply(matrix, scratch, scratch[outputs:], (rows * width + 31) & -32)
            for plane in range(len(planes)):
                for y in range(rows):
                    row, start = planes[plane, top + y], outputs + plane * _PITCH + y * width
                    for x in range(width):
                        row[u(left + x)] = scratch[u(start + x)]


@fused
def _multiply(matrix: Array, inputs: Array, outputs: Array, length: int) -> None:
    """Two outputs from four inputs at a time, so that arithmetic outweighs loads and stores."""
    for i in range(0, matrix.shape[0], 2):
        out = outputs[i * _PITCH :]
        for x in range(length):
            out[u(x)] = out[u(_PITCH + x)] = 0
        for j in range(0, matrix.shape[1], 4):
            m0, m1, m2, m3 = matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3]
            n0, n1 = matrix[i + 1, j], matrix[i + 1, j + 1]
            n2, n3 = matrix[i + 1, j + 2], matrix[i + 1, j + 3]
            four = inputs[j * _PITCH :]
            for x in range(length):
                a, b, c, d = four[u(x)], four[u(_PITCH + x)], four[u(2 * _PITCH + x)], four[u(3 * _PITCH + x)]
                out[u(x)] = out[u(x)] + m0 * a + m1 * b + m2 * c + m3 * d
                out[u(_PITCH + x)] = out[u(_PITCH + x)] + n0 * a + n1 * b + n2 * c + n3 * d
