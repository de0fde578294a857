"""Encodes and stores frames while the camera keeps taking them.

write -> check and copy -> one coder per core -> one writer, in order -> run/000000.jph, 000001.jph, ...
"""

import os
import re
import threading
import time
from pathlib import Path
from typing import Any, Self

import numpy as np

from mscodec.camera.msfa.pattern import MSFA, as_msfa
from mscodec.codec.arguments.job import Job
from mscodec.codec.arguments.samples import as_image
from mscodec.codec.choosing.warming import compile_for
from mscodec.codec.fileformat.metadata import dump_metadata
from mscodec.errors import InputError
from mscodec.io.atomic import write_atomically, writing
from mscodec.support import Array
from mscodec.support.threads import thread_count

from .conveyor import Conveyor, Frame
from .last_resort import close_when_abandoned
from .lock import FolderLock


class Recorder:
    """Encodes the frames of an acquisition loop in the background, and stores them as numbered files.

    Use it in a `with` block, or call `close` when you are done. A signal handler may also call `close`.

    folder: where the files go. Numbering continues after the highest number already in the folder.
    threads: how many frames are encoded at once. The default is one for each core.
    options: any options of `encode`. Here `coder` defaults to "ht", and `metadata` goes into every file.

    The attributes `frames` and `bytes` count what has been stored so far. `waited` is the total number of
    seconds for which `write` has blocked.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        msfa: MSFA | str | os.PathLike[str] | None = None,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        self.folder, self.waited = Path(os.path.expanduser(folder)).absolute(), 0.0  # noqa: PTH111
        self._msfa = None if msfa is None else as_msfa(msfa)
        self._metadata = options.pop("metadata", None)
        self._options = {"coder": "ht", "threads": 1} | options
        dump_metadata(self._metadata)
        coders = thread_count(threads)
        self._extension = compile_for(self._msfa, self._options).container
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = FolderLock(self.folder)
            self._conveyor = Conveyor(self.folder, coders, _store, lock)
            self._last_resort = close_when_abandoned(self, self._conveyor.close)
            self._number = _first_free_number(self.folder)
        self._turn = threading.RLock()  # a signal handler may close while its own thread is in `write`

    @property
    def frames(self) -> int:
        return self._conveyor.frames

    @property
    def bytes(self) -> int:
        return self._conveyor.bytes

    def write(self, frame: Array, metadata: Any = None) -> Path:
        """Queues a copy of the frame, and returns the path that its file will have.

        The call blocks while the queue is full. It raises an error if this frame cannot be encoded, or if
        an earlier frame could not be stored. In both cases, this frame is not recorded.
        """
        with self._turn:
            self._conveyor.check_running()
            copy = np.array(self._as_frame(frame), order="C")
            job = Job.of(copy, self._msfa, metadata=self._with_common(metadata), **self._options)
            if self._conveyor.is_full():
                start = time.perf_counter()
                self._conveyor.wait_for_room()
                self.waited += time.perf_counter() - start
            taken = Frame(job, self.folder / f"{self._number:06}.{self._extension}")
            self._number += 1
            self._conveyor.put(taken)
            return taken.path

    def close(self) -> None:
        """Waits until every frame is on the disk. Raises an error if any frame could not be stored."""
        with self._turn:
            self._conveyor.close()
            self._last_resort.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<Recorder {self.folder}: {self.frames} frames, {self.bytes} bytes, waited {self.waited:.3f} s>"
        )

    def _as_frame(self, frame: Array) -> Array:
        """Some drivers deliver a mosaic as (rows, columns, 1)."""
        image = as_image(frame)
        return image[:, :, 0] if self._msfa and image.shape[2:] == (1,) else image

    def _with_common(self, metadata: Any) -> Any:
        if isinstance(metadata, dict) and isinstance(self._metadata, dict):
            return self._metadata | metadata
        if metadata is not None and self._metadata is not None:
            raise InputError(
                "the recorder's metadata and a frame's can be joined only if both are dictionaries"
            )
        return self._metadata if metadata is None else metadata


def _store(path: Path, data: bytes) -> None:
    write_atomically(path, data)


def _first_free_number(folder: Path) -> int:
    numbered = (re.fullmatch(r"([0-9]{6,})\.j\w\w", path.name) for path in folder.iterdir())
    return max((int(match[1]) + 1 for match in numbered if match), default=0)
