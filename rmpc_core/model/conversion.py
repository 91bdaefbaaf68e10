"""From python-control's systems to sampled matrices."""

from typing import Any

import numpy as np
from scipy import linalg

from .._support import checks as check
from .._support.base import Array
from .transfer import realise


def is_control_system(candidate: Any) -> bool:
    return hasattr(candidate, "isctime")


def state_space(sys: Any, name: str = "sys") -> Any:
    """A ``control.StateSpace``, from one or from a transfer function."""
    import control

    if isinstance(sys, control.TransferFunction):
        sys = control.ss(*realise(sys), sys.dt, inputs=sys.input_labels, outputs=sys.output_labels)
    check.instance(name, sys, control.StateSpace, ". Pass a control.ss or control.tf")
    return sys


def sampled(sys: Any, dt: float) -> tuple[Array, Array]:
    """The discrete A and B of a state space, with a zero-order hold."""
    A, B = np.array(sys.A, float), np.array(sys.B, float)
    if sys.dt != 0 or not A.size:
        return A, B
    n, q = B.shape
    E = _exponential(np.block([[A, B], [np.zeros((q, n + q))]]) * dt)
    return E[:n, :n], E[:n, n:]


def _exponential(M: Array) -> Array:
    """e^M, in units that make M's entries alike: the largest ones set expm's error."""
    size = np.abs(M) / max(1.0, _rate(M)) / 2
    scale = term = np.ones(len(M))
    for _ in range(min(len(M), 30)):  # how large each state gets, if all start at 1
        term = size @ term
        scale = np.maximum(scale, term)
    scale = 2 ** np.floor(np.log2(scale))[:, None]
    return linalg.expm(M / scale * scale.T) * scale / scale.T


def _rate(A: Array) -> float:
    """The least norm that A has in any units of its states."""
    return float(np.abs(np.linalg.eigvals(np.abs(A))).max())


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
    doublings = int(np.ceil(np.log2(max(1.0, _rate(A) * dt))))
    E = _exponential(np.block([[-A, intensity / size], [0 * A, A.T]]) * dt / 2**doublings)
    F = E[n:, n:].T
    Q = F @ E[:n, n:]
    for _ in range(doublings):
        Q, F = Q + F @ Q @ F.T, F @ F
    return size * (Q + Q.T) / 2
