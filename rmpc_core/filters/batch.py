"""One filter on many plants at once, with gains that were computed in advance."""

from typing import Any

import numpy as np

from .._support.base import Array
from .._support.jit import compiled
from .._support.rows import add_product, subtract
from .filter import Filter
from .readings import doubt, expected


class SharedGains:
    """A filter's gains for a run with no reading missing: `OnlineFilter`, for rows of plants."""

    def __init__(self, filter: Filter, steps: int) -> None:
        m = filter.model
        self.x0, self.u_op, self.y_op = filter.x0, m.u_op, m.y_op
        self.model = tuple(np.array(M, order="C") for M in (m.A, m.B, -m.C, m.u_op, m.y_op))
        self.first_band = expected(filter, filter.x0, filter.P0)
        self.L, self.K = filter._runner_for(steps).no_gaps(3, filter.P0, steps)[0][1:]

    def update(self, t: int, x: Array, u_prev: Array, y: Array) -> Array:
        """x̂(t|t). Takes x from x̂(t|t-1) less Bu(t-1) to x̂(t+1|t) less Bu(t), in place."""
        if t == 0:
            doubt(self.first_band, y - self.y_op)
            u_prev = np.tile(self.u_op, (len(x), 1))  # the prior already counts it
        filtered = np.empty(x.shape)
        _update(x, u_prev, y, self.L[t], self.K[t], filtered, *self.model)
        return filtered


@compiled
def _update(x: Array, u: Array, y: Array, L: Array, K: Array, filtered: Array, *model: Any) -> None:
    A, B, minus_C, u_op, y_op = model
    add_product(x, B, subtract(u, u_op))
    e = subtract(y, y_op)
    add_product(e, minus_C, x)
    for row in range(len(x)):
        for i in range(x.shape[1]):
            filtered[row, i], x[row, i] = x[row, i], 0.0
    add_product(x, A, filtered)
    add_product(x, K, e)
    add_product(filtered, L, e)
