"""The published centred differences of ∇·(σ∇u), as conductances between neighbouring nodes.

Along a radius or a meridian the operator is u'' + c u'. With steps a before a node and b after
it, and the slopes F = σ Δu / step over them, the non-uniform centred formulas combine into

    ((2 + c a) F_after - (2 - c b) F_before) / (a + b).

The ghost value at an interface is defined by equal one-sided currents, so substituting it only
gives that one slope the σ of the far side: the vitreous's, or zero for the inside of cells.
Each row is then multiplied by the nodal volume that makes the matrix symmetric. That changes no
solution, and it shows that the scheme conserves charge exactly.
"""

import math

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.errors import InputError
from femretina.space.fd.grid import SphericalGrid
from femretina.space.fd.links import RADIAL, GridLinks


class Stencil(GridLinks):
    """The links of a grid, with the volumes and areas that the published formulas imply."""

    def __init__(self, grid: SphericalGrid) -> None:
        super().__init__(grid)
        # The radius is r, the colatitude s, and the longitude theta.
        r, s, dtheta = grid.radii_mm, grid.colatitudes_rad, grid.longitude_step_rad

        # The first radial step starts at the origin. Outside the eye the ghost is a mirror image.
        dr = np.diff(r, prepend=0)
        r_faces, r_volumes = _symmetrise(dr, 2 / r[:-1])
        r_volumes = np.append(r_volumes, r_faces[-1] * dr[-1] / 2)
        r_scale = r[-1] * r[-2] / r_faces[-1]
        r_faces, r_volumes = r_scale * r_faces, r_scale * r_volumes

        # The end lines are half a step from the poles, where the ghost across the pole has a
        # weight of second order in the step. It is left out.
        ds = np.diff(s)
        s_faces, s_volumes = _symmetrise(ds, 1 / np.tan(s[1:-1]))
        north = s_faces[0] * ds[0] / (1 + ds[0] / 2 / np.tan(s[0]))
        south = s_faces[-1] * ds[-1] / (1 - ds[-1] / 2 / np.tan(s[-1]))
        s_volumes = np.concatenate([[north], s_volumes, [south]])
        s_faces, s_volumes = 2 * s_faces / s_volumes.sum(), 2 * s_volumes / s_volumes.sum()

        shapes_mm = [
            self._outer_product(s_volumes * dtheta, r_faces / dr),
            self._outer_product(s_volumes / np.sin(s) ** 2 / dtheta, r_volumes / r**2),
            self._outer_product(s_faces / ds * dtheta, r_volumes / r**2),
        ]
        self.shape_mm = np.concatenate(shapes_mm)
        # The origin has no volume, so its row says that it is the mean of the innermost sphere.
        self.volumes_mm3 = np.append(self._outer_product(s_volumes * dtheta, r_volumes), 0.0)

    def node_fractions(self, depths_um: tuple[float, float]) -> Floats:
        """Return the fraction of each node's volume that is retina between these depths.

        As published, a node on the retina's inner face or rim counts in full. That adds half a
        step to the retina, and is why the method is of first order.
        """
        grid = self.grid
        lines_um = grid.line_depths_um
        bounds_um = np.concatenate([lines_um[:1], (lines_um[1:] + lines_um[:-1]) / 2, [0]])
        outer_um, inner_um = depths_um
        if math.isclose(inner_um, lines_um[grid.first_retinal_radius]):
            inner_um = math.inf
        fractions = np.diff(np.clip(bounds_um, outer_um, inner_um)) / np.diff(bounds_um)
        return grid.over_nodes(fractions) * grid.in_retina

    def link_fractions(self, depths_um: tuple[float, float]) -> Floats:
        """Return the fraction of each link's area that is retina between these depths."""
        filled = self.node_fractions(depths_um)
        fraction = np.minimum(filled[self.starts], filled[self.ends])
        return np.where(self.directions == RADIAL, fraction > 0, fraction)


def _symmetrise(steps: Floats, c: Floats) -> tuple[Floats, Floats]:
    """Return an area for each step and a volume for each inner node, up to one common factor.

    These make the centred differences of u'' + c u' symmetric.
    """
    before, after = steps[:-1], steps[1:]
    onward, backward = 2 + c * before, 2 - c * after
    if min(onward.min(), backward.min()) <= 0:
        raise InputError("solver.grid: too few lines for this eye, so the spacing grows too fast")
    faces = np.cumprod(np.append(1.0, onward / backward))
    return faces, faces[1:] * (before + after) / onward
