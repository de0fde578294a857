"""Keeps a second recorder out of a folder.

The operating system holds the lock, and releases it even if the process is killed. A locking library is not
used, because it would leave a lock file behind.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from pathlib import Path

from mscodec.errors import InputError
from mscodec.io import windows

_held: set["FolderLock"] = set()


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self._unlock: Callable[[], object] | None = None
        try:
            self._unlock = _lock(folder)
        except BlockingIOError:
            raise InputError(f"another recorder is writing into {folder}; close it first") from None
        except OSError:
            return  # some network disks have no locks; no frame is ever overwritten there either
        _held.add(self)

    def release(self) -> None:
        _held.discard(self)
        unlock, self._unlock = self._unlock, None
        if unlock:
            with contextlib.suppress(OSError):
                unlock()


def _lock(folder: Path) -> Callable[[], object]:
    """Locks the folder, and returns a function that unlocks it."""
    if sys.platform == "win32":
        return windows.lock_folder(folder)
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        raise BlockingIOError() if isinstance(error, PermissionError) else error from None  # as SMB says it
    return functools.partial(os.close, descriptor)


def _let_go_in_child() -> None:
    """Releases the locks that a forked child inherits, so that they do not outlive the parent's recorder."""
    for lock in list(_held):
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
