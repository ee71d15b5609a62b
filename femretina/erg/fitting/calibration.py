"""Fitting a circuit to a cost of the user's own, by the same search that fits recordings."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError
from threadpoolctl import threadpool_limits

from femretina.base.arrays import Floats
from femretina.base.errors import InputError, suggestion
from femretina.erg.fitting.corrected_column import CorrectedColumn, anchor_from, scenarios_of_anchor
from femretina.erg.fitting.fit_table import space_for_circuit
from femretina.erg.fitting.parameters import Point
from femretina.erg.fitting.search import minimise
from femretina.erg.fitting.whole_eye import column_of, onset_s, whole_eye_response
from femretina.scenario import FitParameter, Scenario
from femretina.scenario.reader import Source, load_scenario
from femretina.scenario.schema.section import explain
from femretina.signals.trace import Trace
from femretina.solve.column import STEP_S

_COST_TOLERANCE = 1e-8
# The scenarios share one column, so they must agree in these tables.
_SHARED_TABLES = ("eye", "conductivity", "gap_junctions", "probes")


class Calibration[Key: Hashable]:
    """Least squares of your own cost, over the ERGs of one circuit under several stimuli.

    The responses come from one column of retina, which is corrected so that it equals the whole eye
    at the scenarios' own values. It is less exact further from them. So to go far, put the fitted
    values in the scenarios, and make another `Calibration`.

    Parameters
    ----------
    scenarios : dict
        Scenarios with an `[erg]` table, by any keys. They have one eye and one
        circuit, and may differ in their light and in their models' parameters. Their first lights
        start at the same time.
    duration_s : float
        The length of each response in seconds, from the start of its first light. For a train of
        flashes, it starts at the last flash that leaves this much before the scenario's end.
    parameters : dict, optional
        What may change: a `femretina.scenario.FitParameter`, or its table, by name. The default is
        the first scenario's `[fit.parameters]`.

    Attributes
    ----------
    nominal : dict of str to float
        Each parameter's value in the scenarios as they are given.

    Raises
    ------
    InputError
        If the scenarios cannot share a column, or a parameter is wrong.
    RunError
        If a scenario cannot be simulated.

    Examples
    --------
    Find the conductance of the cones' synapse at which the response peaks at 100 µV.

    >>> from femretina.erg import Calibration, apply_protocol
    >>> flash = apply_protocol("la3", changes={"eye.resolution": "coarse"})
    >>> on_nS = {"varies": "synapses.cone_to_on.parameters.conductance_nS", "prior_sigma": 1}
    >>> calibration = Calibration({"la3": flash}, 0.05, {"on_nS": on_nS})
    >>> best = calibration.minimise(lambda responses, values: responses["la3"].uV.max() - 100)
    >>> round(calibration.responses(best)["la3"].uV.max())
    100
    """

    def __init__(
        self,
        scenarios: Mapping[Key, Source],
        duration_s: float,
        parameters: Mapping[str, FitParameter | Mapping[str, Any]] | None = None,
    ) -> None:
        if not STEP_S <= duration_s < math.inf:
            raise InputError(f"duration_s must be at least {STEP_S:g}")
        loaded = {key: load_scenario(source) for key, source in scenarios.items()}
        _check_share_a_column(loaded)
        self._keys = list(loaded)
        self._time_s = STEP_S * np.arange(round(duration_s / STEP_S) + 1)
        timed = [_timed(scenario, self._time_s[-1]) for scenario in loaded.values()]
        table = _parameter_table(parameters, timed[0])
        self._space = space_for_circuit({str(k): each for k, each in enumerate(timed)}, table)
        self.nominal = self._space.values({})
        anchor = anchor_from(self._space, {}, self._simulate(scenarios_of_anchor(self._space, {})))
        self._model = CorrectedColumn(
            column_of(timed[0]),
            self._space,
            self._time_s,
            lambda responses, _: np.concatenate([each.uV for each in responses], axis=-1),
            nominal=anchor,
            anchor=anchor,
        )

    def responses(self, values: Mapping[str, float] | None = None) -> dict[Key, Trace]:
        """Return the corrected column's response in each scenario.

        Parameters
        ----------
        values : dict of str to float, optional
            Values of the parameters by name. Any that is left out is nominal.

        Returns
        -------
        dict of Trace
            The unfiltered change of the ERG in µV, every 0.25 ms from 0 to `duration_s`.

        Raises
        ------
        InputError
            If a name is no parameter's, or a value is impossible.
        RunError
            If the column cannot be solved.
        """
        parameters = self._space.parameters
        point = {}
        for name, value in (values or {}).items():
            if name not in parameters:
                raise InputError(f"there is no parameter {name!r}; {suggestion(name, parameters)}")
            if not parameters[name].can_be(value):
                raise InputError(f"{name} cannot be {value:g}")
            point[name] = parameters[name].coordinate(value)
        return self._as_traces(self._model.predict(point))

    def minimise(
        self,
        residuals: Callable[[dict[Key, Trace], dict[str, float]], ArrayLike],
        max_evaluations: int = 20,
    ) -> dict[str, float]:
        """Return the values, within their limits, that minimise a sum of squares.

        The search is local, and starts from the nominal values. Each parameter's prior adds one
        residual, which is its distance from the nominal value in units of its `prior_sigma`.

        Parameters
        ----------
        residuals : callable
            Takes the responses, as `responses` gives them, and the parameters' values by name.
            It returns an array of finite numbers, always of the same length.
        max_evaluations : int
            The most points that the search tries, apart from those for its derivatives.

        Returns
        -------
        dict of str to float
            Each parameter's value at the best point.

        Raises
        ------
        InputError
            If `max_evaluations` is below 1, or the residuals are not finite at the start.
        RunError
            If the column cannot be solved at the start.
        """

        def at_point(predicted_uV: Floats, point: Point) -> Floats:
            found = residuals(self._as_traces(predicted_uV), self._space.values(point))
            return np.ravel(found).astype(float)

        if max_evaluations < 1:
            raise InputError("max_evaluations must be at least 1")
        if not np.isfinite(at_point(self._model.predict({}), {})).all():
            raise InputError("the residuals are not all finite at the nominal values")
        with threadpool_limits(1):  # the matrices are too small to gain from threads
            optimum = minimise(
                self._model,
                at_point,
                {},
                max_evaluations=max_evaluations,
                tolerance=_COST_TOLERANCE,
            )
        return self._space.values(optimum.point)

    def _as_traces(self, joined_uV: Floats) -> dict[Key, Trace]:
        rows_uV = joined_uV.reshape(len(self._keys), -1)
        return {key: Trace(self._time_s, uV) for key, uV in zip(self._keys, rows_uV, strict=True)}

    def _simulate(self, scenarios: list[Scenario]) -> list[Trace]:
        """Return the whole eye's change over each scenario's window."""
        traces = []
        for scenario in scenarios:
            whole = whole_eye_response(scenario)
            start_s = _window_start_s(scenario, self._time_s[-1])
            uV = np.interp(start_s + self._time_s, whole.time_s, whole.uV)
            traces.append(Trace(self._time_s, uV - uV[0]))
        return traces


def _window_start_s(scenario: Scenario, duration_s: float) -> float:
    """Return the time from the first flash to the one at which the response starts."""
    light = scenario.light[0]
    if not light.period_s:
        return 0.0
    spare_s = scenario.time.end_s - onset_s(scenario) - duration_s
    flashes = min(math.floor(spare_s / light.period_s + 1e-6), len(light.pulses.stops_s) - 1)
    return light.period_s * max(flashes, 0)


def _timed(scenario: Scenario, duration_s: float) -> Scenario:
    """Return the scenario with the column's samples, ending where its response does."""
    end_s = onset_s(scenario) + _window_start_s(scenario, duration_s) + duration_s
    return scenario.replace(
        {"time": {"end_s": round(end_s, 9), "sample_s": STEP_S}, "fields": None}
    )


