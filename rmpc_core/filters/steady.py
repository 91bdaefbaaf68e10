"""The limit of a filter's covariance."""

import contextlib

import numpy as np
from scipy import linalg

from .._support import checks as check
from .._support.base import Array
from .._support.linalg import hidden_poles, visibility
from ..errors import ConvergenceError
from .runner import Runner, output_variance


def settle(runner: Runner, P0: Array) -> tuple[Array, int]:
    """The limit of P, and the step by which it was reached."""
    m = runner.model
    noise = np.sqrt(output_variance(m).clip(0))
    C = m.C / np.where(noise > 0, noise, 1.0)[:, None]  # in units of each reading's noise
    hidden, seen = hidden_poles(m.A, C).max(initial=0), visibility(m.A, C)
    if hidden >= 1 - 1e-12:
        raise ConvergenceError(
            f"the model is not detectable: no output sees a pole of modulus {hidden:.4g}, so "
            "there is no steady state. Add a sensor or remove that state"
        )
    P, t = _head_start(runner, P0, seen, noise), 0 if runner.gains is None else len(runner.gains)
    limit = t + max(1024, 2**27 // (128 + m.n**3 // 8) // (32 if runner.inflate else 1))  # seconds
    rtol = 1e-8 * max(1.0, runner.c / 100)  # a huge inflation magnifies round-off
    while t < limit:
        span = max(t, 15)  # ever longer, so that a slow drift is not taken for a limit
        before, P, t = P, runner.no_gaps(0, P, span, t)[1], t + span
        if all(_close(P, other, seen, rtol) for other in (before, runner.no_gaps(0, P, 1, t)[1])):
            return P, t
    raise ConvergenceError(f"the covariance recursion does not converge. {runner.advice()}", t)


def _head_start(runner: Runner, P0: Array, seen: Array, noise: Array) -> Array:
    """P0, or the Kalman filter's limit from SciPy where that is known to be the same."""
    m, kalman = runner.model, not (runner.c or runner.theta or runner.inflate)
    if kalman and runner.gains is None and check.is_definite(P0) and noise.all():
        x, y = np.where(seen > 0, seen, np.diag(P0) ** -0.5)[:, None], 1 / noise[:, None]
        A, C, S = x * m.A / x.T, y * m.C / x.T, x * m.cross_cov * y.T
        Q, R = x * m.process_cov * x.T, y * m.measurement_cov * y.T
        with contextlib.suppress(ValueError):  # no stabilising solution: iterate instead
            P = linalg.solve_discrete_are(A.T, C.T, Q, R, s=S)
            return check.covariance("P", P, m.n) / x / x.T
    return P0


def _close(P: Array, other: Array, seen: Array, rtol: float) -> bool:
    """A variance that vanishes is compared with the largest, as the outputs see them."""
    variance = np.abs(np.diag(P))
    floor = 1e-9 * np.max(variance * seen**2) / np.where(seen > 0, seen, np.inf) ** 2
    std = np.sqrt(variance + floor)
    return bool(np.all(np.abs(P - other) <= rtol * np.outer(std, std)))
