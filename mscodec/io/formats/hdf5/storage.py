"""Where an HDF5 dataset's pixels lie in the file, and how a chunk's bytes are made from them."""

import collections
import hashlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from mscodec.codestream.limits import Limits
from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.geometry import ceil_div

from ...source import Run
from ..arrays import Arrangement
from ..deflaters import Deflater
from ..deflating import ZLIB, Recipe
from .datasets import filters_of, h5py

DEFLATE, SHUFFLE, FLETCHER32, LZF = 1, 2, 3, 32000  # HDF5's numbers for the filters that can be redone
FILTERS = (DEFLATE, SHUFFLE, FLETCHER32, LZF)
# Chunks cover up to 16 times their dataset. That happens when each of four axes is just over a chunk long.
_MOST_PADDING = 16


class Chunk(NamedTuple):
    number: int  # in the grid of chunks, whose last axis runs fastest
    start: int
    size: int
    skipped: int = 0  # a bit for each filter that was not applied to it


@dataclass(frozen=True)
class Storage:
    """How one dataset is stored.

    A contiguous dataset is treated as having one chunk for each image. A compact dataset is treated as having
    no chunks.
    """

    name: str
    arrangement: Arrangement
    chunk_shape: tuple[int, ...]
    filters: tuple[tuple[int, int], ...]  # each one's number, and deflate's level or shuffle's width
    fill: bytes  # one sample, for the parts of chunks that lie outside the dataset
    chunks: tuple[Chunk, ...]  # in the order of their numbers

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(map(ceil_div, self.arrangement.whole_shape, self.chunk_shape))

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunk_shape) * len(self.fill)

    def box(self, chunk: Chunk) -> tuple[range, ...]:
        """The indices that a chunk holds, for each axis."""
        box, number = list[range](), chunk.number
        for side, length in zip(self.chunk_shape[::-1], self.arrangement.whole_shape[::-1], strict=True):
            number, place = divmod(number, ceil_div(length, side))
            box.insert(0, range(place * side, min((place + 1) * side, length)))
        return tuple(box)

    def is_within(self, limits: Limits) -> bool:
        """Checks the chunks' size against the limits.

        In a dataset that can grow they may reach far beyond the data, and they are still built in full.
        """
        samples = math.prod(self.chunk_shape)
        padding = len(self.chunks) * samples - _MOST_PADDING * math.prod(self.arrangement.whole_shape)
        return max(samples, padding) <= limits.samples

    def runs(self) -> list[list[Run]]:
        """Lists the runs of each image in a dataset without filters. Each chunk gives an image one run."""
        arrangement = self.arrangement
        within = len(arrangement.shape)
        slab = Arrangement(arrangement.sample, self.chunk_shape[-within:], arrangement.axes)
        whole = slab.run(0)
        runs: list[list[Run]] = [[] for _ in range(arrangement.count or 1)]
        for chunk in self.chunks:
            box = self.box(chunk)
            rows, columns, bands = (*(box[axis - within] for axis in arrangement.axes), range(1))[:3]
            run = whole._replace(
                shape=(len(rows), len(columns), len(bands)), corner=(rows[0], columns[0], bands[0])
            )
            for depth, image in enumerate(box[0] if arrangement.count else [0]):
                runs[image].append(run._replace(offset=chunk.start + depth * slab.image_bytes))
        return runs

    def encode(self, values: Array, chunk: Chunk, deflater: Deflater) -> bytes:
        """The chunk as the file stores it."""
        padded = np.full(self.chunk_shape, np.frombuffer(self.fill, values.dtype)[0], values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        data = padded.tobytes()
        for place, (number, setting) in enumerate(self.filters):
            if not chunk.skipped >> place & 1:
                data = _filtered(data, number, setting, deflater)
        return data


def storage_of(dataset: Any, name: str, arrangement: Arrangement, raw: BinaryIO) -> Storage:
    """`raw` is the dataset's file."""
    filters = tuple(
        (number, settings[0] if number in (DEFLATE, SHUFFLE) and settings else 0)
        for number, _, settings, _ in filters_of(dataset)
    )
    fill = np.array(dataset.fillvalue if _has_fill_value(dataset) else 0, arrangement.sample).tobytes()
    if dataset.chunks:
        chunks = _chunks(dataset, raw)
        return Storage(name, arrangement, dataset.chunks, filters, fill, tuple(sorted(chunks)))
    shape = (1, *arrangement.shape) if arrangement.count else arrangement.shape
    start, size = dataset.id.get_offset(), arrangement.image_bytes
    count = 0 if start is None or not dataset.id.get_storage_size() else arrangement.count or 1
    images = tuple(Chunk(number, start + number * size, size) for number in range(count))
    return Storage(name, arrangement, shape, (), fill, images)


def stored_chunks(dataset: Any, raw: BinaryIO) -> list[Any]:
    """Lists the chunks as the library reports them, after checking a few.

    Their offsets are counted from the file's first byte.
    """
    reported = list[Any]()
    dataset.id.chunk_iter(reported.append)
    # The library (2.0.0) reports wrong corners if the one axis that can grow is not the first.
    corners_hold = dataset.maxshape.count(None) != 1 or dataset.maxshape[0] is None

    def lies_there(info: Any) -> bool:
        raw.seek(info.byte_offset)
        return raw.read(info.size) == dataset.id.read_direct_chunk(info.chunk_offset)[1]

    # Its versions also differ in whether they count a user block, such as MATLAB's.
    for base in (0, dataset.file.userblock_size):
        found = [info._replace(byte_offset=base + info.byte_offset) for info in reported]
        if not corners_hold:
            found = _identified(dataset, found, raw)
        if len(found) == len(reported) and all(map(lies_there, found[:2] + found[-2:])):
            return found
    raise InputError(f"the chunks of {dataset.name} are not where the file says")


def obstacle_to_rebuilding(dataset: Any, storage: Storage) -> str:
    """Why the dataset's bytes cannot be made from its pixels, if they cannot."""
    for number, _, _, name in filters_of(dataset):
        if number not in FILTERS:
            return f"has the filter {number} ({name.decode(errors='replace')}), which mscodec cannot apply"
    if not _has_plain_samples(dataset):
        return "has samples whose precision, bit offset or padding is not that of a plain number"
    if not storage.is_within(Limits()):
        return "has chunks that are too large"
    for chunk in storage.chunks:
        # HDF5 can be told to leave such chunks unfiltered, and does not mark them.
        is_suspect = storage.filters and chunk.size == storage.chunk_bytes and not chunk.skipped
        if is_suspect and tuple(map(len, storage.box(chunk))) != storage.chunk_shape:
            return "has chunks at its edge that may have bypassed its filters"
    return ""


def overlap(storages: list[Storage]) -> bool:
    stretches = sorted((chunk.start, chunk.size) for storage in storages for chunk in storage.chunks)
    return any(start + size > following for (start, size), (following, _) in itertools.pairwise(stretches))


def _has_fill_value(dataset: Any) -> bool:
    return dataset.id.get_create_plist().fill_value_defined() != h5py().h5d.FILL_VALUE_UNDEFINED


def _has_plain_samples(dataset: Any) -> bool:
    """An unsigned number that leaves its top bits at zero is plain too."""
    kind = dataset.id.get_type()
    plain = h5py().h5t.py_create(np.dtype(dataset.dtype.str)).copy()
    if dataset.dtype.kind in "ui" and kind.get_size() == 1:
        plain.set_order(kind.get_order())
    if dataset.dtype.kind == "u":
        plain.set_precision(kind.get_precision())
    return kind == plain


def _chunks(dataset: Any, raw: BinaryIO) -> Iterator[Chunk]:
    shape, sides = dataset.shape, dataset.chunks
    for info in stored_chunks(dataset, raw):
        if all(at < length for at, length in zip(info.chunk_offset, shape, strict=True)):
            number = 0
            for at, length, side in zip(info.chunk_offset, shape, sides, strict=True):
                number = number * ceil_div(length, side) + at // side
            yield Chunk(number, info.byte_offset, info.size, info.filter_mask)


def _identified(dataset: Any, found: list[Any], raw: BinaryIO) -> list[Any]:
    """Finds each chunk's true corner by comparing its bytes with what the library reads at each corner.

    Returns an empty list if some corner's bytes match no chunk.
    """
    by_contents = collections.defaultdict(list)
    for info in reversed(found):
        raw.seek(info.byte_offset)
        by_contents[info.filter_mask, hashlib.sha256(raw.read(info.size)).digest()].append(info)
    identified = []
    for corner in itertools.product(*map(range, itertools.repeat(0), dataset.shape, dataset.chunks)):
        try:
            skipped, stored = dataset.id.read_direct_chunk(corner)
        except RuntimeError:  # it was never written
            continue
        if not (alike := by_contents[skipped, hashlib.sha256(stored).digest()]):
            return []
        identified.append(alike.pop()._replace(chunk_offset=corner))
    return identified


def _filtered(data: bytes, number: int, setting: int, deflater: Deflater) -> bytes:
    if number == DEFLATE:
        return Recipe(ZLIB, setting).deflate(data, deflater)
    if number == FLETCHER32:
        return data + imagecodecs.h5checksum_fletcher32(data).to_bytes(4, "little")
    if number == LZF:
        return bytes(imagecodecs.lzf_encode(data))
    width = max(setting, 1)  # of shuffle: the first bytes of all samples, then the second, and so on
    whole = len(data) - len(data) % width
    return np.frombuffer(data, np.uint8, whole).reshape(-1, width).T.tobytes() + data[whole:]
