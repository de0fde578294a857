"""The indexes of all the folders that one run writes into."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from mscodec.errors import MscodecError, explain
from mscodec.io.atomic import sync_folder

from .index import Index
from .names import as_spelt_in, merged
from .walk import composed
from .workers import Outcome

FORGET_ADVICE = "if that was meant, run `mscodec forget`"


class Indexes:
    """Looks up a folder's index by its place. `refusals` says why a folder cannot be written."""

    def __init__(self, top: Path, places: Iterable[Path]) -> None:
        with_parents = {above for place in set(places) for above in (place, *place.parents)}
        top_down = sorted(with_parents, key=lambda place: (len(place.parts), place))
        self.folders = dict(zip(top_down, as_spelt_in(top, top_down), strict=True))
        self.refusals: dict[Path, str] = {}
        self.twins: dict[Path, str] = {}  # folders whose name the disk cannot tell from another's
        self._top, self._indexes = top, dict[Path, Index]()
        self._new_tops = [folder for folder in (top, *top.parents) if not folder.exists()]
        for place, folder in self.folders.items():
            try:
                self._indexes[place] = Index(folder)
            except MscodecError as error:
                self.refusals[place] = explain(error)

    def __getitem__(self, place: Path) -> Index:
        return self._indexes[place]

    def open(self, expected: dict[Path, list[str]]) -> Iterator[Outcome]:
        """Lists what the run will store, so that a run that is killed leaves a visibly incomplete archive."""
        for place in self.folders:
            if place.parts:
                expected[place.parent].append(f"{place.name}/")
        for place in self._writable():
            try:
                self[place].create()
                self[place].expect(expected[place])
            except MscodecError as error:
                self.refusals[place] = explain(error)
        self.twins = merged(self._top, self.folders)
        yield from (Outcome(place.as_posix(), "failed", reason) for place, reason in self.refusals.items())

    def close(self) -> Iterator[Outcome]:
        """Seals each index, and enters its seal in the index above. The deepest folders go first."""
        for place in reversed(self._writable()):
            try:
                if not place.parts:  # the archive's own name may be new too
                    for made in self._new_tops:
                        sync_folder(made.parent)
                if reason := self._close(place):
                    yield Outcome(place.as_posix(), "failed", f"{reason}; {FORGET_ADVICE}")
            except MscodecError as error:
                yield Outcome(place.as_posix(), "failed", explain(error))

    def _writable(self) -> list[Path]:
        return [place for place in self.folders if place not in self.refusals]

    def _close(self, place: Path) -> str:
        """Seals one index, unless that would hide a loss that the old seal shows.

        Then it returns the reason.
        """
        index = self[place]
        index.flush()
        if not index.accounts_for(index.kept_seal()):
            return "its index was lost or damaged, and this run has not stored exactly what that index listed"
        seal = index.seal()
        if place.parts and place.parent not in self.refusals:
            above = self[place.parent]
            if not index.accounts_for(above.subfolders.get(composed(place.name))):
                return "the folder was lost or exchanged, and this run has not stored exactly what it held"
            above.set_subfolder(place.name, seal)
        return ""
