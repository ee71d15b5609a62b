"""Digital Butterworth filters, without SciPy's signal package, which takes a second to import.

A filter is a cascade of analogue sections, made digital by the bilinear transform. It has states,
and takes one sample after another. That loop would be slow in Python, but it is linear. So the
samples are cut into blocks, and one matrix does the work of a whole block:

    [outputs, states after] = [inputs, states before] @ matrix.

The states before every block follow from a parallel prefix sum. Signals have the shape (..., n).
"""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from femretina.base.arrays import Floats

_BLOCK = 64  # samples


class Butterworth(NamedTuple):
    """A causal filter, whose corner is in cycles a sample, between 0 and 0.5."""

    kind: Literal["lowpass", "highpass"]
    order: int
    corner: float

    def __call__(self, signals: Floats) -> Floats:
        """Return the filtered signals, which are taken to be zero before they begin."""
        from_inputs, from_states = np.vsplit(_block_matrix(self), [_BLOCK])
        *others, count = signals.shape
        inputs = np.zeros((*others, math.ceil(count / _BLOCK), _BLOCK))
        inputs.reshape(*others, -1)[..., :count] = signals

        # Each pass doubles the number of earlier blocks that the states after a block include.
        states, carry = inputs @ from_inputs[:, _BLOCK:], from_states[:, _BLOCK:]
        reach = 1
        while reach < states.shape[-2]:
            states[..., reach:, :] += states[..., :-reach, :] @ carry
            reach, carry = 2 * reach, carry @ carry

        outputs = inputs @ from_inputs[:, :_BLOCK]
        outputs[..., 1:, :] += states[..., :-1, :] @ from_states[:, :_BLOCK]
        return outputs.reshape(*others, -1)[..., :count]


@lru_cache(maxsize=32)
def _block_matrix(design: Butterworth) -> Floats:
    """Return the matrix of a block, whose rows answer a unit of each input and of each state.

    The analogue filter is x' = A x + b u and y = c x + d u, and the bilinear transform is the
    trapezoidal rule for it. These states stay well conditioned however low the corner is.
    """
    slopes, output = _analogue(design.kind, design.order)
    order = design.order
    half_step = math.tan(math.pi * design.corner)  # warped, so that the corner stays in place
    # With the states s = x + half_step x', a sample has x = s + half_step x', and then 2 x - s.
    x = np.linalg.solve(
        np.eye(order) - half_step * slopes[:, :-1],
        np.column_stack([np.eye(order), half_step * slopes[:, -1]]),
    )
    x_and_u = np.vstack([x, np.eye(order + 1)[-1]])
    one_sample = np.vstack([2 * x - np.eye(order, order + 1), output @ x_and_u])

    matrix = np.empty((_BLOCK + order, _BLOCK + order))
    units = np.eye(_BLOCK + order)
    now = np.vstack([units[_BLOCK:], units[0]])
    for sample in range(_BLOCK):
        now[-1] = units[sample]
        now = one_sample @ now
        matrix[:, sample] = now[-1]
    matrix[:, _BLOCK:] = now[:-1].T
    return matrix


def _analogue(kind: str, order: int) -> tuple[Floats, Floats]:
    """Return [A, b] and [c, d] of the filter whose corner is at 1 rad/s."""
    units = np.eye(order + 1)
    slopes, signal = np.zeros((order, order + 1)), units[-1]
    for pair in range(order // 2):  # low'' + damping low' + low = signal
        low, band = units[2 * pair], units[2 * pair + 1]
        damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order))
        high = signal - damping * band - low
        slopes[2 * pair : 2 * pair + 2] = band, high
        signal = low if kind == "lowpass" else high
    if order % 2:  # low' + low = signal
        low = units[order - 1]
        high = slopes[-1] = signal - low
        signal = low if kind == "lowpass" else high
    return slopes, signal
