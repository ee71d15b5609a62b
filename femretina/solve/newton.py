"""Newton's method on PETSc vectors: DOLFINx's solver, or SNES where DOLFINx has none.

Either library only runs the loop. The stopping test is ours, the `NewtonMonitor` that every
implicit step shares, and it also stops at a failed linear solve, which neither library minds.
"""

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from femretina.base.backend import PETSc, dolfinx
from femretina.base.errors import InputError
from femretina.base.parallel import Communicator
from femretina.stepping.newton import MAX_ITERATIONS, NOT_FINITE, NewtonMonitor


def iterations_of(ksp: PETSc.KSP) -> int:
    """Return the iterations of the last solve. A guess from the preconditioner counts as one."""
    return ksp.getIterationNumber() + ksp.getInitialGuessKnoll()


class NonlinearEquations(Protocol):
    """F(u) = 0. The callbacks fill the vector and the matrices that the equations own."""

    comm: Communicator
    residual: PETSc.Vec
    jacobian: PETSc.Mat
    preconditioning: PETSc.Mat

    def update_residual(self, u: PETSc.Vec, residual: PETSc.Vec) -> None:
        """Write F(u) into `residual`."""

    def update_jacobian(self) -> None:
        """Bring the matrices up to the u of the last residual."""

    def misfit(self, residual: PETSc.Vec) -> float:
        """Return the residual's size: at most 1 once converged, and infinite if it is unusable."""


class LibraryNewton(NewtonMonitor, ABC):
    """What both libraries' solvers share. `misfit` is the size of the last residual.

    `ksp` is the linear solver. `krylov` is the one whose iterations and failures count: the same,
    or one that works inside it.
    """

    ksp: PETSc.KSP
    krylov: PETSc.KSP

    def __init__(self, equations: NonlinearEquations) -> None:
        super().__init__()
        self._equations = equations
        self.linear_solve_failed = False
        self.misfit = 0.0
        self._checks = 0

    def solve(self, u: PETSc.Vec) -> bool:
        """Iterate from the guess in u, and return whether the iteration converged."""
        self._checks = 0
        self.linear_solve_failed = False
        self.failure = NOT_FINITE  # SNES stops at a NaN without calling our test
        self._iterate(u)
        return self.failure is None

    @abstractmethod
    def destroy(self) -> None:
        """Release the library's solver, whose callbacks would otherwise keep this one alive."""

    @abstractmethod
    def _iterate(self, u: PETSc.Vec) -> None:
        """Run the library's loop, which calls `_should_stop` after each residual."""

    def _should_stop(self, residual: PETSc.Vec) -> bool:
        iteration = self._checks
        self._checks += 1
        if iteration > 0:
            self.iterations += 1
            self.linear_iterations += iterations_of(self.krylov)
            self._check_linear_solve()
            if self.linear_solve_failed:
                return True
        self.misfit = self._equations.misfit(residual)
        return self.is_finished(iteration, self.misfit)

    def _check_linear_solve(self) -> None:
        reason = self.krylov.getConvergedReason()
        self.linear_solve_failed = reason < 0
        if self.linear_solve_failed:
            members = vars(PETSc.KSP.ConvergedReason).items()
            names = {code: name for name, code in members if isinstance(code, int)}
            self.failure = f"the linear solver stops with {names.get(reason, reason)}"


class DolfinxNewton(LibraryNewton):
    """The loop of DOLFINx's NewtonSolver."""

    def __init__(self, equations: NonlinearEquations) -> None:
        super().__init__(equations)
        with _silenced_stderr():  # its constructor announces its deprecation, from C++
            solver = self._solver = dolfinx.cpp.nls.petsc.NewtonSolver(equations.comm)
        solver.setF(equations.update_residual, equations.residual)
        solver.setJ(lambda u, matrix: equations.update_jacobian(), equations.jacobian)
        solver.setP(lambda u, matrix: None, equations.preconditioning)
        solver.set_convergence_check(lambda _, residual: (0.0, self._should_stop(residual)))
        solver.max_it = MAX_ITERATIONS + 1  # so that our own test stops it first
        solver.report = False
        self.ksp = self.krylov = solver.krylov_solver

    def _iterate(self, u: PETSc.Vec) -> None:
        self._solver.solve(u)

    def destroy(self) -> None:
        """Release DOLFINx's solver and its linear solver."""
        del self._solver
        self.ksp.destroy()


class SnesNewton(LibraryNewton):
    """The loop of PETSc's SNES, with full steps."""

    def __init__(self, equations: NonlinearEquations) -> None:
        super().__init__(equations)
        snes = self._snes = PETSc.SNES().create(equations.comm)
        snes.setType("newtonls")
        snes.getLineSearch().setType("none")
        snes.setFunction(lambda _, u, F: equations.update_residual(u, F), equations.residual)
        snes.setJacobian(
            lambda *_: equations.update_jacobian(), equations.jacobian, equations.preconditioning
        )
        snes.setTolerances(max_it=MAX_ITERATIONS + 1)
        snes.setConvergenceTest(self._test)
        self.ksp = self.krylov = snes.getKSP()

    def _test(self, snes: PETSc.SNES, iteration: int, norms: Any) -> int:
        reasons = PETSc.SNES.ConvergedReason
        finished = self._should_stop(self._equations.residual)
        return reasons.CONVERGED_FNORM_ABS if finished else reasons.ITERATING

    def _iterate(self, u: PETSc.Vec) -> None:
        self._snes.solve(None, u)
        if self._snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            self._check_linear_solve()

    def destroy(self) -> None:
        """Release the SNES and its linear solver."""
        self.ksp.destroy()
        self._snes.destroy()


def has_dolfinx_newton() -> bool:
    """Return whether this DOLFINx has a NewtonSolver."""
    nonlinear_solvers = getattr(dolfinx.cpp, "nls", None)
    return hasattr(getattr(nonlinear_solvers, "petsc", None), "NewtonSolver")


def make_newton(equations: NonlinearEquations, choice: str) -> LibraryNewton:
    """Return the solver that `solver.newton` asks for. "auto" prefers DOLFINx's."""
    if choice == "dolfinx" and not has_dolfinx_newton():
        raise InputError("solver.newton: this DOLFINx has no NewtonSolver; use 'auto' or 'snes'")
    use_dolfinx = choice != "snes" and has_dolfinx_newton()
    return DolfinxNewton(equations) if use_dolfinx else SnesNewton(equations)


@contextmanager
def _silenced_stderr() -> Iterator[None]:
    """Send file descriptor 2 to the null device, which silences C++ as well as Python."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("w") as sink:
            os.dup2(sink.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
