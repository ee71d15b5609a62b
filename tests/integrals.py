"""Integrals over a simulation's named regions, for tests on one rank and on several."""

import numpy as np
import ufl

from femretina.base.backend import dolfinx
from femretina.space.fem.compiled_forms import compiled


def integral(fem, form):
    return fem.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(compiled(fem.mesh.comm, form)))


def over_each(fem, measure, integrand=1):
    """The integral over each of a measure's regions, by name, from one compiled form."""
    switches = dolfinx.fem.Constant(fem.mesh, np.zeros(len(measure.names)))
    form = sum(switches[k] * integrand * measure(name) for k, name in enumerate(measure.names))
    integrals = {}
    for name, row in zip(measure.names, np.eye(len(measure.names)), strict=True):
        switches.value = row
        integrals[name] = integral(fem, form)
    return integrals


def enclosed_mm3(fem):
    """Each surface's flux of x / 3, which over a closed surface is the volume inside it."""
    x, n = ufl.SpatialCoordinate(fem.mesh), ufl.FacetNormal(fem.mesh)
    return over_each(fem, fem.ds, ufl.dot(x, n) / 3)


def tagged_areas_mm2(fem):
    """Each surface's area from the facet tags and the coordinates alone, with no measure."""
    mesh, tags = fem.mesh, fem.facet_tags
    mesh.topology.create_connectivity(tags.dim + 1, tags.dim)
    a, b, *c = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, tags.dim, tags.indices).T]
    if c:
        areas = np.linalg.norm(np.cross(b - a, c[0] - a), axis=1) / 2
    else:
        areas = np.pi * (a + b)[:, 0] * np.linalg.norm(b - a, axis=1)
    areas[tags.indices >= mesh.topology.index_map(tags.dim).size_local] = 0  # ghosts
    return {
        name: mesh.comm.allreduce(areas[np.isin(tags.values, numbers)].sum())
        for name, numbers in fem.surface_numbers.items()
    }
