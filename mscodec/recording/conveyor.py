"""The threads that encode a recording's frames and store them in order.

A signal handler can interrupt the caller at any point, call `close`, and wait for the frames to be stored.
The caller must therefore never hold a lock that these threads need. It only puts frames into a
`SimpleQueue`, which is safe to use from a signal handler, and it waits by sleeping. An executor or a
semaphore would deadlock.
"""

import os
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path

from mscodec.codec.arguments.job import Job
from mscodec.codec.choosing.following import Follower
from mscodec.errors import InputError, MscodecError, explain
from mscodec.io.atomic import sync_folder

from .lock import FolderLock

# These limit how many frames may be queued. The spare frames absorb a brief slowdown.
_FRAMES_PER_THREAD, _SPARE_FRAMES = 2, 12
_NAP = 0.002  # seconds


@dataclass
class Frame:
    job: Job
    path: Path
    is_taken: bool = False  # by a coder
    coded: Future[bytes] = field(default_factory=Future)


class Conveyor:
    def __init__(
        self, folder: Path, coders: int, store: Callable[[Path, bytes], None], lock: FolderLock
    ) -> None:
        self.frames = self.bytes = 0
        self.follower = Follower()
        self._folder, self._store, self._lock, self._process = folder, store, lock, os.getpid()
        self._room = _FRAMES_PER_THREAD * coders + _SPARE_FRAMES
        self._to_code: queue.SimpleQueue[Frame | None] = queue.SimpleQueue()  # None follows the last frame
        self._to_store: queue.SimpleQueue[Frame | None] = queue.SimpleQueue()
        self._failures: queue.SimpleQueue[tuple[Path, BaseException]] = queue.SimpleQueue()
        self._taking = threading.Lock()
        self._is_closed = self._is_drained = self._has_ended = False
        # Daemons, so that an open recorder does not keep Python from exiting. It is closed at exit instead.
        work = [*[self._code_frames] * coders, self._store_frames]
        self._threads = [threading.Thread(target=target, name="mscodec", daemon=True) for target in work]
        for thread in self._threads:
            thread.start()

    def check_running(self) -> None:
        if os.getpid() != self._process:
            raise InputError("the recorder belongs to the process that made it; make one in this process")
        if self._is_closed:
            raise InputError("the recorder is closed")
        self._raise_failures()

    def is_full(self) -> bool:
        """Counts the frames in both queues, plus the one that the writer is working on."""
        return not self._has_ended and self._to_code.qsize() + self._to_store.qsize() + 1 >= self._room

    def wait_for_room(self) -> None:
        while self.is_full():
            time.sleep(_NAP)

    def put(self, frame: Frame) -> None:
        self._to_code.put(frame)
        if self._is_closed and not frame.is_taken:  # a signal handler came between the check and this
            raise InputError("the recorder is closed")

    def close(self) -> None:
        if os.getpid() != self._process:
            return
        if threading.current_thread() in self._threads:  # the garbage collector may call from any thread
            threading.Thread(target=self.close, daemon=False).start()
            return
        self._is_closed = True
        self._to_code.put(None)
        while not self._has_ended:
            time.sleep(_NAP)
        self._raise_failures()

    def _take(self) -> Frame | None:
        with self._taking:  # so that the writer gets the frames in their order
            if self._is_drained:
                return None
            frame = self._to_code.get()
            self._is_drained = frame is None
            if frame:
                frame.is_taken = True
            self._to_store.put(frame)
            return frame

    def _code_frames(self) -> None:
        while frame := self._take():
            try:
                frame.coded.set_result(self.follower.encode(frame.job))
            except BaseException as error:
                frame.coded.set_exception(error)

    def _store_frames(self) -> None:
        while frame := self._to_store.get():
            try:
                data = frame.coded.result()
                self._store(frame.path, data)
                self.frames, self.bytes = self.frames + 1, self.bytes + len(data)
            except BaseException as error:
                self._failures.put((frame.path, error))
        try:
            sync_folder(self._folder)
        except MscodecError as error:
            self._failures.put((self._folder, error))
        finally:
            self._lock.release()
            self._has_ended = True

    def _raise_failures(self) -> None:
        failures = []
        while not self._failures.empty():
            failures.append(self._failures.get())
        if failures:
            names, first = ", ".join(path.name for path, _ in failures), failures[0][1]
            kind = InputError if isinstance(first, InputError) else MscodecError
            raise kind(f"not stored: {names}: {explain(first)}") from first
