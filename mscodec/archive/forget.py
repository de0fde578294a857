"""Tells an archive that files were removed on purpose.

The only file that this ever deletes is a list of copies from before the index.
"""

import os
from collections.abc import Iterator
from pathlib import Path

from mscodec.errors import DamagedFileError, InputError
from mscodec.io import atomic

from . import gaps, old_list
from .entries import Entry
from .index import Index, Seal
from .walk import absolute, composed, find
from .workers import Outcome


def forget(path: Path) -> Iterator[Outcome]:
    """If `path` is a folder that exists, forgets everything that is missing in it and below it.

    Otherwise it forgets only the file or folder of that name.
    """
    path = absolute(path)
    if path.is_dir():
        yield from _forget_all_missing(path)
        return
    index = Index(path.parent)
    if fault := index.fault():
        raise InputError(f"{path.parent}: {fault}; name the folder itself to accept it as it is")
    names = list(_forget_name(index, path.name))
    if not names:
        raise InputError(f"no index lists {path}")
    _seal(index)
    yield from (Outcome(name, "done") for name in names)


def _forget_name(index: Index, name: str) -> Iterator[str]:
    entries = [holder] if (holder := index.holder_of(name)) else index.entries_for(name)
    expected = index.expected & {composed(name), f"{composed(name)}/"}
    number = gaps.numbers_in([name])
    missing = [gap for gap in _gaps(index) if number and number[0] in gap]
    subfolders = [name] if composed(name) in index.subfolders else []
    yield from _drop(index, entries, subfolders, sorted(expected), missing)


def _forget_all_missing(top: Path) -> Iterator[Outcome]:
    found, seals = find([top], is_archive=True), dict[Path, Seal]()
    yield from (*found.problems, *found.remarks)
    for folder in sorted(found.folders, key=lambda folder: -len(folder.parts)):  # the deepest first
        if not os.access(folder, os.R_OK):
            continue
        place, index = found.folders[folder], _index_as_it_is(folder)
        present = {composed(name): name for name in os.listdir(folder)}  # noqa: PTH208
        entries = [entry for entry in index.entries.values() if _lacks_a_file(entry, present)]
        subfolders = [name for name in index.subfolders if not (folder / present.get(name, name)).is_dir()]
        if fault := index.fault():
            yield Outcome(place.as_posix(), "done", f"accepted as it is, though {fault.partition(';')[0]}")
        for name in _drop(index, entries, subfolders, sorted(index.expected), _gaps(index)):
            yield Outcome((place / name).as_posix(), "done")
        for name, listed in dict(index.subfolders).items():
            inner = folder / present[name]
            if not Index(inner).continues(listed):
                yield Outcome(
                    (place / name).as_posix(), "done", "accepted in place of the folder that was listed"
                )
            index.set_subfolder(name, seals.get(inner))
        if index.exists:
            seals[folder] = _seal(index)


def _lacks_a_file(entry: Entry, present: dict[str, str]) -> bool:
    return any(composed(stored.name) not in present for stored in entry.stored)


def _index_as_it_is(folder: Path) -> Index:
    try:
        return Index(folder)
    except DamagedFileError:
        atomic.remove(folder / old_list.NAME)
        return Index(folder)


def _gaps(index: Index) -> list[range]:
    unlisted = (name for name in os.listdir(index.folder) if not index.holder_of(name))  # noqa: PTH208
    return gaps.gaps_in(gaps.numbers_in(unlisted), index.meant_gaps)


def _drop(
    index: Index, entries: list[Entry], subfolders: list[str], expected: list[str], missing: list[range]
) -> Iterator[str]:
    """Removes these things from the index, and yields the name of each."""
    if entries or subfolders or expected or missing:
        index.create()
    for entry in entries:
        index.remove(entry)
        yield from (original.name for original in entry.originals)
    for name in subfolders:
        index.set_subfolder(name, None)
        yield name
    for name in expected:
        index.withdraw(name)
        yield name
    for gap in missing:
        index.allow_gap(gap)
        yield gaps.name_of(gap)


def _seal(index: Index) -> Seal:
    index.create()
    index.flush()
    return index.seal()
