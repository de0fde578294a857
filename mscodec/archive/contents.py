"""Sorts an archive's files into what each stands for, from their headers and the lists of copies."""

import contextlib
import mmap
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import mscodec

from ..codestream.limits import Limits
from ..errors import InputError, MscodecError
from ..fileformat.file import Data
from ..fileformat.source import KeptSource
from ..io import atomic
from ..io.files import reading
from . import copies, naming
from .finding import Found, find
from .rebuilding import Rebuilder, kept_in
from .running import Outcome


@dataclass
class _Entry:
    path: Path
    place: Path  # below the archive's folder

    @property
    def origin(self) -> str:
        return self.place.as_posix()


@dataclass
class Copied(_Entry):
    copy: copies.Copy | None  # None if no list has it

    @property
    def names(self) -> list[str]:
        return [self.copy.name if self.copy else self.path.name]


@dataclass
class Loose(_Entry):
    """A coded file that is taken alone, for its pixels."""

    name: str = ""  # to decode it under
    remark: str = ""

    @property
    def names(self) -> list[str]:
        return [self.name]


@dataclass
class Rebuildable(_Entry):
    """The coded files of one source. `path` is the first that was found."""

    kept: KeptSource  # without its frame's own share
    lossless: bool
    frames: dict[int, Path] = field(default_factory=dict)

    @property
    def origin(self) -> str:
        return self.place.as_posix() + (
            f" and {len(self.frames) - 1} more frames" if len(self.frames) > 1 else ""
        )

    @property
    def names(self) -> list[str]:
        return [file.name for file in self.kept.files]

    @property
    def count(self) -> int:
        return self.kept.frames

    def rebuilder(self, limits: Limits, threads: int) -> Rebuilder:
        if len(self.frames) < self.count:
            first = next(index for index in range(self.count) if index not in self.frames)
            raise InputError(
                f"{self.count - len(self.frames)} of the stack's {self.count} frames are missing or damaged, "
                f"the first being frame {first}; decode still gives the others"
            )
        return Rebuilder(lambda index: mapped(self.frames[index]), limits, threads)


Item = Copied | Loose | Rebuildable


def mapped(path: Path) -> Data:
    """A file's contents, of which only the parts that are used are read."""
    with reading(path), path.open("rb") as file:
        with contextlib.suppress(ValueError, OSError):  # it is empty, or its file system cannot
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return file.read()


class Contents:
    """`items` are to be restored. `superseded` are coded frames of sources that are also there as copies."""

    def __init__(self, sources: Sequence[Path], output: Path | None = None) -> None:
        self._found: Found = find(sources, output)
        self.folders = list(self._found.folders.values())
        self.is_one_file = len(self._found.named) == len(self._found.files) == 1
        self.problems = list(self._found.problems)
        self.items: list[Item] = []
        self.superseded: list[Loose] = []
        self._lists: dict[Path, dict[str, copies.Copy]] = {}
        self._stacks: dict[tuple[object, ...], Rebuildable] = {}
        for path, place in self._found.files.items():
            if path.name != copies.LIST_NAME and not atomic.is_leftover(path):
                self._add(path, place)
        self._add_missing_copies()
        self._complete_stacks()
        self._name_loose_files()
        if not self.items and not self.problems and not self._found.folders:
            raise InputError(f"{', '.join(map(str, sources))} holds no file of an archive")

    def _name_loose_files(self) -> None:
        loose = [item for item in self.items if isinstance(item, Loose)]
        for item, name in zip(
            loose, naming.output_places([(i.place, None) for i in loose], ".tif"), strict=True
        ):
            item.name = name.name

    def _listed(self, folder: Path, place: Path) -> dict[str, copies.Copy]:
        if folder not in self._lists:
            try:
                listed = copies.read_list(folder)
                paths = naming.as_spelt_in(folder, [Path(name) for name in listed])
                self._lists[folder] = {p.name: copy for p, copy in zip(paths, listed.values(), strict=True)}
            except MscodecError as error:
                self._lists[folder] = {}
                self.problems.append(Outcome((place / copies.LIST_NAME).as_posix(), "failed", str(error)))
        return self._lists[folder]

    def _add(self, path: Path, place: Path) -> None:
        listed = self._listed(path.parent, place.parent)
        copy = listed.get(path.name)
        if copy or not self._found.is_wanted(path, naming.CONTAINER_OF):
            self.items.append(Copied(path, place, copy))
            return
        try:
            data = mapped(path)
            kept, info = kept_in(data), mscodec.info(data)
        except MscodecError as error:
            self.problems.append(Outcome(place.as_posix(), "failed", str(error)))
            return
        if _source_name(kept, info.metadata) in listed:
            self.superseded.append(Loose(path, place))
        elif kept is None:
            self.items.append(Loose(path, place))
        else:
            key = _identity(path, kept)
            if key not in self._stacks or kept.frame in self._stacks[key].frames:
                self._stacks[key] = Rebuildable(
                    path, place, replace(kept, share=b"", pixels=b""), info.lossless
                )
                self.items.append(self._stacks[key])
            self._stacks[key].frames[kept.frame] = path

    def _add_missing_copies(self) -> None:
        for folder, place in self._found.folders.items():
            for name in self._listed(folder, place):
                if folder / name not in self._found.files:
                    self.problems.append(
                        Outcome((place / name).as_posix(), "failed", "the copied file is missing")
                    )

    def _complete_stacks(self) -> None:
        """A stack's other frames may lie beside those that were named."""
        wanting = {stack.path.parent for stack in self._stacks.values() if len(stack.frames) < stack.count}
        for folder in wanting - self._found.folders.keys():
            for path in (entry for entry in folder.iterdir() if entry.suffix.lower() in naming.CONTAINER_OF):
                with contextlib.suppress(MscodecError):
                    if (kept := kept_in(mapped(path))) and (stack := self._stacks.get(_identity(path, kept))):
                        stack.frames.setdefault(kept.frame, path)


def _identity(path: Path, kept: KeptSource) -> tuple[object, ...]:
    """What the frames of one stack have in common."""
    return (
        path.parent,
        path.suffix,
        kept.settings,
        kept.sha256,
        kept.frames,
        *(file.name for file in kept.files),
    )


def _source_name(kept: KeptSource | None, metadata: object) -> str | None:
    if kept:
        return kept.files[0].name
    origin = metadata.get("source") if isinstance(metadata, dict) else None
    return re.sub(r"^.*/|, page \d+$", "", origin) if isinstance(origin, str) else None
