"""HDF5, whose frames lie in one dataset or in many.

Pixels without filters are runs, like those of any uncompressed file. Otherwise the file has a skeleton.
"""

import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.codestream.limits import UNLIMITED, Limits
from mscodec.errors import DamagedFileError, InputError
from mscodec.support import Array

from ...atomic import scratch_folder
from ...image import Image
from ...runs import read_run
from ...source import Frame, Part, ReadOptions, Run, Source
from .. import arrays as common
from ..arrays import Arrangement
from ..deflaters import PYTHONS, Deflater
from . import datasets, outline, version_2
from .datasets import Meaning, h5py, hard_names, is_stored_here, listed
from .skeleton import join_chunks, parse_skeleton, rebuild_file, skeleton_of
from .storage import Storage, obstacle_to_rebuilding, overlap, storage_of

_MOST_RUNS = 4096  # of one frame; beyond that a list of the chunks is shorter
# Attributes with which the CF conventions and HDF5's image specification say what the numbers mean.
_UNAPPLIED = ("scale_factor", "add_offset", "_Unsigned", "PALETTE", "DISPLAY_ORIGIN", "IMAGE_WHITE_IS_ZERO")


def scan(path: Path, options: ReadOptions, meaning: Meaning | None = None) -> Source:
    storages, stated, obstacles = [], [], []
    with h5py().File(path, "r", locking=False) as file, path.open("rb") as raw:
        choice = datasets.choose(file, path, options, meaning or _meaning)
        common.check_size([one.arrangement for one in choice.frames], path)
        for name, arrangement, *_ in choice.frames:
            dataset = file[name]
            storages.append(storage := storage_of(dataset, name, arrangement, raw))
            notes = (*choice.notes, *common.assumption(name, arrangement, options))
            stated.append(_stated(dataset, storage, notes))
            if obstacle := obstacle_to_rebuilding(dataset, storage):
                obstacles.append(f"{name} {obstacle}")
    size = path.stat().st_size
    if any(chunk.start + chunk.size > size for storage in storages for chunk in storage.chunks):
        raise InputError("it is cut short")
    if overlap(storages):
        obstacles.append("its chunks share bytes")
    has_runs = not obstacles and all(map(_suits_runs, storages))
    part = Part(path)
    if not has_runs and not obstacles:
        part = Part(path, "hdf5", functools.partial(skeleton_of, path, storages))
    principal = None
    if choice.principal and (choice.principal.arrangement.count or 1) == 1:
        before = choice.frames[: choice.frames.index(choice.principal)]
        principal = sum(one.arrangement.count or 1 for one in before)
    frames = list(_frames(path, storages, stated, has_runs))
    return Source((part,), frames, choice.fault, listed(obstacles), principal)


def rebuild(
    skeleton: bytes, arrays: Iterator[Array], target: Path, limits: Limits, deflater: Deflater = PYTHONS
) -> None:
    if version_of(skeleton) == 2:
        version_2.rebuild(skeleton, arrays, target, limits)
    else:
        rebuild_file(skeleton, arrays, target, limits, deflater)


def version_of(skeleton: bytes) -> int:
    return 3 if "datasets" in common.split_skeleton(skeleton)[0] else 2


def holds(skeleton: bytes, arrays: Iterator[Array], path: Path, limits: Limits) -> bool:
    """Whether the file has these images and everything else in the skeleton. Its chunks may have moved."""
    if version_of(skeleton) == 2:
        return version_2.holds(skeleton, arrays, path, limits)
    storages, _ = parse_skeleton(skeleton, limits)
    with h5py().File(path, "r", locking=False) as file:
        names = set(hard_names(file))
        for storage in storages:
            if storage.name not in names or not is_stored_here(dataset := file[storage.name]):
                return False
            if not storage.arrangement.is_in(dataset, arrays):
                return False
    return outline.digest(path, {storage.name for storage in storages}) == _outline(skeleton)


def _outline(skeleton: bytes) -> bytes:
    storages, body = parse_skeleton(skeleton, UNLIMITED)
    with scratch_folder() as folder:
        join_chunks(storages, body, hollow := folder / "hollow.h5", lambda chunk: b"")
        try:
            return outline.digest(hollow, {storage.name for storage in storages})
        except (OSError, RuntimeError, ValueError, KeyError, TypeError) as error:
            raise DamagedFileError(f"the HDF5 file cannot be compared with its original: {error}") from None


def _meaning(dataset: Any, options: ReadOptions) -> str:
    if dataset.ndim != 3:
        return "rc" if dataset.ndim == 2 else "frcb"
    if common.wants_frames(options):
        return "frc"
    first, second, last = dataset.shape
    if last < min(first, second) or first == second != last:
        return "rcb"
    return "brc" if options.pages == "bands" else "frc"


def _suits_runs(storage: Storage) -> bool:
    within = len(storage.arrangement.shape)
    return not storage.filters and math.prod(storage.grid[-within:]) <= _MOST_RUNS


def _stated(dataset: Any, storage: Storage, notes: tuple[str, ...]) -> dict[str, Any]:
    """What the file says about a dataset's images, as the fields of an `Image`."""
    stated: dict[str, Any] = {"metadata": {}}
    if names := [name for name in _UNAPPLIED if name in dataset.attrs]:
        notes += (f"the pixels of {storage.name} are the stored numbers; not applied: {', '.join(names)}",)
    is_compact = not storage.chunks and dataset.id.get_storage_size()
    if not is_compact and len(storage.chunks) < math.prod(storage.grid):
        notes += (f"not all of {storage.name} was ever written; the rest is read as its fill value",)
    if dataset.dtype.kind == "u" and (bits := dataset.id.get_type().get_precision()) < 8 * len(storage.fill):
        stated["bit_depth"] = bits
    if "_FillValue" in dataset.attrs and dataset.attrs.get_id("_FillValue").dtype.kind in "uif":
        values = np.ravel(dataset.attrs["_FillValue"]).tolist()
        if len(values) == 1 and isinstance(values[0], int | float) and float(values[0]).is_integer():
            stated["metadata"]["nodata"] = int(values[0])
    return stated | {"notes": notes}


def _frames(
    path: Path, storages: list[Storage], stated: list[dict[str, Any]], has_runs: bool
) -> Iterator[Frame]:
    is_stack = sum(storage.arrangement.count or 1 for storage in storages) > 1
    page = 0
    for storage, facts in zip(storages, stated, strict=True):
        name, arrangement = storage.name, storage.arrangement
        runs = storage.runs() if has_runs else None
        for number, index in enumerate(arrangement.indices):
            own = facts
            if len(storages) > 1:
                place = {"dataset": name} | ({"index": number} if arrangement.count else {})
                own = facts | {"metadata": facts["metadata"] | {"hdf5": place}}
            placed = tuple(runs[number]) if runs else ()
            read = functools.partial(_read, path, name, arrangement, index, own)
            # Only the library clears the spare bits of a sample.
            if placed and placed[0].shape == arrangement.run(0).shape and "bit_depth" not in own:
                read = functools.partial(_read_run, path, placed[0], len(arrangement.axes), own)
            yield Frame(read, placed, page if is_stack else None)
            page += 1


def _read(path: Path, name: str, arrangement: Arrangement, index: Any, stated: dict[str, Any]) -> Image:
    with h5py().File(path, "r", locking=False) as file:
        return Image(np.ascontiguousarray(file[name][index].transpose(arrangement.axes)), **stated)


def _read_run(path: Path, run: Run, dimensions: int, stated: dict[str, Any]) -> Image:
    return Image(read_run(path, run).reshape(run.shape[:dimensions]), **stated)
