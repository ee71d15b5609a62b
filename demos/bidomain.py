"""The bidomain model in DOLFINx: a spot of light on cones, in a ball with a grounded mean."""

import femretina  # first, since it loads the MPI library that DOLFINx needs
import numpy as np
import ufl
from basix.ufl import real_element
from dolfinx import cpp, fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc
from ufl import grad, inner

from femretina.forms import conductivity_tensor
from femretina.stepping import StepOptions, integrate

SCENARIO = femretina.load_scenario("spot", {"eye.resolution": "coarse", "time.end_s": 0.2})
FLASH_S, INTENSITY, SPOT_MM, CONES_PER_MM3 = 0.02, 20, 2.0, 120_000 / 0.25


def weak_form(eye: femretina.FiniteElements) -> tuple[PETSc.Mat, np.ndarray, np.ndarray]:
    """Return the matrix K of (φ, λ, V), the number N of cones at each node of V, and its point."""
    retinal_cells = eye.cell_tags.find(eye.tissue_numbers["retina"])
    retina, to_eye, *_ = mesh.create_submesh(eye.mesh, 3, retinal_cells)
    reals = fem.functionspace(eye.mesh, real_element("tetrahedron"))
    voltages = fem.functionspace(retina, ("Lagrange", 1))
    spaces = ufl.MixedFunctionSpace(eye.space, reals, voltages)
    (phi, lam, V), (q, mu, w) = ufl.TrialFunctions(spaces), ufl.TestFunctions(spaces)
    outside = conductivity_tensor(ufl.as_vector([0.3, 0.1, 0.1]), *eye.directions)  # S/m
    inside = conductivity_tensor(ufl.as_vector([0.5, 0.05, 0.05]), *eye.directions)

    a = 1.5 * inner(grad(phi), grad(q)) * eye.dx("vitreous")
    a += inner(outside * grad(phi), grad(q)) * eye.dx("retina")
    a += inner(inside * grad(V + phi), grad(w + q)) * eye.dx("retina")
    a += (lam * q + phi * mu) * eye.ds("eye_surface")  # λ holds the surface's mean φ at zero
    a += fem.Constant(eye.mesh, 0.0) * lam * mu * eye.ds  # ILU needs a place on the diagonal
    K = assemble_matrix(fem.form(ufl.extract_blocks(a), entity_maps=[to_eye]), kind="mpi")
    K.assemble()
    cones = CONES_PER_MM3 * eye.lumping * w * eye.dx("retina", scheme="vertex", degree=1)
    counts = fem.assemble_vector(fem.form(ufl.extract_blocks(cones, 2), entity_maps=[to_eye]))
    return K, counts.array, voltages.tabulate_dof_coordinates()


class Bidomain:
    """The steps of K u + N (C V' + I) = 0, for u = (φ, λ, V) and y = (u, the cones' states)."""

    def __init__(self, eye: femretina.FiniteElements) -> None:
        self.K, self.counts, points_mm = weak_form(eye)
        angles_rad = np.arccos(points_mm[:, 2] / np.linalg.norm(points_mm, axis=1))
        self.spot = np.exp(-0.5 * (SCENARIO.eye.radius_mm * angles_rad / SPOT_MM) ** 2)
        self.cones = femretina.NodalCells("kamiyama-cone", len(self.counts))
        self.first = self.K.size[0] - len(self.counts)  # where the cones' variables begin
        self.slopes, F = self.K.createVecs()
        self.newton = cpp.nls.petsc.NewtonSolver(eye.mesh.comm)
        self.newton.setF(self.residual, F)
        self.newton.setJ(self.jacobian, self.K.duplicate())
        self.newton.atol, self.newton.rtol, self.newton.max_it = 1e-8, 0, 8  # atol is in µA
        self.newton.error_on_nonconvergence = False  # the controller then shortens the step
        self.newton.krylov_solver.setType("gmres")
        self.newton.krylov_solver.getPC().setType("ilu")

    def residual(self, u: PETSc.Vec, F: PETSc.Vec) -> None:
        current_pA, slope_nS = self.cones.currents(*self.step, self.light)
        self.K.mult(u, F)
        F.array[self.first :] += 1e-6 * self.counts * current_pA  # µA
        self.slopes.array[self.first :] = 1e-6 * self.counts * slope_nS  # mS

    def jacobian(self, u: PETSc.Vec, J: PETSc.Mat) -> None:
        self.K.copy(J)
        J.setDiagonal(self.slopes, addv=True)

    def begin_interval(self, start: float, stop: float) -> None:
        self.light = INTENSITY * self.spot if start < FLASH_S else 0

    def solve(self, time: float, shift: float, offset: np.ndarray, y: np.ndarray) -> bool:
        self.step = shift, offset[self.first :], y[self.first :]
        u = PETSc.Vec().createWithArray(y[: self.K.size[0]], comm=self.K.comm)  # a view of y
        _, converged = self.newton.solve(u)
        return converged

    def error_norm(self, error: np.ndarray, y: np.ndarray) -> float:
        return self.cones.error_norm(error[self.first :], y[self.first :])

    def failure_reason(self) -> str:
        return "Newton's method does not converge, or the cones change too fast"


def simulate() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the time of each step in s, the eye's nodes in mm, and the potential there in µV."""
    with femretina.Simulation(SCENARIO, assemble_only=True) as simulation:
        eye = simulation.fem  # only its tagged mesh is used, and none of its matrices
    problem = Bidomain(eye)
    rest = np.append(np.zeros(problem.first), problem.cones.rest_state())
    times_s, y = integrate(problem, rest, [0, FLASH_S, SCENARIO.time.end_s], StepOptions(1e-4))
    return times_s, eye.space.tabulate_dof_coordinates(), 1000 * y[:, : problem.first - 1]


if __name__ == "__main__":
    times_s, points_mm, potentials_uV = simulate()
    cornea_uV = potentials_uV[:, points_mm[:, 2].argmin()]
    print(f"The cornea falls to {cornea_uV.min():.4f} µV at {times_s[cornea_uV.argmin()]:.3f} s.")
