"""The MPC law without bounds: the plan that minimises Σ‖ŷ(t+k) - r(t+k)‖²_Q + Σ‖v(t+k)‖²_R.

The paper's equation (4), `rmpc_core.textbook.mpc_law`, solves for all moves v at once, as
(ΘᵀQΘ + R)⁻¹ΘᵀQ times the free error. Θ holds powers of A, which swamp R if the model is unstable.
So we solve the same least-squares problem one move at a time, from the last, by a square-root
Riccati recursion: the cost to go is always a sum of squares, ‖S z + M w‖², where the preview w
stacks r(t+1), …, r(t+Hp) and then d(t), …, d(t+Hp-1).

`augmented` builds the system on z, and `square_root_riccati` is the recursion.
"""

from __future__ import annotations

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._support.base import Array, Indices
from .._support.linalg import root
from ..model import LinearModel

UNSTABLE = 1 + 1e-6  # a larger pole is unstable; round-off moves even a double pole at 1 by less
OVERFLOW = 1e100  # its square must still be finite
SINGULAR = 1e-11  # a pivot this small, relative to its column's largest norm so far, is zero


class Layout(NamedTuple):
    """Where each part stands in a vector, and its length. All parts are deviations."""

    x: slice
    u: slice  # the previous input
    r: slice
    d: slice  # the measured inputs
    shift: slice  # what bounds add to the steady-state input; empty unless there is a target
    size: int

    @classmethod
    def of(cls, x: int, u: int, r: int, d: int, shift: int) -> Layout:
        a, b, c, e, size = accumulate([x, u, r, d, shift])
        return cls(slice(0, a), slice(a, b), slice(b, c), slice(c, e), slice(e, size), size)

    def rows(self, part: slice) -> Array:
        """The matrix that picks a part out of the vector."""
        return np.eye(part.stop - part.start, self.size, part.start)


class Augmented(NamedTuple):
    """z⁺ = F z + G v + E d and y = C z, where v is the move that R penalises.

    z holds x and the previous input, and then constants: the last r and d, and the shift.
    """

    F: Array
    G: Array
    E: Array
    C: Array
    z: Layout
    chosen: Indices  # the inputs that v moves
    measured: Indices


def augmented(m: LinearModel, measured: Indices, shift: int) -> Augmented:
    """The augmented system whose move v is the chosen inputs themselves."""
    chosen = np.setdiff1d(np.arange(m.q), measured)
    z = Layout.of(m.n, m.q, m.p, len(measured), shift)
    F = np.eye(z.size)
    F[z.x, z.x], F[z.u, z.u] = m.A, 0
    inputs = z.rows(z.x).T @ m.B + z.rows(z.u).T  # u moves x, and becomes the previous input
    G, E = inputs[:, chosen], inputs[:, measured]
    return Augmented(F, G, E, m.C @ z.rows(z.x), z, chosen, measured)


def relative_to(system: Augmented, baseline: Array) -> Augmented:
    """The same system, with v = the chosen inputs - ``baseline @ z``."""
    return system._replace(F=system.F + system.G @ baseline)


def velocity_form(system: Augmented) -> Augmented:
    """The same system, with v = Δu, the change in the chosen inputs."""
    return relative_to(system, system.z.rows(system.z.u)[system.chosen])


def stacked(m: LinearModel, Hp: int, Hu: int, increments: bool) -> tuple[Array, Array, Array]:
    """The paper's Ψ, Υ and Θ."""
    powers = [m.C]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(Hp):
            powers.append(powers[-1] @ m.A)
    if not np.isfinite(powers[-1]).all():
        raise ValueError(f"Psi and Theta overflow at Hp = {Hp}, since the model is unstable")
    pulse = np.array(powers[:-1]) @ m.B
    response = np.vstack(list(pulse.cumsum(axis=0) if increments else pulse))
    Theta = np.zeros((Hp * m.p, Hu * m.q))
    for j in range(Hu):
        Theta[j * m.p :, j * m.q : (j + 1) * m.q] = response[: (Hp - j) * m.p]
    return np.vstack(powers[1:]), response if increments else 0 * response, Theta


class Feedback(NamedTuple):
    """Move k is v = -Kz[k] z - Kw[k] w. Adding inverse_hessian_root[k] ζ to it costs ‖ζ‖² more."""

    Kz: Array
    Kw: Array
    inverse_hessian_root: Array


def square_root_riccati(system: Augmented, Q: Array, R: Array, terminal: Array) -> Feedback:
    """For the weights Q[k] and R[k] of each step, with ‖terminal z‖² added after the last."""
    (Hp, p, _), (Hu, q, _) = Q.shape, R.shape
    size, m = system.E.shape
    root_Q, root_R = root(Q).mT, root(R).mT
    v, z, w = slice(0, q), slice(q, q + size), slice(q + size, None)  # the columns below
    S, M = terminal, np.zeros((len(terminal), Hp * (p + m)))
    solved = np.empty((Hu, q, q + size + Hp * (p + m)))
    largest = np.zeros(q)
    for k in reversed(range(Hp)):
        # The error at step k + 1 joins the cost to go.
        S = np.vstack([root_Q[k] @ system.C, S])
        M = np.vstack([np.zeros((p, M.shape[1])), M])
        M[:p, k * p : (k + 1) * p] = -root_Q[k]

        # Step back through z⁺ = F z + G v + E d, and put the move's own penalty on top.
        M[:, Hp * p + k * m : Hp * p + (k + 1) * m] += S @ system.E
        residuals = np.zeros((q + len(S), solved.shape[2]))
        residuals[q:, z], residuals[q:, w] = S @ system.F, M
        if k < Hu:
            residuals[:q, v], residuals[q:, v] = root_R[k], S @ system.G
        else:
            residuals[:q, v] = np.eye(q)  # no move is left
        if not np.abs(residuals).max() < OVERFLOW:
            raise ValueError(f"Hp = {Hp} is too long: the unstable model's prediction overflows")

        # A rotation leaves v in the first q rows only, and the best v makes those zero.
        triangle = np.asarray(np.linalg.qr(residuals, mode="r"))
        S, M = triangle[z, z], triangle[z, w]
        if k < Hu:
            solved[k] = triangle[v]
            largest = np.maximum(largest, np.linalg.norm(triangle[v, v], axis=0))
            if np.any(np.abs(np.diag(triangle[v, v])) <= SINGULAR * largest):
                raise ValueError(
                    "Q and R do not single out one plan: the cost's Hessian is singular to "
                    "round-off. Raise R or, if the model is unstable, bring Hu up to Hp"
                )
    # Not SciPy's solve_triangular, whose threads then spin for 0.1 s and slow the next run.
    inverse = np.linalg.inv(solved[:, :, v])
    return Feedback(inverse @ solved[:, :, z], inverse @ solved[:, :, w], inverse)


def closed_loop_poles(system: Augmented, feedback: Feedback, increments: bool) -> Array:
    """Of x and, in velocity form, of the chosen inputs too. Largest first."""
    n = system.z.x.stop
    moving = np.r_[np.arange(n), n + system.chosen] if increments else np.arange(n)
    closed_loop = system.F - system.G @ feedback.Kz[0]
    poles: Array = np.linalg.eigvals(closed_loop[np.ix_(moving, moving)])
    return poles[np.argsort(-np.abs(poles), kind="stable")]
