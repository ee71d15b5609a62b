"""Detecting that stability, and not accuracy, holds the steps back.

BDF of orders 1 and 2 damps every decaying mode exp(λt). Each higher order amplifies a weakly damped
oscillation while h|λ| lies in a band, which begins below 1. As such a mode dies away the step h
grows, until it reaches that band. There the method keeps the mode alive at the size of the
tolerance, and the step never grows again, although the true solution is at rest.

Two signs together reveal this. The steps have stopped growing, so whatever sets them does not
decay. And it turns by a large angle θ ≈ h|λ| in each step, which shows in the backward differences:

    θ ≈ |∇^(k+1) y| / |∇^k y|.

CVODE's stability limit detection, STALD, also looks for a mode that does not decay, but it needs
equal steps and a Euclidean norm. Here both signs come from the error estimates, so any steps and
any norm will do. The band is then remembered: the orders that it affects take only steps below it
or beyond it, and a lower order carries the integration across.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

# By order: the h|λ| between which a mode that lies 1° from the imaginary axis is amplified. The
# ends follow from the formulas' regions of stability, and are rounded outward.
UNSTABLE_BANDS = {3: (0.35, 2.0), 4: (0.55, 4.8), 5: (0.7, 9.5), 6: (0.7, 18.0)}

# The rest are our own choices. Each window is a number of steps, with the ratio of the longest to
# the shortest that they may have. A response that is still unfolding makes the steps vary, so
# uneven ones must stall for longer.
_WINDOWS = ((28, 1.5), (56, 4.0))
_MAX_TREND = 1.1  # of the steps, from a window's first half to its second
_MIN_ERROR = 0.1  # of the tolerance: with less, something else sets the steps
_SAFETY = 0.75  # the longest step below a band, over the one that stalled


class _Observation(NamedTuple):
    step: float
    order: int
    error: float
    difference: float  # |∇^(order + 1) y|
    lower_difference: float  # |∇^order y|


class StabilityLimit:
    """The steps that each order must avoid, as learnt from those that have been taken."""

    def __init__(self) -> None:
        self._recent: list[_Observation] = []
        self._bands: dict[int, tuple[float, float]] = {}  # of steps, by order

    def observe(self, step: float, order: int, errors: dict[int, float]) -> None:
        """Take note of an accepted step, with the errors that it made or would make, by order."""
        if order - 1 not in errors:
            return
        differences = _difference(errors, order), _difference(errors, order - 1)
        self._recent.append(_Observation(step, order, errors[order], *differences))
        for count, max_spread in _WINDOWS:
            window = self._recent[-count:]
            if len(window) == count and _has_stalled([each.step for each in window], max_spread):
                self._bar_unstable_steps(window)
        del self._recent[: -_WINDOWS[-1][0]]

    def allowed(self, step: float, order: int) -> float:
        """Return this step or, if the order is unstable there, the longest stable one below it."""
        shortest, longest = self._bands.get(order, (math.inf, math.inf))
        return shortest if shortest < step < longest else step

    def _bar_unstable_steps(self, stalled: list[_Observation]) -> None:
        """Remember the band at which these steps lie, if they turn far enough to lie at one."""
        steps, orders, errors, differences, lower_differences = zip(*stalled, strict=True)
        step, order = _median(steps), _median(orders)
        if (
            order not in UNSTABLE_BANDS
            or _median(errors) < _MIN_ERROR
            or not any(lower_differences)
        ):
            return
        angle = sum(differences) / sum(lower_differences)
        if angle < UNSTABLE_BANDS[order][0]:
            return
        # Order 3 damps all that is over 4° from the imaginary axis, so it is barred only when it
        # has stalled itself. The higher orders mostly fail together.
        for each, (_, end) in UNSTABLE_BANDS.items():
            if each >= min(order, 4):
                self._bands[each] = _SAFETY * step, end * step / angle
        self._recent = []

    def snapshot(self) -> dict[str, Any]:
        """Return plain values, from which `restore` carries on exactly."""
        return {"recent": list(self._recent), "bands": list(self._bands.items())}

    def restore(self, values: dict[str, Any]) -> None:
        """Go back to a `snapshot`. With no values, nothing is known."""
        self._recent = [_Observation(*each) for each in values.get("recent", ())]
        self._bands = {order: (start, end) for order, (start, end) in values.get("bands", ())}


def _has_stalled(steps: list[float], max_spread: float) -> bool:
    """Return whether these steps are alike, and neither grow nor shrink."""
    half = len(steps) // 2
    trend = sum(steps[half:]) / sum(steps[:half])
    return 1 / _MAX_TREND < trend < _MAX_TREND and max(steps) < max_spread * min(steps)


def _median[T: float](values: Sequence[T]) -> T:
    """Return the middle value, or the lower of the two middle ones."""
    return sorted(values)[(len(values) - 1) // 2]


def _difference(errors: dict[int, float], order: int) -> float:
    """Return the size of ∇^(order + 1) y, from the error that it causes with equal steps."""
    return errors[order] * (order + 1) * sum(1 / k for k in range(1, order + 1))
