"""The closed loop, for a batch of plants. One run is a batch of one."""

from collections.abc import Sequence
from concurrent.futures import CancelledError
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from . import _checks as check
from ._base import Array
from ._rows import add, estimate
from .controller import Controller
from .errors import NumericalError
from .plants import batch_type

DIVERGENCE = 1e6  # times the problem's own scale


class Design:
    """A controller with its gains, which every plant of a study shares."""

    def __init__(self, controller: Controller, steps: int) -> None:
        self.controller = controller
        self.L, self.K = controller.filter._collect(steps, keep=slice(5, None))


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
        self.batch, self.steps = batch_type(plants[0])(plants), steps
        self.x0 = np.array([check.vector("the plant's x0", plant.x0) for plant in plants])
        n = self.x0.shape[1]
        self.w, self.v = np.zeros((steps, len(plants), n)), np.zeros((steps, len(plants), p))
        for i, plant in enumerate(plants):
            if seed is not None and hasattr(plant, "noise"):
                rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[first + i]))
                targets = self.x0[i], self.w[:, i], self.v[:, i]
                for target, draw in zip(targets, plant.noise(rng, steps), strict=True):
                    if draw is not None:
                        target += _noise(draw, target.shape)
        self.disturbed = self.w.any()

    @np.errstate(all="ignore")  # divergence is detected and reported, not warned about
    def run(self, design: Design, reference: Array, stop: Event | None = None) -> Trace:
        """The paper's Algorithm 3. ``reference`` runs Hp steps past the end."""
        plants, controller = self.batch, design.controller
        mpc, m = controller.mpc, controller.filter.model
        A, B, C = np.array(m.A), np.array(m.B), np.array(m.C)
        size, n = self.x0.shape
        log = Trace(*(np.empty((self.steps, size, k)) for k in (n, m.p, m.p, m.n, m.q)))
        end = np.full(size, self.steps)

        x, u = self.x0.copy(), np.tile(controller.u0, (size, 1))
        predicted = np.tile(controller.filter.x0, (size, 1))
        own_P: dict[int, Array] = {}  # plants that missed a sample, and left the shared gains
        spread = np.sqrt(np.max(C @ m.process_cov @ C.T + m.measurement_cov))
        scale = max(1.0, spread, np.abs(reference).max())
        limit = DIVERGENCE * np.fmax(scale, np.abs(plants.output(x, m.p)).max(axis=1))
        least_limit = limit.min()

        for t in range(self.steps):
            if stop is not None and stop.is_set():
                raise CancelledError
            y = plants.output(x, m.p)
            if not np.vdot(y, y) < least_limit**2:
                lost = ~(np.abs(y).max(axis=1) < limit)
                end[lost] = np.minimum(end[lost], t)
                if (end < self.steps).all():
                    break
                # Restart them, so that the rest of the batch can go on; the log is blanked later.
                x[lost], y[lost], predicted[lost], u[lost] = self.x0[lost], 0, 0, controller.u0
            measured = plants.read(t * m.dt, y + self.v[t])

            x_hat, free = estimate(predicted, measured, A, C, design.L[t], design.K[t])
            r = reference[t + 1 : t + 1 + mpc.Hp].ravel()
            try:
                if plants.sensors:
                    _own_gains(controller, own_P, t, measured, predicted, x_hat, free)
                u = mpc._control_batch(x_hat, r, u)
            except NumericalError as error:
                error.step = t
                raise
            predicted = add(free, B, u)

            log.x[t], log.y[t], log.y_measured[t], log.x_hat[t], log.u[t] = x, y, measured, x_hat, u
            x = plants.step(t * m.dt, x, u)
            if self.disturbed:
                x += self.w[t]

        lost = np.arange(self.steps)[:, None] >= end
        for signal in (log.u, log.x):  # a saturating plant can hide these from its output
            if not np.isfinite(signal).all():
                lost |= np.logical_or.accumulate(~np.isfinite(signal).all(axis=2))
        if lost.any():
            for signal in log:
                signal[lost] = np.nan
        return Trace(*(signal.swapaxes(0, 1) for signal in log))


def _own_gains(
    controller: Controller,
    own_P: dict[int, Array],
    t: int,
    y: Array,
    predicted: Array,
    x_hat: Array,
    free: Array,
) -> None:
    """Redo the update, in place, for the plants whose covariance is no longer the shared one."""
    filter = controller.filter
    for i in np.flatnonzero(np.isnan(y).any(axis=1)).tolist():
        if i not in own_P:
            own_P[i] = filter._advance(filter.P0, t)
    for i, P in own_P.items():
        if np.isfinite(predicted[i]).all():  # else it has diverged
            x_hat[i], free[i], own_P[i] = filter._update(predicted[i], P, y[i], t)


def _noise(draw: Any, shape: tuple[int, ...]) -> Array:
    draw = check.array("the plant's noise", draw)
    if draw.shape != shape and (*draw.shape, 1) != shape:
        raise ValueError(f"the plant's noise must have shape {shape}; got {draw.shape}")
    return draw.reshape(shape)
