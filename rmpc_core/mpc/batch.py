"""One law on many plants at once. The solver runs only for those whose plan breaks a bound."""

from typing import Any

import numpy as np

from .._support import checks as check
from .._support.base import Array, Mask
from .._support.jit import compiled
from .._support.notes import give_up
from .._support.rows import add_product
from ..errors import NumericalError
from .bounds import first_move
from .design import MPC


def control_rows(mpc: MPC, x: Array, r: Array, u_prev: Array) -> Array:
    """`MPC.control` for each row of x and u_prev. A row that is not finite gives NaN."""
    known, u = np.empty((len(x), len(mpc._origin))), np.empty(u_prev.shape)
    _unbounded(x, u_prev, r, mpc._origin, mpc._gain, known, u)
    bounded: Any = mpc._constraints
    if bounded is None and not mpc._overridden:
        return u
    todo: Mask = np.isfinite(u).all(axis=1)
    if not mpc._overridden:
        low, high = first_move(u_prev, mpc.u_bounds, mpc.du_bounds)
        todo &= bounded.binding(known)
    q = mpc.model.q
    for i in np.flatnonzero(todo).tolist():
        try:
            if mpc._overridden:
                own = mpc.control(x[i].copy(), r.copy(), u_prev[i].copy())
                u[i] = check.returned("the input from control", own, q)
            else:
                u[i] += mpc._law.spread[0].dot(bounded.correction(known[i].copy())[:q])
        except (NumericalError, OverflowError, FloatingPointError) as error:
            u[i] = give_up(error)
    return u if mpc._overridden else np.minimum(np.maximum(u, low), high)


@compiled
def _unbounded(
    x: Array, u_prev: Array, r: Array, origin: Array, gain: Array, known: Array, u: Array
) -> None:
    """Fill rows of ``known`` with [x, u_prev, r] less the operating point, and u from them."""
    n, q, p = x.shape[1], u.shape[1], r.shape[1]
    for row in range(len(x)):
        for i in range(n):
            known[row, i] = x[row, i]
        for i in range(q):
            known[row, n + i], u[row, i] = u_prev[row, i] - origin[n + i], origin[n + i]
        for k in range(len(r)):
            for i in range(p):
                known[row, n + q + k * p + i] = r[k, i] - origin[n + q + i]
    add_product(u, gain, known)
