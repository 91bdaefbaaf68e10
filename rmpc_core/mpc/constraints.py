"""Bounds over the horizon, and the correction that they make to the unbounded plan."""

import math

import numpy as np

from .._support.base import Array, Mask
from .._support.rows import add_product
from ..errors import SolverError
from .bounds import Range
from .qp import least_norm


class Constraints:
    """Keeps a plan within bounds at the least extra cost, which is ‖ζ‖² for a correction ζ.

    ``response`` has shape (Hp, channels, known + corrections). It gives every bounded signal at
    every step from [x, u_prev, r] and ζ; the first ``hard`` channels hold for Hu steps.
    """

    def __init__(
        self, response: Array, known: int, bounds: Range, hard: int, Hu: int, weight: float
    ):
        authority = np.linalg.norm(response[:, :, known:], axis=2)
        keep = np.isfinite(bounds).any(axis=0) & (authority > 0)
        keep[:, hard:] &= (authority > 1e-11 * authority.max(axis=0))[:, hard:]  # else dead time
        keep[Hu:, :hard] = False
        self.step, self.channel = np.nonzero(keep)
        length = authority[keep]
        self.values = np.ascontiguousarray(response[keep][:, :known] / length[:, None])
        self.A = np.ascontiguousarray(response[keep][:, known:] / length[:, None])
        self.low, self.high = (side[self.channel] / length for side in bounds)
        # A violation is priced against the cheapest way to move its channel, so it has no units.
        self.give = authority.max(axis=0)[self.channel] / length
        self.soft, self.weight = self.channel >= hard, weight
        self.magnitudes = 1e-14 * np.abs(self.values)

    def binding(self, known: Array) -> Mask:
        """Which rows of ``known`` have an unbounded plan that breaks a bound."""
        values = np.zeros((len(known), len(self.values)))
        add_product(values, self.values, known)
        return ((values < self.low) | (values > self.high)).any(axis=1)

    def correction(self, known: Array) -> Array:
        """ζ, from [x, u_prev, r]."""
        values, round_off = self.values.dot(known), self.magnitudes.dot(np.abs(known))
        low, high = self.low - values - round_off, self.high - values + round_off
        zeta = self._solve(self.A, low, high)
        if zeta is None:
            raise SolverError(
                "the bounded problem's solution failed its optimality check. Shorten the "
                "horizons, raise R or lower soft_weight"
            )
        return zeta

    def _solve(self, A: Array, low: Array, high: Array) -> Array | None:
        if self.weight < math.inf or not self.soft.any():
            z = self._priced(low, high, self.soft, self.weight)
            return z if z is None else z[: A.shape[1]]
        return None

    def _priced(self, low: Array, high: Array, soft: Mask, weight: float) -> Array | None:
        """[ζ, slacks], where the ``soft`` rows give way at this weight."""
        if not soft.any():
            return least_norm(self.A, low, high)
        A = np.hstack([self.A, np.diag(self.give / math.sqrt(weight))[:, soft]])
        length = np.linalg.norm(A, axis=1)
        return least_norm(A / length[:, None], low / length, high / length)
