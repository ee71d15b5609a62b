"""Cells for a solver of the user's own."""

import numpy as np
import pytest

import femretina
from femretina import InputError, NodalCells
from femretina.stepping import StepOptions, integrate


class Uncoupled:
    """Cells that pass no current, each solved by Newton's method on its own voltage."""

    def __init__(self, cells, light):
        self.cells, self.light, self.error_norm = cells, light, cells.error_norm

    def begin_interval(self, start, stop):
        pass

    def solve(self, time, shift, offset, y):
        for _ in range(6):
            current_pA, slope_nS = self.cells.currents(shift, offset, y, self.light)
            if np.abs(current_pA / slope_nS).max() < 1e-9:
                return True
            y[: len(current_pA)] -= current_pA / slope_nS
        return False

    def failure_reason(self):
        return "in a cell"


def test_each_node_follows_a_single_cell_under_its_own_light():
    model, light, parameters = "kamiyama-rod", [0, 30, 1000], {"g_L_nS": 0.5}
    cells = NodalCells(model, 3, parameters)
    _, y = integrate(Uncoupled(cells, light), cells.rest_state(), [0, 0.1], StepOptions(1e-7))
    for amount, values in zip(light, y[-1].reshape(-1, 3).T, strict=True):
        alone = femretina.run_cell(
            model, end_s=0.1, light=[(amount, 0, 0.1)], parameters=parameters, tolerance=1e-7
        )
        expected = [alone[name][-1] for name in cells.variables]
        assert values == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_the_slope_is_the_derivative_of_the_current():
    cells, shift = NodalCells("kamiyama-cone", 3), 100.0
    rest = cells.rest_state()
    y = rest.copy()
    y[:3] += [-1.001, -1, -0.999]
    current_pA, slope_nS = cells.currents(shift, -shift * rest, y)
    assert (current_pA[2] - current_pA[0]) / 0.002 == pytest.approx(slope_nS[1], rel=1e-4)


def test_a_rank_may_have_no_nodes():
    cells = NodalCells("kamiyama-cone", 0)
    y = cells.rest_state()
    assert [len(each) for each in cells.currents(1.0, y, y)] == [0, 0]
    assert cells.error_norm(y, y) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("kamiyama-rood", 1), "kamiyama-rod"),
        (("kamiyama-rod", 1.5), "count"),
        (("kamiyama-rod", 1, {"g_l": 1}), "g_l"),
        (("kamiyama-rod", 1, {"g_L_nS": np.nan}), "g_L_nS"),
        (("kamiyama-rod", 1, {"g_L_nS": "2"}), "one number"),
    ],
)
def test_wrong_cells_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        NodalCells(*arguments)


def test_arrays_that_the_kernel_cannot_read_are_refused():
    cells = NodalCells("kamiyama-cone", 2)
    y = cells.rest_state()
    for wrong in (y[:-1], np.append(y, 0), y.astype(np.float32), np.repeat(y, 2)[::2], list(y)):
        with pytest.raises(InputError, match="variables at each of 2 nodes"):
            cells.currents(1.0, -y, wrong)
    with pytest.raises(InputError, match="light"):
        cells.currents(1.0, -y, y, [1, 2, 3])
