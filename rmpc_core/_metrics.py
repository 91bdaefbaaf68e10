"""Scores of runs. Signals have shape (plants, steps, channels), NaN after a divergence."""

import numpy as np

from ._base import Array


def _total_square(signal: Array) -> Array:
    with np.errstate(over="ignore"):
        total = np.square(signal, order="C").reshape(len(signal), -1).sum(axis=1)
    return np.where(np.isnan(total), np.inf, total)


def mse(y: Array, reference: Array) -> Array:
    return _total_square(y - reference) / reference.size


def energy(u: Array, dt: float) -> Array:
    return _total_square(u) * dt


def settling_time(y: Array, reference: Array, dt: float, band: float) -> Array:
    start = y[:, 0]
    size = np.maximum(reference.max(axis=0) - start, start - reference.min(axis=0))
    # An output held at zero while another moves has no step of its own to be measured against.
    idle = (size == 0) | (~reference.any(axis=0) & reference.any())
    size = np.where(idle, size.max(axis=1, keepdims=True), size)
    inside = (np.abs(y - reference) <= band * size[:, None]).all(axis=2)
    steps_inside = np.logical_and.accumulate(inside[:, ::-1], axis=1).sum(axis=1)
    return np.where(steps_inside > 0, (len(reference) - steps_inside) * dt, np.inf)
