"""The parts of a cell in the eye: their depths, and probes and fields of their currents."""

import numpy as np
import pytest
from support import tiny

import femretina
from femretina import InputError

# Steady currents that sum to zero, and a leak too small to carry a noticeable share of them.
THREE_PARTS = """
from sympy import Abs, Piecewise
from femretina.cells import CellModel

def cell():
    cell = CellModel("a test", near_rest_mV=-60)
    cell.capacitance_nF = 0.01
    inward = cell.parameter("inward", -0.012, "nA")
    cell.current("I_in", inward, ion="Na", part="apex")
    cell.current("I_soma", Abs(inward) - cell.parameter("foot", 4, "pA"), ion="K", part="soma")
    cell.current("I_foot", Piecewise((4, cell.V < 0), (-4, True)), ion="K", part="endfoot")
    cell.current("I_L", 1e-4 * (cell.V + 60))
    cell.current("I_light", -1e-3 * cell.light, part="apex")
    return cell
"""
PARTS_UM = {"apex": [0, 10], "soma": [20, 30], "endfoot": [45, 50]}
CURRENTS_PA = {"apex": -12, "soma": 8, "endfoot": 4}
DENSITY_PER_MM2 = 20000
INSIDE_S_PER_M = 0.002
OUTSIDE_S_PER_M = 0.1


@pytest.fixture(scope="module")
def own_eye(tmp_path_factory):
    """Return a function that gives a thin retina of the three-part cells, with some changes."""
    path = tmp_path_factory.mktemp("model") / "three_parts.py"
    path.write_text(THREE_PARTS)
    cells = {
        "model": f"{path}:cell",
        "density_per_mm2": DENSITY_PER_MM2,
        "conductivity": {"radial": INSIDE_S_PER_M, "tangential": 1e-6},
        "parts": PARTS_UM,
    }
    tables = {
        "cells": {"glia": cells},
        "eye.retina_thickness_mm": 0.05,
        "conductivity.retina": OUTSIDE_S_PER_M,
        "light": [],
        "probes": {},
        "time.end_s": 0.01,
    }
    return lambda changes=None: tiny("polarised", tables | (changes or {}))


def voltage_profile_mV(depths_um):
    """Return V less its value at depth 0, where no net current crosses the retina.

    The cytoplasm's inward current density J is all that has entered the cells further out, and
    dV/dz = -J (1/σ_i + 1/σ_e). So V is quadratic within each part, and straight between them.
    """
    moment_pA_um = 0
    for part, (outer, inner) in PARTS_UM.items():
        within_um = np.clip(depths_um, outer, inner) - outer
        beyond_um = np.maximum(depths_um - inner, 0)
        moment_pA_um += CURRENTS_PA[part] * (within_um**2 / (2 * (inner - outer)) + beyond_um)
    return 1e-9 * DENSITY_PER_MM2 * moment_pA_um * (1 / INSIDE_S_PER_M + 1 / OUTSIDE_S_PER_M)


@pytest.mark.parametrize("method", ["fem", "axisymmetric", "fd2"])
def test_a_cell_with_three_parts_has_the_closed_forms_profile_and_conserves(own_eye, method):
    depths_um = np.array([0, 10, 20, 30, 45, 50])
    site = {"quantity": "glia.V", "at": "fovea"}
    probes = {f"V{depth}": site | {"depth_um": depth} for depth in depths_um.tolist()}
    with femretina.Simulation(own_eye({"probes": probes, "solver.method": method})) as simulation:
        voltages_mV = np.array(list(simulation.probes().values()))
        glia = simulation.tissue.space.populations["glia"]
        every_mV = simulation["glia.V"]
    expected_mV = voltage_profile_mV(depths_um)
    assert voltages_mV - voltages_mV[0] == pytest.approx(expected_mV, rel=0.01)
    for weights in glia.part_weights.values():
        assert np.average(weights, weights=glia.cell_counts) == pytest.approx(1, rel=1e-12)
    # The leak is so small that an imbalance of 1e-6 pA among the rest would move this by 0.01 mV.
    leak_weights = glia.cell_counts * glia.part_weights["remainder"]
    assert np.average(every_mV, weights=leak_weights) == pytest.approx(-60, abs=0.01)


def test_the_published_differences_lengthen_a_cell_by_half_a_step_at_the_inner_face(own_eye):
    site = {"quantity": "glia.V", "at": "fovea"}
    probes = {"outer": site | {"depth_um": 0}, "inner": site | {"depth_um": 50}}

    def error_percent(thickness_mm):
        changes = {"probes": probes, "solver.method": "fd", "cells.glia.depth_um": [0, 50]}
        scenario = own_eye(
            changes | {"eye.retina_thickness_mm": thickness_mm, "solver.grid": (15, 4, 8)}
        )
        with femretina.Simulation(scenario) as simulation:
            outer_mV, inner_mV = simulation.probes().values()
        return 100 * ((inner_mV - outer_mV) / voltage_profile_mV(50) - 1)

    assert error_percent(0.05) == pytest.approx(6, abs=0.1)  # the last step is 5 µm of 50
    assert abs(error_percent(0.06)) < 0.1


