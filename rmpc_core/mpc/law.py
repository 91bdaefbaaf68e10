"""The MPC law: the plan that minimises Σ‖ŷ(t+k) - r(t+k)‖²_Q + Σ‖v(t+k)‖²_R.

The paper solves for all moves v at once, as (ΘᵀQΘ + R)⁻¹ΘᵀQ times the free error. Θ holds powers
of A, which swamp R if the model is unstable, so we solve the same least-squares problem one move
at a time, from the last. The cost that remains is always a sum of squares, ‖S z + M r‖².
"""

from typing import Any, NamedTuple

import numpy as np

from .._support.base import Array
from .._support.linalg import root
from .prediction import Dynamics


class Law(NamedTuple):
    """Move k is v = -Kz[k] z - Kr[k] r, for the stacked reference r. Adding spread[k] ζ to it
    costs ‖ζ‖² more."""

    Kz: Array
    Kr: Array
    spread: Array


def solve(system: Dynamics, Q: Array, R: Array, terminal: Array) -> Law:
    """For z⁺ = F z + G v and y = C z, with ‖terminal z‖² added at the last step."""
    F, G, C = system
    (Hp, p, _), (Hu, q, _), size = Q.shape, R.shape, len(F)
    root_Q, root_R = root(Q).mT, root(R).mT
    cost = np.hstack([terminal, np.zeros((len(terminal), Hp * p))])  # [S, M]
    solved, lengths = np.empty((Hu, q, q + size + Hp * p)), np.zeros(q)
    for k in reversed(range(Hp)):
        # Columns are [v, z, r]. Rows are this move's penalty, the next error, and the rest.
        rows = np.zeros((q + p + len(cost), q + size + Hp * p))
        S = np.vstack([root_Q[k] @ C, cost[:, :size]])
        rows[q:, q : q + size], rows[q + p :, q + size :] = S @ F, cost[:, size:]
        rows[q : q + p, q + size + k * p :][:, :p] = -root_Q[k]
        if k < Hu:
            rows[:q, :q], rows[q:, :q] = root_R[k], S @ G
        else:
            rows[:q, :q] = np.eye(q)  # no move is left
        if not np.abs(rows).max() < 1e100:
            raise ValueError(f"Hp = {Hp} is too long: the unstable model's prediction overflows")
        triangle: Any = np.linalg.qr(rows, mode="r")  # v is now in the first q rows only
        cost = triangle[q : q + size, q:]
        if k < Hu:
            solved[k] = triangle[:q]
            lengths = np.maximum(lengths, np.linalg.norm(triangle[:q, :q], axis=0))
            if np.any(np.abs(np.diag(triangle)[:q]) <= 1e-11 * lengths):
                raise ValueError(
                    "Q and R do not single out one plan: ΘᵀQΘ + R is singular to round-off. "
                    "Raise R or, if the model is unstable, bring Hu up to Hp"
                )
    # Not SciPy's solve_triangular, whose threads then spin for 0.1 s and slow the next run.
    spread = np.linalg.inv(solved[:, :, :q])
    return Law(spread @ solved[:, :, q : q + size], spread @ solved[:, :, q + size :], spread)
