"""The files for ParaView, read back by VTK's own readers."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from space.dishes import CELL_MM, OUTSIDE, SEGMENT_MM, THICKNESS_MM, cable_uV, dish
from support import BALL, STORED, cli, command, save, snapshot, tiny

import femretina
from femretina import InputError
from femretina.base.notices import collecting
from femretina.meshes.eye_mesh import tissue_number
from femretina.meshes.writer import write_mesh
from femretina.output.stored import StoredRun
from femretina.simulation.export.currents import StoredCurrents
from femretina.space.fem.meshing import mesh_for

DENSITY = "current_density_uA_per_mm2"
MEMBRANE = "membrane_current_uA_per_mm3"
REVOLVED = np.sin(2 * np.pi / 48) / (2 * np.pi / 48)  # the area of a 48-gon, over its circle's
TWO_POPULATIONS = {
    "cells.cones": {"model": "human-cone", "density_per_mm2": 2e4, "conductivity": 0.05},
    "gap_junctions": [{"between": ["rods", "cones"], "conductance_nS": 0.5}],
    "fields": {"times_s": [0, 0.02]},
    "time.end_s": 0.02,
}


def exported(result, folder, **options):
    """The grid of the last time, and the warnings."""
    with collecting(quiet=True) as warnings:
        result.to_paraview(folder / "eye.pvd", force=True, **options)
    reader = pyvista.get_reader(folder / "eye.pvd")
    reader.set_active_time_value(reader.time_values[-1])
    return reader.read()[0], warnings


def integral(grid, name):
    """What ParaView's filter Integrate Variables gives."""
    return grid.integrate_data().cell_data[name][0]


def imbalance(grid, name=MEMBRANE):
    volumes = grid.compute_cell_sizes()["Volume"]
    return abs(integral(grid, name)) / (np.abs(grid[name]) @ volumes)


def mismatch(result):
    """How far the stored fields are from solving the equations that are assembled again."""
    run = StoredRun(result.folder)
    currents = StoredCurrents(run)
    currents.on_elements(run.arrays(run.field_times_s[-1])["PointData"])
    assert currents.populations == list(run.scenario.cells)
    return currents.mismatch


def with_record(result, folder, edit):
    shutil.copytree(result.folder, folder)
    record = json.loads((folder / "run.json").read_text())
    edit(record["scenario"])
    (folder / "run.json").write_text(json.dumps(record))
    return femretina.load_result(folder)


@pytest.fixture(scope="module")
def ball():
    return femretina.run(femretina.load_scenario(BALL, TWO_POPULATIONS))


@pytest.mark.parametrize("method", ["auto", pytest.param("fem", marks=pytest.mark.middle)])
def test_a_dish_has_the_cables_currents_without_its_cell_model(method, tmp_path):
    changes = {"fields.times_s": [0.012], "solver.method": method, "eye.resolution": "coarse"}
    result = femretina.run(dish(changes | {"eye.refine_depth": 2}))
    moved = with_record(
        result, tmp_path / "run", lambda tables: tables["cells"]["rods"].update(model="gone.py:f")
    )
    grid, warnings = exported(moved, tmp_path)
    assert not warnings
    retina = grid.extract_cells(grid["tissue"] == tissue_number("retina"))
    outward = result.scenario.eye.chamber.patch.outward_z
    depths_mm = THICKNESS_MM / 2 - outward * retina.points[retina.cells_dict[10], 2]
    outer_mm, inner_mm = depths_mm.min(axis=1), depths_mm.max(axis=1)

    def inward_uA_per_mm2(start_mm, end_mm):
        return -OUTSIDE * (cable_uV(end_mm) - cable_uV(start_mm)) / (end_mm - start_mm) / 1000

    exact = inward_uA_per_mm2(outer_mm, inner_mm)
    assert np.abs(retina[DENSITY] - np.outer(exact, [0, 0, -outward])).max() < 0.003 * exact.max()
    # The membranes' current is the divergence of that. It jumps where a part of the cell ends.
    at_ends = [inward_uA_per_mm2(mm, mm + 1e-7) for mm in (outer_mm, inner_mm)]
    exact = (at_ends[1] - at_ends[0]) / (inner_mm - outer_mm)
    at_a_jump = np.isclose(depths_mm[..., None], [SEGMENT_MM, CELL_MM]).any(axis=(1, 2))
    assert exact.max() == pytest.approx(25, rel=1e-3)
    for name in (MEMBRANE, f"rods.{MEMBRANE}"):
        assert np.abs(retina[name] - exact)[~at_a_jump].max() < 1e-4 * 25
    assert imbalance(grid) < 1e-7


