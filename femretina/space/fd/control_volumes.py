"""Conservative differences of second order: the balance of current in a volume round each node.

With r for the radius, s for the colatitude and θ for the longitude, a node's control volume reaches
halfway to each neighbour, or to the pole or the eye's surface where it has none. The origin's is a
ball. The current through a face is σ times its area times the centred slope across it:

    face          area                      length of its link
    radial        r² Δθ ∫ sin s ds          Δr
    polar         ∫ r dr ∫ ds               r sin s Δθ
    latitudinal   sin s Δθ ∫ r dr           r Δs

The grid has a line on each boundary of the retina, its layers and its cells' parts. A boundary
therefore cuts volumes and faces, but never crosses a link, along which the slope stays smooth. The
same integrals, taken over the part on one side, give each material its exact share.
"""

import math

import numpy as np

from femretina.base.arrays import Floats
from femretina.space.fd.grid import SphericalGrid
from femretina.space.fd.links import GridLinks


class ControlVolumes(GridLinks):
    """The links of a grid, with the exact volumes and areas of its nodes' control volumes."""

    def __init__(self, grid: SphericalGrid) -> None:
        super().__init__(grid)
        self.volumes_mm3, self.shape_mm = self._sizes_within((0, grid.radii_mm[-1]), math.pi)

    def node_fractions(self, depths_um: tuple[float, float]) -> Floats:
        """Return the fraction of each node's volume that is retina between these depths."""
        volumes_mm3, _ = self._sizes_in_retina(depths_um)
        return volumes_mm3 / self.volumes_mm3

    def link_fractions(self, depths_um: tuple[float, float]) -> Floats:
        """Return the fraction of each link's area that is retina between these depths."""
        _, shape_mm = self._sizes_in_retina(depths_um)
        return shape_mm / self.shape_mm

    def _sizes_in_retina(self, depths_um: tuple[float, float]) -> tuple[Floats, Floats]:
        grid = self.grid
        outer_mm, inner_mm = grid.radii_mm[-1] - np.array(depths_um) / 1000
        rim_rad = grid.colatitudes_rad[grid.retinal_latitudes - 1]
        return self._sizes_within((inner_mm, outer_mm), rim_rad)

    def _sizes_within(self, radii_mm: tuple[float, float], rim_rad: float) -> tuple[Floats, Floats]:
        """Return each node's volume, and each link's area over its length, in a cap of a shell.

        The cap lies between these radii, and reaches from the fovea's pole to this colatitude.
        """
        r, s, dtheta = self.grid.radii_mm, self.grid.colatitudes_rad, self.grid.longitude_step_rad
        dr, ds = np.diff(r, prepend=0), np.diff(s)
        r_faces, s_faces = r - dr / 2, s[:-1] + ds / 2
        # The control volumes' bounds, drawn in to the cap. The first radial pair is the origin's.
        r_bounds = np.clip(np.concatenate([[0], r_faces, r[-1:]]), *radii_mm)
        s_bounds = np.minimum(np.concatenate([[0], s_faces, [math.pi]]), rim_rad)
        solid_angles = -np.diff(np.cos(s_bounds)) * dtheta
        r_volumes, r_areas = np.diff(r_bounds**3) / 3, np.diff(r_bounds**2)[1:] / 2
        r_inside = (radii_mm[0] < r_faces) & (r_faces < radii_mm[1])
        s_inside = s_faces < rim_rad

        origin_mm3 = r_volumes[0] * solid_angles.sum() * self.grid.longitude_count
        volumes_mm3 = np.append(self._outer_product(solid_angles, r_volumes[1:]), origin_mm3)
        shapes_mm = [
            self._outer_product(solid_angles, r_inside * r_faces**2 / dr),
            self._outer_product(np.diff(s_bounds) / (np.sin(s) * dtheta), r_areas / r),
            self._outer_product(s_inside * np.sin(s_faces) * dtheta / ds, r_areas / r),
        ]
        return volumes_mm3, np.concatenate(shapes_mm)
