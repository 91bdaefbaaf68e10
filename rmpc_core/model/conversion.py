"""From python-control's systems to sampled matrices."""

from typing import Any

import numpy as np
from scipy import linalg

from .._support import checks as check
from .._support.base import Array
from .._support.linalg import observable_basis


def is_control_system(candidate: Any) -> bool:
    return hasattr(candidate, "isctime")


def state_space(sys: Any, name: str = "sys") -> Any:
    """A ``control.StateSpace``, from one or from a transfer function."""
    import control

    sys = _realise(sys) if isinstance(sys, control.TransferFunction) else sys
    check.instance(name, sys, control.StateSpace, ". Pass a control.ss or control.tf")
    return sys


def sampled(sys: Any, dt: float) -> tuple[Array, Array]:
    """The discrete A and B of a state space, with a zero-order hold."""
    sys = sys.sample(dt) if sys.dt == 0 and sys.nstates else sys
    return np.array(sys.A, float), np.array(sys.B, float)


def sampling_time(sys: Any, dt: float | None, name: str = "sys", other: str = "the call") -> float:
    """The sampling time that a python-control system and the caller's ``dt`` agree on."""
    if sys.dt is None:
        raise ValueError(f"{name} has no timebase (dt=None); give it dt=0 or a sampling time")
    if dt is None:
        if sys.dt == 0:
            raise ValueError(f"{name} is continuous, so dt is needed to sample it; got None")
        return float(sys.dt)
    dt = check.positive("dt", dt)
    if sys.dt != 0 and sys.dt is not True:
        check.same_dt(name, sys.dt, other, dt)
    return dt


def sampled_covariance(A: Array, intensity: Array, dt: float) -> Array:
    """∫ e^{As} W e^{Aᵀs} ds over one sample, by Van Loan's method."""
    # Van Loan's matrix holds e^{-Ah}, which overflows for stiff A: start short, then double.
    n, size = len(A), np.abs(intensity).max() or 1.0
    doublings = int(np.ceil(np.log2(max(1.0, np.linalg.norm(A, 1) * dt))))
    E = linalg.expm(np.block([[-A, intensity / size], [0 * A, A.T]]) * dt / 2**doublings)
    F = E[n:, n:].T
    Q = F @ E[:n, n:]
    for _ in range(doublings):
        Q, F = Q + F @ Q @ F.T, F @ F
    return size * (Q + Q.T) / 2


def _realise(tf: Any) -> Any:
    """A state space for a transfer matrix, which python-control alone does only with Slycot."""
    import control

    if tf.issiso():
        return control.ss(tf)
    p, q = tf.noutputs, tf.ninputs
    entries = control.append(*(control.ss(tf[i, j]) for i in range(p) for j in range(q)))
    spread, add = np.tile(np.eye(q), (p, 1)), np.kron(np.eye(p), np.ones(q))
    A, B, C = entries.A, entries.B @ spread, add @ entries.C
    for _ in range(2):  # entries that share a pole repeat it: drop the unseen, then the unreached
        T = observable_basis(A, C)
        if T.shape[1] < len(A):
            A, B, C = T.T @ A @ T, T.T @ B, C @ T
        A, B, C = A.T, C.T, B.T
    return control.ss(A, B, C, add @ entries.D @ spread, tf.dt)
