"""The `[solver]` table: the methods in space and time, and the Newton and linear solvers."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from femretina.base import limits
from femretina.scenario.schema.section import Count, NonNegative, Number, Positive, Section

# No ':' or '/', with which a PETSc viewer option could name a file to write.
type PetscWord = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.,+-]*$")]
type Tolerance = Annotated[Number, Field(ge=1e-11, le=0.1)]
type GridLines = Annotated[Count, Field(ge=4, le=10_000)]
type Ordering = Literal["standard", "reverse-standard", "v-first", "reverse-v-first", "rcm"]
type Linear = Literal[
    "auto", "columns", "block", "multigrid", "ilu", "direct",
    "full-direct", "full-richardson", "full-ilu0", "full-ilut", "full-delayed-ilut",
]  # fmt: skip


class Solver(Section):
    """The numerical methods and their tolerances. The defaults suit most runs.

    Attributes
    ----------
    method : str
        The discretisation in space: "fem" for finite elements in three dimensions, "axisymmetric"
        for those on a half-plane, "auto" for the second where the scenario allows it, "column"
        for one column of cells in a uniformly lit retina, "fd" for the published finite
        differences, or "fd2" for those of second order.
    grid : tuple of int, optional
        The numbers of radial, polar and latitudinal lines of the finite differences.
    tolerance : float
        The relative error allowed in one time step.
    stepper : {"predictor", "coarse-fine", "coarse-fine-half-step", "fixed"}
        How the size of each step is chosen. All but the first are the published ways.
    order : int, optional
        The order of the backward differentiation formula, from 1 to 6. It is the predictor's
        highest, 5 by default, or another stepper's only one, 2 by default.
    min_step_s, max_step_s : float, optional
        Limits on the time step, in s. The fixed stepper takes steps of `max_step_s`.
    richardson : bool, optional
        Whether a coarse-fine stepper extrapolates from its two results.
    accept_band : tuple of float, optional
        The least and greatest error that a coarse-fine stepper accepts, in tolerances.
    max_growth : float, optional
        The largest factor by which a coarse-fine stepper lengthens one step.
    newton : {"auto", "dolfinx", "snes"}
        DOLFINx's Newton solver or PETSc's. "auto" takes the first if it exists.
    linear : str
        The linear solver: "auto", "columns", "block", "multigrid", "ilu" or "direct". The published
        ones, which keep every cell state in the matrix, begin with "full-".
    ordering : str, optional
        The order of the unknowns in a published linear solver.
    scalings : int, optional
        How many times a published linear solver scales the rows and columns.
    petsc : dict
        Any PETSc options of the Krylov solver, such as ``{"ksp_rtol": 1e-8}``.
    """

    method: Literal["fem", "axisymmetric", "fd", "fd2", "auto", "column"] = "fem"
    grid: tuple[GridLines, GridLines, GridLines] | None = None

    tolerance: Tolerance = 1e-4
    stepper: Literal["predictor", "coarse-fine", "coarse-fine-half-step", "fixed"] = "predictor"
    order: Annotated[Count, Field(le=6)] | None = None
    min_step_s: Positive | None = None
    max_step_s: Positive | None = None
    richardson: bool | None = None
    accept_band: tuple[NonNegative, Positive] | None = None
    max_growth: Annotated[Number, Field(gt=1, le=2.4)] | None = None

    newton: Literal["auto", "dolfinx", "snes"] = "auto"
    linear: Linear = "auto"
    ordering: Ordering | None = None
    scalings: Annotated[int, Field(ge=0, le=10, strict=True)] | None = None
    petsc: dict[PetscWord, bool | int | float | PetscWord] = {}  # noqa: RUF012 - pydantic copies it

    @property
    def uses_differences(self) -> bool:
        """Whether space is divided by finite differences, of either scheme."""
        return self.method in {"fd", "fd2"}

    @property
    def is_uncondensed(self) -> bool:
        """Whether the linear system holds every cell state, as the published solvers' does."""
        return self.linear.startswith("full-")

    @model_validator(mode="after")
    def _keys_take_effect(self) -> Self:
        if self.grid and not self.uses_differences:
            raise ValueError("grid needs method = 'fd' or 'fd2'")
        if self.grid:
            limits.check(math.prod(self.grid), limits.MESH_NODES, "nodes (grid)")
        unused = self._given("richardson", "accept_band", "max_growth")
        if unused and not self.stepper.startswith("coarse-fine"):
            raise ValueError(f"{unused[0]} needs a coarse-fine stepper")
        unused = self._given("ordering", "scalings")
        if unused and not self.is_uncondensed:
            raise ValueError(f"{unused[0]} needs one of the 'full-' linear solvers")
        if self.is_uncondensed and (self.petsc or self.newton != "auto"):
            raise ValueError(f"linear = {self.linear!r} takes no newton or petsc settings")
        if self.method == "column" and (self.petsc or {self.newton, self.linear} != {"auto"}):
            raise ValueError("method = 'column' takes no newton, linear or petsc settings")
        return self

    @model_validator(mode="after")
    def _can_step(self) -> Self:
        if self.stepper == "fixed" and not self.max_step_s:
            raise ValueError("the fixed stepper needs max_step_s, which is its step")
        if (self.min_step_s or 0) > (self.max_step_s or math.inf):
            raise ValueError("min_step_s is longer than max_step_s")
        if self.accept_band and not self.accept_band[0] < 1 < self.accept_band[1]:
            raise ValueError("accept_band is in units of the tolerance, so it must enclose 1")
        return self
