"""Finds every file that the paths and patterns on a command line refer to."""

import functools
import glob
import os
import re
import stat
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import TypeVar

from mscodec.errors import InputError
from mscodec.io.image import as_listed, natural_order

from .system_folders import is_bookkeeping, remark_on, system_folder
from .workers import Outcome

AnyPath = TypeVar("AnyPath", bound=PurePath)


@dataclass
class Found:
    """Absolute paths, each with its place below the inputs' common folder."""

    files: dict[Path, Path] = field(default_factory=dict)
    folders: dict[Path, Path] = field(default_factory=dict)
    named: set[Path] = field(default_factory=set)  # the files that were given one by one
    problems: list[Outcome] = field(default_factory=list)
    remarks: list[Outcome] = field(default_factory=list)  # on the folders that a system made
    unread: list[str] = field(default_factory=list)  # the places in system folders that were not read

    def is_wanted(self, path: Path, extensions: Collection[str]) -> bool:
        """A hidden file is wanted only if it was named, since a Mac leaves one beside each file of a card."""
        if path in self.named:
            return True
        return path.suffix.lower() in extensions and not is_hidden(self.files[path])

    def wanted(self, extensions: Collection[str]) -> dict[Path, Path]:
        """The files that `is_wanted` accepts.

        Files in a trash folder are left out, unless they were named.
        """
        return {
            path: place
            for path, place in self.files.items()
            if self.is_wanted(path, extensions) and (path in self.named or not system_folder(place.parent))
        }

    def set_aside_system_folders(self) -> None:
        places = [place.parent for path, place in self.files.items() if path not in self.named]
        tops = {system_folder(place) for place in {*places, *self.folders.values()}}
        for folder in sorted(filter(None, tops)):
            self.remarks.append(Outcome(folder.as_posix(), "note", remark_on(folder)))
            if is_bookkeeping(folder):
                self.unread.append(folder.as_posix())
        self.folders = {path: place for path, place in self.folders.items() if not is_bookkeeping(place)}
        self.files = {
            path: place
            for path, place in self.files.items()
            if path in self.named or not is_bookkeeping(place.parent)
        }
        self.problems = [problem for problem in self.problems if not is_bookkeeping(Path(problem.name))]

    def excuse_system_folders(self) -> None:
        """Turns failures in system folders into notes, since users are often not allowed to read those."""
        excused = {problem.name: problem for problem in self.problems if system_folder(Path(problem.name))}
        self.problems = [problem for problem in self.problems if problem.name not in excused]
        self.folders = {
            path: place for path, place in self.folders.items() if place.as_posix() not in excused
        }
        self.remarks += [problem._replace(status="note") for problem in excused.values()]
        self.unread += excused


def is_hidden(place: Path) -> bool:
    return any(part.startswith(".") for part in place.parts)


def absolute(path: Path) -> Path:
    """Makes a path absolute, without "..", and in the disk's letter case.

    Links are not resolved, since the user knows the path by their names.
    """
    top, *names = Path(os.path.abspath(path)).parts  # noqa: PTH100
    return _in_disks_case(Path(top), names)


def _in_disks_case(folder: Path, names: Sequence[str]) -> Path:
    return functools.reduce(lambda above, name: as_listed(above / name), names, folder)


def real(path: Path) -> Path:
    """Unlike `Path.resolve`, this does not raise on a loop of links."""
    return Path(without_prefix(os.path.realpath(path)))


def without_prefix(path: str) -> str:
    """Removes the prefix for long paths, which `realpath` on Windows sometimes keeps.

    It does so, for example, while the folder is being created.
    """
    return re.sub(r"^\\\\\?\\(?:(?=[A-Za-z]:)|UNC(\\))", r"\1\1", path)


def composed(name: object) -> str:
    """Joins each accent with its letter (NFC). macOS stores them apart, and other systems do not."""
    return unicodedata.normalize("NFC", str(name))


def folded(name: object) -> str:
    """Gives the same text for any two names that some file system cannot tell apart."""
    return composed(name).casefold()


def is_same(one: Path, other: Path) -> bool:
    """Whether two real paths name the same file. On macOS they may still differ in letter case."""
    try:
        return one == other or (folded(one) == folded(other) and one.samefile(other))
    except OSError:
        return False


def is_pattern(path: Path) -> bool:
    return not os.path.lexists(path) and any(character in str(path) for character in "*?[")


