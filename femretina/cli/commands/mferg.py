"""The command for the multifocal ERG."""

from typing import Annotated, Any

import typer

from femretina.cli.common import (
    Force,
    Jobs,
    OutputFolder,
    PictureFormat,
    Resume,
    ScenarioArgument,
    Settings,
    add_picture_copies,
    changes_of,
    check_picture_copies,
    numbers_of,
    print_columns,
    say,
)
from femretina.cli.launcher import parallelism

_MEASURES = ("nV_per_deg2", "n1_ms", "p1_ms")


def mferg(
    output: OutputFolder,
    scenario: ScenarioArgument = "erg-la3",
    settings: Settings = None,
    hexagons: Annotated[int, typer.Option(metavar="61|103", help="Hexagons in the field.")] = 103,
    frame_hz: Annotated[float, typer.Option(help="Frames a second.")] = 75.0,
    bright: Annotated[float, typer.Option(help="A bright hexagon's cd/m².")] = 200.0,
    band: Annotated[
        str, typer.Option("--filter", metavar="LOW,HIGH", help="The recording's band, in Hz.")
    ] = "10,100",
    picture_format: PictureFormat = None,
    jobs: Jobs = None,
    resume: Resume = False,
    force: Force = False,
) -> None:
    """Simulate a multifocal ERG, on a scenario's eye and lesions."""
    from femretina.erg.multifocal.files import MFERG, MFERG_PICTURE
    from femretina.erg.multifocal.run import run_mferg

    band_hz: Any = numbers_of(band, "--filter", "10,100")
    check_picture_copies(MFERG, output, picture_format)
    with parallelism(jobs) as parallel:
        findings = run_mferg(
            output,
            scenario,
            changes_of(settings),
            hexagons=hexagons,
            frame_hz=frame_hz,
            bright_cd_per_m2=bright,
            filter_hz=band_hz,
            force=force,
            resume=resume,
            progress=True,
            **parallel,
        )
    add_picture_copies(findings, picture_format)
    rows = [["ring", *_MEASURES]]
    for ring in findings["rings"]:
        cells = ["none" if ring[key] is None else f"{ring[key]:.1f}" for key in _MEASURES]
        rows.append([str(ring["ring"]), *cells])
    print_columns(rows)
    say(f"The report is {output / MFERG_PICTURE}. {findings['notice']}")
