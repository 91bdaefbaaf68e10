"""Two ways to choose the robust filter's tolerance c."""

import contextlib
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table
from .._support.linalg import hidden_poles, root, split_noise
from .._support.notes import once, warn
from ..errors import ConvergenceError, NumericalError
from ..model import LinearModel, check_model
from .designs import KalmanFilter, RobustFilter
from .inflation import divergence, from_log_factor


def max_tolerance(model: LinearModel, *, tau: float = 0.0, N: int | None = None) -> float:
    """The c below which the robust filter is proved to converge; ``inf`` if any c will do.

    The bound comes from a contraction over ``N`` ≥ n steps (2n by default), and tends to grow
    with N. It is sufficient, not necessary: the filter often converges far above it.
    """
    n = check_model(model).n
    tau = check.number("tau", tau, 0, 1)
    N = check.integer("N", 2 * n if N is None else N, n, check.MAX_STACKED // max(n, model.p))

    C, R = model.C, model.measurement_cov
    if not check.is_definite(R):
        raise ValueError("model must have noise on every sensor for the bound to exist")
    revealed, rest = split_noise(model.process_cov, model.cross_cov, R)
    A, G = model.A - revealed @ C, root(rest)
    if hidden_poles(A, C / np.sqrt(np.diag(R))[:, None]).size:
        raise ValueError("model must be observable for the bound to exist; it has a hidden state")
    if hidden_poles(A.T, G.T).size:
        raise ValueError("model must have every state reachable from the process noise")

    phi = 1 / _smoothed_variance(A, G, np.linalg.solve(np.linalg.cholesky(R), C), N)
    eigenvalues = np.linalg.eigvalsh(KalmanFilter(model, P0=1.0).steady_state().P)
    least = eigenvalues[0]
    if least <= 1e-15 * eigenvalues[-1]:
        raise NumericalError("the steady covariance is singular to round-off. Rescale the states")
    if least * phi >= 1:  # convergence needs P⁻¹ - V⁻¹ < φI, and P⁻¹ alone is that small
        return math.inf
    theta = from_log_factor(-math.log1p(-least * phi), tau) / least
    if (1 - tau) * theta * eigenvalues[-1] >= 1:
        return math.inf
    with np.errstate(over="ignore"):
        return float(divergence(eigenvalues, theta, tau)[0])


def _smoothed_variance(A: Array, G: Array, C: Array, N: int) -> float:
    """λmax(M + JΩ⁻¹Jᵀ), for unit sensor noise.

    That matrix is the covariance of N successive states given their N outputs and no prior,
    so one QR factorisation gives it without an inverse.
    """
    n = len(A)
    states = [np.eye(n, N * n)]  # each as a function of [x(0), w(0), …, w(N-2)]
    for k in range(1, N):
        states.append(A @ states[-1] + G @ np.eye(n, N * n, k * n))
        if np.abs(states[-1][:, :n]).max() > 1e10:
            raise NumericalError(f"A's powers grow too large for N = {N}. Use N = {k} or less")
    information = np.vstack([*(C @ x for x in states), np.eye(N * n)[n:]])
    triangle = np.linalg.qr(information, mode="r")
    spread = linalg.solve_triangular(triangle, np.vstack(states).T, trans="T")
    return float(np.linalg.norm(spread, 2) ** 2)


class Tuning(Frozen, Summary):
    """The result of `tune_tolerance`.

    Attributes
    ----------
    c : float
        The candidate with the least error.
    candidates, errors : arrays
        The curve: mean squared one-step prediction error, ``inf`` where the filter diverged.
    at_edge : bool
        Whether c is the smallest or the largest candidate.
    """

    def __init__(self, candidates: Array, errors: Array) -> None:
        self.candidates, self.errors = candidates, errors
        best = int(np.argmin(errors))
        self.c = float(candidates[best])
        self.at_edge = best in (0, len(candidates) - 1)

    def _remark(self) -> str:
        if not self.at_edge:
            return "inside the range"
        if self.c == self.candidates[-1]:
            return "at the upper end of the range: try larger candidates, or a better model"
        if self.c == 0:
            return "at the lower end of the range: the Kalman filter predicts this log best"
        return "at the lower end of the range: try smaller candidates"

    def _summary(self) -> tuple[str, Table]:
        return f"Tuned tolerance c = {self.c:.3g}, {self._remark()}", [
            (
                "candidates",
                f"{len(self.errors)}, {self.candidates[0]:g} to {self.candidates[-1]:g}",
            ),
            ("least error", f"{self.errors.min():.4g}"),
            (f"error at c = {self.candidates[0]:g}", f"{self.errors[0]:.4g}"),
        ]


def tune_tolerance(
    model: LinearModel,
    y: ArrayLike,
    u: ArrayLike | None = None,
    *,
    tau: float = 0.0,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    weights: ArrayLike = 1.0,
    error_weight: ArrayLike | None = None,
) -> Tuning:
    """The c whose filter best predicts a log one step ahead. Warns if it is an end of the range.

    Parameters
    ----------
    y, u
        The log, as for `Filter.run`. Missing readings are left out of the error.
    x0, P0
        The prior. Set it if the log starts far from zero, or the start will decide the result.
    candidates : array_like, optional
        The values to try. By default 0, and four a decade from 1e-6 to 10.
    weights : scalar or (p,) array_like
        Multiplies each output's squared error, for outputs in different units.
    error_weight
        As in `RobustFilter`. Give the one that you will use, since the best c depends on it.
    """
    p = check_model(model).p
    y = check.signal("y", y, p, allow="nan")
    weight = check.array("weights", weights)
    weight = check.vector("weights", weight if weight.ndim else np.full(p, weight), p)
    if weight.min() < 0 or not weight.any():
        raise ValueError(f"weights must be at least 0 and not all 0; got {weight}")
    seen = ~np.isnan(y)
    readings = seen[:, weight > 0].any(axis=1).sum()
    if readings < 2:
        raise ValueError(f"y must have readings at two steps or more; got {readings}")
    default = np.r_[0, np.logspace(-6, 1, 29)]
    grid = np.unique(check.vector("candidates", default if candidates is None else candidates))
    if len(grid) < 2 or grid[0] < 0:
        raise ValueError(f"candidates must be two or more values of at least 0; got {grid}")

    errors = np.full(len(grid), np.inf)
    with once(), np.errstate(over="ignore"):
        for i, c in enumerate(grid):
            filter = RobustFilter(model, c, tau=tau, error_weight=error_weight, x0=x0, P0=P0)
            with contextlib.suppress(ConvergenceError):
                errors[i] = np.mean((weight * filter.run(y, u).innovations ** 2)[seen])
    if np.isinf(errors).all():
        raise ConvergenceError("the filter diverges for every candidate. Is the model detectable?")
    tuning = Tuning(grid, errors)
    if tuning.at_edge:
        warn(f"the best c, {tuning.c:g}, is {tuning._remark()}")
    return tuning
