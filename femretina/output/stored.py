"""Reading a run's folder, which needs no DOLFINx."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.errors import InputError, suggestion
from femretina.base.storage.result_folder import FolderLike, as_result_folder
from femretina.output.erg_report import ErgReport, erg_report
from femretina.output.fields import field_stem, read_field, solid_grid
from femretina.output.folder import PARTS, STEPS, TERMS, TRACES, read_summary
from femretina.output.kinds import RUN_SIGNATURE, why_no_run
from femretina.output.tables import read_table
from femretina.output.vtk import Arrays
from femretina.scenario.derived import (
    keys_of_extra_terms,
    saved_quantities,
    splits_its_erg,
    stimulus_pulses,
)
from femretina.scenario.migration import stored_scenario
from femretina.signals.trace import Trace


class StoredRun:
    """The files of one run. Whatever is missing or damaged raises InputError when it is read.

    Attributes
    ----------
    summary
        The content of run.json.
    scenario
        What was run.
    field_times_s
        The times of the saved fields, in s.
    """

    def __init__(self, source: FolderLike) -> None:
        place = as_result_folder(source)
        folder = place.path
        if reason := why_no_run(folder):
            raise InputError(reason)
        self._place = place.absolute()
        self.summary = read_summary(folder)
        if RUN_SIGNATURE.marker_in(folder).exists():
            raise InputError(f"{folder} holds only half of a saved run; save it again")
        with self._reading():
            self.scenario = stored_scenario(self.summary, str(folder))
            self.field_times_s: list[float] = self.summary["field_times_s"]

    @property
    def folder(self) -> Path:
        """The run's folder, as an absolute path."""
        return self._place.path

    @property
    def cells_alone_drive(self) -> bool:
        """Whether all the current that enters the extracellular space comes from the cells."""
        scenario = self.scenario
        has_electrodes = scenario.current or any(x.metal for x in scenario.electrodes.values())
        return not (has_electrodes or keys_of_extra_terms(scenario) or TERMS in self.summary)

    def traces(self) -> tuple[Floats, dict[str, Floats], dict[str, str]]:
        """Return the sample times in s, and each probe's values and its unit, by name."""
        with self._reading():
            columns = read_table(self.folder / TRACES)
            time_s = columns.pop("time_s")
            headings = dict(zip(self.scenario.probes, columns, strict=True))
        values = {name: columns[heading] for name, heading in headings.items()}
        units = {name: heading[len(name) + 1 :] for name, heading in headings.items()}
        return time_s, values, units

    def erg(self) -> ErgReport:
        """Measure the ERG afresh from the traces. The scenario must have an [erg] table."""
        assert self.scenario.erg is not None
        time_s, values, _ = self.traces()
        with self._reading():
            parts = read_table(self.folder / PARTS) if splits_its_erg(self.scenario) else {}
            if len(parts.pop("time_s", time_s)) != len(time_s):
                raise ValueError(f"{PARTS} and {TRACES} differ in length")
        return erg_report(self.scenario, Trace(time_s, values[self.scenario.erg.probe]), parts)

    def steps(self) -> dict[str, Floats]:
        """Return the columns of steps.csv."""
        with self._reading():
            return read_table(self.folder / STEPS)

    def stimuli_s(self) -> list[tuple[float, float]]:
        """Return the start and stop, in s, of every pulse of light or current."""
        trains = stimulus_pulses(self.scenario)
        return [span for each in trains for span in zip(each.starts_s, each.stops_s, strict=True)]

    def field_index(self, time_s: float) -> int:
        """Return the number of the field that was saved at this time, in s."""
        gaps_s = np.abs(np.array(self.field_times_s) - time_s)
        if not np.any(gaps_s <= 1e-6 * time_s):
            saved = ", ".join(f"{time:g}" for time in self.field_times_s[:20]) or "none"
            raise InputError(f"no field was saved at {time_s:g} s; the saved times are {saved}")
        return int(gaps_s.argmin())

    def arrays(self, time_s: float) -> dict[str, Arrays]:
        """Return a field's arrays as they were saved, so an axisymmetric run's are not revolved."""
        index = self.field_index(time_s)
        with self._reading():
            arrays = read_field(self.folder, index)
            if len(arrays["Points"]["points_mm"]) != self.summary["mesh_nodes"]:
                raise ValueError(f"{field_stem(index)} does not hold the whole mesh")
            return arrays

    def field(self, time_s: float) -> Any:
        """Return the field that was saved at this time, in s, as a pyvista grid in 3-D."""
        return solid_grid(self.arrays(time_s))

    def check_has_fields(self) -> None:
        """Raise InputError if the run saved no fields."""
        if not self.field_times_s:
            raise InputError(
                f"{self.folder} holds no fields; run it again with a key such as "
                "fields.every_s = 0.002"
            )

    def array_name(self, quantity: str) -> str:
        """Return the name of a saved quantity's array, such as "rods.V_mV" for "rods.V"."""
        self.check_has_fields()
        saved = saved_quantities(self.scenario)
        if quantity not in saved:
            raise InputError(f"no field of {quantity!r} was saved; {suggestion(quantity, saved)}")
        names = list(self.arrays(self.field_times_s[0])["PointData"])  # in the order of `saved`
        return names[saved.index(quantity)]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"the results in {self.folder} are damaged: {error}") from None
