"""The multifocal ERG, from its runs to its files."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.base.backend import MPI
from femretina.base.files import write_text
from femretina.base.notices import collecting, warn
from femretina.base.progress import progress_bar
from femretina.erg.filters import band_passed
from femretina.erg.multifocal import Hexagon, hexagons, kernel, m_sequence, waves_of
from femretina.erg.recording import RESEARCH_ONLY
from femretina.erg.trace import Trace
from femretina.jobs.executor import Workers, unresumable, with_workers
from femretina.jobs.multifocal_plan import BITS, SAMPLES_A_FRAME, Part, Protocol, parts_of
from femretina.jobs.simulation import simulation_of
from femretina.output.erg_parts import ErgParts
from femretina.output.folder import OutputFolder
from femretina.output.probes import Probes
from femretina.output.tables import format_heading, format_rows
from femretina.scenario.places import within_polygon
from femretina.scenario.reader import Source, load_scenario
from femretina.scenario.section import checked
from femretina.space.positions import Positions
from femretina.stepping.pulses import sample_times_s
from femretina.version import __version__

MFERG_FORMAT = 1
FINDINGS, HEXAGONS, RINGS, PICTURE = _FILES = "mferg.json", "hexagons.csv", "rings.csv", "mferg.png"
USUAL_SCENARIO = "erg-la3"
_KERNEL_MS = 100
_REPLACED = ("light", "background", "time", "fields")


def run_mferg(
    output: str | os.PathLike[str],
    scenario: Source = USUAL_SCENARIO,
    changes: Mapping[str, Any] | None = None,
    *,
    hexagons: int = 103,
    frame_hz: float = 75.0,
    bright_cd_per_m2: float = 200.0,
    filter_hz: tuple[float, float] = (10.0, 100.0),
    jobs: int = 1,
    force: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Simulate a multifocal ERG into the folder `output`, and return the content of `mferg.json`.

    The scenario gives the eye, its cells, its lesions and its lead. Its light and its time are
    replaced by 61 or 103 `hexagons` under an m-sequence. The other arguments are as for `run_erg`.
    """
    protocol = checked(
        Protocol,
        hexagons=hexagons,
        frame_hz=frame_hz,
        bright_cd_per_m2=bright_cd_per_m2,
        filter_hz=filter_hz,
    )
    folder = OutputFolder(Path(output))

    def carry_out(workers: Workers) -> dict[str, Any]:
        with collecting() as warnings:
            own, usual = load_scenario(scenario, changes), load_scenario(USUAL_SCENARIO)
            for key in _REPLACED:
                if getattr(own, key) and getattr(own, key) != getattr(usual, key):
                    warn(f"the scenario's {key} does nothing: the multifocal stimulus replaces it")
            parts = parts_of(own, protocol, _layout(protocol))
            with folder.claimed():
                folder.check_is_free_of(_FILES, force=force)
                uV = _responses(parts, protocol, workers, progress=progress)
                notes = {"warnings": warnings, "scenario": own.to_dict()}
                return _report(
                    folder.path, protocol, kernels_nV(uV, protocol, m_sequence(BITS)), notes
                )

    with unresumable():
        return with_workers(jobs, carry_out)


def _layout(protocol: Protocol) -> list[Hexagon]:
    return hexagons(protocol.hexagons)


def _responses(
    parts: Sequence[Part], protocol: Protocol, workers: Workers, *, progress: bool
) -> Floats:
    tasks = [(part, _layout(protocol)) for part in parts]
    with progress_bar(len(parts), shown=progress) as report:
        playing = partial(report, "playing the sequence")
        playing(0)
        traces_uV, warnings = zip(*workers.map(hexagon_traces_uV, tasks, playing), strict=True)
    # A lesion that was spread over everything gives warnings that the user's does not earn.
    for text in warnings[0]:
        warn(text)
    return np.sum(traces_uV, axis=0)


