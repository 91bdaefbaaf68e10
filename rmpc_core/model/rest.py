"""The matrix [A - I; C], which is Hautus's test at z = 1, scaled to be free of units.

From it `linear.py` finds the state that holds given signals, and which disturbances are detectable.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.base import Array
from .._support.linalg import visibility

SINGULAR = 1e-10  # a singular value of the scaled matrix: round-off stays well below it
WELL_SCALED = 1e-4  # a least singular value that costs few digits
INTEGRATOR = 1e-13  # a diagonal entry of A this near to 1 is 1


class AtRest(NamedTuple):
    """matrix = diag(row_units)⁻¹ [A - I; C] diag(state_units)."""

    matrix: Array
    row_units: Array
    state_units: Array


def scaled(A: Array, C: Array, noise: Array) -> AtRest:
    """[A - I; C], scaled to be free of the user's units. ``noise`` gives the outputs' scale."""
    change = A - np.eye(len(A))
    change[np.diag(np.abs(np.diag(change)) < INTEGRATOR)] = 0
    rate = np.abs(np.linalg.eigvals(np.abs(change))).max() or 1.0
    noise = np.where(noise > 0, noise, 1.0)
    in_noise_units = C / noise[:, None]
    state_scale = visibility(change / rate, in_noise_units)
    first = _in_units(change, C, state_scale, rate)
    rank, least = _rank_and_least(first.matrix[: len(A)])
    if rank == len(A) and least > WELL_SCALED:
        return first
    # Where a signal spreads over many paths, as heat does, the strongest alone understates it.
    state_scale = np.maximum(state_scale, _peak_response(change / rate, in_noise_units))
    second = _in_units(change, C, state_scale, rate)
    better = _rank_and_least(second.matrix[: len(A)]) > (rank, least / np.sqrt(WELL_SCALED))
    return second if better else first


def _peak_response(change: Array, C: Array) -> Array:
    """The most that each state shows in an output, over as long as diffusion takes."""
    step = np.eye(len(change)) + change / 2
    power = step / max(1.0, np.abs(np.linalg.eigvals(step)).max())
    peak = np.zeros(len(step))
    for _ in range(2 * len(step).bit_length()):
        peak, power = np.maximum(peak, np.abs(C @ power).max(axis=0)), power @ power
    return peak


def _rank_and_least(matrix: Array) -> tuple[int, float]:
    """The number of singular values that are not round-off, and the least of them."""
    values = np.linalg.svd(matrix, compute_uv=False)
    values = values[values > SINGULAR]
    return len(values), float(values.min(initial=1))


def _in_units(change: Array, C: Array, state_scale: Array, rate: float) -> AtRest:
    state_units = 1 / np.where(state_scale > 0, state_scale, 1.0)
    matrix = np.vstack([change, C]) * state_units
    # A row of round-off must not be magnified into an equation.
    least = np.r_[1e-4 * rate * state_units, np.zeros(len(C))]
    row_units = np.maximum(np.abs(matrix).max(axis=1), least)
    row_units = np.where(row_units > 0, row_units, 1.0)
    return AtRest(matrix / row_units[:, None], row_units, state_units)


def has_unobservable_integrator(A: Array, C: Array, noise: Array) -> bool:
    """Whether (A, C) has an unobservable mode at z = 1."""
    matrix = scaled(A, C, noise).matrix
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] < SINGULAR)


def nearest_rest(A: Array, C: Array, noise: Array, forcing: Array, y: Array) -> Array | None:
    """The x with x = A x + forcing whose C x is nearest to y. None if there is no such x."""
    n = len(A)
    matrix, row_units, state_units = scaled(A, C, noise)
    wanted = -forcing / row_units[:n]
    U, values, Vh = np.linalg.svd(matrix[:n])
    rank = int(np.sum(values > SINGULAR))
    if np.linalg.norm(U[:, rank:].T @ wanted) > 1e-8 * np.linalg.norm(wanted):
        return None
    x = state_units * (Vh[:rank].T @ (U[:, :rank].T @ wanted / values[:rank]))
    free = state_units[:, None] * Vh[rank:].T  # integrators and disturbances
    if free.size:
        units = row_units[n:]
        effect = C @ free / units[:, None]
        norm = np.linalg.norm(effect, 2)
        if norm > SINGULAR:
            x += free @ np.linalg.lstsq(effect, (y - C @ x) / units, rcond=SINGULAR / norm)[0]
    return x
