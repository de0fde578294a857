"""Turns folders into an archive. Every file is coded, copied, or named as left out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from mscodec.errors import InputError, MscodecError, explain
from mscodec.io import atomic
from mscodec.io.files import READABLE

from .copies import transfer
from .encoder import Encoder
from .entries import COPY, Entry, Original, Stored
from .frames import Coding, code_sources
from .index import OWN_NAMES
from .indexes import Indexes
from .names import SECONDARY, protect_inputs
from .shelf import Shelf
from .survey import Input, survey
from .walk import composed, find, is_same, real
from .workers import Outcome, Workers


class Batch:
    """Plans a batch from the files' headers and the archive's indexes; iterating carries it out."""

    def __init__(
        self,
        sources: Sequence[Path],
        folder: Path,
        extension: str,
        encoder: Encoder,
        workers: Workers,
        copy_others: bool = False,
    ) -> None:
        atomic.require_folder(folder)
        self._encoder, self._workers, self._copy_others = encoder, workers, copy_others
        self._folder = folder.absolute()
        self._found = find(sources, self._folder)
        self._inputs = survey(self._found, encoder.reading)
        # Headers and sidecars are added, since the user's pattern may have matched only their images.
        self._places = self._found.files | {
            file: one.place.with_name(file.name) for one in self._inputs for file in one.files
        }
        self._check_plan(sources)
        self._indexes = Indexes(self._folder, self._folders_to_write())
        self._shelves = self._plan_shelves()
        self._codings = [coding for shelf in self._shelves.values() for coding in shelf.plan(extension)]
        targets = [target for coding in self._codings for target in coding.targets]
        own = {file for one in self._inputs for file in one.files}
        protect_inputs(own, targets)
        self._others = {path for path in self._places.keys() - own - set(targets) if not self._is_ours(path)}
        self._frames = len(targets)

    def __len__(self) -> int:
        return self._frames

    def __iter__(self) -> Iterator[Outcome]:
        yield from (*self._found.problems, *self._found.remarks)
        yield from self._indexes.open(self._expected())
        codings = [coding for coding in self._codings if self._is_open(coding.source.place.parent)]
        for result in code_sources(codings, self._encoder, self._workers):
            if isinstance(result, Outcome):
                yield result
            else:
                yield from self._enter(result)
        yield from (self._refusal(one) for one in self._inputs if one.refusal)
        yield from self._copy() if self._copy_others else self._leave_out()
        yield from self._withdraw_vanished()
        yield from self._indexes.close()

    def _check_plan(self, sources: Sequence[Path]) -> None:
        if self._copy_others:
            protect_inputs(self._found.files, (self._folder / place for place in self._found.files.values()))
        elif all(one.holds_no_image for one in self._inputs) and not self._found.problems:
            reason = (
                f" ({self._inputs[0].refusal})" if self._inputs else f" that ends in {' '.join(READABLE)}"
            )
            raise InputError(f"{', '.join(map(str, sources))} holds no file to code{reason}")

    def _folders_to_write(self) -> list[Path]:
        if self._copy_others:  # empty folders are kept too
            return [*self._found.folders.values(), *(place.parent for place in self._places.values())]
        return [one.place.parent for one in self._inputs if self._is_due(one)]

    def _plan_shelves(self) -> dict[Path, Shelf]:
        places = filter(self._is_open, self._indexes.folders)
        shelves = {place: Shelf(self._indexes[place], self._encoder.force) for place in places}
        for one in self._inputs:
            if one.pages and one.place.parent in shelves:
                shelves[one.place.parent].sources.append(one)
        for place in self._places.values():
            if place.parent in shelves:
                shelves[place.parent].card_names.add(composed(place.name))
        return shelves

    def _is_open(self, place: Path) -> bool:
        return place not in self._indexes.refusals

    def _is_ours(self, path: Path) -> bool:
        """Whether this is an index file of the archive, as when frames are coded into their own folder."""
        return path.name in OWN_NAMES and is_same(real(path), real(self._folder / self._places[path]))

    def _is_due(self, one: Input) -> bool:
        """Whether the run fails if this source is not stored.

        It does not fail for a file that may never have been an image, unless the user named that file or
        asked for copies.
        """
        is_doubtful = one.holds_no_image or (one.path.suffix.lower() in SECONDARY and not one.pages)
        return self._copy_others or one.path in self._found.named or not is_doubtful

    def _expected(self) -> dict[Path, list[str]]:
        due = [file for one in self._inputs if self._is_due(one) for file in one.files]
        names = defaultdict(list)
        for path in [*due, *sorted(self._others if self._copy_others else ())]:
            names[self._places[path].parent].append(path.name)
        return names

    def _enter(self, coding: Coding) -> Iterator[Outcome]:
        """Lists a source in the index.

        If some frames failed, the others are listed only if it is copied too.
        """
        one = coding.source
        if coding.entry and (not one.refusal or self._copy_others):
            try:
                yield from self._shelves[one.place.parent].enter(coding.entry, one.name)
            except MscodecError as error:
                yield Outcome(one.name, "failed", explain(error))

    def _refusal(self, one: Input) -> Outcome:
        if self._copy_others:
            return Outcome(one.name, "note", f"not coded, so it is copied: {one.refusal}")
        return Outcome(one.name, "failed" if self._is_due(one) else "left out", one.refusal)

    def _leave_out(self) -> Iterator[Outcome]:
        for path, place in self._places.items():
            if path in self._others:
                yield Outcome(place.as_posix(), "left out")
        yield from (
            Outcome(place.as_posix(), "note", reason) for place, reason in self._indexes.twins.items()
        )

    def _copy(self) -> Iterator[Outcome]:
        not_whole = {file for one in self._inputs if one.refusal or one.fault for file in one.files}
        wanted, twins = self._others | not_whole, self._indexes.twins
        for place, reason in twins.items():  # their copies would replace others
            yield Outcome(
                place.as_posix(), "failed", f"{reason}; its other files are not copied, so use another disk"
            )
        for path, place in self._places.items():
            if path in wanted and self._is_open(place.parent) and place.parent not in twins:
                try:
                    yield from self._copy_file(path, place)
                except MscodecError as error:
                    yield Outcome(place.as_posix(), "failed", explain(error))

    def _copy_file(self, path: Path, place: Path) -> Iterator[Outcome]:
        shelf, original = self._shelves[place.parent], Original.of(path, path.name)
        target = shelf.plan_copy(original)
        is_new = transfer(path, target, original, self._encoder.force)
        original.check_unchanged(path)
        entry = Entry(COPY, (original,), (Stored(target.name, original.sha256),), exact=True)
        yield from shelf.enter(entry, place.as_posix())
        size = original.size if is_new else 0
        yield Outcome(place.as_posix(), "copied" if is_new else "skipped", read=size, written=size)

    def _withdraw_vanished(self) -> Iterator[Outcome]:
        """An earlier run may have been stopped before it stored a file that the card no longer has."""
        walked = set(self._found.folders.values())
        for place, shelf in self._shelves.items():
            if place not in walked or self._found.problems or place in self._indexes.twins:
                continue
            for name in sorted(shelf.index.expected - shelf.card_names):
                if place / name not in self._indexes.folders:
                    shelf.index.withdraw(name)
                    message = "an earlier run did not store it, and it is not among this run's files"
                    yield Outcome((place / name).as_posix(), "note", message)
