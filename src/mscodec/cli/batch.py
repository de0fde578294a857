"""Runs many tasks, on this machine's cores or on a Dask cluster, and sums them up."""

import functools
import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any

from .._threads import thread_count
from ..errors import InputError
from .console import say, track
from .jobs import Decoder, Encoder, Outcome, Task, attempt

_Results = Iterator[tuple[Task, Outcome]]


def run_batch(
    job: Encoder | Decoder, tasks: Sequence[Task], threads: int | None, scheduler: str | None
) -> bool:
    """Returns whether no task failed."""
    start, counts, notes, read, written = time.perf_counter(), Counter[str](), Counter[str](), 0, 0
    results = (
        _on_cluster(job, tasks, scheduler) if scheduler else _on_threads(job, tasks, thread_count(threads))
    )
    for task, outcome in track(results, len(tasks), "Encoding" if isinstance(job, Encoder) else "Decoding"):
        if outcome.status == "failed":
            say(f"Failed: {task.origin}: {outcome.message}", error=True)
        counts[outcome.status] += 1
        notes.update(outcome.notes)
        read, written = read + outcome.read, written + outcome.written
    for note, count in notes.items():
        say(f"{note}: {count} of {len(tasks)}")
    sizes = f"{read / 1e6:.1f} MB to {written / 1e6:.1f} MB in {time.perf_counter() - start:.1f} s"
    say(
        f"{counts['done']} done, {counts['skipped']} skipped as already there, "
        f"{counts['failed']} failed; {sizes}"
    )
    return not counts["failed"]


def _windowed(
    tasks: Sequence[Task], submit: Callable[[Task], Any], wait: Callable[..., Any], window: Callable[[], int]
) -> _Results:
    """Keeps only a few tasks under way, so that memory does not grow with the recording."""
    waiting = iter(tasks)
    running: dict[Any, Task] = {}
    while True:
        running |= {submit(task): task for task in itertools.islice(waiting, max(window() - len(running), 0))}
        if not running:
            return
        for future in wait(list(running), return_when="FIRST_COMPLETED").done:
            try:
                outcome = future.result()
            except Exception as error:  # the task itself raises nothing, so its worker died
                outcome = Outcome("failed", repr(error))
            yield running.pop(future), outcome


def _on_threads(job: Encoder | Decoder, tasks: Sequence[Task], threads: int) -> _Results:
    each = max(threads // len(tasks), 1)
    with futures.ThreadPoolExecutor(threads) as pool:
        yield from _windowed(
            tasks, lambda task: pool.submit(attempt, job, task, each), futures.wait, lambda: threads
        )


def _on_cluster(job: Encoder | Decoder, tasks: Sequence[Task], address: str) -> _Results:
    """Workers read and write the files themselves, so they must see the same paths.

    The scheduler reruns the tasks of a worker that it loses. That is safe, since outputs appear whole.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs dask.distributed; install mscodec with its extra 'dask'"
        ) from None
    try:
        client = distributed.Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            say("The scheduler has no workers yet; waiting for one.", error=True)
        try:
            yield from _windowed(
                tasks, lambda task: client.submit(functools.partial(attempt, job, task, 1), pure=False),
                distributed.wait,
                lambda: 2 * sum(client.nthreads().values()) + 2,
            )  # fmt: skip
        except (OSError, RuntimeError, futures.CancelledError) as error:
            raise InputError(f"lost the scheduler at {address} ({error!r}); run again to finish") from None
