"""Designs that are allowed, but are seldom what was meant."""

import numpy as np

from .._support.base import Array
from .._support.notes import warn
from ..model import LinearModel


def review(m: LinearModel, Hp: int, Q: Array, poles: Array, terminal: bool) -> None:
    if not terminal and Hp < m.n and (needed := _past_dead_time(m, Q)) > Hp:
        warn(
            f"Hp does not reach past the model's dead time: within Hp = {Hp}, an input moves no "
            f"output, or an output feels no input. Make Hp at least {needed}, or add "
            "terminal='lqr'"
        )
    elif np.abs(poles).max() > 1 + 1e-6:
        remedy = (
            "Bring Hu up to Hp, and check that Q weighs and the inputs reach every unstable mode"
            if terminal
            else "Raise Hp, or set Hu = Hp with terminal='lqr'"
        )
        warn(
            f"this MPC law does not stabilise its own model: it leaves a pole of modulus "
            f"1 + {np.abs(poles).max() - 1:.2g}. {remedy}"
        )


def _past_dead_time(m: LinearModel, Q: Array) -> int:
    """The shortest horizon in which every input and weighted output that can respond does."""
    rows, pulses = m.C[Q.any(axis=(0, 1))], []
    growth = max(1.0, np.abs(np.linalg.eigvals(m.A)).max())
    for _ in range(m.n):
        pulses.append(np.abs(rows @ m.B))
        rows = rows @ m.A / growth
    felt = pulses > 1e-12 * np.max(pulses, axis=0)
    return 1 + max(int(felt.any(axis=side).argmax(axis=0).max(initial=0)) for side in (1, 2))
