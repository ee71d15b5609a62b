"""Detecting that stability, and not accuracy, holds the steps back.

BDF of orders 1 and 2 damps every decaying mode exp(λt). Each higher order amplifies a weakly damped
oscillation while h|λ| lies in a band, which begins below 1. As such a mode dies away the step h
grows, until it reaches that band. There the method keeps the mode alive at the size of the
tolerance, and the step never grows again, although the true solution is at rest.

Two signs together reveal this. The steps have stopped growing, so whatever sets them does not
decay. And it turns by a large angle θ ≈ h|λ| in each step, which shows in the backward differences:

    θ^(k-2) ≈ |∇^(k+1) y| / |∇³y|,        at order k.

CVODE's stability limit detection, STALD, also looks for a mode that does not decay, but it needs
equal steps and a Euclidean norm. Here both signs come from the error estimates, so any steps and
any norm will do. The band is then remembered: the orders that it affects take only steps below it
or beyond it, and a lower order carries the integration across.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

# By order: the h|λ| between which a mode that lies 1° from the imaginary axis is amplified. The
# ends follow from the formulas' regions of stability, and are rounded outward.
UNSTABLE_BANDS = {3: (0.35, 2.0), 4: (0.55, 4.8), 5: (0.7, 9.5), 6: (0.7, 18.0)}

# The rest are our own choices. Each window is a number of steps, with the ratio of the longest to
# the shortest that they may have. A response that is still unfolding makes the steps vary, so
# uneven ones must stall for longer.
_WINDOWS = ((16, 1.5), (40, 4.0))
_MAX_TREND = 1.1  # of the steps, from a window's first half to its second
_MIN_ERROR = 0.1  # of the tolerance: with less, something else sets the steps
# Spikes can stall the steps too, but turn by about 0.7. So only a larger angle is believed quickly.
_CLEAR_ANGLE = 0.87
_MIN_SAMPLES, _MAX_SAMPLES = 12, 80  # of the angle, if it is clear and if it is not
_SAFETY = 0.75  # the longest step below a band, over the one that stalled


class _Sample(NamedTuple):
    step: float
    order: int
    error: float
    third_difference: float  # |∇³y|


class StabilityLimit:
    """The steps that each order must avoid, as learnt from those that have been taken."""

    def __init__(self) -> None:
        self._steps: list[float] = []  # the latest ones
        self._since_stall = _MIN_SAMPLES  # the number of steps since one was last seen
        self._samples: list[_Sample] = []  # from the present stall
        self._bands: dict[int, tuple[float, float]] = {}  # of steps, by order

    def observe(
        self, step: float, order: int, error: float, error_at: Callable[[int], float]
    ) -> None:
        """Take note of an accepted step. `error_at` estimates the error of a lower order."""
        # A band that has been crossed is forgotten, since its mode is gone.
        self._bands = {k: (start, end) for k, (start, end) in self._bands.items() if step < end}
        self._steps = [*self._steps[1 - _WINDOWS[-1][0] :], step]
        is_stalled = any(_has_stalled(self._steps, *window) for window in _WINDOWS)
        self._since_stall = 0 if is_stalled else self._since_stall + 1
        if self._since_stall >= _MIN_SAMPLES:
            self._samples = []
        elif order in UNSTABLE_BANDS:
            sample = _Sample(step, order, error, _difference(error_at(2), 2))
            self._samples = [*self._samples[1 - _MAX_SAMPLES :], sample]
            if len(self._samples) >= _MIN_SAMPLES:
                self._bar_unstable_steps()

    def allowed(self, step: float, order: int) -> float:
        """Return this step or, if the order is unstable there, the longest stable one below it."""
        shortest, longest = self._bands.get(order, (math.inf, math.inf))
        return shortest if shortest < step < longest else step

    def _bar_unstable_steps(self) -> None:
        """Remember the band at which the stalled steps lie, if they turn far enough for one."""
        steps, orders, errors, third_differences = zip(*self._samples, strict=True)
        if _median(errors) < _MIN_ERROR or not any(third_differences):
            return
        step, order = _median(steps), _median(orders)
        ratio = sum(map(_difference, errors, orders)) / sum(third_differences)
        angle = ratio ** (1 / (sum(orders) / len(orders) - 2))
        if angle < (UNSTABLE_BANDS[order][0] if len(steps) == _MAX_SAMPLES else _CLEAR_ANGLE):
            return
        # Order 3 damps all that is over 4° from the imaginary axis, so it is barred only when it
        # has stalled itself. The higher orders mostly fail together.
        for each, (_, end) in UNSTABLE_BANDS.items():
            if each >= min(order, 4):
                self._bands[each] = _SAFETY * step, end * step / angle
        self._steps, self._since_stall, self._samples = [], _MIN_SAMPLES, []

    def snapshot(self) -> dict[str, Any]:
        """Return plain values, from which `restore` carries on exactly."""
        return {
            "steps": self._steps,
            "since_stall": self._since_stall,
            "samples": self._samples,
            "bands": list(self._bands.items()),
        }

    def restore(self, values: dict[str, Any]) -> None:
        """Go back to a `snapshot`. With no values, nothing is known."""
        self._steps = values.get("steps", [])
        self._since_stall = values.get("since_stall", _MIN_SAMPLES)
        self._samples = [_Sample(*each) for each in values.get("samples", ())]
        self._bands = {order: (start, end) for order, (start, end) in values.get("bands", ())}


def _has_stalled(steps: list[float], count: int, max_spread: float) -> bool:
    """Return whether the last `count` steps are alike, and neither grow nor shrink."""
    if len(steps) < count:
        return False
    last = steps[-count:]
    trend = sum(last[count // 2 :]) / sum(last[: count // 2])
    return 1 / _MAX_TREND < trend < _MAX_TREND and max(last) < max_spread * min(last)


def _median[T: float](values: Sequence[T]) -> T:
    """Return the middle value, or the lower of the two middle ones."""
    return sorted(values)[(len(values) - 1) // 2]


def _difference(error: float, order: int) -> float:
    """Return the size of ∇^(order + 1) y, from the error that it causes with equal steps."""
    return error * (order + 1) * sum(1 / k for k in range(1, order + 1))
