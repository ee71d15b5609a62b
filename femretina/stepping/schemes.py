"""Ways to take one BDF step, estimate its error and propose the next.

Each solve is of shift * y + offset = f(t, y), with the weights of formulas.py and with y of shape
(n,). Errors are in units of the tolerance, and times count from the last edge.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from femretina.base.arrays import Floats
from femretina.stepping import formulas
from femretina.stepping.forcing import Forcing
from femretina.stepping.history import History
from femretina.stepping.problem import ImplicitProblem, StepOptions
from femretina.stepping.stability_limit import StabilityLimit

FIRST_STEP = 1e-4


class Scheme(ABC):
    """The past solutions, and the solves that every scheme makes from them.

    `origin` is the time of the last edge, and `order` that of the next attempt. A step is repeated
    if its error is outside `accept_band`.
    """

    target_error = 1.0  # the error that a new step size aims at
    accept_band = (0.0, 1.0)

    def __init__(self, problem: ImplicitProblem, y: Floats, options: StepOptions) -> None:
        self.problem, self.options = problem, options
        # A large problem may bring a faster way to sum its solutions.
        self.history = History(y, options.order + 2, getattr(problem, "weighted_sums", None))
        self.histories = [self.history]
        self.origin = 0.0
        self.forcing: Forcing | None = None
        self.order = 1
        # The first steps that would have suited the last two edges, such as a pulse's two ends.
        self.first_steps = [FIRST_STEP, FIRST_STEP]
        self.stability_limit = StabilityLimit()
        self._trial = np.empty_like(y)
        self._offset = np.empty_like(y)
        self._error = np.empty_like(y)

    def restart(self, start: float, stop: float) -> float:
        """Forget the past at an edge, and return the first step to try."""
        self.origin, self.order = start, 1
        self.stability_limit = StabilityLimit()
        for history in self.histories:
            history.restart()
        return min(FIRST_STEP, *self.first_steps)

    @abstractmethod
    def attempt(self, time: float) -> float:
        """Solve up to `time` and return the error, which is infinite if a solve failed."""

    @abstractmethod
    def accept(self, time: float, error: float) -> float:
        """Keep the last attempt, and return the ratio of the next step to this one."""

    def ratio(self, error: float, order: int) -> float:
        """Return the factor on a step that would bring this error to the target."""
        return (self.target_error / max(error, 1e-30)) ** (1 / (order + 1))

    def _guess_weights(self, time: float) -> Floats:
        """Return the weights that extrapolate the past to this time."""
        return formulas.interpolation_weights(self.history.times[: self.order + 1], time)

    def _formula(self, time: float, past: list[float]) -> tuple[float, Floats]:
        """Return the BDF weights of the next solve, and set the stimuli for it."""
        shift, weights = formulas.bdf_weights(time, past)
        if self.forcing:
            self.forcing.prepare(self.origin + np.array([time, *past]), np.append(shift, weights))
        return shift, weights

    def _whole_step(self, time: float, keep_guess: Floats | None = None) -> bool:
        """Solve into `_trial` from the extrapolated past, and return whether it worked."""
        shift, weights = self._formula(time, self.history.times[: self.order])
        self.history.combine((weights, self._offset), (self._guess_weights(time), self._trial))
        if keep_guess is not None:
            keep_guess[:] = self._trial
        return self.problem.solve(self.origin + time, shift, self._offset, self._trial)

    def _two_halves(self, time: float, history: History, half: Floats) -> Floats | None:
        """Return the step in `_trial` repeated as two half steps, or None if a solve fails.

        The first half step is written into `half`.
        """
        middle = (history.times[0] + time) / 2
        # Guessed from whole steps: through kept halves, any part of y that the equations leave
        # free would triple at every step.
        self.history.combine((self._guess_weights(middle), half))
        shift, weights = self._formula(middle, history.times[: self.order])
        history.combine((weights, self._offset))
        if not self.problem.solve(self.origin + middle, shift, self._offset, half):
            return None
        shift, weights = self._formula(time, [middle, *history.times[: self.order - 1]])
        history.combine((weights[1:], self._offset))
        self._offset += weights[0] * half
        fine = self._trial.copy()
        return fine if self.problem.solve(self.origin + time, shift, self._offset, fine) else None

    def _relative_error(self, error: Floats) -> float:
        return self.problem.error_norm(error, self._trial) / self.options.tolerance


class Predictor(Scheme):
    """Variable order, with one solve a step.

    The error is estimated by Milne's device, from the solution's distance to the extrapolated past.
    """

    target_error = 0.4
    # By order, since higher ones lose stability when steps grow quickly.
    _MAX_GROWTH = (10.0, 4.0, 2.5, 2.0, 1.6, 1.3)

    def attempt(self, time: float) -> float:
        """Solve up to `time` and return the error, which is infinite if a solve failed."""
        history = self.history
        if len(history.times) == 1:
            return self._attempt_without_past(time)
        if not self._whole_step(time, keep_guess=self._error):
            return math.inf
        self._error -= self._trial
        spans = math.prod(time - earlier for earlier in history.times[: self.order + 1])
        constant = formulas.error_constant(time, history.times[: self.order])
        return self._relative_error(self._error) * constant / spans

    def _attempt_without_past(self, time: float) -> float:
        """Compare a backward Euler step with its two halves, and keep the halves.

        An explicit start would be unstable on stiff problems.
        """
        self._half = np.empty_like(self._trial)
        if not self._whole_step(time):
            return math.inf
        fine = self._two_halves(time, self.history, self._half)
        if fine is None:
            return math.inf
        np.subtract(self._trial, fine, out=self._error)
        self._trial[:] = fine
        return self._relative_error(self._error)

    def accept(self, time: float, error: float) -> float:
        """Keep the last attempt, choose the next order, and return the next step's ratio."""
        history = self.history
        if len(history.times) == 1:
            history.push(time / 2, self._half)
            history.push(time, self._trial)
            self.first_steps = [time * self.ratio(error, 1), self.first_steps[0]]
            # The halves are history enough for order 2, which is safe at the same step.
            self.order = min(2, self.options.order)
            return 1.0
        history.push(time, self._trial)
        step = time - history.times[1]
        errors = {self.order: error, **self._errors_at_neighbouring_orders()}
        self.stability_limit.observe(step, self.order, error, self._error_at)
        ratios = {order: self._stable_ratio(step, errors[order], order) for order in sorted(errors)}
        self.order = max(ratios, key=ratios.__getitem__)  # of equals, the lowest
        return min(ratios[self.order], self._MAX_GROWTH[self.order - 1])

    def _errors_at_neighbouring_orders(self) -> dict[int, float]:
        """Return the errors that the last step would have made at one order less, and one more."""
        highest = min(self.options.order, len(self.history.times) - 2)
        # They are written into arrays that are free until the next step.
        spare = {self.order - 1: self._error, self.order + 1: self._offset}
        errors = {order: out for order, out in spare.items() if 1 <= order <= highest}
        self.history.combine(*((self._error_weights(order), out) for order, out in errors.items()))
        return {order: self._relative_error(estimate) for order, estimate in errors.items()}

    def _error_at(self, order: int) -> float:
        """Return the error that the last step would have made at a lower order."""
        self.history.combine((self._error_weights(order), self._error))
        return self._relative_error(self._error)

    def _stable_ratio(self, step: float, error: float, order: int) -> float:
        """Return the factor on the step that accuracy and stability allow at this order."""
        ratio = self.ratio(error, order)
        if order != self.order:
            ratio *= 0.95  # a change of order must earn its place, or the order would flutter
        wanted = step * min(ratio, self._MAX_GROWTH[order - 1])
        allowed = self.stability_limit.allowed(wanted, order)
        return ratio if allowed == wanted else allowed / step

    def _error_weights(self, order: int) -> Floats:
        """Return the weights that give the error which the last step would make at this order."""
        times = self.history.times[: order + 2]
        return formulas.error_constant(times[0], times[1:-1]) * formulas.difference_weights(times)


