"""A quick model of the whole eye's responses: the column, with a defect correction.

Let F(x) be the whole eye's responses at a point x, and C(x) the column's, each as they are
observed: a vector of shape (samples,) that joins all the traces. The model near an anchor a is

    M(x) = s C(x) + [F(a) - s C(a)] + Σ_k (x_k - a_k) ∂F/∂x_k.

The scale s makes the column match the whole eye best at the nominal point. The bracket is the
defect, so M(a) = F(a). The sum is over the parameters that the column cannot feel, such as the
tissue's conductivity, whose slopes are finite differences of the whole eye at the anchor.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import batched

import numpy as np

from femretina.base.arrays import Floats
from femretina.erg.fitting.parameter_space import ParameterSpace
from femretina.erg.fitting.parameters import Parameter, Point
from femretina.erg.fitting.whole_eye import onset_s
from femretina.scenario import Scenario
from femretina.signals.trace import Trace, TraceRows
from femretina.solve.column import Column, ColumnSolver

type Responses = Sequence[Trace | TraceRows]  # for each trace, at one point or at several
# From the responses, and the point, to the vector that is compared with the data. It must be linear
# in the responses, and give a row for each of theirs.
type Observe = Callable[[Responses, Point], Floats]

_WHOLE_EYE_STEP = 0.03  # in x, for the whole eye's finite differences
_LINEAR_REACH = 0.4  # in x: how far from the anchor those slopes are trusted
_MAX_STEPS_IN_A_BATCH = 24  # which bounds the memory that the column's lanes take


@dataclass(frozen=True, eq=False)
class Anchor:
    """The whole eye's response for each trace at one point.

    `stepped` holds a step in x, and the responses after it, for each parameter beyond the column.
    """

    point: Point
    responses: list[Trace]
    stepped: dict[str, tuple[float, list[Trace]]] = field(default_factory=dict)


def scenarios_of_anchor(space: ParameterSpace, point: Point) -> list[Scenario]:
    """Return the scenarios that the whole eye must run for an anchor at a point."""
    steps = _whole_eye_steps(space, point)
    points = [point, *(_stepped(point, name, step) for name, step in steps.items())]
    return [space.scenario(trace, each) for each in points for trace in space.scenarios]


def anchor_from(space: ParameterSpace, point: Point, responses: Sequence[Trace]) -> Anchor:
    """Return the anchor at a point, from the whole eye's responses to its scenarios."""
    steps = _whole_eye_steps(space, point)
    here, *others = map(list, batched(responses, len(space.scenarios)))
    stepped = {name: (steps[name], own) for name, own in zip(steps, others, strict=True)}
    return Anchor(point, here, stepped)


def _whole_eye_steps(space: ParameterSpace, point: Point) -> dict[str, float]:
    """Return a step in x, within its bounds, for each parameter beyond the column."""
    steps = {}
    for name in space.beyond_the_column:
        low, high = (bound - point.get(name, 0) for bound in space.parameters[name].bounds)
        has_more_room_above = high > -low
        steps[name] = (
            min(high, _WHOLE_EYE_STEP) if has_more_room_above else max(low, -_WHOLE_EYE_STEP)
        )
    return steps


