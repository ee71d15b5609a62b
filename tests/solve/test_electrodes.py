import numpy as np
import pytest
from support import range_error, tiny

import femretina
from femretina.base.backend import MPI
from femretina.base.stopwatch import Stopwatch
from femretina.solve.electrodes import injection
from femretina.space.fem.assembly import discretise

R, SIGMA = 12.25, 1.5
SOURCE, SINK = np.array([3.0, 1, 6]), np.array([-4.0, 0, -3])
PULSE = {"amplitude_uA": 100, "start_s": 0.001, "duration_s": 0.002}


def uniform_ball(**tables):
    electrodes = {
        name: {"placement": "free", "at_mm": at.tolist()}
        for name, at in [("a", SOURCE), ("b", SINK)]
    }
    base = {
        "conductivity": {"vitreous": SIGMA, "retina": SIGMA},
        "electrodes": electrodes,
        "current": [{"electrodes": "a", "return_via": "b", **PULSE}],
        "time": {"end_s": 0.006, "sample_s": 0.0005},
    }
    return femretina.load_scenario(base | tables)


def green_mV_per_uA(points, source):
    """Neumann's function of the ball, less a constant."""
    image = source * R**2 / (source @ source)
    mirrored = np.linalg.norm(points - image, axis=1) * np.linalg.norm(source) / R
    smeared = np.log(2 * R**2 / (R**2 - points @ source + R * mirrored)) / R
    return (1 / np.linalg.norm(points - source, axis=1) + 1 / mirrored + smeared) / (
        4 * np.pi * SIGMA
    )


def test_a_source_and_sink_match_the_closed_form():
    points = np.random.default_rng(0).uniform(-R, R, (600, 3))
    away = np.minimum(*(np.linalg.norm(points - each, axis=1) for each in (SOURCE, SINK))) > 2
    points = points[away & (np.linalg.norm(points, axis=1) < R)]
    exact = green_mV_per_uA(points, SOURCE) - green_mV_per_uA(points, SINK)
    probes = {f"p{k}": {"at_mm": point.tolist()} for k, point in enumerate(points)}
    result = femretina.run(uniform_ball(probes=probes))
    error = np.array([result[name][4] for name in probes]) / (1000 * PULSE["amplitude_uA"]) - exact
    print(f"largest error: {np.abs(error).max() / np.abs(exact).max():.2%} of the largest value")
    assert np.abs(error).max() < 0.02 * np.abs(exact).max()
    assert np.median(np.abs(error / exact)) < 0.02


@pytest.mark.parametrize("geometry", ["ball", "human"])
@pytest.mark.parametrize(
    "electrode",
    [
        {"placement": "epiretinal", "at_visual_deg": [-8, 3], "height_um": 50},
        {
            "placement": "subretinal",
            "radius_mm": 0.4,
            "array": {"rows": 1, "columns": 2, "pitch_mm": 2},
        },
        {"placement": "corneal", "radius_mm": 3},
    ],
)
@pytest.mark.middle
def test_all_the_current_enters_where_the_mesh_is_refined(geometry, electrode):
    scenario = uniform_ball(
        eye={"geometry": geometry, "resolution": "coarse"},
        electrodes={"a": electrode, "b": {"placement": "free", "at_mm": [0, 0, 0], "radius_mm": 2}},
    )
    space = discretise(scenario, MPI.COMM_SELF, Stopwatch())
    (currents,) = injection(space, list(scenario.current))
    assert [currents[currents > 0].sum(), currents[currents < 0].sum()] == pytest.approx(
        [1, -1], rel=1e-12
    )
    touched = space.positions.points_mm[currents > 1e-9]
    direction = np.array(scenario.electrodes["a"].direction(scenario.eye.optics))
    across_mm = np.linalg.norm(np.cross(touched, direction), axis=1)
    assert (touched @ direction).min() > 10
    assert (
        across_mm.max()
        < {"epiretinal": 0.1, "subretinal": 1.7, "corneal": 4.6}[electrode["placement"]]
    )
    assert len(touched) > 20 or "radius_mm" not in electrode


def test_the_potential_follows_a_biphasic_train_at_once():
    current = {
        "electrodes": "a",
        "return_via": "b",
        "amplitude_uA": -40,
        "shape": "biphasic",
        "start_s": 0.00025,
        "duration_s": 0.001,
        "gap_s": 0.0005,
        "count": 2,
        "period_s": 0.003,
    }
    point = np.array([[0, 0, -R]])
    scenario = uniform_ball(
        eye={"resolution": "coarse"}, current=[current], probes={"cornea": {"at": "cornea"}}
    )
    uV_per_uA = 1000 * (green_mV_per_uA(point, SOURCE) - green_mV_per_uA(point, SINK))
    expected = -40 * uV_per_uA * np.array([0, *[1, 1, 0, -1, -1, 0] * 2])
    assert femretina.run(scenario)["cornea"] == pytest.approx(expected, rel=0.03, abs=1e-6)


