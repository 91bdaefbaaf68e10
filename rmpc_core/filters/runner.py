"""Runs the compiled recursion: its inputs, its records, and why a step failed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array
from .._support.linalg import root, split_noise
from .._support.notes import warn
from ..errors import BreakdownError, ConvergenceError, NumericalError
from ..model import LinearModel
from .recursion import sweep

DIFFUSE = 1e8  # a variance this many times the noise's acts as an infinite one
DIGITS_LOST = 1e-5  # a share of round-off in a variance
NO_V: Array = np.empty((0, 0))
NO_GAINS: Array = np.empty((0, 2, 0, 0))


@dataclass(frozen=True, eq=False)
class Runner:
    """A model, and one way to its gains: c, θ, a function from P to V, or the gains themselves."""

    model: LinearModel
    c: float = 0.0
    theta: float = 0.0
    tau: float = 0.0
    weight: Array | None = None
    inflate: Callable[[Array], ArrayLike] | None = None
    gains: Array | None = None  # [L, K] at each step, the last being held

    @cached_property
    def M(self) -> Array:
        """A root of the weight, W = MᵀM."""
        return np.eye(self.model.n) if self.weight is None else root(self.weight).T

    @cached_property
    def _design(self) -> tuple[Any, ...]:
        m = self.model
        J, Q = split_noise(m.process_cov, m.cross_cov, m.measurement_cov)
        ceiling = DIFFUSE * output_variance(m)
        M = NO_V if self.weight is None else self.M
        floor = 0.0 if check.is_definite(m.measurement_cov) else 1e-13  # of the innovation's pivots
        # Writeable copies: Numba would compile afresh for read-only arrays.
        arrays = (np.array(X, order="C") for X in (m.A, m.C, Q, m.measurement_cov, J, M, ceiling))
        return *arrays, floor, self.c, self.theta, self.tau

    def record(
        self, fields: int, x0: Array, P0: Array, y: Array, u: Array | None = None, start: int = 0
    ) -> tuple[list[Array], Array]:
        """The first ``fields`` of [x̂(t|t), L, K, x̂(t|t-1), P, V, θ] along a log, and the next P."""
        n, p = self.model.n, self.model.p
        shapes = [(n,), (n, p), (n, p), (n,), (n, n), (n, n), ()][:fields]
        ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        check.fits(f"the gains of {len(y):,} steps", len(y) * ends[-1], "use fewer, or online()")
        table, x, P = np.empty((len(y), ends[-1])), np.array(x0)[:, None], np.array(P0)
        # Blocks let Ctrl-C through. A user's function is called between them.
        size = 1 if self.inflate else max(1, 2**19 // (n + p) ** 2)
        worst = 0.0
        for t in range(0, len(y), size):
            block = np.array(y[t : t + size])
            Bu = np.zeros((len(block), n)) if u is None else u[t : t + size] @ self.model.B.T
            worst = max(
                worst, self.advance(start + t, x, P, block, Bu[..., None], table[t : t + size])
            )
        if worst > DIGITS_LOST:
            warn_of_digits()
        columns = zip(ends, ends[1:], shapes, strict=False)
        return [table[:, a:b].reshape(len(y), *shape) for a, b, shape in columns], P

    def no_gaps(
        self, fields: int, P0: Array, steps: int, start: int = 0
    ) -> tuple[list[Array], Array]:
        """`record` with every reading present. Their values do not matter to the gains."""
        y = np.broadcast_to(0.0, (steps, self.model.p))
        return self.record(fields, np.zeros(len(P0)), P0, y, start=start)

    def advance(self, t: int, x: Array, P: Array, y: Array, Bu: Array, record: Array) -> float:
        """`sweep` from step t. Returns the largest share of round-off."""
        V, gains = NO_V, NO_GAINS
        if self.inflate is not None:
            V = self._own_V(self.inflate, P, t)
        elif self.gains is not None:
            gains = self.gains.take(np.arange(t, t + len(y)), axis=0, mode="clip")
        done, round_off = sweep(x, P, y, Bu, record, V, gains, *self._design)
        if done < len(y):
            zeros = np.zeros_like(x), P.copy(), 0 * y[done, None], 0 * Bu, record
            if sweep(*zeros, V, gains[done:], *self._design)[0]:
                raise NumericalError("the estimate overflowed. Check the size of y and u", t + done)
            raise self._failure(P, round_off, t + done)
        return round_off

    def _own_V(self, inflate: Callable[[Array], ArrayLike], P: Array, t: int) -> Array:
        try:
            V = inflate(P.copy())
        except Exception as error:
            error.add_note(f"This was in inflate(P), at step {t}.")
            raise
        name = f"At step {t}: the V that inflate returned"
        return check.covariance(name, check.matrix(name, V, len(P), len(P)), len(P))

    def _failure(self, P: Array, round_off: float, t: int) -> NumericalError:
        """Why the step from P failed."""
        m, M, tau = self.model, self.M, self.tau
        with np.errstate(all="ignore"):
            largest = np.linalg.eigvalsh(np.nan_to_num(M @ P @ M.T))[-1]
            innovation_cov = m.C @ P @ m.C.T + m.measurement_cov
            finite = np.isfinite(innovation_cov).all()
        s = self.theta * largest
        if (1 - tau) * s >= 1:
            return BreakdownError(
                f"the risk-sensitive filter broke down: θ·λmax(P) = {s:.5g} is not below "
                f"{1 / (1 - tau):.4g}, so the worst-case covariance V is unbounded. Lower theta "
                f"(now {self.theta:.5g}) or P0, or use RobustFilter, which adapts θ to P",
                t,
            )
        if finite and not any(
            check.is_definite(X, 1e-12) for X in (m.measurement_cov, innovation_cov)
        ):
            return NumericalError(
                "the innovation covariance is singular: a sensor with no noise reads what is "
                "already known exactly. Give it some measurement_cov, or raise P0 or process_cov",
                t,
            )
        if s > 0 and round_off <= 1e-3:
            return BreakdownError(
                f"the risk-sensitive filter broke down: at θ·λmax(P) = {s:.3g} the worst-case "
                f"covariance V overflows. Lower theta (now {self.theta:.5g}) or P0",
                t,
            )
        lost = " Its digits are lost, as also happens in badly conditioned state coordinates."
        return ConvergenceError(
            f"the covariance does not converge: λmax(P) has grown to {largest:.3g}. Either the "
            "model is not detectable, or samples were missing for too long."
            f"{lost * (round_off > 1e-3)} {self.advice()}",
            t,
        )

    def advice(self) -> str:
        if self.gains is not None:
            return "Check that the gains make A - KC stable"
        if self.c or self.theta or self.inflate:
            what = "c" if self.c else "theta" if self.theta else "it"
            return f"The inflation may outgrow the data: lower {what}"
        return "Check that the outputs see, and the noise drives, every mode that does not decay"


def warn_of_digits() -> None:
    warn(
        "digits were lost in the filter's covariance: its gains may be inexact. The cause is badly "
        "conditioned state coordinates, or a variance many decades above the noise (a huge P0 or "
        "c, or a long gap)",
        RuntimeWarning,
    )


def output_variance(m: LinearModel) -> Array:
    """The variance that the noises give each reading, once they have reached them all."""
    rows, total = m.C, np.zeros(m.p)
    for _ in range(min(m.n, 50)):
        total, rows = total + np.sum(rows @ m.process_cov * rows, axis=1), rows @ m.A
        if total.all():
            break
    return total + np.diag(m.measurement_cov)
