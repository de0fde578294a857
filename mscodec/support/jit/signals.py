"""Keeps Ctrl-C and SIGTERM from being lost in the compiler.

Python runs a signal's handler wherever it happens to be. In a callback from LLVM or in a `__del__`,
the handler's exception is dropped, along with the rest of the callback's work. So a signal is only
noted, and is handled between two of the compiler's passes. The compiler also leaves many objects with
a `__del__` for the garbage collector, and these are collected before signals are let through again.
"""

import contextlib
import gc
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event


@contextlib.contextmanager
def signals_deferred() -> Iterator[None]:
    """The caller holds numba's compiler lock."""
    with contextlib.ExitStack() as stack:
        if _on_main_thread():  # no other runs handlers
            postbox = _Postbox()
            stack.callback(postbox.close)
            postbox.open()
            stack.enter_context(event.install_listener("numba:run_pass", postbox))
        if gc.isenabled():
            # With the collector paused, all that the compiler makes stays in the youngest generation.
            stack.callback(gc.enable)
            stack.callback(gc.collect, 0)
            gc.disable()
        yield


class _Postbox(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._handlers: dict[int, Callable[..., Any]] = {}
        self._pending: list[tuple[int, Any]] = []
        self._raised: BaseException | None = None

    def open(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(number)):  # else the system deals with it
                self._handlers[number] = handler
                signal.signal(number, self._note)

    def close(self) -> None:
        for number, handler in self._handlers.items():
            if signal.getsignal(number) == self._note:  # unless a handler has set another
                signal.signal(number, handler)
        self._deliver()

    def on_start(self, started: Any) -> None:
        if _on_main_thread():
            self._deliver()

    def on_end(self, ended: Any) -> None:
        pass

    def _note(self, number: int, frame: Any) -> None:
        self._pending.append((number, frame))

    def _deliver(self) -> None:
        if self._raised:  # numba may have caught it, or wrapped it in an error of its own
            raise self._raised
        while self._pending:
            number, frame = self._pending.pop(0)
            try:
                self._handlers[number](number, frame)
            except BaseException as raised:
                self._raised = raised
                raise


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