class CoarseFine(Scheme):
    """Abuelnasr and Stinchcombe's three solves a step: one whole step against two halves."""

    def __init__(self, problem: ImplicitProblem, y: Floats, options: StepOptions) -> None:
        super().__init__(problem, y, options)
        self.accept_band = options.accept_band
        self._half = np.empty_like(y)
        if options.scheme == "coarse-fine-half-step":
            self.histories.append(History(y, options.order + 1))

    def attempt(self, time: float) -> float:
        """Solve up to `time` and return the error, which is infinite if a solve failed."""
        coarse_past, fine_past = self.history, self.histories[-1]
        self.order = min(self.options.order, len(coarse_past.times))
        if len(coarse_past.times) == 1:  # the start may have been moved since, to a steady state
            fine_past.newest[:] = coarse_past.newest
        if not self._whole_step(time):
            return math.inf
        fine = self._two_halves(time, fine_past, self._half)
        if fine is None:
            return math.inf
        np.subtract(self._trial, fine, out=self._error)
        self._error *= formulas.coarse_fine_factor(
            time, coarse_past.times[: self.order], fine_past.times[: self.order]
        )
        return self._relative_error(self._error)

    def accept(self, time: float, error: float) -> float:
        """Keep the last attempt, and return the ratio of the next step to this one."""
        if self.options.richardson:
            self._trial += self._error
        for with_halves in self.histories[1:]:
            with_halves.push((self.history.times[0] + time) / 2, self._half)
        for history in self.histories:
            history.push(time, self._trial)
        return min(self.ratio(error, self.order), self.options.max_growth)


class Fixed(Scheme):
    """Equal steps with no error control."""

    _START_GROWTH = (2.0, 2.0, 1.5, 1.25, 1.1, 1.04)  # by order; any faster is unstable

    def restart(self, start: float, stop: float) -> float:
        """Forget the past at an edge, and return the first step.

        That step is of order 1, so it is shortened until it costs no order overall.
        """
        super().restart(start, stop)
        step = min(self.options.max_step, stop - start)
        return step * (step / (stop - start)) ** (max(self.options.order - 2, 0) / 2)

    def attempt(self, time: float) -> float:
        """Solve up to `time`, and return an error of 0, or of infinity if the solve failed."""
        self.order = min(self.options.order, len(self.history.times))
        return 0.0 if self._whole_step(time) else math.inf

    def accept(self, time: float, error: float) -> float:
        """Keep the last attempt, and return the ratio by which short first steps may grow."""
        self.history.push(time, self._trial)
        return self._START_GROWTH[self.order - 1]


SCHEMES: dict[str, type[Scheme]] = {
    "predictor": Predictor,
    "coarse-fine": CoarseFine,
    "coarse-fine-half-step": CoarseFine,
    "fixed": Fixed,
}
