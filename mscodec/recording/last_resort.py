"""Closes a recorder that the script left open, and makes sure that any failure is reported."""

import sys
from collections.abc import Callable
from multiprocessing.util import Finalize
from typing import Any

from mscodec.errors import MscodecError


def close_when_abandoned(recorder: object, close: Callable[[], None]) -> "Finalize[Any]":
    """Arranges to call `close` when the recorder is garbage collected, or when Python exits.

    Unlike `atexit`, this also works at the end of a `multiprocessing` child process.
    """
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
    """Wraps standard error so that its last flush fails, which makes Python exit with status 120.

    Once the script has ended, this is the only way to set a failing exit status that still lets all other
    cleanup run.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def flush(self) -> None:
        self._stream.flush()
        if sys.is_finalizing():
            raise OSError("a recorder has lost frames")
