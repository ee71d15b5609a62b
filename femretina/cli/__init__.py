"""The command line. This module imports little, so that signals are heard from the start."""

import gc
import os
import sys
from typing import Any

from femretina.base.errors import FemretinaError, InputError
from femretina.base.import_order import every_rank_will_load_petsc
from femretina.base.interrupts import ignore_signals_at_exit, listening
from femretina.base.progress import reporting_stages
from femretina.cli.launcher import forget_launcher_of_shell
from femretina.cli.streams import guard_standard_streams


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(threads, "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # its search reads every package
    gc.set_threshold(50_000)  # importing SymPy and SciPy would set off hundreds of collections
    forget_launcher_of_shell()
    every_rank_will_load_petsc()
    with listening(deferred=True):
        output_failure = guard_standard_streams()
        status = _run_command()
        if failure := output_failure():
            if not isinstance(failure, BrokenPipeError):  # a reader such as head has had enough
                _report(f"cannot write to standard output: {failure.strerror}")
            status = status or 1
        ignore_signals_at_exit()
    gc.freeze()  # Python's last collections would visit every module, for a tenth of a short run
    sys.exit(status)


def _run_command() -> str | int | None:
    """Run the command, and return its exit status: 2 for bad input, and 1 for a failure."""
    try:
        from femretina.cli.application import app

        with reporting_stages():
            app(prog_name="femretina")
    except SystemExit as exit:
        return exit.code
    except FemretinaError as error:
        _report(str(error))
        return 2 if isinstance(error, InputError) else 1
    return 0


def _report(message: str) -> None:
    from femretina.cli.common import is_first_rank

    if is_first_rank():
        print(f"error: {message}", file=sys.stderr)


def __getattr__(name: str) -> Any:
    """Import the Typer application, `app`, only when it is asked for."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from femretina.cli.application import app

    return app
