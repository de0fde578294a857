"""File handling for Windows. It waits for other programs, and makes system calls that Python lacks."""

import contextlib
import ctypes
import functools
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")
IS_WINDOWS = sys.platform == "win32"
LOCK_NAME = ".mscodec-lock"

_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.6)  # seconds, about two in all
_REPLACE_EXISTING, _WRITE_THROUGH = 1, 8
_GENERIC_WRITE, _SHARE_ALL, _OPEN_EXISTING, _BACKUP_SEMANTICS = 0x40000000, 7, 3, 0x02000000
_OPEN_ALWAYS, _HIDDEN, _DELETE_ON_CLOSE, _SHARING_VIOLATION = 4, 2, 0x04000000, 32
# Invalid function, access denied, invalid handle, not supported, and invalid parameter.
_CANNOT_FLUSH = (1, 5, 6, 50, 87)
_PER_THREAD_LOCALE, _LC_CTYPE = 1, 2


def patiently(call: Callable[[], Result]) -> Result:
    """Retries a call that Windows refuses.

    Indexers and virus scanners open each new file for a moment, and nobody else can use it meanwhile.
    """
    for pause in _PAUSES if IS_WINDOWS else ():
        try:
            return call()
        except PermissionError:
            time.sleep(pause)
    return call()


def move(source: Path, target: Path, overwrite: bool) -> None:
    """Renames a file, and asks that the new name be on the disk when this returns."""
    flags = _WRITE_THROUGH | (_REPLACE_EXISTING if overwrite else 0)
    if not _kernel().MoveFileExW(os.fspath(source), os.fspath(target), flags):
        raise _last_error()


def flush_folder(folder: Path) -> bool:
    """Forces a folder onto the disk. Returns False if that is not supported or not permitted."""
    kernel = _kernel()
    opened = kernel.CreateFileW(
        os.fspath(folder), _GENERIC_WRITE, _SHARE_ALL, None, _OPEN_EXISTING, _BACKUP_SEMANTICS, None
    )
    handle = ctypes.c_void_p(opened)
    with contextlib.ExitStack() as closing:
        if opened != -1:
            closing.callback(kernel.CloseHandle, handle)
            if kernel.FlushFileBuffers(handle):
                return True
        error = _last_error()
    if error.winerror not in _CANNOT_FLUSH:
        raise error
    return False


def lock_folder(folder: Path) -> Callable[[], object]:
    """Locks a folder, and returns the function that unlocks it.

    Raises `BlockingIOError` if the folder is locked already.

    Windows cannot lock a folder. Instead, a file in it is opened exclusively, and is deleted when it is
    closed. Locking a shared file would not work: a process that is refused the lock would delete the file on
    closing it.
    """
    kernel, flags = _kernel(), _HIDDEN | _DELETE_ON_CLOSE
    opened = kernel.CreateFileW(
        os.fspath(folder / LOCK_NAME), _GENERIC_WRITE, 0, None, _OPEN_ALWAYS, flags, None
    )
    if opened == -1:
        error = _last_error()
        raise BlockingIOError() if error.winerror == _SHARING_VIOLATION else error
    return functools.partial(kernel.CloseHandle, ctypes.c_void_p(opened))


@contextlib.contextmanager
def utf8_paths() -> Iterator[None]:
    """Makes C libraries on this thread read a path as UTF-8, and not in the system's code page."""
    if not IS_WINDOWS:
        yield
        return
    runtime = _c_runtime()
    sharing = runtime._configthreadlocale(_PER_THREAD_LOCALE)
    earlier = runtime.setlocale(_LC_CTYPE, None)
    runtime.setlocale(_LC_CTYPE, b".UTF8")
    try:
        yield
    finally:
        runtime.setlocale(_LC_CTYPE, earlier)
        runtime._configthreadlocale(sharing)


@functools.cache
def _kernel() -> Any:
    kernel = ctypes.CDLL("kernel32", use_last_error=True)  # 64-bit Windows has one calling convention
    kernel.CreateFileW.restype = ctypes.c_ssize_t
    return kernel


@functools.cache
def _c_runtime() -> Any:
    runtime = ctypes.CDLL("ucrtbase")
    runtime.setlocale.restype = ctypes.c_char_p
    return runtime


def _last_error() -> Any:
    if sys.platform == "win32":
        return ctypes.WinError(ctypes.get_last_error())
