"""Designs that are allowed, but are seldom what was meant."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from .._support.base import Array, Indices
from .._support.messages import warn
from ..model import LinearModel
from .law import UNSTABLE, closed_loop_poles, square_root_riccati
from .planner import Planner, Settings
from .program import RISING_WEIGHTS

RUNS_AWAY = 1 + 1e-4  # a larger pole is unstable; under a huge weight, round-off moves one at 1
DECAYS = 1 - 1e-6  # a smaller pole is stable; round-off moves a double pole at 1 by less
MOST_SETS = 12  # the most combinations of active soft bounds that are checked


def review(mpc: Settings, planner: Planner) -> None:
    m, chosen = mpc.model, planner.system.chosen
    largest = abs(closed_loop_poles(planner.system, planner.feedback, planner.increments)[0])
    if not mpc.terminal and mpc.Hp < m.n and (needed := _past_dead_time(m, chosen, mpc.Q)) > mpc.Hp:
        warn(
            f"Hp does not reach past the model's dead time: within Hp = {mpc.Hp}, an input moves "
            f"no output, or an output feels no input. Make Hp at least {needed}, or add "
            "terminal='lqr'"
        )
    elif largest > UNSTABLE:
        remedy = (
            "Bring Hu up to Hp, and check that Q weighs and the inputs reach every unstable mode"
            if mpc.terminal
            else "Raise Hp, or set Hu = Hp with terminal='lqr'"
        )
        warn(
            f"this MPC law does not stabilise its own model: it leaves a pole of modulus "
            f"1 + {largest - 1:.2g}. {remedy}"
        )
    else:
        _review_soft_bounds(mpc, planner)
        _review_rate_bounds(mpc, planner)


def _past_dead_time(m: LinearModel, chosen: Indices, Q: Array) -> int:
    """The shortest Hp that exceeds the dead time of every input and every weighted output."""
    rows, pulses = m.C[Q.any(axis=(0, 1))], []
    growth = max(1.0, np.abs(np.linalg.eigvals(m.A)).max())
    for _ in range(m.n):
        pulses.append(np.abs(rows @ m.B[:, chosen]))
        rows = rows @ m.A / growth
    responds = pulses > 1e-12 * np.max(pulses, axis=0)
    return 1 + max(int(responds.any(axis=side).argmax(axis=0).max(initial=0)) for side in (1, 2))


def _review_rate_bounds(mpc: Settings, planner: Planner) -> None:
    """Under the penalty on u, the program does not bound the change that follows the last move."""
    if planner.increments or mpc.Hu == mpc.Hp:
        return
    (low, high), (fall, rise) = mpc.u_bounds, mpc.du_bounds
    if np.all(np.minimum(-fall, rise) >= high - low):  # no change can reach the rate bounds
        return
    if np.abs(np.linalg.eigvals(mpc.model.A)).max() > DECAYS:
        harm = "The model is not stable, so the loop may brake too late and diverge"
    elif not all(signal.hard for signal in planner.signals):
        harm = "So the loop may break a soft bound that it could keep"
    else:
        return
    warn(
        "with penalty='input' and Hu < Hp, the plan assumes that the input can jump to its resting "
        f"value after Hu, whatever du_bounds says. {harm}. Set Hu = Hp, or use penalty='increment'"
    )


def _review_soft_bounds(mpc: Settings, planner: Planner) -> None:
    """Holding a signal on its bound cancels its zeros. An unstable one makes the input run away."""
    if planner.program is None:
        return
    soft = np.unique(planner.program.channel[planner.program.soft]).tolist()
    sizes = range(1, min(len(soft), len(planner.system.chosen)) + 1)
    sets = itertools.chain.from_iterable(itertools.combinations(soft, size) for size in sizes)
    for active in itertools.islice(sets, MOST_SETS):
        growth = _growth_on_bound(mpc, planner, active, min(mpc.soft_weight, RISING_WEIGHTS[-1]))
        if growth > RUNS_AWAY:
            weights = (10.0**k for k in range(6, -7, -1))
            safe = (
                w for w in weights if _growth_on_bound(mpc, planner, active, 3 * w) <= RUNS_AWAY
            )
            names = [f"{each.label}[{i}]" for each in planner.signals for i in range(len(each.low))]
            warn(
                f"a soft bound can make this loop unstable: while the plan holds "
                f"{' and '.join(names[i] for i in active)} on the bound, the input grows by a "
                f"factor of {growth:.4g} a step, as when a plant first responds the wrong way. "
                f"Let the bound give way, with soft_weight={next(safe, 1e-6):g}"
            )
            return


def _growth_on_bound(
    mpc: Settings, planner: Planner, active: Sequence[int], weight: float
) -> float:
    """The largest harmful pole while these channels' soft bounds are active at every step.

    Poles with Re ≤ 0 are ignored, because their oscillation takes the signal off its bound. Other
    complex poles count only if the signal is bounded on both sides.
    """
    assert planner.program is not None
    rows = np.vstack([signal.after for signal in planner.signals])[list(active)]
    slack_weight = np.diag(weight / planner.program.max_row_norm[list(active)] ** 2)
    system = planner.system._replace(C=np.vstack([planner.system.C, rows]))
    Q = np.pad(mpc.Q, [(0, 0), (0, len(rows)), (0, len(rows))])
    Q[:, -len(rows) :, -len(rows) :] = slack_weight
    try:
        feedback = square_root_riccati(system, Q, mpc.R, planner.terminal)
    except ValueError:  # the weight swamps R, so the poles cannot be computed
        return 0.0
    poles = closed_loop_poles(system, feedback, planner.increments)
    banded = np.hstack([np.isfinite(each.high - each.low) for each in planner.signals])
    harmful = (poles.real > 0) & ((poles.imag == 0) | banded[list(active)].any())
    return float(np.abs(poles[harmful]).max(initial=0))