def test_the_flux_through_each_layer_is_the_injected_current(tmp_path):
    source = {"placement": "free", "at_mm": [0, 0, -3], "radius_mm": 1.4}
    current = {"electrodes": "source", "amplitude_uA": 10, "return_via": "surface", "start_s": 0}
    layer = {"depth_um": [50, 100], "conductivity": {"radial": 0.004, "tangential": 0.3}}
    changes = {"cells": {}, "light": [], "electrodes.source": source, "current": [current]}
    changes |= {"conductivity.layers": [layer], "fields.times_s": [0.01]}
    grid, warnings = exported(femretina.run(dish(changes)), tmp_path)
    assert not warnings
    for z_mm in (-0.4, -0.051, 0.001, 0.051, 0.4):
        flux_uA = integral(grid.slice("z", origin=(0, 0, z_mm)), DENSITY)[2]
        assert flux_uA == pytest.approx(10 * REVOLVED, rel=1e-5), z_mm


@pytest.mark.middle
@pytest.mark.parametrize("method", ["axisymmetric", "fem"])
def test_current_runs_from_source_to_sink_through_anisotropic_tissue(method, tmp_path):
    """Whatever the conductivities, ∫ J dV is the current times the vector between the two."""
    aside = 2.0 if method == "fem" else 0.0
    places = {"a": np.array([aside, 0, 9]), "b": np.array([0, aside, -4])}
    changes = {
        "cells": {},
        "light": [],
        "probes": {},
        "conductivity.retina": {"radial": 0.3, "azimuthal": 4, "latitudinal": 20},
        "conductivity.vitreous": {"radial": 1.0, "tangential": 0.4},
        "electrodes": {k: {"placement": "free", "at_mm": list(mm)} for k, mm in places.items()},
        "current": [{"electrodes": "a", "return_via": "b", "amplitude_uA": 7, "start_s": 0}],
        "time.end_s": 0.001,
        "fields.times_s": [0.001],
        "solver.method": method,
    }
    grid, _ = exported(femretina.run(tiny("spot", changes)), tmp_path)
    exact = 7 * (places["b"] - places["a"]) * (1 if method == "fem" else REVOLVED)
    assert integral(grid, DENSITY) == pytest.approx(exact, abs=1e-3)
    # It spreads from the source on every side, so the revolved vectors have been turned.
    offsets_mm = grid.cell_centers().points - places["a"]
    for axis in (0, 1):
        is_beside = (np.linalg.norm(offsets_mm, axis=1) < 2) & (np.abs(offsets_mm[:, axis]) > 1)
        assert (grid[DENSITY][is_beside, axis] * offsets_mm[is_beside, axis]).min() > 0


def test_an_eye_is_whole_at_every_time_and_its_currents_balance(ball, tmp_path):
    grid, warnings = exported(ball, tmp_path)
    assert not warnings
    assert pyvista.get_reader(tmp_path / "eye.pvd").time_values == [0, 0.02]
    assert grid.bounds[:4] == pytest.approx([-12.25, 12.25] * 2, rel=0.02)
    assert np.array_equal(grid["rods.V_mV"], ball.field(0.02)["rods.V_mV"], equal_nan=True)
    assert imbalance(grid) < 1e-7
    assert not grid[MEMBRANE][grid["tissue"] != tissue_number("retina")].any()
    rods, cones = (integral(grid, f"{name}.{MEMBRANE}") for name in ("rods", "cones"))
    assert abs(rods) > 0.1  # through the gap junctions
    assert rods == pytest.approx(-cones, rel=1e-4)

    change, _ = exported(ball, tmp_path, change=True, time_s=0.02)
    assert [path.name for path in (tmp_path / "eye_vtu").iterdir()] == ["00000.vtu"]
    rest, _ = exported(ball, tmp_path, time_s=0)
    for name in ("potential_uV", DENSITY, MEMBRANE):
        assert np.allclose(change[f"change_in_{name}"], grid[name] - rest[name], atol=1e-5)


