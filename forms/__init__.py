"""The weak forms of the mono-, bi- and multi-domain equations, in UFL.

Nothing here makes a mesh or solves a system, so the forms can be used in any DOLFINx program.
Lengths are in mm, potentials in mV, currents in µA, and conductivities in S/m, which is mS/mm.

Examples
--------
Drive 1 µA/mm² along a bar of passive cells, 1 mm long. The cells polarise at their ends, as a
sealed cable does.

>>> import numpy as np
>>> import ufl
>>> from dolfinx import fem, mesh
>>> from dolfinx.fem.petsc import LinearProblem
>>> from mpi4py import MPI
>>> from femretina.forms import Domain, blocks, conduction
>>> bar = mesh.create_unit_interval(MPI.COMM_SELF, 100)
>>> space = fem.functionspace(bar, ("Lagrange", 1))
>>> both = ufl.MixedFunctionSpace(space, space.clone())
>>> (phi, V), (q, w) = ufl.TrialFunctions(both), ufl.TestFunctions(both)
>>> terms = conduction(Domain(phi, q, 1.0, ufl.dx), [Domain(V, w, 0.25, ufl.dx)])
>>> terms.append(20.0 * V * w * ufl.dx)  # a leak of 20 mS/mm³
>>> through_ends = (1 - 2 * ufl.SpatialCoordinate(bar)[0]) * q * ufl.ds
>>> problem = LinearProblem(
...     blocks(terms, 2),
...     [through_ends, ufl.ZeroBaseForm((w,))],
...     bcs=[fem.dirichletbc(0.0, np.array([50], dtype=np.int32), space)],
...     petsc_options_prefix="bar",
...     petsc_options={"pc_type": "lu"},
... )
>>> _, voltage = problem.solve()
>>> print(f"{voltage.x.array.max():.3f} mV")  # cable theory gives 0.1 tanh(5)
0.100 mV
"""

from femretina.forms.conductivity import conductivity_tensor
from femretina.forms.multidomain import Domain, JunctionCoupling, blocks, conduction
from femretina.forms.weak_form import WeakForm

__all__ = ["Domain", "JunctionCoupling", "WeakForm", "blocks", "conduction", "conductivity_tensor"]
