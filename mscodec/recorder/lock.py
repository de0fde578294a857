"""Keeps a second recorder out of a folder.

The system holds the lock, so a killed process leaves none. A lock library would leave a file behind.
"""

import contextlib
import errno
import os
import sys
from pathlib import Path

from ..errors import InputError

_held: set["FolderLock"] = set()


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self._descriptor: int | None = None
        try:
            self._acquire(folder)
        except OSError as error:
            is_taken = self._descriptor is not None and error.errno in (errno.EWOULDBLOCK, errno.EACCES)
            self.release()
            if is_taken:
                raise InputError(f"another recorder is writing into {folder}; close it first") from None
            # Some network disks have no locks. No frame is ever overwritten there either.
        else:
            _held.add(self)

    def _acquire(self, folder: Path) -> None:
        if sys.platform == "win32":
            import msvcrt

            # Windows cannot lock a folder, but it deletes this file when the last process lets go of it.
            self._descriptor = os.open(folder / ".mscodec-lock", os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)
            msvcrt.locking(self._descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            self._descriptor = os.open(folder, os.O_RDONLY)
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def release(self) -> None:
        _held.discard(self)
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)


def _let_go_in_child() -> None:
    """A forked child shares the locks, and would keep them after its parent has closed or died."""
    for lock in list(_held):
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
