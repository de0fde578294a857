"""Turns an archive back into the folders that it was made from, or only checks that it could."""

import collections
import contextlib
import filecmp
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import mscodec

from ..codestream import boxes
from ..codestream.limits import UNLIMITED, Limits
from ..errors import DamagedFileError
from ..fileformat.file import File
from ..io import atomic
from ..io.files import reading
from . import copies, naming
from .checking import RECOMPRESSED
from .contents import Contents, Copied, Item, Loose, Rebuildable, mapped
from .converting import Converter
from .finding import folded
from .keeping import sha256_of
from .running import Outcome, Workers
from .unpacking import write_unless_there


@dataclass(frozen=True)
class Restorer:
    folder: Path
    limits: Limits
    force: bool = False

    def __call__(self, item: Item, threads: int) -> Outcome:
        if isinstance(item, Rebuildable):
            return self._rebuild(item, threads)
        if isinstance(item, Copied):
            return self._copy(item)
        return self._decode(item, threads)

    def _target(self, item: Item, name: str) -> Path:
        return naming.below(self.folder, "/".join([*item.place.parent.parts, name]))

    def _rebuild(self, item: Rebuildable, threads: int) -> Outcome:
        """No file gets its name before all are complete and their hash is checked."""
        rebuilder = item.rebuilder(self.limits, threads)
        targets = [self._target(item, file.name) for file in rebuilder.kept.files]
        naming.protect_inputs(item.frames.values(), targets)
        with contextlib.ExitStack() as staging:
            spares = [
                staging.enter_context(atomic.staged(target, chunks))
                for (_, chunks), target in zip(rebuilder.files(), targets, strict=True)
            ]
            exact = rebuilder.conclude()
            missing = [
                (spare, target, file)
                for spare, target, file in zip(spares, targets, rebuilder.kept.files, strict=True)
                if not self._is_there(target, spare)
            ]
            written = sum(spare.stat().st_size for spare, _, _ in missing)
            for spare, target, file in missing:
                atomic.publish(spare, target, self.force, file.modified)
        notes: tuple[str, ...] = ()
        if not exact:
            notes = (
                RECOMPRESSED
                if rebuilder.lossless
                else "the file is lossy, so the pixels are the decoded ones",
            )
        read = sum(path.stat().st_size for path in item.frames.values())
        return Outcome(item.origin, "done" if missing else "skipped", "", notes, read, written)

    def _is_there(self, target: Path, spare: Path) -> bool:
        if self.force or not os.path.lexists(target):
            return False
        if not (target.is_file() and filecmp.cmp(target, spare, shallow=False)):
            raise naming.occupied(target, "its contents differ")
        return True

    def _copy(self, item: Copied) -> Outcome:
        with reading(item.path):
            status = item.path.stat()
        copy = item.copy or copies.Copy(item.path.name, status.st_mtime_ns, sha256_of([item.path]).hex())
        target = self._target(item, copy.name)
        naming.protect_inputs([item.path], [target])
        if not copies.transfer(item.path, target, copy.modified, copy.sha256, self.force):
            return Outcome(item.origin, "skipped")
        notes = () if item.copy else ("copied unchecked, as the archive has no checksum for it",)
        return Outcome(item.origin, "done", "", notes, status.st_size, status.st_size)

    def _decode(self, item: Loose, threads: int) -> Outcome:
        data, target = mapped(item.path), self._target(item, item.name)
        converted = Converter({"limits": self.limits}, None, None, False).files(data, target, threads)
        status = write_unless_there(converted.contents, self.force)
        version = mscodec.info(data).version
        kind = f"a version {version} file" if version else "another program's file"
        note = f"{kind} that holds no source, so the result is what decode gives, not the original file"
        return Outcome(item.origin, status, "", (note, *converted.notes), len(data), converted.size)


def restore(contents: Contents, restorer: Restorer, workers: Workers) -> Iterator[Outcome]:
    yield from contents.problems
    items, rivals = _without_rivals(contents.items, restorer.folder)
    yield from rivals
    yield from (outcome for _, outcome in workers.run(restorer, items, len(items)))
    for place in contents.folders:  # some may be empty
        folder = naming.below(restorer.folder, place.as_posix()) if place.parts else restorer.folder
        with atomic.writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        atomic.sync_folder(folder)
    filled = [item.place.parent for item in items]
    yield from naming.merge_notes(restorer.folder, [*contents.folders, *filled])


def _without_rivals(items: list[Item], folder: Path) -> tuple[list[Item], list[Outcome]]:
    """Two items may be of one name, such as a lossless and a lossy file of a frame. The truer one gets it."""

    def rank(item: Item) -> int:
        if isinstance(item, Rebuildable):
            return 1 if item.lossless else 2
        return 0 if isinstance(item, Copied) else 3

    everywhere = {str(item.place.parent / name) for item in items for name in item.names}
    some_are_alike = len(set(map(folded, everywhere))) < len(everywhere)
    as_seen = folded if some_are_alike and naming.ignores_case(folder) else str
    owners: dict[str, Item] = {}
    chosen, rivals = [], []
    for item in sorted(items, key=rank):
        places = [as_seen(item.place.parent / name) for name in item.names]
        if owner := next((owners[place] for place in places if place in owners), None):
            reason = f"{owner.origin} restores to the same name; restore this one into another folder"
            rivals.append(Outcome(item.origin, "failed", reason))
        else:
            owners |= dict.fromkeys(places, item)
            chosen.append(item)
    return chosen, rivals


def verify(contents: Contents, limits: Limits, workers: Workers) -> Iterator[Outcome]:
    yield from contents.problems
    items = [*contents.items, *contents.superseded]
    if (
        len(items) == 1
        and isinstance(stack := items[0], Rebuildable)
        and contents.is_one_file
        and stack.count > 1
    ):
        items = [
            Loose(
                stack.path,
                stack.place,
                remark=f"one of a stack's {stack.count} frames; the others are not checked",
            )
        ]
    yield from (outcome for _, outcome in workers.run(_Verifier(limits), items, len(items)))


@dataclass(frozen=True)
class _Verifier:
    limits: Limits

    def __call__(self, item: Item, threads: int) -> Outcome:
        if isinstance(item, Copied):
            if item.copy is None:
                return Outcome(item.origin, "left out")
            if sha256_of([item.path]).hex() != item.copy.sha256:
                raise DamagedFileError("its contents fail their checksum")
            return Outcome(item.origin, "done")
        if isinstance(item, Loose):
            data = mapped(item.path)
            mscodec.decode(data, limits=self.limits, threads=threads)
            is_ours = _check_bytes(item.path)
            return Outcome(
                item.origin,
                "done",
                item.remark if is_ours else "another program's file, so it has no checksum",
            )
        for path in item.frames.values():
            with reading(path) if item.count > 1 else contextlib.nullcontext():  # which names the frame
                _check_bytes(path)
        rebuilder = item.rebuilder(self.limits, threads)
        for _, chunks in rebuilder.files():
            collections.deque(chunks, maxlen=0)  # only their hash is wanted
        rebuilder.conclude()
        return Outcome(item.origin, "done", files=item.count)


def _check_bytes(path: Path) -> bool:
    """Returns whether the file is ours; only then is every byte of it under a check."""
    file = File.open(mapped(path))
    if file.record:
        file.stream(UNLIMITED)
        boxes.check_boxes(file.data, file.container, file.header.size)
    return file.record is not None
