"""The human circuit through the field: its waves, its flash series and its diseases."""

import re
from functools import cache

import numpy as np
import pytest
from manual import numbers_in, table_rows
from scipy.optimize import curve_fit
from support import ROOT, range_error, read_csv

import femretina
from demos import calibrate_circuit, erg_targets
from femretina.erg import normal_ranges
from femretina.erg.examination.plan import plan_examination
from femretina.measures.components import isolate_oscillations
from femretina.signals.trace import Trace

NORMS = normal_ranges()


def recorded(result):
    table = read_csv(result.folder / "erg.csv")
    return Trace(table["time_ms"] / 1000, table["uV"])


@cache
def examined(protocol, condition="healthy", strength=None):
    changes = {"light.0.cd_s_per_m2": strength} if strength else {}
    return femretina.run(plan_examination(condition, changes, on_off=not strength).runs[protocol])


@pytest.mark.parametrize("protocol", NORMS)
def test_every_wave_is_within_its_norm_and_is_the_manuals(protocol):
    result = examined(protocol)
    row = re.search(rf"(?m)^\| `erg-{protocol}` \|(.*)\|$", (ROOT / "docs/erg.md").read_text())
    stated = dict(zip(("a_uV", "a_ms", "b_uV", "b_ms"), row[1].split("|"), strict=True))
    assert (result.summary["method"], result.summary["warnings"]) == ("axisymmetric", [])
    for key, (_, least, most) in NORMS[protocol].items():
        assert least <= result.erg[key] <= most, key
        assert result.erg[key] == pytest.approx(float(stated[key].split()[0]), rel=0.015), key


def test_the_scores_on_the_standards_tracings_are_the_manuals_and_the_readmes():
    responses = {
        flash: calibrate_circuit.response_in(examined(flash[0]))
        for flash in erg_targets.STANDARD.items()
    }
    names = [f"iscev2022_{x}" for x in ("da0.01", "da3", "da10", "la3", "flicker30", "ops")]
    rows = table_rows("docs/erg.md", "Fitted")
    moved_ms = erg_targets.corrections_ms(erg_targets.TRACINGS)
    assert [moved_ms[name] for name in names] == numbers_in(rows["Moved earlier by (ms)"])
    for label, as_printed in [("Score at the printed times (%)", True), ("Score (%)", False)]:
        found = erg_targets.matches(erg_targets.read_tracings(as_printed=as_printed), responses)
        scores = [found[name].explained_percent for name in names]
        assert scores == pytest.approx(numbers_in(rows[label]), abs=0.7), label
    assert [found[name].gain for name in names] == pytest.approx([1] * 6, abs=0.21)

    readme = (ROOT / "README.md").read_text()
    headline = re.search(r"(\d+) to (\d+) % of their variance.*8 ms.*LA 3 scores (\d+) %", readme)
    assert headline[3] == rows["Score at the printed times (%)"][3]
    assert [min(scores[:5]), max(scores[:5])] == pytest.approx(
        numbers_in(headline.groups()[:2]), abs=0.7
    )


def test_the_smaller_components_are_measured_where_they_apply():
    da3, la3, flicker, on_off = (
        examined(x).erg_details for x in ("da3", "la3", "flicker", "on-off")
    )
    # The standard's example has peaks at 25, 33 and 41 ms.
    assert [peak["ms"] for peak in da3["op_peaks"][:3]] == pytest.approx([25, 33, 41], abs=4)
    assert "phnr_uV" not in da3
    assert 10 < la3["phnr_uV"] < 25
    assert 0.35 < flicker["fundamental_uV"] / flicker["b_uV"] < 0.5
    assert 17 < on_off["d_ms"] < 25


def test_the_amacrine_loop_makes_the_oscillations():
    lost = {"cells": "amacrines", "shape": "everywhere", "scale": {"synapses": 0}}
    without = femretina.run(femretina.load_scenario("erg-da3", {"lesions": [lost]}))
    rest, whole = (
        isolate_oscillations(recorded(each)).between(0.018, 0.06).uV.var()
        for each in (without, examined("da3"))
    )
    print(f"{rest / whole:.0%} of the variance is left")
    assert rest < 0.4 * whole
    assert without.erg["b_uV"] == pytest.approx(examined("da3").erg["b_uV"], rel=0.1)


@pytest.mark.middle
def test_the_photopic_hill():
    b_uV = {cd: examined("la3", strength=cd).erg["b_uV"] for cd in (1, 2, 3, 5, 10, 80)}
    print(b_uV)
    assert max(b_uV, key=b_uV.get) in {2, 3}
    assert b_uV[80] < 0.5 * max(b_uV.values())


@pytest.mark.middle
def test_the_dark_adapted_b_wave_half_saturates_at_about_one_photon_a_rod():
    strengths = np.array([0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03])
    b_uV = [examined("da0.01", strength=cd).erg["b_uV"] for cd in strengths.tolist()]
    (_, half), _ = curve_fit(
        lambda cd, most, half: most * cd / (cd + half), strengths, b_uV, [500, 1e-3]
    )
    print(b_uV, half)
    assert half == pytest.approx(0.0012, rel=0.2)


def trough_ms(result):
    """Return the time spent within a tenth of the a-wave's depth."""
    trace = recorded(result).between(0, 0.03)
    return 1000 * trace.sample_s * np.sum(trace.uV < 0.9 * trace.uV.min())


