"""The one size by which a mesh of the ball is described in a study of convergence."""

from femretina.meshes.building.ball import Ball
from femretina.scenario import Scenario
from femretina.space.fd.grid import grid_for
from femretina.space.fem.recipes import MeshRecipe


def element_size_mm(scenario: Scenario) -> float:
    """Return a mesh's size along the retina.

    It is the elements' edge away from spots and the rim, or the mean spacing of a grid's latitudes.
    The number of nodes is a poor guide, since it grows too slowly as a graded mesh is refined.
    """
    if scenario.solver.uses_differences:
        grid = grid_for(scenario)
        rim_rad = float(grid.colatitudes_rad[grid.retinal_latitudes - 1])
        # The first latitude is half a step from the pole.
        return scenario.eye.radius_mm * rim_rad / (grid.retinal_latitudes - 0.5)
    dimension = 2 if scenario.solver.method == "axisymmetric" else 3
    ball = MeshRecipe(scenario, dimension).builder()
    assert isinstance(ball, Ball)
    return ball.sizes.scale * ball.sizes.retina_mm
