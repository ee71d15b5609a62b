"""`compare` as a convergence study: on a closed form, and on probes that are hard to score."""

import math
import shutil

import numpy as np
import pandas
import pytest
from numpy.polynomial import legendre
from support import STORED, command, save, snapshot

import femretina
from femretina import InputError, compare
from femretina.studies.comparing.summary import summary_lines

pytestmark = pytest.mark.middle

PASSIVE_CELL = """
from femretina.cells import CellModel

def passive():
    cell = CellModel("A leak, and a current in proportion to the light", near_rest_mV=-40)
    cell.capacitance_nF = 0.01
    cell.current("I_leak", cell.V + 40)
    cell.current("I_light", -cell.light)
    return cell
"""
RADIUS_MM, THICKNESS_MM, SIGMA_MM, FLANK_RAD = 12.25, 0.05, 3.0, 0.3
MIDDLE_MM = RADIUS_MM - THICKNESS_MM / 2
LENGTH_CONSTANT_MM, TIME_CONSTANT_S = 2.0, 0.01
BACKGROUND, SPOT = 5.0, 10.0
TIMES_S = np.linspace(0, 0.02, 11)


def passive_sheet(folder):
    """A thin sheet of passive cells in a medium that conducts so well that it is all at ground."""
    (folder / "cells.py").write_text(PASSIVE_CELL)
    flank_mm = [MIDDLE_MM * math.sin(FLANK_RAD), 0, MIDDLE_MM * math.cos(FLANK_RAD)]
    cells = {"model": f"{folder / 'cells.py'}:passive", "density_per_mm2": 1e4, "conductivity": 0.8}
    spot = {"shape": "gaussian", "sigma_mm": SIGMA_MM}
    return {
        "eye": {"geometry": "ball", "retina_thickness_mm": THICKNESS_MM, "refine_along": 0.5},
        "conductivity": {"vitreous": 100, "retina": 100},
        "cells": {"sheet": cells},
        "background": {"cells": ["sheet"], "intensity": BACKGROUND},
        "light": [
            {"cells": ["sheet"], "intensity": SPOT, "start_s": 0, "duration_s": 1, "spot": spot}
        ],
        "time": {"end_s": 0.02, "sample_s": 0.002},
        "probes": {
            "centre": {"quantity": "sheet.V", "at": "fovea"},
            "flank": {"quantity": "sheet.V", "at_mm": flank_mm},
        },
        "fields": {"times_s": [0.02]},
        "solver": {"tolerance": 1e-6},
    }


def exact_mV(angle_rad):
    """Solve τ V' + V − λ² ΔV = light on the sphere, by Legendre modes. The rim is out of reach."""
    cosines, weights = legendre.leggauss(400)
    light = SPOT * np.exp(-0.5 * (RADIUS_MM * np.arccos(cosines) / SIGMA_MM) ** 2)
    degrees = np.arange(60)
    modes = (degrees + 0.5) * ((weights * light) @ legendre.legvander(cosines, degrees[-1]))
    rates = 1 + degrees * (degrees + 1) * (LENGTH_CONSTANT_MM / MIDDLE_MM) ** 2
    risen = -np.expm1(-np.outer(rates, TIMES_S) / TIME_CONSTANT_S)
    return -40 + BACKGROUND + legendre.legval(math.cos(angle_rad), (modes / rates)[:, None] * risen)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sheet")
    columns = {"time_s": TIMES_S, "centre_mV": exact_mV(0), "flank_mV": exact_mV(FLANK_RAD)}
    pandas.DataFrame(columns).to_csv(folder / "exact.csv", index=False)
    rows = compare(passive_sheet(folder), uniform=True, reference=folder / "exact.csv")
    (folder / "exact.csv").unlink()  # the comparison keeps its own copy
    print(*summary_lines(rows), sep="\n")
    return rows


def drawn(rows, name, folder):
    return rows._pictures()[name](folder / name)


