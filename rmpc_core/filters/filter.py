"""What every filter offers."""

import contextlib
import functools
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, brief, overrides
from .._support.notes import held
from ..errors import ConvergenceError, NumericalError
from ..model import LinearModel, check_model, signals, sizes
from .online import OnlineFilter
from .readings import checked_log, doubt, expected
from .results import Estimates, Gains
from .runner import Runner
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
        self._own_gains = overrides(self, Filter, "gains")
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
        y, u, names = checked_log(m, y, u)
        y, u = y - m.y_op, None if u is None else u - m.u_op
        floats = len(y) * 3 * (m.n + m.p) ** 2
        check.fits(f"filtering {len(y):,} steps", floats, "online() needs constant memory")
        fields, _ = (runner := self._runner_for(len(y))).record(7, self.x0, self.P0, y, u)
        filtered, L, K, predicted, P, V, theta = fields
        t = np.argmax(~np.isnan(y).all(axis=1))
        doubt(expected(self, predicted[t], P[t]), y[t])
        A = m.A if runner.gains is None else None
        gains = Gains(P, V, theta, L, K)
        return Estimates(gains, filtered, predicted, y, m.C, m.measurement_cov, A, names)

    def online(self) -> OnlineFilter:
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
        if not self._own_gains or _overriding.get() is self:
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


def _schedule(m: LinearModel, L: ArrayLike, K: ArrayLike | None) -> Array:
    """Shape (steps, 2, n, p)."""
    first = check.schedule("L", L, m.n, m.p)
    both = first, m.A @ first if K is None else check.schedule("K", K, m.n, m.p)
    steps = np.arange(max(map(len, both)))
    return np.stack([gain.take(steps, axis=0, mode="clip") for gain in both], axis=1)
