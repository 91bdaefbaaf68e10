"""Compiled products on a batch, one plant a row.

Unlike BLAS they round a row the same way in any batch, so that a study's results do not
depend on how it is split.
"""

import numpy as np

from ._base import Array
from ._jit import compiled


@compiled
def add(out: Array, M: Array, X: Array) -> Array:
    """Add M @ x to each row of ``out``, x being that row of X."""
    for row in range(X.shape[0]):
        for i in range(M.shape[0]):
            total = 0.0
            for k in range(M.shape[1]):
                total += M[i, k] * X[row, k]
            out[row, i] += total
    return out


@compiled
def estimate(x: Array, y: Array, A: Array, C: Array, L: Array, K: Array) -> tuple[Array, Array]:
    """From x̂(t|t-1) and y(t): x̂(t|t) = x + Le, and x̂(t+1|t) less Bu = Ax + Ke."""
    e = add(y.copy(), -C, x)
    return add(x.copy(), L, e), add(add(np.zeros(x.shape), A, x), K, e)
