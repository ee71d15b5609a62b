"""Fitting one retina to a person's recordings."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from femretina.base.errors import InputError
from femretina.base.files import fingerprint
from femretina.base.notices import collecting, warn
from femretina.base.progress import progress_bar
from femretina.erg.recording import RESEARCH_ONLY, Recording
from femretina.fitting.findings import POOR_BELOW_PERCENT, cautions, comparisons, factors_of
from femretina.fitting.protocols import scenario_of
from femretina.fitting.retina import Retina, retina_of
from femretina.fitting.targets import Target, target_of
from femretina.jobs.erg_plan import eye_changes
from femretina.jobs.executor import Workers, with_workers
from femretina.jobs.fit_folder import PICTURE, FitFolder
from femretina.jobs.fit_input import Recordings, chosen
from femretina.jobs.fit_stages import STAGES, Outcome, Stages
from femretina.scenario import Erg
from femretina.scenario.idle import idle_settings
from femretina.scenario.symmetry import asymmetries
from femretina.version import __version__

_SIZES_UV = (0.2, 20_000)
_FAILED_PERCENT = 50  # one such trace makes the whole fit poor


def fit(
    recordings: Recordings,
    output: str | os.PathLike[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    eye: str | None = None,
    free: Iterable[str] = (),
    fix: Iterable[str] | Mapping[str, float | None] = (),
    filter_hz: tuple[float, float] | None = None,
    reading: Mapping[str, Any] | None = None,
    electrode: str | None = None,
    species: str = "human",
    jobs: int = 1,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Fit one retina to recorded ERGs, and return the content of `fit.json`. It is no diagnosis.

    `recordings` is an export, a list of `Recording`, or a dictionary from protocols such as "da3"
    to a file or a `Recording`. `eye` chooses "left" or "right". `free` adds numeric scenario keys,
    and `fix` holds factors at 1 or, as a dictionary, at given values. `filter_hz` is the band of
    the recording, if it is known, and `reading` holds options for `read_erg`. `electrode` overrules
    the one that the files name. The other arguments are those of `run_erg`.
    """
    if resume and (force or output is None):
        raise InputError("resuming needs an output folder, and cannot be combined with force")
    free = [free] if isinstance(free, str) else list(free)
    fix = [fix] if isinstance(fix, str) else fix
    held = dict(fix) if isinstance(fix, Mapping) else dict.fromkeys(fix)
    band_hz, species = Erg(probe="cornea", filter_hz=filter_hz).filter_hz, species.lower()

    def carry_out(workers: Workers) -> dict[str, Any]:
        with collecting() as warnings, ExitStack() as cleanup:
            found = chosen(recordings, eye, **(reading or {}))
            contact = (
                electrode.lower() if electrode else _stated_electrode(found, species, changes or {})
            )
            targets = _targets(found, changes or {}, species, contact)
            scenarios = {each.name: each.scenario for each in targets}
            retina = retina_of(scenarios, free, held, band_hz, knows_electrode=bool(contact))
            path = Path(output or cleanup.enter_context(tempfile.TemporaryDirectory()))
            own_eye = [] if (species, contact) == ("human", None) else [species, contact]
            options = (changes or {}, free, held, band_hz, *own_eye)
            folder = FitFolder(path, _identity(found, options))
            cleanup.enter_context(folder.claimed())
            if resume and (findings := folder.finished()):
                return findings
            state = folder.begin(found, force=force, resume=resume)
            with progress_bar(STAGES, shown=progress) as report:
                stages = Stages(workers, state, lambda: folder.save(state), report)
                outcome = stages.carry_out(retina, targets)
                for name, (start_s, stop_s) in state.blinks_s.items():
                    warn(
                        f"{name}: a blink, or another large slow wave, was left out from "
                        f"{1000 * start_s:.0f} to {1000 * stop_s:.0f} ms"
                    )
                findings = _report(folder, retina, outcome, found, is_drawn=output is not None)
                report("done", STAGES)
            return folder.finish(
                findings
                | {
                    "species": species,
                    "electrode": contact,
                    "warnings": warnings,
                    "version": __version__,
                }
            )

    return with_workers(jobs, carry_out)


