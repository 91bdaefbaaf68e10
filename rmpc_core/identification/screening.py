"""What a log shows of its inputs before any fit: their excitation, feedback and timing."""

from __future__ import annotations

import numpy as np

from .._support.base import Array
from .fitting import PRECISION, filled, lagged, residuals
from .predictor import Log
from .sensors import resolution

LAGS = 10  # the order of the ARX model
FEEDBACK = 0.25  # suspected if the readings cut an input's prediction variance to this share
SMOOTH = 1e-3  # an input's unpredictable part, relative to its changes
QUIET = 0.3  # of an output's standard deviation
SAME_ROW = 6  # standard errors
WEAK = 0.5  # the effect of a usual move, in units of the noise


def responds_in_the_same_row(log: Log) -> list[tuple[int, int]]:
    """An output and an input for each input that acts before the next reading is taken.

    A controller also ties an input to the reading in its row. But it moves whenever the reading
    does, and against the plant's response.
    """
    p, q = log.y.shape[1], log.u.shape[1] - 1
    lags = min(LAGS, len(log.y) // len(log.parts) // (10 * (p + q)))
    if lags == 0:
        return []
    past, y, u = lagged(log, lags)
    # A missing reading was filled in from later ones, which depend on the input.
    first = 0 if log.at_rest else lags
    present = np.concatenate([np.isfinite(log.y[rows][first:]).all(axis=1) for rows in log.parts])
    past, y, u = past[present], y[present], u[present]
    if len(y) < 3 * (past.shape[1] + q):
        return []
    known = np.hstack([past, np.ones((len(y), 1))])
    regressors = np.hstack([u[:, :q], known])
    effects = np.linalg.lstsq(regressors, y, rcond=1e-10)[0]
    counts = np.array([resolution(each) for each in log.y.T])
    variance = np.sum((y - regressors @ effects) ** 2, axis=0) / (len(y) - regressors.shape[1])
    noise = np.sqrt(np.maximum(variance, counts**2 / 12)) + PRECISION
    # The moves that neither the past nor the other inputs predict.
    moves = residuals(known, u[:, :q])
    found = []
    for j in range(q):
        new = residuals(np.delete(moves, j, axis=1), moves[:, j])
        size = np.abs(effects[j]) * np.linalg.norm(new) / noise
        i = int(np.argmax(size))
        if size[i] < SAME_ROW:
            continue
        step = _step_response(effects, j, lags)[:, i] * np.sign(effects[j, i])
        goes_on = step[1:].min() > step[0] / 2
        u_moves, y_moves = np.diff(log.u[:, j]) != 0, np.abs(np.diff(log.y[:, i])) > 0
        is_held = np.sum(u_moves & y_moves) < np.sum(y_moves) / 2
        is_plain_to_see = size[i] > SAME_ROW * np.sqrt(u_moves.sum())
        if is_held:
            is_early = goes_on or is_plain_to_see
        else:
            # Feedback alone ties an input weakly to its row's reading, and a long log shows that.
            is_weak = size[i] < WEAK * np.sqrt(len(y))
            may_be_feedback = is_weak and _follows_readings(past, u[:, :q], j, p)
            grows = step[-1] > 2 * step[0] and not may_be_feedback
            is_early = goes_on and (grows or is_plain_to_see) and j not in under_feedback(log)
        if is_early:
            found.append((i, j))
    return found


def _follows_readings(past: Array, u: Array, j: int, p: int) -> bool:
    """Whether earlier readings help to predict input j, beyond what the inputs do."""
    is_reading = np.arange(past.shape[1]) % (p + u.shape[1]) < p
    inputs = np.column_stack([past[:, ~is_reading], np.delete(u, j, axis=1), np.ones(len(u))])
    without, with_them = (
        np.var(residuals(X, u[:, j])) + PRECISION**2
        for X in (inputs, np.hstack([inputs, past[:, is_reading]]))
    )
    return bool(len(u) * np.log(without / with_them) > _chance_limit(is_reading.sum()))


def _chance_limit(freedom: int) -> float:
    """Five standard deviations above the deviance that so many useless regressors would save."""
    return float(freedom + 5 * np.sqrt(2 * freedom))


def _step_response(effects: Array, j: int, lags: int) -> Array:
    """Shape (lags + 1, p), of the ARX model y = [u, past, 1] @ effects, to a step in input j."""
    channels = (len(effects) - 1 + effects.shape[1]) // (lags + 1)
    u = np.eye(channels - effects.shape[1])[j]
    past, ys = np.zeros(lags * channels), []
    for _ in range(lags + 1):
        ys.append(np.r_[u, past, 0] @ effects)
        past = np.r_[ys[-1], u, past[:-channels]]
    return np.array(ys)


def under_feedback(log: Log) -> list[int]:
    """The inputs that follow from the readings, and so add nothing to them (Granger's test).

    Such a log fits the inverse of the controller as well as it fits the plant.
    """
    p, q = log.y.shape[1], log.u.shape[1] - 1
    lags = min(2 * LAGS, len(log.y) // len(log.parts) // (10 * (p + q)))
    if lags < 2:
        return []
    past, y, u = lagged(log, lags)
    channel = np.tile(np.arange(p + q), lags)
    found = []
    for j in range(q):
        own, now = channel == p + j, u[:, j] - u[:, j].mean()
        constant = np.ones((len(y), 1))
        alone = np.var(residuals(np.hstack([past[:, own], constant]), now))
        given_y = np.var(residuals(np.hstack([past, y, constant]), now))
        if not given_y < FEEDBACK * alone:
            continue
        # Its two oldest values stay, for what a controller remembers from before the window.
        recent = own & (np.arange(len(own)) < len(own) - 2 * (p + q))
        without, with_it = (
            np.var(residuals(X, y), axis=0) + PRECISION**2 for X in (past[:, ~recent], past)
        )
        if len(y) * np.sum(np.log(without / with_it)) < _chance_limit(p * recent.sum()):
            found.append(j)
    return found


def is_computed(log: Log, j: int) -> bool:
    """Whether an input follows from the readings exactly, as only a controller's does."""
    past, y, u = lagged(log, 3)
    left = residuals(np.hstack([past, y, np.ones((len(y), 1))]), u[:, j])
    return bool(left.std() < SMOOTH * u[:, j].std())


def repeats_after(log: Log, j: int, lag: int, most: int) -> int | None:
    """The rows after which an input's moves repeat, up to sign, if its lag is then ambiguous.

    It is not if an experiment starts with a longer rest, since the first response shows the lag.
    """
    if log.at_rest:
        return None
    quiet = 0
    for rows in log.parts:
        waited = int(np.argmax(log.u[rows, j] != log.u[rows, j][0])) + lag
        y = filled(log.y[rows])
        if np.all(y[:waited].std(axis=0) < QUIET * y.std(axis=0)):
            quiet = max(quiet, waited)
    moves = [np.diff(log.u[rows, j]) for rows in log.parts]
    for period in range(2, most):
        now = np.concatenate([each[period:] for each in moves])
        before = np.concatenate([each[:-period] for each in moves])
        are_parallel = (now @ before) ** 2 > 0.99 * (now @ now) * (before @ before)
        if np.count_nonzero(now) > 1 and are_parallel:
            return period if period >= quiet else None
    return None


def too_smooth(log: Log) -> list[int]:
    """The inputs that follow exactly from their last three values, as a sine or a ramp does.

    They show the plant at one frequency only.
    """
    p, q = log.y.shape[1], log.u.shape[1] - 1
    past, _, u = lagged(log, 3)
    found = []
    for j in range(q):
        own = np.column_stack([past[:, p + j :: p + q], np.ones(len(u))])
        change = np.concatenate([np.diff(log.u[rows, j]) for rows in log.parts])
        always_moves = np.count_nonzero(change) > len(change) / 2
        if always_moves and np.std(residuals(own, u[:, j])) < SMOOTH * np.sqrt(np.mean(change**2)):
            found.append(j)
    return found
