"""Observed orders of convergence, from solutions on a sequence of ever finer meshes.

A sequence is asymptotic if the solution on a mesh of element size h is u(h) = u + C h^p, to a good
approximation. Then p is its order, and it is found in one of two ways.

- From the errors e against an independent reference, p = log(e₁ / e₂) / log(h₁ / h₂).
- From the differences between three successive solutions, p is the root of

      |u₁ − u₂| / |u₂ − u₃| = (h₁^p − h₂^p) / (h₂^p − h₃^p),

  which holds for unequal ratios of the sizes too.

Errors against the finest of the same solutions are no substitute. They lack that solution's own
error, so they fall too fast, and give 2.3 for an order of 2 or 1.6 for an order of 1.

`sizes` has the shape (meshes,), from coarse to fine. Solutions and errors have the shape
(meshes, samples), and |·| is the largest magnitude over the samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from femretina.base.arrays import Floats

# What counts as asymptotic was chosen by us.
# Every method here is of first or second order. A far slower or faster fall is an accident.
_MIN_ORDER = 0.75
_MAX_ORDER = 3.0
_MAX_DISAGREEMENT = 1.5  # the ratio of the orders on the finer and on the coarser meshes
_MIN_COSINE = 0.5  # of the angle between two successive differences, as vectors of samples
_MIN_SIGNAL_TO_NOISE = 2.0
_MIN_REFINEMENT = 1.1  # the ratio of two successive sizes
_SEARCHED_ORDERS = (0.01, 20.0)


@dataclass(frozen=True)
class ObservedOrder:
    """An order of convergence, or else NaN and the reason that there is none."""

    value: float = math.nan
    reason: str = ""


@dataclass(frozen=True)
class Noise:
    """An error that finer meshes do not remove, in the solutions' unit, and words for its cause."""

    size: float = 0.0
    cause: str = "rounding"


def order_from_errors(sizes: Floats, errors: Floats, noise: Noise) -> ObservedOrder:
    """Return the order at which the errors against an independent reference fall."""
    norms = np.abs(errors).max(axis=1)
    if reason := _why_unusable(sizes, norms, noise, "error"):
        return ObservedOrder(reason=reason)
    return _agreed_order(np.diff(np.log(norms)) / np.diff(np.log(sizes)), "error")


def order_from_differences(sizes: Floats, solutions: Floats, noise: Noise) -> ObservedOrder:
    """Return the order at which the differences between successive solutions fall."""
    differences = np.diff(solutions, axis=0)
    norms = np.abs(differences).max(axis=1)
    if reason := _why_unusable(sizes, norms, noise, "change between meshes"):
        return ObservedOrder(reason=reason)
    for coarser, finer in pairwise(differences):
        if coarser @ finer < _MIN_COSINE * np.linalg.norm(coarser) * np.linalg.norm(finer):
            return ObservedOrder(reason="not asymptotic: successive meshes change it in other ways")
    orders = [
        _order_of_three(sizes[k : k + 3], norms[k] / norms[k + 1]) for k in range(len(norms) - 1)
    ]
    return _agreed_order(np.array(orders), "change between meshes")


def _why_unusable(sizes: Floats, norms: Floats, noise: Noise, what: str) -> str:
    """Return why these meshes and norms can show no order, or "" if they may."""
    if len(sizes) < 3:
        return "an order needs three meshes"
    if (sizes[:-1] / sizes[1:]).min() < _MIN_REFINEMENT:
        return "the meshes are too much alike"
    if norms.min() <= _MIN_SIGNAL_TO_NOISE * noise.size:
        return f"the {what} is lost in {noise.cause}"
    return ""


def _order_of_three(sizes: Sequence[float] | Floats, ratio: float) -> float:
    """Return the order at which the first difference is `ratio` times the second."""
    coarse, _, fine = np.asarray(sizes) / sizes[1]

    def excess(order: float) -> float:
        return (coarse**order - 1) / (1 - fine**order) - ratio

    lowest, highest = _SEARCHED_ORDERS
    if excess(lowest) >= 0:
        return 0.0
    return highest if excess(highest) <= 0 else brentq(excess, lowest, highest)


def _agreed_order(orders: Floats, what: str) -> ObservedOrder:
    """Return the mean of the orders along a sequence, if they are plausible and agree."""
    mean = float(orders.mean())
    if orders.min() <= 0:
        fault = f"the {what} does not fall steadily"
    elif orders.max() > _MAX_DISAGREEMENT * orders.min():
        fault = "the slope goes from " + " to ".join(f"{order:.1f}" for order in orders)
    elif not _MIN_ORDER <= mean <= _MAX_ORDER:
        fault = f"a slope of {mean:.1f} is no order of this method"
    else:
        return ObservedOrder(mean)
    return ObservedOrder(reason=f"not asymptotic: {fault}")
