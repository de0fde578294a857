"""Decodes many files into a folder."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mscodec.errors import InputError
from mscodec.io.files import reading
from mscodec.io.writers import write_files
from mscodec.support.text import counted

from .converter import Converter
from .index import OWN_NAMES
from .names import CONTAINER_OF, merge_notes, occupied, outputs, protect_inputs
from .walk import Found, find, real
from .workers import Outcome, Status, Workers


class Task(NamedTuple):
    source: Path
    target: Path
    origin: str


@dataclass(frozen=True)
class Decoder:
    converter: Converter
    force: bool

    def __call__(self, task: Task, threads: int | None) -> Outcome:
        with reading(task.source):
            data = task.source.read_bytes()
        converted = self.converter.files(data, task.target, threads)
        status = write_unless_there(converted.contents, self.force)
        return Outcome(
            task.origin, status, converted.description, converted.notes, len(data), converted.size,
            result=converted.faults,
        )  # fmt: skip


def write_unless_there(contents: Mapping[Path, bytes | memoryview], force: bool) -> Status:
    """Writes the files that are missing. A file that exists must already have exactly these contents."""
    there = [] if force else [path for path in contents if os.path.lexists(path)]
    for path in there:
        if not path.is_file() or path.read_bytes() != bytes(contents[path]):
            raise occupied(path, "it is not what this run would write")
    if len(there) == len(contents):
        return "skipped"
    write_files({path: data for path, data in contents.items() if path not in there}, force)
    return "done"


def scenes_in(found: Found, references: Set[Path]) -> dict[Path, Path]:
    """The coded files. References are among them only if they were named, or if there is nothing else."""
    files = found.wanted(CONTAINER_OF)
    unwanted = set(among(files, references)) - found.named
    return {path: place for path, place in files.items() if path not in unwanted} or files


def among(paths: Iterable[Path], real_paths: Set[Path]) -> list[Path]:
    return [path for path in paths if real_paths and real(path) in real_paths]


class Decoding:
    """Plans a batch; iterating carries it out. `references` are the real paths of white and dark frames."""

    def __init__(
        self, sources: Sequence[Path], folder: Path, extension: str, decoder: Decoder, workers: Workers,
        references: Set[Path] = frozenset(),
    ) -> None:  # fmt: skip
        self._decoder, self._workers, self._found = decoder, workers, find(sources, folder)
        self._folder = folder
        files = scenes_in(self._found, references)
        self._references = [path for path in among(self._found.files, references) if path not in files]
        if not files and not self._found.problems:
            raise InputError(
                f"{', '.join(map(str, sources))} holds no file that ends in {' '.join(CONTAINER_OF)}"
            )
        targets = outputs([(place, None) for place in files.values()], folder, extension)
        protect_inputs([*files, *references], targets)
        self._tasks = [
            Task(path, target, files[path].as_posix()) for path, target in zip(files, targets, strict=True)
        ]

    def __len__(self) -> int:
        return len(self._tasks)

    def __iter__(self) -> Iterator[Outcome]:
        yield from (*self._found.problems, *self._found.remarks)
        yield from (outcome for _, outcome in self._workers.run(self._decoder, self._tasks, len(self)))
        yield from merge_notes(self._folder, (Path(task.origin).parent for task in self._tasks))
        for place, count in Counter(self._found.files[path].parent for path in self._references).items():
            yield Outcome(f"{place.as_posix()}/", "note", f"no cube is made of {counted(count, 'reference')}")
        ours = {path for task in self._tasks for path in (task.source, task.target)} | {*self._references}
        for path, place in self._found.files.items():
            if path not in ours and path.name not in OWN_NAMES:
                yield Outcome(place.as_posix(), "left out")
