"""The step controller: it sizes, rejects and accepts steps, and lands on every edge.

An edge is a time at which the equations jump. A step of order k and size h makes a local error
that goes as h^(k + 1), so the next size is

    h (target error / estimated error)^(1 / (k + 1)).

The solution y has the shape (n,). Between steps it is read from the last step's own polynomial,
which is known as dense output.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.base.errors import RunError
from femretina.stepping.forcing import Forcing
from femretina.stepping.formulas import interpolation_matrix
from femretina.stepping.problem import ImplicitProblem, StepOptions
from femretina.stepping.schemes import SCHEMES

# The ratios of a retry to the step that was rejected.
_RATIO_AFTER_FAILURE = 0.25
_MIN_RETRY_RATIO = 0.1
_MAX_RETRY_RATIO = 0.9


@dataclass(frozen=True)
class Step:
    """An accepted step: the time at its end, its size and order, and the attempts it replaced."""

    time: float
    size: float
    order: int
    rejections: int


class Controller:
    """The integration of a problem from the first edge to the last, with a restart at each one.

    `forcing` holds the problem's stimuli, if any of them varies between edges.
    """

    def __init__(
        self,
        problem: ImplicitProblem,
        y: Floats,
        edges: Sequence[float],
        options: StepOptions,
        forcing: Forcing | None = None,
    ) -> None:
        self.problem, self.edges, self.options = problem, edges, options
        self.scheme = SCHEMES[options.scheme](problem, y, options)
        self.scheme.forcing = forcing
        self.interval = 0  # the number of the edge that the present steps began at
        self.next_step = self.scheme.restart(edges[0], edges[1])
        self._dense_order = 0

    @property
    def y(self) -> Floats:
        """The newest solution, which is not a copy."""
        return self.scheme.history.newest

    def steps(self) -> Iterator[Step]:
        """Take one accepted step after another, until the last edge."""
        while True:
            start, stop = self.edges[self.interval : self.interval + 2]
            self.problem.begin_interval(start, stop)
            while self.scheme.history.times[0] < stop - start:
                yield self._advance(start, stop)
            if self.interval + 2 == len(self.edges):
                return
            self.interval += 1
            self.next_step = self.scheme.restart(stop, self.edges[self.interval + 1])

    def interpolate(self, times: Floats, entries: Indices | slice = slice(None)) -> Floats:
        """Return entries of y at times within the last step, with the shape (times, entries)."""
        return self._row_weights(times) @ self.scheme.history.rows[:, entries]

    def interpolate_sums(self, times: Floats, matrix: Any) -> Floats:
        """Return `matrix @ y` at times within the last step, with the shape (times, sums).

        The matrix acts on as many of the first entries of y as it has columns.
        """
        weights = self._row_weights(times)
        rows = self.scheme.history.rows[:, : matrix.shape[1]]
        if len(times) < len(rows):  # whichever order needs fewer products with the matrix
            return np.array([matrix @ y for y in weights @ rows])
        return weights @ np.array([matrix @ y for y in rows])

    def _row_weights(self, times: Floats) -> Floats:
        history = self.scheme.history
        known = history.times[: self._dense_order + 1]
        return history.row_weights(interpolation_matrix(known, times - self.scheme.origin))

    def passing(self, times: Floats) -> Iterator[slice]:
        """Integrate to the end, and pause whenever some of these ascending times can be read."""
        done = 0
        for now in chain([self.edges[0]], (step.time for step in self.steps())):
            due = int(np.searchsorted(times, now, side="right"))
            if due > done:
                yield slice(done, due)
                done = due

    def snapshot(self) -> tuple[dict[str, Any], list[Floats]]:
        """Return plain values and past solutions, from which `restore` carries on exactly."""
        scheme = self.scheme
        values = {
            "interval": self.interval,
            "next_step": self.next_step,
            "order": scheme.order,
            "first_steps": scheme.first_steps,
            "stability_limit": scheme.stability_limit.snapshot(),
            "times": [history.times for history in scheme.histories],
        }
        return values, [history.solutions() for history in scheme.histories]

    def restore(self, values: dict[str, Any], solutions: list[Floats]) -> None:
        """Go back to a `snapshot` of a controller with the same edges and scheme."""
        scheme = self.scheme
        self.interval = values["interval"]
        self.next_step = values["next_step"]
        scheme.origin = self.edges[self.interval]
        scheme.order = values["order"]
        scheme.first_steps = values.get("first_steps", scheme.first_steps)
        scheme.stability_limit.restore(values.get("stability_limit", {}))
        for history, times, rows in zip(scheme.histories, values["times"], solutions, strict=True):
            history.restore(times, rows)

    def _advance(self, start: float, stop: float) -> Step:
        """Attempt steps between two edges until one is accepted."""
        scheme = self.scheme
        now, length = scheme.history.times[0], stop - start
        too_small, too_large = scheme.accept_band
        time = self._end_of_step(now, self.next_step, length)
        rejections, has_shrunk = 0, False
        while True:
            error = scheme.attempt(time)
            if not error <= too_large:  # or is NaN
                has_shrunk = True
                retry = self._end_of_step(now, self._shorter(time - now, error), length)
            elif error < too_small and not has_shrunk:
                retry = self._end_of_step(now, self._longer(time - now, error), length)
                if retry - now < 1.01 * (time - now):
                    break
            else:
                break
            time, rejections = retry, rejections + 1

        order = scheme.order
        # A first predictor step also keeps its half step, and its interpolant needs all three.
        # Richardson extrapolation gains an order too.
        self._dense_order = order + 1 if now == 0 or self.options.richardson else order
        ratio = scheme.accept(time, error)
        self.next_step = (time - now) * (min(ratio, 1.0) if has_shrunk else ratio)
        return Step(stop if time == length else start + time, time - now, order, rejections)

    def _longer(self, step: float, error: float) -> float:
        """Return the step to try in place of one whose error was needlessly small."""
        times = self.scheme.history.times
        longest = self.options.max_growth * (times[0] - times[1]) if len(times) > 1 else math.inf
        return min(step * self.scheme.ratio(error, self.scheme.order), longest)

    def _end_of_step(self, now: float, wanted: float, length: float) -> float:
        """Return where a step ends, with what is left divided evenly so that no sliver remains."""
        step = min(max(wanted, self.options.min_step), self.options.max_step)
        if self.scheme.forcing:
            step = min(step, self.scheme.forcing.longest_step_s)
        count = math.ceil((length - now) / step - 1e-6)
        return length if count <= 1 else now + (length - now) / count

    def _shorter(self, step: float, error: float) -> float:
        """Return the step to try in place of a rejected one, or raise RunError if none is left."""
        solved = math.isfinite(error)
        now = self.scheme.history.times[0]
        if step <= max(1.001 * self.options.min_step, 1000 * math.ulp(now)):
            cause = "the error stays over the tolerance" if solved else "the solve fails"
            raise RunError(
                f"at t = {self.scheme.origin + now:.9g} s {cause} with the smallest step, "
                f"{step:.3g} s: {self.problem.failure_reason()}"
            )
        if not solved:
            return step * _RATIO_AFTER_FAILURE
        ratio = self.scheme.ratio(error, self.scheme.order)
        return step * min(max(ratio, _MIN_RETRY_RATIO), _MAX_RETRY_RATIO)
