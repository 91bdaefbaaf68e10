"""A filter for samples that arrive one at a time."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Summary, Table, brief, title
from ..errors import NumericalError
from .readings import doubt, expected, inputs_of
from .runner import DIGITS_LOST, warn_of_digits

if TYPE_CHECKING:
    from .filter import Filter


class OnlineFilter(Summary):
    """A running filter: call `update`, then `predict`, once a sample.

    A call that raises leaves it as it was.
    """

    def __init__(self, filter: "Filter") -> None:
        self.filter, m = filter, filter.model
        # One tuple, so that Ctrl-C cannot leave it half changed: t, x̂(t|t-1), P, and their next.
        self._state: Any = 0, np.array(filter.x0), np.array(filter.P0), None
        self._p, self._q = m.p, m.q
        self._shifted = bool(m.u_op.any() or m.y_op.any())
        self._B, self._no_input = np.array(m.B), np.zeros((1, m.n, 1))
        self._runner, self._doubting, self._tolerated = filter._runner, True, DIGITS_LOST
        self._known = 0 if filter._own_gains else math.inf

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
        u = None if u is None else check.vector("u", u, self._q or inputs_of(self.filter.model))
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
