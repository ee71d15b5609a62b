"""The scenario's own extra terms, against circuits and fields that have a closed form."""

import numpy as np
import pytest
from conductors import AREA_MM2, LENGTH_MM, RESISTANCE_KOHM, SIGMA, THICKNESS_MM, chamber
from support import BALL, assert_same_traces, cli, observed_orders, range_error, save, tiny

import femretina
from femretina import InputError, Simulation
from femretina.base.notices import collecting
from femretina.erg.fitting.whole_eye import column_of
from femretina.scenario.validation.calibrated_range import outside_the_calibration

GROUNDED_FLOOR = {"surface": "bath_floor"}
STEP = {"surface": "bath_top", "potential_mV": 10, "start_s": 0.001}
TIMES_S = np.linspace(0.00101, 0.01, 60)


def read(scenario, times_s=TIMES_S):
    with Simulation(scenario) as simulation:
        return {name: uV / 1000 for name, uV in simulation.sample(times_s).items()}


def test_a_driven_and_a_grounded_surface_make_a_linear_field():
    pulse = STEP | {"duration_s": 0.002}
    with Simulation(chamber(boundary=[pulse, GROUNDED_FLOOR])) as simulation:
        assert not simulation["potential"].any()
        simulation.advance(0.002)
        heights = simulation.points_mm("potential")[:, 2] / LENGTH_MM + 0.5
        assert simulation["potential"] == pytest.approx(10_000 * heights, abs=1e-3)
        assert simulation.probes()["top"] == pytest.approx(10_000, rel=1e-6)
        simulation.advance(0.004)
        assert simulation["potential"] == pytest.approx(0, abs=1e-9)


def test_a_leak_divides_a_sine():
    sine = STEP | {"waveform": {"frequency_hz": 200}}
    mV = read(chamber(boundary=[sine, GROUNDED_FLOOR | {"leak_mS_per_cm2": 30}]))
    leak_kohm = 1 / (0.3 * AREA_MM2)
    driven_mV = 10 * np.sin(2 * np.pi * 200 * (TIMES_S - 0.001))
    assert range_error(mV["floor"], driven_mV * leak_kohm / (leak_kohm + RESISTANCE_KOHM)) < 1e-6


def through_a_double_layer(**solver):
    tau_s = RESISTANCE_KOHM * 50e-5 * AREA_MM2
    layer = STEP | {"capacitance_uF_per_cm2": 50}
    mV = read(chamber(boundary=[layer, GROUNDED_FLOOR], solver=solver))
    return np.abs(mV["top"] / 10 - np.exp(-(TIMES_S - 0.001) / tau_s)).max()


def test_a_step_through_a_capacitance_jumps_and_decays():
    assert through_a_double_layer() < 5e-4
    assert through_a_double_layer(tolerance=1e-7) < 2e-6


def test_a_capacitance_converges_at_the_order_of_the_formula():
    steps_s = [5e-5, 2.5e-5]
    errors = [through_a_double_layer(stepper="fixed", order=2, max_step_s=h) for h in steps_s]
    assert observed_orders(steps_s, errors) == pytest.approx(2, abs=0.2)


def test_a_tissues_capacitance_charges_through_the_bath():
    retina_S_per_m, relative = 0.01, 5e6
    scenario = chamber(
        boundary=[STEP, GROUNDED_FLOOR],
        conductivity={"retina": retina_S_per_m},
        relative_permittivity={"retina": relative},
    )
    bath_kohm = (LENGTH_MM - THICKNESS_MM) / SIGMA
    retina_kohm = THICKNESS_MM / retina_S_per_m
    share = retina_kohm / (retina_kohm + bath_kohm)
    tau_s = share * bath_kohm * 8.854188e-12 * relative / THICKNESS_MM
    expected_mV = 10 * share * -np.expm1(-(TIMES_S - 0.001) / tau_s)
    assert range_error(read(scenario)["across"], expected_mV) < 5e-4


def injected(**current):
    return {
        "electrodes": {"tip": {"placement": "free", "at_mm": [0, 0, 1.5]}},
        "current": [{"electrodes": "tip", "amplitude_uA": 2, "start_s": 0.001, **current}],
    }


def test_a_current_with_no_return_charges_a_capacitance_to_ground():
    floor = GROUNDED_FLOOR | {"capacitance_uF_per_cm2": 20}
    mV = read(chamber(boundary=[floor], **injected(duration_s=0.004)))
    charge_uC = 2 * np.minimum(TIMES_S - 0.001, 0.004)
    assert range_error(mV["floor"], charge_uC / (20e-5 * AREA_MM2)) < 1e-3


