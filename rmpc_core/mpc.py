"""The receding-horizon law."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from . import _checks as check
from ._base import Array, Frozen, Summary, Table, brief
from ._bounds import Bounded, Constraints, Range, parse
from ._linalg import root
from ._rows import add
from .errors import NumericalError
from .model import LinearModel, check_model


class MPC(Frozen, Summary):
    """Minimises Σ‖ŷ(t+k) - r(t+k)‖²_Q over k = 1…Hp, plus a penalty on the next Hu inputs.

    Parameters
    ----------
    model : LinearModel
    Hp, Hu : int
        Prediction and control horizons, 1 ≤ Hu ≤ Hp.
    Q, R : array_like
        A scalar, a diagonal or a matrix, or one of those for each step of the horizon along a
        first axis. A shape that could be either is read as constant.
    penalty : {"increment", "input"}
        "increment" is the paper's cost (2): Σ‖Δu‖²_R, with the input held after Hu.
        "input" is its printed law (4): Σ‖u‖²_R, with no input after Hu.
    u_bounds, du_bounds : (low, high), optional
        Hard bounds on u and on its change in one sample. Each side is a scalar, one value a
        channel, or None.
    y_bounds : (low, high), optional
        Soft bounds on the predicted outputs.
    state_bounds : (F, low, high), optional
        Soft bounds on F x, for F of shape (any, n).
    soft_weight : float
        The price of a squared violation, relative to the cost of moving that signal as far.
        It has no units. Lower is gentler.

    Attributes
    ----------
    Psi, Upsilon, Theta : arrays
        The stacked prediction is Ψ x + Υ u_prev + Θ·plan, where the plan holds Δu or u.
    Kr, Kx, Ku : arrays
        Without bounds, u = Kr·[r(t+1); …; r(t+Hp)] - Kx x + Ku u_prev.
    """

    def __init__(
        self,
        model: LinearModel,
        Hp: int,
        Hu: int,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        penalty: str = "increment",
        u_bounds: Any = None,
        du_bounds: Any = None,
        y_bounds: Any = None,
        state_bounds: Any = None,
        soft_weight: float = 1e6,
    ) -> None:
        self.model = check_model(model)
        n, q, p = model.n, model.q, model.p
        if q == 0:
            raise ValueError("model must have an input for MPC; its B is None")
        self.Hp = Hp = check.integer("Hp", Hp, 1, check.MAX_STACKED // p)
        self.Hu = Hu = check.integer("Hu", Hu, 1, check.MAX_STACKED // q)
        if Hu > Hp:
            raise ValueError(f"Hu must be at most Hp = {Hp}; got {Hu}")
        if penalty not in ("increment", "input"):
            raise ValueError(f"penalty must be 'increment' or 'input'; got {penalty!r}")
        self.penalty = penalty
        self.Q, self.R = _weights("Q", Q, p, Hp), _weights("R", R, q, Hu)
        self.u_bounds = parse("u_bounds", u_bounds, q)
        self.du_bounds = parse("du_bounds", du_bounds, q)
        self.y_bounds = parse("y_bounds", y_bounds, p)
        self.state_bounds = _state_bounds(state_bounds, n, Hp)
        self.soft_weight = check.number("soft_weight", soft_weight, 1e-6, 1e10)
        if np.any(self.du_bounds[0] > 0) or np.any(self.du_bounds[1] < 0):
            raise ValueError(f"du_bounds must include 0, so that u can be held; got {du_bounds}")

        free, self.Theta = self._predict(model.C)
        self.Psi, self.Upsilon = free[:, :n], free[:, n:]
        T, error_gain = _least_squares(self.Theta, self.Q, self.R)
        gain = np.hstack([-error_gain @ free, error_gain])  # from [x, u_prev, r] to the plan
        self.Kx, self.Kr = -gain[:q, :n], gain[:q, n + q :].copy()
        self.Ku = gain[:q, n : n + q] + np.eye(q) * (penalty == "increment")
        self._law = np.hstack([-self.Kx, self.Ku, self.Kr])
        self._constraints = self._constrain(gain, T) if self._bounds() else None

    def control(self, x: ArrayLike, r: ArrayLike, u_prev: ArrayLike) -> Array:
        """The input u(t), shape (q,), from the estimate x̂(t|t) and u(t-1).

        ``r`` is a scalar, one value an output, or the trajectory r(t+1), r(t+2), … with its
        last value held.
        """
        m = self.model
        x, u_prev = check.vector("x", x, m.n), check.vector("u_prev", u_prev, m.q)
        known = np.concatenate([x, u_prev, check.reference("r", r, m.p, self.Hp).ravel()])
        u = self._law.dot(known)
        if not np.isfinite(u).all():
            raise NumericalError("the input overflowed. Check the size of x, r and u_prev")
        return u if self._constraints is None else self._constraints.correct(u, u_prev, known)

    def _control_batch(self, x: Array, r: Array, u_prev: Array) -> Array:
        """`control` for each row of x and u_prev, with one stacked reference."""
        n, q = x.shape[1], u_prev.shape[1]
        known = np.empty((len(x), self._law.shape[1]))
        known[:, :n], known[:, n : n + q], known[:, n + q :] = x, u_prev, r
        u = add(np.zeros(u_prev.shape), self._law, known)
        if self._constraints is not None:
            for i in np.flatnonzero(np.isfinite(u).all(axis=1)):
                u[i] = self._constraints.correct(u[i], u_prev[i], known[i].copy())
        return u

    def _predict(self, F: Array) -> tuple[Array, Array]:
        """F x(t+1), …, F x(t+Hp), stacked: the response to [x, u_prev], and to the plan."""
        A, B = self.model.A, self.model.B
        held = self.penalty == "increment"
        powers = [F]
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(self.Hp):
                powers.append(powers[-1] @ A)
        if not np.abs(powers[-1]).max() < 1e100:
            raise ValueError(
                f"Hp = {self.Hp} is too long: the unstable model's prediction overflows"
            )
        pulse = np.array(powers[:-1]) @ B
        response = np.vstack(list(pulse.cumsum(axis=0) if held else pulse))
        q, rows = self.model.q, len(response)
        forced = np.zeros((rows, self.Hu * q))
        for j in range(self.Hu):
            forced[j * len(F) :, j * q : (j + 1) * q] = response[: rows - j * len(F)]
        return np.hstack([np.vstack(powers[1:]), response * held]), forced

    def _constrain(self, gain: Array, T: Array) -> Constraints:
        n, q, size = self.model.n, self.model.q, len(T)
        previous = np.eye(size, q) @ np.eye(q, n + q, n)  # u_prev, in the first block
        difference = np.eye(size) - np.eye(size, k=-q)
        if self.penalty == "increment":
            total = np.kron(np.tri(self.Hu), np.eye(q))
            u, du = (total @ previous, total), (0 * previous, np.eye(size))
        else:
            u, du = (0 * previous, np.eye(size)), (-previous, difference)
        signals = [Bounded(*u, self.u_bounds, False), Bounded(*du, self.du_bounds, False)]
        signals.append(Bounded(*self._predict(self.model.C), self.y_bounds, True))
        if self.state_bounds is not None:
            F, low, high = self.state_bounds
            signals.append(Bounded(*self._predict(F), (low, high), True))
        return Constraints(signals, gain, T, self.soft_weight)

    def _bounds(self) -> dict[str, Range]:
        """The bounds that were set."""
        named = {"u": self.u_bounds, "Δu": self.du_bounds, "y (soft)": self.y_bounds}
        if self.state_bounds is not None:
            named["Fx (soft)"] = self.state_bounds[1:]
        return {name: sides for name, sides in named.items() if np.isfinite(sides).any()}

    def _title(self) -> str:
        return f"MPC(Hp = {self.Hp}, Hu = {self.Hu}, penalty on the {self.penalty})"

    def _summary(self) -> tuple[str, Table]:
        rows: Table = [("model", self.model._sizes())]
        for name, W in (("Q", self.Q), ("R", self.R)):
            varies = " at first, then varying" if np.any(W[0] != W) else ""
            rows.append((f"diagonal of {name}", brief(np.diag(W[0])) + varies))
        for name, (low, high) in self._bounds().items():
            ranges = [f"{brief(a)} to {brief(b)}" for a, b in zip(low[:6], high[:6], strict=True)]
            rows.append((f"bounds on {name}", "; ".join(ranges) + "; …" * (len(low) > 6)))
        return self._title(), rows


def _weights(name: str, value: ArrayLike, size: int, steps: int) -> Array:
    """Shape (steps, size, size)."""
    W = check.array(name, value)
    if W.shape in ((), (size,), (size, 1), (1, size), (size, size)):
        return np.tile(check.covariance(name, W, size), (steps, 1, 1))
    if W.shape not in ((steps,), (steps, size), (steps, size, size)):
        raise ValueError(
            f"{name} must be a scalar, a diagonal of length {size}, a {size}×{size} matrix, or "
            f"{steps} of those along the horizon; got shape {W.shape}"
        )
    return np.array([check.covariance(f"{name}[{k}]", W[k], size) for k in range(steps)])


def _state_bounds(value: Any, n: int, Hp: int) -> tuple[Array, Array, Array] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError(f"state_bounds must be a triple (F, low, high); got {value!r}")
    F = check.matrix("state_bounds's F", value[0], columns=n)
    check.integer("Hp times the rows of state_bounds's F", Hp * len(F), 1, check.MAX_STACKED)
    return F, *parse("state_bounds", value[1:], len(F))


def _least_squares(Theta: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """T with TᵀT = ΘᵀQΘ + R, and (ΘᵀQΘ + R)⁻¹ΘᵀQ. QR avoids squaring the condition number."""
    root_Q, root_R = (linalg.block_diag(*root(weights).mT) for weights in (Q, R))
    basis, T = np.linalg.qr(np.vstack([root_Q @ Theta, root_R]))
    lengths = np.linalg.norm(T, axis=0)
    if lengths.min() == 0 or np.linalg.cond(T / lengths) > 1e11:
        raise ValueError(
            "Q and R do not single out one plan: ΘᵀQΘ + R is singular to round-off. "
            "Raise R, or shorten Hp if the model is unstable"
        )
    # Not SciPy's solve_triangular, whose threads then spin for 0.1 s and slow the next run.
    return T, np.linalg.solve(T, basis[: len(Theta)].T @ root_Q)