def test_every_method_converges_to_the_closed_form_at_second_order(study):
    table = study.to_pandas().set_index(["method", "resolution"])
    for method, probe in [("fd", "centre"), ("fd2", "centre"), ("axisymmetric", "flank")]:
        assert study.observed_orders(method)[probe] == pytest.approx(2, abs=0.2), method
    # A point's error in an unstructured mesh depends on where in its element it happens to lie.
    errors = table.loc["fem"].filter(like="response_error").max(axis=1)
    assert errors["coarse-x3"] < min(errors["coarse"] / 3**2, 0.3)
    finest = table.xs("coarse-x3", level="resolution")
    assert finest.filter(like="response_error").max(axis=None) < 0.8
    assert finest["centre_standing_error_percent"].max() < 1e-4
    assert finest["centre_standing_note"].str.contains("lost in rounding").all()
    assert list(table.loc["fem"]["element_size_mm"]) == pytest.approx([4.41, 2.205, 1.47])


def test_the_figure_draws_the_tables_errors_and_true_slopes(study, tmp_path):
    figure = drawn(study, "convergence.png", tmp_path)
    table = study.to_pandas().query("method == 'fd2'")
    for axes, column in zip(
        figure.axes, ["element_size_mm", "unknowns", "stepping_s"], strict=False
    ):
        (line,) = (each for each in axes.lines if each.get_label() == "second-order differences")
        shown = table[table[column] > 0][[column, "centre_response_error_percent"]]
        assert line.get_xydata() == pytest.approx(shown.to_numpy())
    for order in (1, 2):
        (line,) = (each for each in figure.axes[0].lines if each.get_gid() == f"order {order}")
        run, rise = np.diff(np.log(line.get_xydata()), axis=0)[0]
        assert rise / run == pytest.approx(order)


def test_without_the_reference_successive_differences_give_the_same_order(study, tmp_path):
    """A table of format 1 has no orders and no copy of the reference, so the runs must do."""
    study.save(tmp_path)
    assert (tmp_path / "convergence.png").exists()
    (tmp_path / "reference-traces.csv").unlink()
    table = study.to_pandas().loc[:, :"flank_error_percent"]
    table.to_csv(tmp_path / "comparison.csv", index=False)
    for method, probe in [("fd2", "centre"), ("axisymmetric", "flank")]:
        orders = femretina.load_result(tmp_path).observed_orders(method)
        assert orders[probe] == pytest.approx(2, abs=0.4)


POLARISED_RODS = {
    "eye": {"geometry": "ball", "resolution": "coarse", "refine_along": 0.5},
    "cells": {
        "rods": {
            "model": "erg-rod",
            "pigment": "rod",
            "density_per_mm2": 1e5,
            "conductivity": {"radial": 0.15, "tangential": 3e-6},
            "depth_um": [0, 120],
            "outer_segment_um": [0, 30],
        }
    },
    "lesions": [
        {
            "cells": ["rods"],
            "shape": "disc",
            "scale": {"density": 0},
            "at_visual_deg": [0, -35],
            "radius_mm": 2,
        }
    ],
    "light": [
        {
            "cells": ["rods"],
            "photoisomerisations": 30,
            "start_s": 0,
            "duration_s": 0.001,
            "spot": {"shape": "gaussian", "sigma_mm": 2, "at_visual_deg": [0, 30]},
        }
    ],
    "time": {"end_s": 0.3, "sample_s": 0.01},
    "probes": {
        "cornea": {"at": "cornea"},
        "lit_response": {"quantity": "rods.V", "at_visual_deg": [0, 30]},
        "dead": {"quantity": "rods.V", "at_visual_deg": [0, -35]},
        "shorted": {"at": "cornea", "minus": {"at": "cornea"}},
    },
    "fields": {"times_s": [0.3]},
    "solver": {"tolerance": 1e-3},
}


