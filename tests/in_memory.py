"""A small eye as a DOLFINx user holds it, in a way that release 0.2.0 can import too."""

import numpy as np
from support import STORED

import femretina  # noqa: F401  (it must come before DOLFINx)

ARRAYS = STORED / "in-memory" / "eye.npz"
TABLES = {
    "cells": {"rods": {"model": "kamiyama-rod", "density_per_mm2": 1e5, "conductivity": 0.5}},
    "light": [{"cells": ["rods"], "intensity": 100, "spot": {"shape": "gaussian", "sigma_mm": 8}}],
    "time": {"end_s": 0.05, "sample_s": 0.01},
    "probes": {"rod": {"quantity": "rods.V", "at": "fovea"}, "back": {"at": "fovea"}},
}


def small_eye(comm, scale=1.0):
    """The mesh and its cell tags."""
    import basix.ufl
    import dolfinx
    import ufl

    with np.load(ARRAYS) as arrays:
        points, cells, tissues = scale * arrays["points"], arrays["cells"], arrays["tissues"]
    own = slice(None) if comm.rank == 0 else slice(0)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    mesh = dolfinx.mesh.create_mesh(comm, cells[own].astype(np.int64), domain, points[own])
    values = tissues[mesh.topology.original_cell_index].astype(np.int32)
    return mesh, dolfinx.mesh.meshtags(mesh, 3, np.arange(len(values), dtype=np.int32), values)


def front_tags(mesh):
    """Tag 7 on the boundary's facets in front of the equator."""
    import dolfinx

    facets = np.sort(dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[2] < 1e-6))
    return dolfinx.mesh.meshtags(mesh, 2, facets, 7)
