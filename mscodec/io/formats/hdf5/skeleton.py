"""Takes the images' chunks out of an HDF5 file, and puts them back (docs/format-containers.md).

A chunk that compresses to its old size is written straight into its old place. The HDF5 library is needed
only to find new places for chunks whose size has changed.
"""

import itertools
import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.codestream.limits import Limits
from mscodec.errors import DamagedFileError, LimitError
from mscodec.support import Array

from .. import arrays as common
from ..deflaters import Deflater
from .datasets import h5py, hard_names, is_stored_here
from .storage import DEFLATE, FILTERS, Chunk, Storage

_LARGEST = 1 << 62
_MOST_FILTERS, _MOST_LEVEL = 32, 9
_MOST_GROWTH, _MOST_OVERHEAD = 2, 1024  # of a chunk through its filters: a factor, and then bytes


def skeleton_of(path: Path, storages: list[Storage]) -> bytes:
    body = bytearray()
    with path.open("rb") as file:
        for chunk in _in_file_order(storages):
            body += file.read(chunk.start - file.tell())
            file.seek(chunk.size, 1)
        body += file.read()
    return common.join_skeleton({"datasets": list(map(_described, storages))}, bytes(body))


def parse_skeleton(skeleton: bytes, limits: Limits) -> tuple[list[Storage], bytes]:
    fields, body = common.split_skeleton(skeleton)
    try:
        storages = [_storage(described, limits) for described in fields["datasets"]]
    except (ValueError, TypeError, KeyError) as error:
        raise DamagedFileError(f"the stored layout of the HDF5 file is damaged: {error}") from None
    end = taken = 0
    for chunk in _in_file_order(storages):
        taken += chunk.start - end
        if chunk.start < end or taken > len(body):
            raise DamagedFileError(
                "the stored layout of the HDF5 file has chunks that overlap or lie outside"
            )
        end = chunk.start + chunk.size
    return storages, body


def rebuild_file(
    skeleton: bytes, images: Iterator[Array], target: Path, limits: Limits, deflater: Deflater
) -> None:
    """Nothing is written until every image has arrived, so a forged number cannot make the file long."""
    storages, body = parse_skeleton(skeleton, limits)
    with tempfile.TemporaryFile() as spool:
        spooled: dict[Chunk, tuple[int, int]] = {}
        for storage in storages:
            for chunk, values in _cut(storage, images):
                spooled[chunk] = spool.tell(), spool.write(storage.encode(values, chunk, deflater))

        def made(chunk: Chunk) -> bytes:
            spool.seek(spooled[chunk][0])
            return spool.read(spooled[chunk][1])

        def fits(chunk: Chunk) -> bool:
            return spooled[chunk][1] == chunk.size

        join_chunks(storages, body, target, lambda chunk: made(chunk) if fits(chunk) else b"")
        if misfits := [(one, chunk) for one in storages for chunk in one.chunks if not fits(chunk)]:
            _move(misfits, made, target)


def join_chunks(
    storages: list[Storage], body: bytes, target: Path, contents: Callable[[Chunk], bytes]
) -> None:
    """Writes the file. The place of a chunk that has no contents stays empty."""
    taken = 0
    with target.open("wb") as file:
        for chunk in _in_file_order(storages):
            taken += file.write(body[taken : taken + chunk.start - file.tell()])
            file.write(contents(chunk))
            file.seek(chunk.start + chunk.size)
        file.write(body[taken:])
        file.truncate()


def _in_file_order(storages: list[Storage]) -> list[Chunk]:
    return sorted((chunk for one in storages for chunk in one.chunks), key=lambda chunk: chunk.start)


def _described(storage: Storage) -> dict[str, Any]:
    return asdict(storage.arrangement) | {
        "name": storage.name,
        "chunk": storage.chunk_shape,
        "filters": storage.filters,
        "fill": storage.fill.hex(),
        "chunks": storage.chunks,
    }


