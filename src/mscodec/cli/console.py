"""Talking to the terminal."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

import click

from .._text import printable

Item = TypeVar("Item")


def say(line: str, error: bool = False) -> None:
    encoding = (sys.stderr if error else sys.stdout).encoding or "utf-8"
    click.echo(
        printable(line).encode(encoding, "backslashreplace").decode(encoding),
        file=sys.stderr if error else sys.stdout,
    )


def track(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    """Shows a progress bar on standard error."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True, soft_wrap=True),
        redirect_stdout=False,
    ) as bar:
        yield from bar.track(items, total, description=description)
