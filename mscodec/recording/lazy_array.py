"""numpy's indexing, for an array whose values are read only when they are asked for.

An index is split in two. The *picks* say which positions are needed along each axis, and the block where
they cross is read. numpy then applies the *rest* of the index to that block, so its rules hold unchanged.
"""

import abc
import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from mscodec.support import Array

Pick: TypeAlias = range | Array  # positions along one axis, of which none is negative


class LazyArray(abc.ABC):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @abc.abstractmethod
    def _fill(self, block: Array, picks: Sequence[Pick]) -> None:
        """Reads the values where the picks cross. No pick is empty."""

    def block(self, picks: Sequence[Pick]) -> Array:
        """The values where the picks cross. There is one pick for each axis."""
        block = np.empty([len(pick) for pick in picks], self.dtype)
        if block.size:
            self._fill(block, picks)
        return block

    def __getitem__(self, key: Any) -> Array:
        picks, rest = _split(key, self.shape)
        return self.block(picks)[rest]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("the frames must be decoded, so an array of them is always a copy")
        return np.asarray(self[...], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize


def span(pick: Pick) -> slice:
    """The shortest stretch that holds all the positions."""
    ends = (pick[0], pick[-1]) if isinstance(pick, range) else (pick.min(), pick.max())
    return slice(int(min(ends)), int(max(ends)) + 1)


def thinned(spanned: Array, picks: Sequence[Pick]) -> Array:
    """Takes the picks out of an array that covers just their spans."""
    for axis, pick in enumerate(picks):
        if isinstance(pick, range):
            spanned = spanned[(slice(None),) * axis + (slice(None, None, pick.step),)]
        else:
            spanned = spanned.take(pick - pick.min(), axis)
    return spanned


def _split(key: Any, shape: tuple[int, ...]) -> tuple[list[Pick], tuple[Any, ...]]:
    parts = [_as_index(part) for part in (key if isinstance(key, tuple) else (key,))]
    indexed = sum(map(_axes_of, parts))
    if indexed > len(shape):
        raise IndexError(f"too many indices: the array has {len(shape)} axes, but {indexed} were indexed")
    if sum(part is Ellipsis for part in parts) > 1:
        raise IndexError("an index can have only one ellipsis ('...')")
    picks: list[Pick] = [range(size) for size in shape]
    rest, axis = [], 0
    for part in parts:
        if part is Ellipsis:
            axis += len(shape) - indexed
        if _axes_of(part) == 0:
            rest.append(part)
            continue
        for index in _one_for_each_axis(part, shape[axis:]):
            picks[axis], within_pick = _split_axis(index, axis, shape[axis])
            rest.append(within_pick)
            axis += 1
    return picks, tuple(rest)


def _as_index(part: Any) -> Any:
    """Turns numbers and lists into arrays."""
    if part is None or part is Ellipsis or isinstance(part, slice):
        return part
    array = np.asarray(part)
    if array.size == 0 and not isinstance(part, np.ndarray):  # an empty list would hold floats
        return array.astype(np.intp)
    if array.dtype.kind not in "biu":
        raise IndexError(
            f"an index must be made of integers, booleans, slices, '...' and None, not of {array.dtype}"
        )
    return array


def _is_mask(part: Any) -> bool:
    return isinstance(part, np.ndarray) and part.dtype == bool


def _axes_of(part: Any) -> int:
    if part is None or part is Ellipsis:
        return 0
    return part.ndim if _is_mask(part) else 1


def _one_for_each_axis(part: Any, sizes: tuple[int, ...]) -> Iterator[Any]:
    if not _is_mask(part):
        yield part
    elif part.shape == sizes[: part.ndim]:
        yield from part.nonzero()
    else:
        raise IndexError(f"a mask of shape {part.shape} does not match axes of {sizes[: part.ndim]}")


def _split_axis(index: slice | Array, axis: int, size: int) -> tuple[Pick, Any]:
    if isinstance(index, slice):
        return range(size)[index], slice(None)
    if (outside := index[(index < -size) | (index >= size)]).size:
        raise IndexError(f"index {outside[0]} is out of bounds for axis {axis} with size {size}")
    if index.ndim == 0:
        position = int(index) % size
        return range(position, position + 1), 0
    positions, places = np.unique(index.astype(np.intp) % size, return_inverse=True)
    return positions, places.reshape(index.shape)
