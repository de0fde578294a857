"""Reads an archive by its indexes, to find what can be restored and what is missing."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mscodec.errors import InputError, MscodecError, explain
from mscodec.io import atomic
from mscodec.io.windows import LOCK_NAME

from . import gaps
from .disk import sha256_of
from .entries import PIXELS, Entry
from .index import OWN_NAMES, Index
from .indexes import FORGET_ADVICE
from .items import Item
from .names import output_places
from .unlisted import Unlisted
from .walk import composed, find
from .workers import Outcome


class Contents:
    """`items` lists what can be restored. `problems` lists the failures and notes.

    A folder is compared with its whole index. If files are named one by one, only those are checked.
    """

    def __init__(self, sources: Sequence[Path], output: Path | None = None) -> None:
        self._found = find(sources, output, is_archive=True)
        self.folders = list(self._found.folders.values())
        self.problems = [*self._found.problems, *self._found.remarks]
        self.items: list[Item] = []
        self._indexes: dict[Path, Index] = {}  # of the folders that are read whole
        self._unlisted: list[str] = []  # the files in those folders that no index lists
        files: dict[Path, dict[str, Path]] = defaultdict(dict)
        places = dict(self._found.folders)
        for path, place in self._found.files.items():
            places[path.parent] = place.parent
            if path.name not in OWN_NAMES:
                files[path.parent][path.name] = path
        for folder, place in places.items():
            self._read_folder(folder, place, files[folder])
        self._check_subfolders()
        self._name_decoded_files()
        if not self.items and not self.problems and not self._found.folders:
            raise InputError(f"{', '.join(map(str, sources))} holds no file of an archive")

    @property
    def has_index(self) -> bool:
        return any(index.exists for index in self._indexes.values())

    def lone_frame(self) -> Item | None:
        """Returns the frame if the user named just one frame of a stack, and otherwise None."""
        is_one_file = len(self._found.named) == len(self._found.files) == len(self.items) == 1
        if not is_one_file or not (self.items[0].fault or len(self.items[0].paths) > 1):
            return None
        return next(frame for frame in self.items[0].frames_alone() if frame.paths[0] in self._found.named)

    def cautions(self) -> Iterator[str]:
        """Tells the user which kinds of loss this check cannot notice."""
        if count := len(self._unlisted):
            yield (
                f"No index lists {count} of the files, such as {self._unlisted[0]}, "
                "so the loss or exchange of such a file cannot be noticed."
            )
        if sum(path.parent not in self._found.folders for path in self._found.files) > 1:
            yield "Files were named one by one. To notice a missing one, name their folder."

    def _fail(self, place: Path, message: str) -> None:
        self.problems.append(Outcome(place.as_posix(), "failed", message))

    def _read_folder(self, folder: Path, place: Path, files: dict[str, Path]) -> None:
        """Each step takes the files that it accounts for out of `files`."""
        is_whole, index = folder in self._found.folders, self._index_of(folder, place)
        if index and is_whole:
            self._take_all_entries(index, place, files)
        elif index:
            self._take_named_entries(index, place, files)
        unlisted = Unlisted(folder, place, self._found)
        files.pop(LOCK_NAME, None)  # the lock of a recorder that is still open
        unlisted.take([path for name, path in files.items() if not atomic.is_leftover(name)], is_whole)
        self.items += unlisted.items
        self.problems += unlisted.problems
        if is_whole:
            self._unlisted += [
                (place / s.name).as_posix() for item in unlisted.items for s in item.entry.stored
            ]
            self._check_numbers(place, unlisted.recorded, index.meant_gaps if index else [])

    def _index_of(self, folder: Path, place: Path) -> Index | None:
        """Returns None if the index cannot be trusted. The folder's files are then treated as unlisted."""
        try:
            index = Index(folder)
        except MscodecError as error:
            self._fail(place, explain(error))
            return None
        if folder in self._found.folders:
            self._indexes[place] = index
            if fault := index.fault():
                self._fail(place, fault)
        return index if index.is_trustworthy else None

    def _take_all_entries(self, index: Index, place: Path, files: dict[str, Path]) -> None:
        spellings = {composed(name): name for name in files}
        entries = [_as_spelt(entry, files, spellings) for entry in index.entries.values()]
        absent = {stored.name for entry in entries for stored in entry.stored if stored.name not in files}
        for stored in (stored for entry in entries for stored in entry.stored):
            files.pop(stored.name, None)
        renamed = _by_hash(files) if absent else {}
        for item in (item for entry in entries for item in _items_of(entry, index.folder, place)):
            if absent.isdisjoint(stored.name for stored in item.entry.stored):
                self.items.append(item)
            else:
                self._take_incomplete(item, absent, renamed, files)
        for name in sorted(index.expected):
            self._fail(place / name, f"encode has not stored it, so run encode again; {FORGET_ADVICE}")

    def _take_incomplete(
        self, item: Item, absent: set[str], renamed: dict[str, str], files: dict[str, Path]
    ) -> None:
        """A file that is absent may have been renamed. `renamed` maps hashes to the names that are there."""
        missing, moves = [], {}
        for number, (name, sha256) in enumerate(item.entry.stored):
            if name in absent and sha256 in renamed:
                moves[sha256] = renamed.pop(sha256)
                del files[moves[sha256]]
                message = f"it is found under the name {moves[sha256]}"
                self.problems.append(Outcome((item.place / name).as_posix(), "note", message))
            elif name in absent:
                missing.append(number)
        if missing:
            name = item.entry.stored[missing[0]].name
            self._fail(item.place / name, f"{_absence(item.entry, missing)}; {FORGET_ADVICE}")
        else:
            self.items.append(item.moved(moves))

    def _take_named_entries(self, index: Index, place: Path, files: dict[str, Path]) -> None:
        """If the user named one frame of a stack, its other frames are taken too."""
        holders = {name: entry for name in files if (entry := index.holder_of(name))}
        for entry in {entry.key: entry for entry in holders.values()}.values():
            for item in _items_of(entry, index.folder, place):
                named = [stored.name for stored in item.entry.stored if stored.name in files]
                if named:
                    self.items.append(item)
                for name in named:
                    del files[name]

    def _check_subfolders(self) -> None:
        walked = {composed(place): place for place in self.folders}
        for place, index in self._indexes.items():
            if not index.is_trustworthy:
                continue
            for name, seal in index.subfolders.items():
                inner = walked.get(composed(place / name))
                if inner is None:
                    self._fail(place / name, f"the folder is missing; {FORGET_ADVICE}")
                elif (own := self._indexes.get(inner)) and not own.fault() and not own.continues(seal):
                    self._fail(inner, f"it is not the folder that the index lists; {FORGET_ADVICE}")

    def _check_numbers(self, place: Path, names: list[str], meant: list[range]) -> None:
        numbers = gaps.numbers_in(names)
        for gap in gaps.gaps_in(numbers, meant):
            self._fail(place / gaps.name_of(gap), f"missing from the recording's numbers; {FORGET_ADVICE}")
        if numbers and numbers[0] > 0:  # it may be a part of a recording that was copied out
            message = f"the recording starts at {numbers[0]:06}, and lacks {gaps.name_of(range(numbers[0]))}"
            self.problems.append(Outcome(place.as_posix(), "note", message))

    def _name_decoded_files(self) -> None:
        bare = {at: item for at, item in enumerate(self.items) if item.entry.form == PIXELS}
        places = output_places([(item.place / item.entry.key, None) for item in bare.values()], ".tif")
        for (at, item), place in zip(bare.items(), places, strict=True):
            self.items[at] = replace(item, decoded_name=place.name)


def _items_of(entry: Entry, folder: Path, place: Path) -> list[Item]:
    """Frames that hold only pixels do not need each other."""
    item = Item(folder, place, entry)
    return item.frames_alone() if entry.form == PIXELS else [item]


def _as_spelt(entry: Entry, files: dict[str, Path], spellings: dict[str, str]) -> Entry:
    """Spells the entry's names as the disk does, since copying may change how accents are encoded."""
    stored = (
        file if file.name in files else file._replace(name=spellings.get(composed(file.name), file.name))
        for file in entry.stored
    )
    return entry._replace(stored=tuple(stored))


def _by_hash(files: dict[str, Path]) -> dict[str, str]:
    names = {}
    for name, path in files.items():
        with contextlib.suppress(MscodecError):  # it is reported when it is taken as unlisted
            names[sha256_of([path])] = name
    return names


def _absence(entry: Entry, missing: list[int]) -> str:
    originals = ", ".join(original.name for original in entry.originals)
    if len(entry.stored) == 1:
        return f"it is missing, and it stands for {originals}"
    return (
        f"{len(missing)} of the {len(entry.stored)} frames of {originals} are missing, "
        f"the first being frame {missing[0]}; decode still gives the others"
    )
