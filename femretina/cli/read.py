"""The command that reads a clinic's recordings."""

import json
from pathlib import Path
from typing import Annotated

import typer

from femretina.cli.common import (
    FlashTime,
    Force,
    PotentialUnit,
    TimeUnit,
    check_new_file,
    print_columns,
)


def read(
    file: Annotated[Path, typer.Argument(help="A device's export, or a CSV, xls or xlsx table.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.png", help="Draw the traces.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every sample as JSON.")] = False,
    time_unit: TimeUnit = None,
    unit: PotentialUnit = None,
    flash_ms: FlashTime = 0.0,
    force: Force = False,
) -> None:
    """List the recordings in an ERG file, with their waves."""
    from femretina.erg.readers.files import read_erg
    from femretina.erg.recording import RESEARCH_ONLY, summary_of

    if output:
        check_new_file(output, force=force)
    recordings = read_erg(file, time_unit=time_unit, unit=unit, flash_ms=flash_ms)
    if output:
        from femretina.pictures.recordings import draw_recordings

        draw_recordings(recordings, output)
    if as_json:
        found = [each.to_dict() for each in recordings]
        print(json.dumps({"format": 1, "notice": RESEARCH_ONLY, "recordings": found}))
        return
    keys = ["a_uV", "a_ms", "b_uV", "b_ms"]
    rows = [["", "where", "eye", "stimulus", *keys]]
    for number, each in enumerate(recordings, start=1):
        waves = [value and f"{value:.1f}" for value in map(each.waves.get, keys)]
        where = each.label + f" ({each.role})" * (each.role != "response")
        cells = [number, where, each.eye, summary_of(each.stimulus), *waves]
        rows.append([str(cell or "-") for cell in cells])
    print(f"{recordings[0].device}: {len(recordings)} recording{'s' * (len(recordings) > 1)}")
    print_columns(rows)
    print(RESEARCH_ONLY)
