"""The cost of going on for ever."""

import contextlib

import numpy as np

from .._support import checks as check
from .._support.base import Array
from .._support.linalg import root
from ..model import LinearModel
from .prediction import Dynamics, dynamics


def for_ever(m: LinearModel, held: bool, Q: Array, R: Array) -> tuple[Dynamics, Array]:
    """Dynamics that need no move at rest, and S for the cost ‖S z‖² of all that follows z."""
    if not check.is_definite(R):
        raise ValueError("terminal='lqr' needs R to be positive definite at the last move")
    system = dynamics(m, held, None if held else _holding_input(m, Q, R))
    error = system.C - np.eye(m.p, len(system.F), m.n + m.q)
    P, K, _ = _riccati(system.F, system.G, error.T @ Q @ error, R)
    return system, np.vstack([root(R).T @ K, root(P).T @ (system.F - system.G @ K)])


def _riccati(F: Array, G: Array, W: Array, R: Array) -> tuple[Array, Array, Array]:
    """The limit of the Riccati recursion, its gain and its Hessian, by doubling the horizon.

    SciPy's solver refuses poles at 1 that no input moves, as references and disturbances have.
    The gain still converges, even where a reference out of reach makes the cost grow.
    """
    A, reach, P = F, G @ np.linalg.solve(R, G.T), W
    K: Array = np.zeros(G.T.shape)
    settled = 0
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        for doubling in range(60):
            if not np.abs(P).max() + np.abs(reach).max() < 1e150:
                break
            hessian = R + G.T @ P @ G
            before, K = K, np.linalg.solve(hessian, G.T @ P @ F)
            change, size = (np.sum(X * (hessian @ X), axis=0) for X in (K - before, K))
            still = np.all(change <= 1e-16 * (size + 1e-6 * np.diag(P)))
            settled = settled + 1 if still and 2**doubling > len(F) else 0
            if settled == 2:
                return P, K, hessian
            both = np.linalg.solve(np.eye(len(F)) + reach @ P, np.hstack([A, reach @ A.T]))
            P = P + A.T @ P @ both[:, : len(F)]
            A, reach, P = A @ both[:, : len(F)], reach + A @ both[:, len(F) :], (P + P.T) / 2
    raise ValueError(
        "terminal='lqr' needs a model that the inputs can stabilise: this one's cost has no limit"
    )


def _holding_input(m: LinearModel, Q: Array, R: Array) -> Array:
    """The least steady input that best holds a reference, as a matrix on that reference.

    It is found with the loop closed, where integrators and unstable poles have a steady state.
    """
    _, K, hessian = _riccati(m.A, m.B, m.C.T @ Q @ m.C, R)
    push = np.linalg.inv(root(hessian).T)
    x, power = m.B @ push, m.A - m.B @ K
    for _ in range(40):  # Σ powerᵏ, doubled. Modes that Q does not see may never settle.
        if np.abs(power).max() > 1e30:
            break
        x, power = x + power @ x, power @ power
    weight = root(Q).T
    return (push - K @ x) @ np.linalg.lstsq(weight @ m.C @ x, weight, rcond=1e-9)[0]
