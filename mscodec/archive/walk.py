"""From the paths on a command line to every file that they stand for."""

import glob
import os
import stat
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import TypeVar

from ..errors import InputError
from ..io.image import natural_order
from .workers import Outcome

AnyPath = TypeVar("AnyPath", bound=PurePath)


@dataclass
class Found:
    """Absolute paths, each with its place below the inputs' common folder."""

    files: dict[Path, Path] = field(default_factory=dict)
    folders: dict[Path, Path] = field(default_factory=dict)
    named: set[Path] = field(default_factory=set)  # the files that were given one by one
    problems: list[Outcome] = field(default_factory=list)

    def is_wanted(self, path: Path, extensions: Collection[str]) -> bool:
        """Hidden files are never taken for images: a Mac leaves one beside each file of a card."""
        if path in self.named:
            return True
        return path.suffix.lower() in extensions and not is_hidden(self.files[path])

    def wanted(self, extensions: Collection[str]) -> dict[Path, Path]:
        return {path: place for path, place in self.files.items() if self.is_wanted(path, extensions)}


def is_hidden(place: Path) -> bool:
    return any(part.startswith(".") for part in place.parts)


def absolute(path: Path) -> Path:
    """Without "..", but with its links, whose names the user knows."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def real(path: Path) -> Path:
    """Unlike `Path.resolve`, this does not raise on a loop of links."""
    return Path(os.path.realpath(path))


def composed(name: object) -> str:
    """macOS writes an accent as a character of its own, and other systems do not."""
    return unicodedata.normalize("NFC", str(name))


def folded(name: object) -> str:
    """Names that some file system cannot tell apart fold alike."""
    return composed(name).casefold()


def is_same(one: Path, other: Path) -> bool:
    """For real paths, which on macOS may still differ in case."""
    try:
        return one == other or (folded(one) == folded(other) and one.samefile(other))
    except OSError:
        return False


def is_pattern(path: Path) -> bool:
    return not os.path.lexists(path) and any(character in str(path) for character in "*?[")


def find(sources: Sequence[Path], output: Path | None = None) -> Found:
    """Walks folders and expands patterns. An `output` folder inside an input is no part of it."""
    walk, roots = _Walk(output and real(output)), []
    for source in sources:
        root = source if os.path.isdir(source) else source.parent  # noqa: PTH112
        if is_pattern(source):
            while is_pattern(root):  # the same root whichever files match today
                root = root.parent
            matches = glob.glob(str(source.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
            if not matches:
                raise InputError(f"{source} holds no file: nothing matches it")
            for match in matches:
                walk.visit_match(absolute(root / match), absolute(root))
        elif root == source:
            walk.enter(absolute(source))
        else:
            walk.files.add(absolute(source))
            walk.named.add(absolute(source))
        roots.append(absolute(root))
    common = common_folder(roots)
    files, folders = (
        {path: place_of(path, common) for path in sorted(sorted(paths), key=natural_order)}
        for paths in (walk.files, walk.folders)
    )
    problems = [o._replace(name=place_of(Path(o.name), common).as_posix()) for o in walk.problems.values()]
    return Found(files, folders, walk.named, problems)


def common_folder(roots: Sequence[AnyPath]) -> AnyPath | None:
    """None for paths on several of Windows' drives."""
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
        """`above` are the real folders by way of which this one was reached."""
        self.folders.add(folder)
        try:
            entries = list(folder.iterdir())
        except OSError as error:
            self.problems[folder] = Outcome(
                str(folder), "failed", f"cannot read the folder: {error.strerror}"
            )
            return
        for entry in entries:
            self._visit(entry, (*above, real(folder)))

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
