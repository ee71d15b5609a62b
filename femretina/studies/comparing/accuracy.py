"""The errors and the observed orders of a comparison's runs, from their traces.

A trace u(t) is split into two parts, whose errors have different causes and different scales.

- Its standing value u(0) is that of the rest state, under any background. The first sample is taken
  before any stimulus acts, even one that starts at 0. The error is a share of |u_ref(0)|.
- Its response is u(t) − u(0). The error is the largest over the samples, as a share of the range of
  the reference's response.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from femretina.base.arrays import Floats
from femretina.simulation.result import Result
from femretina.simulation.traces import share_of_range
from femretina.studies.comparing import table
from femretina.studies.comparing.orders import (
    Noise,
    ObservedOrder,
    order_from_differences,
    order_from_errors,
)
from femretina.studies.comparing.table import Part, Row

type TraceSet = Mapping[str, Floats]  # a trace for each probe

# Below these, a part is what the solvers' own tolerances leave, and an error has no scale.
_ROUNDING = 1e-6  # as a share of the trace's largest magnitude
SMALLEST_POTENTIAL_UV = 1e-4
_ABSENT = {"response": "the probe does not respond", "standing": "the standing value is zero"}


def part_of(trace: Floats, part: Part) -> Floats:
    """Return a trace's response, or its standing value as a single sample."""
    return trace - trace[0] if part == "response" else trace[:1]


def scale_of(trace: Floats, part: Part, unit: str) -> float:
    """Return the size against which a part's error is measured, or NaN if it has none."""
    scale = np.ptp(trace) if part == "response" else abs(trace[0])
    return float(scale) if scale > _rounding(trace, unit) else math.nan


def _rounding(trace: Floats, unit: str) -> float:
    return max(_ROUNDING * np.abs(trace).max(), SMALLEST_POTENTIAL_UV if unit == "uV" else 0.0)


def peak_time_s(run: Result) -> float:
    """Return when the largest response of any probe of the potential peaks.

    With no such response, it is the peak of the first probe that responds, or else the run's end.
    """
    responses = {
        probe: np.abs(part_of(run[probe], "response"))
        for probe, unit in run.units.items()
        if not math.isnan(scale_of(run[probe], "response", unit))
    }
    potentials = [each for probe, each in responses.items() if run.units[probe] == "uV"]
    chosen = max(potentials, key=np.max, default=next(iter(responses.values()), None))
    end_s = run.scenario.time.end_s
    return end_s if chosen is None else min(float(run.time_s[chosen.argmax()]), end_s)


def _size_mm(run: Result) -> float:
    # This loads DOLFINx, which opening a comparison does not need.
    from femretina.studies.comparing.sizes import element_size_mm

    return element_size_mm(run.scenario)


