"""Kalman, robust and risk-sensitive filters: one recursion, three ways from P to V."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from . import _checks as check
from . import _recursion
from ._base import Array, Frozen, Summary, Table, brief
from ._linalg import hidden_poles
from .errors import BreakdownError, ConvergenceError, NumericalError
from .estimates import Estimates, Gains
from .model import LinearModel, check_model

_MAX_C = 1e6  # beyond it, 1 - θλ has too few digits left


class Filter(Frozen, Summary):
    """What the three filters share. With e = y(t) - C x̂(t|t-1) and V inflated from P:

        L = VCᵀ(CVCᵀ + DDᵀ)⁻¹             x̂(t|t)   = x̂(t|t-1) + L e
        K = (AVCᵀ + GDᵀ)(CVCᵀ + DDᵀ)⁻¹    x̂(t+1|t) = A x̂(t|t-1) + K e + B u(t)
        P(t+1) = AVAᵀ - K(CVCᵀ + DDᵀ)Kᵀ + GGᵀ

    ``x0`` and ``P0`` are the prior at t = 0: zeros and the process covariance by default.
    """

    def __init__(
        self,
        model: LinearModel,
        x0: ArrayLike | None,
        P0: ArrayLike | None,
        c: float = 0.0,
        theta: float = 0.0,
        tau: float = 0.0,
    ) -> None:
        self.model = m = check_model(model)
        self.x0 = np.zeros(m.n) if x0 is None else check.vector("x0", x0, m.n)
        self.P0 = m.process_cov if P0 is None else check.covariance("P0", P0, m.n)
        # Writeable copies: Numba would compile afresh for read-only arrays.
        A, C, Q, R, S = map(np.array, (m.A, m.C, m.process_cov, m.measurement_cov, m.cross_cov))
        self._system = A, C, Q, R, S, c, theta, tau
        self._c, self._theta, self._tau = c, theta, tau

    def gains(self, steps: int) -> Gains:
        """Covariances and gains for t = 0 … steps-1 with no sample missing."""
        steps = check.integer("steps", steps, 1, check.MAX_STEPS)
        return Gains(*self._collect(steps, keep=slice(2, None)))

    def run(self, y: ArrayLike, u: ArrayLike | None = None) -> Estimates:
        """Filter a log.

        Parameters
        ----------
        y : (steps, p) array_like
            NaN, None or a mask marks a missing reading; the other sensors are still used.
        u : (steps, q) array_like, optional
            Row t is the input applied after y(t). None means that no input was applied.
        """
        m = self.model
        y = check.signal("y", y, m.p, allow="nan")
        if u is not None:
            u = check.signal("u", u, self._inputs())
            if len(u) != len(y):
                raise ValueError(f"u must have a row for each of y's {len(y)} steps; got {len(u)}")
        floats = len(y) * 3 * (m.n + m.p) ** 2
        check.fits(f"filtering {len(y):,} steps", floats, "online() needs constant memory")
        predicted, filtered, *gains = self._collect(len(y), y, u)
        return Estimates(Gains(*gains), filtered, predicted, y, m.C, m.measurement_cov)

    def online(self) -> "OnlineFilter":
        """A fresh running filter, for samples that arrive one at a time."""
        return OnlineFilter(self)

    def steady_state(self) -> Gains:
        """The limit of `gains`. Raises ConvergenceError if there is none."""
        m = self.model
        hidden = hidden_poles(m.A, m.C).max(initial=0)
        if hidden >= 1 - 1e-9:
            raise ConvergenceError(
                f"the model is not detectable: no output sees a pole of modulus {hidden:.4g}, so "
                "there is no steady state. Add a sensor or remove that state"
            )
        P, t = self._head_start(), 0
        limit = max(1024, 2**27 // (128 + m.n**3 // 8))  # a few seconds' work
        rtol = 1e-8 * max(1.0, self._c / 100)  # a huge inflation magnifies round-off
        while t < limit:
            # Compare over ever longer spans, so that a slow drift is not taken for a limit.
            span = max(t, 15)
            before, P, t = P, self._advance(P, span, t), t + span
            if _close(before, P, rtol) and _close(P, self._advance(P, 1, t), rtol):
                fields = next(self._sweep(1, P=P, start=t))[0][2:]
                return Gains(*(field[0] for field in fields))
        raise ConvergenceError(f"the covariance recursion does not converge. {self._advice()}", t)

    def _head_start(self) -> Array:
        """P0, or the Kalman filter's limit from SciPy where that is known to be the same."""
        A, C, Q, R, S = self._system[:5]
        if self._c == self._theta == 0 and check.is_definite(self.P0):
            unit = R.max()
            with contextlib.suppress(ValueError):  # no stabilising solution: iterate instead
                P = unit * linalg.solve_discrete_are(A.T, C.T, Q / unit, R / unit, s=S / unit)
                return check.covariance("P", P, len(A))
        return np.array(self.P0)

    def _sweep(
        self,
        steps: int,
        y: Array | None = None,
        u: Array | None = None,
        *,
        P: Array | None = None,
        start: int = 0,
    ) -> Iterator[tuple[list[Array], Array]]:
        """Blocks of [x̂(t|t-1), x̂(t|t), P, V, θ, L, K], each with the P that follows it.

        Blocks bound the memory, and let Ctrl-C through.
        """
        n, p = self.model.n, self.model.p
        x = np.zeros(n) if y is None else np.array(self.x0)
        P = np.array(self.P0 if P is None else P)
        block = max(1, 2**19 // (n + p) ** 2)
        for t in range(0, steps, block):
            size = min(block, steps - t)
            readings = np.zeros((size, p)) if y is None else y[t : t + size]
            Bu = np.zeros((size, n)) if u is None else u[t : t + size] @ self.model.B.T
            fields: list[Array] = [np.empty((size, *shape)) for shape in self._shapes()]
            record = tuple(field.reshape(size, -1) for field in fields)
            done, x, P = _recursion.sweep(x, P, readings, Bu, self._system, record)
            if done < size:
                raise self._failure(P, readings[done], start + t + done)
            yield fields, P

    def _shapes(self) -> list[tuple[int, ...]]:
        n, p = self.model.n, self.model.p
        return [(n,), (n,), (n, n), (n, n), (), (n, p), (n, p)]

    def _collect(
        self, steps: int, y: Array | None = None, u: Array | None = None, keep: slice = slice(None)
    ) -> list[Array]:
        """The chosen fields of `_sweep` for all steps."""
        shapes = self._shapes()[keep]
        floats = steps * sum(map(math.prod, shapes))
        check.fits(f"the gains of {steps:,} steps", floats, "use fewer steps, or online()")
        whole: list[Array] = [np.empty((steps, *shape)) for shape in shapes]
        t = 0
        for fields, _ in self._sweep(steps, y, u):
            for target, field in zip(whole, fields[keep], strict=True):
                target[t : t + len(field)] = field
            t += len(fields[0])
        return whole

    def _advance(self, P: Array, steps: int, start: int = 0) -> Array:
        """P after some more steps with no sample missing."""
        for _, after in self._sweep(steps, P=P, start=start):
            P = after
        return np.array(P)

    def _update(self, x: Array, P: Array, y: Array, t: int) -> tuple[Array, Array, Array]:
        """x̂(t|t), x̂(t+1|t) less Bu, and P(t+1)."""
        ok, filtered, free, P_next = _recursion.update(x, P, y, *self._system)
        if not ok:
            raise self._failure(P, y, t)
        return filtered, free, P_next

    def _failure(self, P: Array, y: Array, t: int) -> NumericalError:
        """Why the step from P failed."""
        if _recursion.update(np.zeros(len(P)), P, 0 * y, *self._system)[0]:
            return NumericalError("the estimate overflowed. Check the size of y and u", t)
        largest, tau = np.linalg.eigvalsh(P)[-1], self._tau
        s = self._theta * largest
        if (1 - tau) * s >= 1:
            return BreakdownError(
                f"the risk-sensitive filter broke down: θ·λmax(P) = {s:.5g} is not below "
                f"{1 / (1 - tau):.4g}, so the worst-case covariance V is unbounded. Lower theta "
                f"(now {self._theta:.5g}) or P0, or use RobustFilter, which adapts θ to P",
                t,
            )
        if s > 0:
            return BreakdownError(
                f"the risk-sensitive filter broke down: at θ·λmax(P) = {s:.3g} the worst-case "
                f"covariance V overflows. Lower theta (now {self._theta:.5g}) or P0",
                t,
            )
        return ConvergenceError(
            f"the covariance does not converge: λmax(P) has grown to {largest:.3g}. Either the "
            f"model is not detectable, or samples were missing for too long. {self._advice()}",
            t,
        )

    def _advice(self) -> str:
        if self._c or self._theta:
            return f"The inflation may outgrow the data: lower {'c' if self._c else 'theta'}"
        return "Check that the outputs see, and the noise drives, every mode that does not decay"

    def _inputs(self) -> int:
        if self.model.q == 0:
            raise ValueError("u must be None, since the model has no input")
        return self.model.q

    def _title(self) -> str:
        settings = {"c": "c", "theta": "θ", "tau": "τ"}
        shown = [f"{sign} = {vars(self)[k]:.4g}" for k, sign in settings.items() if k in vars(self)]
        return type(self).__name__ + (f"({', '.join(shown)})" if shown else "")

    def _summary(self) -> tuple[str, Table]:
        return self._title(), [
            ("model", self.model._sizes()),
            ("x0", brief(self.x0)),
            ("diagonal of P0", brief(np.diag(self.P0))),
        ]


def _close(P: Array, other: Array, rtol: float) -> bool:
    std = np.sqrt(np.abs(np.diag(P)) + 1e-9 * np.abs(P).max())
    return bool(np.all(np.abs(P - other) <= rtol * np.outer(std, std)))


class KalmanFilter(Filter):
    """Trusts the model: V = P."""

    def __init__(
        self, model: LinearModel, *, x0: ArrayLike | None = None, P0: ArrayLike | None = None
    ) -> None:
        super().__init__(model, x0, P0)


class RobustFilter(Filter):
    """Theorem 1: V = (P⁻¹ - θI)⁻¹, with θ solved at each step from γ(P, θ) = c.

    ``c`` is twice the Kullback-Leibler radius of the ball of models; 0 gives the Kalman
    filter. ``tau`` in [0, 1] picks the divergence, 0 being the paper's.
    """

    def __init__(
        self,
        model: LinearModel,
        c: float,
        *,
        tau: float = 0.0,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
    ) -> None:
        self.c = check.number("c", c, 0, _MAX_C)
        self.tau = check.number("tau", tau, 0, 1)
        super().__init__(model, x0, P0, c=self.c, tau=self.tau)


class RiskSensitiveFilter(Filter):
    """Theorem 2: V = (P⁻¹ - θI)⁻¹ with a fixed θ; ``tau=1`` gives V = P·exp(θP).

    Raises BreakdownError at the step where (1 - τ)·θ·λmax(P) reaches 1 or V overflows.
    """

    def __init__(
        self,
        model: LinearModel,
        theta: float,
        *,
        tau: float = 0.0,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
    ) -> None:
        self.theta = check.number("theta", theta)
        self.tau = check.number("tau", tau, 0, 1)
        super().__init__(model, x0, P0, theta=self.theta, tau=self.tau)


class OnlineFilter(Summary):
    """A running filter: call `update`, then `predict`, once a sample.

    A call that raises leaves it as it was.
    """

    def __init__(self, filter: Filter) -> None:
        self.filter = filter
        self._t = 0
        self._x, self._P = np.array(filter.x0), np.array(filter.P0)
        self._B = np.array(filter.model.B)
        self._updated: tuple[Array, Array] | None = None

    @property
    def t(self) -> int:
        """The index of the current sample."""
        return self._t

    @property
    def predicted(self) -> Array:
        """x̂(t|t-1)."""
        return self._x.copy()

    @property
    def P(self) -> Array:
        """P(t), before inflation."""
        return self._P.copy()

    def update(self, y: ArrayLike | None) -> Array:
        """Take y(t) and return x̂(t|t). NaN or None marks a missing reading."""
        if self._updated is not None:
            raise ValueError(f"update was already called at step {self._t}; call predict first")
        y = check.sample("y", y, self.filter.model.p)
        filtered, free, P = self.filter._update(self._x, self._P, y, self._t)
        self._updated = free, P
        return filtered

    def predict(self, u: ArrayLike | None = None) -> Array:
        """Take u(t) and return x̂(t+1|t). Without an `update` first, y(t) counts as missing."""
        u = None if u is None else check.vector("u", u, self.filter._inputs())
        if self._updated is None:
            self.update(None)
        assert self._updated is not None
        free, self._P = self._updated
        self._x = free if u is None else free + self._B.dot(u)
        self._t += 1
        self._updated = None
        return self._x.copy()

    def _summary(self) -> tuple[str, Table]:
        return f"{self.filter._title()} at step {self._t}", [
            ("x̂(t|t-1)", brief(self._x)),
            ("diagonal of P", brief(np.diag(self._P))),
        ]