@pytest.mark.middle
class TestDiseases:
    def test_complete_night_blindness(self):
        dim, bright, light, long = (
            examined(x, "complete-csnb") for x in ("da0.01", "da3", "la3", "on-off")
        )
        print(
            dim.erg, bright.erg, light.erg, long.erg, trough_ms(light), trough_ms(examined("la3"))
        )
        assert recorded(dim).uV.max() < 1
        assert recorded(bright).between(0.008, 1).uV.max() < -100
        assert trough_ms(light) > 1.8 * trough_ms(examined("la3"))
        assert (
            recorded(long).between(0.008, 0.2).uV.max()
            < 0
            < recorded(examined("on-off")).between(0, 0.1).uV.max()
        )
        assert long.erg["d_uV"] > examined("on-off").erg["d_uV"]

    def test_incomplete_night_blindness(self):
        dim, bright, light, flicker = (
            examined(x, "incomplete-csnb").erg for x in ("da0.01", "da3", "la3", "flicker")
        )
        print(dim, bright, light, flicker)
        assert 0.1 < dim["b_uV"] / examined("da0.01").erg["b_uV"] < 0.5
        assert bright["b_uV"] < bright["a_uV"]
        assert light["b_uV"] < 0.3 * examined("la3").erg["b_uV"]
        assert flicker["b_uV"] < 0.35 * examined("flicker").erg["b_uV"]

    def test_rod_loss_spares_the_cones(self):
        assert np.ptp(recorded(examined("da0.01", "rod-loss")).uV) < 5
        assert examined("la3", "rod-loss").erg == pytest.approx(examined("la3").erg, rel=0.1)

    def test_cone_loss_spares_the_rods(self):
        assert np.ptp(recorded(examined("la3", "cone-loss")).uV) < 8
        dim = examined("da0.01", "cone-loss").erg["b_uV"]
        assert dim == pytest.approx(examined("da0.01").erg["b_uV"], rel=0.03)

    def test_ganglion_loss_takes_the_photopic_negative_response(self):
        lost, healthy = examined("la3", "ganglion-loss").erg_details, examined("la3").erg_details
        print(lost, healthy)
        assert (lost["phnr_uV"] or 0) < 0.5 * healthy["phnr_uV"]
        assert lost["b_uV"] == pytest.approx(healthy["b_uV"], rel=0.1)


@pytest.mark.middle
@pytest.mark.parametrize("protocol", NORMS)
def test_three_dimensions_agree_with_the_axisymmetric_mesh(protocol):
    flat = examined(protocol)
    solid = femretina.run(flat.scenario.replace({"solver.method": "fem"}))
    error = range_error(recorded(solid).uV, recorded(flat).uV)
    print(f"{error:.2%} apart", solid.erg, solid.summary["stepping_s"])
    assert error < 0.005


@pytest.mark.parametrize(
    ("protocol", "changes"),
    [
        pytest.param("flicker", {}, marks=pytest.mark.middle),
        pytest.param("la3", {"light.0.cd_s_per_m2": 300}, marks=pytest.mark.middle),
        pytest.param("da10", {}, marks=pytest.mark.middle),
    ],
)
def test_the_retina_comes_back_to_rest(protocol, changes):
    """No loop may ring on, and no cell may latch."""
    time = {"time": {"end_s": 8, "sample_s": 0.002}}
    uV = femretina.run(femretina.load_scenario(f"erg-{protocol}", changes | time))["cornea"]
    assert np.abs(uV[-200:] - uV[0]).max() < 0.2


def coarse(preset, changes):
    return femretina.run(femretina.load_scenario(preset, {"eye.resolution": "coarse"} | changes))


@pytest.mark.middle
def test_what_the_warnings_say_goes_wrong_does():
    """When the circuit improves, its warnings and the manual's limits must follow."""
    dim, failing = (coarse("erg-da0.01", {"background.cd_per_m2": x}) for x in (0.1, 3))
    assert dim.erg["b_uV"] > 0.9 * examined("da0.01").erg["b_uV"] > 20 * failing.erg["b_uV"]
    assert "hardly adapt" in dim.summary["warnings"][0]

    bright = coarse("erg-la3", {"background.cd_per_m2": 300, "light.0.cd_s_per_m2": 30}).erg
    assert bright["b_uV"] < examined("la3").erg["b_uV"] / 4
    assert bright["b_ms"] > examined("la3").erg["b_ms"] + 10

    late = recorded(coarse("erg-da3", {"light.0.cd_s_per_m2": 0.1, "time.end_s": 0.35}))
    assert len(late.between(0.2, 1).peaks(100)) == 1


@pytest.mark.middle
def test_the_b_wave_of_a_very_strong_flash_does_not_depend_on_the_runs_end():
    for end_s in (0.14, 0.32):
        found = coarse("erg-la3", {"light.0.cd_s_per_m2": 300, "time.end_s": end_s}).erg_details
        assert [found["b_uV"], found["b_ms"]] == pytest.approx([62, 21.3], rel=0.02)
        assert found["phnr_ms"] is None


@pytest.mark.middle
@pytest.mark.parametrize("cd_per_m2", [0.01, 0.3, 3, 300, 1000])
def test_the_retina_adapts_to_any_background(cd_per_m2):
    changes = {"background.cd_per_m2": cd_per_m2, "light.0.start_s": 1, "time.end_s": 1.1}
    uV = femretina.run(femretina.load_scenario("erg-la3", changes))["cornea"]
    assert np.ptp(uV[:4000]) < 0.01 < np.ptp(uV)
