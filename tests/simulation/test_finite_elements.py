"""A simulation's DOLFINx objects, against closed forms."""

import json
import sys

import numpy as np
import pytest
import ufl
from integrals import enclosed_mm3, integral, over_each, tagged_areas_mm2
from support import ROOT, call, mpiexec, tiny

import femretina
from femretina import InputError, Simulation
from femretina.forms.multidomain import lumped

middle = pytest.mark.middle
RETINA = ("retina_outer", "retina_inner", "retina_lateral")
OUTER_MM, INNER_MM = 12.25, 12.0
PASSIVE = {"model": "erg-interneuron", "density_per_mm2": 1e4, "conductivity": 0.01}


def objects_of(method, cells=PASSIVE, **eye):
    tables = {"eye": eye, "cells": {"own": cells}, "time": {"end_s": 1}}
    with Simulation(tables | {"solver": {"method": method}}, assemble_only=True) as simulation:
        return simulation.fem


def assert_is_consistent(fem, share=1e-9):
    """The tags and the measure agree, and the divergence theorem holds on the retina."""
    areas, volumes, enclosed = over_each(fem, fem.ds), over_each(fem, fem.dx), enclosed_mm3(fem)
    assert tagged_areas_mm2(fem) == pytest.approx(areas, rel=share)
    assert sum(enclosed[name] for name in RETINA) == pytest.approx(volumes["retina"], rel=share)
    whole = sum(volumes[name] for name in fem.tissue_numbers)
    assert enclosed["outermost"] == pytest.approx(whole, rel=share)
    return areas, volumes, enclosed


@pytest.mark.parametrize(
    ("method", "resolution", "share"),
    [("axisymmetric", "medium", 0.005), pytest.param("fem", "coarse", 0.015, marks=middle)],
)
def test_the_balls_surfaces_and_volumes_are_those_of_spheres(method, resolution, share):
    cells = PASSIVE | {"depth_um": [0, 100]}
    fem = objects_of(method, cells, resolution=resolution)
    areas, volumes, _ = assert_is_consistent(fem)
    assert areas == pytest.approx(
        {
            "retina_outer": 2 * np.pi * OUTER_MM**2,
            "retina_inner": 2 * np.pi * INNER_MM**2,
            "retina_lateral": np.pi * (OUTER_MM**2 - INNER_MM**2),
            "eye_surface": 4 * np.pi * OUTER_MM**2,
            "outermost": 4 * np.pi * OUTER_MM**2,
        },
        rel=share,
    )
    assert volumes["retina"] == pytest.approx(2 / 3 * np.pi * (OUTER_MM**3 - INNER_MM**3), share)
    assert volumes["own"] == pytest.approx(2 / 3 * np.pi * (OUTER_MM**3 - 12.15**3), share)
    assert fem.surface_numbers["eye_surface"] == (101, 104)
    assert fem.tissue_numbers == {"retina": 1, "vitreous": 2}
    heights_mm = fem.mesh.geometry.x[fem.mesh.geometry.dofmaps[0][fem.cell_tags.find(1)], 2]
    assert heights_mm.min() > -1e-9


@middle
def test_an_orbit_puts_the_eyes_surface_inside_the_mesh():
    fem = objects_of("axisymmetric", geometry="human", orbit=True, resolution="coarse")
    areas, volumes, enclosed = assert_is_consistent(fem)
    of_the_eye = fem.tissue_numbers.keys() - {"orbit", "skin", "conjunctiva"}
    assert enclosed["eye_surface"] == pytest.approx(sum(volumes[name] for name in of_the_eye))
    assert areas["eye_surface"] < areas["skin_surface"] < areas["outermost"]


@middle
@pytest.mark.parametrize(("method", "share"), [("axisymmetric", 1e-9), ("fem", 0.03)])
def test_a_dish_has_the_surfaces_of_two_cylinders(method, share):
    eye = {"geometry": "slab", "resolution": "coarse", "radius_mm": 1.5}
    chamber = femretina.scenario.Eye(**eye).chamber
    areas, _, _ = assert_is_consistent(objects_of(method, **eye))
    radius_mm, height_mm = chamber.bath_radius_mm, chamber.top_z_mm - chamber.floor_z_mm
    expected = {
        **dict.fromkeys(["retina_outer", "retina_inner"], np.pi * 1.5**2),
        "retina_lateral": 2 * np.pi * 1.5 * 0.25,
        **dict.fromkeys(["bath_floor", "bath_top"], np.pi * radius_mm**2),
        "bath_wall": 2 * np.pi * radius_mm * height_mm,
        "outermost": 2 * np.pi * radius_mm * (radius_mm + height_mm),
    }
    assert areas == pytest.approx(expected, rel=share)


@pytest.fixture(scope="module")
def lit():
    with Simulation(tiny("spot", {"solver.method": "auto"})) as simulation:
        simulation.advance(0.06)
        yield simulation


def test_the_potentials_mean_over_the_surface_is_zero(lit):
    fem, potential = lit.fem, lit.to_dolfinx()
    assert (potential.name, potential.function_space) == ("potential_uV", fem.space)
    halves = over_each(fem, fem.ds, potential)
    assert abs(halves["eye_surface"]) < 1e-9 * abs(halves["retina_inner"])
    assert abs(halves["retina_inner"]) > 1