@dataclass(frozen=True)
class ConvergenceStudy:
    """The finished runs of a comparison, and what their errors are measured against.

    Attributes
    ----------
    runs
        Each method's runs, from the coarsest mesh to the finest. Finite elements come first.
    given
        The user's reference, if there is one.
    reference_run
        Otherwise a far finer axisymmetric run, if the scenario is symmetric.
    stepping_errors
        The largest error that the time steps add to each probe's response, where it was measured.
    """

    runs: Mapping[str, Sequence[Result]]
    given: TraceSet | None
    reference_run: Result | None
    stepping_errors: Mapping[str, float]

    @classmethod
    def of(
        cls,
        results: Mapping[str, Result],
        given: TraceSet | None = None,
        stepping_errors: Mapping[str, float] | None = None,
    ) -> Self:
        """Return the study of these runs, which are named as their subfolders are."""
        by_size = sorted(results, key=lambda name: results[name].summary["mesh_nodes"])
        runs = {}
        for method in table.METHOD_NAMES:
            if own := [results[name] for name in by_size if table.labels_of(name)[0] == method]:
                runs[method] = own
        return cls(runs, given, results.get(table.REFERENCE_RUN), stepping_errors or {})

    @property
    def units(self) -> Mapping[str, str]:
        """Each probe's unit."""
        return next(iter(self.runs.values()))[0].units

    @property
    def reference(self) -> TraceSet | None:
        """The traces that are taken for true, if there are any."""
        return self.given or self.reference_run

    @property
    def best_traces(self) -> TraceSet:
        """The reference, or else the first method's finest run."""
        return self.reference or next(iter(self.runs.values()))[-1]

    def percent(self, difference: Floats | float, probe: str, part: Part) -> float:
        """Return the largest magnitude of a difference, as a percentage of a part's scale."""
        scale = scale_of(self.best_traces[probe], part, self.units[probe])
        return 100 * float(np.abs(difference).max()) / scale

    def error_percent(self, run: Result, probe: str, part: Part | None) -> float:
        """Return a run's error in one part of a trace or in the whole, or NaN if it is unknown."""
        best = self.best_traces
        if run is best:
            return math.nan
        error = run[probe] - best[probe]
        if part is None:
            return 100 * share_of_range(error, best[probe])
        return self.percent(part_of(error, part), probe, part)

    def order(self, method: str, probe: str, part: Part) -> ObservedOrder:
        """Return a method's observed order in one part of a probe's trace."""
        runs = self.runs[method]
        if reason := self._why_no_error(runs, probe, part):
            return ObservedOrder(reason=reason)
        sizes_mm = np.array([_size_mm(run) for run in runs])
        solutions = np.array([part_of(run[probe], part) for run in runs])
        noise = max(self._noises(probe, part), key=lambda noise: noise.size)
        if self.reference is None:
            return order_from_differences(sizes_mm, solutions, noise)
        return order_from_errors(sizes_mm, solutions - part_of(self.reference[probe], part), noise)

    def rows(self, walls_s: Mapping[str, float]) -> list[Row]:
        """Return the table, given each run's whole time by its name."""
        return [self._row(run, walls_s) for runs in self.runs.values() for run in runs]

    def _row(self, run: Result, walls_s: Mapping[str, float]) -> Row:
        method, resolution = table.labels_of(run.folder.name)
        row: Row = {"method": method, "resolution": resolution}
        row |= {key: run.summary[key] for key in (*table.COUNT_COLUMNS, "stepping_s")}
        row["wall_s"] = walls_s[run.folder.name]
        for probe in self.units:
            row[table.error_column(probe)] = self.error_percent(run, probe, None)
        row[table.SIZE_COLUMN] = _size_mm(run)
        for probe in self.units:
            for part in table.PART_NAMES:
                if run is self.runs[method][-1]:  # a method's order is in its finest run's row
                    order = self.order(method, probe, part)
                else:
                    order = ObservedOrder(reason=self._why_no_error([run], probe, part))
                row.setdefault(
                    table.error_column(probe, part), self.error_percent(run, probe, part)
                )
                row[table.order_column(probe, part)] = order.value
                row[table.note_column(probe, part)] = order.reason
        return row

    def _why_no_error(self, runs: Sequence[Result], probe: str, part: Part) -> str:
        """Return why a part of a probe's trace has no error in these runs, or "" if it has."""
        best = self.best_traces[probe]
        if any(np.isnan(trace).any() for trace in [best, *(run[probe] for run in runs)]):
            return "the probe sees no cells"
        return _ABSENT[part] if math.isnan(scale_of(best, part, self.units[probe])) else ""

    def _noises(self, probe: str, part: Part) -> list[Noise]:
        """Return the errors that no mesh of the sequence removes."""
        noises = [Noise(_rounding(self.best_traces[probe], self.units[probe]))]
        if part == "response" and probe in self.stepping_errors:
            cause = "the error of the time steps; lower solver.tolerance"
            noises.append(Noise(self.stepping_errors[probe], cause))
        if self.reference_run:
            # By Richardson extrapolation, at the elements' order of 2.
            finest, reference = self.runs["axisymmetric"][-1], self.reference_run
            change = np.abs(part_of(finest[probe] - reference[probe], part)).max()
            ratio = _size_mm(finest) / _size_mm(reference)
            noises.append(Noise(change / (ratio**2 - 1), "the reference's own error"))
        return noises
