"""The bounded step of MPC: a quadratic program, scaled, solved and checked."""

import daqp
import numpy as np
from scipy.optimize import nnls

from .._support.base import Array

TOLERANCE = 1e-7  # of the optimality check, relative to the terms that it adds up


def least_norm(A: Array, low: Array, high: Array, *, insist: bool = True) -> Array | None:
    """The shortest z with low ≤ Az ≤ high, or None if none passes the optimality check.

    In this form the problem has no units and no Hessian to be ill-conditioned. Nothing is kept
    from one call to the next. Where no z may exist, ``insist=False`` saves the second opinion.
    """
    size = max(low.max(initial=0), -high.min(initial=0))
    n = A.shape[1]
    if size <= 0:
        return np.zeros(n)
    low, high = low / size, high / size
    z, _, status, info = daqp.solve(
        np.eye(n), np.zeros(n), A, high, low, primal_tol=1e-11, iter_limit=1000 + 20 * len(A)
    )
    if status > 0 and is_optimal(A, low, high, z, info["lam"]):
        return size * z
    if insist:
        z, multipliers = _second_opinion(A, low, high)
        if is_optimal(A, low, high, z, multipliers):
            return size * z
    return None


def is_optimal(A: Array, low: Array, high: Array, z: Array, multipliers: Array) -> bool:
    """The Karush-Kuhn-Tucker conditions. NaN fails them."""
    Az, size = A.dot(z), 1 + np.sqrt(z.dot(z))
    # A row with a multiplier must sit on the bound of that sign; the others, between theirs.
    target = np.where(multipliers > 0, high, np.where(multipliers < 0, low, Az))
    off_bound = np.abs(Az - np.minimum(np.maximum(target, low), high)).max()
    gradient = z + multipliers.dot(A)
    slack = TOLERANCE * size + 1e-15 * np.abs(multipliers).sum()
    on_bounds = off_bound <= TOLERANCE + 1e-13 * size
    return bool(size < 1e9 and on_bounds and gradient.dot(gradient) <= slack**2)


def _second_opinion(A: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The same problem as non-negative least squares.

    DAQP works on AAᵀ, and can take nearly parallel rows (an unstable model's) for
    contradictory ones. This is slower, and works on A itself.
    """
    rows, bounds = np.vstack([A, -A]), np.r_[high, -low]
    finite = np.isfinite(bounds)
    weights, z, scale = np.zeros(len(rows)), np.zeros(A.shape[1]), 1.0
    for _ in range(3):  # it is accurate only once the solution has a length near 1
        E = -np.vstack([rows[finite].T, bounds[finite] / scale])
        try:
            weights[finite] = nnls(E, np.eye(len(E))[-1], maxiter=50 * len(rows))[0]
        except RuntimeError:  # out of iterations: the caller's check rejects what follows
            weights[:] = 0
        active = np.flatnonzero(weights)
        z = np.linalg.lstsq(rows[active], bounds[active], rcond=1e-14)[0]
        if np.linalg.norm(z) < 30 * scale:
            break
        scale = float(np.linalg.norm(z))
    weights[active] = np.linalg.lstsq(rows[active].T, -z, rcond=1e-14)[0].clip(0)
    return z, weights[: len(A)] - weights[len(A) :]
