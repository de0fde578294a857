"""Spreads independent jobs over threads. Kernels release the GIL, so they truly overlap."""

import os
import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from .checks import whole_number

Job = TypeVar("Job")
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """The caller's `threads`, checked; None means every core this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worth(threads: int, samples: int) -> int:
    """How many threads a light pass over so many samples can repay; each takes 0.1 ms to start."""
    return min(threads, 1 + samples // 150_000)


def parallel_map(work: Callable[[Job], Result], jobs: Iterable[Job], threads: int) -> list[Result]:
    """`[work(job) for job in jobs]` on up to `threads` threads, the caller's among them.

    The threads live for one call only: a pool that outlasted it would be dead in a forked child.
    """
    pending = list(enumerate(jobs))[::-1]
    results: list[Any] = [None] * len(pending)
    failures: list[BaseException] = []

    def drain() -> None:
        while not failures:
            try:
                index, job = pending.pop()
            except IndexError:
                return
            try:
                results[index] = work(job)
            except BaseException as failure:
                failures.append(failure)

    helpers = [threading.Thread(target=drain) for _ in range(min(threads, len(pending)) - 1)]
    for helper in helpers:
        helper.start()
    drain()
    for helper in helpers:
        helper.join()
    if failures:
        raise failures[0]
    return results
