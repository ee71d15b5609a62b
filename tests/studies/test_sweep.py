"""Sweeps over a grid of values: their table, their failures and their resumption."""

import csv
import gc
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from support import BALL, FEMRETINA, REFERENCE, call, cli, mpiexec, save, tiny

import femretina
from femretina.simulation import batch
from femretina.version import installed_version

GRID = ["--vary", "light.0.intensity=1,10,100", "--vary", "solver.newton=snes,dolfinx"]


def table(folder):
    with (folder / "summary.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.middle
def test_an_interrupted_sweep_resumes_into_one_table(tmp_path):
    arguments = ["sweep", save(tiny(), tmp_path), "-o", tmp_path / "out", *GRID, "--jobs", "2"]
    process = subprocess.Popen([*FEMRETINA, *arguments], stderr=subprocess.PIPE, text=True)
    while not (tmp_path / "out" / "run-00002").exists() and process.poll() is None:
        time.sleep(0.005)
    process.send_signal(signal.SIGTERM)
    assert "--resume" in process.communicate(timeout=60)[1]
    finished = [row["run"] for row in table(tmp_path / "out") if row["status"] == "complete"]
    assert 0 < len(finished) < 6
    written = (tmp_path / "out" / finished[0] / "traces.csv").stat().st_mtime_ns

    assert "already holds results" in cli(*arguments).stderr
    assert "other values" in cli(*arguments, "--resume", "--vary", "time.end_s=1").stderr
    assert cli(*arguments, "--resume").returncode == 0
    assert (tmp_path / "out" / finished[0] / "traces.csv").stat().st_mtime_ns == written
    rows = table(tmp_path / "out")
    assert [row["light.0.intensity"] for row in rows] == ["1", "1", "10", "10", "100", "100"]
    alone = femretina.run(tiny("spot", {"light.0.intensity": 10}))
    assert float(rows[3]["centre_min_mV"]) == pytest.approx(alone["centre"].min(), abs=1e-6)


@pytest.mark.middle
def test_a_killed_worker_ends_the_sweep_and_the_other_saves_its_run(tmp_path):
    train = {"light.0.period_s": 0.1, "light.0.count": 500, "time.end_s": 50}
    arguments = ["sweep", save(tiny("spot", train), tmp_path), "-o", tmp_path / "out", *GRID[:2]]
    process = subprocess.Popen(
        [*FEMRETINA, *arguments, "--jobs", "2"], stderr=subprocess.PIPE, text=True
    )
    while sum(each.stat().st_size > 1000 for each in tmp_path.glob("out/*/steps.csv")) < 2:
        assert process.poll() is None
        time.sleep(0.05)
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    os.kill(int(children[-1]), signal.SIGKILL)
    assert "a worker was killed" in process.communicate(timeout=30)[1]
    assert len(list(tmp_path.glob("out/*/checkpoint/index.json"))) == 1


def in_process(grid, output, changes=None):
    return femretina.sweep(tiny(), output, grid, changes)


def test_a_sweep_spans_ranks_and_they_fail_together(tmp_path):
    script = f"""
import femretina
try:
    femretina.sweep("{save(tiny(), tmp_path)}", "out", {{"eye.mesh": ["no-such.msh", None]}})
except femretina.RunError as error:
    print(error)
"""
    done = call([*mpiexec(2), sys.executable, "-c", script], cwd=tmp_path, timeout=120)
    assert done.stdout.count("1 of 2 runs failed") == 2, done.stderr
    assert [row["status"] for row in table(tmp_path / "out")] == ["failed", "complete"]
    assert femretina.load_result(tmp_path / "out" / "run-00001").summary["ranks"] == 1


def test_in_python_a_sweep_returns_its_results(tmp_path):
    dim, bright = runs = in_process({"light.0.intensity": np.array([1, 100])}, tmp_path / "sweep")
    assert isinstance(runs, list)
    assert bright["centre"].min() < dim["centre"].min() - 1

    runs.save(tmp_path / "saved")
    saved = pickle.loads(pickle.dumps(femretina.load_result(tmp_path / "saved")))
    saved.reverse()
    frame = saved.to_pandas()
    assert frame["light.0.intensity"].tolist() == [100, 1]
    assert frame["centre_min_mV"].tolist() == [bright["centre"].min(), dim["centre"].min()]
    assert {*frame.columns, "status", "error"} == table(tmp_path / "saved")[0].keys()
    with pytest.raises(femretina.InputError, match="a list of the values"):
        in_process({"light.0.intensity": 3}, tmp_path)


def test_a_bad_value_is_refused_before_any_run(tmp_path):
    with pytest.raises(femretina.InputError, match=r"light\.0\.intensity"):
        in_process({"light.0.intensity": [1, -1]}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_failed_run_spares_the_others_and_its_text_is_no_formula(tmp_path):
    with pytest.raises(femretina.RunError, match="1 of 2 runs failed"):
        in_process({"eye.mesh": ["=1+1", None]}, tmp_path)
    failed, good = table(tmp_path)
    assert (failed["status"], failed["eye.mesh"], failed["centre_min_mV"]) == (
        "failed",
        "'=1+1",
        "",
    )
    assert good["status"] == "complete"


@pytest.mark.parametrize(
    "runs", [pytest.param(25, marks=pytest.mark.middle), pytest.param(200, marks=pytest.mark.long)]
)
def test_memory_does_not_grow(runs, tmp_path, monkeypatch):
    resident_MB = []

    def measure(doing, done):
        gc.collect()
        resident_MB.append(int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6)

    monkeypatch.setattr(batch, "progress_bar", lambda *_, **__: nullcontext(measure))
    in_process({"light.0.intensity": range(1, runs + 1)}, tmp_path, {"time.end_s": 0.002})
    growth_MB = resident_MB[-1] - resident_MB[9]
    print(f"{growth_MB:.1f} MB over the last {runs - 10} runs, from {resident_MB[9]:.0f} MB")
    assert growth_MB < 5  # one run's matrices alone are 2 MB


@pytest.mark.parametrize(
    ("sample", "end_uV"), [("sweep-format-1", 126.0225), ("sweep-format-2", 137.3638)]
)
def test_a_stored_sweep_ends_as_its_own_release_ended_it(sample, end_uV, tmp_path):
    """One run is complete, one has a checkpoint, and one has not begun."""
    moved = shutil.copytree(REFERENCE / "stored" / sample, tmp_path / sample)
    before = femretina.load_result(moved / "sweep" / "run-00001")
    if before.summary["versions"]["gmsh"] != installed_version("gmsh"):
        pytest.skip("another gmsh builds another mesh")
    vary = ["--vary", "light.0.intensity=500,1000,2000", "--jobs", "1"]
    done = cli("sweep", moved / "scenario.toml", "-o", moved / "sweep", *vary, "--resume")
    assert done.returncode == 0, done.stderr
    runs = [femretina.load_result(each) for each in sorted(moved.glob("sweep/run-*"))]
    assert [row["status"] for row in table(moved / "sweep")] == ["complete"] * 3
    assert {each.summary["mesh_nodes"] for each in runs} == {before.summary["mesh_nodes"]}
    assert runs[1]["cornea"][: len(before.time_s)].tolist() == before["cornea"].tolist()
    assert runs[1]["cornea"][-1] == pytest.approx(end_uV, abs=2e-3)
    assert runs[2]["cornea"][0] == pytest.approx(runs[0]["cornea"][0], abs=2e-3)
    assert all(runs[0].field(time_s).volume > 6000 for time_s in runs[0].field_times_s)
    again = femretina.run(moved / "scenario.toml", moved / "sweep" / "run-00001", resume=True)
    assert again.summary["begun_by"] == before.summary["versions"]["femretina"]


def test_a_sweep_with_no_folder_lasts_as_long_as_any_of_its_runs():
    runs = femretina.sweep(BALL, None, {"light.0.intensity": [1, 1000]}, {"fields": None})
    folder, last = runs.folder, runs[-1]
    assert [row["status"] for row in table(folder)] == ["complete"] * 2
    del runs
    gc.collect()
    assert femretina.load_result(last.folder).scenario.light[0].intensity == 1000
    del last
    gc.collect()
    assert not folder.exists()
