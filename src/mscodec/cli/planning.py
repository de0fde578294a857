"""From the paths on a command line to a list of tasks, of which no two share an output."""

import glob
import os
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from ..errors import InputError
from ..io import envi
from ..io.files import TIFF, reading
from ..io.image import natural_order
from .jobs import Task


def is_pattern(path: Path) -> bool:
    return not path.exists() and any(character in str(path) for character in "*?[")


def expand(sources: Sequence[Path], extensions: Collection[str]) -> dict[Path, Path]:
    """The files that folders and patterns stand for, each with its path below their common folder."""
    found, roots = [], []
    for source in sources:
        matches = _matches(source) if is_pattern(source) else [source]
        files = [file for match in matches for file in (_walk(match) if match.is_dir() else [match])]
        if source.is_dir() or is_pattern(source):
            files = [file for file in files if file.suffix.lower() in extensions]
        if not files:
            raise InputError(f"{source} holds no file that ends in {' '.join(extensions)}")
        root = source if source.is_dir() else source.parent
        while is_pattern(root):  # the same root whichever files match today
            root = root.parent
        found += files
        roots.append(os.path.abspath(root))  # noqa: PTH100
    paths, common = {Path(os.path.abspath(file)) for file in found}, os.path.commonpath(roots)  # noqa: PTH100
    # An ENVI pair is one input.
    paths -= {envi.data_of(path) for path in paths if path.suffix.lower() == ".hdr"}
    return {path: path.relative_to(common) for path in sorted(paths, key=natural_order)}


def _matches(pattern: Path) -> list[Path]:
    return [Path(match) for match in glob.glob(str(pattern), recursive=True)]  # noqa: PTH207


def _walk(folder: Path) -> list[Path]:
    return [
        path
        for path in folder.rglob("*")
        if not path.is_dir() and not any(part[0] == "." for part in path.relative_to(folder).parts)
    ]


def frame_pages(path: Path, pages: str | None) -> list[int] | None:
    if path.suffix.lower() not in TIFF or path.is_dir():
        return None
    from ..io import tiff

    with reading(path):
        return tiff.frame_pages(path, pages)


def plan(files: dict[Path, Path], folder: Path, extension: str, pages: str | None = None) -> list[Task]:
    """Each output has its input's place and name; inputs that would share one keep their extension."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"several files need a folder to go into, and {folder} is a file")
    items: list[tuple[Path, Path, int | None, str]] = []
    for path, relative in files.items():
        try:
            indices = frame_pages(path, pages)
        except InputError:
            indices = None  # its task will meet the same error, and report it
        items += [(path, relative, page, "" if page is None else f"_{page:04}") for page in indices or [None]]  # type: ignore[list-item]
    # Some file systems ignore letter case.
    short = Counter(f"{relative.with_suffix('')}{tag}".casefold() for _, relative, _, tag in items)
    tasks, taken = [], set()
    for path, relative, page, tag in items:
        name = f"{relative.with_suffix('')}{tag}"
        name = name if short[name.casefold()] == 1 else f"{relative}{tag}"
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        tasks.append(Task(path, folder.absolute() / (name + extension), page, relative.as_posix()))
    protect_inputs(tasks)
    return tasks


def protect_inputs(tasks: Sequence[Task]) -> None:
    sources = {task.source.resolve() for task in tasks}
    for task in tasks:
        if task.target.resolve() in sources:
            raise InputError(f"{task.target} is an input, and inputs are never replaced")
