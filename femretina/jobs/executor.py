"""Independent tasks, several at a time: in local processes or, under mpiexec or srun, on ranks."""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from femretina.base.child import die_with
from femretina.base.errors import FemretinaError, InputError, Interrupted, RunError
from femretina.base.interrupts import StopRequest, stop_error, stop_requests
from femretina.base.notices import warn

_RANK_COUNTS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RESUME = "finish the work with --resume (in Python, resume=True)"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def launched_ranks() -> int:
    """As the launcher tells it, which needs no MPI to be started."""
    return next((int(n) for name in _RANK_COUNTS if (n := os.getenv(name, "")).isdecimal()), 1)


def usual_jobs() -> int:
    return cores() if launched_ranks() == 1 else 1


class Workers:
    """With no pool, tasks run in this process."""

    def __init__(self, pool: Executor | None = None, stop: StopRequest | None = None) -> None:
        self._pool, self._stop = pool, stop or StopRequest()

    def as_finished[T](
        self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, T]]:
        """Each task's number and result. Its error is raised here."""
        if self._pool is None:
            yield from enumerate(function(*task) for task in tasks)
            return
        waiting = {self._pool.submit(function, *task): k for k, task in enumerate(tasks)}
        try:
            while waiting:
                finished, _ = wait(waiting, timeout=0.2, return_when=FIRST_COMPLETED)
                if self._stop.signal_number:
                    raise stop_error(self._stop.signal_number, f"interrupted; {_RESUME}")
                for future in finished:
                    yield waiting.pop(future), future.result()
        finally:
            for future in waiting:
                future.cancel()

    def map[T](
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        report: Callable[[int], None] = lambda _: None,
    ) -> list[T]:
        """In the tasks' order. `report` is told how many have finished."""
        results = {}
        for number, result in self.as_finished(function, tasks):
            results[number] = result
            report(len(results))
        return [results[number] for number in range(len(tasks))]


def with_workers[T](jobs: int, job: Callable[[Workers], T]) -> T:
    """Under MPI every rank must call this. Rank 0 does the job, and all get its result or error."""
    if jobs < 1:
        raise InputError("jobs must be at least 1")
    if launched_ranks() > 1:
        return _on_ranks(jobs, job)
    return job(Workers()) if jobs == 1 else _in_processes(jobs, job)


@contextmanager
def unresumable() -> Iterator[None]:
    """For work that keeps nothing until it ends."""
    try:
        yield
    except (FemretinaError, Interrupted) as error:
        error.args = (str(error).removesuffix(f"; {_RESUME}"),)
        raise


def _in_processes[T](jobs: int, job: Callable[[Workers], T]) -> T:
    context = multiprocessing.get_context("spawn")  # MPI and PETSc do not survive a fork
    others = set(multiprocessing.active_children())
    with (
        stop_requests() as stop,
        ProcessPoolExecutor(jobs, context, _begin, (os.getpid(),)) as pool,
    ):
        try:
            return job(Workers(pool, stop))
        except BaseException as error:
            # A run answers the signal with a checkpoint, and leaves its worker waiting for another.
            while workers := set(multiprocessing.active_children()) - others:
                for worker in workers:
                    worker.terminate()
                time.sleep(0.05)
            if isinstance(error, BrokenProcessPool):
                raise RunError(f"a worker was killed; {_RESUME}") from None
            raise


def _begin(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    die_with(parent)


def _on_ranks[T](jobs: int, job: Callable[[Workers], T]) -> T:
    from femretina.base.backend import MPI, mpi_executor
    from femretina.base.parallel import abort_on_surprise

    comm = MPI.COMM_WORLD
    if comm.size == 1:
        raise RunError(
            f"{launched_ranks()} copies were launched, but they share no MPI. Use the mpiexec that "
            "came with femretina's MPI, or srun --mpi=pmi2"
        )
    result: Any = None
    error: BaseException | None = None
    with abort_on_surprise(comm), stop_requests() as stop, mpi_executor(comm) as pool:
        if pool is not None:
            if jobs > 1:
                warn("jobs does nothing under MPI, where every rank but the first is a worker")
            try:
                with abort_on_surprise(comm):  # at once, not when the workers have finished
                    result = job(Workers(pool, stop))
            except (FemretinaError, Interrupted) as raised:
                error = raised
    result, error = comm.bcast((result, error))
    if error:
        raise error
    return result
