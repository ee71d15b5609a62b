"""Runs under mpiexec. Each has a timeout, so that a hang fails."""

import sys
import textwrap

import pytest
from support import assert_same_traces, call, cli, mpiexec, save, tiny

import femretina

FIELDS = {"fields.times_s": [0.1], "solver.tolerance": 1e-5}


def run_script(tmp_path, ranks, scenario, preamble):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, numpy as np, femretina\nfrom femretina.backend import MPI, dolfinx\n"
        + textwrap.dedent(preamble)
        + "\nfemretina.run(*sys.argv[1:])\n"
    )
    return call(
        [*mpiexec(ranks), sys.executable, script, save(scenario, tmp_path), tmp_path / "out"]
    )


@pytest.mark.parametrize(
    ("name", "ranks", "linear"),
    [
        ("coupled", 2, "ilu"),
        ("polarised", 3, "ilu"),
        ("polarised", 2, "block"),
        ("coupled", 2, "multigrid"),
    ],
)
def test_ranks_agree(name, ranks, linear, tmp_path):
    scenario = tiny(name, FIELDS | {"solver.linear": linear})
    done = cli(
        "run", save(scenario, tmp_path), "-o", tmp_path / "out", "--no-pictures", ranks=ranks
    )
    assert done.returncode == 0, done.stderr
    parallel, serial = femretina.load_result(tmp_path / "out"), femretina.run(scenario)
    assert parallel.summary["ranks"] == ranks
    assert_same_traces(parallel, serial, 1e-3)
    for array in ("potential_uV", "rods.V_mV"):
        assert parallel.field(0.1)[array] == pytest.approx(
            serial.field(0.1)[array], abs=0.01, nan_ok=True
        )


@pytest.mark.parametrize("linear", ["ilu", "block", "multigrid"])
def test_a_rank_may_hold_no_retina_and_no_probe(linear, tmp_path):
    scenario = tiny("coupled", FIELDS | {"solver.linear": linear})
    slabs = """
        from femretina.space import partition
        from femretina.solve import tissue

        def slabs(directions, weights, ranks):
            return np.select([directions[:, 2] > -0.6, directions[:, 0] > 0], [2, 0], 1)

        def report(self, scenario, space, original=tissue.Tissue.__init__):
            original(self, scenario, space)
            print(f"rank {self.comm.rank} has {self.cells['rods'].count} rods.", flush=True)

        partition._bisect, tissue.Tissue.__init__ = slabs, report
    """
    done = run_script(tmp_path, 3, scenario, slabs)
    assert done.returncode == 0, done.stderr
    assert "rank 0 has 0 rods." in done.stdout
    assert_same_traces(femretina.load_result(tmp_path / "out"), femretina.run(scenario), 1e-3)


@pytest.mark.parametrize(
    "setting", ["eye.radius=1", "probes.cornea.at_mm=[0,0,-14]", "light.0.spot.at_mm=[0,0,-1]"]
)
def test_bad_input_ends_all_ranks_with_one_message(setting, tmp_path):
    done = cli("run", save(tiny(), tmp_path), "-o", tmp_path / "out", "--set", setting, ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("error:") == 1
    assert "Traceback" not in done.stderr


def test_an_exception_on_one_rank_ends_all_ranks(tmp_path):
    fault = """
        from femretina.solve.cells import Cells
        if MPI.COMM_WORLD.rank == 1:
            Cells.currents = lambda *arguments: 1 / 0
    """
    done = run_script(tmp_path, 2, tiny(), fault)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr


def test_electrodes_agree_on_two_ranks(tmp_path):
    current = {
        "electrodes": "e",
        "return_via": "surface",
        "amplitude_uA": 20,
        "start_s": 0.001,
        "duration_s": 0.004,
    }
    changes = {
        "electrodes.e": {"placement": "subretinal", "radius_mm": 2},
        "current": [current],
        "time.end_s": 0.008,
    }
    scenario = tiny("polarised", changes)
    done = cli("run", save(scenario, tmp_path), "-o", tmp_path / "out", "--no-pictures", ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same_traces(femretina.load_result(tmp_path / "out"), femretina.run(scenario), 1e-3)
