"""Spreads independent jobs over threads. Kernels release the GIL, so they truly overlap."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from .checks import whole_number

_MOST_THREADS = 4096
Job = TypeVar("Job")
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """The caller's `threads`, checked; None means every core this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, _MOST_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worth(threads: int, samples: int) -> int:
    """How many threads a light pass over so many samples can repay; each takes 0.1 ms to wake."""
    return min(threads, 1 + samples // 150_000)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Its threads outlast a call: a new one may share its parent's core for milliseconds."""
    return ThreadPoolExecutor(_MOST_THREADS, "mscodec")


if hasattr(os, "register_at_fork"):  # a forked child has none of those threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def parallel_map(work: Callable[[Job], Result], jobs: Iterable[Job], threads: int) -> list[Result]:
    """`[work(job) for job in jobs]` on up to `threads` threads, the caller's among them."""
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

    helpers = []
    with contextlib.suppress(RuntimeError):  # no more threads, or Python is exiting: the caller does it all
        for _ in range(min(threads, len(pending)) - 1):
            helpers.append(_pool().submit(drain))
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    if failures:
        raise failures[0]
    return results
