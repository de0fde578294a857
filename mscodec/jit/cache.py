"""Keeps compiled kernels on disk, so that only the first run waits for the compiler.

numba's own cache sits beside the source, notices edits to one file only, and runs whatever it
reads. This one takes its place: an entry is named by all that its machine code depends on, and is
checked before it is used. Whatever goes wrong with the cache, the kernel is simply compiled.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core import caching, compiler, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock

from . import entries, fingerprint, folders
from .signals import signals_deferred

logger = logging.getLogger("mscodec.compile")
_LONGEST_WAIT = 300  # seconds; a process that holds a lock for longer is taken to be stuck


def keep_compiled(dispatcher: Any) -> Any:
    """Gives one kernel its cache. Of several processes that need it, one compiles and the others wait."""
    cache = dispatcher._cache = _KernelCache(dispatcher)
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        # Always numba's lock first: a kernel that calls another holds it already.
        with global_compiler_lock, contextlib.ExitStack() as held:
            if not cache.holds(signature):
                held.enter_context(cache.lock())
                if not cache.holds(signature):
                    held.enter_context(_announced("compiling", cache.title))
            with signals_deferred():
                return load_or_compile(signature)

    dispatcher.compile = compile_once
    return dispatcher


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's entries. numba calls `load_overload` before it compiles, and `save_overload` after."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self.name = dispatcher.py_func.__name__
        module = Path(dispatcher.py_func.__code__.co_filename)
        self.title = f"{self.name} in {module.name}"
        # Hashed now: by the time of the first call, an upgrade may have replaced the files.
        self._folder = f"{module.stem}-{fingerprint.of_source(module)}"

    def holds(self, signature: Any) -> bool:
        arguments, _ = sigutils.normalize_signature(signature)
        return tuple(arguments) in self._dispatcher.overloads or self._read(signature) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (contents := self._read(signature)) is None:
            return None
        try:
            return compiler.CompileResult._rebuild(context, *pickle.loads(contents))
        except Exception as error:
            logger.info("the kept %s cannot be loaded: %s", self.name, error)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            _warn_once(f"{self.name} holds addresses that only this process can use")
        elif (folder := folders.first_writable(self._folder)) is None:
            _warn_once("no cache folder can be written; set MSCODEC_CACHE_DIR")
        else:
            key = self._key(signature)
            try:
                entries.write(folder / self._file(key), key, serialize.dumps(result._reduce()))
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

    def _read(self, signature: Any) -> bytes | None:
        key = self._key(signature)
        for folder in folders.searched(self._folder):
            if (contents := entries.read(folder / self._file(key), key)) is not None:
                return contents
        return None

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


@functools.cache
def _warn_once(reason: str) -> None:
    logger.warning("Compiled code is not kept for the next run: %s", reason)
