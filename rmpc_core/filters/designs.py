"""The three filters of the paper, each a rule for V."""

from numpy.typing import ArrayLike

from .._support import checks as check
from ..model import LinearModel
from .filter import Filter

_MAX_C = 1e6  # beyond it, 1 - θλ has too few digits left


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
