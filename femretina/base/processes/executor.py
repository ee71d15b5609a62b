"""Independent tasks, one at a time in this process or several at a time on an executor."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from femretina.base.errors import Terminated
from femretina.base.interrupts import stop_deferred, stop_if_signalled, stoppable
from femretina.base.notices import warn
from femretina.base.processes.pool import ProcessPool

# PETSc is not safe in threads, so on an executor of threads the tasks take turns.
_ONE_TASK_AT_A_TIME = threading.RLock()
_POLL_S = 0.1


class Workers:
    """Runs a job's tasks. With no executor, they run in this process."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._executor = executor

    @property
    def is_serial(self) -> bool:
        """Whether the tasks run one after another, in this process."""
        return self._executor is None

    def as_finished[T](
        self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, T]]:
        """Yield each task's number and result, or raise its error. A task is its arguments."""
        if self._executor is None:
            for number, task in enumerate(tasks):
                with stoppable():
                    result = function(*task)
                yield number, result
            return
        waiting: dict[Future[T], int] = {}
        finished: SimpleQueue[Future[T]] = SimpleQueue()
        try:
            for number, task in enumerate(tasks):
                with stop_deferred():
                    future = self._executor.submit(_in_worker, function, task)
                    waiting[future] = number
                    future.add_done_callback(finished.put)
            while waiting:
                with suppress(Empty):
                    future = finished.get(timeout=_POLL_S)
                    yield waiting.pop(future), future.result()
                stop_if_signalled()
        except BrokenExecutor:
            raise Terminated("a worker was killed") from None
        finally:
            with stop_deferred():
                for future in waiting:
                    future.cancel()
                if waiting and isinstance(self._executor, ProcessPool):
                    self._executor.terminate()

    def map[T](
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        report: Callable[[int], None] = lambda _: None,
    ) -> list[T]:
        """Return the results in the tasks' order. `report` is told how many have finished."""
        results = {}
        for number, result in self.as_finished(function, tasks):
            results[number] = result
            report(len(results))
        return [results[number] for number in range(len(tasks))]


def _in_worker[T](function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    with _ONE_TASK_AT_A_TIME, stoppable():
        return function(*arguments)


@contextmanager
def workers_for(jobs: int, executor: Executor | None = None) -> Iterator[Workers]:
    """Yield workers on the caller's executor, which stays open, or else on `jobs` processes."""
    if executor is not None and jobs > 1:
        warn("jobs does nothing, since the executor or the ranks decide how many runs go at once")
    if executor is not None or jobs == 1:
        yield Workers(executor)
        return
    pool = ProcessPool(jobs)
    try:
        yield Workers(pool)
    finally:
        with stop_deferred():
            pool.terminate()  # an error between two results may have left some at work
            pool.shutdown(cancel_futures=True)
