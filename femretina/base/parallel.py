"""Collective helpers, by which MPI ranks share work and fail together.

Every rank of the communicator must make each of these calls.
"""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.base.backend import MPI, PETSc
from femretina.base.errors import FemretinaError, Interrupted
from femretina.base.import_order import runs_on_one_rank_only
from femretina.base.interrupts import GENERAL_ADVICE

type Communicator = MPI.Intracomm


def world() -> Communicator:
    """Return the ranks that run this program."""
    return MPI.COMM_SELF if runs_on_one_rank_only() else MPI.COMM_WORLD


@contextmanager
def together(comm: Communicator) -> Iterator[None]:
    """Raise on all ranks any error of ours that one raises. The block must not communicate."""
    failure = None
    try:
        yield
    except FemretinaError as error:
        failure = error
    failures = [other for other in comm.allgather(failure) if other is not None]
    if failures:
        raise failure or failures[0]


def on_root[T](comm: Communicator, work: Callable[[], T]) -> T | None:
    """Do the work on rank 0 alone. The other ranks get None, or its error."""
    if comm.size == 1:  # a run calls this in every step
        return work()
    with together(comm):
        return work() if comm.rank == 0 else None


def from_root[T](comm: Communicator, work: Callable[[], T]) -> T:
    """Do the work on rank 0, and give every rank the result."""
    return comm.bcast(on_root(comm, work))


def pick_from_root(comm: Communicator, array: Any, rows: Indices) -> Any:
    """Give each rank its own rows of an array that only rank 0 holds."""
    wanted = comm.gather(rows)
    return comm.scatter([array[each] for each in wanted] if wanted else None)


def pick_by_number(comm: Communicator, numbers: Indices, values: Floats, wanted: Indices) -> Floats:
    """Give each rank the entries that it wants of a vector that is spread over the ranks.

    Each rank gives its own `values` with their global `numbers`, which together must be 0, 1, 2
    and so on. It gets the values at the global numbers `wanted`.
    """
    by_number = PETSc.Vec().createMPI((len(numbers), None), comm=comm)
    by_number.setValues(numbers.astype(PETSc.IntType), values)
    by_number.assemble()
    picked = np.empty(len(wanted))
    places = PETSc.IS().createGeneral(wanted.astype(PETSc.IntType), MPI.COMM_SELF)
    target = PETSc.Vec().createWithArray(picked, comm=MPI.COMM_SELF)
    scatter = PETSc.Scatter().create(by_number, places, target, None)
    scatter.scatter(by_number, target)
    for owned in (scatter, target, places, by_number):
        owned.destroy()
    return picked


@contextmanager
def abort_on_surprise(comm: Communicator) -> Iterator[None]:
    """Abort all ranks on an exception that is not one of ours.

    Such an exception may be one rank's alone, and the others would wait for that rank for ever.
    """
    try:
        yield
    except (FemretinaError, Interrupted):
        raise
    except BaseException as error:
        if comm.size > 1:
            if isinstance(error, KeyboardInterrupt):
                print(f"error: interrupted; {GENERAL_ADVICE}", file=sys.stderr)
            else:
                traceback.print_exception(error)
            sys.stderr.flush()
            comm.Abort(1)
        raise
