"""The column, the noise model and the intervals, each against something independent."""

import numpy as np
import pytest
from scipy import stats
from support import range_error

import femretina
from femretina.erg.trace import Trace
from femretina.fitting.intervals import posterior, prior_interval, shortest_interval
from femretina.fitting.noise import Noise, blink_in
from femretina.fitting.protocols import name_of, scenario_of, stimulus_named
from femretina.fitting.retina import retina_of
from femretina.fitting.search import Solution
from femretina.fitting.targets import target_of
from femretina.fitting.unknowns import Unknown, factor
from femretina.jobs.responses import column_of, response_of
from femretina.solve.column import Responder

TIME_MS = np.arange(-20, 100, 0.5)


def target(uV, name="la3"):
    return target_of(name, scenario_of(stimulus_named(name), {}), TIME_MS, uV)


@pytest.mark.parametrize("name", ["da0.01", "da3", "da10", "la3", "flicker", "on-off"])
def test_a_protocols_name_gives_its_presets_light(name):
    own, preset = scenario_of(stimulus_named(name), {}), femretina.load_scenario(f"erg-{name}")
    assert own.light[0].rate == preset.light[0].rate
    assert own.light[0].pulses.stops_s == pytest.approx(preset.light[0].pulses.stops_s)
    assert own.background == preset.background
    assert name_of(stimulus_named(name)) == name


def test_the_column_follows_the_whole_eye_through_every_factor():
    scenario = scenario_of(stimulus_named("da3"), {}).replace({"time.end_s": 0.09})
    retina = retina_of({"da3": scenario}, [], {}, None, knows_electrode=False)
    points = [{}, {x.name: -0.6 for x in retina.free if x.scale == "factor"} | {"rod_b_time": 0.2}]
    true = [response_of(retina.scenario("da3", scenario, each)) for each in points]
    variants = [retina.variant("da3", scenario, each) for each in points]
    rough_uV = Responder(column_of(scenario)).respond(variants, true[0].time_s)
    scale = rough_uV[0] @ true[0].uV / (rough_uV[0] @ rough_uV[0])
    assert range_error(true[0].uV, true[1].uV) > 0.3
    for uV, trace in zip(rough_uV, true, strict=True):
        assert range_error(scale * uV, trace.uV) < 0.06


@pytest.mark.parametrize("hz", [50, 60, None])
def test_hum_and_drift_are_found_and_only_when_there(hz):
    random = np.random.default_rng(1)
    hum_uV = 10 * np.sin(2 * np.pi * (hz or 0) * TIME_MS / 1000 + 1) * bool(hz)
    own = target(40 + 0.3 * TIME_MS + hum_uV + 2 * random.normal(size=len(TIME_MS)))
    noise = Noise(own, 200)
    found = noise.artefacts(noise.learnt(own.uV), own.uV)
    assert found.pop("drift") == pytest.approx(40 + 300 * own.time_s, abs=1)
    assert {name: np.ptp(uV) for name, uV in found.items()} == pytest.approx(
        {f"hum at {hz} Hz": 20} if hz else {}, rel=0.1
    )


def test_correlated_residuals_widen_an_amplitudes_error_to_its_true_scatter():
    random, errors, claimed = np.random.default_rng(0), [], []
    shape = target(np.exp(-(((TIME_MS - 30) / 6) ** 2))).uV
    for _ in range(12):
        smooth = np.convolve(random.normal(size=len(TIME_MS)), np.hanning(24), "same")
        own = target(5 * smooth)
        noise = Noise(own, 200)
        whitener = noise.whitener(noise.learnt(own.uV))
        slope = whitener @ shape
        errors.append(slope @ (whitener @ own.uV) / (slope @ slope))
        claimed.append(1 / np.linalg.norm(slope))
    scatter, independent = np.sqrt(np.mean(np.square(errors))), own.uV.std() / np.linalg.norm(shape)
    assert 0.7 < np.mean(claimed) / scatter < 2
    assert independent < 0.7 * scatter


@pytest.mark.parametrize(("size_uV", "is_blink"), [(300, True), (-400, True), (-120, False)])
def test_a_blink_is_told_from_a_slow_negative_wave(size_uV, is_blink):
    wave_uV = 150 * np.exp(-(((TIME_MS - 30) / 5) ** 2))
    bump_uV = size_uV * np.exp(-0.5 * ((TIME_MS - 80) / 12) ** 2)
    found = blink_in(target(wave_uV + bump_uV), target(wave_uV).uV)
    assert found == (pytest.approx((0.05, 0.1), abs=0.006) if is_blink else None)


def test_flicker_is_compared_cycle_by_cycle_whenever_it_was_recorded():
    own = target(np.sin(2 * np.pi * 0.03 * TIME_MS), "flicker")
    time_s = np.arange(0, 0.5, 0.00025)
    response = Trace(time_s, np.sin(2 * np.pi * 30 * (time_s + 0.002)) + 9 * time_s)
    assert own.as_recorded(response, (0, 1e4), 0.002) == pytest.approx(own.uV, abs=0.01)


def test_intervals_match_the_closed_form_of_a_linear_model():
    """One datum measures a + b to 0.1, so a's posterior is normal."""
    free = [Unknown("a", "step", 1.0), Unknown("b", "step", 0.5)]
    solution = Solution({"a": 0.0, "b": 0.0}, 0, np.array([-10.0]), np.array([[10.0, 10.0]]))
    variance = 1 / (1 + 1 / 0.26)
    expected = stats.norm(variance / 0.26, np.sqrt(variance)).interval(0.95)
    samples = posterior(solution, free, ["a"])[:, 0]
    assert shortest_interval(samples, free[0].bounds) == pytest.approx(expected, abs=0.05)


def test_with_no_data_a_factor_keeps_its_prior():
    unknown = factor("rod_response")
    samples = posterior(
        Solution({unknown.name: 0.0}, 0, np.zeros(1), np.zeros((1, 1))), [unknown], [unknown.name]
    )
    assert shortest_interval(samples[:, 0], (-9, 9)) == pytest.approx(
        prior_interval(unknown), abs=0.2
    )
    assert [*map(unknown.value, prior_interval(unknown))] == pytest.approx([0.1, 2.1], abs=0.04)
