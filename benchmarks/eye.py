"""Whole-eye speed and memory. An error is against the same mesh, stepped tightly."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from subprocess import DEVNULL

from benchmarks.runs import FEMRETINA, Changes, Row, Run, row, timed
from demos.erg_norms import NORMS

FIVE_SECONDS: Changes = {"time.end_s": 5}
A_FLASH = ("spot", FIVE_SECONDS, 1)
TIGHT: Changes = {"solver.tolerance": 1e-6}
GRID: Changes = {"solver.method": "fd", "solver.grid": [30, 29, 27]}
PUBLISHED: Changes = {"solver.stepper": "coarse-fine", "solver.linear": "full-ilu0"}
PUBLISHED_INTERVAL_S = 0.05
TEN_TIMES_THE_NODES: Changes = {
    "eye.retina_element_mm": 0.39,
    "eye.vitreous_element_mm": 0.93,
    "eye.spot_element_mm": 0.128,
    "eye.retina_layers": 5,
}


def _best_in_turns(turns: int, *cases: tuple[str, Changes, int]) -> list[Run]:
    """A shared machine's pace drifts, so the sides of a ratio alternate and each keeps its best."""
    rounds = [[timed(*case) for case in cases] for _ in range(turns)]
    return [min(runs, key=lambda run: run.stepping_s) for runs in zip(*rounds, strict=True)]


def _with_error(run: Run, tight: Run) -> str:
    return f"{run}; error {run.error_against(tight):.3%}"


def flash() -> Iterator[Row]:
    others = [("spot", FIVE_SECONDS | {"solver.linear": each}, 1) for each in ("ilu", "multigrid")]
    a_train = ("flash-train", FIVE_SECONDS, 1)
    fast, ilu, multigrid, train = _best_in_turns(3, A_FLASH, *others, a_train)
    tight, summary = timed("spot", FIVE_SECONDS | TIGHT), ilu.result.summary
    yield row(
        f"spot for 5 s, GMRES/ILU, {summary['retina_nodes']:,} retina nodes",
        f"{summary['newton_iterations']} Newton iterations, {ilu.peak_MB:.0f} MB",
        "at most 200, under 1 GB, on 5,000 nodes",
        summary["newton_iterations"] <= 200
        and ilu.peak_MB < 1000
        and summary["retina_nodes"] >= 5000,
        _with_error(ilu, tight),
    )
    for name, run in {"the default solver": fast, "multigrid": multigrid}.items():
        ratio = ilu.stepping_s / run.stepping_s
        yield row(
            f"the same with {name}",
            f"{run.stepping_s:.2f} s, {ratio:.2f} times faster",
            "5 s or less, 2 times",
            run.stepping_s <= 5 and ratio >= 2,
            _with_error(run, tight),
        )
    ratio = train.stepping_s / fast.stepping_s
    detail = _with_error(train, timed("flash-train", FIVE_SECONDS | TIGHT))
    yield row("the 11-flash train", f"{ratio:.1f} flashes", "at most 7", ratio <= 7, detail)


def published() -> Iterator[Row]:
    interval: Changes = {"time.end_s": PUBLISHED_INTERVAL_S}
    theirs, ours = timed("spot", interval | GRID | PUBLISHED), timed("spot", interval)
    their_error = theirs.error_against(
        timed("spot", interval | GRID | TIGHT | {"solver.linear": "direct"})
    )
    our_error = ours.error_against(timed("spot", interval | TIGHT))
    ratio = theirs.stepping_s / ours.stepping_s
    yield row(
        f"spot for {PUBLISHED_INTERVAL_S} s against the published method",
        f"{ratio:.0f} times faster",
        "100 times, at no more error",
        ratio >= 100 and our_error <= their_error,
        f"ours {ours}, error {our_error:.3%}; published {theirs}, error {their_error:.3%}",
    )