def matches_of(pattern: Path) -> list[Path]:
    root = _root_of(pattern)
    matches = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return sorted((_in_disks_case(root, Path(match).parts) for match in matches), key=natural_order)


def _root_of(pattern: Path) -> Path:
    """The deepest folder of the pattern that has no wildcard. It does not depend on which files match."""
    return next((folder for folder in pattern.parents if not is_pattern(folder)), Path(pattern.anchor))


def find(sources: Sequence[Path], output: Path | None = None, is_archive: bool = False) -> Found:
    """Walks folders and expands patterns. If the `output` folder lies inside an input, it is skipped.

    System folders are not set aside in an archive, since it may have stored any folder.
    """
    walk, roots = _Walk(output and real(output)), []
    for source in sources:
        path = absolute(source)
        root = path.parent
        if is_pattern(source):
            root, matches = _root_of(path), matches_of(path)
            if not matches:
                raise InputError(f"{source} holds no file: nothing matches it")
            for match in matches:
                walk.visit_match(match, root)
        elif os.path.isdir(source):  # noqa: PTH112
            root = path
            walk.enter(path)
        else:
            walk.files.add(path)
            walk.named.add(path)
        roots.append(root)
    common = common_folder(roots)
    files, folders = _with_places(walk.files, common), _with_places(walk.folders, common)
    problems = [
        problem._replace(name=place_of(Path(problem.name), common).as_posix())
        for problem in walk.problems.values()
    ]
    found = Found(files, folders, walk.named, problems)
    if not is_archive:
        found.set_aside_system_folders()
    found.excuse_system_folders()
    return found


def _with_places(paths: set[Path], common: Path | None) -> dict[Path, Path]:
    """The path itself decides between names that are equal in natural order, such as a1 and A01."""
    in_order = sorted(paths, key=lambda path: (natural_order(path), path))
    return {path: place_of(path, common) for path in in_order}


def common_folder(roots: Sequence[AnyPath]) -> AnyPath | None:
    """The deepest folder that holds all the roots. It is None if they are on different Windows drives."""
    above_first = (roots[0], *roots[0].parents)
    return next((top for top in above_first if all(root.is_relative_to(top) for root in roots)), None)


def place_of(path: AnyPath, common: AnyPath | None) -> AnyPath:
    if common is not None:
        return path.relative_to(common)
    drive = path.drive.replace(":", "").strip("\\?.")  # a letter, or a server and its share
    return type(path)(drive, *path.parts[1:])


class _Walk:
    def __init__(self, output: Path | None) -> None:
        self._output = output
        self.files: set[Path] = set()
        self.folders: set[Path] = set()
        self.named: set[Path] = set()
        self.problems: dict[Path, Outcome] = {}

    def visit_match(self, path: Path, root: Path) -> None:
        above_output = self._output.parents if self._output else ()
        output_is_inside = any(is_same(real(root), folder) for folder in above_output)
        if output_is_inside and any(map(self._is_output, real(path).parents)):
            return
        self._visit(path, (real(root),) if path != root else ())

    def enter(self, folder: Path, above: tuple[Path, ...] = ()) -> None:
        """`above` lists the real folders that the walk went through to reach this one."""
        self.folders.add(folder)
        try:
            entries = list(folder.iterdir())
        except OSError as error:
            self.problems[folder] = Outcome(
                str(folder), "failed", f"cannot read the folder: {error.strerror}"
            )
            return
        above = (*above, real(folder))
        for entry in entries:
            self._visit(entry, above)

    def _visit(self, path: Path, above: tuple[Path, ...]) -> None:
        try:
            mode = path.stat().st_mode
        except OSError as error:
            what = "follow the link" if os.path.islink(path) else "read it"  # noqa: PTH114
            self.problems[path] = Outcome(str(path), "failed", f"cannot {what}: {error.strerror}")
            return
        if stat.S_ISREG(mode):
            self.files.add(path)
        elif not stat.S_ISDIR(mode):
            self.problems[path] = Outcome(str(path), "left out", "it is a pipe, a socket or a device")
        elif any(folder.is_relative_to(real(path)) for folder in above):
            self.problems[path] = Outcome(str(path), "note", "the link leads back up, so it is not followed")
        elif not self._is_output(real(path)):
            self.enter(path, above)

    def _is_output(self, folder: Path) -> bool:
        return self._output is not None and is_same(folder, self._output)
