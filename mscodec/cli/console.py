"""Prints messages, progress bars and status lines."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import click

from mscodec.errors import MscodecError, explain
from mscodec.support.text import printable

Item = TypeVar("Item")
# A terminal has room for one moving display, so a progress bar draws the status lines as well.
_bars: list[Any] = []
_status_lines: list[Callable[[], str]] = []


def say(line: str, error: bool = False) -> None:
    """Prints a line to standard output, or to standard error if `error` is true.

    A failure to write to standard output raises an error. A failure to write to standard error is ignored,
    because there is nowhere left to report it.
    """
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
    """Closes any output stream that cannot be flushed.

    Otherwise Python would retry the write as it exits, and print a second error.
    """
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream and not stream.closed:
                stream.flush()
        except OSError:
            with contextlib.suppress(OSError):
                stream.close()


def track(
    items: Iterable[Item], total: int, description: str, is_step: Callable[[Item], bool] = lambda item: True
) -> Iterator[Item]:
    """Shows a progress bar on standard error. An item advances the bar only if `is_step(item)` is true."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    class Bar(Progress):
        def get_renderables(self) -> Iterator[Any]:
            yield from super().get_renderables()
            yield from (text() for text in _status_lines.copy())

    with Bar(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True, soft_wrap=True),
        redirect_stdout=False,
    ) as bar:
        _bars.append(bar)
        try:
            task, steps = bar.add_task(description, total=total), 0
            for item in items:
                yield item
                if is_step(item) and steps < total:
                    steps += 1
                    bar.advance(task)
        finally:
            _bars.remove(bar)


@contextlib.contextmanager
def status_line(text: Callable[[], str]) -> Iterator[None]:
    """Shows `text()` on standard error, below any progress bar, and erases it when the block ends."""
    from rich.console import Console
    from rich.live import Live

    if _bars:
        _status_lines.append(text)
        try:
            yield
        finally:
            _status_lines.remove(text)
    else:
        with Live(get_renderable=text, console=Console(stderr=True), transient=True, redirect_stdout=False):
            yield
