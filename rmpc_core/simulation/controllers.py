"""Whatever may stand for a controller, as something that the loop can run on rows of plants."""

import copy
from typing import Any

import numpy as np

from .._support import checks as check
from .._support.base import Array, overrides
from .._support.notes import give_up
from ..controller import Controller, OnlineController
from ..errors import NumericalError
from ..filters import Filter, SharedGains
from ..model import is_control_system, sampled, sampling_time, state_space
from ..mpc import MPC, control_rows


def can_share_gains(controller: Any) -> bool:
    return (
        isinstance(controller, Controller)
        and not overrides(controller, Controller, "online")
        and not overrides(controller.filter, Filter, "online")
    )


def is_all_ours(controller: Any) -> bool:
    """Whether the loop would run no code of the user's."""
    return can_share_gains(controller) and not overrides(controller.mpc, MPC, "control", "plan")


class Together:
    """Our controller on plants that miss no reading. It holds nothing that may fail to pickle."""

    def __init__(self, controller: Controller, steps: int) -> None:
        self.filter = SharedGains(controller.filter, steps)
        self.mpc, self.u0 = controller.mpc, controller.u0

    def start(self, plants: int, reference: Array) -> "Together":
        running = copy.copy(self)
        running.reference = reference
        running.x, running.u = np.tile(self.filter.x0, (plants, 1)), np.tile(self.u0, (plants, 1))
        return running

    reference: Array
    x: Array
    u: Array

    def estimate(self, t: int, y: Array) -> Array:
        self.x_hat = self.filter.update(t, self.x, self.u, y)
        return self.x_hat

    def plan(self, t: int) -> Array:
        ahead = self.reference[t + 1 : t + 1 + self.mpc.Hp]
        self.u = control_rows(self.mpc, self.x_hat, ahead, self.u)
        return self.u


class OneByOne:
    """Any controller with ``online()``: each plant gets its own, which also does the planning."""

    def __init__(self, controller: Any, inputs: int | None, gaps: bool) -> None:
        self.controller, self.inputs, self.gaps = controller, inputs, gaps

    def start(self, plants: int, reference: Array) -> "OneByOne":
        running = copy.copy(self)
        running.reference, running.loops = reference, [self._fresh() for _ in range(plants)]
        if len({id(loop) for loop in running.loops}) < plants:
            raise ValueError("the controller's online() must return a new object at each call")
        return running

    reference: Array
    loops: list[Any]

    def _fresh(self) -> Any:
        loop = self.controller.online()
        if not callable(getattr(loop, "step", None)):
            kind = type(loop).__name__
            raise TypeError(
                f"the controller's online() must return an object with step; got {kind}"
            )
        return copy.deepcopy(loop) if loop is self.controller else loop

    def estimate(self, t: int, y: Array) -> Array:
        """Row by row, x̂ if the controller has an ``x_hat``. A lost plant's stays NaN."""
        lost = (np.isinf(y) if self.gaps else ~np.isfinite(y)).any(axis=1)
        inputs = {i: self._step(t, self.loops[i], y[i]) for i in np.flatnonzero(~lost).tolist()}
        estimates = {i: np.ravel(getattr(self.loops[i], "x_hat", ())) for i in inputs}
        if t == 0:
            self.states = max(map(len, estimates.values()), default=0)
        self.u = np.full((len(y), self.inputs or 1), np.nan)
        x_hat = np.full((len(y), self.states), np.nan)
        for i, u in inputs.items():
            self.u[i], x_hat[i] = u, estimates[i]
        return x_hat

    def plan(self, t: int) -> Array:
        return self.u

    def _step(self, t: int, loop: Any, y: Array) -> Any:
        ours = isinstance(loop, OnlineController)
        r = self.reference[t + 1 : t + 1 + loop.controller.mpc.Hp] if ours else self.reference[t]
        try:
            u = loop.step(y.copy(), r.copy())
        except (OverflowError, FloatingPointError, NumericalError) as error:
            return give_up(error)
        self.inputs = self.inputs or np.size(u)
        u = check.returned(f"At step {t}: the controller's input", u, self.inputs)
        if np.isnan(u[0]) and np.isnan(y).any():
            raise ValueError(f"At step {t}: a reading was missing, and the controller returned NaN")
        return u


class LinearController:
    """A python-control system from r - y, or from [r; y]. It holds a missing reading."""

    u_op: Any
    y_op: Any

    def __init__(self, name: str, sys: Any, dt: float, p: int, model: Any) -> None:
        # A linear system works in deviations. One of ours says from what, and where it starts.
        start, model = getattr(sys, "rmpc_start", (None, model))
        self.u_op, self.y_op = (model.u_op, model.y_op) if model else (0.0, 0.0)
        sys = state_space(sys, name)
        if sys.ninputs not in (p, 2 * p):
            wanted = f"{p} inputs for r - y, or {2 * p} for [r; y]"
            raise ValueError(f"{name} must have {wanted}; it has {sys.ninputs}")
        if sys.nstates or sys.dt is not None:  # a plain gain needs no timebase
            sampling_time(sys, dt, name, "the plant")
        A, B = sampled(sys, dt)
        spread = np.eye(2 * p) if sys.ninputs > p else np.hstack([np.eye(p), -np.eye(p)])
        self.matrix = np.block([[A, B @ spread], [sys.C, sys.D @ spread]])
        self.x = np.zeros(len(A)) if start is None else start
        self.y = np.full(p, np.nan)
        check.array(name, self.matrix)

    def online(self) -> "LinearController":
        return copy.copy(self)

    def step(self, y: Array, r: Array) -> Array:
        self.y, r = np.where(np.isnan(y), self.y, y - self.y_op), r - self.y_op
        known = np.concatenate([self.x, r, np.where(np.isnan(self.y), r, self.y)])
        self.x, u = np.split(self.matrix @ known, [len(self.x)])
        return u + self.u_op if np.size(self.u_op) in (1, len(u)) else u


def check_controller(name: str, controller: Any) -> None:
    runs = callable(getattr(controller, "online", None)) and not isinstance(
        controller, Filter | type
    )
    if not (runs or is_control_system(controller)):
        raise TypeError(
            f"{name} must be a Controller, an object with online() or a python-control system; "
            f"got {type(controller).__name__}. Use Controller(filter, mpc)"
        )
