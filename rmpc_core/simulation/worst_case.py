"""The least favourable model of a robust filter, as a plant."""

import numpy as np

from .._support import checks as check
from .._support.base import Array, Table, count, title
from .._support.linalg import root
from ..errors import BreakdownError
from ..filters import Filter, error_price
from ..model import noise_cov, sizes
from .batch import FAST
from .plants import LinearPlant, Noise


class WorstCasePlant(LinearPlant):
    """The model under which ``filter`` is the best filter there is, over ``steps`` steps.

    It is the filter's own model with another noise v = He + Jε, where e is that filter's
    prediction error and ε is white. The noise does not depend on the input. It spends early to
    enlarge later errors, so it depends on ``steps``, and a run may not be longer.
    """

    def __init__(self, filter: Filter, steps: int) -> None:
        check.instance("filter", filter, Filter)
        self.filter, m = filter, filter.model
        self.steps = steps = check.integer("steps", steps, 1, check.MAX_STEPS - 1)
        check.fits(
            f"the worst case over {steps:,} steps", 8 * steps * (m.n + m.p) ** 2, "use fewer"
        )
        gains = filter.gains(steps + 1)
        price = error_price(filter, gains)  # P⁻¹ - V⁻¹
        self._noise = root(noise_cov(m))  # [G; D]
        self._F = m.A - gains.K @ m.C
        self._E = self._noise[: m.n] - gains.K @ self._noise[m.n :]
        self._H, self._J = np.empty((steps, m.n + m.p, m.n)), np.empty((steps, *self._noise.shape))
        future = np.zeros((m.n, m.n))  # the reward for an error, from the steps that follow
        for t in reversed(range(steps)):
            F, E, X = self._F[t], self._E[t], future + price[t + 1]
            self._J[t] = J = _tilted(E, X, t)
            self._H[t] = J @ J.T @ E.T @ X @ F
            future = F.T @ X @ (F + E @ self._H[t])
        start = root(gains.V[0])
        start = start @ _tilted(start, future, 0)
        super().__init__(m, x0=filter.x0, P0=start @ start.T)

    def noise(self, rng: np.random.Generator, steps: int) -> Noise:
        if steps > self.steps:
            raise ValueError(f"this WorstCasePlant lasts {self.steps} steps; the run has {steps}")
        start = e = self._start @ rng.standard_normal(self.model.n)
        v = (self._J[:steps] @ rng.standard_normal((steps, len(self._noise), 1)))[..., 0]
        for H, F, E, row in zip(self._H, self._F, self._E, v, strict=False):
            row += H.dot(e)
            e = F.dot(e) + E.dot(row)
        w, sensor = np.hsplit(v @ self._noise.T, [self.model.n])
        return start, w, sensor

    def error_cov(self, other_filter: Filter) -> Array:
        """E[eeᵀ] of another filter's prediction error on this plant, shape (steps + 1, n, n).

        That filter may assume any noise, but must have the plant's A, B and C.
        """
        check.instance("other_filter", other_filter, Filter)
        m, n = self.model, self.model.n
        for name in "ABC":
            ours, theirs = getattr(m, name), getattr(other_filter.model, name)
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-12, atol=0):
                raise ValueError(f"other_filter's model must have the plant's {name}")
        K = other_filter.gains(self.steps).K
        joint = np.tile(self.P0, (2, 2))  # of [their error, ours]
        joint[:n, :n] += np.outer(self.x0 - other_filter.x0, self.x0 - other_filter.x0)
        found = [joint[:n, :n]]
        for t in range(self.steps):
            E = np.vstack([self._noise[:n] - K[t] @ self._noise[n:], self._E[t]])
            F = np.zeros_like(joint)
            F[:n, :n], F[n:, n:] = m.A - K[t] @ m.C, self._F[t]
            F[:, n:] += E @ self._H[t]
            joint = F @ joint @ F.T + (E @ self._J[t]) @ (E @ self._J[t]).T
            found.append((joint[:n, :n] + joint[:n, :n].T) / 2)
        return np.array(found)

    def _summary(self) -> tuple[str, Table]:
        rows: Table = [("against", title(self.filter)), ("model", sizes(self.model))]
        return f"WorstCasePlant over {count(self.steps, 'step')}", rows


def _tilted(E: Array, X: Array, t: int) -> Array:
    """A root of (I - EᵀXE)⁻¹, the covariance of white noise v weighted by exp(½‖Ev‖²_X)."""
    values, U = np.linalg.eigh(np.eye(E.shape[1]) - E.T @ X @ E)
    if not values[0] > 1e-13:
        raise BreakdownError("the worst case has no finite covariance. Lower c or steps", t)
    return U / np.sqrt(values) @ U.T


FAST[WorstCasePlant] = FAST[LinearPlant]
