"""A filter and an MPC law, joined."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._support import checks as check
from ._support.base import Array, Frozen, Summary, Table, brief, overrides, rows, title
from ._support.notes import warn
from .errors import NumericalError
from .filters import Filter
from .model import signals, sizes
from .mpc import MPC


class Controller(Frozen, Summary):
    """The paper's Algorithm 3: estimate the state, then plan as if the estimate were exact.

    The two parts share a state vector and a sampling time; their noise models may differ.
    ``u0`` is the input in force before the first step, by default the model's u_op.
    """

    def __init__(self, filter: Filter, mpc: MPC, *, u0: ArrayLike | None = None) -> None:
        check.instance("filter", filter, Filter)
        check.instance("mpc", mpc, MPC)
        ours, theirs = filter.model, mpc.model
        check.same_dt("the filter's model", ours.dt, "the MPC's model", theirs.dt)
        if (ours.n, ours.q, ours.p) != (theirs.n, theirs.q, theirs.p):
            raise ValueError(
                f"filter and mpc must have models of one size; got {sizes(ours)} "
                f"and {sizes(theirs)}"
            )
        if not np.array_equal(np.r_[ours.u_op, ours.y_op], np.r_[theirs.u_op, theirs.y_op]):
            raise ValueError("filter and mpc must have models with the same u_op and y_op")
        self.filter, self.mpc = filter, mpc
        self.u0 = ours.u_op if u0 is None else check.vector("u0", u0, ours.q)

    def online(self) -> "OnlineController":
        """A fresh running controller, for a loop that you own."""
        return OnlineController(self)

    def to_control(self, named: bool = False) -> Any:
        """The steady controller without its bounds, as a ``control.StateSpace``.

        Its inputs are ``r[i]`` then ``y[i]``, its outputs ``u[i]``, and its states
        ``x_hat[i]``, which is x̂(t|t-1), then ``u_prev[i]``. r is constant over the horizon.
        The feedback's sign is included, so ``control.interconnect`` joins it to a plant by name.
        Signals are deviations from the operating point.

        With ``named``, y and u take the names of the system or log that the model came from, and
        the reference of an output "level" is "level_ref".
        """
        import control

        if (
            overrides(self, Controller, "online")
            or overrides(self.filter, Filter, "online")
            or overrides(self.mpc, MPC, "control", "plan")
        ):
            warn("to_control() leaves out your own online, control or plan, as it does bounds")
        m, mpc, gains = self.filter.model, self.mpc, self.filter.steady_state()
        n, q, p = m.n, m.q, m.p
        Kr = mpc.Kr.reshape(q, mpc.Hp, p).sum(axis=1)
        C = np.hstack([-mpc.Kx @ (np.eye(n) - gains.L @ m.C), mpc.Ku])
        D = np.hstack([Kr, -mpc.Kx @ gains.L])
        feed = np.vstack([m.B, np.eye(q)])  # u enters the prediction and becomes u_prev
        A, B = feed @ C, feed @ D
        A[:n, :n] += m.A - gains.K @ m.C
        B[:n, p:] += gains.K

        def names(**counts: int) -> list[str]:
            return [f"{name}[{i}]" for name, size in counts.items() for i in range(size)]

        inputs, states = names(r=p, y=p), names(x_hat=n, u_prev=q)
        outputs, known = names(u=q), signals(m if signals(m).outputs else mpc.model)
        if named:
            inputs[p:], outputs = known.outputs or inputs[p:], list(known.inputs or outputs)
            # "level[0]" must become "level_ref[0]", or python-control would misread its index.
            inputs[:p] = [
                re.sub(r"(\[\d+\])?$", r"_ref\1", y, count=1) if y[:2] != "y[" else f"r{y[1:]}"
                for y in inputs[p:]
            ]
        sys = control.ss(A, B, C, D, m.dt, inputs=inputs, outputs=outputs, states=states)
        sys.rmpc_start = np.r_[self.filter.x0, self.u0 - m.u_op], m  # for `simulate`
        return sys

    def _summary(self) -> tuple[str, Table]:
        parts = ("filter", title(self.filter)), ("law", title(self.mpc))
        return "Controller", [*parts, *rows(self.mpc)]


class OnlineController(Summary):
    """A running controller, in constant memory. A step that raises leaves it as it was."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self._filter = controller.filter.online()
        self._t, self._x_hat, self._u = 0, controller.filter.x0, controller.u0

    @property
    def t(self) -> int:
        """The number of steps taken."""
        return self._t

    @property
    def x_hat(self) -> Array:
        """The latest x̂(t|t); the prior before the first step."""
        return np.array(self._x_hat)

    def step(
        self, y: ArrayLike | None, r: ArrayLike, *, u_applied: ArrayLike | None = None
    ) -> Array:
        """Take y(t) and return u(t).

        ``r`` is as in `MPC.control`. Give ``u_applied`` if the input that reached the plant
        since the last step was not the one returned: a saturation, or a manual override.
        """
        mpc, filter, t = self.controller.mpc, self._filter, self._t
        q = mpc.model.q
        u_prev = self._u if u_applied is None else check.vector("u_applied", u_applied, q)
        before = vars(filter).copy()
        try:
            if t:
                filter.predict(u_prev)
            x_hat = filter.update(y)
            u = check.returned("the input from control", mpc.control(x_hat, r, u_prev), q)
            if math.isnan(u[0]):
                raise NumericalError("the input from control is not finite")
        except BaseException as error:
            vars(filter).update(before)
            if isinstance(error, NumericalError):
                error.step = t
            raise
        self._t, self._x_hat, self._u = t + 1, x_hat, u
        return u.copy()

    def _summary(self) -> tuple[str, Table]:
        return f"Controller at step {self._t}", [
            ("x̂(t|t)", brief(self._x_hat)),
            ("last input", brief(self._u)),
        ]
