"""What the model does over the horizon."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support.base import Array
from ..model import LinearModel


class Dynamics(NamedTuple):
    """z⁺ = F z + G v and y = C z, where z = [x, u_prev, r(t+Hp)] and v is the penalised move."""

    F: Array
    G: Array
    C: Array


def dynamics(m: LinearModel, held: bool, target: Array | None = None) -> Dynamics:
    """The input is u_prev + v if it is ``held``, and otherwise v + target·r(t+Hp)."""
    n, q, p = m.n, m.q, m.p
    G = np.vstack([m.B, np.eye(q), np.zeros((p, q))])
    F = np.zeros((n + q + p, n + q + p))
    F[:n, :n], F[n : n + q, n : n + q], F[n + q :, n + q :] = m.A, held * np.eye(q), np.eye(p)
    F[:n, n : n + q] = held * m.B
    if target is not None:
        F[:, n + q :] += G @ target
    return Dynamics(F, G, np.hstack([m.C, np.zeros((p, q + p))]))


def roll_out(system: Dynamics, Kz: Array, z: Array, pushes: Array, Hp: int) -> Iterator[Array]:
    """z(t+1), …, z(t+Hp) under the moves v = push - Kz z. z may have columns."""
    for k in range(Hp):
        z = system.F @ z + (system.G @ (pushes[k] - Kz[k] @ z) if k < len(Kz) else 0)
        yield z


def stacked(m: LinearModel, Hp: int, Hu: int, held: bool) -> tuple[Array, Array, Array]:
    """The paper's Ψ, Υ and Θ."""
    powers = [m.C]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(Hp):
            powers.append(powers[-1] @ m.A)
    if not np.isfinite(powers[-1]).all():
        raise ValueError(f"Psi and Theta overflow at Hp = {Hp}, since the model is unstable")
    pulse = np.array(powers[:-1]) @ m.B
    response = np.vstack(list(pulse.cumsum(axis=0) if held else pulse))
    Theta = np.zeros((Hp * m.p, Hu * m.q))
    for j in range(Hu):
        Theta[j * m.p :, j * m.q : (j + 1) * m.q] = response[: (Hp - j) * m.p]
    return np.vstack(powers[1:]), response * held, Theta
