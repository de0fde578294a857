"""Hashes everything in an HDF5 file except its images' pixels and the places of its chunks."""

import hashlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .datasets import filters_of, h5py, hard_names, is_stored_here
from .storage import stored_chunks


def digest(path: Path, images: Collection[str]) -> bytes:
    """Hashes the user block, the links, the attributes, and the settings of every dataset.

    It also hashes the values of the datasets that are not among `images`.
    """
    with h5py().File(path, "r", locking=False) as file, path.open("rb") as raw:
        result = hashlib.sha256(raw.read(file.userblock_size))
        for name in ("/", *hard_names(file)):
            for fact in (name, *_facts(file[name], name in images, raw)):
                result.update(repr(_plain(fact, file)).encode() + b"\n")
    return result.digest()


def _facts(item: Any, is_image: bool, raw: BinaryIO) -> Iterator[Any]:
    library = h5py()
    for key in item.attrs:
        attribute = item.attrs.get_id(key)
        kind = attribute.get_type()
        yield key, kind.encode(), attribute.shape
        if attribute.dtype.hasobject:
            yield item.attrs[key]
        elif attribute.shape is not None:  # unconverted, since numpy has no match for some types
            attribute.read(values := np.zeros(attribute.shape, f"V{kind.get_size()}"), mtype=kind)
            yield values
    if isinstance(item, library.Group):
        links = item.id.links
        for key in item:  # in the order of creation, if that is tracked
            name = key.encode() if isinstance(key, str) else key
            info = links.get_info(name)
            yield name, info.type, info.u if info.type == library.h5l.TYPE_HARD else links.get_val(name)
    elif isinstance(item, library.Dataset):
        yield from _dataset_facts(item, is_image, raw)
    else:
        yield item.id.encode()


def _dataset_facts(dataset: Any, is_image: bool, raw: BinaryIO) -> Iterator[Any]:
    yield dataset.id.get_type().encode(), dataset.external
    if dataset.is_virtual:
        creation = dataset.id.get_create_plist()
        for number in range(creation.get_virtual_count()):
            yield creation.get_virtual_filename(number), creation.get_virtual_dsetname(number)
            yield creation.get_virtual_vspace(number).encode()
        return
    yield dataset.shape, dataset.maxshape, dataset.chunks, filters_of(dataset)
    is_set = dataset.id.get_create_plist().fill_value_defined() == h5py().h5d.FILL_VALUE_USER_DEFINED
    yield dataset.fillvalue if is_set else None
    if is_image or not is_stored_here(dataset) or not dataset.id.get_storage_size():
        return
    if dataset.dtype.hasobject or not dataset.chunks:
        yield dataset[()]
    else:  # as stored, which needs no filter
        corners = (info.chunk_offset for info in stored_chunks(dataset, raw))
        yield from ((corner, dataset.id.read_direct_chunk(corner)) for corner in sorted(corners))


def _plain(value: Any, file: Any) -> Any:
    """The value in a form whose `repr` leaves nothing out."""
    if isinstance(value, h5py().Reference):
        if not value:
            return None
        is_region = isinstance(value, h5py().RegionReference)
        region = h5py().h5r.get_region(value, file.id).encode() if is_region else None
        return h5py().h5o.get_info(file[value].id).addr, region
    if isinstance(value, np.ndarray | np.generic):
        if not value.dtype.hasobject:
            return hashlib.sha256(value.tobytes()).digest()
        array: Any = np.asarray(value)
        value = [array[field] for field in array.dtype.names] if array.dtype.names else list(array.flat)
    return [_plain(part, file) for part in value] if isinstance(value, list | tuple) else value
