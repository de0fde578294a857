"""Decides which datasets of an HDF5 file are its frames. Links to other files are never followed."""

import collections
import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mscodec.errors import InputError

from ...image import natural_order
from ...source import NoImageError, ReadOptions
from .. import arrays as common
from ..arrays import Arrangement

# From a dataset to the letters of its axes (see `arrays.arrange`), or to "" if it is no image.
Meaning = Callable[[Any, ReadOptions], str]
_MOST_NAMED = 5  # in one message


class Candidate(NamedTuple):
    """A dataset that has the shape of an image."""

    name: str
    arrangement: Arrangement
    obstacle: str = ""  # why it cannot be read
    needs_plugin: bool = False  # the pixels are in this file, but a filter for them is missing

    @property
    def size(self) -> int:
        return math.prod(self.arrangement.whole_shape)

    @property
    def series(self) -> str:
        """The name with its numbers blanked, which is the same for frame_9 and frame_10."""
        return re.sub(r"[0-9]+", "0", self.name)

    def __str__(self) -> str:
        return f"{self.name} ({self.obstacle})" if self.obstacle else self.name


class Choice(NamedTuple):
    frames: list[Candidate]  # in natural order
    notes: tuple[str, ...] = ()
    fault: str = ""
    principal: Candidate | None = None  # the largest, unless it is one of a numbered series


def h5py() -> Any:
    return common.library("h5py")


def hard_names(file: Any) -> list[str | bytes]:
    """Lists one name for each object that hard links lead to. A name that is not UTF-8 comes as bytes."""
    names: list[str | bytes] = []
    file.visit(names.append)
    return names


def is_stored_here(item: Any) -> bool:
    return isinstance(item, h5py().Dataset) and not item.is_virtual and not item.external


def filters_of(dataset: Any) -> list[tuple[int, int, tuple[int, ...], bytes]]:
    """Lists the number, flags, settings and name of each of the dataset's filters."""
    creation = dataset.id.get_create_plist()
    return [creation.get_filter(number) for number in range(creation.get_nfilters())]


def choose(file: Any, path: Path, options: ReadOptions, meaning: Meaning) -> Choice:
    found = [one for name in hard_names(file) if (one := _candidate(file, name, options, meaning))]
    found.sort(key=lambda one: natural_order(Path(one.name)))
    if options.dataset is not None:
        wanted = options.dataset.strip("/")
        if named := next((one for one in found if one.name == wanted), None):
            if named.obstacle:
                raise InputError(f"it has no image named {wanted!r} that can be read: {named.obstacle}")
            return Choice([named])
        in_group = [one for one in found if one.name.startswith(wanted + "/")]
        if not in_group:
            raise InputError(f"it has no image named {options.dataset!r}; it has {listed(found) or 'none'}")
        found = in_group
    return _choose_among([one for one in found if not common.is_table(one.arrangement)], file, path)


def listed(things: Iterable[object]) -> str:
    names = list(map(str, things))
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _choose_among(found: list[Candidate], file: Any, path: Path) -> Choice:
    """Chooses the largest image, all images of its shape, every stack, and every numbered series."""

    def can_be_coded(one: Candidate) -> bool:
        if one.obstacle:
            return False
        common.check_size([one.arrangement], path)
        slabs = (file[one.name][index] for index in one.arrangement.indices)
        return common.can_be_coded(np.dtype(one.arrangement.sample), slabs)

    largest = next(filter(can_be_coded, sorted(found, key=lambda one: -one.size)), None)
    if largest is None:
        unread = [one for one in found if one.obstacle]
        error = InputError if any(one.needs_plugin for one in unread) else NoImageError
        raise error(f"it holds no image that can be read: {listed(unread)}" if unread else common.NO_IMAGE)
    members = collections.Counter(one.series for one in found)

    def looks_like_frames(one: Candidate) -> bool:
        is_stack = (one.arrangement.count or 1) > 1
        return is_stack or members[one.series] > 1 or _kind(one) == _kind(largest)

    # A series is taken whole if any member can be coded. A bad frame then fails instead of being skipped.
    series = set[str]()
    for one in filter(looks_like_frames, found):
        if one.series not in series and (one.needs_plugin or one is largest or can_be_coded(one)):
            series.add(one.series)
    frames = [one for one in found if one.series in series and not one.obstacle]
    unread = [one for one in found if one.series in series and one.obstacle]
    others = [one for one in found if one.series not in series]
    read = f"{largest.name} is" if len(frames) == 1 else f"{len(frames):,} datasets are"
    return Choice(
        frames,
        (f"{read} read, not {listed(others)}; --dataset picks another",) if others else (),
        f"{len(unread):,} of its datasets of frames cannot be read: {listed(unread)}" if unread else "",
        largest if members[largest.series] == 1 else None,
    )


def _kind(one: Candidate) -> tuple[Any, ...]:
    return one.arrangement.shape, one.arrangement.count is None


def _candidate(file: Any, name: str | bytes, options: ReadOptions, meaning: Meaning) -> Candidate | None:
    item, types = file[name], h5py().h5t
    if not isinstance(item, h5py().Dataset):
        return None
    kind = item.id.get_type().get_class()
    is_number = kind in (types.INTEGER, types.FLOAT)
    # A virtual dataset that can grow would open its sources to learn its shape.
    shape = item.id.get_create_plist().get_virtual_vspace(0).shape if _has_sources(item) else item.shape
    sample = item.dtype if is_number else np.dtype("u1")
    if not common.could_be_image(sample, shape or (), options):
        return None
    if isinstance(name, bytes) or item.is_virtual:
        shown = name.decode(errors="backslashreplace") if isinstance(name, bytes) else name
        obstacle = "it is virtual" if item.is_virtual else "its name is not UTF-8"
        return Candidate(
            shown, common.arrange(sample, shape, "frcb"[: len(shape)] if shape[2:] else "rc"), obstacle
        )
    if not (letters := meaning(item, options)):
        return None
    candidate = Candidate(name, common.arrange(sample, shape, letters))
    if not is_number:
        what = {types.ENUM: "an enum", types.COMPOUND: "compound or complex"}.get(kind, "not a real number")
        return candidate._replace(obstacle=f"its type is {what}")
    if item.external:
        return candidate._replace(obstacle="its storage is external")
    if missing := [number for number, *_ in filters_of(item) if not h5py().h5z.filter_avail(number)]:
        return candidate._replace(obstacle=f"the filter {missing[0]} is not installed", needs_plugin=True)
    return candidate


def _has_sources(dataset: Any) -> bool:
    return dataset.is_virtual and dataset.id.get_create_plist().get_virtual_count() > 0
