"""Thresholds of ganglion cells across the retina, under an implant."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from femretina.base import limits
from femretina.base.arrays import Floats
from femretina.base.errors import InputError
from femretina.base.files import write_text
from femretina.base.notices import collecting, warn
from femretina.base.progress import Report, progress_bar
from femretina.cable.pulse import Phase
from femretina.cable.threshold import INSIDE_RETINA_UM, AxonField, CableOptions, checked_phases
from femretina.jobs.electrode_field import ElectrodeField
from femretina.jobs.executor import Workers, unresumable, with_workers
from femretina.meshes.eye_mesh import unit
from femretina.output.folder import OutputFolder
from femretina.output.tables import format_records
from femretina.scenario import Scenario
from femretina.scenario.electrodes import electrode_of
from femretina.scenario.reader import Source, load_scenario
from femretina.scenario.section import Count, Number, Positive, checked
from femretina.scenario.steering import pulse_through
from femretina.space.patterns import along_arcs
from femretina.version import __version__

MAP_FORMAT = 1
_FILES = SUMMARY, THRESHOLDS, CONTACTS, FUNDUS, FIRING = (
    "map.json", "thresholds.csv", "contacts.csv", "thresholds.png", "firing.png",
)  # fmt: skip
_CELLS_A_TASK, _CELLS_AT_ONCE = 10, 250


class _Settings(CableOptions):
    cells: Annotated[Count, Field(le=limits.MAPPED_CELLS)]
    reach_mm: Annotated[Number, Field(ge=0.01, le=20)]
    at_uA: Positive | None


def threshold_map(
    scenario: Source,
    output: str | os.PathLike[str],
    changes: Mapping[str, Any] | None = None,
    *,
    cells: int = 600,
    reach_mm: float = 2.0,
    at_uA: float | None = None,
    jobs: int = 1,
    force: bool = False,
    progress: bool = False,
) -> dict[str, Floats]:
    """Find the thresholds of about this many `cells`, within `reach_mm` of the driven contacts.

    Returns the columns of `thresholds.csv`, where `threshold_uA` is NaN for a cell that never
    fires. The scenario's first pulse gives the timing and the pattern. `at_uA` is the current of
    the picture of firing cells. The other arguments are those of `run_erg`.
    """
    settings = checked(
        _Settings,
        cells=cells,
        reach_mm=reach_mm,
        at_uA=at_uA,
        axon_compartments=120,
        step_ms=0.01,
        precision=0.01,
    )
    folder = OutputFolder(Path(output))

    def carry_out(workers: Workers) -> dict[str, Floats]:
        with collecting() as warnings, progress_bar(settings.cells, shown=progress) as report:
            own = load_scenario(scenario, changes)
            field = ElectrodeField(own, _first_driven(own))
            field.check_has_bundles()
            pulse = pulse_through(own, field.name)
            phases = checked_phases(pulse, settings)
            with folder.claimed():
                folder.check_is_free_of(_FILES, force=force)
                report("solving the field", 0)
                somas, thresholds_uA = _thresholds(field, phases, settings, workers, report)
                table = _table(field, somas, thresholds_uA)
                shown_uA = settings.at_uA or _usual_current_uA(
                    abs(pulse.amplitude_uA), thresholds_uA
                )
                if np.isnan(thresholds_uA).all():
                    warn("no cell fires at any current that was tried")
                else:
                    field.review(float(np.nanmin(thresholds_uA)), phases)
                contacts = field.contacts([*field.pattern])
                summary = {"through": field.name, "pattern": field.pattern, "at_uA": shown_uA}
                _write(folder.path, field, somas, table, contacts, summary | {"warnings": warnings})
                return table

    with unresumable():
        return with_workers(jobs, carry_out)


def _first_driven(scenario: Scenario) -> str:
    for current in sorted(scenario.current, key=lambda each: each.pulses.starts_s[0]):
        for name in current.electrodes:
            if scenario.electrodes[electrode_of(name)].is_on_retina:
                return name
    raise InputError("a map needs a [[current]] through an electrode on the retina; see argus2")


def _somas(field: ElectrodeField, settings: _Settings) -> Floats:
    """Directions on a hexagonal lattice, which has a point under the first contact."""
    placed, radius_mm = field.eye().placed.electrodes, field.scenario.eye.globe_radius_mm
    named = {name for each in field.scenario.current for name in each.electrodes}
    driven = [
        unit(own.centres_mm[own.electrode.contacts_of(name)])
        for name in dict.fromkeys([field.name, *field.pattern])
        if name in named and (own := placed[electrode_of(name)]).electrode.is_on_retina
    ]
    centres, reach = np.vstack(driven), settings.reach_mm / radius_mm
    widest = reach + np.arccos(np.clip(centres @ centres[0], -1, 1)).max()
    spacing = widest * math.sqrt(2 * math.pi / math.sqrt(3) / settings.cells)
    while True:
        steps = math.ceil(1.2 * widest / spacing)
        i, j = np.indices((2 * steps + 1,) * 2).reshape(2, -1) - steps
        rays = along_arcs(
            centres[0], spacing * np.column_stack([i + j % 2 / 2, j * math.sqrt(3) / 2])
        )
        rays = rays[np.any([rays @ each >= math.cos(reach) for each in centres], axis=0)]
        if len(rays) >= settings.cells:
            return rays
        spacing *= 0.995 * math.sqrt(max(len(rays) / settings.cells, 0.25))


def _search(axons: Sequence[AxonField], options: CableOptions, phases: list[Phase]) -> list[float]:
    return [each.threshold_uA(options, phases) or math.nan for each in axons]


def _thresholds(
    field: ElectrodeField,
    phases: list[Phase],
    settings: _Settings,
    workers: Workers,
    report: Report,
) -> tuple[Floats, Floats]:
    """Places in the optic disc or beyond the retina have no cell, and are left out."""
    somas = _somas(field, settings)
    batches = np.array_split(somas, math.ceil(len(somas) / _CELLS_AT_ONCE))
    found = [
        x for each in batches for x in field.along_bundles(each, INSIDE_RETINA_UM[2], settings)
    ]
    if not (axons := [each for each in found if each]):
        raise InputError("no ganglion cell lies within reach of the driven contacts")
    tasks = [
        (axons[k : k + _CELLS_A_TASK], settings, phases)
        for k in range(0, len(axons), _CELLS_A_TASK)
    ]
    cells_a_task = settings.cells / len(tasks)
    thresholds_uA = workers.map(
        _search, tasks, lambda done: report("searching", cells_a_task * done)
    )
    return somas[[each is not None for each in found]], np.hstack(thresholds_uA)


def _table(field: ElectrodeField, somas: Floats, thresholds_uA: Floats) -> dict[str, Floats]:
    x, y, z = field.eye().geometry.surfaces.in_retina(somas, 1, INSIDE_RETINA_UM[2] / 1000).T
    temporal, superior = field.scenario.eye.optics.visual_deg(somas).T
    places = {"x_mm": x, "y_mm": y, "z_mm": z, "temporal_deg": temporal, "superior_deg": superior}
    return places | {"threshold_uA": thresholds_uA}


def _usual_current_uA(amplitude_uA: float, thresholds_uA: Floats) -> float:
    """The scenario's own, unless it fires nothing."""
    lowest_uA = np.nanmin(np.append(thresholds_uA, np.inf))
    return (
        amplitude_uA
        if amplitude_uA >= lowest_uA or lowest_uA == np.inf
        else float(f"{2 * lowest_uA:.2g}")
    )


def _write(
    folder: Path,
    field: ElectrodeField,
    somas: Floats,
    table: Mapping[str, Floats],
    contacts: list[dict[str, Any]],
    summary: dict[str, Any],
) -> None:
    from femretina.pictures.implants import ImplantMap

    (folder / SUMMARY).unlink(missing_ok=True)  # it is written last, and vouches for the rest
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    write_text(folder / THRESHOLDS, format_records(rows))
    write_text(folder / CONTACTS, format_records(contacts))
    drawn = ImplantMap(
        field.scenario, field.eye().placed.electrodes, field.pattern, somas, table["threshold_uA"]
    )
    drawn.draw_thresholds(folder / FUNDUS)
    drawn.draw_firing(summary["at_uA"], folder / FIRING)
    whole = {
        "format": MAP_FORMAT,
        **summary,
        "scenario": field.scenario.to_dict(),
        "version": __version__,
    }
    write_text(folder / SUMMARY, json.dumps(whole, indent=2, ensure_ascii=False) + "\n")