def test_a_function_holds_each_value_at_its_node_and_zero_where_no_cells_live(lit):
    points_mm = lit.fem.space.tabulate_dof_coordinates()
    current = next(iter(lit.scenario.cells["l_cones"].cell_model.currents))
    for quantity in ("potential", "l_cones.V", f"l_cones.{current}"):
        apart_mm = np.linalg.norm(lit.points_mm(quantity)[:, None] - points_mm, axis=2)
        expected = np.zeros(len(points_mm))
        expected[apart_mm.argmin(axis=1)] = np.nan_to_num(lit[quantity])
        assert np.ptp(expected) > 0
        assert lit.to_dolfinx(quantity).x.array.tolist() == expected.tolist()


@middle
def test_a_populations_region_leaves_out_a_lesion_that_removed_it():
    lesion = {"cells": ["own"], "shape": "disc", "radius_mm": 6, "scale": {"density": 0}}
    tables = {"cells": {"own": PASSIVE}, "lesions": [lesion], "time": {"end_s": 1}}
    with Simulation(tables | {"solver": {"method": "auto"}}) as simulation:
        fem, voltage = simulation.fem, simulation.to_dolfinx("own.V")
        assert np.isnan(simulation["own.V"]).any()
    volumes, totals = over_each(fem, fem.dx), over_each(fem, fem.dx, voltage)
    assert volumes["own"] / volumes["retina"] == pytest.approx(np.cos(6 / OUTER_MM), abs=0.02)
    assert totals["own"] / volumes["own"] == pytest.approx(-60)
    assert np.isfinite(list(totals.values())).all()


@middle
def test_a_measure_keeps_its_region_and_weight_through_ufls_options(lit):
    fem = lit.fem
    areas = over_each(fem, fem.ds)
    inner, both = areas["retina_inner"], areas["retina_inner"] + areas["retina_outer"]
    x = ufl.SpatialCoordinate(fem.mesh)
    for form, expected in [
        (1 * lumped(fem.ds("retina_inner")), inner),
        (1 * fem.ds(degree=4)("retina_inner")(), inner),
        (1 * fem.ds(("retina_inner", "retina_outer")), both),
        (1 * (fem.ds("retina_inner") + fem.ds("retina_outer")), both),
        (2 * np.pi * x[0] * ufl.ds + 1 * fem.ds("retina_inner"), areas["outermost"] + inner),
        (1 * fem.ds, areas["outermost"]),
    ]:
        assert integral(fem, form) == pytest.approx(expected)


def test_a_region_that_the_mesh_lacks_is_refused_and_not_zero(lit):
    fem = lit.fem
    for measure, name, cause in [
        (fem.ds, "retina_iner", "did you mean 'retina_inner'"),
        (fem.ds, "skin_surface", "no surface 'skin_surface'"),
        (fem.ds, 102, "goes by its name"),
        (fem.dx, "sclera", "no region 'sclera'"),
    ]:
        with pytest.raises(InputError, match=cause):
            measure(name)
    with pytest.raises(InputError, match="unknown quantity"):
        lit.to_dolfinx("rods.W")


@pytest.mark.parametrize("method", ["column", "fd"])
def test_methods_without_finite_elements_refuse(method):
    with pytest.raises(InputError, match=f"'{method}' has no finite elements"):
        objects_of(method, resolution="coarse")


def test_a_run_that_does_not_ask_finds_no_surfaces():
    with Simulation(tiny("spot", {"solver.method": "auto"}), assemble_only=True) as simulation:
        assert "surfaces" not in vars(simulation.tissue.space.mesh)
        simulation.release_whole_mesh()
        assert "retina_lateral" in simulation.fem.ds.names
        with pytest.raises(InputError, match="only assembled"):
            simulation.to_dolfinx()


_ON_RANKS = """
import json, femretina
from integrals import *
from support import tiny
from mpi4py import MPI

found = {}
for method in ("fem", "axisymmetric"):
    scenario = tiny("spot", {"solver.method": method, "solver.tolerance": 1e-6})
    with femretina.Simulation(scenario, comm=MPI.COMM_WORLD) as one:
        one["l_cones.V"] += one.points_mm("l_cones.V")[:, 2]
        one.advance(1e-4)
        fem, voltage, potential = one.fem, one.to_dolfinx("l_cones.V"), one.to_dolfinx()
    with_ghosts = potential.x.array.copy()
    potential.x.scatter_forward()
    assert (potential.x.array == with_ghosts).all()
    tables = [over_each(fem, fem.ds), tagged_areas_mm2(fem), enclosed_mm3(fem)]
    tables += [over_each(fem, fem.dx, voltage), over_each(fem, fem.ds, potential)]
    found[method] = [value for table in tables for value in table.values()]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""


@middle
def test_two_ranks_give_the_integrals_of_one():
    outputs = []
    for ranks in (1, 2):
        done = call([*mpiexec(ranks), sys.executable, "-c", _ON_RANKS], cwd=ROOT / "tests")
        assert done.returncode == 0, done.stderr
        outputs.append(json.loads(done.stdout))
    for method, expected in outputs[0].items():
        assert outputs[1][method] == pytest.approx(expected, rel=1e-4, abs=1e-6)
