"""Turns folders into an archive. Every file is coded, copied, or named as left out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, MscodecError, explain
from ..io import atomic
from ..io.files import RAW, READABLE, scan
from ..io.formats import envi
from ..io.source import NoImageError
from . import checking, copies, naming
from .contents import mapped
from .encoding import Encoder, Task
from .finding import Found, find, folded
from .rebuilding import kept_in
from .running import Outcome, Workers


@dataclass
class _Input:
    """A source: its files, the frames that it should give, and what has become of them."""

    path: Path
    place: Path
    files: list[Path]
    pages: list[int | None] = field(default_factory=list)
    targets: list[Path] = field(default_factory=list)
    fault: str = ""  # its whole frames are coded, but it is a failure all the same
    refusal: str = ""  # why it, or a frame of it, cannot be coded
    holds_no_image: bool = False
    stored: int = 0  # frames

    @property
    def is_stack(self) -> bool:
        return self.pages not in ([], [None])


class Storing:
    """Plans a batch from the files' headers; iterating carries it out."""

    def __init__(
        self,
        sources: Sequence[Path],
        target: Path,
        extension: str | None,
        encoder: Encoder,
        workers: Workers,
        copy_others: bool = False,
    ) -> None:
        """`target` is the archive's folder. Without an `extension` it names one stack's frames."""
        self._encoder, self._workers, self._copy_others = encoder, workers, copy_others
        self._folder = target.absolute() if extension else target.absolute().parent
        self._found = find(sources, self._folder if extension else None)
        self._inputs = _survey(self._found, encoder)
        self._folders = [*self._found.folders.values(), *(one.place.parent for one in self._inputs)]
        items = [(one.place, page) for one in self._inputs for page in one.pages]
        if extension:
            self.targets = naming.outputs(items, target, extension)
        else:
            self.targets = [target.absolute().with_stem(target.stem + naming.page_tag(p)) for _, p in items]
        remaining = iter(self.targets)
        for one in self._inputs:
            one.targets = [next(remaining) for _ in one.pages]
        own = {file for one in self._inputs for file in one.files}
        naming.protect_inputs(own, self.targets)
        self._others = self._found.files.keys() - own - set(self.targets)
        self._check_plan(sources)

    def _check_plan(self, sources: Sequence[Path]) -> None:
        if self._copy_others:
            naming.protect_inputs(self._found.files, (self._folder / p for p in self._found.files.values()))
        elif all(one.holds_no_image for one in self._inputs) and not self._found.problems:
            reason = (
                f" ({self._inputs[0].refusal})" if self._inputs else f" that ends in {' '.join(READABLE)}"
            )
            raise InputError(f"{', '.join(map(str, sources))} holds no file to code{reason}")

    def __len__(self) -> int:
        return len(self.targets)

    def __iter__(self) -> Iterator[Outcome]:
        yield from self._found.problems
        by_path = {one.path: one for one in self._inputs}
        for task, outcome in self._workers.run(self._encoder, self._tasks(), len(self)):
            one = by_path[task.source]
            if outcome.status == "uncodable":
                page = "" if task.page is None else f"page {task.page}: "
                one.refusal = one.refusal or page + outcome.message
                continue
            one.stored += 1 if outcome.status != "failed" else 0
            yield outcome
        others = set(self._others)
        for one in self._inputs:
            yield from self._conclude(one)
            if self._copy_others and (one.refusal or one.fault):
                others.update(one.files)
        ordered = [path for path in self._found.files if path in others] + sorted(
            others - self._found.files.keys()
        )
        if self._copy_others:
            yield from self._copy(ordered)
        else:
            yield from self._leave_out(ordered)
            yield from naming.merge_notes(self._folder, self._folders)
        for folder in {above for path in self.targets for above in path.parents}:
            atomic.sync_folder(folder)

    def _tasks(self) -> Iterator[Task]:
        for one in self._inputs:
            name = one.place.as_posix()
            if not one.is_stack:
                yield from (Task(one.path, target, name=name) for target in one.targets)
                continue
            try:
                source = scan(one.path, self._encoder.reading)
                if [frame.page for frame in source.frames] != one.pages:
                    raise InputError("it changed while it was read")
                pieces = self._encoder.pieces(source, one.path.parent)
            except (InputError, MemoryError) as error:
                one.refusal = explain(error)
                continue
            for piece, target in zip(pieces, one.targets, strict=True):
                yield Task(one.path, target, piece.frame.page, name, piece)

    def _conclude(self, one: _Input) -> Iterator[Outcome]:
        name = one.place.as_posix()
        if one.fault and one.is_stack:
            yield Outcome(name, "failed", one.fault)
        if one.refusal:
            yield self._refusal(one)
        elif one.is_stack and one.stored == len(one.pages) and self._encoder.verify:
            try:
                yield from (Outcome(name, "note", note) for note in self._check_stack(one))
            except (MscodecError, MemoryError) as error:
                yield Outcome(name, "failed", explain(error))

    def _refusal(self, one: _Input) -> Outcome:
        name = one.place.as_posix()
        if self._copy_others:
            return Outcome(name, "note", f"not coded, so it is copied: {one.refusal}")
        may_be_anything = one.holds_no_image or (
            one.path.suffix.lower() in naming.SECONDARY and not one.stored
        )
        if may_be_anything and one.path not in self._found.named:
            return Outcome(name, "left out", one.refusal)
        count = f"{one.stored} of {len(one.pages)} frames are coded; " if one.is_stack else ""
        return Outcome(name, "failed", count + one.refusal)

    def _check_stack(self, one: _Input) -> tuple[str, ...]:
        holding = sum(1 for target in one.targets if kept_in(mapped(target)))
        if holding < len(one.targets):
            return ("it cannot be restored, as not all its frames hold their share of it",) if holding else ()
        frames = scan(one.path, self._encoder.reading).frames
        return checking.check_source(
            one.path,
            self._encoder.reading,
            lambda index: mapped(one.targets[index]),
            lambda index: self._encoder.as_coded(frames[index].read().array),
        )

    def _place(self, path: Path) -> Path:
        """A header or a sidecar need not have matched the pattern that its image did."""
        if path in self._found.files:
            return self._found.files[path]
        return next(one.place.with_name(path.name) for one in self._inputs if path in one.files)

    def _leave_out(self, paths: list[Path]) -> Iterator[Outcome]:
        return (Outcome(self._place(path).as_posix(), "left out") for path in paths)

    def _copy(self, paths: list[Path]) -> Iterator[Outcome]:
        files: dict[Path, dict[Path, str]] = defaultdict(dict)
        taken: dict[str, set[str]] = defaultdict(set)
        for path in paths:
            place = self._place(path)
            files[place.parent][path] = place.as_posix()
        for target in self.targets:
            taken[folded(target.parent)].add(folded(target.name))
        places = list(dict.fromkeys([*self._folders, *files]))  # some may be empty
        folders = dict(zip(places, naming.as_spelt_in(self._folder, places), strict=True))
        refusals = _make_folders(folders)
        for place, reason in naming.merged(self._folder, places).items():  # their copies would replace others
            refusals[place] = f"{reason}; its other files are not copied, so use another disk"
        for place, folder in folders.items():
            if place in refusals:
                yield Outcome(place.as_posix(), "failed", refusals[place])
            else:
                yield from self._fill(folder, place, files[place], taken[folded(folder)])

    def _fill(self, folder: Path, place: Path, files: dict[Path, str], taken: set[str]) -> Iterator[Outcome]:
        try:
            if files:
                yield from copies.copy_into(folder, files, taken, self._encoder.force)
            atomic.sync_folder(folder)
        except InputError as error:
            yield Outcome(place.as_posix(), "failed", str(error))


def _make_folders(folders: dict[Path, Path]) -> dict[Path, str]:
    """Returns why, for each place whose folder cannot be made."""
    refusals = {}
    for place, folder in folders.items():
        try:
            with atomic.writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
        except InputError as error:
            refusals[place] = str(error)
    return refusals


def _survey(found: Found, encoder: Encoder) -> list[_Input]:
    """The sources among the files. An ENVI header comes first, since it claims its data."""
    wanted, inputs, claimed = found.wanted(READABLE), {}, set[Path]()
    for path in sorted(wanted, key=lambda path: path.suffix.lower() != ".hdr"):
        if path in claimed:
            continue
        one = inputs[path] = _Input(path, wanted[path], [path])
        try:
            source = scan(path, encoder.reading)
        except InputError as error:
            one.refusal, one.holds_no_image = str(error), isinstance(error, NoImageError)
            if path.suffix.lower() == ".hdr" and (data := envi.data_of(path)) and data.suffix.lower() in RAW:
                one.files.append(data)
        else:
            one.files = [part.path for part in source.parts]
            one.pages, one.fault = [frame.page for frame in source.frames], source.fault
        claimed.update(one.files)
    return [inputs[path] for path in wanted if path in inputs]
