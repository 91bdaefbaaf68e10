"""The bounded step of MPC: a quadratic program, scaled, solved and checked."""

import daqp
import numpy as np
from scipy.optimize import nnls

from ._base import Array
from .errors import SolverError

TOLERANCE = 1e-7  # of the optimality check, relative to the size of the solution


def least_norm(A: Array, low: Array, high: Array) -> Array:
    """The shortest z with low ≤ Az ≤ high. A has rows of unit length.

    In this form the problem has no units and no Hessian to be ill-conditioned. Nothing is
    kept from one call to the next.
    """
    size = max(low.max(), -high.min())
    n = A.shape[1]
    if size <= 0:
        return np.zeros(n)
    low, high = low / size, high / size
    z, _, status, info = daqp.solve(
        np.eye(n), np.zeros(n), A, high, low, primal_tol=1e-11, iter_limit=1000 + 20 * len(A)
    )
    if not is_optimal(A, low, high, z, info["lam"]):
        z, multipliers = _second_opinion(A, low, high)
        if not is_optimal(A, low, high, z, multipliers):
            raise SolverError(
                f"the bounded problem's solution failed its optimality check (DAQP status "
                f"{status}). Shorten the horizons, raise R or lower soft_weight"
            )
    return size * z


def is_optimal(A: Array, low: Array, high: Array, z: Array, multipliers: Array) -> bool:
    """The Karush-Kuhn-Tucker conditions. NaN fails them."""
    Az, slack = A.dot(z), TOLERANCE * (1 + np.sqrt(z.dot(z)))
    # A row with a multiplier must sit on the bound of that sign; the others, between theirs.
    target = np.where(multipliers > 0, high, np.where(multipliers < 0, low, Az))
    off_bound = np.abs(Az - np.minimum(np.maximum(target, low), high)).max()
    gradient = z + multipliers.dot(A)
    return bool(off_bound <= slack < np.inf and gradient.dot(gradient) <= slack**2)


def _second_opinion(A: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The same problem as non-negative least squares.

    DAQP works on AAᵀ, and can take nearly parallel rows (an unstable model's) for
    contradictory ones. This is slower, and works on A itself.
    """
    rows, bounds = np.vstack([A, -A]), np.r_[high, -low]
    finite = np.isfinite(bounds)
    weights = np.zeros(len(rows))
    E = -np.vstack([rows[finite].T, bounds[finite]])
    try:
        weights[finite] = nnls(E, np.eye(len(E))[-1], maxiter=50 * len(rows))[0]
    except RuntimeError:  # out of iterations: the caller's check rejects what follows
        weights[:] = 0
    active = np.flatnonzero(weights)
    z = np.linalg.lstsq(rows[active], bounds[active], rcond=1e-14)[0]
    weights[active] = np.linalg.lstsq(rows[active].T, -z, rcond=1e-14)[0].clip(0)
    return z, weights[: len(A)] - weights[len(A) :]
