"""The limit of a filter's covariance."""

import contextlib

import numpy as np
from scipy import linalg

from .._support import checks as check
from .._support.base import Array
from .._support.linalg import hidden_poles
from ..errors import ConvergenceError
from .runner import Runner


def settle(runner: Runner, P0: Array) -> tuple[Array, int]:
    """The limit of P, and the step by which it was reached."""
    m = runner.model
    hidden = hidden_poles(m.A, m.C).max(initial=0)
    if hidden >= 1 - 1e-9:
        raise ConvergenceError(
            f"the model is not detectable: no output sees a pole of modulus {hidden:.4g}, so "
            "there is no steady state. Add a sensor or remove that state"
        )
    P, t = _head_start(runner, P0), 0 if runner.gains is None else len(runner.gains)
    limit = t + max(1024, 2**27 // (128 + m.n**3 // 8) // (32 if runner.inflate else 1))  # seconds
    rtol = 1e-8 * max(1.0, runner.c / 100)  # a huge inflation magnifies round-off
    while t < limit:
        span = max(t, 15)  # ever longer, so that a slow drift is not taken for a limit
        before, P, t = P, runner.no_gaps(0, P, span, t)[1], t + span
        if _close(before, P, rtol) and _close(P, runner.no_gaps(0, P, 1, t)[1], rtol):
            return P, t
    raise ConvergenceError(f"the covariance recursion does not converge. {runner.advice()}", t)


def _head_start(runner: Runner, P0: Array) -> Array:
    """P0, or the Kalman filter's limit from SciPy where that is known to be the same."""
    m, kalman = runner.model, not (runner.c or runner.theta or runner.inflate)
    if kalman and runner.gains is None and check.is_definite(P0):
        unit = m.measurement_cov.max()
        Q, R, S = m.process_cov / unit, m.measurement_cov / unit, m.cross_cov / unit
        with contextlib.suppress(ValueError):  # no stabilising solution: iterate instead
            return check.covariance(
                "P", unit * linalg.solve_discrete_are(m.A.T, m.C.T, Q, R, s=S), m.n
            )
    return P0


def _close(P: Array, other: Array, rtol: float) -> bool:
    std = np.sqrt(np.abs(np.diag(P)) + 1e-9 * np.abs(P).max())
    return bool(np.all(np.abs(P - other) <= rtol * np.outer(std, std)))
