"""Runs jobs on an executor while more of them are still being read."""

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

# So many jobs take about 0.1 s. Sending them costs little beside that, and Ctrl-C loses little.
_LARGEST_BATCH = 128
# Each worker gets at least this many batches, so that none idles for long at the end.
_BATCHES_PER_WORKER = 6
_ASSUMED_WORKERS = 4  # The caller's executor cannot be asked how many workers it has.
_PENDING_JOBS = 16_384  # Reading waits when it is this many jobs ahead of the workers, which bounds memory.
# At most this many scenarios are read before any is sent. A trade's schedules are by then a small part of a batch.
_MOST_MARKETS = 16
_POLL_SECONDS = 0.1  # Waits are kept short, because not every platform lets Ctrl-C end one.


Key = TypeVar("Key")
Outcome = TypeVar("Outcome")
Job: TypeAlias = Any  # A job is the plain data of one trade in one market, in whatever form its task takes.
Task = Callable[[list[Job]], list[Outcome]]  # A task works on a batch of jobs, and can be pickled.
# Each job comes with its task, as positions may have engines of their own.
Work: TypeAlias = tuple[Key, Task[Outcome], Job]
Report = Callable[[Key, Outcome | FgtError], None]


def as_failure(error: BaseException) -> FgtError:
    """Return an error to put in a trade's place. It can be pickled, and it keeps no stack frames alive."""
    return FgtError(str(error) if isinstance(error, FgtError) else f"{type(error).__name__}: {error}")


def check_executor(executor: object) -> None:
    """Raise FgtError unless the argument is an `Executor` or None."""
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
    """Return the task's outcome for each job. If the batch fails, run each job alone to find those at fault."""
    try:
        return task(jobs)
    except Exception as error:
        if len(jobs) == 1:
            return [as_failure(error)]
    return [_run_task(task, [job])[0] for job in jobs]


def run_jobs(
    jobs: Iterable[Work[Key, Outcome]],
    count: int,
    executor: Executor | None,
    report: Report[Key, Outcome],
) -> None:
    """Call `report(key, outcome)` for each of about `count` jobs as it ends.

    Both `jobs` and `report` run on the caller's thread. If either raises, work that has not begun is dropped.
    """
    if count == 1 and executor is None:  # A thread would only add the time that it takes to start.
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
            # Reading holds the GIL, which the threads need between batches, so reading far ahead would starve them.
            # Reading only as they ask for more work overlaps with their kernels.
            ahead = 2 * usable_cores()
        else:
            ahead, jobs = _PENDING_JOBS // size, _sharing_the_gil(jobs)
        run, remaining = _PendingBatches[Key, Outcome](executor, report), iter(jobs)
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
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _PendingBatches(Generic[Key, Outcome]):
    """The batches that have been submitted to an executor, and whose outcomes are not yet reported."""

    def __init__(self, executor: Executor, report: Report[Key, Outcome]) -> None:
        self._executor, self._report = executor, report
        self._pending: dict[Future[Sequence[Outcome | FgtError]], list[Work[Key, Outcome]]] = {}
        self._ended: queue.SimpleQueue[Future[Sequence[Outcome | FgtError]]] = queue.SimpleQueue()

    def submit(self, batch: list[Work[Key, Outcome]]) -> None:
        """Send a batch to the executor, or report its jobs as failed if the executor refuses it."""
        try:
            future = self._executor.submit(run_batch, [(task, job) for _, task, job in batch])
        except RuntimeError as error:  # The executor is broken or shut down.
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
        """Report the outcomes of a batch that has ended. If a worker lost the batch, submit its jobs one by one."""
        batch = self._pending.pop(future)
        error = FgtError("the work was cancelled") if future.cancelled() else future.exception()
        if error is None:
            for (key, _, _), outcome in zip(batch, future.result(), strict=True):
                self._report(key, outcome)
        elif len(batch) == 1 or future.cancelled():
            self._fail(batch, error)
        else:  # One trade may have crashed its worker, and the others must not fail with it.
            for job in batch:
                self.submit([job])

    def _fail(self, batch: list[Work[Key, Outcome]], error: BaseException) -> None:
        """Report every job of the batch as lost by the executor."""
        for key, _, _ in batch:
            self._report(key, FgtError(f"the executor lost this trade: {as_failure(error)}"))

    def cancel(self) -> None:
        """Cancel the batches that have not begun."""
        for future in self._pending:
            future.cancel()
