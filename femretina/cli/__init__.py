"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import gc
import io
import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated

import typer

from femretina.base.errors import FemretinaError, InputError, RunError
from femretina.cli import (
    cells,
    compare,
    doctor,
    erg,
    eye,
    fit,
    implants,
    mferg,
    read,
    show,
    sweep,
    threshold,
)
from femretina.cli.common import is_first_rank
from femretina.version import __version__


def _reporting_ctrl_c(command: Callable[..., None]) -> Callable[..., None]:
    """Typer would swallow the message that says how to resume."""

    @wraps(command)
    def reporting(**arguments: object) -> None:
        try:
            command(**arguments)
        except KeyboardInterrupt as interrupt:
            raise RunError(str(interrupt) or "interrupted") from None

    return reporting


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    eye.run,
    erg.erg,
    mferg.mferg,
    read.read,
    fit.fit,
    eye.init,
    eye.presets,
    eye.mesh,
    show.show,
    sweep.sweep,
    compare.compare,
    cells.cell,
    threshold.threshold,
    implants.contacts,
    implants.map,
    doctor.doctor,
):
    app.command()(_reporting_ctrl_c(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"femretina {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Simulate the living retina inside a whole eye.

    Exit status: 0 done, 2 bad input, 1 failed run.
    """


def main() -> None:
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(threads, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may have no µ
    gc.set_threshold(50_000)  # importing SymPy and SciPy would set off hundreds of collections
    try:
        app(prog_name="femretina")
    except FemretinaError as error:
        if is_first_rank():
            print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
