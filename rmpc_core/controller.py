"""A filter and an MPC law, joined."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._base import Array, Frozen, Summary, Table, brief
from .errors import NumericalError
from .filters import Filter
from .mpc import MPC


class Controller(Frozen, Summary):
    """The paper's Algorithm 3: estimate the state, then plan as if the estimate were exact.

    The two parts share a state vector and a sampling time; their noise models may differ.
    ``u0`` is the input in force before the first step, zero by default.
    """

    def __init__(self, filter: Filter, mpc: MPC, *, u0: ArrayLike | None = None) -> None:
        check.instance("filter", filter, Filter)
        check.instance("mpc", mpc, MPC)
        ours, theirs = filter.model, mpc.model
        check.same_dt("the filter's model", ours.dt, "the MPC's model", theirs.dt)
        if (ours.n, ours.q, ours.p) != (theirs.n, theirs.q, theirs.p):
            raise ValueError(
                f"filter and mpc must have models of one size; got {ours._sizes()} "
                f"and {theirs._sizes()}"
            )
        self.filter, self.mpc = filter, mpc
        self.u0 = np.zeros(ours.q) if u0 is None else check.vector("u0", u0, ours.q)

    def online(self) -> "OnlineController":
        """A fresh running controller, for a loop that you own."""
        return OnlineController(self)

    def to_control(self) -> Any:
        """The steady controller without its bounds, as a ``control.StateSpace``.

        Its inputs are ``r[i]`` then ``y[i]``, its outputs ``u[i]``, and its states
        ``x_hat[i]``, which is x̂(t|t-1), then ``u_prev[i]``. r is constant over the horizon.
        The feedback's sign is included, so ``control.interconnect`` joins it to a plant by name.
        """
        import control

        m, mpc, gains = self.filter.model, self.mpc, self.filter.steady_state()
        n, q, p = m.n, m.q, m.p
        Kr = mpc.Kr.reshape(q, mpc.Hp, p).sum(axis=1)
        C = np.hstack([-mpc.Kx @ (np.eye(n) - gains.L @ m.C), mpc.Ku])
        D = np.hstack([Kr, -mpc.Kx @ gains.L])
        feed = np.vstack([m.B, np.eye(q)])  # u enters the prediction and becomes u_prev
        A, B = feed @ C, feed @ D
        A[:n, :n] += m.A - gains.K @ m.C
        B[:n, p:] += gains.K

        def names(**sizes: int) -> list[str]:
            return [f"{name}[{i}]" for name, size in sizes.items() for i in range(size)]

        inputs, states = names(r=p, y=p), names(x_hat=n, u_prev=q)
        return control.ss(A, B, C, D, m.dt, inputs=inputs, outputs=names(u=q), states=states)

    def _summary(self) -> tuple[str, Table]:
        law, rows = self.mpc._summary()
        return "Controller", [("filter", self.filter._title()), ("law", law), *rows]


class OnlineController(Summary):
    """A running controller, in constant memory. A step that raises leaves it as it was."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self._t = 0
        self._free, self._P = np.array(controller.filter.x0), np.array(controller.filter.P0)
        self._x_hat, self._u = self._free, controller.u0

    @property
    def t(self) -> int:
        """The number of steps taken."""
        return self._t

    @property
    def x_hat(self) -> Array:
        """The latest x̂(t|t); the prior before the first step."""
        return self._x_hat.copy()

    def step(
        self, y: ArrayLike | None, r: ArrayLike, *, u_applied: ArrayLike | None = None
    ) -> Array:
        """Take y(t) and return u(t).

        ``r`` is as in `MPC.control`. Give ``u_applied`` if the input that reached the plant
        since the last step was not the one returned: a saturation, or a manual override.
        """
        filter = self.controller.filter
        m = filter.model
        y = check.sample("y", y, m.p)
        u_prev = self._u if u_applied is None else check.vector("u_applied", u_applied, m.q)
        predicted = self._free + m.B.dot(u_prev) if self._t else self._free
        x_hat, free, P = filter._update(predicted, self._P, y, self._t)
        try:
            u = self.controller.mpc.control(x_hat, r, u_prev)
        except NumericalError as error:
            error.step = self._t
            raise
        self._x_hat, self._free, self._P, self._u = x_hat, free, P, u
        self._t += 1
        return u.copy()

    def _summary(self) -> tuple[str, Table]:
        return f"Controller at step {self._t}", [
            ("x̂(t|t)", brief(self._x_hat)),
            ("last input", brief(self._u)),
        ]
