"""The living retina inside a whole eye, by finite elements.

The names in `__all__`, here and in `femretina.scenario`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from femretina.base.errors import InputError, RunError
from femretina.base.import_order import load_mpi_when_needed
from femretina.version import __version__

if TYPE_CHECKING:
    from femretina.cable.threshold import threshold
    from femretina.erg.readers.files import read_erg
    from femretina.erg.recording import Recording
    from femretina.jobs.by_hand import Simulation
    from femretina.jobs.compare import compare
    from femretina.jobs.electrode_field import electrode_field
    from femretina.jobs.examination import run_erg
    from femretina.jobs.fit import fit
    from femretina.jobs.multifocal import run_mferg
    from femretina.jobs.networks import run_cell, run_network
    from femretina.jobs.run import run
    from femretina.jobs.sweep import sweep
    from femretina.jobs.threshold_map import threshold_map
    from femretina.results.result import Result, load_result
    from femretina.results.traces import Traces
    from femretina.scenario import Scenario
    from femretina.scenario.reader import load_scenario

__all__ = [
    "InputError",
    "Recording",
    "Result",
    "RunError",
    "Scenario",
    "Simulation",
    "Traces",
    "__version__",
    "compare",
    "electrode_field",
    "fit",
    "load_result",
    "load_scenario",
    "read_erg",
    "run",
    "run_cell",
    "run_erg",
    "run_mferg",
    "run_network",
    "sweep",
    "threshold",
    "threshold_map",
]

load_mpi_when_needed()

# Imported on first use, so that `--help` is quick and reading results needs no DOLFINx.
_MODULES = {
    "Recording": "erg.recording",
    "Result": "results.result",
    "Scenario": "scenario",
    "Simulation": "jobs.by_hand",
    "Traces": "results.traces",
    "compare": "jobs.compare",
    "electrode_field": "jobs.electrode_field",
    "fit": "jobs.fit",
    "load_result": "results.result",
    "load_scenario": "scenario.reader",
    "read_erg": "erg.readers.files",
    "run": "jobs.run",
    "run_cell": "jobs.networks",
    "run_erg": "jobs.examination",
    "run_mferg": "jobs.multifocal",
    "run_network": "jobs.networks",
    "sweep": "jobs.sweep",
    "threshold": "cable.threshold",
    "threshold_map": "jobs.threshold_map",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'femretina' has no attribute {name!r}")
    return getattr(import_module(f"femretina.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
