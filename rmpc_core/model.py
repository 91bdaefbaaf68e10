"""The nominal model that filters and controllers are designed on."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from . import _checks as check
from ._base import Array, Frozen, Summary, Table, brief, count
from ._linalg import observable_basis


class LinearModel(Frozen, Summary):
    """x(t+1) = A x(t) + B u(t) + w(t),  y(t) = C x(t) + v(t).

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, q) array_like, or None for no input (the attribute then has shape (n, 0))
    C : (p, n) array_like
    process_cov : scalar, (n,) or (n, n)
        Covariance of w, the paper's GGᵀ. Semidefinite.
    measurement_cov : scalar, (p,) or (p, p)
        Covariance of v, the paper's DDᵀ. Positive definite.
    dt : float
        Sampling time. For a continuous model use `from_control`.
    cross_cov : (n, p) array_like, optional
        E[w vᵀ], the paper's GDᵀ. Zero by default.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None,
        C: ArrayLike,
        process_cov: ArrayLike,
        measurement_cov: ArrayLike,
        *,
        dt: float = 1.0,
        cross_cov: ArrayLike | None = None,
    ) -> None:
        if dt is None or check.number("dt", dt) == 0:
            raise ValueError(
                f"dt must be positive; got {dt}. LinearModel is discrete: "
                "LinearModel.from_control discretises a continuous system"
            )
        self.dt = check.positive("dt", dt)
        self.A = check.matrix("A", A)
        self.n = n = len(self.A)
        if self.A.shape != (n, n) or n == 0:
            raise ValueError(f"A must be square and not empty; got shape {self.A.shape}")
        self.B = np.zeros((n, 0)) if B is None else check.matrix("B", B, rows=n)
        self.C = check.matrix("C", C, columns=n)
        self.q, self.p = self.B.shape[1], len(self.C)
        if self.p == 0:
            raise ValueError(f"C must have at least one row; got shape {self.C.shape}")
        self.process_cov = check.covariance("process_cov", process_cov, n)
        self.measurement_cov = check.covariance(
            "measurement_cov", measurement_cov, self.p, definite=True
        )
        S = np.zeros((n, self.p)) if cross_cov is None else cross_cov
        self.cross_cov = S = check.matrix("cross_cov", S, n, self.p)
        self._noise_cov = check.covariance(
            "the joint covariance [[process_cov, cross_cov], [cross_covᵀ, measurement_cov]]",
            np.block([[self.process_cov, S], [S.T, self.measurement_cov]]),
            n + self.p,
        )

    @classmethod
    def from_noise_gains(
        cls,
        A: ArrayLike,
        B: ArrayLike | None,
        C: ArrayLike,
        G: ArrayLike,
        D: ArrayLike,
        *,
        dt: float = 1.0,
    ) -> "LinearModel":
        """The paper's form: x(t+1) = Ax + Bu + Gv, y = Cx + Dv, with v of unit covariance.

        D is the gain of the noise, not a feedthrough of u.
        """
        shape = cls(A, B, C, 1.0, 1.0, dt=dt)
        G = check.matrix("G", G, rows=shape.n)
        D = check.matrix("D", D, shape.p, G.shape[1])
        R = check.covariance("D Dᵀ (D is noise, not feedthrough)", D @ D.T, shape.p, definite=True)
        return cls(A, B, C, G @ G.T, R, dt=dt, cross_cov=G @ D.T)

    @classmethod
    def from_control(
        cls,
        sys: Any,
        process_cov: ArrayLike,
        measurement_cov: ArrayLike,
        *,
        dt: float | None = None,
    ) -> "LinearModel":
        """From a python-control state space or transfer function without feedthrough.

        A continuous system needs ``dt`` and is sampled with a zero-order hold. Its
        ``process_cov`` is then an intensity; ``measurement_cov`` is always per sample.
        """
        import control

        if isinstance(sys, control.TransferFunction):
            sys = _realise(sys)
        check.instance("sys", sys, control.StateSpace, ". Pass a control.ss or control.tf")
        if np.any(sys.D):
            raise ValueError(
                f"sys must have no feedthrough; got D = {sys.D.tolist()}. "
                "Delay the input by a sample or add the actuator's lag"
            )
        dt = sampling_time(sys, dt)
        if sys.dt == 0:
            intensity = check.covariance("process_cov", process_cov, sys.nstates)
            process_cov = _sampled_covariance(sys.A, intensity, dt)
            sys = sys.sample(dt)
        return cls(sys.A, sys.B, sys.C, process_cov, measurement_cov, dt=dt)

    def to_control(self) -> Any:
        """The noise-free part as a ``control.StateSpace`` from ``u[i]`` to ``y[i]``."""
        import control

        A, B, C = self.A.copy(), self.B.copy(), self.C.copy()
        return control.ss(A, B, C, np.zeros((self.p, self.q)), self.dt)

    def with_input_disturbance(self, cov: ArrayLike) -> "LinearModel":
        """Add a random walk d to the input: x(t+1) = Ax + B(u + d) + w, with state [x, d].

        ``cov`` is the covariance of d's change in one sample. MPC on this model, with the
        penalty on increments, tracks a constant reference without offset.
        """
        n, q, p = self.n, self.q, self.p
        if q == 0:
            raise ValueError("the model has no input to disturb: its B is None")
        return LinearModel(
            np.block([[self.A, self.B], [np.zeros((q, n)), np.eye(q)]]),
            np.vstack([self.B, np.zeros((q, q))]),
            np.hstack([self.C, np.zeros((p, q))]),
            linalg.block_diag(self.process_cov, check.covariance("cov", cov, q)),
            self.measurement_cov,
            dt=self.dt,
            cross_cov=np.vstack([self.cross_cov, np.zeros((q, p))]),
        )

    def _sizes(self) -> str:
        sizes = count(self.n, "state"), count(self.q, "input"), count(self.p, "output")
        return f"{', '.join(sizes)}, dt = {self.dt:g}"

    def _summary(self) -> tuple[str, Table]:
        return f"LinearModel: {self._sizes()}", [
            ("pole moduli", brief(np.sort(np.abs(np.linalg.eigvals(self.A)))[::-1].round(10))),
            ("process variances", brief(np.diag(self.process_cov))),
            ("sensor variances", brief(np.diag(self.measurement_cov))),
            ("the two noises are", "correlated" if self.cross_cov.any() else "independent"),
        ]


def check_model(model: LinearModel) -> LinearModel:
    check.instance("model", model, LinearModel, ". See LinearModel and LinearModel.from_control")
    return model


def sampling_time(sys: Any, dt: float | None) -> float:
    """The sampling time that a python-control system and the caller's ``dt`` agree on."""
    if sys.dt is None:
        raise ValueError("sys has no timebase (dt=None); build it with dt=0 or a sampling time")
    if dt is None:
        if sys.dt == 0:
            raise ValueError("sys is continuous, so dt is needed to sample it; got None")
        return float(sys.dt)
    dt = check.positive("dt", dt)
    if sys.dt != 0 and sys.dt is not True:
        check.same_dt("sys", sys.dt, "the call", dt)
    return dt


def _sampled_covariance(A: Array, intensity: Array, dt: float) -> Array:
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
