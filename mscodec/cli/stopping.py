"""Turns SIGTERM into an exception, like Ctrl-C, so that half-written files are cleaned up."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any, NoReturn


def _terminate(number: int, frame: Any) -> NoReturn:
    raise SystemExit(128 + number)


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous_handler = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
