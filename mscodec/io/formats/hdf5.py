"""HDF5, of which one dataset is the image. Nothing that lies in another file is ever followed.

A dataset in chunks is restored in one piece, uncompressed. The skeleton is the file in that form, less
the pixels. So `rebuild` only joins bytes, and the HDF5 library never sees an untrusted skeleton.
"""

import functools
import itertools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...base import Array
from ...codestream.limits import Limits
from ...errors import DamagedFileError, InputError, LimitError
from ..image import Image
from ..source import Frame, Part, ReadOptions, Source
from . import arrays as common
from .arrays import Arrangement

# From a dataset to the letters of its axes (see `arrays.arrange`), or to "" if it is no image.
Meaning = Callable[[Any, ReadOptions], str]
_BLOCK = 1 << 16
_WIDEST_SAMPLE = 8
_SCALE_LISTS = ("DIMENSION_LIST", "REFERENCE_LIST")  # which tie a dataset to the scales of its axes


def scan(path: Path, options: ReadOptions, meaning: Meaning | None = None) -> Source:
    with _h5py().File(path, "r", locking=False) as file:
        objects = _objects(file)
        found = {
            name: common.arrange(item.dtype, item.shape, letters)
            for name, item in objects.items()
            if _could_be_image(item, options) and (letters := (meaning or _meaning)(item, options))
        }

        def slabs(name: str) -> Iterator[Array]:
            return (objects[name][index] for index in found[name].indices)

        name, notes = common.choose(found, slabs, path, options.dataset)
        dataset, arrangement = objects[name], found[name]
        notes += common.assumption(name, arrangement, options)
        is_plain = dataset.id.get_type() == _h5py().h5t.py_create(np.dtype(arrangement.sample))
        if is_plain and dataset.id.get_storage_size() and (offset := dataset.id.get_offset()) is not None:
            return Source((Part(path),), common.frames_at(path, offset, arrangement, notes))
        frames = [
            Frame(
                functools.partial(_read, path, name, arrangement, index, notes), page=arrangement.page(index)
            )
            for index in arrangement.indices
        ]
        if _is_referred_to(dataset, objects):
            return Source((Part(path),), frames, unrestorable=f"other parts of the file refer to {name}")
    return Source((Part(path, "hdf5", functools.partial(_skeleton, path, name, arrangement)),), frames)


def rebuild(
    skeleton: bytes, arrays: Iterator[Array], target: Path, limits: Limits, deflater: Any = None
) -> None:
    """The body is the file without the pixels, which go at `at`, and without `zeros`: (position, length)."""
    arrangement, fields, body = common.read_skeleton(skeleton, limits)
    (at,) = common.counts([fields.get("at")], len(body))
    zeros = common.counts(fields.get("zeros"), 1 << 62)
    positions, lengths = common.counts(zeros[::2], len(body)), zeros[1::2]
    if len(positions) != len(lengths) or positions != sorted(positions):
        raise DamagedFileError("the stored layout of the source lists its empty stretches out of order")
    if sum(lengths) > limits.samples * _WIDEST_SAMPLE:
        raise LimitError(f"the stored layout has more empty space than {limits.samples:,} samples would take")
    # Where zeros and pixels have the same position, the zeros come first.
    gaps = sorted([*zip(positions, lengths, strict=True), (at, None)], key=lambda gap: gap[0])
    written = 0
    with target.open("wb") as file:
        for position, length in gaps:
            file.write(body[written:position])
            written = position
            if length is None:
                file.writelines(image.tobytes() for image in arrangement.stored(arrays))
            else:
                file.seek(length, 1)
        file.write(body[written:])
        file.truncate()


def _h5py() -> Any:
    return common.library("h5py")


def _objects(file: Any) -> dict[str, Any]:
    """All that hard links lead to."""
    objects = {"/": file}
    file.visititems(lambda name, item: objects.update({name: item}) if isinstance(name, str) else None)
    return objects


def _is_stored_here(item: Any) -> bool:
    return isinstance(item, _h5py().Dataset) and not item.is_virtual and not item.external


def _could_be_image(item: Any, options: ReadOptions) -> bool:
    h5py = _h5py()
    if not _is_stored_here(item) or item.id.get_type().get_class() not in (h5py.h5t.INTEGER, h5py.h5t.FLOAT):
        return False
    creation = item.id.get_create_plist()
    filters = [creation.get_filter(number)[0] for number in range(creation.get_nfilters())]
    is_readable = all(map(h5py.h5z.filter_avail, filters))
    return is_readable and common.could_be_image(item.dtype, item.shape or (), options)


def _meaning(dataset: Any, options: ReadOptions) -> str:
    if dataset.ndim != 3:
        return "rc" if dataset.ndim == 2 else "frcb"
    if common.wants_frames(options):
        return "frc"
    first, second, last = dataset.shape
    if last < min(first, second) or first == second != last:
        return "rcb"
    return "brc" if options.pages == "bands" else "frc"


def _read(path: Path, name: str, arrangement: Arrangement, index: Any, notes: tuple[str, ...]) -> Image:
    with _h5py().File(path, "r", locking=False) as file:
        return arrangement.image(file[name][index], notes)


