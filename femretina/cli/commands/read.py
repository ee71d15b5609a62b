"""The command that reads a clinic's recordings."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from femretina.cli.common import (
    FlashTime,
    Force,
    PotentialUnit,
    StimulusOption,
    TimeUnit,
    check_new_file,
    print_columns,
)

if TYPE_CHECKING:
    from femretina.erg.recording import Recording

_WAVES = ["a_uV", "a_ms", "b_uV", "b_ms"]


def read(
    file: Annotated[Path, typer.Argument(help="A device's export, or a CSV, xls or xlsx table.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Draw the traces: .png, .pdf or .svg."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every sample as JSON.")] = False,
    time_unit: TimeUnit = None,
    unit: PotentialUnit = None,
    flash_ms: FlashTime = 0.0,
    stimulus: StimulusOption = None,
    eye: Annotated[
        str | None, typer.Option(metavar="left|right", help="If the file does not state it.")
    ] = None,
    force: Force = False,
) -> None:
    """List the recordings in an ERG file, with their waves, and what was skipped."""
    from femretina.erg.readers.files import read_file, warn_of_doubts
    from femretina.erg.recording import RESEARCH_ONLY

    if output:
        check_new_file(output, force=force)
    recordings, skipped = read_file(
        file, time_unit=time_unit, unit=unit, flash_ms=flash_ms, stimulus=stimulus, eye=eye
    )
    warn_of_doubts(recordings)
    if output:
        from femretina.erg.figures.recordings import draw_recordings

        draw_recordings(recordings, output)
    if as_json:
        content = {
            "format": 1,
            "notice": RESEARCH_ONLY,
            "recordings": [recording.to_dict() for recording in recordings],
            "skipped": [{"where": part.where, "why": part.why} for part in skipped],
        }
        print(json.dumps(content))
        return
    _print_recordings(recordings)
    for part in skipped:
        print(f"Skipped {part.where}: {part.why}.")
    print(RESEARCH_ONLY)


def _print_recordings(recordings: "list[Recording]") -> None:
    """Print a row for each recording, and then the reason for each wave that it lacks."""
    from femretina.erg.recording import describe_stimulus, measure_recording

    rows = [["", "where", "eye", "stimulus", *_WAVES]]
    lacking: dict[tuple[str, str], list[str]] = {}  # the recordings' numbers, by waves and reason
    for number, recording in enumerate(recordings, start=1):
        measured = measure_recording(recording)
        where = recording.label
        if recording.role != "response":
            where += f" ({recording.role})"
        values = [measured.waves.get(key) for key in _WAVES]
        waves = ["-" if value is None else f"{value:.1f}" for value in values]
        stimulus = describe_stimulus(recording.stimulus)
        rows.append([str(number), where, recording.eye or "-", stimulus, *waves])
        for reason in dict.fromkeys(measured.reasons.values()):
            letters = [f"{letter}-" for letter, why in measured.reasons.items() if why == reason]
            lacking.setdefault((" or ".join(letters), reason), []).append(str(number))
    noun = "recording" if len(recordings) == 1 else "recordings"
    print(f"{recordings[0].device}: {len(recordings)} {noun}")
    print_columns(rows)
    for (names, reason), numbers in lacking.items():
        print(f"No {names}wave in {', '.join(numbers)}: {reason}.")
