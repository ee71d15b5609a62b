"""The standard ERG protocols on one eye, and the report that a clinic would print."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from femretina.base.errors import InputError, RunError
from femretina.base.files import write_text
from femretina.erg.norms import NORMS, norms_for
from femretina.jobs.batch import run_all
from femretina.jobs.erg_plan import HEALTHY, OF_A_MOUSE, ON_OFF, condition_text, plan
from femretina.jobs.executor import Workers, with_workers
from femretina.output.folder import OutputFolder
from femretina.output.stored import StoredRun
from femretina.output.tables import format_records
from femretina.presets import condition_files
from femretina.results.result import Result, load_result
from femretina.scenario import Scenario

SHEET, CONDITION = "report.png", "condition.toml"
SERIES_PICTURE, SERIES_TABLE = "series.png", "series.csv"
_FILES = (SHEET, SERIES_PICTURE, SERIES_TABLE)


def run_erg(
    output: str | os.PathLike[str],
    condition: str | os.PathLike[str] = HEALTHY,
    changes: Mapping[str, Any] | None = None,
    *,
    on_off: bool = False,
    series: str | None = None,
    flashes: Sequence[float] | None = None,
    electrode: str | None = None,
    species: str = "human",
    jobs: int = 1,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> dict[str, Result]:
    """Run the standard ERG protocols into the folder `output`, and draw `report.png` there.

    Returns each `Result` by its folder: da0.01, da3, da10, la3 and flicker. `condition` names a
    disease, or a TOML file of lesions, and `changes` sets dotted keys in every scenario. `on_off`
    adds a long flash. `series` adds "dark"- or "light"-adapted `flashes`, in cd·s/m².
    `electrode` is "lens", "thread" or "skin". The `species` "mouse" runs da0.001 to da10 and la10.

    `jobs` runs go at once. With more than one, a script must guard its own code with
    `if __name__ == "__main__"`. `force`, `resume` and `progress` are those of `run`.
    """
    if force and resume:
        raise InputError("force cannot be combined with resume")
    runs = plan(
        condition,
        changes or {},
        on_off=on_off,
        series=series,
        flashes=flashes,
        electrode=electrode,
        species=species.lower(),
    )
    lesions, folder = condition_text(condition), OutputFolder(Path(output))

    def examine(workers: Workers) -> None:
        with folder.claimed():
            if not resume:
                _clear(folder, force=force)
            if condition in condition_files() and not (folder.path / CONDITION).exists():
                write_text(folder.path / CONDITION, lesions)
            _run({folder.path / name: x for name, x in runs.items()}, workers, progress=progress)
            _draw(folder.path, runs, "altered" if changes and not lesions else Path(condition).stem)

    with_workers(jobs, examine)
    return {name: load_result(folder.path / name) for name in runs}


def _clear(folder: OutputFolder, *, force: bool) -> None:
    patterns = [
        f"{under}{name}"
        for under in ("", f"{HEALTHY}/")
        for name in {*NORMS, *OF_A_MOUSE, ON_OFF, "series/[0-9]*"}
    ]
    earlier = [OutputFolder(path) for each in patterns for path in folder.path.glob(each)]
    earlier = [each for each in earlier if each.holds_results()]
    if not force and (earlier or any((folder.path / name).exists() for name in _FILES)):
        raise InputError(f"{folder.path} already holds results; use --force or --resume")
    with folder.writing():
        for each in earlier:
            each.clear()
        for name in _FILES:
            folder.remove(name)
        copy = folder.path / CONDITION
        if copy.is_file() and copy.read_bytes() in map(Path.read_bytes, condition_files().values()):
            copy.unlink()


def _run(runs: dict[Path, Scenario], workers: Workers, *, progress: bool) -> None:
    # Flicker takes longest, so it starts first.
    runs = dict(sorted(runs.items(), key=lambda item: item[0].name != "flicker"))
    failures = [f"{x}: {error}" for x, error in run_all(runs, workers, progress=progress) if error]
    if failures:
        raise RunError(f"{len(failures)} of {len(runs)} runs failed. {failures[0]}")


def _draw(folder: Path, runs: Mapping[str, Scenario], title: str) -> None:
    from femretina.pictures.erg_series import draw_series
    from femretina.pictures.erg_sheet import draw_sheet

    reports = {name: StoredRun(folder / name).erg() for name in runs}
    pairs = {name: (each, reports.get(f"{HEALTHY}/{name}")) for name, each in reports.items()}
    standard, first = {name: x for name, x in pairs.items() if "/" not in name}, runs["da3"]
    if standard.keys() == OF_A_MOUSE.keys():
        *dark, light = standard
        strengths = {runs[name].light[0].cd_s_per_m2 or 0.0: standard[name] for name in dark}
        draw_series(strengths, f"mouse, {title}", folder / SHEET, standard[light])
    else:
        electrode = first.erg.electrode if first.erg else None
        heading = title + f", {electrode} electrode" * bool(electrode)
        draw_sheet(standard, heading, norms_for(electrode), folder / SHEET)
    series = {
        runs[name].light[0].cd_s_per_m2 or 0.0: pair
        for name, pair in pairs.items()
        if name.startswith("series/")
    }
    if series:
        draw_series(series, title, folder / SERIES_PICTURE)
        keys = ["a_uV", "a_ms", "b_uV", "b_ms"]
        rows = [
            {"cd_s_per_m2": strength} | {key: each.first.waves.get(key) for key in keys}
            for strength, (each, _) in series.items()
        ]
        write_text(folder / SERIES_TABLE, format_records(rows))
