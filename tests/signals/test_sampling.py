"""A Python function of time, sampled into pulses."""

import math

import numpy as np
import pytest

from femretina.signals.pulses import edges_s
from femretina.signals.sampling import sampled


def test_a_smooth_function_and_its_integral_are_followed_with_no_edge():
    pulses = sampled(lambda t: math.sin(300 * t), (), 1.0, 1e-3)
    times_s = np.linspace(0.001, 0.999, 777)
    assert pulses.level_at(times_s) == pytest.approx(np.sin(300 * times_s), abs=1.1e-6)
    assert pulses.integral_s(times_s) == pytest.approx((1 - np.cos(300 * times_s)) / 300, abs=1e-8)
    assert edges_s([pulses], 1.0) == [0, 1]
    assert 2 * math.pi / 300 / pulses.longest_step_s(0, 1) == pytest.approx(4 * math.pi, rel=0.01)


@pytest.mark.parametrize("declared_s", [(), (0.1 + 0.2,), (-1, 0, 0.3, 0.3, 5)])
def test_jumps_become_edges_whether_or_not_they_are_declared(declared_s):
    pulses = sampled(lambda t: 0.3 <= t < 0.71234567, declared_s, 1.0, 1e-3)
    assert edges_s([pulses], 1.0) == pytest.approx([0, 0.3, 0.71234567, 1], abs=1e-12)
    assert pulses.integral_s(np.ones(1)) == pytest.approx(0.41234567, rel=1e-10)
    assert pulses.longest_step_s(0.3, 0.7) == math.inf


def test_a_jump_on_a_slope_is_found_once():
    pulses = sampled(lambda t: math.exp(-t) * (1 + (t > math.pi)), (), 10.0, 1e-3)
    assert edges_s([pulses], 10.0) == pytest.approx([0, math.pi, 10], abs=1e-10)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: math.nan if t > 0.5 else 0, "at 0.5001 s it is nan"),
        (lambda t: None, "fails with TypeError"),
        pytest.param(lambda t: math.sin(1e15 * t), "too rough", marks=pytest.mark.middle),
    ],
)
def test_a_function_that_cannot_be_followed_is_refused(function, message):
    with pytest.raises(ValueError, match=message):
        sampled(function, (), 1.0, 1e-3)