def _stated_electrode(
    found: Mapping[str, Recording], species: str, changes: Mapping[str, Any]
) -> str | None:
    """None unless the files name one, and the eye is ours to put it on."""
    stated = {each.electrode for each in found.values() if each.electrode}
    if len(stated) > 1:
        raise InputError(
            f"the recordings are by {' and '.join(sorted(stated))} electrodes; fit each kind alone"
        )
    is_chosen = any(key.startswith(("probes", "eye.orbit", "eye.geometry")) for key in changes)
    return stated.pop() if stated and species == "human" and not is_chosen else None


def _targets(
    found: Mapping[str, Recording], changes: Mapping[str, Any], species: str, electrode: str | None
) -> list[Target]:
    if own := [key for key in changes if key.startswith(("time", "erg", "light.0.start"))]:
        raise InputError(f"a fit sets {own[0]} itself; see --filter and --electrode")
    changes = {**eye_changes(species, electrode), **changes}
    targets = [
        target_of(name, scenario_of(each.stimulus, changes, species), each.time_ms, each.uV)
        for name, each in found.items()
    ]
    if cause := next(asymmetries(targets[0].scenario), None):
        raise InputError(f"a fit needs an eye that is the same all round its axis, but {cause}")
    largest_uV = max(np.ptp(each.uV) for each in targets)
    if not _SIZES_UV[0] <= largest_uV <= _SIZES_UV[1]:
        raise InputError(
            f"the largest trace spans {largest_uV:.3g} µV, so it is no ERG; check its unit"
        )
    for text in set.intersection(*({*idle_settings(each.scenario)} for each in targets)):
        warn(text)
    return targets


def _identity(found: Mapping[str, Recording], options: object) -> str:
    """Of what the user gave, so that it outlasts a change of the presets."""
    samples = (np.asarray([x.time_ms, x.uV], dtype=float).tobytes() for x in found.values())
    stimuli = {name: sorted(each.stimulus.items()) for name, each in found.items()}
    return fingerprint(*samples, stimuli, options)


def _report(
    folder: FitFolder,
    retina: Retina,
    outcome: Outcome,
    found: Mapping[str, Recording],
    *,
    is_drawn: bool,
) -> dict[str, Any]:
    point, traces = outcome.solutions[0].point, comparisons(outcome.problem, outcome.sizes)
    factors, details = factors_of(retina, outcome.solutions), {}
    largest_uV = max(float(np.ptp(each.model_uV)) for each in traces)
    for target, trace in zip(outcome.problem.targets, traces, strict=True):
        scenario = retina.scenario(target.name, target.scenario, point)
        gain, delay_ms = retina.gain(target.name, point), 1000 * retina.delay_s(target.name, point)
        folder.write_trace(trace, scenario, gain, delay_ms)
        details[target.name] = {
            "quality": trace.quality(largest_uV),
            "stimulus": found[target.name].stimulus,
            "window_ms": np.round(1000 * target.samples.time_s[[0, -1]], 3).tolist(),
            "gain": gain,
            "delay_ms": delay_ms,
            "noise_uV": trace.floor_uV,
        }
    scores = [x.explained_percent for x in traces if details[x.name]["quality"] != "noise"]
    is_poor = not scores or np.mean(scores) < POOR_BELOW_PERCENT or min(scores) < _FAILED_PERCENT
    for text in cautions(retina, outcome.solutions[0], traces):
        warn(text)
    names = ", ".join(name for name, each in details.items() if each["quality"] == "poor")
    if is_poor:
        cause = f"it does not explain {names}" if names else "no response stands above the noise"
        warn(f"the fit is poor: {cause}, so distrust its factors and intervals")
    elif names:
        warn(f"the fit explains {names} poorly")
    findings = {
        "notice": RESEARCH_ONLY,
        "quality": "poor" if is_poor else "good",
        "factors": factors,
        "undetermined": [name for name, each in factors.items() if each.get("determined") is False],
        "explained_percent": {each.name: each.explained_percent for each in traces},
        "eye": next((each.eye for each in found.values() if each.eye), None),
        "traces": details,
        "allowances": {x: retina.value(x, point) for x in retina.unknowns if x not in factors},
    }
    if is_drawn:
        from femretina.pictures.fit_sheet import draw_fit

        series = {
            x.name: (1000 * x.time_s, x.recorded_uV - x.removed_uV, x.model_uV) for x in traces
        }
        draw_fit(series, findings, folder.path / PICTURE)
    return findings
