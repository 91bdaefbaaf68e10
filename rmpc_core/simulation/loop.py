"""The closed loop, for a batch of plants. One run is a batch of one."""

from collections.abc import Sequence
from concurrent.futures import CancelledError
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from .._support import checks as check
from .._support.base import Array
from ..controller import Controller
from ..errors import NumericalError
from .batch import batch_type
from .scores import blank_divergence


class Trace(NamedTuple):
    """Signals of shape (plants, steps, channels), NaN from the step at which a plant diverged."""

    x: Array
    y: Array
    y_measured: Array
    x_hat: Array
    u: Array


class Trial:
    """Plants of one kind, with the noise that every controller will meet."""

    def __init__(self, plants: Sequence[Any], first: int, steps: int, p: int, seed: int | None):
        """``first`` is the index of plants[0] in its study; ``seed=None`` turns noise off."""
        self.plants, self.dt, self.p = batch_type(plants[0])(plants), float(plants[0].dt), p
        self.x0 = np.array([check.vector("the plant's x0", plant.x0) for plant in plants])
        self.w, self.v = np.zeros((steps, *self.x0.shape)), np.zeros((steps, len(plants), p))
        for i, plant in enumerate(plants):
            if seed is not None and hasattr(plant, "noise"):
                rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[first + i]))
                targets = self.x0[i], self.w[:, i], self.v[:, i]
                for target, draw in zip(targets, plant.noise(rng, steps), strict=True):
                    if draw is not None:
                        target += _noise(draw, target.shape)

    def signals(self, controller: Any) -> Any:
        """The paper's Algorithm 3. Yields the rows of a `Trace`, a step at a time."""
        plants, x, dt = self.plants, self.x0, self.dt
        for t, (w, v) in enumerate(zip(self.w, self.v, strict=True)):
            y = plants.output(x, self.p)
            measured = plants.read(t * dt, y + v)  # measure
            x_hat = controller.estimate(t, measured)  # estimate
            u = controller.plan(t)  # plan
            yield x, y, measured, x_hat, u
            x = plants.step(t * dt, x, u) + w  # apply

    @np.errstate(all="ignore")  # divergence is detected and reported, not warned about
    def run(self, design: Any, reference: Array, stop: Event | None = None) -> Trace:
        """``reference`` runs past the end, as far as a controller looks ahead."""
        steps, t = len(self.w), -1
        try:
            for t, row in enumerate(self.signals(design.start(len(self.x0), reference))):
                if t == 0:
                    x, y, measured, x_hat, u = log = [np.empty((steps, *s.shape)) for s in row]
                x[t], y[t], measured[t], x_hat[t], u[t] = row
                if stop is not None and stop.is_set():
                    raise CancelledError
        except NumericalError as error:
            error.step = t + 1
            raise
        trace = Trace(*(signal.swapaxes(0, 1) for signal in log))
        self.ran_away = blank_divergence(trace, reference[:steps])
        return trace


def floats_per_step(plant: Any, controller: Any) -> int:
    """How much one step of one run takes to hold, with its noise."""
    if not isinstance(controller, Controller):
        return 8 * np.size(plant.x0)
    m = controller.filter.model
    return 2 * np.size(plant.x0) + 4 * m.p + m.n + m.q


def _noise(draw: Any, shape: tuple[int, ...]) -> Array:
    draw = check.array("the plant's noise", draw)
    if draw.shape != shape and (*draw.shape, 1) != shape:
        raise ValueError(f"the plant's noise must have shape {shape}; got {draw.shape}")
    return draw.reshape(shape)