def test_the_potential_alone_gives_the_total_and_says_what_is_missing(ball, tmp_path):
    whole, _ = exported(ball, tmp_path)
    fewer = ball.scenario.replace({"fields.quantities": ["potential", "rods.V"]})
    grid, (warning,) = exported(femretina.run(fewer), tmp_path)
    assert "of rods, cones are left out" in warning  # the rods' junctions lead to the cones
    assert "without fields.quantities" in warning
    assert f"rods.{MEMBRANE}" not in grid.array_names
    assert np.abs(grid[MEMBRANE] - whole[MEMBRANE]).max() < 1e-5 * whole[MEMBRANE].max()


@pytest.mark.middle
def test_a_leak_is_not_taken_for_membrane_current(ball, tmp_path):
    def leak(eye):
        return 0.1 * eye.outside.trial * eye.outside.test * eye.ds("retina_outer")

    grid, (warning,) = exported(femretina.run(ball.scenario, extra_terms=leak), tmp_path)
    assert "had extra_terms" in warning
    assert imbalance(grid) < 1e-7
    keys = {"boundary": [{"surface": "retina_outer"}], "fields.quantities": "potential"}
    grid, (warning,) = exported(femretina.run(ball.scenario.replace(keys)), tmp_path)
    assert "and so is the total" in warning
    assert MEMBRANE not in grid.array_names


@pytest.mark.middle
def test_cells_beside_a_lesion_have_their_true_current():
    lesion = {"cells": "rods", "shape": "disc", "radius_mm": 6, "scale": {"density": 0}}
    changes = TWO_POPULATIONS | {"lesions": [lesion], "cells.rods.conductivity": 0.1}
    result = femretina.run(femretina.load_scenario(BALL, changes))
    assert mismatch(result) < 1e-5


def test_fields_that_do_not_solve_the_equations_are_noticed(ball, tmp_path):
    edited = with_record(
        ball, tmp_path / "run", lambda tables: tables["conductivity"].update(retina=0.07)
    )
    assert "trust them no further" in exported(edited, tmp_path)[1][0]


def test_a_result_of_an_earlier_release_has_its_currents(tmp_path):
    result = femretina.load_result(STORED / "release-0.2.0/sweep/run-00000")
    grid, warnings = exported(result, tmp_path)
    assert not warnings
    assert mismatch(result) < 1e-6
    assert imbalance(grid, f"rods.{MEMBRANE}") < 1e-6
    assert np.abs(grid[MEMBRANE]).max() > 10


@pytest.mark.middle
@pytest.mark.parametrize(
    "sample",
    [
        "release-0.2.0/compare/fem-coarse",
        "release-0.2.0/compare/fd-coarse",
        "format-1/out-two-ranks",
    ],
)
def test_stored_cells_that_are_alike_everywhere_drive_no_current(sample, tmp_path):
    grid, warnings = exported(femretina.load_result(STORED / sample), tmp_path)
    assert ["of rods are left out" in text for text in warnings] == [True] * ("compare" in sample)
    assert np.abs(grid[DENSITY]).max() < 1e-5  # polarised ones drive about 1
    assert np.abs(grid[MEMBRANE]).max() < 1e-4