def test_currents_are_probed_and_saved_where_they_flow(own_eye, tmp_path):
    names = ["I_in", "I_soma", "I_foot", "I_L", "I_light"]
    probes = {name: {"quantity": f"glia.{name}", "at": "fovea"} for name in names}
    probes["V"] = {"quantity": "glia.V", "at": "fovea", "depth_um": 37.5}
    light = {"cells": ["glia"], "intensity": 500, "start_s": 0}
    changes = {
        "probes": probes,
        "light": [light | {"waveform": {"times_s": [0, 0.01], "values": [0, 1]}}],
        "fields": {"times_s": [0.005], "quantities": ["glia.V", "glia.I_foot", "glia.I_L"]},
    }
    femretina.run(own_eye(changes), tmp_path / "run")
    result = femretina.load_result(tmp_path / "run")
    assert result.units["I_in"] == "pA"
    for name, expected_pA in {"I_in": -12, "I_soma": 8, "I_foot": 4}.items():
        assert result[name] == pytest.approx(expected_pA)
    assert result["I_L"] == pytest.approx(1e-4 * (result["V"] + 60))  # mid-way in its widest range
    assert result["I_light"] == pytest.approx(-0.5 * result.time_s / 0.01, abs=1e-8)

    field = result.field(0.005)
    V, foot, leak = (field[name] for name in ("glia.V_mV", "glia.I_foot_pA", "glia.I_L_pA"))
    radii_mm = np.linalg.norm(field.points, axis=1)
    depths_um = 1000 * (radii_mm[np.isfinite(V)].max() - radii_mm)
    assert np.array_equal(np.isfinite(foot), np.isfinite(V) & (depths_um > 44.9))
    assert foot[np.isfinite(foot)] == pytest.approx(4)
    assert leak[np.isfinite(leak)] == pytest.approx(1e-4 * (V[np.isfinite(leak)] + 60))


def test_a_synapses_current_is_what_its_cells_lose_by_their_leak():
    cells = {"model": "erg-interneuron", "density_per_mm2": 1e4, "conductivity": 0.1}
    synapse = {"between": ["pre", "post"], "model": "ionotropic", "parameters": {"half_mV": -90}}
    changes = {
        "cells": {"pre": cells, "post": cells},
        "synapses": {"drive": synapse},
        "lesions": [{"cells": ["post"], "shape": "everywhere", "scale": {"synapses": 0.5}}],
        "light": [],
        "probes": {"drive": {"quantity": "synapses.drive.I_syn", "at": "fovea"}},
    }
    with femretina.Simulation(tiny("polarised", changes)) as simulation:
        # 0.5 nS toward 0 mV, against a leak of 2.5 nS toward -60 mV, holds the cells at -50 mV.
        assert simulation.probes()["drive"] == pytest.approx(-25)
        assert simulation["synapses.0.I_syn"] == pytest.approx(-simulation["post.I_L"])
        assert len(simulation.points_mm("post.I_L")) == len(simulation["post.I_L"])
        with pytest.raises(InputError, match="follows from voltages and states"):
            simulation["post.I_L"] = 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cells.glia.parts.soma": None}, "the part 'soma', which carries I_soma, has no depths"),
        ({"cells.glia.parts.endfeet": [40, 45]}, "flows in a part 'endfeet'.*endfoot"),
        ({"cells.glia.outer_segment_um": [0, 5]}, "part 'outer_segment'; remove this key"),
        ({"cells.glia.depth_um": [0, 40]}, "parts.endfoot: must lie within the cells' depths"),
        ({"cells.glia.parts.soma": [10, 45]}, "give parts.remainder for I_L"),
        (
            {"probes.p": {"quantity": "glia.I_foot", "at": "fovea", "depth_um": 5}},
            "flows only at 45 to 50 µm, not at 5 µm",
        ),
        ({"probes.p": {"quantity": "glia.I_fot", "at": "fovea"}}, "unknown quantity.*glia.I_foot"),
    ],
)
def test_parts_that_do_not_suit_the_cell_are_refused(own_eye, changes, message):
    with pytest.raises(InputError, match=message):
        own_eye(changes)


def test_the_segments_keys_are_aliases_of_two_parts():
    parts = {"outer_segment": [0, 30], "inner_segment": [30, 50]}
    by_keys = tiny("polarised", {"cells.rods.inner_segment_um": [30, 50]})
    by_parts = tiny("polarised", {"cells.rods.outer_segment_um": None, "cells.rods.parts": parts})
    with femretina.Simulation(by_keys) as first, femretina.Simulation(by_parts) as second:
        assert np.array_equal(first["rods.V"], second["rods.V"])
    with pytest.raises(InputError, match="both give the depths of outer_segment"):
        by_keys.replace({"cells.rods.parts.outer_segment": [0, 20]})


def test_the_ganglion_cells_of_a_preset_still_take_the_released_key():
    def ganglions(**changes):
        overrides = {f"cells.ganglions.{key}": value for key, value in changes.items()}
        return femretina.load_scenario("erg-da3", overrides).cells["ganglions"]

    assert ganglions().outer_segment_um == (235, 270)
    moved = ganglions(outer_segment_um=[240, 270])
    assert moved.outer_segment_um == (240, 270)
    assert ganglions(**{"parts.soma_and_axon": [240, 270]}) == moved
    preset = femretina.load_scenario("erg-da3")
    by_part = preset.replace({"cells.ganglions.parts.soma_and_axon": [240, 270]})
    tables = preset.to_dict()
    tables["cells"]["ganglions"]["outer_segment_um"] = [240, 270]
    assert femretina.load_scenario(tables) == by_part
    assert not ganglions(outer_segment_um=None).is_polarised
    assert ganglions(model="kish-ganglion", parameters={}).outer_segment_um == (235, 270)


@pytest.mark.parametrize(("parts_um", "count"), [(None, 1), (PARTS_UM, 0)])
def test_parts_that_are_given_no_depths_get_a_warning(own_eye, parts_um, count):
    warnings = femretina.run(own_eye({"cells.glia.parts": parts_um})).summary["warnings"]
    assert sum("no depths to apex, soma, endfoot" in text for text in warnings) == count
