"""Closes a recorder that its script has not, and makes sure that a failure is heard."""

import sys
from collections.abc import Callable
from multiprocessing.util import Finalize
from typing import Any

from mscodec.errors import MscodecError


def close_when_abandoned(recorder: object, close: Callable[[], None]) -> "Finalize[Any]":
    """When it is garbage, or at exit. Unlike `atexit`, this also runs at the end of a child process."""
    return Finalize(recorder, _close_and_report, (close,), exitpriority=0)


def _close_and_report(close: Callable[[], None]) -> None:
    try:
        close()
    except MscodecError as error:
        if sys.stderr:
            print(
                f"mscodec: a recorder was never closed, and has failed: {error}", file=sys.stderr, flush=True
            )
            sys.stderr = _FailingAtExit(sys.stderr)


class _FailingAtExit:
    """Python exits with status 120 if its last flush fails.

    No other way to a failing status, once the script has ended, lets all its other cleaning up run.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def flush(self) -> None:
        self._stream.flush()
        if sys.is_finalizing():
            raise OSError("a recorder has lost frames")