def _is_referred_to(dataset: Any, objects: dict[str, Any]) -> bool:
    """A second name or a reference would lead nowhere once the dataset has been replaced."""
    h5py = _h5py()

    def refers(value: Any) -> bool:
        if isinstance(value, h5py.Reference):
            return bool(value) and dataset.file[value] == dataset
        if not isinstance(value, np.ndarray | np.void) or not value.dtype.hasobject:
            return False
        parts = [value[field] for field in value.dtype.names] if value.dtype.names else value.flat
        return any(map(refers, parts))

    def values_with_objects(item: Any) -> Iterator[Any]:
        names = (name for name in item.attrs if name not in _SCALE_LISTS)
        yield from (item.attrs[name] for name in names if item.attrs.get_id(name).dtype.hasobject)
        if _is_stored_here(item) and item.id.get_storage_size() and item.dtype.hasobject:
            yield item[()]

    values = itertools.chain.from_iterable(map(values_with_objects, objects.values()))
    return h5py.h5o.get_info(dataset.id).rc > 1 or any(map(refers, values))


def _skeleton(path: Path, name: str, arrangement: Arrangement) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.h5"
        _copy_without(path, _chunks(path, name), copy)
        with _h5py().File(copy, "r+", locking=False) as file:
            start = _make_contiguous(file, name)
        body, zeros = bytearray(), list[int]()
        _gather(copy, 0, start, body, zeros)
        at = len(body)
        _gather(copy, start + arrangement.total_bytes, copy.stat().st_size, body, zeros)
    return common.write_skeleton(arrangement, bytes(body), at=at, zeros=zeros)


def _chunks(path: Path, name: str) -> list[tuple[int, int]]:
    """From where to where each lies in the file."""
    with _h5py().File(path, "r", locking=False) as file, path.open("rb") as raw:
        dataset, chunks = file[name], list[Any]()
        if dataset.chunks:
            dataset.id.chunk_iter(chunks.append)
        if not chunks:
            return []
        # Versions of the library differ in whether they count a user block, such as MATLAB's.
        _, stored = dataset.id.read_direct_chunk(chunks[0].chunk_offset)
        for base in (0, file.userblock_size):
            raw.seek(base + chunks[0].byte_offset)
            if raw.read(len(stored)) == stored:
                return sorted((base + c.byte_offset, base + c.byte_offset + c.size) for c in chunks)
    raise InputError(f"the chunks of {name} are not where the file says")


def _blocks(path: Path, start: int, end: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(start)
        yield from (file.read(min(_BLOCK, end - at)) for at in range(start, end, _BLOCK))


def _copy_without(path: Path, stretches: list[tuple[int, int]], copy: Path) -> None:
    """The stretches become zeros."""
    size, position = path.stat().st_size, 0
    with copy.open("wb") as file:
        for start, end in [*stretches, (size, size)]:
            file.writelines(_blocks(path, position, min(start, size)))
            position = file.seek(min(end, size))
        file.truncate()


def _gather(path: Path, start: int, end: int, body: bytearray, zeros: list[int]) -> None:
    """Adds a stretch of the file to the body, but only lists its empty blocks."""
    for number, block in enumerate(_blocks(path, start, end)):
        if number and not block.strip(b"\0"):  # a first block is kept, to part zeros from pixels before it
            zeros += [len(body), len(block)]
        else:
            body += block


def _make_contiguous(file: Any, name: str) -> int:
    """Replaces a dataset by one with room for its pixels, and returns where that is."""
    h5py, old = _h5py(), file[name]
    scales = [(axis, scale) for axis, dimension in enumerate(old.dims) for scale in dimension.values()]
    for axis, scale in scales:
        old.dims[axis].detach_scale(scale)
    attributes = [_attribute(old, key) for key in old.attrs]
    dtype, space, fill = old.dtype, h5py.h5s.create_simple(old.shape), old.fillvalue
    old.id.close()
    del file[name]
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    creation.set_fill_value(np.array(fill, dtype))
    creation.set_obj_track_times(False)
    creation.set_attr_creation_order(h5py.h5p.CRT_ORDER_TRACKED)  # which also makes room for large ones
    new = h5py.Dataset(h5py.h5d.create(file.id, None, h5py.h5t.py_create(dtype), space, creation))
    file[name] = new
    for key, kind, space, values in attributes:
        attribute = h5py.h5a.create(new.id, key, kind, space)
        if values is not None:
            attribute.write(values, mtype=None if values.dtype.hasobject else kind)
    for axis, scale in scales:
        new.dims[axis].attach_scale(scale)
    return new.id.get_offset()


def _attribute(item: Any, key: str) -> tuple[bytes, Any, Any, Array | None]:
    """Its name, type, shape and values. These stay unconverted, or a full string would lose its end."""
    attribute = item.attrs.get_id(key)
    kind, values = attribute.get_type().copy(), None
    if attribute.shape is not None and attribute.dtype.hasobject:
        attribute.read(values := np.zeros(attribute.shape, attribute.dtype))
    elif attribute.shape is not None:
        attribute.read(values := np.zeros(attribute.shape, f"V{kind.get_size()}"), mtype=kind)
    described = attribute.name, kind, attribute.get_space(), values
    attribute.close()
    return described