@pytest.mark.middle
def test_an_electrode_polarises_the_two_ends_of_cells_oppositely():
    def response(amplitude_uA):
        probes = {
            name: {"quantity": "rods.V", "at": "fovea", "depth_um": depth}
            for name, depth in [("outer", 0), ("inner", 60)]
        }
        changes = {
            "light": None,
            "electrodes.e": {"placement": "subretinal", "radius_mm": 1},
            "current": [
                {"electrodes": "e", "return_via": "surface", **PULSE, "amplitude_uA": amplitude_uA}
            ],
            "time": {"end_s": 0.003, "sample_s": 0.0005},
            "probes": probes,
        }
        result = femretina.run(tiny("polarised", changes))
        return [result[name] - result[name][0] for name in probes]

    (outer, inner), (reversed_outer, _) = response(10), response(-10)
    assert outer[-1] < 0 < inner[-1]
    # The current crosses 60 µm in which the cytoplasm conducts as well as the space around it.
    # Once the membrane has charged, that space alone carries it.
    assert inner[-1] - outer[-1] == pytest.approx(10 / np.pi * 0.06 / 0.1, rel=0.1)
    assert range_error(-reversed_outer, outer) < 0.02


@pytest.mark.parametrize(("amplitude_uA", "count"), [(10, 0), (20_000, 1)])
def test_a_current_that_drives_a_membrane_past_a_volt_gets_a_warning(amplitude_uA, count):
    current = {"electrodes": "e", "return_via": "surface", **PULSE, "amplitude_uA": amplitude_uA}
    scenario = uniform_ball(
        eye={"resolution": "coarse"},
        conductivity={"retina": 0.1},
        cells={"glia": {"model": "erg-interneuron", "density_per_mm2": 1e4, "conductivity": 0.1}},
        electrodes={"e": {"placement": "subretinal", "radius_mm": 1}},
        current=[current],
        solver={"method": "axisymmetric"},
    )
    warnings = femretina.run(scenario).summary["warnings"]
    assert sum("voltage has passed ±1000 mV" in text for text in warnings) == count


@pytest.mark.parametrize(
    ("current", "message"),
    [
        ([{"electrodes": "a", **PULSE}], "a net 100 µA enters at 0.001 s.*Set return_via"),
        (
            [
                {"electrodes": "a", **PULSE},
                {"electrodes": "b", **PULSE, "amplitude_uA": -100, "duration_s": 0.001},
            ],
            "at 0.002 s",
        ),
        ([{"electrodes": "a", "return_via": "c", **PULSE}], "unknown electrode 'c'"),
        ([{"electrodes": "a", "return_via": "a", **PULSE}], "its own return"),
        ([{"electrodes": ["a", "a"], "return_via": "b", **PULSE}], "a is listed twice"),
    ],
)
def test_currents_that_cannot_flow_are_refused(current, message):
    with pytest.raises(femretina.InputError, match=message):
        uniform_ball(current=current)


def test_opposite_currents_need_no_return():
    pair = [{"electrodes": "a", **PULSE}, {"electrodes": "b", **PULSE, "amplitude_uA": -100}]
    tables = {"eye": {"resolution": "coarse"}, "probes": {"cornea": {"at": "cornea"}}}
    returned, opposed = (
        femretina.run(uniform_ball(**tables, **more))["cornea"] for more in ({}, {"current": pair})
    )
    assert np.ptp(returned) > 100
    assert opposed == pytest.approx(returned, abs=1e-3)


DISC = {"placement": "epiretinal", "radius_mm": 1, "height_um": 50}


def pair(a, b, **tables):
    eye = {"resolution": "coarse", "electrode_element_mm": 0.8}
    probes = {"under": {"at": "fovea"}}
    return uniform_ball(eye=eye, electrodes={"a": a, "b": b}, probes=probes, **tables)


@pytest.mark.middle
@pytest.mark.parametrize(
    ("a", "b"),
    [
        (DISC, DISC),
        (DISC, DISC | {"at_visual_deg": [4, 0]}),
        (DISC | {"array": {"rows": 1, "columns": 2, "pitch_mm": 6}}, DISC | {"at_mm": [3, 0, 12]}),
        ({"placement": "free", "at_mm": [0, 0, 1]},) * 2,
    ],
)
def test_electrodes_that_overlap_cannot_carry_current_together(a, b):
    with pytest.raises(femretina.InputError, match=r"electrodes\.a and electrodes\.b overlap"):
        femretina.run(pair(a, b))


@pytest.mark.parametrize("b", [DISC | {"at_visual_deg": [8, 0]}, {"placement": "subretinal"}])
def test_electrodes_may_be_side_by_side_or_face_to_face(b):
    result = femretina.run(pair(DISC, b))
    assert np.ptp(result["under"]) > 100
    assert not result.summary["warnings"]


def test_alternatives_for_one_place_may_take_turns():
    first = {"electrodes": "a", "return_via": "surface", **PULSE}
    turns = [first, first | {"electrodes": "b", "start_s": 0.004}]
    result = femretina.run(pair(DISC, DISC, current=turns))
    assert result["under"][4] == pytest.approx(result["under"][10], rel=1e-6)
    assert "overlap; each is treated as if" in result.summary["warnings"][0]
