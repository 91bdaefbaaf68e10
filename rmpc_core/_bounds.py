"""Bounds over the horizon, and the correction they make to the closed-form plan."""

from typing import Any, NamedTuple

import numpy as np

from . import _checks as check
from ._base import Array
from ._qp import least_norm
from .errors import InfeasibleError

Range = tuple[Array, Array]


def parse(name: str, bounds: Any, channels: int) -> Range:
    """(low, high), one value a channel. None is no bound."""
    if bounds is None:
        bounds = None, None
    if isinstance(bounds, str | dict) or not np.iterable(bounds) or len(list(bounds)) != 2:
        raise ValueError(f"{name} must be a pair (low, high); got {bounds!r}")
    sides = []
    for side, value, default in zip(("low", "high"), bounds, (-np.inf, np.inf), strict=True):
        if isinstance(value, list | tuple):
            value = [default if entry is None else entry for entry in value]
        x = check.array(f"{name}'s {side}", default if value is None else value, allow="inf")
        x = x if x.ndim else np.full(channels, x)
        sides.append(check.vector(f"{name}'s {side}", x, channels, allow="inf"))
    low, high = sides
    for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
        raise ValueError(
            f"{name} is contradictory: no value lies from low = {low[i]:g} to high = "
            f"{high[i]:g} (channel {i}). Bounds are (low, high), not a pair for each channel"
        )
    return low, high


class Bounded(NamedTuple):
    """A signal stacked over the horizon: ``free @ [x, u_prev] + forced @ plan``."""

    free: Array
    forced: Array
    bounds: Range
    soft: bool


class Constraints:
    """Keeps a plan within bounds at the least extra cost.

    With the cost's Hessian written TᵀT, moving the plan by T⁻¹z from its optimum costs ‖z‖².
    """

    def __init__(self, signals: list[Bounded], gain: Array, T: Array, soft_weight: float) -> None:
        """``gain`` maps [x, u_prev, r] to the closed-form plan; u and Δu are the first signals."""
        self.u_bounds, self.du_bounds = signals[0].bounds, signals[1].bounds
        q = len(self.u_bounds[0])
        moves = np.linalg.inv(T)
        parts = [_rows(signal, gain, moves, soft_weight) for signal in signals]
        values, A, low, high, give = (np.concatenate(part) for part in zip(*parts, strict=True))
        A = np.hstack([A, np.diag(give)[:, give > 0]])  # a slack for each soft row
        length = np.linalg.norm(A, axis=1)
        self.values, self.A = values / length[:, None], A / length[:, None]
        self.low, self.high = low / length, high / length
        self.first_move = moves[:q]

    def correct(self, u: Array, u_prev: Array, known: Array) -> Array:
        """The bounded first input, from the closed form's and from [x, u_prev, r]."""
        low = np.maximum(self.u_bounds[0], u_prev + self.du_bounds[0])
        high = np.minimum(self.u_bounds[1], u_prev + self.du_bounds[1])
        # Holding the input is always allowed, so a feasible first move is a feasible plan.
        if (low > high).any():
            i = int(np.argmax(low > high))
            raise InfeasibleError(
                f"u_bounds and du_bounds contradict each other: from u_prev = {u_prev[i]:g}, no "
                f"change in [{self.du_bounds[0][i]:g}, {self.du_bounds[1][i]:g}] reaches "
                f"[{self.u_bounds[0][i]:g}, {self.u_bounds[1][i]:g}] (input {i}). Widen one, "
                "or start inside u_bounds with Controller's u0"
            )
        if len(self.A):
            values = self.values.dot(known)
            z = least_norm(self.A, self.low - values, self.high - values)
            u = u + self.first_move.dot(z[: self.first_move.shape[1]])
        return np.minimum(np.maximum(u, low), high)  # removes the solver's round-off


def _rows(signal: Bounded, gain: Array, moves: Array, soft_weight: float) -> list[Array]:
    """For each row that matters: its closed-form value, its response to z, bounds, slack gain."""
    low, high = signal.bounds
    steps = len(signal.forced) // len(low)
    values = signal.forced @ gain
    values[:, : signal.free.shape[1]] += signal.free
    A = signal.forced @ moves
    authority = np.linalg.norm(A, axis=1)
    low, high = np.tile(low, steps), np.tile(high, steps)
    keep = (np.isfinite(low) | np.isfinite(high)) & (authority > 0)
    # A violation is priced against the cheapest way to move its channel, so it has no units.
    give = np.tile(authority.reshape(steps, -1).max(axis=0), steps) / np.sqrt(soft_weight)
    return [part[keep] for part in (values, A, low, high, give * signal.soft)]
