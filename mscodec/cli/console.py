"""Talking to the terminal."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

import click

from ..base.text import printable
from ..errors import MscodecError, explain

Item = TypeVar("Item")


def say(line: str, error: bool = False) -> None:
    """A result that cannot be printed is an error. A complaint that cannot has nowhere else to go."""
    stream = sys.stderr if error else sys.stdout
    try:
        if stream is None or stream.closed:
            raise OSError("it is closed")
        encoding = stream.encoding or "utf-8"
        click.echo(printable(line).encode(encoding, "backslashreplace").decode(encoding), file=stream)
    except OSError as failure:
        if not error:
            raise MscodecError(f"cannot write to standard output: {explain(failure)}") from None


def abandon_failed_output() -> None:
    """Python would try the unwritten bytes again as it exits, and print what goes wrong."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream and not stream.closed:
                stream.flush()
        except OSError:
            with contextlib.suppress(OSError):
                stream.close()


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
