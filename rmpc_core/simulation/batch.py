"""Plants that advance together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support import checks as check
from .._support.base import Array


class Batch:
    """Plants that advance together, one a row. Built-in plants override the Python loops."""

    releases_gil = False

    def __init__(self, plants: Sequence[Any]) -> None:
        self.plants = plants
        self.sensors = [(i, p.sensor) for i, p in enumerate(plants) if has_sensor(p)]

    def step(self, t: float, x: Array, u: Array) -> Array:
        after = np.full_like(x, np.nan)
        for i in np.flatnonzero(np.isfinite(x).all(axis=1) & np.isfinite(u).all(axis=1)).tolist():
            try:
                state = self.plants[i].step(t, x[i].copy(), u[i].copy())
            except (OverflowError, FloatingPointError):
                continue  # NaN marks the plant as diverged
            after[i] = check.returned("the plant's next state", state, x.shape[1])
        return after

    def output(self, x: Array, p: int) -> Array:
        y = np.full((len(x), p), np.nan)
        for i in np.flatnonzero(np.isfinite(x).all(axis=1)).tolist():
            try:
                y[i] = check.returned("the plant's output", self.plants[i].output(x[i].copy()), p)
            except (OverflowError, FloatingPointError):
                continue
        return y

    def read(self, t: float, y: Array) -> Array:
        """What the sensors make of y: NaN where missing, and inf for a plant that is lost."""
        for i, sensor in self.sensors:
            if np.isfinite(y[i]).all():
                y[i] = check.sample("the sensor's reading", sensor(t, y[i].copy()), y.shape[1])
            else:
                y[i] = np.inf
        return y


FAST: dict[type, type[Batch]] = {}  # by exact class, since a subclass may override any method


def batch_type(plant: Any) -> type[Batch]:
    return FAST.get(type(plant), Batch)


def has_sensor(plant: Any) -> bool:
    return bool(getattr(plant, "sensor", None))
