"""Turns an archive back into the folders that it was made from."""

import contextlib
import filecmp
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import mscodec
from mscodec.codestream.limits import Limits, in_proportion
from mscodec.errors import InputError
from mscodec.io import atomic

from . import rivals
from .contents import Contents
from .converter import Converter
from .copies import transfer
from .decode import write_unless_there
from .disk import mapped
from .entries import COPY, PIXELS, Original
from .items import Item, run_checked
from .names import below, ignores_case, merge_notes, occupied, protect_inputs
from .verify import verdict
from .walk import folded
from .workers import Outcome, Workers


@dataclass(frozen=True)
class Restorer:
    folder: Path
    limits: Limits
    force: bool = False

    def __call__(self, item: Item, threads: int) -> Outcome:
        if item.entry.form == COPY:
            return self._copy(item)
        if item.entry.form == PIXELS:
            return self._decode(item, threads)
        return self._rebuild(item, threads)

    def _target(self, item: Item, name: str) -> Path:
        return below(self.folder, "/".join([*item.place.parts, item.prefix + name]))

    def _rebuild(self, item: Item, threads: int) -> Outcome:
        """Rebuilds a source's files. None gets its final name until all are complete and checked."""
        with item.rebuilder(self.limits, threads) as rebuilder, contextlib.ExitStack() as staging:
            files = rebuilder.kept.files
            targets = [self._target(item, file.name) for file in files]
            protect_inputs(item.paths, targets)
            spares = [
                staging.enter_context(atomic.staged(target, chunks))
                for chunks, target in zip(rebuilder.files(), targets, strict=True)
            ]
            difference = verdict(item, rebuilder.conclude()).message
            missing = [at for at, target in enumerate(targets) if not self._is_there(target, spares[at])]
            written = sum(spares[at].stat().st_size for at in missing)
            for at in missing:
                atomic.publish(spares[at], targets[at], self.force, files[at].modified)
        notes, read = (difference,) if difference else (), sum(path.stat().st_size for path in item.paths)
        return Outcome(item.origin, "done" if missing else "skipped", "", notes, read, written)

    def _is_there(self, target: Path, spare: Path) -> bool:
        if self.force or not os.path.lexists(target):
            return False
        if not (target.is_file() and filecmp.cmp(target, spare, shallow=False)):
            raise occupied(target, "its contents differ")
        return True

    def _copy(self, item: Item) -> Outcome:
        path, name = item.paths[0], item.names[0]
        original = item.entry.originals[0] if item.is_listed else Original.of(path, name)
        target = self._target(item, name)
        protect_inputs([path], [target])
        if not transfer(path, target, original, self.force):
            return Outcome(item.origin, "skipped")
        notes = () if item.is_listed else ("copied unchecked, as the archive has no checksum for it",)
        return Outcome(item.origin, "done", "", notes, original.size, original.size)

    def _decode(self, item: Item, threads: int) -> Outcome:
        data, target = mapped(item.paths[0]), self._target(item, item.decoded_name)
        converter = Converter({"limits": in_proportion(self.limits, len(data))}, None, None, False)
        converted = converter.files(data, target, threads)
        status = write_unless_there(converted.contents, self.force)
        version = mscodec.info(data).version
        kind = f"a version {version} file" if version else "another program's file"
        note = f"{kind} that holds no source, so the result is what decode gives, not the original file"
        return Outcome(item.origin, status, "", (note, *converted.notes), len(data), converted.size)


def restore(contents: Contents, restorer: Restorer, workers: Workers) -> Iterator[Outcome]:
    yield from contents.problems
    ignoring_case = _some_names_are_alike(contents.items) and ignores_case(restorer.folder)
    choice = rivals.choose(contents.items, folded if ignoring_case else str)
    yield from (*choice.conflicts, *choice.passed_over)
    yield from run_checked(restorer, choice.chosen, workers)
    if choice.spare:
        yield from (o for o in run_checked(_nothing, choice.spare, workers) if o.status == "failed")
    places = list(dict.fromkeys([*contents.folders, *(item.place for item in choice.chosen)]))
    for place in places:
        try:
            _finish_folder(restorer.folder, place)
        except InputError as error:
            yield Outcome(place.as_posix(), "failed", str(error))
    yield from merge_notes(restorer.folder, places)


def _nothing(item: Item, threads: int) -> Outcome:
    return Outcome(item.origin, "skipped")


def _finish_folder(top: Path, place: Path) -> None:
    folder = below(top, place.as_posix()) if place.parts else top
    with atomic.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)  # it may be an empty one
    atomic.sync_folder(folder)


def _some_names_are_alike(items: list[Item]) -> bool:
    places = {str(item.place / name) for item in items for name in item.names}
    return len(set(map(folded, places))) < len(places)
