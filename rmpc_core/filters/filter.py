"""What every filter offers, on a log and online."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, brief, overrides, title
from .._support.linalg import root
from .._support.logs import read_log
from .._support.notes import held, warn
from ..errors import ConvergenceError, NumericalError
from ..model import LinearModel, check_model, signals, sizes
from .inflation import log_factor
from .results import Estimates, Gains
from .runner import DIGITS_LOST, Runner, warn_of_digits
from .steady import settle

_overriding: ContextVar[Any] = ContextVar("the filter whose own gains are running", default=None)


class Filter(Frozen, Summary):
    """Inflates the covariance P to a worst case V, then takes a Kalman step.

    ``x0`` and ``P0`` are the prior at t = 0: zeros and the process covariance by default. On a
    model from `identify`, the default P0 is as wide as the log.
    """

    def __init__(
        self,
        model: LinearModel,
        x0: ArrayLike | None,
        P0: ArrayLike | None,
        c: float = 0.0,
        theta: float = 0.0,
        tau: float = 0.0,
        **_own: Any,
    ) -> None:
        self.model = m = check_model(model)
        self.x0 = np.zeros(m.n) if x0 is None else check.vector("x0", x0, m.n)
        usual = m.process_cov if signals(m).prior is None else signals(m).prior
        self.P0 = check.covariance("P0", usual if P0 is None else P0, m.n)
        self._default_prior = P0 is None and "gains" not in _own
        self._runner = Runner(m, c, theta, tau, **_own)

    @staticmethod
    def from_inflation(
        model: LinearModel,
        inflate: Callable[[Array], ArrayLike],
        *,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
    ) -> "Filter":
        """A filter with your own step from P to V: ``inflate(P)``, both of shape (n, n).

        It must depend on P alone. ``lambda P: 1.05 * P`` is a fading-memory filter.
        """
        if not callable(inflate):
            raise TypeError(f"inflate must be a function of P; got {type(inflate).__name__}")
        return Filter(model, x0, P0, inflate=inflate)

    @staticmethod
    def from_gains(
        model: LinearModel, L: ArrayLike, K: ArrayLike | None = None, *, x0: ArrayLike | None = None
    ) -> "Filter":
        """A filter with your own gains: each (n, p), or (steps, n, p) with the last held.

        K is A L by default. A missing reading's gains are zero. P and V are both the covariance
        of the error that these gains leave on the model.
        """
        return Filter(model, x0, None, gains=_schedule(check_model(model), L, K))

    def gains(self, steps: int) -> Gains:
        """Covariances and gains for t = 0 … steps-1 with no sample missing."""
        steps = check.integer("steps", steps, 1, check.MAX_STEPS)
        _, L, K, _, P, V, theta = self._runner.no_gaps(7, self.P0, steps)[0]
        return Gains(P, V, theta, L, K)

    def run(self, y: ArrayLike, u: ArrayLike | None = None) -> Estimates:
        """Filter a log.

        Parameters
        ----------
        y : (steps, p) array_like
            NaN, None or a mask marks a missing reading; the other sensors are still used.
        u : (steps, q) array_like, optional
            Row t is the input applied after y(t). None means that u stayed at u_op, or 0.
        """
        m = self.model
        y, u, names = in_deviations(m, y, u)
        floats = len(y) * 3 * (m.n + m.p) ** 2
        check.fits(f"filtering {len(y):,} steps", floats, "online() needs constant memory")
        fields, _ = (runner := self._runner_for(len(y))).record(7, self.x0, self.P0, y, u)
        filtered, L, K, predicted, P, V, theta = fields
        t = np.argmax(~np.isnan(y).all(axis=1))
        doubt(expected(self, predicted[t], P[t]), y[t])
        A = m.A if runner.gains is None else None
        gains = Gains(P, V, theta, L, K)
        return Estimates(gains, filtered, predicted, y, m.C, m.measurement_cov, A, names)

    def online(self) -> "OnlineFilter":
        """A fresh running filter, for samples that arrive one at a time."""
        return OnlineFilter(self)

    def steady_state(self) -> Gains:
        """The limit of `gains`. Raises ConvergenceError if there is none."""
        runner = self._runner_for(4096)
        if runner is not self._runner and runner.gains is not None:
            late = runner.gains[len(runner.gains) // 2 :]
            if np.any(np.ptp(late, axis=0) > 1e-8 * np.abs(runner.gains).max(axis=0)):
                raise ConvergenceError(
                    f"{type(self).__name__}.gains does not settle in 4,096 steps"
                )
        with held():  # digits lost on the way are regained
            P, t = settle(runner, self.P0)
        _, L, K, _, P, V, theta = (field[0] for field in runner.no_gaps(7, P, 1, t)[0])
        return Gains(P, V, theta, L, K)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if (gains := cls.gains) is Filter.gains:
            return

        @functools.wraps(gains)
        def marked(self: Filter, *args: Any, **options: Any) -> Gains:
            """An override may build on `run` or `steady_state`, which must not call it back."""
            token = _overriding.set(self)
            try:
                return gains(self, *args, **options)
            finally:
                _overriding.reset(token)

        cls.gains = marked  # type: ignore[method-assign]

    def _runner_for(self, steps: int) -> Runner:
        """Our recursion, with a subclass's gains if it has changed them."""
        if not overrides(self, Filter, "gains") or _overriding.get() is self:
            return self._runner
        theirs = self.gains(steps)
        schedule = _schedule(self.model, theirs.L, theirs.K)
        with contextlib.suppress(NumericalError):
            if np.array_equal(
                schedule, np.stack(self._runner.no_gaps(3, self.P0, steps)[0][1:], 1)
            ):
                return self._runner
        return replace(self._runner, c=0.0, theta=0.0, gains=schedule)

    def _summary(self) -> tuple[str, Table]:
        settings = {"c": "c", "theta": "θ", "tau": "τ"}
        shown = [f"{sign} = {vars(self)[k]:.4g}" for k, sign in settings.items() if k in vars(self)]
        shown += ["weighted"] * (self._runner.weight is not None)
        shown += [f"own {k}" for k in ("inflate", "gains") if getattr(self._runner, k) is not None]
        return type(self).__name__ + (f"({', '.join(shown)})" if shown else ""), [
            ("model", sizes(self.model)),
            ("x0", brief(self.x0)),
            ("diagonal of P0", brief(np.diag(self.P0))),
        ]