def test_a_tissues_capacitance_leaves_the_mean_as_the_ground():
    scenario = chamber(relative_permittivity={"retina": 1e9}, **injected(return_via="surface"))
    with Simulation(scenario) as simulation:
        simulation.advance(0.002)
        uV = simulation["potential"]
        assert np.ptp(uV) > 100
        assert simulation.tissue.space.ground_weights @ uV == pytest.approx(0, abs=1e-9)


@pytest.mark.middle
@pytest.mark.parametrize("linear", ["columns", "block", "multigrid", "ilu"])
def test_every_solver_finds_the_field_of_cells_in_a_grounded_eye(linear):
    def traces(linear):
        boundary = [{"surface": "retina_lateral"}, {"surface": "eye_surface", "leak_mS_per_cm2": 1}]
        return femretina.run(tiny("polarised", {"boundary": boundary, "solver.linear": linear}))

    result, direct = traces(linear), traces("direct")
    for name in direct.units:
        assert range_error(result[name], direct[name]) < 2e-3


def disc_transient(element_mm):
    """Return how far the potential at a disc's centre rises after its jump, and how slowly."""
    disc = {"placement": "free", "at_mm": [0, 0, 0], "radius_mm": 0.5, "metal": True}
    sizes = {"retina_layers": 1, "retina_element_mm": 7, "electrode_element_mm": element_mm}
    tables = {
        "eye": {"resolution": "coarse", **sizes},
        "conductivity": {"retina": SIGMA},
        "electrodes": {"disc": disc | {"capacitance_uF_per_cm2": 1000}},
        "current": [{"electrodes": "disc", "return_via": "surface", "amplitude_uA": 1}],
        "probes": {"centre": {"at_mm": [0, 0, 0]}},
        "time": {"end_s": 0.005},
        "solver": {"linear": "ilu"},
    }
    first, early, late, last = read(tables, [1e-9, 6e-4, 1.2e-3, 0.005])["centre"]
    return np.array([last - first, 6e-4 / np.log((last - early) / (last - late))])


@pytest.mark.middle
def test_a_double_layer_turns_an_equipotential_disc_into_an_even_current():
    # The rim is singular, so the mesh's error is of first order, and is extrapolated away.
    rise_mV, tau_s = 2 * disc_transient(0.025) - disc_transient(0.05)
    assert rise_mV == pytest.approx((1 / (2 * np.pi) - 1 / 8) / (SIGMA * 0.5), rel=0.03)
    # Each face has half of the capacitance. The eigenvalue is that of the disc's slowest mode.
    assert tau_s == pytest.approx(0.01 / 2 * 0.5 / (SIGMA * slowest_eigenvalue()), rel=0.05)


def slowest_eigenvalue(count=40):
    """Return the least Λ > 0 at which a unit disc on a half-space has j = Λ φ.

    The potential P_2n(u) has the current density (2/π) P_2n(u) / (P_2n(0)² u), with u = √(1 - r²).
    The metal's own potential is free, so the net current is 0, and φ counts from its mean.
    """
    u, weights = np.polynomial.legendre.leggauss(4 * count)
    u, weights = (u + 1) / 2, weights / 2
    at_u, at_rim = (np.polynomial.legendre.legvander(x, 2 * count)[:, 2::2] for x in (u, [0.0]))
    stiffness = 2 / np.pi / at_rim[0] ** 2 * (weights @ at_u**2)
    varying = at_u - 2 * (weights * u) @ at_u
    mass = varying.T * (weights * u) @ varying
    return 1 / np.linalg.eigvals(mass / stiffness).real.max()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"boundary": [{"surface": "bath_flor"}]}, "boundary.0.surface: .* 'bath_floor'"),
        ({"boundary": [GROUNDED_FLOOR | {"start_s": 1}]}, "start_s times potential_mV"),
        ({"boundary": GROUNDED_FLOOR}, "boundary: must be a list, not a table"),
        ({"boundary": [STEP, {"surface": "outermost"}]}, "both hold the potential"),
        ({"relative_permittivity": {"lens": 1e5}}, "relative_permittivity.lens: the mesh has no"),
        ({"relative_permittivity": {"bath": 80}, **injected()}, "the eye is insulated"),
    ],
)
def test_a_wrong_key_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        Simulation(chamber(**tables))


