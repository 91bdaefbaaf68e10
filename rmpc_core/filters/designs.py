"""The three filters of the paper, each a rule for V."""

from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array
from ..model import LinearModel, check_model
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

    ``error_weight`` is a semidefinite W, for V = (P⁻¹ - θW)⁻¹: the filter guards against eᵀWe.
    The paper's W = I depends on the states' units; ``mpc.error_weight`` does not.
    """

    def __init__(
        self,
        model: LinearModel,
        c: float,
        *,
        tau: float = 0.0,
        error_weight: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
    ) -> None:
        self.c = check.number("c", c, 0, _MAX_C)
        self.tau = check.number("tau", tau, 0, 1)
        self.error_weight = _weight(model, error_weight)
        super().__init__(model, x0, P0, c=self.c, tau=self.tau, weight=self.error_weight)


class RiskSensitiveFilter(Filter):
    """Theorem 2: V = (P⁻¹ - θI)⁻¹ with a fixed θ; ``tau=1`` gives V = P·exp(θP).

    Raises BreakdownError at the step where (1 - τ)·θ·λmax(P) reaches 1 or V overflows.
    ``error_weight`` is as in `RobustFilter`.
    """

    def __init__(
        self,
        model: LinearModel,
        theta: float,
        *,
        tau: float = 0.0,
        error_weight: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
    ) -> None:
        self.theta = check.number("theta", theta)
        self.tau = check.number("tau", tau, 0, 1)
        self.error_weight = _weight(model, error_weight)
        super().__init__(model, x0, P0, theta=self.theta, tau=self.tau, weight=self.error_weight)


def _weight(model: LinearModel, W: ArrayLike | None) -> Array | None:
    return None if W is None else check.covariance("error_weight", W, check_model(model).n)