def _storage(described: Any, limits: Limits) -> Storage:
    """Undoes `_described`, and checks all that concerns one dataset."""
    arrangement = common.read_arrangement(described, limits)
    pairs = (common.counts(pair, 1 << 32) for pair in described["filters"])
    storage = Storage(
        described["name"],
        arrangement,
        tuple(common.counts(described["chunk"], 1 << 32)),
        tuple((number, setting) for number, setting in pairs),
        bytes.fromhex(described["fill"]),
        tuple(Chunk(*common.counts(numbers, _LARGEST)) for numbers in described["chunks"]),
    )
    if not isinstance(storage.name, str) or len(storage.fill) != np.dtype(arrangement.sample).itemsize:
        raise ValueError("a dataset has no name or no fill value")
    if len(storage.chunk_shape) != len(arrangement.whole_shape) or 0 in storage.chunk_shape:
        raise ValueError("the shape of a chunk does not fit its dataset")
    if len(storage.filters) > _MOST_FILTERS or any(
        number not in FILTERS or (number == DEFLATE and setting > _MOST_LEVEL)
        for number, setting in storage.filters
    ):
        raise ValueError("a filter is not known")
    numbers = [*(chunk.number for chunk in storage.chunks), math.prod(storage.grid)]
    if any(number >= following for number, following in itertools.pairwise(numbers)):
        raise ValueError("chunks are out of order")
    if not all(
        0 < chunk.size <= _MOST_GROWTH * storage.chunk_bytes + _MOST_OVERHEAD for chunk in storage.chunks
    ):
        raise ValueError("a chunk has an impossible size")
    if not storage.is_within(limits):
        raise LimitError(f"the stored layout has chunks beyond the limit of {limits.samples:,} samples")
    return storage


def _cut(storage: Storage, images: Iterator[Array]) -> Iterator[tuple[Chunk, Array]]:
    """Yields each chunk with its values. It consumes all the dataset's images, even those in no chunk."""
    count, parts = storage.arrangement.count, storage.arrangement.stored(images)
    depth = storage.chunk_shape[0] if count else 1
    per_layer = math.prod(storage.grid[1:] if count else storage.grid)
    groups = itertools.groupby(storage.chunks, lambda chunk: chunk.number // per_layer)
    layers = {number: list(chunks) for number, chunks in groups}
    for number, first in enumerate(range(0, count or 1, depth)):
        layer = _stacked(parts, min(depth, (count or 1) - first))
        for chunk in layers.get(number, ()):
            box = tuple(slice(side.start, side.stop) for side in storage.box(chunk))
            yield chunk, layer[:, *box[1:]] if count else layer[0][box]


def _stacked(parts: Iterator[Array], count: int) -> Array:
    """Stacks the next `count` images in a temporary file, since a chunk may span more than fit in memory."""
    first = next(parts)
    if count == 1:
        return first[np.newaxis]
    with tempfile.TemporaryFile() as file:
        file.writelines(
            part.tobytes() for part in itertools.chain([first], itertools.islice(parts, count - 1))
        )
        file.flush()
        return np.memmap(file, first.dtype, "r", shape=(count, *first.shape))


def _move(misfits: list[tuple[Storage, Chunk]], made: Callable[[Chunk], bytes], target: Path) -> None:
    """Has the library find room for chunks whose size has changed, and enter them in their index."""
    library = h5py()
    try:
        with library.File(target, "r+", locking=False) as file:
            names = set(hard_names(file))  # any other name could lead to another file
            for name, group in itertools.groupby(misfits, lambda misfit: misfit[0].name):
                if name not in names or not is_stored_here(dataset := file[name]):
                    raise ValueError(f"it has no dataset {name}")
                for storage, chunk in group:
                    if (dataset.shape, dataset.chunks) != (
                        storage.arrangement.whole_shape,
                        storage.chunk_shape,
                    ):
                        raise ValueError(f"{name} has another shape")
                    corner = tuple(side.start for side in storage.box(chunk))
                    dataset.id.write_direct_chunk(corner, made(chunk), chunk.skipped)
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno:  # the disk's fault
            raise
        raise DamagedFileError(f"the stored HDF5 file cannot take its chunks: {error}") from None
