"""One filter on many plants at once, with gains that were computed in advance."""

import numpy as np

from .._support.base import Array
from .._support.jit import compiled
from .._support.rows import add_product
from .filter import Filter, doubt, expected


class SharedGains:
    """A filter's gains for a run with no reading missing: `OnlineFilter`, for rows of plants."""

    def __init__(self, filter: Filter, steps: int) -> None:
        m = filter.model
        self.x0, self.A, self.B, self.minus_C = filter.x0, np.array(m.A), np.array(m.B), -m.C
        self.u_op, self.y_op = m.u_op, m.y_op
        self.first_band = expected(filter, filter.x0, filter.P0)
        self.L, self.K = filter._runner_for(steps).no_gaps(3, filter.P0, steps)[0][1:]

    def update(self, t: int, x: Array, y: Array) -> tuple[Array, Array]:
        """From x̂(t|t-1) and y(t): x̂(t|t), and x̂(t+1|t) less Bu."""
        y = y - self.y_op
        if t == 0:
            doubt(self.first_band, y)
        filtered, free = x.copy(), np.zeros(x.shape)
        _update(x, y, self.A, self.minus_C, self.L[t], self.K[t], filtered, free)
        return filtered, free

    def add_input(self, free: Array, u: Array) -> None:
        add_product(free, self.B, u - self.u_op)


@compiled
def _update(
    x: Array, e: Array, A: Array, minus_C: Array, L: Array, K: Array, filtered: Array, free: Array
) -> None:
    add_product(e, minus_C, x)
    add_product(filtered, L, e)
    add_product(free, A, x)
    add_product(free, K, e)