def in_deviations(m: LinearModel, y: Any, u: Any) -> tuple[Array, Array | None, Sequence[str]]:
    """A checked log less the operating point, and the outputs' names."""
    known, q = signals(m), None if u is None else _inputs(m)
    outputs, inputs = read_log(y, u, m.dt, (m.p, q), (known.outputs, known.inputs))
    return (
        outputs.values - m.y_op,
        None if inputs is None else inputs.values - m.u_op,
        outputs.names or known.outputs,
    )


def expected(filter: Filter, x: Array, P: Array) -> tuple[Array, Array]:
    """Where the first reading should lie, and within what. A P0 that was chosen is not doubted."""
    m = filter.model
    std = np.sqrt(np.diag(m.C @ P @ m.C.T + m.measurement_cov).clip(0))
    return m.C @ x, 6 * std if filter._default_prior else std + np.inf


def doubt(band: tuple[Array, Array], y: Array) -> None:
    if np.any(np.abs(y - band[0]) > band[1]):
        warn(
            "the first reading is far outside the filter's prior: the default P0, such as the "
            "process covariance, says that x0 is known closely, so the estimate may "
            "follow the data slowly or never. Set x0, or a wider P0"
        )


def error_price(filter: Filter, gains: Gains) -> Array:
    """Φ = P⁻¹ - V⁻¹ at each step, which is θW in the paper's filter. P may be singular."""
    runner, P = filter._runner, gains.P
    if runner.gains is not None or overrides(filter, Filter, "gains"):
        raise ValueError("filter must get its gains by inflating P; given gains have no worst case")
    if runner.inflate is not None:
        if not all(map(check.is_definite, [*P, *gains.V])):
            raise ValueError("filter must keep P and V positive definite; raise its P0")
        return np.linalg.inv(P) - np.linalg.inv(gains.V)
    M = np.eye(P.shape[1]) if runner.weight is None else root(runner.weight).T
    eigenvalues, U = np.linalg.eigh(M @ P @ M.T)
    theta, Z = gains.theta[:, None], M.T @ U
    s = np.maximum(theta * eigenvalues, 1e-30)
    return Z * (theta * -np.expm1(-log_factor(s, runner.tau)) / s)[:, None] @ Z.mT


