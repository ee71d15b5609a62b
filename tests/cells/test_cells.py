"""Single cells against traces from a separate SciPy implementation."""

import numpy as np
import pytest
from support import REFERENCE, read_csv

import femretina


@pytest.mark.parametrize("intensity", [10, 100, 1000])
@pytest.mark.parametrize(
    ("model", "stem"), [("kamiyama-rod", "rod"), ("kamiyama-cone", "kamiyama_cone")]
)
def test_photoreceptor_flash(model, stem, intensity):
    reference = read_csv(REFERENCE / "cells" / f"{stem}_flash_{intensity}.csv")
    times_s = reference["t_s"]
    cell = femretina.run_cell(
        model, light=[(intensity, 0, 0.02)], end_s=times_s[-1], sample_s=times_s[1], tolerance=1e-8
    )
    assert np.abs(cell["V"] - reference["V_mV"]).max() < 1e-3
    for ours, theirs in {
        "Ca_outer": "Ca_outer",
        "Ca_shell": "Ca_s",
        "Ca_core": "Ca_f",
        "cGMP": "cGMP",
    }.items():
        assert np.abs(cell[ours] - reference[f"{theirs}_uM"]).max() < 1e-5


def test_a_changed_parameter_gets_its_own_rest_state():
    cell = femretina.run_cell("kamiyama-rod", end_s=50, sample_s=1, parameters={"g_L_nS": 1.5})
    assert cell["V"][0] < -40
    assert np.ptp(cell["V"]) < 1e-6


def test_injected_current_charges_the_capacitance():
    cell = femretina.run_cell("kamiyama-rod", end_s=1e-5, sample_s=1e-5, current_pA=[(100, 0, 1)])
    assert np.diff(cell["V"])[0] == pytest.approx(100 / 0.02 * 1e-5, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"g_h": 1}}, "did you mean 'g_h_nS'"),
        ({"parameters": {"g_h_nS": -1}}, "cannot be negative"),
        ({"light": [(1, 0.2, 0.1)]}, "not after its start"),
        ({"light": [(-1, 0, 0.1)]}, "light.0.0"),
        ({"sample_s": 1e-12}, "the limit is"),
        ({"tolerance": float("nan")}, "tolerance"),
    ],
)
def test_bad_protocols_are_refused(arguments, message):
    with pytest.raises(femretina.InputError, match=message):
        femretina.run_cell("kamiyama-rod", end_s=1, **arguments)


def run_like(stem, model, **stimulus):
    reference = read_csv(REFERENCE / "cells" / f"{stem}.csv")
    times_s = reference["t_s"] if "t_s" in reference.dtype.names else reference["t_ms"] / 1000
    cell = femretina.run_cell(
        model, end_s=times_s[-1], sample_s=times_s[1], tolerance=1e-9, **stimulus
    )
    return np.abs(cell["V"] - reference["V_mV"]).max()


def step_name(pA):
    return f"{'m' if pA < 0 else 'p'}{abs(pA)}pA"


@pytest.mark.parametrize(
    ("name", "stop_s"),
    [("flash_1e4", 0.01), ("flash_1e5", 0.01), ("flash_1e7", 0.01), ("step_1e7", 0.7)],
)
def test_baylor_cone(name, stop_s):
    assert (
        run_like(f"baylor_cone_{name}", "baylor-cone", light=[(float(name[-3:]), 0, stop_s)]) < 1e-3
    )


@pytest.mark.parametrize("pA", [-20, -10, 10, 20])
def test_bipolar_cell(pA):
    assert (
        run_like(f"bipolar_step_{step_name(pA)}", "usui-bipolar", current_pA=[(pA, 0.1, 1.1)])
        < 1e-3
    )


def test_bipolar_cell_as_printed():
    cell = femretina.run_cell("usui-bipolar-printed", end_s=1, current_pA=[(10, 0, 1)])
    assert cell["V"][0] == pytest.approx(-45.170, abs=5e-4)
    assert cell["V"][-1] == pytest.approx(-37.6, abs=0.05)


@pytest.mark.parametrize("pA", [-8, 2, 10])
def test_amacrine_cell(pA):
    stimulus = [(pA, 0.01, 0.11)]
    assert run_like(f"aii_step_{step_name(pA)}", "smith-vardi-amacrine", current_pA=stimulus) < 0.05


def test_ganglion_cell_voltage():
    assert run_like("ganglion_step_p20pA", "fohlmeister-ganglion", current_pA=[(20, 0, 1)]) < 0.05


@pytest.mark.middle
@pytest.mark.parametrize("pA", [5, 10, 20, 40])
def test_ganglion_cell_spike_times(pA):
    reference = read_csv(REFERENCE / "cells" / "ganglion_spike_times.csv")
    cell = femretina.run_cell(
        "fohlmeister-ganglion", end_s=0.5, sample_s=1e-5, current_pA=[(pA, 0, 1)], tolerance=1e-8
    )
    V = cell["V"]
    before = np.flatnonzero((V[:-1] < 0) & (V[1:] >= 0))
    spikes_ms = 0.01 * (before + V[before] / (V[before] - V[before + 1]))
    assert spikes_ms == pytest.approx(reference["t_ms"][reference["I_pA"] == pA], abs=0.01)
