"""Keeps compiled kernels on disk, so that only the first run waits for the compiler.

numba's own cache sits beside the source, notices edits to one file only, and runs whatever it
reads. This one takes its place: an entry is named by all that its machine code depends on, and is
checked before it is used. Whatever goes wrong with the cache, the kernel is simply compiled.
That includes a numba that lacks one of the private parts used here, which is why they are imported late.
"""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba

from . import entries, fingerprint, folders, machine_code
from .signals import signals_deferred

logger = logging.getLogger("mscodec.compile")
_LONGEST_WAIT = 300  # seconds; a process that holds a lock for longer is taken to be stuck


def keep_compiled(dispatcher: Any) -> Any:
    """Gives one kernel its cache. Of several processes that need it, one compiles and the others wait."""
    try:
        from numba.core.compiler_lock import global_compiler_lock

        load_or_compile, compiled = dispatcher.compile, dispatcher.overloads
        cache = dispatcher._cache = _KernelCache(dispatcher)
    except Exception as error:
        _warn_of_numba(error)
        return dispatcher

    def compile_once(signature: Any) -> Any:
        # Always numba's lock first: a kernel that calls another holds it already.
        with global_compiler_lock, contextlib.ExitStack() as held:
            if signature not in compiled and not cache.fetch(signature):
                held.enter_context(cache.lock())
                if not cache.fetch(signature):
                    held.enter_context(_announced("compiling", cache.title))
            with signals_deferred():
                return load_or_compile(signature)

    dispatcher.compile = compile_once
    return dispatcher


class _KernelCache:
    """One kernel's entries. numba calls `load_overload` before it compiles, and `save_overload` after."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._replaced = dispatcher._cache
        self._fetched: dict[Any, bytes] = {}
        self.name = dispatcher.py_func.__name__
        module = Path(dispatcher.py_func.__code__.co_filename)
        self.title = f"{self.name} in {module.name}"
        # Hashed now: by the time of the first call, an upgrade may have replaced the files.
        self._folder = f"{module.stem}-{fingerprint.of_source(module)}"

    def __getattr__(self, name: str) -> Any:
        """Whatever else numba asks of a cache is answered by its own, which keeps nothing."""
        return getattr(self._replaced, name)

    def fetch(self, signature: Any) -> bool:
        """Reads and checks an entry, for `load_overload` to take. Returns whether there is one."""
        try:
            key = self._key(signature)
        except Exception as error:
            _warn_of_numba(error)
            return False
        for folder in folders.searched(self._folder):
            if (contents := entries.read(folder / self._file(key), key)) is not None:
                self._fetched[signature] = contents
                return True
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (contents := self._fetched.pop(signature, None)) is None:
            return None
        try:
            return machine_code.load(contents, context)
        except Exception as error:
            _warn_of_numba(error)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            key, contents = self._key(signature), machine_code.dump(result)
        except Exception as error:
            _warn_of_numba(error)
            return
        if contents is None:
            _warn_once(f"{self.name} holds addresses that only this process can use")
        elif (folder := folders.first_writable(self._folder)) is None:
            _warn_once("no cache folder can be written; set MSCODEC_CACHE_DIR")
        else:
            try:
                entries.write(folder / self._file(key), key, contents)
            except OSError as error:
                _warn_once(f"cannot write to {folder.parent}: {error.strerror}")

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """It only saves work, so where there is none to be had (some network disks) we go without."""
        import filelock  # a tenth of a second, which a warm start is spared

        with contextlib.ExitStack() as held:
            if folder := folders.first_writable(self._folder):
                with contextlib.suppress(OSError, NotImplementedError):
                    lock = filelock.FileLock(folder / f"{self.name}.lock")
                    try:
                        lock.acquire(timeout=0)
                    except filelock.Timeout:
                        with _announced("waiting for", self.title):
                            lock.acquire(timeout=_LONGEST_WAIT)
                    held.callback(_release, lock)
            yield

    def _key(self, signature: Any) -> bytes:
        return self._folder.encode() + fingerprint.of_call(self._dispatcher, signature)

    def _file(self, key: bytes) -> str:
        return f"{self.name}-{hashlib.sha256(key).hexdigest()[:16]}.kernel"


def _release(lock: Any) -> None:
    with contextlib.suppress(OSError):
        lock.release()


@contextlib.contextmanager
def _announced(activity: str, name: str) -> Iterator[None]:
    """Logs the start and the end of a wait; `record.busy` tells which."""
    logger.info("%s %s", activity, name, extra={"busy": True})
    try:
        yield
    finally:
        logger.debug("done with %s", name, extra={"busy": False})


def _warn_of_numba(error: Exception) -> None:
    _warn_once(f"the cache failed with numba {numba.__version__}: {error}")


@functools.cache
def _warn_once(reason: str) -> None:
    logger.warning("Compiled code is not kept for the next run: %s", reason)
