"""Finds the files of a sequence of frames by their names, and notices those that are missing.

An archive's index lists what a folder should hold, and a recording's numbers have no gaps. Unlike
`archive.contents`, this does not open each file.
"""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mscodec.archive import gaps
from mscodec.archive.entries import COPY
from mscodec.archive.index import Index
from mscodec.archive.indexes import FORGET_ADVICE
from mscodec.archive.names import CONTAINER_OF
from mscodec.archive.system_folders import system_folder
from mscodec.archive.unlisted import Unlisted
from mscodec.archive.walk import Found, composed, find, is_hidden, is_pattern
from mscodec.errors import InputError
from mscodec.io.image import natural_order

from .frame_file import is_ours, naming

Name: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = Name | Iterable[Name]

_ADVICE = f"{FORGET_ADVICE}, or open the other frames with a pattern or a list"


def frame_paths(source: Source) -> list[str]:
    """The absolute path of each frame. They are strings, which are far quicker to pickle than `Path`s."""
    paths = [path for name in _names_in(source) for path in _frames_of(name)]
    if not paths:
        raise InputError("the list of frames is empty")
    return paths


def _names_in(source: Source) -> list[str]:
    is_one = isinstance(source, str | bytes | os.PathLike) or not isinstance(source, Iterable)
    names = []
    for name in [source] if is_one else source:  # type: ignore[union-attr]
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"expected the path of a folder or a file, not {type(name).__name__}")
        names.append(os.fspath(name))
    if isinstance(source, Sequence | np.ndarray):
        return names
    # A set or `Path.glob` has no order of its own.
    return sorted(names, key=lambda name: (natural_order(Path(name).absolute()), name))


def _frames_of(name: str) -> list[str]:
    if not os.path.lexists(name):
        name = os.path.expanduser(name)  # noqa: PTH111
    if os.path.isfile(name):  # noqa: PTH113
        return [os.path.abspath(name)]  # noqa: PTH100
    if not os.path.isdir(name) and not is_pattern(Path(name)):  # noqa: PTH112
        raise InputError(f"{name!r}: there is no such file or folder")
    found = find([Path(name)])
    _refuse_unreadable(found, name)
    files = found.wanted(CONTAINER_OF)
    by_folder = defaultdict[Path, list[Path]](list)
    for path in files:
        by_folder[path.parent].append(path)
    left_out = {
        path
        for folder, place in found.folders.items()
        if not is_hidden(place) and not system_folder(place)
        for path in _check_folder(folder, by_folder[folder], found)
    }
    frames = [str(path) for path in files if path not in left_out]
    if not frames:
        raise InputError(f"{name} holds no JPEG 2000 frames; `mscodec encode` makes them from other images")
    return frames


def _refuse_unreadable(found: Found, name: str) -> None:
    """Hidden files do not count, since a recorder's temporary files vanish while the folder is read."""
    for problem in found.problems:
        place = Path(problem.name)
        may_hold_frames = place.suffix.lower() in ("", *CONTAINER_OF) or place in found.folders.values()
        if problem.status != "note" and may_hold_frames and not is_hidden(place):
            raise InputError(f"{name}: {problem.name}: {problem.message}")


def _check_folder(folder: Path, files: list[Path], found: Found) -> Iterator[Path]:
    """Raises an error if the folder lacks a frame. Yields those of its JPEG 2000 files to leave out."""
    with naming(folder):
        index = Index(folder)
    _check_finished(index)
    subfolders = {composed(path.name) for path in found.folders if index.subfolders and path.parent == folder}
    for name in sorted(index.subfolders.keys() - subfolders):
        if not is_hidden(Path(name)) and not system_folder(Path(name)):
            raise InputError(f"{folder / name}: the index lists this folder, but it is missing; {_ADVICE}")

    unlisted, copies = {composed(path.name): path for path in files}, []
    for entry in index.entries.values():
        for name, _ in entry.stored:
            if path := unlisted.pop(composed(name), None):
                copies += [path] if entry.form == COPY else []
            elif Path(name).suffix.lower() in CONTAINER_OF and not is_hidden(Path(name)):
                raise InputError(f"{folder / name}: the index lists this file, but it is missing; {_ADVICE}")
    # A card may hold a recording, which the archive copies. Other copies, such as previews, are not frames.
    if copies and not is_ours(copies[0]):
        yield from copies
    yield from _check_numbers(folder, list(unlisted.values()), index.meant_gaps, found)


def _check_finished(index: Index) -> None:
    if index.expected:
        raise InputError(
            f"{index.folder / min(index.expected)}: encode has not stored it, so run encode again; {_ADVICE}"
        )
    if fault := index.fault():
        raise InputError(f"{index.folder}: {fault}")


def _check_numbers(folder: Path, files: list[Path], meant: list[range], found: Found) -> list[Path]:
    """Raises an error at a gap in a recording. Returns the files that came too late to be listed in full."""
    numbers = gaps.numbers_in(path.name for path in files)
    holes = gaps.gaps_in(numbers, meant)
    if not numbers or (numbers[0] == 0 and not holes):
        return []
    numbered = {int(path.stem): path for path in files if gaps.is_numbered(path.name)}
    for gap in holes:
        after = numbered[gap.stop]
        missing = after.with_stem(f"{gap.start:06}")
        if missing.exists():  # a recorder wrote it while the folder was read
            return [path for number, path in numbered.items() if number > gap.start]
        if _is_recorded(after, found):
            raise InputError(f"{missing}: the recording's numbers lack {gaps.name_of(gap)}; {_ADVICE}")
    if numbers[0] > 0 and _is_recorded(numbered[numbers[0]], found):  # it may be a part that was copied out
        lacking = gaps.name_of(range(numbers[0]))
        warnings.warn(f"{folder}: the recording starts at {numbers[0]:06}, and lacks {lacking}", stacklevel=1)
    return []


def _is_recorded(path: Path, found: Found) -> bool:
    """Whether a recorder may have numbered the file. Gaps in a card's own numbers are no loss."""
    unlisted = Unlisted(path.parent, Path(), found)
    unlisted.take([path], is_whole=True)
    return bool(unlisted.recorded)
