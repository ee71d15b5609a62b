"""The human circuit through the field: its waves, its flash series and its diseases."""

import csv
import re
from functools import cache

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import REFERENCE, ROOT, range_error, read_csv

import femretina
from femretina.erg.components import oscillations
from femretina.erg.norms import NORMS
from femretina.erg.scores import match
from femretina.erg.trace import Trace
from femretina.jobs.erg_plan import plan


def recorded(result):
    table = read_csv(result.folder / "erg.csv")
    return Trace(table["time_ms"] / 1000, table["uV"])


@cache
def examined(protocol, condition="healthy", strength=None):
    changes = {"light.0.cd_s_per_m2": strength} if strength else {}
    return femretina.run(
        plan(condition, changes, on_off=not strength, series=None, flashes=None)[protocol]
    )


@pytest.mark.parametrize("protocol", NORMS)
def test_every_wave_is_within_its_norm_and_is_the_manuals(protocol):
    result = examined(protocol)
    row = re.search(rf"(?m)^\| `erg-{protocol}` \|(.*)\|$", (ROOT / "docs/erg.md").read_text())
    stated = dict(zip(("a_uV", "a_ms", "b_uV", "b_ms"), row[1].split("|"), strict=True))
    assert (result.summary["method"], result.summary["warnings"]) == ("axisymmetric", [])
    for key, (_, least, most) in NORMS[protocol].items():
        assert least <= result.erg[key] <= most, key
        assert result.erg[key] == pytest.approx(float(stated[key].split()[0]), rel=0.015), key


@pytest.mark.parametrize("protocol", NORMS)
def test_each_trace_passes_the_standards_landmarks(protocol):
    lines = (REFERENCE / "erg-landmarks.csv").read_text().splitlines()
    time_ms, uV = np.array([row[1:] for row in csv.reader(lines) if row[0] == protocol], float).T
    trace = recorded(examined(protocol))
    if protocol == "flicker":
        trace = Trace(trace.time_s - 12 / 30, trace.uV - trace.between(12 / 30, 1).uV.mean())
    found = match(trace, Trace(time_ms / 1000, uV))
    print(f"{found.explained_percent:.1f} % with a gain of {found.gain:.2f}")
    assert found.explained_percent > (97 if protocol in {"da3", "da10"} else 90)
    assert found.gain == pytest.approx(1, abs=0.25)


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
        oscillations(recorded(each)).between(0.018, 0.06).uV.var()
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
    """The time spent within a tenth of the a-wave's depth."""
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


@pytest.mark.long
@pytest.mark.parametrize("protocol", NORMS)
def test_three_dimensions_agree_with_the_meridian(protocol):
    flat = examined(protocol)
    solid = femretina.run(flat.scenario.replace({"solver.method": "fem"}))
    error = range_error(recorded(solid).uV, recorded(flat).uV)
    print(f"{error:.2%} apart", solid.erg, solid.summary["stepping_s"])
    assert error < 0.006


@pytest.mark.parametrize(
    ("protocol", "changes"),
    [
        pytest.param("flicker", {}, marks=pytest.mark.long),
        pytest.param("la3", {"light.0.cd_s_per_m2": 300}, marks=pytest.mark.middle),
        pytest.param("da10", {}, marks=pytest.mark.long),
    ],
)
def test_the_retina_comes_back_to_rest(protocol, changes):
    """No loop may ring on, and no cell may latch."""
    time = {"time": {"end_s": 8, "sample_s": 0.002}}
    uV = femretina.run(femretina.load_scenario(f"erg-{protocol}", changes | time))["cornea"]
    assert np.abs(uV[-200:] - uV[0]).max() < 0.2


@pytest.mark.middle
@pytest.mark.parametrize("cd_per_m2", [0.01, 0.3, 3, 300, 1000])
def test_the_retina_adapts_to_any_background(cd_per_m2):
    changes = {"background.cd_per_m2": cd_per_m2, "light.0.start_s": 1, "time.end_s": 1.1}
    uV = femretina.run(femretina.load_scenario("erg-la3", changes))["cornea"]
    assert np.ptp(uV[:4000]) < 0.01 < np.ptp(uV)
