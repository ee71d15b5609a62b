"""The findings of the demos about thresholds and networks."""

import numpy as np
import pytest
from support import assert_keeps_the_format, read_csv

from demos import cable_resolution, cone_pathway, human_thresholds, strength_duration, threshold_map


@pytest.mark.parametrize(
    "quick",
    [pytest.param(True, marks=pytest.mark.middle), pytest.param(False, marks=pytest.mark.long)],
)
def test_coarsening_the_cable_costs_under_one_per_cent(quick, tmp_path):
    thresholds_uA = cable_resolution.main(quick, tmp_path)
    finest_uA, *coarser_uA = thresholds_uA.values()
    assert coarser_uA == pytest.approx([finest_uA] * len(coarser_uA), rel=0.01)
    for case, neuron_uA in {(360, 0.001): 27.23, (120, 0.001): 27.24, (120, 0.003): 27.26}.items():
        assert thresholds_uA[case] == pytest.approx(neuron_uA, abs=0.015)
    assert (tmp_path / "cable_resolution.png").exists()


def test_longer_phases_need_less_current_and_more_charge(tmp_path):
    phases_ms, thresholds_uA = strength_duration.main(True, tmp_path)
    for curve_uA in thresholds_uA.values():
        assert (np.diff(curve_uA) < 0).all()
        assert (np.diff(curve_uA * phases_ms) > 0).all()
    assert (thresholds_uA["circle"] < thresholds_uA["ellipse"]).all()


@pytest.mark.middle
def test_both_pathways_invert_and_the_cones_is_briefer(tmp_path):
    responses = cone_pathway.main(True, tmp_path)
    for kind in ("cone", "rod"):
        receptor, bipolar = responses[kind], responses[f"{kind} bipolar"]
        assert receptor["peak_mV"] < receptor["rest_mV"] - 10
        assert bipolar["peak_mV"] > bipolar["rest_mV"] + 10
    cone, rod = responses["cone bipolar"], responses["rod bipolar"]
    assert (cone["rest_mV"], cone["peak_mV"]) == pytest.approx((-35.22, -16.60), abs=0.2)
    assert cone["half_width_s"] == pytest.approx(0.364, abs=0.02)
    assert rod["half_width_s"] > 10 * cone["half_width_s"]


@pytest.mark.parametrize(
    ("quick", "side"),
    [
        pytest.param(True, "left", marks=pytest.mark.middle),
        pytest.param(False, "right", marks=pytest.mark.long),
    ],
)
def test_the_cells_that_fire_first_form_a_streak_away_from_the_disc(quick, side, tmp_path):
    table = threshold_map.main(quick, tmp_path, side)
    folder, uA = tmp_path / "threshold_map", table["threshold_uA"]
    assert read_csv(folder / "thresholds.csv")["threshold_uA"] == pytest.approx(
        uA, rel=1e-5, nan_ok=True
    )
    assert {"thresholds.png", "firing.png", "contacts.csv", "map.json"} < {
        x.name for x in folder.iterdir()
    }
    assert_keeps_the_format(folder, "map-format-1")
    assert np.sign(table["x_mm"].mean()) == (1 if side == "right" else -1)  # temporal retina
    places_deg = np.column_stack([table["temporal_deg"], table["superior_deg"]])
    firing_deg = places_deg[uA < 2.5 * np.nanmin(uA)]
    across, along = np.sqrt(np.linalg.eigvalsh(np.cov(firing_deg.T)))
    print(np.nanmin(uA), along / across)
    assert along > 2 * across
    assert np.isnan(uA).mean() < 0.02
    assert firing_deg[:, 0].mean() < places_deg[:, 0].mean() - 0.5


@pytest.mark.long
def test_cells_bend_less_than_people_unless_they_leak_more(tmp_path):
    found = human_thresholds.main(False, tmp_path)
    assert found["100 µm high"] == pytest.approx((-0.49, -0.88), abs=0.02)
    assert found["the same, with ten times the leak"] == pytest.approx((-0.46, -0.49), abs=0.02)


@pytest.mark.middle
def test_more_leak_flattens_the_curve_at_long_phases_alone(tmp_path):
    usual, leaky = human_thresholds.main(True, tmp_path).values()
    assert leaky[0] == pytest.approx(usual[0], abs=0.08)
    assert leaky[1] > usual[1] + 0.25
