"""Expands `~` and wildcard patterns in arguments, because the shells on Windows do not."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from mscodec.archive.walk import is_pattern, matches_of
from mscodec.errors import InputError


def with_home(typed: str) -> str:
    """Expands a leading `~` to the home folder.

    A path that exists as typed is left alone. So is a name that merely starts with `~`, such as
    ~$notes.docx.
    """
    is_home = re.match(rf"~($|[/{re.escape(os.sep)}])", typed) and not os.path.lexists(typed)
    return os.path.expanduser(typed) if is_home else typed  # noqa: PTH111


def expanded(paths: Iterable[Path]) -> list[Path]:
    """Expands wildcard patterns. A pattern without matches is kept, so that the command can report it."""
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
