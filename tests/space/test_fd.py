"""Finite differences against the thesis's formulas, closed forms and a separate solver."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support import (
    assert_same_traces,
    cli,
    observed_orders,
    reference_errors,
    reference_scenario,
    tiny,
)

import femretina
from femretina import InputError
from femretina.base.backend import MPI
from femretina.base.stopwatch import Stopwatch
from femretina.meshes.eye_mesh import boundary_triangles, signed_volumes
from femretina.space.fd.assembly import discretise
from femretina.space.fd.grid import grid_for
from femretina.space.fd.interpolation import interpolation_matrix
from femretina.space.fd.stencil import Stencil


def on_grid(grid, name="spot", changes=None):
    return reference_scenario(name, {"solver.method": "fd", "solver.grid": grid} | (changes or {}))


def space_of(scenario):
    return discretise(scenario, MPI.COMM_SELF, Stopwatch())


def centred(before, here, after, h_before, h_after):
    """The first and second derivatives, as equations 4.4 and 4.5 print them."""
    g = h_after / h_before
    first = (after - g**2 * before - (1 - g**2) * here) / ((1 + g) * h_after)
    return first, 2 * g * (after + g * before - (1 + g) * here) / ((1 + g) * h_after**2)


def test_rows_are_the_published_equations_with_their_ghost_points():
    retina, vitreous = np.array([0.3, 0.2, 0.1]), 1.5
    changes = {"cells": {}, "light": [], "probes": {}}
    changes["conductivity.retina"] = {"radial": 0.3, "polar": 0.2, "latitudinal": 0.1}
    scenario = on_grid((12, 5, 11), changes=changes)
    grid, matrix = grid_for(scenario), space_of(scenario).conduction
    values, product = matrix.createVecs()
    values.array[:] = np.random.default_rng(0).normal(size=grid.origin + 1)
    matrix.mult(values, product)
    u, volumes = values.array[:-1].reshape(grid.shape), Stencil(grid).volumes_mm3
    radii, latitudes = grid.radii_mm, np.pi / 2 - grid.colatitudes_rad
    steps, turn = np.diff(radii, prepend=0, append=2 * radii[-1] - radii[-2]), 2 * np.pi / 5

    for k, j, i in np.ndindex(grid.shape):
        if k in (0, len(latitudes) - 1):
            continue
        r, phi, here, node = radii[i], latitudes[k], u[k, j, i], grid.numbers[k, j, i]
        below = u[k, j, i - 1] if i else values.array[-1]
        above = u[k, j, i + 1] if r < radii[-1] else below
        south, mu = u[k + 1, j, i], retina if grid.in_retina[node] else [vitreous] * 3
        if grid.in_retina[node] and i == grid.first_retinal_radius:  # equation 4.13
            below = vitreous / mu[0] * below + (1 - vitreous / mu[0]) * here
        if grid.in_retina[node] and k == grid.retinal_latitudes - 1:
            south = vitreous / mu[2] * south + (1 - vitreous / mu[2]) * here
        u_r, u_rr = centred(below, here, above, steps[i], steps[i + 1])
        _, u_tt = centred(u[k, j - 1, i], here, u[k, (j + 1) % 5, i], turn, turn)
        u_p, u_pp = centred(
            south, here, u[k - 1, j, i], phi - latitudes[k + 1], latitudes[k - 1] - phi
        )
        published = (
            mu[0] * (u_rr + 2 * u_r / r)
            + mu[1] * u_tt / (r * np.cos(phi)) ** 2
            + mu[2] * (u_pp - np.tan(phi) * u_p) / r**2
        )
        assert -product.array[node] / volumes[node] == pytest.approx(published, rel=1e-8)


def test_a_smooth_field_converges_at_second_order_through_the_origin_and_poles():
    sizes, errors = [12, 24], []
    for count in sizes:
        changes = {"eye.retina_thickness_mm": 4, "cells": {}, "light": [], "probes": {}}
        grid = grid_for(on_grid((count,) * 3, changes=changes))
        stencil, (x, _, z) = Stencil(grid), grid.points_mm.T / 12.25
        # It has no radial slope at the surface, and its Laplacian is 10 (x + z) / R².
        exact = (x + z) * (np.sum(grid.points_mm**2, axis=1) / 12.25**2 - 3)
        sources = -10 * (x + z) / 12.25**2
        sources -= np.average(sources, weights=stencil.volumes_mm3)
        matrix = stencil.matrix(np.ones(len(stencil.starts)))[:-1, :-1].tocsc()
        found = spsolve(matrix, (stencil.volumes_mm3 * sources)[:-1], "MMD_AT_PLUS_A")
        errors.append(np.ptp(np.append(found, 0) - exact))
    assert -observed_orders(sizes, errors)[0] > 1.8
    assert errors[-1] < 0.02 * np.ptp(exact)


def test_interpolation_is_continuous_at_the_origin_the_poles_and_the_seam():
    grid = grid_for(on_grid((30, 29, 27)))
    points = np.array([[0, 0, 0], [0.3, 0, 0.1], [0, 0, 12.1], [0, 0, -12.25], [5, -1e-3, 6]])
    matrix = interpolation_matrix(grid, points)
    assert matrix.sum(axis=1) == pytest.approx(1)
    assert matrix.min() >= 0
    assert matrix @ grid.points_mm == pytest.approx(points, rel=0.02, abs=0.01)


def test_the_tetrahedra_fill_the_eye_with_no_gap():
    mesh = space_of(on_grid((30, 29, 27))).geometry.mesh
    assert len(mesh.points_mm) == 30 * 29 * 27 + 1
    assert signed_volumes(mesh.points_mm[mesh.tetrahedra]).min() > 0
    outside = mesh.points_mm[boundary_triangles(mesh.tetrahedra)]
    assert np.linalg.norm(outside, axis=2) == pytest.approx(12.25)
    assert mesh.volume_mm3("retina") == pytest.approx(2 / 3 * np.pi * (12.25**3 - 12**3), rel=0.02)


@pytest.mark.middle
@pytest.mark.parametrize(
    ("name", "cornea"), [("spot", 0.05), ("coupled", 0.05), ("polarised", 0.01)]
)
def test_the_fine_grid_s_meridian_matches_the_reference(name, cornea):
    errors = reference_errors(name, femretina.run(on_grid((48, 4, 43), name)))
    assert errors.pop("cornea") < cornea
    assert errors.pop("pole", 0) < 0.04
    assert max(errors.values()) < 0.01


@pytest.mark.long
def test_the_interface_makes_the_potential_first_order():
    scales = [1, 2, 4]
    runs = [femretina.run(on_grid((15 * k, 4, 14 * k))) for k in scales]
    errors = [reference_errors("spot", result) for result in runs]
    print(errors)
    orders = {name: -observed_orders(scales, [each[name] for each in errors]) for name in errors[0]}
    assert orders["pole"] == pytest.approx(1, abs=0.1)
    assert orders["cornea"].min() > 1
    assert orders["centre"] == pytest.approx(2, abs=0.3)


@pytest.mark.middle
def test_an_oblique_spot_and_a_lesion_agree_with_finite_elements():
    changes = {
        "light.spot": {"shape": "gaussian", "sigma_mm": 3.0, "at_mm": [0, 6, 10.5]},
        "lesions": [{"cells": "l_cones", "shape": "everywhere", "scale": {"density": 0.5}}],
        "cells.l_cones.density_per_mm2": {"along": "x_mm", "at": [-12, 12], "values": [0, 2e5]},
        "probes": {
            "lit": {"quantity": "l_cones.V", "at_mm": [2, 6, 10.35]},
            "behind": {"at_mm": [3, 6, 10.25]},
        },
        "time.end_s": 0.15,
    }
    elements = femretina.run(reference_scenario("spot", changes))
    assert_same_traces(femretina.run(on_grid((18, 24, 20), changes=changes)), elements, 0.06)


def test_full_field_light_on_unpolarised_cells_is_one_cell_and_no_field():
    changes = {"light.spot": None, "solver.tolerance": 1e-6, "solver.linear": "direct"}
    result = femretina.run(on_grid((9, 4, 8), changes=changes | {"time.end_s": 0.2}))
    elements = femretina.run(tiny("spot", changes | {"time.end_s": 0.2}))
    assert result["centre"] == pytest.approx(elements["centre"], abs=1e-3)
    assert np.abs(result["pole"]).max() < 1e-3


def test_named_places_are_found_on_the_grid():
    probes = {
        "cornea": {"at": "cornea"},
        "centre": {"quantity": "l_cones.V", "at": "fovea"},
        "pole": {"at": "fovea", "depth_um": 0},
    }
    scenario = on_grid((12, 8, 12), changes={"time.end_s": 0.05})
    named = femretina.run(scenario.replace({"probes": probes}))
    assert_same_traces(femretina.run(scenario), named, 1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"solver.method": "fem"}, "grid needs method = 'fd'"),
        ({"solver.grid": (3, 29, 27)}, "solver.grid.0"),
        ({"solver.grid": (1000, 1000, 1000)}, "the limit is"),
        ({"eye.retina_layers": 11}, "the vitreous needs at least 3"),
        ({"eye.retina_extent_deg": 5, "solver.grid": (12, 4, 4)}, "spacing grows too fast"),
        ({"probes.pole.at_mm": [0, 0, 13]}, "outside the eye"),
        ({"probes.centre.at_mm": [0, 0, -12.1]}, "outside the l_cones"),
        ({"probes.centre.at_mm": [0, 0, 11.9]}, "outside the l_cones"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        femretina.run(on_grid((12, 4, 12), changes=changes))


@pytest.mark.parametrize("change", [{"geometry": "human"}, {"mesh": "eye.msh"}])
def test_any_other_eye_is_refused(change):
    with pytest.raises(InputError, match=r"can only represent eye\.geometry = 'ball'"):
        femretina.run(on_grid((12, 4, 12), changes={"eye": change}))


def test_the_published_linear_solvers_refuse_two_ranks(tmp_path):
    done = cli("run", "spot", "--set", "solver.linear=full-ilu0", "-o", tmp_path, ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("on one process") == 1
