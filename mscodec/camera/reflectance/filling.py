"""Replaces bad samples before demosaicking, which would otherwise spread them to other cells."""

from mscodec.support import Array
from mscodec.support.jit import kernel

_REACH = 3  # cells. A sample that lies deeper among bad ones hardly reaches a good cell.


def fill(frame: Array, bad: Array, cell: tuple[int, int]) -> None:
    """Gives each bad sample of a float32 frame the mean of the nearest good samples of its filter."""
    if bad.any():
        grey = 0.0 if bad.all() else float(frame.mean(where=~bad, dtype=float))
        _fill(frame, bad, *cell, grey)


@kernel
def _fill(frame: Array, bad: Array, down: int, across: int, grey: float) -> None:
    """Looks in a square around each bad sample, and widens it until it holds a good one."""
    rows, columns = frame.shape
    for y in range(rows):
        for x in range(columns):
            if not bad[y, x]:
                continue
            total, weights, reach = 0.0, 0.0, 0
            while weights == 0 and reach < _REACH:
                reach += 1
                for i in range(-reach, reach + 1):
                    for j in range(-reach, reach + 1):
                        row, column = y + i * down, x + j * across
                        if 0 <= row < rows and 0 <= column < columns and not bad[row, column]:
                            weight = 1 / (i * i + j * j)
                            total, weights = total + weight * frame[row, column], weights + weight
            frame[y, x] = total / weights if weights else grey