def _parameter_table(parameters: Any, scenario: Scenario) -> Mapping[str, FitParameter]:
    if parameters is None:
        parameters = scenario.fit.parameters if scenario.fit else {}
    if not parameters:
        raise InputError("nothing may change: give parameters, or a scenario with a [fit] table")
    try:
        return TypeAdapter(dict[str, FitParameter]).validate_python(parameters)
    except ValidationError as error:
        raise InputError(f"parameters: {explain(error)}") from None


def _check_share_a_column(scenarios: Mapping[Any, Scenario]) -> None:
    if not scenarios:
        raise InputError("a calibration needs at least one scenario")
    for key, scenario in scenarios.items():
        if not (scenario.erg and scenario.light):
            raise InputError(f"the scenario {key!r} needs a light and an [erg] table")
        if scenario.current:
            raise InputError(f"the scenario {key!r} has a current, but the column feels only light")
    first, *others = (_column_tables(scenario) for scenario in scenarios.values())
    for key, tables in zip(list(scenarios)[1:], others, strict=True):
        for name, table in tables.items():
            if table != first[name]:
                raise InputError(
                    f"the scenario {key!r} differs from the first in its {name}, so they cannot "
                    "share a column"
                )


def _column_tables(scenario: Scenario) -> dict[str, Any]:
    """Return all of a scenario that its column depends on, by the words for each part."""
    assert scenario.erg is not None
    tables = scenario.to_dict()
    for table in (*tables["cells"].values(), *tables["synapses"]):
        table.pop("parameters", None)
    return {
        **{name: tables[name] for name in _SHARED_TABLES},
        "cells": list(tables["cells"].items()),
        "synapses": [(x.between, x.depth_um, x.model, bool(x.cascade)) for x in scenario.synapses],
        "lesions": tables["lesions"],
        "lead": scenario.erg.probe,
        "first light's start": onset_s(scenario),
    }
