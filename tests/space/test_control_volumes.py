"""Second-order differences against exact sizes, a manufactured solution and a separate solver."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from support import (
    REFERENCE,
    assert_same_traces,
    cli,
    observed_orders,
    read_csv,
    reference_errors,
    reference_scenario,
    save,
)

import femretina
from femretina import InputError
from femretina.base.backend import MPI
from femretina.base.stopwatch import Stopwatch
from femretina.space.fd.assembly import discretise, links_for
from femretina.space.fd.interpolation import interpolation_matrix
from femretina.space.fd.sharing import latitude_ranks

RADIUS_MM = 12.25
# Every kind of boundary at once: two polarised populations that overlap, and a layer.
CIRCUIT = {
    "eye.retina_extent_deg": 110,
    "conductivity.layers": [{"depth_um": [20, 130], "conductivity": 0.04}],
    "cells.rods.depth_um": [0, 130],
    "cells.rods.outer_segment_um": [0, 30],
    "cells.l_cones.depth_um": [100, 250],
    "cells.l_cones.outer_segment_um": [200, 250],
    "light.0.spot.at_mm": [3, 2, 11.5],
    "synapses": [{"between": ["rods", "l_cones"], "sign": "conserving", "threshold_mV": -45}],
    "probes": {
        "cornea": {"at": "cornea"},
        "centre": {"at_mm": [0, 0, 0]},
        "rod": {"quantity": "rods.V", "at_mm": [3, 2, 11.63]},
        "cone": {"quantity": "l_cones.V", "at_mm": [-3, -2, 11.53]},
    },
    "time.end_s": 0.03,
}


def on_grid(grid, name="spot", changes=None, method="fd2"):
    solver = {"solver.method": method, "solver.grid": grid}
    return reference_scenario(name, solver | (changes or {}))


def assembled(scenario):
    """Return the discretisation, and its conduction matrix for SciPy."""
    space = discretise(scenario, MPI.COMM_SELF, Stopwatch())
    return space, sparse.csr_array(space.conduction.getValuesCSR()[::-1])


def cap_mm3(depths_um, extent_deg):
    outer_mm, inner_mm = RADIUS_MM - np.array(depths_um) / 1000
    return 2 * np.pi / 3 * (1 - np.cos(np.radians(extent_deg))) * (outer_mm**3 - inner_mm**3)


def test_volumes_and_numbers_of_cells_are_exact_on_the_coarsest_grid():
    scenario = on_grid((12, 4, 6), "coupled", CIRCUIT)
    space, _ = assembled(scenario)
    assert links_for(scenario).volumes_mm3.sum() == pytest.approx(
        cap_mm3([0, 1000 * RADIUS_MM], 180), rel=1e-12
    )
    cones = space.populations["l_cones"]
    assert cones.cell_counts.sum() == pytest.approx(2e4 / 0.15 * cap_mm3([100, 250], 110), rel=1e-9)
    assert space.synapses[0].cell_counts.sum() == pytest.approx(
        2e4 / 0.03 * cap_mm3([100, 130], 110), rel=1e-9
    )
    # A node that is wholly within a part carries the whole cell's current in that part's volume.
    assert cones.part_weights["outer_segment"].max() == pytest.approx(
        cap_mm3([100, 250], 110) / cap_mm3([200, 250], 110), rel=1e-9
    )


def test_no_voltages_can_make_or_lose_charge():
    space, matrix = assembled(on_grid((12, 5, 8), "coupled", CIRCUIT))
    nodes = len(space.node_numbers)
    currents_uA = matrix @ np.random.default_rng(0).normal(size=matrix.shape[0])
    for rows in (slice(nodes), slice(nodes, None)):  # into the tissue, and through the membranes
        assert abs(currents_uA[rows].sum()) < 1e-14 * np.abs(currents_uA[rows]).sum()
    assert abs(matrix - matrix.T).max() < 1e-14 * matrix.max()


def manufactured_errors(method, lines):
    """Return the largest errors at the nodes and between them, over the range of u = x p(r).

    This u has no slope across the retina's inner face, its rim or the eye's surface. So it solves
    the problem for sources that jump there, as the conductivity does.
    """
    thickness_mm, radial, tangential, vitreous = 4, 0.3, 0.1, 1.5
    changes = {"eye.retina_thickness_mm": thickness_mm, "cells": {}, "light": [], "probes": {}}
    scenario = on_grid((lines,) * 3, changes=changes, method=method)
    links, (_, matrix) = links_for(scenario), assembled(scenario)
    a2, b2 = (RADIUS_MM - thickness_mm) ** 2, RADIUS_MM**2
    p = np.polynomial.Polynomial([1, 0, -(1 / a2 + 1 / b2) / 3, 0, 1 / (5 * a2 * b2)])

    def exact(points_mm):
        return points_mm[:, 0] * p(np.linalg.norm(points_mm, axis=1))

    points_mm = links.grid.points_mm[:-1]  # u is zero at the origin, which is the last node
    x, r = points_mm[:, 0], np.linalg.norm(points_mm, axis=1)
    along = -2 * x * p(r) / r**2  # the Laplacian's tangential and radial terms
    across = x * (p.deriv(2)(r) + 4 * p.deriv()(r) / r) - along
    retinal = links.node_fractions((0, 1000 * thickness_mm))[:-1]
    sources = retinal * (radial * across + tangential * along)
    sources += (1 - retinal) * vitreous * (across + along)
    found = spsolve(matrix[:-1, :-1].tocsc(), -links.volumes_mm3[:-1] * sources, "MMD_AT_PLUS_A")

    directions = np.random.default_rng(0).normal(size=(2000, 3))
    directions[:2] = [[0.01, 0, 1], [0.01, 0, -1]]
    probes_mm = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    probes_mm *= np.linspace(RADIUS_MM, 0, len(probes_mm))[:, None]
    probed = interpolation_matrix(links.grid, probes_mm) @ np.append(found, 0)
    errors = [np.abs(found - exact(points_mm)).max(), np.abs(probed - exact(probes_mm)).max()]
    return np.array(errors) / np.ptp(exact(points_mm))


def test_a_manufactured_solution_off_the_axis_converges_at_second_order():
    coarse, fine = (manufactured_errors("fd2", lines) for lines in (9, 18))
    assert np.log2(coarse / fine).min() > 1.8
    assert fine.max() < 0.01


def test_the_published_scheme_converges_to_it_at_first_order():
    coarse, fine = (manufactured_errors("fd", lines)[0] for lines in (9, 18))
    assert np.log2(coarse / fine) == pytest.approx(1.1, abs=0.05)


@pytest.mark.middle
@pytest.mark.parametrize(
    ("method", "name", "cornea", "pole"),
    [
        ("fd", "spot", [26.7, 9.0, 3.4], [8.5, 4.3, 2.1]),
        ("fd2", "spot", [4.6, 1.3, 0.36], [3.1, 0.71, 0.12]),
        ("fd2", "polarised", [1.9, 0.5, 0.1], [0.5, 0.1, 0.02]),
    ],
)
def test_the_errors_against_the_separate_solver_are_those_in_the_manual(method, name, cornea, pole):
    solver = {"solver.linear": "direct", "solver.tolerance": 1e-5}
    errors = [
        reference_errors(name, femretina.run(on_grid(grid, name, solver, method)))
        for grid in [(15, 4, 14), (30, 4, 27), (60, 4, 54)]
    ]
    assert [100 * each["cornea"] for each in errors] == pytest.approx(cornea, rel=0.05, abs=0.01)
    assert [100 * each["pole"] for each in errors] == pytest.approx(pole, rel=0.05, abs=0.01)


def turned_spot_errors(method, grid):
    """Return the errors under the reference's spot, once it is turned 20° off the axis.

    The rim is too far away to matter there.
    """
    tilt, azimuth = np.radians([20, 33])
    toward = np.array(
        [np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)]
    )
    changes = {
        "light.0.spot.at_mm": (12.125 * toward).tolist(),
        "probes": {
            "pole": {"at_mm": (RADIUS_MM * toward).tolist()},
            "centre": {"quantity": "l_cones.V", "at_mm": (12.125 * toward).tolist()},
        },
        "time.end_s": 0.06,
    }
    result = femretina.run(on_grid(grid, changes=changes, method=method))
    reference = read_csv(REFERENCE / "eye" / "spot.csv")[: len(result.time_s)]
    return [
        np.abs(result[name] - reference[heading]).max() / np.ptp(reference[heading])
        for name, heading in [("pole", "pole_uV"), ("centre", "centre_mV")]
    ]


@pytest.mark.middle
def test_a_spot_off_the_axis_converges_at_second_order():
    coarse, fine = (turned_spot_errors("fd2", (6 * k, 16 * k, 8 * k)) for k in (2, 3))
    for errors in zip(coarse, fine, strict=True):
        assert -observed_orders([2, 3], errors)[0] > 1.8
    assert max(fine) < 0.02


@pytest.mark.middle
@pytest.mark.parametrize("method", ["fd", "fd2"])
def test_two_ranks_give_the_traces_and_fields_of_one(method, tmp_path):
    changes = CIRCUIT | {"fields.times_s": [0.03], "solver.tolerance": 1e-5}
    scenario = on_grid((12, 6, 10), "coupled", changes, method)
    done = cli("run", save(scenario, tmp_path), "-o", tmp_path / "two", "--no-pictures", ranks=2)
    assert done.returncode == 0, done.stderr
    two, one = femretina.load_result(tmp_path / "two"), femretina.run(scenario, tmp_path / "one")
    assert_same_traces(two, one, 1e-4)
    for name in ("potential_uV", "rods.V_mV"):
        expected = np.asarray(one.field(0.03)[name])
        assert np.asarray(two.field(0.03)[name]) == pytest.approx(expected, abs=1e-3, nan_ok=True)


def test_every_rank_gets_a_band_of_latitudes():
    loads = np.array([90, 90, 90, 90, 10, 10, 10, 10])
    assert latitude_ranks(loads, 2).tolist() == [0, 0, 1, 1, 1, 1, 1, 1]
    for ranks in range(1, 9):
        for ordered in (loads, loads[::-1]):
            bands = latitude_ranks(ordered, ranks)
            assert set(bands) == set(range(ranks))
            assert np.diff(bands).min() >= 0
    with pytest.raises(InputError, match="9 ranks cannot share 8 latitudes"):
        latitude_ranks(loads, 9)


def test_a_checkpoint_continues_the_run(tmp_path):
    scenario = on_grid((9, 4, 8), changes={"time.end_s": 0.04})
    with femretina.Simulation(scenario) as first:
        first.advance(0.01)
        first.save_checkpoint(tmp_path / "saved")
        first.advance(0.04)
        expected = first.probes()
    with femretina.Simulation(scenario) as second:
        second.load_checkpoint(tmp_path / "saved")
        second.advance(0.04)
        assert second.probes() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eye": {"geometry": "human"}}, "can only represent"),
        ({"electrodes.e": {"placement": "corneal"}}, "have no electrodes"),
    ],
)
def test_what_the_grid_cannot_hold_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        femretina.run(on_grid((12, 4, 12), changes=changes))
