"""One scenario over a grid of values."""

import csv
import io
import itertools
import json
import math
import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from femretina.base import limits
from femretina.base.errors import InputError, RunError
from femretina.base.files import write_text
from femretina.base.notices import warn
from femretina.base.vintage import FIRST_RELEASE
from femretina.jobs.batch import run_all
from femretina.jobs.executor import Workers, with_workers
from femretina.output.folder import OutputFolder
from femretina.results.result import Result, load_result
from femretina.scenario.reader import Source, load_scenario
from femretina.version import __version__

SWEEP_FORMAT = 2
_LABELS = ("run", "status", "error")
_PLAN, TABLE = "sweep.json", "summary.csv"


def sweep(
    scenario: Source,
    output: str | os.PathLike[str],
    vary: Mapping[str, Sequence[Any]],
    changes: Mapping[str, Any] | None = None,
    *,
    jobs: int = 1,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> list[Result]:
    """Run every combination of the values in `vary`, by dotted key, and return each `Result`.

    The last key changes fastest. `output` gets a folder for each run, and `summary.csv`. If some
    runs fail, the rest finish before RunError is raised. Other arguments are as in `run_erg`.
    """
    grid = {key: _values(key, values) for key, values in vary.items()}
    folders = write_sweep(
        scenario,
        Path(output),
        grid,
        changes or {},
        jobs=jobs,
        force=force,
        resume=resume,
        progress=progress,
    )
    return [load_result(each) for each in folders]


def _values(key: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (values := [*values]):
        raise InputError(f"{key}: give a list of the values to try")
    return [each.tolist() if isinstance(each, np.generic | np.ndarray) else each for each in values]


def write_sweep(
    source: Source,
    output: Path,
    grid: Mapping[str, Sequence[Any]],
    changes: Mapping[str, Any],
    *,
    jobs: int,
    force: bool,
    resume: bool,
    progress: bool,
) -> list[Path]:
    """Returns the runs' folders."""
    limits.check(math.prod(map(len, grid.values())), limits.SWEEP_RUNS, "runs")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    runs = {
        output / f"run-{number:05d}": load_scenario(source, {**changes, **point})
        for number, point in enumerate(points)
    }

    def carry_out(workers: Workers) -> None:
        folder, errors = OutputFolder(output), dict[Path, str]()
        with folder.claimed():
            begun_by = _prepare(folder, points, force=force, resume=resume)
            try:
                errors.update(run_all(runs, workers, begun_by, progress=progress))
            finally:
                rows = [
                    _row(x, point, errors.get(x)) for x, point in zip(runs, points, strict=True)
                ]
                _write_table(output / TABLE, rows)
        for key in _keys_without_effect(grid, rows):
            warn(f"every value of {key} gives the same results, to nine digits")
        if failures := [f"{each.name}: {error}" for each, error in errors.items() if error]:
            raise RunError(
                f"{len(failures)} of {len(points)} runs failed; see {output / TABLE}. {failures[0]}"
            )

    with_workers(jobs, carry_out)
    return [*runs]


def _prepare(folder: OutputFolder, points: list[Any], *, force: bool, resume: bool) -> str:
    """Returns the version that began the sweep, whose terms all of its runs share."""
    path, plan = folder.path / _PLAN, {"format": SWEEP_FORMAT, "begun_by": __version__}
    earlier = [each for each in folder.path.iterdir() if re.fullmatch(r"run-\d{5}", each.name)]
    if force and resume:
        raise InputError("--force and --resume cannot be combined")
    if resume and path.exists():
        begun_by, stored = _read_plan(path)
        if json.dumps(stored) != json.dumps(points, default=str):
            raise InputError(f"cannot resume: {folder.path} holds a sweep over other values")
        return begun_by
    if force:
        with folder.writing():
            for each in earlier:
                shutil.rmtree(each)
    elif earlier or path.exists() or (folder.path / TABLE).exists():
        raise InputError(f"{folder.path} already holds results; use --force or --resume")
    write_text(path, json.dumps(plan | {"points": points}, default=str))
    return __version__


def _read_plan(path: Path) -> tuple[str, list[Any]]:
    try:
        plan = json.loads(path.read_text(encoding="utf-8"))
        version, points = int(plan["format"]), plan["points"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged") from None
    if version > SWEEP_FORMAT:
        raise InputError(f"{path}: format {version} needs a newer femretina")
    return plan.get("begun_by", FIRST_RELEASE), points


def _row(folder: Path, point: dict[str, Any], error: str | None) -> dict[str, Any]:
    row = {"run": folder.name, **point, "status": "failed" if error else "not run"}
    if not error:
        with suppress(InputError):
            result = load_result(folder)
            row["status"] = result.summary["status"]
            if row["status"] == "complete":
                for name, unit in result.units.items():
                    trace, suffix = result[name], f"_{unit}" * bool(unit)
                    row |= {
                        f"{name}_{key}{suffix}": float(value)
                        for key, value in [
                            ("start", trace[0]),
                            ("min", trace.min()),
                            ("max", trace.max()),
                        ]
                    }
                details = result.erg_details or {}
                row |= {key: x for key, x in details.items() if key.endswith(("_uV", "_ms"))}
    return row | {"error": error or ""}


def _keys_without_effect(
    grid: Mapping[str, Sequence[Any]], rows: list[dict[str, Any]]
) -> list[str]:
    """Equal rows would pass for perfect convergence."""
    results = [
        [
            np.nan if value is None else value
            for key, value in row.items()
            if key not in {*grid, *_LABELS}
        ]
        for row in rows
    ]
    if not results[0] or len(set(map(len, results))) > 1:
        return []
    table = np.reshape(results, [*map(len, grid.values()), -1])
    return [
        key
        for axis, key in enumerate(grid)
        if len(grid[key]) > 1
        and np.allclose(table, table.take([0], axis), rtol=1e-9, atol=1e-12, equal_nan=True)
    ]


def _write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    headings = [*dict.fromkeys(key for row in rows for key in row if key != "error"), "error"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_cell, headings))
    writer.writerows([_as_cell(row.get(key)) for key in headings] for row in rows)
    write_text(path, text.getvalue())


def _as_cell(value: object) -> object:
    """A spreadsheet would run text that begins like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
