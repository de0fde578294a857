"""Shows on a terminal which kernel is being compiled."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

from .console import say, status_line


@contextlib.contextmanager
def compiling_shown() -> Iterator[None]:
    logger, display = logging.getLogger("mscodec.compile"), _Display()
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(display)
    try:
        yield
    finally:
        logger.removeHandler(display)
        logger.setLevel(level)
        display.line.close()


class _Display(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.line = contextlib.ExitStack()
        self._on_terminal = sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()
        self._activities: list[str] = []  # one kernel may need another
        self._done = 0
        self._start: float | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            say(record.getMessage(), error=True)
        elif self._on_terminal and hasattr(record, "busy"):
            if record.busy:
                self._begin(record.getMessage())
            else:
                self._end()

    def _begin(self, activity: str) -> None:
        if self._start is None:
            self._start = time.monotonic()
            say("First use: compiling for this machine. The result is kept.", error=True)
        start = self._start

        def text() -> str:
            latest = "".join(self._activities[-1:])
            return f"{latest} ({self._done} done, {time.monotonic() - start:.0f} s)"

        self._activities.append(activity)
        if len(self._activities) == 1:
            self.line.enter_context(status_line(text))

    def _end(self) -> None:
        if len(self._activities) == 1:
            self.line.close()
        del self._activities[-1:]
        self._done += 1