@pytest.mark.parametrize(("surface", "is_idle"), [("bath_floor", True), ("outermost", False)])
def test_a_leak_on_a_grounded_surface_gets_a_warning(surface, is_idle):
    leak = {"surface": surface, "leak_mS_per_cm2": 1}
    with collecting(quiet=True) as warnings:
        Simulation(chamber(boundary=[GROUNDED_FLOOR, leak]), assemble_only=True)
    assert any("boundary.1 does nothing" in text for text in warnings) == is_idle


@pytest.mark.parametrize(
    "solver", [{"method": "fd"}, {"method": "column"}, {"linear": "full-direct"}], ids=str
)
def test_other_methods_refuse_extra_terms(solver):
    changes = {f"solver.{key}": value for key, value in solver.items()}
    with pytest.raises(InputError, match=r"boundary.0: solver.* takes no extra terms"):
        tiny("polarised", changes | {"boundary": [{"surface": "eye_surface"}]})


@pytest.mark.middle
def test_passive_fields_and_the_multifocal_erg_refuse_extra_terms():
    grounded = {"boundary": [{"surface": "eye_surface"}]}
    with pytest.raises(InputError, match=r"boundary.0: an electrode's field"):
        femretina.electrode_field(grounded | injected() | {"time": {"end_s": 1}}, "tip")
    with pytest.raises(InputError, match=r"boundary.0: a multifocal ERG"):
        femretina.run_mferg(scenario=femretina.load_scenario("erg-la3", grounded))


def test_a_checkpoint_notices_a_changed_boundary(tmp_path):
    scenario = chamber(boundary=[STEP | {"capacitance_uF_per_cm2": 50}, GROUNDED_FLOOR])
    with Simulation(scenario) as simulation:
        simulation.advance(0.0015)
        simulation.save_checkpoint(tmp_path)
        expected = simulation.probes()
    with Simulation(scenario.replace({"time.end_s": 1}), assemble_only=True) as simulation:
        simulation.load_checkpoint(tmp_path)
        assert simulation.probes() == pytest.approx(expected, abs=1e-6)
    with pytest.raises(InputError, match="has other boundaries"):
        Simulation(scenario.replace({"boundary.0.potential_mV": 9})).load_checkpoint(tmp_path)


def test_the_calibrated_circuit_warns_of_an_extra_term():
    scenario = femretina.load_scenario("erg-da3", {"relative_permittivity.lens": 1e3})
    (warning,) = outside_the_calibration(scenario)
    assert warning.startswith("relative_permittivity.lens changes the equations")


def test_a_fit_refuses_extra_terms():
    leaky = femretina.load_scenario(BALL, {"boundary": [{"surface": "eye_surface"}]})
    with pytest.raises(InputError, match=r"boundary.0: the column, which every fit uses"):
        column_of(leaky.replace({"erg.probe": "cornea"}))


@pytest.mark.middle
def test_a_leak_or_capacitance_that_vanishes_leaves_the_insulated_eye():
    """Rounding must not move the potential's constant, however weakly it is held."""
    insulated = femretina.run(BALL)["cornea"]
    for key in ("leak_mS_per_cm2", "capacitance_uF_per_cm2"):
        scenario = femretina.load_scenario(
            BALL, {"boundary": [{"surface": "outermost", key: 1e-9}]}
        )
        assert range_error(femretina.run(scenario)["cornea"], insulated) < 2e-3


@pytest.mark.middle
def test_two_ranks_agree_on_a_grounded_eye_with_a_double_layer(tmp_path):
    disc = {"placement": "free", "at_mm": [0, 0, 6], "radius_mm": 2, "metal": True}
    pulse = {"electrodes": "disc", "amplitude_uA": 1, "start_s": 0.001}
    changes = {"electrodes.disc": disc | {"capacitance_uF_per_cm2": 1000}, "current": [pulse]}
    changes |= {"boundary": [{"surface": "retina_lateral"}], "time.end_s": 0.004}
    scenario = tiny(
        "polarised", changes | {"probes.disc": {"at_mm": [0, 0, 6]}, "eye.electrode_element_mm": 1}
    )
    done = cli("run", save(scenario, tmp_path), "-o", tmp_path / "out", "--no-pictures", ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same_traces(femretina.load_result(tmp_path / "out"), femretina.run(scenario), 1e-3)
