"""What a controller drives: the Plant protocol, and a model as a plant."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, brief, rows
from .._support.linalg import root
from ..model import (
    LinearModel,
    check_model,
    noise_cov,
    sizes,
)
from .batch import FAST, Batch

Noise = tuple[Array | None, Array | None, Array | None]


class Plant(Protocol):
    """Any object with these four members is a plant. It must keep no state of its own.

    Two more are optional:

    ``noise(rng, steps)`` returns three arrays, or None for any that is absent: what to add to
    x0, shape (n,); to the state after each step, (steps, n); and to each reading, (steps, p).

    ``sensor(t, y)`` returns the reading that the controller gets, with NaN where missing.
    """

    @property
    def dt(self) -> float:
        """The sampling time."""

    @property
    def x0(self) -> ArrayLike:
        """The initial state."""

    def step(self, t: float, x: Array, u: Array) -> ArrayLike:
        """The state at time t + dt, with u held from t."""

    def output(self, x: Array) -> ArrayLike:
        """The true output."""


class _LinearBatch(Batch):
    def __init__(self, plants: Sequence["LinearPlant"]) -> None:
        super().__init__(plants)
        self.A, self.B, self.C, self.u_op, self.y_op = (
            np.array([getattr(plant.model, name) for plant in plants])
            for name in ("A", "B", "C", "u_op", "y_op")
        )

    def step(self, t: float, x: Array, u: Array) -> Array:
        return (self.A * x[:, None]).sum(axis=2) + (self.B * (u - self.u_op)[:, None]).sum(axis=2)

    def output(self, x: Array, p: int) -> Array:
        return (self.C * x[:, None]).sum(axis=2) + self.y_op


class LinearPlant(Frozen, Summary):
    """A model as a plant, with both of its noises.

    It starts at ``x0`` (zeros), plus noise of covariance ``P0`` (the process covariance).
    """

    def __init__(
        self, model: LinearModel, *, x0: ArrayLike | None = None, P0: ArrayLike | None = None
    ) -> None:
        self.model = m = check_model(model)
        self.dt, self.inputs = m.dt, m.q
        self.x0 = np.zeros(m.n) if x0 is None else check.vector("x0", x0, m.n)
        self.P0 = m.process_cov if P0 is None else check.covariance("P0", P0, m.n)
        self._start, self._gain = root(self.P0), root(noise_cov(m))

    def step(self, t: float, x: Array, u: Array) -> Array:
        return self.model.A @ x + self.model.B @ (u - self.model.u_op)

    def output(self, x: Array) -> Array:
        return self.model.C @ x + self.model.y_op

    def noise(self, rng: np.random.Generator, steps: int) -> Noise:
        n = self.model.n
        start = self._start @ rng.standard_normal(n)
        joint = rng.standard_normal((steps, len(self._gain))) @ self._gain.T
        return start, joint[:, :n], joint[:, n:]

    def _summary(self) -> tuple[str, Table]:
        return f"LinearPlant: {sizes(self.model)}", [("x0", brief(self.x0)), *rows(self.model)]


FAST[LinearPlant] = _LinearBatch
