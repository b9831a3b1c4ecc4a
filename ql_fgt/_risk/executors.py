"""Running jobs on an executor while more of them are still being read."""

import os
import queue
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import groupby, islice
from typing import Any, Generic, TypeAlias, TypeVar

from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import check_signals

_LARGEST_BATCH = 128  # about 0.1 s of work: sending it costs little beside that, and Ctrl-C loses little
_BATCHES_PER_WORKER = 6  # at least, so that none idles for long at the end
_ASSUMED_WORKERS = 4  # of the caller's executor, which cannot be asked
_PENDING_JOBS = 16_384  # reading waits when it is this far ahead, which bounds memory
_MOST_MARKETS = 16  # read before any is sent; by then a trade's schedules are a small part of a batch
_POLL_SECONDS = 0.1  # not every platform lets Ctrl-C end a wait


Key = TypeVar("Key")
Outcome = TypeVar("Outcome")
Job: TypeAlias = Any  # A job is the plain data of one trade in one market, in whatever form its task takes.
Task = Callable[[list[Job]], list[Outcome]]  # A task works on a batch of jobs, and can be pickled.
Work: TypeAlias = tuple[
    Key, Task[Outcome], Job
]  # Each job has its task, as positions may have engines of their own.
Report = Callable[[Key, Outcome | FgtError], None]


def as_failure(error: BaseException) -> FgtError:
    """Return an error to put in a trade's place. It can be pickled, and it keeps no stack frames alive."""
    return FgtError(str(error) if isinstance(error, FgtError) else f"{type(error).__name__}: {error}")


def check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise FgtError(
            f"`executor` must be a concurrent.futures.Executor, not {type(executor).__name__}; "
            "for Dask give client.get_executor()"
        )


def markets_at_once(executor: Executor | None, trades: int) -> int:
    """Return how many scenarios to read before their jobs are sent, trade by trade.

    A trade's jobs share the arrays that no quote moves, and a batch is pickled with one copy of those. Threads share
    them anyway, and should not wait.
    """
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        return 1
    return min(1 + _PENDING_JOBS // (2 * trades + 1), _MOST_MARKETS)


def run_batch(batch: list[tuple[Task[Outcome], Job]]) -> Sequence[Outcome | FgtError]:
    """Return each job's outcome or failure. This is all that a worker runs."""
    runs = groupby(batch, key=lambda pair: pair[0])
    return [outcome for task, run in runs for outcome in _run_task(task, [job for _, job in run])]


def _run_task(task: Task[Outcome], jobs: list[Job]) -> Sequence[Outcome | FgtError]:
    try:
        return task(jobs)
    except Exception as error:
        if len(jobs) == 1:
            return [as_failure(error)]
    return [_run_task(task, [job])[0] for job in jobs]  # so that a failure goes to the trade that caused it


def run_jobs(
    jobs: Iterable[Work[Key, Outcome]],
    count: int,
    executor: Executor | None,
    report: Report[Key, Outcome],
) -> None:
    """Call `report(key, outcome)` for each of about `count` jobs as it ends.

    Both `jobs` and `report` run on the caller's thread. If either raises, work that has not begun is dropped.
    """
    if count == 1 and executor is None:  # a thread would only add its start-up
        for key, task, job in jobs:
            report(key, _run_task(task, [job])[0])
        return
    with ExitStack() as cleanup:
        workers = _ASSUMED_WORKERS
        if executor is None:
            workers = usable_cores()
            executor = ThreadPoolExecutor(workers, "ql_fgt")
            cleanup.callback(executor.shutdown, wait=False)
        size = min(1 + count // (workers * _BATCHES_PER_WORKER), _LARGEST_BATCH)
        if isinstance(executor, ThreadPoolExecutor):
            # Reading holds the GIL. In one long run it starves threads, which need the GIL between batches;
            # done as they ask for more, it overlaps with their kernels.
            ahead = 2 * usable_cores()
        else:
            ahead, jobs = _PENDING_JOBS // size, _sharing_the_gil(jobs)
        run, remaining = _Run[Key, Outcome](executor, report), iter(jobs)
        cleanup.callback(run.cancel)
        while batch := list(islice(remaining, size)):
            run.submit(batch)
            run.collect(ahead)
        run.collect(0)


def _sharing_the_gil(jobs: Iterable[Work[Key, Outcome]]) -> Iterator[Work[Key, Outcome]]:
    """Yield the jobs, and release the GIL after each. An executor's threads need it to send and receive work."""
    for job in jobs:
        yield job
        time.sleep(0)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Run(Generic[Key, Outcome]):
    def __init__(self, executor: Executor, report: Report[Key, Outcome]) -> None:
        self._executor, self._report = executor, report
        self._pending: dict[Future[Sequence[Outcome | FgtError]], list[Work[Key, Outcome]]] = {}
        self._ended: queue.SimpleQueue[Future[Sequence[Outcome | FgtError]]] = queue.SimpleQueue()

    def submit(self, batch: list[Work[Key, Outcome]]) -> None:
        try:
            future = self._executor.submit(run_batch, [(task, job) for _, task, job in batch])
        except RuntimeError as error:  # it is broken or shut down
            self._fail(batch, error)
            return
        self._pending[future] = batch
        future.add_done_callback(self._ended.put)

    def collect(self, allowed: int) -> None:
        """Report the batches that have ended, and wait until no more than `allowed` are left."""
        while len(self._pending) > allowed or not self._ended.empty():
            check_signals()
            with suppress(queue.Empty):
                self._finish(self._ended.get(timeout=_POLL_SECONDS))

    def _finish(self, future: Future[Sequence[Outcome | FgtError]]) -> None:
        batch = self._pending.pop(future)
        error = FgtError("the work was cancelled") if future.cancelled() else future.exception()
        if error is None:
            for (key, _, _), outcome in zip(batch, future.result(), strict=True):
                self._report(key, outcome)
        elif len(batch) == 1 or future.cancelled():
            self._fail(batch, error)
        else:  # one trade may have taken its worker down, and must not take its neighbours
            for job in batch:
                self.submit([job])

    def _fail(self, batch: list[Work[Key, Outcome]], error: BaseException) -> None:
        for key, _, _ in batch:
            self._report(key, FgtError(f"the executor lost this trade: {as_failure(error)}"))

    def cancel(self) -> None:
        for future in self._pending:
            future.cancel()
