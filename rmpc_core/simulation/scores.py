"""Scores of runs. Signals have shape (plants, steps, channels), NaN after a divergence."""

from typing import Any

import numpy as np

from .._support.base import Array, Mask

GROWTH = 1e6  # of an output that has diverged


def _total_square(signal: Array) -> Array:
    with np.errstate(over="ignore"):
        total = np.square(signal, order="C").reshape(len(signal), -1).sum(axis=1)
    return np.where(np.isnan(total), np.inf, total)


def mse(y: Array, reference: Array) -> Array:
    return _total_square(y - reference) / reference.size


def energy(u: Array, dt: float) -> Array:
    return _total_square(u) * dt


def _step_size(y: Array, reference: Array) -> Array:
    return np.maximum(reference.max(axis=0) - y[:, 0], y[:, 0] - reference.min(axis=0))


def settling_time(y: Array, reference: Array, dt: float, band: float, y_op: Any) -> Array:
    size = _step_size(y, reference)
    # An output left at rest while another moves has no step of its own to be measured against.
    asked = (reference != y_op).any(axis=0)
    idle = (size == 0) | (~asked & asked.any())
    size = np.where(idle, size.max(axis=1, keepdims=True), size)
    inside: Mask = (np.abs(y - reference) <= band * size[:, None]).all(axis=2)
    steps_inside = np.logical_and.accumulate(inside[:, ::-1], axis=1).sum(axis=1)
    return np.where(steps_inside > 0, (len(reference) - steps_inside) * dt, np.inf)


def blank_divergence(trace: Any, reference: Array) -> bool:
    """Make each plant's signals NaN from the step at which it diverged. Did any run away?"""
    steps = np.arange(len(reference))
    end = np.full(len(trace.y), len(steps))
    for signal in (trace.y, trace.u, trace.x):  # a saturating plant can hide the last two
        if not np.isfinite(signal).all():
            finite = np.logical_and.accumulate(np.isfinite(signal).all(axis=2), axis=1)
            end = np.minimum(end, finite.sum(axis=1))
    finite_until = end.copy()
    moved, asked = np.abs(trace.y - trace.y[:, :1]), _step_size(trace.y, reference)
    for i, j in np.argwhere(np.fmax.reduce(moved, axis=1) > GROWTH * asked):
        end[i] = _runaway(moved[i, : end[i], j], asked[i, j])
    for i in np.flatnonzero(end < len(steps)):
        for signal in trace:
            signal[i, end[i] :] = np.nan
    return bool(np.any(end < finite_until))


def _runaway(moved: Array, asked: float) -> int:
    """The step from which an output grows exponentially to its end; its length if it does not.

    Size alone proves nothing, since it depends on units. Of the last six decades of growth, an
    exponential gains three in the later half of the time; a jump or a ramp gains next to none.
    """
    peak = np.maximum.accumulate(moved)
    since = np.searchsorted(peak, peak / GROWTH, side="right") - 1
    halfway = peak[(since + np.arange(len(peak))) // 2]
    growing = (peak > GROWTH * asked) & (peak > 30 * halfway) & (peak[since] > 0)
    return int(np.flatnonzero(~growing).max(initial=-1)) + 1
