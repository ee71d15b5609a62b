"""What a release stored must open in every later one. Sweeps and fits are with their own tests."""

import json
import shutil

import pytest
from support import STORED, range_error

import femretina


def test_stored_files_of_format_1_open_whole(tmp_path):
    """A scenario and mesh, an interrupted run with its checkpoint, and a parallel run."""
    stored = STORED / "format-1"
    before = femretina.load_result(stored / "out")
    assert before.summary["status"] == "interrupted"
    assert before.field(0)["rods.V_mV"][before.field(0).points[:, 2].argmax()] == pytest.approx(
        -36.186, abs=1e-3
    )

    in_parts = femretina.load_result(stored / "out-two-ranks").field(0)
    assert in_parts["rods.V_mV"] == pytest.approx(before.field(0)["rods.V_mV"], nan_ok=True)

    moved = shutil.copytree(stored, tmp_path / "format-1")
    resumed = femretina.run(moved / "scenario.toml", moved / "out", resume=True)
    assert resumed["rod"][: len(before.time_s)].tolist() == before["rod"].tolist()
    assert resumed["rod"] == pytest.approx(femretina.run(moved / "scenario.toml")["rod"], abs=0.01)


def test_a_stored_run_resumes_with_its_ergs_parts(tmp_path):
    for name in ("format-1", "parts-format-1"):
        moved = shutil.copytree(STORED / name, tmp_path / name)
    before = (moved / "out" / "erg_parts.csv").read_text()
    resumed = femretina.run(moved / "scenario.toml", moved / "out", resume=True)
    assert (moved / "out" / "erg_parts.csv").read_text().startswith(before)
    fresh = femretina.run(moved / "scenario.toml").contributions("rings")
    for name in fresh:
        assert range_error(resumed.contributions("rings")[name], fresh[name]) < 0.01


@pytest.mark.parametrize("path", ["map-format-1/map.json", "mferg-format-1/mferg.json"])
def test_a_stored_summary_gives_back_its_scenario(path):
    tables = json.loads((STORED / path).read_text(encoding="utf-8"))["scenario"]
    assert femretina.load_scenario(tables).to_dict() == tables
