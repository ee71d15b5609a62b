"""The calibration's search against a known answer."""

import pytest

import femretina
from demos import calibrate_circuit as calibration
from demos import erg_diseases
from demos import erg_targets as targets
from femretina.erg.components import oscillations
from femretina.jobs.responses import column_of
from femretina.solve.column import Responder

STRENGTH = "synapses.0.parameters.conductance_nS"


@pytest.fixture(scope="module")
def column():
    return Responder(column_of(femretina.load_scenario("erg-da3")))


def leave_out_the_light_adapted_series(monkeypatch):
    series = {x.flash for x in targets.TARGETS.values()} - set(targets.STANDARD.items())
    kept = {name: x for name, x in targets.TARGETS.items() if x.flash not in series}
    monkeypatch.setattr(targets, "TARGETS", kept)
    fitted = [flash for flash in targets.FITTED_FLASHES if flash not in series]
    monkeypatch.setattr(calibration, "FITTED_FLASHES", fitted)


@pytest.mark.parametrize(
    "quick",
    [pytest.param(True, marks=pytest.mark.middle), pytest.param(False, marks=pytest.mark.long)],
)
def test_the_search_finds_its_way_back_to_the_retina_that_made_its_tracings(
    column, quick, monkeypatch, tmp_path
):
    if quick:
        leave_out_the_light_adapted_series(monkeypatch)
    flashes = dict.fromkeys(each.flash for each in targets.TARGETS.values())
    responses = {flash: calibration.through_the_eye(flash, {}) for flash in flashes}
    for name, target in targets.TARGETS.items():
        own = responses[target.flash]
        trace = oscillations(own) if "ops" in name else targets.as_recorded(target.flash, own)
        rows = (f"{1000 * t:.4f},{uV:.4f}\n" for t, uV in zip(trace.time_s, trace.uV, strict=True))
        (tmp_path / f"{name}.csv").write_text("time_ms,uV\n" + "".join(rows))
    tracings, true = targets.read_tracings(tmp_path), calibration.shipped()

    start = {key: 0.88 * true[key] for key in (STRENGTH, calibration.ROD_AMPLIFICATION)}
    found = calibration.one_round(column, tracings, start, steps=8)
    assert found == pytest.approx({key: true[key] for key in start}, rel=0.05)
    scores = calibration.score({"iscev2022_da3": tracings["iscev2022_da3"]}, found, tmp_path)
    assert scores["iscev2022_da3"] > 99.5


@pytest.mark.middle
def test_the_diseases_demo_and_its_overlay(tmp_path):
    shares = {name: each["da0.01"] for name, each in erg_diseases.main(True, tmp_path).items()}
    assert shares["rod-loss"] < shares["complete-csnb"] < shares["incomplete-csnb"] < 0.5
    assert [shares["cone-loss"], shares["ganglion-loss"]] == pytest.approx([1, 1], abs=0.03)
    own = erg_diseases.simulated("incomplete-csnb", "la3", 3)
    rows = "".join(f"{1000 * t:.4f},{uV:.4f}\n" for t, uV in zip(own.time_s, own.uV, strict=True))
    for strength in erg_diseases.PATIENTS_FLASHES:
        (tmp_path / f"hill2019_icsnb_{strength}.csv").write_text("time_ms,uV\n" + rows)
    same, *others = erg_diseases.overlay(tmp_path, tmp_path)
    assert same > 99.99 > max(others)
