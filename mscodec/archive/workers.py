"""Runs many tasks, on this machine's cores or on a Dask cluster."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

from mscodec.errors import InputError, explain
from mscodec.io import extras
from mscodec.support.threads import thread_count

Status = Literal["done", "skipped", "failed", "copied", "left out", "uncodable", "note"]


class Outcome(NamedTuple):
    """What became of one frame or file. The status "uncodable" is a failure unless the file is copied."""

    name: str
    status: Status
    message: str = ""
    notes: tuple[str, ...] = ()
    read: int = 0  # bytes
    written: int = 0
    files: int = 1  # how many files this outcome covers
    result: Any = None  # passed back to the code that made the task


class Named(Protocol):
    @property
    def origin(self) -> str: ...


Task = TypeVar("Task", bound=Named)
Work = Callable[[Task, int], Outcome]  # the number is how many threads it may use


@dataclass(frozen=True)
class Workers:
    threads: int | None = None
    scheduler: str | None = None  # the address of a dask.distributed cluster
    on_empty_cluster: Callable[[], None] = lambda: None

    def run(self, work: Work[Task], tasks: Iterable[Task], count: int) -> Iterator[tuple[Task, Outcome]]:
        """Runs `work` on each of the `count` tasks. If one task fails, the others go on."""
        if self.scheduler:
            return self._on_cluster(work, tasks)
        return _on_threads(work, tasks, count, thread_count(self.threads))

    def _on_cluster(self, work: Work[Task], tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Workers read and write the files themselves, so they must see the same paths.

        The scheduler reruns the tasks of a worker that it loses. That is safe, since outputs appear whole.
        """
        distributed = extras.load("distributed", "--scheduler")
        try:
            client = distributed.Client(self.scheduler)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the scheduler at {self.scheduler}: {error}") from None

        def submit(task: Task) -> Any:
            return client.submit(functools.partial(_attempt, work, task, 1), pure=False)

        with client:
            if not client.nthreads():
                self.on_empty_cluster()
            try:
                yield from _windowed(
                    tasks, submit, distributed.wait, lambda: 2 * sum(client.nthreads().values()) + 2
                )
            except (OSError, RuntimeError, futures.CancelledError) as error:
                raise InputError(
                    f"lost the scheduler at {self.scheduler} ({error!r}); run again to finish"
                ) from None


def _attempt(work: Work[Task], task: Task, threads: int) -> Outcome:
    try:
        return work(task, threads)
    except Exception as error:
        return Outcome(task.origin, "failed", explain(error))


def _on_threads(
    work: Work[Task], tasks: Iterable[Task], count: int, threads: int
) -> Iterator[tuple[Task, Outcome]]:
    each = max(threads // max(count, 1), 1)
    with futures.ThreadPoolExecutor(threads) as pool:
        yield from _windowed(
            tasks, lambda task: pool.submit(_attempt, work, task, each), futures.wait, lambda: threads
        )


def _windowed(
    tasks: Iterable[Task], submit: Callable[[Task], Any], wait: Callable[..., Any], window: Callable[[], int]
) -> Iterator[tuple[Task, Outcome]]:
    """Keeps only a few tasks under way, so that memory does not grow with the recording."""
    waiting = iter(tasks)
    running: dict[Any, Task] = {}
    while True:
        room = max(window() - len(running), 0)
        for task in itertools.islice(waiting, room):
            running[submit(task)] = task
        if not running:
            return
        for future in wait(list(running), return_when="FIRST_COMPLETED").done:
            task = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # the task itself raises nothing, so its worker died
                outcome = Outcome(task.origin, "failed", repr(error))
            yield task, outcome
