"""Ends a command on SIGTERM or Ctrl-C by an exception, so that half-written files are cleaned up."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any, NoReturn

_RETRY_AFTER = 0.01  # seconds


class _Terminated(SystemExit):
    pass


def _terminate(number: int, frame: Any) -> NoReturn:
    raise _Terminated(128 + number)


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Python drops an exception that strikes in a `__del__`, and the compiler leaves many such objects
    for later. The signal is then sent again."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    retries: list[threading.Timer] = []

    def send_again(dropped: Any) -> None:
        numbers = {_Terminated: signal.SIGTERM, KeyboardInterrupt: signal.SIGINT}
        if number := numbers.get(dropped.exc_type):
            retry = threading.Timer(_RETRY_AFTER, signal.raise_signal, [number])
            retry.start()
            retries.append(retry)
        else:
            previous_hook(dropped)

    previous_handler = signal.signal(signal.SIGTERM, _terminate)
    previous_hook, sys.unraisablehook = sys.unraisablehook, send_again
    try:
        yield
        for retry in retries:
            retry.join()
    finally:
        sys.unraisablehook = previous_hook
        signal.signal(signal.SIGTERM, previous_handler)
