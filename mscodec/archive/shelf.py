"""One folder of the archive during a run. It decides the names of new files, and what they may replace."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from mscodec.errors import MscodecError
from mscodec.io import atomic

from .disk import mapped, sha256_of
from .encoder import refuse_namesakes
from .entries import COPY, Entry, Original
from .frames import Coding
from .index import OWN_NAMES, Index
from .names import CONTAINER_OF, as_spelt_in, output_places
from .rebuild import kept_in
from .survey import Input
from .walk import composed, folded
from .workers import Outcome


class Shelf:
    def __init__(self, index: Index, force: bool) -> None:
        self.index, self._force = index, force
        self.sources: list[Input] = []  # the sources that have frames to code
        self.card_names: set[str] = set()  # the composed names of the card's files in this folder
        self._taken = set(OWN_NAMES)  # the folded names of the files that this run writes
        self._listed = {folded(stored.name) for entry in index.entries.values() for stored in entry.stored}
        self._held: dict[str, set[str]] = defaultdict(set)  # the hashes that the folder has for each name

    def plan(self, extension: str) -> list[Coding]:
        """Names the coded files of each source.

        A source that the index lists keeps its names, even if other files have since appeared beside it.
        """
        names = {one: listed for one in self.sources if (listed := self._listed_names(one, extension))}
        copies = [entry.key for entry in self.index.entries.values() if entry.form == COPY]
        taken = [*copies, *(name for listed in names.values() for name in listed)]
        new = [one for one in self.sources if one not in names]
        pages = [(Path(one.place.name), page) for one in new for page in one.pages]
        fresh = iter(as_spelt_in(self.index.folder, output_places(pages, extension, taken)))
        names |= {one: [next(fresh).name for _ in one.pages] for one in new}
        self._taken |= {folded(name) for own in names.values() for name in own}
        self._note_what_is_held()
        return [
            Coding(one, [self.index.folder / name for name in names[one]], self._held_for(one.files))
            for one in self.sources
        ]

    def plan_copy(self, original: Original) -> Path:
        """Names a copy after its original. If the archive uses that name, ".copy" is appended."""
        if not self._force:
            refuse_namesakes([original], self._held)
        name = next((e.key for e in self.index.entries_for(original.name) if e.form == COPY), None)
        if name is None:
            name = original.name
            while not self._is_free(name) or (name != original.name and composed(name) in self.card_names):
                name += ".copy"
        self._taken.add(folded(name))
        return as_spelt_in(self.index.folder, [Path(name)])[0]

    def enter(self, entry: Entry, origin: str) -> Iterator[Outcome]:
        """Lists a source whose files are stored, and clears away what they replace."""
        listed = self.index.holder_of(entry.key)
        if listed and (listed.stored, _hashes(listed)) == (entry.stored, _hashes(entry)):
            self.index.add(listed if entry.exact is None else listed._replace(exact=entry.exact))
            return
        overwritten = [self.index.holder_of(stored.name) for stored in entry.stored]
        replaced = {earlier.key: earlier for earlier in (*overwritten, *self._outdated_by(entry)) if earlier}
        for earlier in replaced.values():
            self._retire(earlier)
            if lost := _hashes(earlier).keys() - _hashes(entry).keys() - self.card_names:
                yield Outcome(
                    origin, "note", f"it replaces the archive's version of {', '.join(sorted(lost))}"
                )
        self.index.add(entry)

    def _listed_names(self, one: Input, extension: str) -> list[str]:
        for entry in self.index.entries_for(one.files[0].name):
            fits = entry.form != COPY and len(entry.stored) == len(one.pages)
            if fits and entry.key.endswith(extension):
                places = as_spelt_in(self.index.folder, [Path(stored.name) for stored in entry.stored])
                return [place.name for place in places]
        return []

    def _is_free(self, name: str) -> bool:
        return not (folded(name) in self._taken or folded(name) in self._listed or atomic.is_leftover(name))

    def _note_what_is_held(self) -> None:
        for entry in self.index.entries.values():
            for name, sha256 in _hashes(entry).items():
                self._held[name].add(sha256)
        for path in self._unlisted_coded_files():  # such as those from before the index
            with contextlib.suppress(MscodecError):
                if (kept := kept_in(mapped(path))) and len(kept.files) == 1:
                    self._held[composed(kept.files[0].name)].add(kept.sha256.hex())

    def _unlisted_coded_files(self) -> list[Path]:
        try:
            names = os.listdir(self.index.folder)  # noqa: PTH208
        except OSError:  # it is yet to be made, or writing into it will fail
            return []
        coded = (name for name in names if Path(name).suffix.lower() in CONTAINER_OF and self._is_free(name))
        return [self.index.folder / name for name in coded if composed(name) not in self.card_names]

    def _held_for(self, files: list[Path]) -> dict[str, set[str]]:
        names = (composed(file.name) for file in files)
        return {name: self._held[name] for name in names if name in self._held}

    def _outdated_by(self, entry: Entry) -> Iterator[Entry]:
        """With --force, yields the entries of different files that have the same names.

        An entry is spared if it also holds a file that the card lacks.
        """
        if not self._force:
            return
        for name, sha256 in _hashes(entry).items():
            for earlier in self.index.entries_for(name):
                if _hashes(earlier)[name] != sha256 and _hashes(earlier).keys() <= self.card_names:
                    yield earlier

    def _retire(self, entry: Entry) -> None:
        for name, sha256 in entry.stored:
            path = self.index.folder / name
            may_remove = self._force and folded(name) not in self._taken
            if may_remove and path.is_file() and sha256_of([path]) == sha256:
                atomic.remove(path)
        self.index.remove(entry)


def _hashes(entry: Entry) -> dict[str, str]:
    return {composed(original.name): original.sha256 for original in entry.originals}
