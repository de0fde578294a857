"""Expands `~` and patterns in what is typed, since Windows' shells leave that to the program."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from mscodec.archive.walk import is_pattern, matches_of
from mscodec.errors import InputError


def with_home(typed: str) -> str:
    """A name that exists is taken as it is typed, and so is one such as ~$notes.docx."""
    is_home = re.match(rf"~($|[/{re.escape(os.sep)}])", typed) and not os.path.lexists(typed)
    return os.path.expanduser(typed) if is_home else typed  # noqa: PTH111


def expanded(paths: Iterable[Path]) -> list[Path]:
    """As a shell does it: a pattern that matches nothing stays, for the command to complain of."""
    return [match for path in paths for match in (is_pattern(path) and matches_of(path)) or [path]]


def one_input(typed: str) -> Path:
    first, *others = expanded([Path(with_home(typed))])
    if others:
        raise InputError(f"{typed} matches {len(others) + 1} files, and just one can be given here")
    return first


class _Path(click.Path):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(with_home(os.fspath(value)), param, ctx)


class _OneInput(click.Path):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(one_input(os.fspath(value)), param, ctx)


PATH = _Path(path_type=Path)
ONE_INPUT = _OneInput(path_type=Path)
