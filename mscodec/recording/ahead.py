"""Works on the next few items in the background, while the caller uses the present one."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

from mscodec.support.threads import Job, Result

_JOBS_PER_THREAD = 2  # so that a thread need not wait for a slower one
_unfinished: set[Future[Any]] = set()


def map_ahead(work: Callable[[Job], Result], jobs: Iterable[Job], threads: int) -> Iterator[Result]:
    """Like `map`, it gives the results in order, and raises a job's error when that job's turn comes."""
    pool, coming = _Pool(threads), deque[Future[Result]]()
    try:
        for job in jobs:
            coming.append(pool.submit(work, job))
            if len(coming) > _JOBS_PER_THREAD * threads:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
    finally:
        pool.close()


class _Pool:
    """Threads that are started anew in a forked child, which inherits none."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._start()

    def _start(self) -> None:
        self._executor = ThreadPoolExecutor(self._threads, "mscodec-ahead")
        self._process, self._caller = os.getpid(), threading.get_ident()

    def submit(self, work: Callable[[Job], Result], job: Job) -> Future[Result]:
        if os.getpid() != self._process:
            self._start()
        future = self._executor.submit(work, job)
        _unfinished.add(future)
        future.add_done_callback(_unfinished.discard)
        return future

    def close(self) -> None:
        if os.getpid() == self._process:
            # The garbage collector may call from one of the pool's threads, which cannot wait for itself.
            self._executor.shutdown(wait=threading.get_ident() == self._caller, cancel_futures=True)


def _finish_before_fork() -> None:
    """A child would wait for ever for a job that was under way, or for any lock that the job held."""
    for future in _unfinished.copy():
        with contextlib.suppress(CancelledError):
            future.exception()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish_before_fork)