def _schedule(m: LinearModel, L: ArrayLike, K: ArrayLike | None) -> Array:
    """Shape (steps, 2, n, p)."""
    first = check.schedule("L", L, m.n, m.p)
    both = first, m.A @ first if K is None else check.schedule("K", K, m.n, m.p)
    steps = np.arange(max(map(len, both)))
    return np.stack([gain.take(steps, axis=0, mode="clip") for gain in both], axis=1)


def _inputs(model: LinearModel) -> int:
    if model.q == 0:
        raise ValueError("u must be None, since the model has no input")
    return model.q


class OnlineFilter(Summary):
    """A running filter: call `update`, then `predict`, once a sample.

    A call that raises leaves it as it was.
    """

    def __init__(self, filter: Filter) -> None:
        self.filter, m = filter, filter.model
        # One tuple, so that Ctrl-C cannot leave it half changed: t, x̂(t|t-1), P, and their next.
        self._state: Any = 0, np.array(filter.x0), np.array(filter.P0), None
        self._p, self._q = m.p, m.q
        self._shifted = bool(m.u_op.any() or m.y_op.any())
        self._B, self._no_input = np.array(m.B), np.zeros((1, m.n, 1))
        self._runner, self._doubting, self._tolerated = filter._runner, True, DIGITS_LOST
        self._known = 0 if overrides(filter, Filter, "gains") else math.inf

    @property
    def t(self) -> int:
        """The index of the current sample."""
        return self._state[0]

    @property
    def predicted(self) -> Array:
        """x̂(t|t-1)."""
        return self._state[1].copy()

    @property
    def P(self) -> Array:
        """P(t), before inflation."""
        return self._state[2].copy()

    def update(self, y: ArrayLike | None) -> Array:
        """Take y(t) and return x̂(t|t). NaN or None marks a missing reading."""
        t, x, P, updated = self._state
        if updated is not None:
            raise ValueError(f"update was already called at step {t}; call predict first")
        y = check.sample("y", y, self._p)
        if self._shifted:
            y -= self.filter.model.y_op
        if t >= self._known:
            self._look_ahead(t)
        x_next, P_next, filtered = x.copy(), P.copy(), np.empty((1, len(x)))
        lost = self._runner.advance(t, x_next[:, None], P_next, y[None], self._no_input, filtered)
        if self._doubting and not np.isnan(y).all():
            self._doubting = False
            doubt(expected(self.filter, x, P), y)
        if lost > self._tolerated:
            self._tolerated = math.inf
            warn_of_digits()
        self._state = t, x, P, (x_next, P_next)
        return filtered[0]

    def predict(self, u: ArrayLike | None = None) -> Array:
        """Take u(t) and return x̂(t+1|t). Without an `update` first, y(t) counts as missing."""
        u = None if u is None else check.vector("u", u, self._q or _inputs(self.filter.model))
        if self._state[3] is None:
            self.update(None)
        t, _, _, (free, P) = self._state
        x = (
            free
            if u is None
            else free + self._B.dot(u - self.filter.model.u_op if self._shifted else u)
        )
        self._state = t + 1, x, P, None
        return x.copy()

    def _look_ahead(self, t: int) -> None:
        """Fetch more of a subclass's gains. A failure that lies ahead waits for its step."""
        try:
            self._runner, self._known = self.filter._runner_for(2 * t + 64), 2 * t + 64
        except NumericalError:
            self._runner, self._known = self.filter._runner_for(t + 1), t + 1

    def _summary(self) -> tuple[str, Table]:
        return f"{title(self.filter)} at step {self.t}", [
            ("x̂(t|t-1)", brief(self.predicted)),
            ("diagonal of P", brief(np.diag(self.P))),
        ]