def test_the_response_is_scored_and_drawn_apart_from_the_standing_potential(tmp_path, capsys):
    scenario = femretina.load_scenario(POLARISED_RODS)
    output = tmp_path / "out"
    command("compare", save(scenario, tmp_path), "-o", output, "--picture-format", "svg")
    printed = capsys.readouterr()
    assert printed.err.count("pigment does nothing") == 1
    assert "cornea_response_error_percent" in printed.out
    assert "dead has no response error, since the probe sees no cells" in printed.out
    assert "shorted has no response error, since the probe does not respond" in printed.out
    assert "Response of the potential" in (output / "difference.svg").read_text()

    rows = femretina.load_result(output)
    fem, fd, _ = rows
    best, own = (femretina.load_result(output / f"{each}-coarse") for each in ("fem", "fd"))
    assert math.isnan(fem["cornea_response_error_percent"])
    for probe in ("cornea", "lit_response"):
        error = own[probe] - best[probe]
        response_percent = 100 * np.abs(error - error[0]).max() / np.ptp(best[probe])
        assert fd[f"{probe}_response_error_percent"] == pytest.approx(response_percent, rel=0.01)
        standing_percent = 100 * abs(error[0] / best[probe][0])
        assert fd[f"{probe}_standing_error_percent"] == pytest.approx(standing_percent, rel=0.01)
    assert fd["cornea_error_percent"] > 10 * fd["cornea_response_error_percent"]
    assert fd["shorted_standing_note"] == "the standing value is zero"

    peak_s = best.time_s[np.abs(best["cornea"] - best["cornea"][0]).argmax()]
    assert 0 < peak_s < 0.3
    figure = drawn(rows, "difference.png", tmp_path)
    assert f"at {1000 * peak_s:g} ms" in figure.get_suptitle()
    # The section passes through the spot, and shows no standing potential.
    response_uV = best.field(peak_s)["potential_uV"] - best.field(0)["potential_uV"]
    drawn_uV = figure.axes[0].collections[0].get_array()
    assert np.abs(drawn_uV).max() == pytest.approx(np.abs(response_uV).max(), rel=0.05)

    before = snapshot(output)
    assert compare(scenario, output, resume=True).folder == output
    assert snapshot(output) == before
    (output / "comparison.csv").unlink()
    assert compare(scenario, output, resume=True).to_pandas().equals(rows.to_pandas())
    with pytest.raises(InputError, match="cannot resume"):
        compare(scenario, output, resume=True, uniform=True)


def test_refine_runs_the_three_named_resolutions(tmp_path):
    scenario = passive_sheet(tmp_path)
    scenario["eye"]["refine_along"] = 0.3
    scenario["solver"]["tolerance"] = 0.05
    rows = compare(scenario, refine=True)
    for row in rows:
        run = femretina.load_result(rows.folder / f"{row['method']}-{row['resolution']}")
        assert run.scenario.eye.resolution == row["resolution"]
    assert [row["resolution"] for row in rows] == ["coarse", "medium", "fine"] * 4
    # So loose a tolerance hides the error in space.
    assert "lower solver.tolerance" in rows[-1]["flank_response_note"]


def test_a_light_from_time_zero_is_no_part_of_a_currents_standing_value(tmp_path):
    scenario = passive_sheet(tmp_path)
    scenario["eye"]["resolution"] = "coarse"
    scenario["probes"] = {"current": {"quantity": "sheet.I_light", "at": "fovea"}}
    columns = {"time_s": TIMES_S, "current_pA": -BACKGROUND - SPOT * (TIMES_S > 0)}
    pandas.DataFrame(columns).to_csv(tmp_path / "exact.csv", index=False)
    for row in compare(scenario, reference=tmp_path / "exact.csv"):
        assert row["current_standing_error_percent"] < 1e-6
        assert row["current_response_error_percent"] < 10


def test_force_spares_a_users_file_that_has_the_name_of_a_newer_figure(tmp_path):
    shutil.copytree(STORED / "release-0.2.0" / "compare", tmp_path / "old")
    (tmp_path / "old" / "convergence.png").write_text("mine")
    with pytest.raises(InputError, match=r"convergence\.png, which is no part"):
        compare(STORED / "release-0.2.0" / "flat.toml", tmp_path / "old", force=True)
    assert (tmp_path / "old" / "convergence.png").read_text() == "mine"
