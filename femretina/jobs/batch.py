"""Many runs, each into a folder of its own."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from femretina.base.errors import FemretinaError, Terminated
from femretina.base.notices import collecting, warn
from femretina.base.progress import progress_bar
from femretina.base.vintage import as_begun_by
from femretina.jobs.executor import Workers
from femretina.scenario import Scenario
from femretina.scenario.idle import idle_settings
from femretina.version import __version__


def _run_one(scenario: dict[str, Any], folder: Path, begun_by: str) -> tuple[str, list[str]]:
    """Its error if any, and its warnings. The mesh and kernels come from the cache."""
    from femretina.base.backend import MPI
    from femretina.jobs.run import run

    try:
        with collecting(quiet=True), as_begun_by(begun_by):
            result = run(scenario, folder, resume=True, comm=MPI.COMM_SELF)
            return "", result.summary.get("warnings", [])
    except Terminated:
        raise
    except FemretinaError as error:
        return str(error), []


def run_all(
    runs: Mapping[Path, Scenario], workers: Workers, begun_by: str = __version__, *, progress: bool
) -> Iterator[tuple[Path, str]]:
    """Begin or finish the run in each folder, and yield it with its error, if it has one."""
    tasks = [(scenario.to_dict(), folder, begun_by) for folder, scenario in runs.items()]
    # What many runs share is said once.
    with collecting(), progress_bar(len(runs), shown=progress) as report:
        for text in (text for each in runs.values() for text in idle_settings(each)):
            warn(text)
        report(f"0 of {len(runs)} runs", 0)
        for done, (number, (error, warnings)) in enumerate(workers.as_finished(_run_one, tasks), 1):
            for text in warnings:
                warn(text)
            report(f"{done} of {len(runs)} runs", done)
            yield tasks[number][1], error