def large() -> Iterator[Row]:
    cases = {
        "four-populations": FIVE_SECONDS | {"eye.retina_element_mm": 0.7},
        "spot": FIVE_SECONDS | TEN_TIMES_THE_NODES,
    }
    for preset, changes in cases.items():
        tight = timed(preset, changes | TIGHT, ranks=2)
        base, one, two = _best_in_turns(2, A_FLASH, (preset, changes, 1), (preset, changes, 2))
        ratio, summary = one.stepping_s / base.stepping_s, one.result.summary
        detail = (
            f"{_with_error(one, tight)}; a flash {base.stepping_s:.2f} s, {base.peak_MB:.0f} MB"
        )
        if preset == "spot":
            nodes = summary["mesh_nodes"] / base.result.summary["mesh_nodes"]
            memory = one.peak_MB / base.peak_MB
            yield row(
                f"{nodes:.1f} times the nodes",
                f"{ratio:.1f} times the time, {memory:.1f} times the memory",
                "at most 20 and 12, for 10 times",
                nodes >= 10 and ratio <= 20 and memory <= 12,
                detail,
            )
        else:
            yield row(
                "four populations for 5 s",
                f"{ratio:.1f} flashes, {one.peak_MB:.0f} MB",
                "at most 30, under 1.5 GB, with 1.1 million unknowns",
                ratio <= 30 and one.peak_MB < 1500 and summary["unknowns"] >= 1.1e6,
                detail,
            )
        ratio = one.stepping_s / two.stepping_s
        measured, detail = f"{ratio:.2f} times faster", _with_error(two, tight)
        yield row("the same on two ranks", measured, "1.5 times", ratio >= 1.5, detail)


def _seconds_to_first_step() -> float:
    # Python's own bytecode is one of the caches that a second start finds.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as folder:
        steps, began = Path(folder, "steps.csv"), time.perf_counter()
        command = [*FEMRETINA, "run", "spot", "-o", folder, "--no-pictures"]
        with subprocess.Popen(command, env=environment, stdout=DEVNULL, stderr=DEVNULL) as process:
            while not (steps.exists() and steps.read_text().count("\n") > 1):
                if process.poll():
                    raise RuntimeError("the run failed before its first step")
                time.sleep(0.005)
            return time.perf_counter() - began


def start() -> Iterator[Row]:
    _, *later_s = (_seconds_to_first_step() for _ in range(4))
    took_s = min(later_s)
    yield row("a second start, to the first step", f"{took_s:.1f} s", "under 3 s", took_s < 3)
    began = time.perf_counter()
    subprocess.run([*FEMRETINA, "--help"], capture_output=True, check=True)
    took_s = time.perf_counter() - began
    yield row("--help", f"{took_s:.2f} s", "under 0.5 s", took_s < 0.5)


def human() -> Iterator[Row]:
    # An unusual size, so that no cached mesh can answer.
    size = {"eye.axial_length_mm": 23.9 + time.time() % 1 / 100}
    eye = timed("human-flash", size)
    ball, meshing_s = timed("flash", {}), eye.result.summary["phases_s"]["mesh"]
    ratio = eye.stepping_s / ball.stepping_s
    yield row(
        "a flash on the human eye",
        f"{ratio:.1f} flashes on the ball, meshed in {meshing_s:.1f} s, {eye.peak_MB:.0f} MB",
        "at most 10, under 60 s, under 2 GB",
        ratio <= 10 and meshing_s < 60 and eye.peak_MB < 2000,
        f"{_with_error(eye, timed('human-flash', size | TIGHT))}; "
        f"ball {_with_error(ball, timed('flash', TIGHT))}",
    )


def iscev() -> Iterator[Row]:
    runs = {name: timed(name, {}, ranks=2) for name in NORMS}
    total_s, peak_MB = (
        sum(run.wall_s for run in runs.values()),
        2 * max(run.peak_MB for run in runs.values()),
    )
    yield row(
        "five ISCEV protocols on two ranks, start to finish",
        f"{total_s:.0f} s, at most {peak_MB:.0f} MB",
        "under 600 s, within 4 GB",
        total_s < 600 and peak_MB <= 4000,
        "; ".join(f"{name} {run.wall_s:.0f} s {run.result.erg}" for name, run in runs.items()),
    )


def iterations() -> Iterator[Row]:
    """Ranks beyond the machine's cores give true counts, but no useful times."""
    cases = [("coarse", 1), ("medium", 1), ("fine", 1), ("fine", 2), ("fine", 4), ("fine", 8)]
    for name, ranks in cases:
        counts = {}
        for linear in ("multigrid", "ilu"):
            changes = {"eye.resolution": name, "solver.linear": linear, "time.end_s": 0.02}
            summary = timed("spot", changes, ranks).result.summary
            counts[linear] = summary["linear_iterations"] / summary["newton_iterations"]
        yield row(
            f"iterations a solve, {summary['mesh_nodes']:,} nodes, ranks: {ranks}",
            ", ".join(f"{linear} {count:.1f}" for linear, count in counts.items()),
            "",
            None,
        )