def hexagon_traces_uV(part: Part, layout: Sequence[Hexagon]) -> tuple[Floats, list[str]]:
    """What each hexagon's share of this part gives the lead, a row each; and the run's warnings."""
    scenario = part.scenario
    assert scenario.erg is not None

    def regions(places: Positions) -> Any:
        degrees, is_own = scenario.eye.optics.visual_deg(places.points_mm), part.holds(places)
        return (
            (str(k), is_own & within_polygon(degrees, x.corners_deg)) for k, x in enumerate(layout)
        )

    times_s = sample_times_s(scenario.time.end_s, scenario.time.sample_s)
    with collecting(quiet=True) as warnings, simulation_of(scenario, MPI.COMM_SELF) as simulation:
        lead = Probes(scenario, simulation.tissue).lead(scenario.erg.probe)
        parts, controller = ErgParts(simulation.tissue, lead, regions), simulation.controller
        simulation.settle()
        rows = [parts.read(controller, times_s[due]) for due in controller.passing(times_s)]
    return np.vstack(rows).T[len(scenario.cells) : -1], warnings


def kernels_nV(uV: Floats, protocol: Protocol, frames: Indices) -> Floats:
    """From rows that hold the settling frames and then one period."""
    time_s = np.arange(uV.shape[1]) / (SAMPLES_A_FRAME * protocol.frame_hz)
    filtered = np.array([band_passed(Trace(time_s, each), protocol.filter_hz).uV for each in uV])
    period = filtered[:, SAMPLES_A_FRAME * protocol.settling_frames :][
        :, : SAMPLES_A_FRAME * len(frames)
    ]
    return 1000 * kernel(period, frames)[:, : np.count_nonzero(time_s <= _KERNEL_MS / 1000)]


def _report(folder: Path, protocol: Protocol, nV: Floats, notes: dict[str, Any]) -> dict[str, Any]:
    from femretina.pictures.multifocal import draw_mferg

    layout = _layout(protocol)
    time_ms = 1000 * np.arange(nV.shape[1]) / (SAMPLES_A_FRAME * protocol.frame_hz)
    areas_deg2 = np.array([each.area_deg2 for each in layout])
    members = np.equal.outer(np.unique([x.ring for x in layout]), [x.ring for x in layout])
    densities, of_rings = nV / areas_deg2[:, None], members @ nV / (members @ areas_deg2)[:, None]
    of_field = nV.sum(axis=0) / areas_deg2.sum()
    usual = float(np.ptp(of_field))
    findings = {
        "format": MFERG_FORMAT,
        "notice": RESEARCH_ONLY,
        "side": notes["scenario"]["eye"]["side"],
        "protocol": protocol.model_dump(mode="json"),
        "field": waves_of(time_ms, of_field, usual),
        "rings": [
            {
                "ring": k + 1,
                "hexagons": int(members[k].sum()),
                "area_deg2": float(members[k] @ areas_deg2),
            }
            | waves_of(time_ms, each, usual)
            for k, each in enumerate(of_rings)
        ],
        "hexagons": [
            {
                "hexagon": k + 1,
                "ring": x.ring,
                "at_visual_deg": x.centre_deg.round(3).tolist(),
                "area_deg2": x.area_deg2,
            }
            | waves_of(time_ms, densities[k], usual)
            for k, x in enumerate(layout)
        ],
        **notes,
        "version": __version__,
    }
    (folder / FINDINGS).unlink(missing_ok=True)  # it is written last, and vouches for the rest
    for name, word, unit, rows in (
        (HEXAGONS, "hexagon", "nV", nV),
        (RINGS, "ring", "nV_per_deg2", of_rings),
    ):
        heading = format_heading(["time_ms", *(f"{word}_{k + 1}_{unit}" for k in range(len(rows)))])
        write_text(folder / name, heading + format_rows(np.vstack([time_ms, rows]).T))
    draw_mferg(layout, time_ms, nV, of_rings, findings, folder / PICTURE)
    write_text(folder / FINDINGS, json.dumps(findings, indent=2, ensure_ascii=False) + "\n")
    return findings
