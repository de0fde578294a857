"""Keeps compiled kernels on disk, so that only the first run waits for the compiler.

numba's own cache sits beside the source, notices edits to one file only, and lets two first runs
overwrite each other's entries. Here the folder is the user's, its name is a hash of all that the
machine code depends on, and a lock lets one process compile while the others wait.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import event

logger = logging.getLogger("mscodec.compile")
_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_redirecting = threading.Lock()


def keep_compiled(dispatcher: Any) -> Any:
    """Turns on the disk cache for one kernel; where nothing is writable it compiles in each run."""
    function = dispatcher.py_func
    folder = _folder(Path(inspect.getfile(function)))
    if folder is not None:
        with _redirecting:
            previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                dispatcher.enable_caching()
            finally:
                numba.config.CACHE_DIR = previous
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with _lock(folder, function.__name__), event.install_listener("numba:compile", _Notice(dispatcher)):
            try:
                return load_or_compile(signature)
            except (pickle.UnpicklingError, EOFError):  # an entry that a crash cut short
                for entry in folder.glob(f"*/*.{function.__name__}-*") if folder else ():
                    entry.unlink(missing_ok=True)
                return load_or_compile(signature)

    dispatcher.compile = compile_once
    return dispatcher


class _Notice(event.Listener):  # type: ignore[misc]
    """Logs a real compilation; loading from the cache raises no such event."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher:
            logger.info("compiling %s", self._dispatcher.py_func.__name__)

    def on_end(self, ended: Any) -> None:
        pass


@functools.cache
def _folder(module: Path) -> Path | None:
    """The cache of one module's kernels. Any module that it imports may give them code or constants."""
    digest = hashlib.sha256(repr((sys.version, numba.__version__, numba.config.BOUNDSCHECK)).encode())
    for source in sorted(_with_imports(module)):
        digest.update(source.read_bytes())
    for root in _roots():
        folder = root / f"{module.stem}-{digest.hexdigest()[:16]}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _with_imports(module: Path) -> set[Path]:
    found, pending = set(), [module]
    while pending:
        if (path := pending.pop()) not in found:
            found.add(path)
            pending += _imports(path)
    return found


@functools.cache
def _imports(module: Path) -> list[Path]:
    """The files of this package that a module imports. Such imports are always relative."""
    places = []
    for dots, dotted, names in _IMPORT.findall(module.read_text("utf-8")):
        base = module.parents[len(dots) - 1].joinpath(*dotted.split("."))
        places += [base, *(base / name for name in re.findall(r"\w+", names))]
    files = (file for place in places for file in (place.with_suffix(".py"), place / "__init__.py"))
    return [file for file in files if file.is_file()]


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("MSCODEC_CACHE_DIR"):
        yield Path(chosen)
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "mscodec"
    with contextlib.suppress(RuntimeError):  # no home folder
        user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        yield Path(user) / "mscodec"
    if hasattr(os, "getuid"):
        with contextlib.suppress(OSError):
            fallback = Path(tempfile.gettempdir()) / f"mscodec-{os.getuid()}"
            fallback.mkdir(mode=0o700, exist_ok=True)
            status = fallback.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # the cache holds code
                yield fallback


@contextlib.contextmanager
def _lock(folder: Path | None, name: str) -> Iterator[None]:
    with contextlib.ExitStack() as held:
        if folder is not None and sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # some network file systems have no locks
                file = held.enter_context((folder / f"{name}.lock").open("a"))
                fcntl.flock(file, fcntl.LOCK_EX)
                held.callback(fcntl.flock, file, fcntl.LOCK_UN)
        yield
