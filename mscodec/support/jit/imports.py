"""Which source files a module can take code or constants from.

Parsing them all would add a tenth of a second to every start, so import statements are found by a
pattern. It errs on the safe side: text that only looks like an import adds a file, and drops none.
"""

import functools
import re
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = __name__.partition(".")[0]
_ABOVE_PACKAGE = Path(__file__).parents[__name__.count(".")]
_STATEMENT = re.compile(
    r"""from[ \t]* (?P<dots>[. \t]*) (?P<module>[\w.]*) [ \t]*\bimport\b[ \t]*
            (?P<names> \( (?:[^)\#]|\#.*)*+ \) | [^;\#\n]* )
      | import[ \t]+ (?P<modules>[^;\#\n]*)""",
    re.VERBOSE,
)


def reached_from(module: Path) -> set[Path]:
    """The module's file, and those of this package that it imports, directly or not."""
    found, pending = set(), [module]
    while pending:
        if (file := pending.pop()) not in found:
            found.add(file)
            pending += _imported_by(file)
    return found


@functools.cache
def source(file: Path) -> bytes:
    return file.read_bytes()


@functools.cache
def _imported_by(file: Path) -> set[Path]:
    text = source(file).decode(errors="replace").replace("\r\n", "\n").replace("\\\n", " ")
    files: set[Path] = set()
    for statement in _STATEMENT.finditer(text):
        if statement["modules"] is not None:
            files.update(_plain_import(statement["modules"]))
        elif place := _place(file, statement["dots"].count("."), statement["module"]):
            files.update(_from_import(place, statement["names"]))
    return files


def _plain_import(modules: str) -> Iterator[Path]:
    for dotted, *alias in filter(None, map(str.split, modules.split(","))):
        if dotted.partition(".")[0] == _PACKAGE:
            # `import a.b` binds `a`, through which all of `a` can be reached.
            bound = dotted if alias else _PACKAGE
            yield from _all_at(_ABOVE_PACKAGE.joinpath(*bound.split(".")))


def _from_import(place: Path, names: str) -> Iterator[Path]:
    yield from _module_at(place)
    if place.is_dir():  # then each name may be a module too
        for name in re.findall(r"\w+|\*", names):
            yield from _all_at(place if name == "*" else place / name)


def _place(importer: Path, dots: int, dotted: str) -> Path | None:
    """The path, without a suffix, that a `from` names. None if that is in another package."""
    if dots:
        start = importer.parents[min(dots, len(importer.parents)) - 1]
    elif dotted.partition(".")[0] == _PACKAGE:
        start = _ABOVE_PACKAGE
    else:
        return None
    return start.joinpath(*dotted.split("."))


@functools.cache
def _module_at(place: Path) -> list[Path]:
    return [file for file in (Path(f"{place}.py"), place / "__init__.py") if file.is_file()]


@functools.cache
def _all_at(place: Path) -> list[Path]:
    """A module, or a package with all that is below it."""
    return _module_at(place) + [file for file in place.rglob("*.py") if file.is_file()]
