"""A series of stimuli on one eye, which is assembled once and finds each rest state once."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from femretina.scenario import Scenario
from femretina.scenario.symmetry import discretisation_of
from femretina.simulation.methods import method_for
from femretina.simulation.simulation import Simulation

_NOT_ASSEMBLED = {"light", "background", "time", "fields", "erg", "fit"}


def simulations_at_rest(scenarios: Iterable[Scenario]) -> Iterator[Simulation]:
    """Yield each scenario's simulation at rest, on this process alone.

    Each lasts only until the next is asked for. Neighbours that differ only in their light and time
    share their matrices, and their rest state too if they have the same background.
    """
    for _, of_one_eye in groupby(scenarios, _eye_of):
        first, *others = of_one_eye
        with _Series(first, assemble_only=True) as simulation:
            simulation.find_steady_state()
            rest = simulation.state.copy()
            yield simulation
            for scenario in others:
                is_adapted = scenario.background == simulation.scenario.background
                simulation.change_to(scenario)
                if is_adapted:
                    simulation.state[:] = rest
                else:
                    simulation.find_steady_state()
                    rest = simulation.state.copy()
                yield simulation


def _eye_of(scenario: Scenario) -> tuple[object, ...]:
    """Return all that the assembly depends on. A spot of light may shape the mesh."""
    tables = scenario.model_dump(mode="json", exclude=_NOT_ASSEMBLED)
    return tables, discretisation_of(scenario), repr(method_for(scenario).plan(scenario))


class _Series(Simulation):
    """A simulation that can begin again under other light."""

    def change_to(self, scenario: Scenario) -> None:
        """Keep the discretisation, and make all else anew for this scenario."""
        earlier = self.system
        self.scenario = scenario
        self._assemble(self.tissue.space)
        earlier.destroy()
        vars(self).pop("probe_reader", None)
