"""Works out what a file holds when no index lists it, as in a recording or a file that was sent alone."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path

import mscodec
from mscodec.codec.fileformat.source import KeptSource, SourceFile
from mscodec.errors import MscodecError, explain
from mscodec.io.files import reading

from .disk import mapped
from .entries import COPY, LOSSLESS, LOSSY, PIXELS, Entry, Original, Stored
from .items import Item
from .names import CONTAINER_OF
from .rebuild import kept_in
from .walk import Found
from .workers import Outcome


@dataclass
class _Stack:
    """The coded files of one source. A source with a single frame counts as a stack of one."""

    files: tuple[SourceFile, ...]
    sha256: str  # one hash for all the source's files
    count: int
    form: str
    frames: dict[int, str] = field(default_factory=dict)

    def entry(self) -> Entry:
        originals = tuple(Original(file.name, file.size, file.modified, self.sha256) for file in self.files)
        return Entry(self.form, originals, tuple(Stored(name, "") for _, name in sorted(self.frames.items())))


class Unlisted:
    """Sorts the unlisted files of one folder into `items` and `problems`."""

    def __init__(self, folder: Path, place: Path, found: Found) -> None:
        self._folder, self._place, self._found = folder, place, found
        self.items: list[Item] = []
        self.problems: list[Outcome] = []
        self.recorded: list[str] = []  # the names of the files that a recorder may have written
        self._stacks: list[_Stack] = []
        self._latest: dict[tuple[object, ...], _Stack] = {}

    def take(self, paths: list[Path], is_whole: bool) -> None:
        for path in paths:
            try:
                self._take(path)
            except MscodecError as error:
                self.recorded.append(path.name)  # so that a damaged frame is not reported as missing too
                self._fail(path.name, explain(error))
        if not is_whole and any(len(stack.frames) < stack.count for stack in self._stacks):
            self._look_for_other_frames()
        for stack in self._stacks:
            self._add_stack(stack)

    def _fail(self, name: str, message: str) -> None:
        self.problems.append(Outcome((self._place / name).as_posix(), "failed", message))

    def _add(self, entry: Entry, fault: str = "") -> None:
        self.items.append(Item(self._folder, self._place, entry, fault=fault))

    def _take(self, path: Path) -> None:
        stored = (Stored(path.name, ""),)
        if not self._found.is_wanted(path, CONTAINER_OF):
            with reading(path):
                status = path.stat()
            self._add(Entry(COPY, (Original(path.name, status.st_size, status.st_mtime_ns, ""),), stored))
            return
        data = mapped(path)
        kept, info = kept_in(data), mscodec.info(data)
        if kept is None:
            self._add(Entry(PIXELS, (), stored))
            source = info.metadata.get("source") if isinstance(info.metadata, dict) else None
            if info.version and not _is_named_after(path, source):
                self.recorded.append(path.name)
            return
        identity = _identity(path, kept)
        stack = self._latest.get(identity)
        if stack is None or kept.frame in stack.frames:
            stack = self._latest[identity] = _Stack(kept.files, kept.sha256.hex(), kept.frames, LOSSLESS)
            self._stacks.append(stack)
        stack.frames[kept.frame] = path.name
        if not info.lossless:
            stack.form = LOSSY

    def _look_for_other_frames(self) -> None:
        """A stack's other frames may lie beside those that were named."""
        for path in (entry for entry in self._folder.iterdir() if entry.suffix.lower() in CONTAINER_OF):
            with contextlib.suppress(MscodecError):
                if (kept := kept_in(mapped(path))) and (stack := self._latest.get(_identity(path, kept))):
                    stack.frames.setdefault(kept.frame, path.name)

    def _add_stack(self, stack: _Stack) -> None:
        fault = ""
        if missing := stack.count - len(stack.frames):
            first = next(index for index in range(stack.count) if index not in stack.frames)
            fault = (
                f"{missing} of the stack's {stack.count} frames are missing or damaged, "
                f"the first being frame {first}; decode still gives the others"
            )
        self._add(stack.entry(), fault)


def _is_named_after(path: Path, source: object) -> bool:
    """A batch names each file after its source. Gaps in such numbers come from the card, and are no loss."""
    return isinstance(source, str) and Path(source).stem == path.stem


def _identity(path: Path, kept: KeptSource) -> tuple[object, ...]:
    """What the frames of one stack have in common."""
    return path.suffix, kept.settings, kept.sha256, kept.frames, *(file.name for file in kept.files)
