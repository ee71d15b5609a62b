"""The estimators of the order of convergence, on manufactured sequences."""

import numpy as np
import pytest

from femretina.studies.comparing.orders import Noise, order_from_differences, order_from_errors

TIME = np.linspace(0, 1, 30)
EXACT, SHAPE = np.sin(3 * TIME), TIME * np.exp(-TIME)
HALVED = np.array([1, 0.5, 0.25])


def errors_of(coefficients):
    return np.outer(coefficients, SHAPE)


def both_orders(sizes, errors, noise=None):
    noise = noise or Noise()
    return (
        order_from_errors(sizes, errors, noise),
        order_from_differences(sizes, EXACT + errors, noise),
    )


@pytest.mark.parametrize("order", [0.8, 1, 1.5, 2])
def test_a_pure_power_gives_its_order_at_any_ratios_of_size(order):
    random = np.random.default_rng(28)
    for count in [3, 3, 3, 3, 4, 5]:
        sizes = random.uniform(0.01, 100) / np.cumprod(random.uniform(1.2, 3, count))
        for found in both_orders(sizes, errors_of(-((sizes / sizes[0]) ** order))):
            assert (found.value, found.reason) == (pytest.approx(order, abs=1e-6), "")


def test_a_term_of_higher_order_moves_the_order_a_little():
    for found in both_orders(HALVED, errors_of(HALVED**2 + 0.1 * HALVED**3)):
        assert 2 < found.value < 2.1


def test_errors_against_the_finest_solution_would_overstate_the_order():
    solutions = EXACT + errors_of(HALVED)
    against_finest = np.abs(solutions[:2] - solutions[2]).max(axis=1)
    assert np.log2(against_finest[0] / against_finest[1]) == pytest.approx(1.6, abs=0.05)
    assert order_from_differences(HALVED, solutions, Noise()).value == pytest.approx(1)


@pytest.mark.parametrize(
    ("sizes", "coefficients", "reason"),
    [
        (HALVED, [1, 2, 4], "does not fall steadily"),
        (HALVED, [1, 0.1, 0.4], "not asymptotic"),
        (HALVED, [1, 0.6, 0.01], "not asymptotic"),
        (HALVED, HALVED**5, "a slope of 5.0 is no order"),
        (HALVED, HALVED**0.2, "a slope of 0.2 is no order"),
        (HALVED, [0, 0, 0], "lost in rounding"),
        (HALVED[:2], [1, 0.25], "needs three meshes"),
        (np.array([1, 0.5, 0.5]), [1, 0.25, 0.25], "too much alike"),
    ],
)
def test_a_sequence_that_is_not_asymptotic_gives_a_reason_for_no_order(sizes, coefficients, reason):
    for found in both_orders(sizes, errors_of(coefficients)):
        assert np.isnan(found.value)
        assert reason in found.reason
        assert "," not in found.reason  # it goes into a CSV file unquoted


def test_differences_that_shrink_but_alternate_give_no_order():
    found = order_from_differences(HALVED, errors_of([1, -0.25, 0.0625]), Noise())
    assert "in other ways" in found.reason


def test_an_error_that_is_no_larger_than_the_noise_gives_no_order():
    errors = errors_of(HALVED**2)
    for found in both_orders(HALVED, errors, Noise(0.05, "the time steps")):
        assert found.reason.endswith("is lost in the time steps")
    for found in both_orders(HALVED, errors, Noise(0.005, "the time steps")):
        assert found.value == pytest.approx(2)
