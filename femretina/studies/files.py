"""The files of a sweep's folder and of a comparison's."""

from pathlib import Path

from femretina.base.storage.kind import fixed_files
from femretina.base.storage.records import Record
from femretina.output.folder import TRACES_PICTURE, runs_found
from femretina.output.kinds import COMPARISON_SIGNATURE, SWEEP_SIGNATURE, job_kind, listed_runs

SWEEP_TABLE = "summary.csv"
COMPARISON_TABLE = "comparison.csv"
REFERENCE_TABLE = "reference-traces.csv"
DIFFERENCE_PICTURE = "difference.png"
COST_PICTURE = "cost.png"
CONVERGENCE_PICTURE = "convergence.png"


def sweep_run_name(number: int) -> str:
    """Return the name of the subfolder of a sweep's run, counted from 0."""
    return f"run-{number:05d}"


def _sweep_runs(folder: Path, record: Record) -> list[str]:
    if "points" not in record:
        return runs_found(folder, r"run-\d{5}")
    return [sweep_run_name(number) for number in range(len(record["points"]))]


def _comparison_files(folder: Path, record: Record) -> list[Path]:
    names = [COMPARISON_TABLE, TRACES_PICTURE, DIFFERENCE_PICTURE, COST_PICTURE]
    # Format 1, and a record that is inferred, have no more. Files of these names are the user's.
    if record.get("format", 1 if "begun_by" in record else 2) > 1:
        names.append(CONVERGENCE_PICTURE)
        if record.get("reference"):
            names.append(REFERENCE_TABLE)
    return [folder / name for name in names]


SWEEP = job_kind(SWEEP_SIGNATURE, 2, fixed_files(SWEEP_TABLE), _sweep_runs)
COMPARISON = job_kind(
    COMPARISON_SIGNATURE,
    2,
    _comparison_files,
    listed_runs(r"reference|(fem|fd|fd2|axisymmetric)-(coarse(-x[23])?|medium|fine)"),
)
