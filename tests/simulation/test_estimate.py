"""A run's estimate of its own error, against the true one."""

import json

import pytest
from support import cli, range_error, reference_errors, reference_scenario, save, tiny

import femretina
from femretina.cli.commands.run import error_advice

AXISYMMETRIC = {"solver.method": "axisymmetric"}
SCENARIOS = ("spot", "coupled", "polarised")
REFERENCES_OWN_PERCENT = 0.3
FACTORS = {"axisymmetric": 1.5, "fem": 2}


@pytest.mark.parametrize(
    ("name", "method", "resolution"),
    [
        *((name, "axisymmetric", size) for name in SCENARIOS for size in ("coarse", "medium")),
        pytest.param("spot", "fem", "coarse", marks=pytest.mark.middle),
        *(pytest.param(name, "fem", "coarse", marks=pytest.mark.middle) for name in SCENARIOS[1:]),
        *(pytest.param(name, "fem", "medium", marks=pytest.mark.long) for name in SCENARIOS),
    ],
)
def test_the_estimate_is_within_the_manuals_factor(name, method, resolution):
    scenario = reference_scenario(name, {"solver.method": method, "eye.resolution": resolution})
    result = femretina.run(scenario, estimate_error=True)
    for probe, error in reference_errors(name, result).items():
        true, estimated = 100 * error, result.summary["estimated_error_percent"][probe]
        print(f"{probe}: {true:.3f} %, estimated {estimated:.3f} %")
        if true > (REFERENCES_OWN_PERCENT if method == "fem" else 0.01):
            assert true / FACTORS[method] < estimated < FACTORS[method] * true, probe
        else:
            assert estimated < (0.8 if method == "fem" else 0.02), probe


@pytest.mark.middle
@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"eye.refine_along": 0.25}, "along the retina: --set eye.refine_along=0.5"),
        ({"eye.retina_layers": 1}, "in depth: --set eye.refine_depth=2"),
        ({"solver.tolerance": 0.1, "solver.order": 1}, "in time: --set solver.tolerance=0.001"),
        ({"solver.stepper": "fixed", "solver.max_step_s": 0.02}, "solver.max_step_s=0.0025"),
    ],
)
def test_the_advice_names_what_was_made_coarse(changes, remedy):
    scenario = reference_scenario("polarised", AXISYMMETRIC | changes)
    assert error_advice(scenario, femretina.run(scenario, estimate_error=True).summary)[
        -1
    ].endswith(remedy)


@pytest.mark.middle
def test_finite_differences_estimate_their_error_too():
    grid = {"solver": {"method": "fd", "grid": [15, 4, 14]}, "time.end_s": 0.15}
    scenario = reference_scenario("spot", grid)
    result = femretina.run(scenario, estimate_error=True)
    truth = femretina.run(
        scenario.replace({"solver": {"method": "auto"}, "eye.resolution": "fine"})
    )
    for probe, percent in result.summary["estimated_error_percent"].items():
        assert 0.5 < percent / (100 * range_error(result[probe], truth[probe])) < 2, probe


@pytest.mark.middle
def test_the_command_adds_an_estimate_to_a_finished_run_on_two_ranks(tmp_path):
    dead = {"cells": "l_cones", "shape": "disc", "radius_mm": 1, "scale": {"density": 0}}
    scenario, output = tiny("spot", AXISYMMETRIC | {"lesions": [dead]}), tmp_path / "out"
    femretina.run(scenario, output)
    traces = (output / "traces.csv").read_bytes()
    options = ["--resume", "--estimate-error", "--no-pictures"]
    done = cli("run", save(scenario, tmp_path), "-o", output, *options, ranks=2)
    assert done.returncode == 0, done.stderr
    saved = json.loads((output / "run.json").read_text())["estimated_error_percent"]
    assert saved["centre"] is None
    assert f"cornea: estimated error {saved['cornea']:.2g} %" in done.stdout
    assert done.stdout.count("To gain most, refine") == 1
    assert (output / "traces.csv").read_bytes() == traces


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"probes": {}}, "no probes"),
        ({"eye.mesh": __file__}, "not a gmsh mesh"),
        ({"eye.retina_element_mm": 0.01}, "nodes"),
    ],
)
def test_what_cannot_be_estimated_is_refused_before_any_run(changes, message, tmp_path):
    with pytest.raises(femretina.InputError, match=f"cannot estimate the error: .*{message}"):
        femretina.run(tiny("spot", changes), tmp_path, estimate_error=True)
    assert not (tmp_path / "run.json").exists()
