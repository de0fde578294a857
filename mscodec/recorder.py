"""Codes and stores frames while the camera keeps taking them.

write -> copy -> coders, one a core -> one writer, in order -> run/000000.jph, 000001.jph, ...
"""

import builtins
import os
import queue
import re
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import numpy as np

from .arguments.job import Job
from .arguments.samples import as_image
from .base import Array
from .base.threads import thread_count
from .choosing.following import Follower
from .choosing.warming import compile_for
from .errors import InputError, MscodecError, explain
from .fileformat.metadata import dump_metadata, load_metadata
from .io.atomic import sync_folder, write_atomically, writing
from .msfa.pattern import MSFA, as_msfa

_FRAMES_PER_THREAD, _SPARE_FRAMES = 2, 12  # that may be under way; the spare ones ride out a slow moment


class Recorder:
    """For an acquisition loop. Use it in a `with` block, or call `close`.

    folder: where the files go. Their numbers start after the highest that is there already.
    threads: how many frames are coded at once; by default one for each core.
    options: those of `encode`, but `coder` is "ht" unless given. `metadata` goes into every file.

    `frames` and `bytes` count what is on the disk so far, and `waited` the seconds for which `write`
    has held the caller up.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        msfa: MSFA | str | os.PathLike[str] | None = None,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        self.folder, self.frames, self.bytes, self.waited = Path(folder), 0, 0, 0.0
        self._msfa = None if msfa is None else as_msfa(msfa)
        self._metadata = options.pop("metadata", None)
        self._options = {"coder": "ht", "threads": 1} | options
        dump_metadata(self._metadata)
        coders = thread_count(threads)
        self._extension = compile_for(self._msfa, self._options).container
        self._number = _first_free_number(self.folder)
        self._follower = Follower()
        self._room = threading.Semaphore(_FRAMES_PER_THREAD * coders + _SPARE_FRAMES)
        self._coders, self._writer = ThreadPoolExecutor(coders), ThreadPoolExecutor(1)
        self._failures: queue.SimpleQueue[tuple[Path, Exception]] = queue.SimpleQueue()
        self._turn, self._closed = threading.Lock(), False

    def write(self, frame: Array, metadata: Any = None) -> Path:
        """Takes a copy of the frame, and returns the path that it will have. Waits while the queue is full.

        If an earlier frame could not be stored this raises instead, and does not take the frame.
        """
        with self._turn:
            if self._closed:
                raise InputError("the recorder is closed")
            self._raise_failures()
            copy, text = np.array(as_image(frame), order="C"), dump_metadata(self._with_common(metadata))
            if not self._room.acquire(blocking=False):
                start = time.perf_counter()
                self._room.acquire()
                self.waited += time.perf_counter() - start
            path = self.folder / f"{self._number:06}.{self._extension}"
            self._number += 1
            self._writer.submit(self._store, path, self._coders.submit(self._code, copy, text))
            return path

    def close(self) -> None:
        """Waits until every frame is on the disk, and raises if one is not."""
        with self._turn:
            self._closed = True
            self._writer.shutdown()
            self._coders.shutdown()
            sync_folder(self.folder)
            self._raise_failures()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<Recorder {self.folder}: {self.frames} frames, {self.bytes} bytes, waited {self.waited:.3f} s>"
        )

    def _with_common(self, metadata: Any) -> Any:
        if isinstance(metadata, dict) and isinstance(self._metadata, dict):
            return self._metadata | metadata
        if metadata is not None and self._metadata is not None:
            raise InputError(
                "the recorder's metadata and a frame's can be joined only if both are dictionaries"
            )
        return self._metadata if metadata is None else metadata

    def _code(self, frame: Array, metadata: builtins.bytes) -> builtins.bytes:
        return self._follower.encode(
            Job.of(frame, self._msfa, metadata=load_metadata(metadata), **self._options)
        )

    def _store(self, path: Path, coded: Future[builtins.bytes]) -> None:
        try:
            write_atomically(path, data := coded.result())
            self.frames, self.bytes = self.frames + 1, self.bytes + len(data)
        except Exception as error:
            self._failures.put((path, error))
        finally:
            self._room.release()

    def _raise_failures(self) -> None:
        failures = [self._failures.get() for _ in range(self._failures.qsize())]
        if failures:
            names, first = ", ".join(path.name for path, _ in failures), failures[0][1]
            kind = InputError if isinstance(first, InputError) else MscodecError
            raise kind(f"not stored: {names}: {explain(first)}") from first


def _first_free_number(folder: Path) -> int:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        numbered = (re.fullmatch(r"([0-9]{6,})\.j\w\w", path.name) for path in folder.iterdir())
        return max((int(match[1]) + 1 for match in numbered if match), default=0)
