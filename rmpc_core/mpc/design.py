"""The MPC class: a law, its bounds and its plans."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, brief, count, overrides
from ..errors import NumericalError
from ..model import LinearModel, check_model, sizes
from . import law
from .advice import review
from .bounds import Range, first_move, parse, parse_state_bounds, violation
from .constraints import Constraints
from .prediction import dynamics, roll_out, stacked
from .terminal import for_ever


class Plan(Frozen, Summary):
    """What `MPC.plan` intends. Row k holds u(t+k), and what follows it at t+k+1.

    Attributes
    ----------
    u, x, y : (Hp, q), (Hp, n) and (Hp, p)
    y_violation, state_violation : (Hp, p) and (Hp, rows of F)
        How far outside its soft bounds each signal is; 0 inside.
    """

    def __init__(self, mpc: "MPC", u: Array, x: Array) -> None:
        self.u, self.x, self.y = u, x, x @ mpc.model.C.T + mpc.model.y_op
        F, low, high = mpc.state_bounds or (np.empty((0, mpc.model.n)), np.empty(0), np.empty(0))
        self.y_violation = violation(self.y, mpc.y_bounds)
        self.state_violation = violation(x @ F.T, (low, high))

    def _summary(self) -> tuple[str, Table]:
        worst = np.hstack([self.y_violation, self.state_violation]).max(axis=0)
        return f"Plan over {count(len(self.u), 'step')}", [
            ("first input", brief(self.u[0])),
            ("last output", brief(self.y[-1])),
            ("soft bounds passed by", brief(worst)),
        ]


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
        It has no units. Lower is gentler. By default a soft bound is kept whenever a plan can
        keep it, and otherwise passed as little as possible.
    terminal : {None, "lqr"}
        "lqr" adds the cost of going on for ever from step Hp, under the last Q, R and r. The
        "input" penalty is then on u less the input that holds r, or that cost would be infinite.

    Attributes
    ----------
    Psi, Upsilon, Theta : arrays
        The stacked prediction is Ψ x + Υ u_prev + Θ·plan, where the plan holds Δu or u.
    Kr, Kx, Ku : arrays
        Without bounds, u = Kr·[r(t+1); …; r(t+Hp)] - Kx x + Ku u_prev. Both this and the
        prediction are in deviations from the operating point.
    error_weight : (n, n)
        KxᵀR Kx, which weighs the estimation errors that would change the input.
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
        soft_weight: float = math.inf,
        terminal: str | None = None,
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
        if terminal not in (None, "lqr"):
            raise ValueError(f"terminal must be None or 'lqr'; got {terminal!r}")
        self.penalty, self.terminal = penalty, terminal
        self.Q, self.R = _weights("Q", Q, p, Hp), _weights("R", R, q, Hu)
        self.u_bounds = parse("u_bounds", u_bounds, q)
        self.du_bounds = parse("du_bounds", du_bounds, q)
        self.y_bounds = parse("y_bounds", y_bounds, p)
        self.state_bounds = parse_state_bounds(state_bounds, n, Hp)
        strict = np.ndim(soft_weight) == 0 and soft_weight == math.inf
        self.soft_weight = (
            math.inf if strict else check.number("soft_weight", soft_weight, 1e-6, 1e10)
        )
        if np.any(self.du_bounds[0] > 0) or np.any(self.du_bounds[1] < 0):
            raise ValueError(f"du_bounds must include 0, so that u can be held; got {du_bounds}")

        held = penalty == "increment"
        self._system, beyond = dynamics(model, held), np.empty((0, n + q + p))
        if terminal:
            self._system, beyond = for_ever(model, held, self.Q[-1], self.R[-1])
        self._law = law.solve(self._system, self.Q, self.R, beyond)
        Kz, Kr = self._law.Kz[0], self._law.Kr[0]
        first = self._system.F[n : n + q] - Kz  # u(t) from z
        self.Kx, self.Ku = -first[:, :n], first[:, n : n + q]
        self.Kr = first[:, n + q :] @ np.eye(p, Hp * p, (Hp - 1) * p) - Kr
        self._origin = np.r_[np.zeros(n), model.u_op, np.tile(model.y_op, Hp)]
        self._gain = np.ascontiguousarray(np.hstack([-self.Kx, self.Ku, self.Kr]))
        self._constraints = self._constrain() if self._bounds() else None
        self._own_plan = overrides(self, MPC, "plan")
        self._overridden = self._own_plan or overrides(self, MPC, "control")
        self.error_weight = self.Kx.T @ self.R[0] @ self.Kx
        review(model, Hp, self.Q, MPC.poles(self), bool(terminal))

    @cached_property
    def _stacked(self) -> tuple[Array, ...]:
        """Made on demand: the law does not need them, and an unstable model's overflow."""
        matrices = stacked(self.model, self.Hp, self.Hu, self.penalty == "increment")
        for matrix in matrices:
            matrix.flags.writeable = False
        return matrices

    Psi = cached_property(lambda self: self._stacked[0])
    Upsilon = cached_property(lambda self: self._stacked[1])
    Theta = cached_property(lambda self: self._stacked[2])

    def control(self, x: ArrayLike, r: ArrayLike, u_prev: ArrayLike) -> Array:
        """The input u(t), shape (q,), from the estimate x̂(t|t) and u(t-1).

        ``r`` is a scalar, one value an output, or the trajectory r(t+1), r(t+2), … with its
        last value held.
        """
        if self._own_plan:
            return check.vector(
                "the plan's first input", self.plan(x, r, u_prev).u[0], self.model.q
            )
        known, u_prev = self._known(x, r, u_prev)
        u = self._gain.dot(known) + self.model.u_op
        if not math.isfinite(sum(u.tolist())):
            raise NumericalError("the input overflowed. Check the size of x, r and u_prev")
        if self._constraints is None:
            return u
        low, high = first_move(u_prev, self.u_bounds, self.du_bounds)
        u += self._law.spread[0].dot(self._constraints.correction(known)[: len(u)])
        return np.minimum(np.maximum(u, low), high)  # removes the solver's round-off

    def plan(self, x: ArrayLike, r: ArrayLike, u_prev: ArrayLike) -> Plan:
        """All Hp inputs, of which `control` gives the first, and what the model does under them."""
        known, u = self._known(x, r, u_prev)
        (F, G, _), (Kz, Kr, spread), n, q = self._system, self._law, self.model.n, self.model.q
        u_op = self.model.u_op
        pushes = -Kr @ known[n + q :]
        if self._constraints is not None:
            first_move(u, self.u_bounds, self.du_bounds)
            pushes += (spread @ self._constraints.correction(known).reshape(-1, q, 1))[..., 0]
        z, path = np.r_[known[: n + q], known[-self.model.p :]], []
        for k in range(self.Hp):
            idle = F[n : n + q] @ z + u_op
            u_prev, u = u, u if self.penalty == "increment" else idle
            if k < self.Hu:
                allowed = first_move(u_prev, self.u_bounds, self.du_bounds)
                u = np.clip(idle + pushes[k] - Kz[k] @ z, *allowed)
            z = F @ z + G @ (u - idle)
            path.append(np.r_[u, z[:n]])
        if not np.isfinite(path).all():
            raise NumericalError("the plan overflowed. Check the size of x, r and u_prev")
        return Plan(self, *np.hsplit(np.array(path), [q]))

    def poles(self) -> Array:
        """The poles of the model under the law without bounds, largest first.

        There are n, and q more for u_prev under the penalty on increments.
        """
        (F, G, _), m = self._system, self.model
        size = m.n + m.q * (self.penalty == "increment")
        poles = np.linalg.eigvals((F - G @ self._law.Kz[0])[:size, :size])
        return poles[np.argsort(-np.abs(poles), kind="stable")]

    def _known(self, x: ArrayLike, r: ArrayLike, u_prev: ArrayLike) -> tuple[Array, Array]:
        """[x, u_prev, r(t+1), …, r(t+Hp)] less the operating point, and u_prev."""
        m = self.model
        x, u_prev = check.vector("x", x, m.n), check.vector("u_prev", u_prev, m.q)
        r = check.reference("r", r, m.p, self.Hp)
        return np.concatenate([x, u_prev, r.ravel()]) - self._origin, u_prev

    def _constrain(self) -> Constraints:
        """Follow each bounded signal through the plan, as a function of what is known and of ζ."""
        m, (Kz, Kr, spread), known = self.model, self._law, self._gain.shape[1]
        n, q, Hu = m.n, m.q, self.Hu
        F, *on_states = self.state_bounds or (np.empty((0, n)), np.empty(0), np.empty(0))
        soft = np.vstack([m.C, F])
        floats = self.Hp * (2 * q + len(soft)) * (known + Hu * q)
        check.fits("the bounded problem", floats, "shorten the horizons")
        start: Array = np.eye(n + q + m.p, known + Hu * q)
        start[n + q :] = np.eye(m.p, known + Hu * q, known - m.p)
        pushes = np.zeros((Hu, q, known + Hu * q))
        pushes[:, :, n + q : known] = -Kr
        for k in range(Hu):
            pushes[k, :, known + k * q :][:, :q] = spread[k]
        response, u_prev = [], start[n : n + q]
        for z in roll_out(self._system, Kz, start, pushes, self.Hp):
            response.append(np.vstack([z[n : n + q], z[n : n + q] - u_prev, soft @ z[:n]]))
            u_prev = z[n : n + q]
        low, high = np.hstack([self.u_bounds, self.du_bounds, self.y_bounds, on_states])
        origin = np.r_[m.u_op, np.zeros(q), m.y_op, np.zeros(len(F))]
        return Constraints(
            np.array(response), known, (low - origin, high - origin), 2 * q, Hu, self.soft_weight
        )

    def _bounds(self) -> dict[str, Range]:
        """The bounds that were set."""
        named = {"u": self.u_bounds, "Δu": self.du_bounds, "y (soft)": self.y_bounds}
        if self.state_bounds is not None:
            named["Fx (soft)"] = self.state_bounds[1:]
        return {name: sides for name, sides in named.items() if np.isfinite(sides).any()}

    def _summary(self) -> tuple[str, Table]:
        rows: Table = [("model", sizes(self.model))]
        for name, W in (("Q", self.Q), ("R", self.R)):
            varies = " at first, then varying" if np.any(W[0] != W) else ""
            rows.append((f"diagonal of {name}", brief(np.diag(W[0])) + varies))
        for name, (low, high) in self._bounds().items():
            ranges = [f"{brief(a)} to {brief(b)}" for a, b in zip(low[:6], high[:6], strict=True)]
            rows.append((f"bounds on {name}", "; ".join(ranges) + "; …" * (len(low) > 6)))
        rows += [("terminal cost", "LQR")] * bool(self.terminal)
        return f"MPC(Hp = {self.Hp}, Hu = {self.Hu}, penalty on the {self.penalty})", rows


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