class CorrectedColumn:
    """The model M(x) of this module.

    Parameters
    ----------
    column : Column
        The column of the scenarios' eye.
    space : ParameterSpace
        The scenarios, whose first lights all start together, and their parameters.
    time_s : ndarray
        The even times of the column's steps, counted from that start.
    observe : callable
        Gives the observed vector, from the traces' responses and the point.
    nominal, anchor : Anchor
        The whole eye at the nominal point, and at the point where M is exact.
    reach_sigmas : float
        The column's slopes, which are most of a search's work, are found again only at a point
        that is further than this from where they last were, in the priors' standard deviations.
    """

    def __init__(
        self,
        column: Column,
        space: ParameterSpace,
        time_s: Floats,
        observe: Observe,
        nominal: Anchor,
        anchor: Anchor,
        reach_sigmas: float = 0.0,
    ) -> None:
        self.space = space
        self._solver = ColumnSolver(column)
        self._observe = observe
        self._anchor_point = anchor.point
        self._onset_s = onset_s(next(iter(space.scenarios.values())))
        self._time_s = time_s

        self._reach_sigmas = reach_sigmas
        self._felt = [
            each
            for each in space.free
            if each.source != "recording" and each.name not in anchor.stepped
        ]
        self._last: tuple[Floats, list[Trace]] | None = None
        self._last_slopes: tuple[Floats, Floats] | None = None

        column_uV = observe(self._column_responses(nominal.point), nominal.point)
        eye_uV = observe(nominal.responses, nominal.point)
        self._scale = eye_uV @ column_uV / (column_uV @ column_uV + 1e-30)

        eye_uV = observe(anchor.responses, anchor.point)
        column_uV = observe(self._column_responses(anchor.point), anchor.point)
        self._defect_uV = eye_uV - self._scale * column_uV
        self._slopes_uV = {
            name: (observe(responses, anchor.point) - eye_uV) / step
            for name, (step, responses) in anchor.stepped.items()
        }

    def trusted_bounds(self, parameter: Parameter) -> tuple[float, float]:
        """Return the range of a parameter's x in which the model may be used."""
        low, high = parameter.bounds
        if parameter.name not in self._slopes_uV:
            return low, high
        here = self._anchor_point.get(parameter.name, 0)
        near_low, near_high = np.clip([here - _LINEAR_REACH, here + _LINEAR_REACH], low, high)
        return float(near_low), float(near_high)

    def predict(self, point: Point) -> Floats:
        """Return M(x) in µV, or raise RunError if the column cannot be solved there."""
        observed_uV = self._observe(self._column_responses(point), point)
        uV = self._scale * observed_uV + self._defect_uV
        for name, slope_uV in self._slopes_uV.items():
            uV += slope_uV * (point.get(name, 0) - self._anchor_point.get(name, 0))
        return uV

    def jacobian(
        self, function: Callable[[Floats, Point], Floats], point: Point, step: float
    ) -> Floats:
        """Return the forward differences of function(M(x), x), with a column a free parameter."""
        here_uV = self.predict(point)
        changes_uV = {}
        if self._felt:
            slopes = [TraceRows(self._time_s, rows) for rows in self._column_slopes(point, step)]
            rows_uV = step * self._scale * self._observe(slopes, point)
            changes_uV = {each.name: uV for each, uV in zip(self._felt, rows_uV, strict=True)}

        columns = []
        for name in (each.name for each in self.space.free):
            stepped = _stepped(point, name, step)
            # The others leave the column's own responses as they are, so they cost little.
            uV = here_uV + changes_uV[name] if name in changes_uV else self.predict(stepped)
            columns.append(function(uV, stepped))
        return (np.column_stack(columns) - function(here_uV, point)[:, None]) / step

    def _in_sigmas(self, point: Point) -> Floats:
        """Return the coordinates that the column feels, over their priors' standard deviations."""
        return np.array([point.get(each.name, 0) / each.prior_sigma for each in self._felt])

    def _column_responses(self, point: Point) -> list[Trace]:
        """Return the column's response for each trace."""
        z = self._in_sigmas(point)
        if self._last is None or not np.array_equal(z, self._last[0]):
            self._last = z, [Trace(self._time_s, uV) for uV in self._respond([point])[:, 0]]
        return self._last[1]

    def _column_slopes(self, point: Point, step: float) -> Floats:
        """Return the column's forward differences, with the shape (traces, felt, times).

        Both ends of a difference come from one batch of the column, whose lanes all take the same
        iterations. So the solver's own error hardly enters it.
        """
        z = self._in_sigmas(point)
        if self._last_slopes is None or math.dist(z, self._last_slopes[0]) > self._reach_sigmas:
            slopes_uV = []
            for batch in batched(self._felt, _MAX_STEPS_IN_A_BATCH):
                uV = self._respond([point, *(_stepped(point, each.name, step) for each in batch)])
                slopes_uV.append((uV[:, 1:] - uV[:, :1]) / step)
            self._last_slopes = z, np.concatenate(slopes_uV, axis=1)
        return self._last_slopes[1]

    def _respond(self, points: Sequence[Point]) -> Floats:
        """Return the responses as (traces, points, times), at points that are near the first."""
        traces = self.space.scenarios
        variants = [self.space.variant(trace, point) for trace in traces for point in points]
        uV = self._solver.respond(variants, self._onset_s + self._time_s, len(points))
        return uV.reshape(len(traces), len(points), -1)


def _stepped(point: Point, name: str, step: float) -> Point:
    return {**point, name: point.get(name, 0) + step}
