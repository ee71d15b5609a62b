"""The last few solutions, which a multistep method builds its formulas from."""

from collections.abc import Callable, Sequence

import numpy as np

from femretina.base.arrays import Floats

# It takes rows and a matrix of weights, and writes a sum for each row of the weights.
type WeightedSums = Callable[[Floats, Floats, Sequence[Floats]], None]


class History:
    """A ring buffer, so that adding a solution moves no other and a weighted sum is one product.

    `rows` has the shape (capacity, n), in the ring's order. `times`, and all weights that are
    passed in, go from the newest solution to the oldest. `weighted_sums` may stand in for NumPy's.
    """

    def __init__(self, y: Floats, capacity: int, weighted_sums: WeightedSums | None = None) -> None:
        self._weighted_sums = weighted_sums
        self.rows = np.zeros((capacity, len(y)))
        self.times: list[float] = []
        self._newest = 0
        self.push(0.0, y)

    @property
    def newest(self) -> Floats:
        """The newest solution, which is not a copy."""
        return self.rows[self._newest]

    def push(self, time: float, y: Floats) -> None:
        """Add a copy of a solution, in place of the oldest if the ring is full."""
        self._newest = (self._newest - 1) % len(self.rows)
        self.rows[self._newest] = y
        self.times = [time, *self.times[: len(self.rows) - 1]]

    def restart(self) -> None:
        """Keep only the newest solution, and count time from it: late steps lose no digits."""
        self.times = [0.0]

    def row_weights(self, weights: Floats) -> Floats:
        """Return weights whose last axis is given newest first, in the order of `rows`."""
        ordered = np.zeros((*weights.shape[:-1], len(self.rows)))
        ordered[..., self._row_numbers(weights.shape[-1])] = weights
        return ordered

    def combine(self, *sums: tuple[Floats, Floats]) -> None:
        """For each (weights, out), write that weighted sum of the solutions."""
        ordered = np.array([self.row_weights(weights) for weights, _ in sums])
        if self._weighted_sums and sums:
            self._weighted_sums(self.rows, ordered, [out for _, out in sums])
        else:
            for weights, (_, out) in zip(ordered, sums, strict=True):
                np.matmul(weights, self.rows, out=out)

    def solutions(self) -> Floats:
        """Return a copy of the solutions at `times`, with the shape (times, n)."""
        return self.rows[self._row_numbers(len(self.times))]

    def restore(self, times: list[float], solutions: Floats) -> None:
        """Replace the history by these times and solutions."""
        self.times = []
        for time, y in zip(times[::-1], solutions[::-1], strict=True):
            self.push(time, y)

    def _row_numbers(self, count: int) -> list[int]:
        return [(self._newest + age) % len(self.rows) for age in range(count)]