@pytest.mark.middle
@pytest.mark.parametrize("method", ["fd", "fd2"])
def test_finite_differences_have_the_elements_currents(method, tmp_path):
    changes = {"fields": {"times_s": [0.004]}, "time.end_s": 0.004, "eye.retina_element_mm": 2}
    scenario = femretina.load_scenario(BALL, changes)
    expected, _ = exported(femretina.run(scenario), tmp_path)
    result = femretina.run(scenario.replace({"solver.method": method}))
    grid, warnings = exported(result, tmp_path)
    assert not warnings
    assert integral(grid, DENSITY)[2] == pytest.approx(integral(expected, DENSITY)[2], rel=0.1)
    assert imbalance(grid) < 1e-7
    assert mismatch(result) < 1e-3


@pytest.mark.middle
def test_the_command_exports_a_run_of_two_ranks(ball, tmp_path):
    done = cli(
        "run", save(ball.scenario, tmp_path), "-o", tmp_path / "out", "--no-pictures", ranks=2
    )
    assert done.returncode == 0, done.stderr
    command("show", tmp_path / "out", "-o", tmp_path / "two.pvd", "--time", 0.02)
    grid, expected = pyvista.read(tmp_path / "two.pvd")[0], exported(ball, tmp_path)[0]
    for name in (DENSITY, f"rods.{MEMBRANE}"):
        assert np.abs(grid[name] - expected[name]).max() < 1e-3 * np.abs(expected[name]).max()


@pytest.mark.middle
@pytest.mark.parametrize("is_rebuilt", [False, True])
def test_a_users_eye_needs_neither_its_file_nor_the_cache(is_rebuilt, tmp_path, monkeypatch):
    mesh, _ = mesh_for(tiny(changes={"eye.retina_layers": 2}))
    file = tmp_path / "eye.msh"
    write_mesh(replace(mesh, points_mm=mesh.points_mm * (1, 1, 1.2)), file)
    changes = {"eye.mesh": str(file), "time.end_s": 0.01, "fields.times_s": [0.01], "probes": {}}
    if is_rebuilt:
        changes["cells.l_cones.depth_um"] = [0, 30]
    result = femretina.run(tiny("spot", changes))
    assert result.summary["mesh_rebuilt"] == is_rebuilt
    file.unlink()
    monkeypatch.setattr("femretina.meshes.building.cache.cached", None)
    assert mismatch(result) < 1e-3
    record = result.summary | {"mesh_rebuilt": not is_rebuilt}  # which would give the wrong frame
    (result.folder / "run.json").write_text(json.dumps(record))
    assert mismatch(result) > 2e-3


def test_nothing_is_overwritten_without_force(ball, tmp_path):
    command("show", ball.folder, "-o", tmp_path / "eye.pvd")
    (tmp_path / "eye_vtu/slice.vtu").write_text("mine")
    for remove in (lambda: None, (tmp_path / "eye.pvd").unlink):
        remove()
        before = snapshot(tmp_path)
        with pytest.raises(InputError, match="already exists; use --force"):
            command("show", ball.folder, "-o", tmp_path / "eye.pvd")
        with pytest.raises(InputError, match="force=True"):
            ball.show(path=tmp_path / "eye.pvd")
        assert snapshot(tmp_path) == before
    with collecting(quiet=True) as warnings:
        command("show", ball.folder, "-o", tmp_path / "eye.pvd", "--force", "--zoom", 2)
    assert warnings == ["zoom does nothing in a file for ParaView, which holds every saved field"]
    assert (tmp_path / "eye_vtu/slice.vtu").read_text() == "mine"
    with pytest.raises(InputError, match="belongs to the run"):
        ball.to_paraview(ball.folder / "fields.pvd", force=True)


@pytest.mark.middle
def test_a_failed_export_keeps_the_earlier_one(ball, tmp_path):
    damaged = with_record(ball, tmp_path / "run", lambda tables: None)
    damaged.to_paraview(tmp_path / "eye.pvd")
    (tmp_path / "run/fields/00001.vtu").write_text("<VTKFile")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="damaged"):
        damaged.to_paraview(tmp_path / "eye.pvd", force=True)
    assert snapshot(tmp_path) == before
