"""A discrete linear model with its noise."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, brief, count
from .conversion import sampled, sampled_covariance, sampling_time, state_space


class Signals(NamedTuple):
    """What a model knows of its signals besides its matrices."""

    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    real_u: bool = False  # whether an operating point was given, even one of zero
    real_y: bool = False
    prior: Array | None = None  # how far the state ranged in a log that the model was fitted to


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
        Covariance of v, the paper's DDᵀ. Semidefinite.
    dt : float
        Sampling time. For a continuous model use `from_control`.
    cross_cov : (n, p) array_like, optional
        E[w vᵀ], the paper's GDᵀ. Zero by default.
    u_op, y_op : (q,) and (p,) array_like, optional
        The operating point, zero by default. The equations then hold for u - u_op and y - y_op,
        and every u, y, reference and bound is in real units. The state stays a deviation.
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
        u_op: ArrayLike | None = None,
        y_op: ArrayLike | None = None,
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
        self.measurement_cov = check.covariance("measurement_cov", measurement_cov, self.p)
        S = np.zeros((n, self.p)) if cross_cov is None else cross_cov
        self.cross_cov = check.matrix("cross_cov", S, n, self.p)
        joint = "the joint covariance [[process_cov, cross_cov], [cross_covᵀ, measurement_cov]]"
        check.covariance(joint, noise_cov(self), n + self.p)
        self.u_op = np.zeros(self.q) if u_op is None else check.vector("u_op", u_op, self.q)
        self.y_op = np.zeros(self.p) if y_op is None else check.vector("y_op", y_op, self.p)
        self._signals = Signals(real_u=u_op is not None, real_y=y_op is not None)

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
        u_op: ArrayLike | None = None,
        y_op: ArrayLike | None = None,
    ) -> "LinearModel":
        """The paper's form: x(t+1) = Ax + Bu + Gv, y = Cx + Dv, with v of unit covariance.

        D is the gain of the noise, not a feedthrough of u.
        """
        shape = cls(A, B, C, 1.0, 1.0, dt=dt)
        G = check.matrix("G", G, rows=shape.n)
        D = check.matrix("D", D, shape.p, G.shape[1])
        if not D.any():
            raise ValueError(
                "D must not be zero: it is the sensors' noise, not feedthrough. If they have "
                "none, use LinearModel with measurement_cov=0"
            )
        return cls(A, B, C, G @ G.T, D @ D.T, dt=dt, cross_cov=G @ D.T, u_op=u_op, y_op=y_op)

    @classmethod
    def from_control(
        cls,
        sys: Any,
        process_cov: ArrayLike,
        measurement_cov: ArrayLike,
        *,
        dt: float | None = None,
        u_op: ArrayLike | None = None,
        y_op: ArrayLike | None = None,
    ) -> "LinearModel":
        """From a python-control state space or transfer function without feedthrough.

        A continuous system needs ``dt`` and is sampled with a zero-order hold. Its
        ``process_cov`` is then an intensity; ``measurement_cov`` is always per sample.
        """
        sys = state_space(sys)
        if np.any(sys.D):
            raise ValueError(
                f"sys must have no feedthrough; got D = {sys.D.tolist()}. "
                "Delay the input by a sample or add the actuator's lag"
            )
        dt = sampling_time(sys, dt)
        if sys.dt == 0:
            intensity = check.covariance("process_cov", process_cov, sys.nstates)
            process_cov = sampled_covariance(sys.A, intensity, dt)
        model = cls(
            *sampled(sys, dt), sys.C, process_cov, measurement_cov, dt=dt, u_op=u_op, y_op=y_op
        )
        return labelled(model, inputs=sys.input_labels, outputs=sys.output_labels)

    def to_control(self) -> Any:
        """The noise-free part as a ``control.StateSpace`` from ``u[i]`` to ``y[i]``, in
        deviations from the operating point."""
        import control

        A, B, C = self.A.copy(), self.B.copy(), self.C.copy()
        return control.ss(A, B, C, np.zeros((self.p, self.q)), self.dt)

    def with_input_disturbance(self, cov: ArrayLike) -> "LinearModel":
        """Add a random walk d to the input: x(t+1) = Ax + B(u + d) + w, with state [x, d].

        ``cov`` is the covariance of d's change in one sample. MPC on this model, with the
        penalty on increments, tracks a constant reference without offset.
        """
        if self.q == 0:
            raise ValueError("the model has no input to disturb: its B is None")
        return disturbed(self, np.eye(self.q), cov)

    def _summary(self) -> tuple[str, Table]:
        known, extra = self._signals, []
        for sign, names, real, op in (
            ("u", known.inputs, known.real_u, self.u_op),
            ("y", known.outputs, known.real_y, self.y_op),
        ):
            extra += [(sign, ", ".join(names))] * any(f"{sign}[" not in name for name in names)
            extra += [(f"{sign}_op", brief(op))] * real
        return f"LinearModel: {sizes(self)}", [
            *extra,
            ("pole moduli", brief(np.sort(np.abs(np.linalg.eigvals(self.A)))[::-1].round(10))),
            ("process variances", brief(np.diag(self.process_cov))),
            ("sensor variances", brief(np.diag(self.measurement_cov))),
            ("the two noises are", "correlated" if self.cross_cov.any() else "independent"),
        ]


def check_model(model: LinearModel) -> LinearModel:
    check.instance("model", model, LinearModel, ". See LinearModel and LinearModel.from_control")
    return model


def sizes(m: LinearModel) -> str:
    return f"{count(m.n, 'state')}, {count(m.q, 'input')}, {count(m.p, 'output')}, dt = {m.dt:g}"


def noise_cov(m: LinearModel) -> Array:
    """The covariance of [w, v]."""
    return np.block([[m.process_cov, m.cross_cov], [m.cross_cov.T, m.measurement_cov]])


def signals(m: LinearModel) -> Signals:
    return m._signals


def labelled(m: LinearModel, **known: Any) -> LinearModel:
    """Finish a model that has just been built."""
    vars(m)["_signals"] = m._signals._replace(**known)
    return m


def disturbed(m: LinearModel, directions: Array, cov: ArrayLike) -> LinearModel:
    """The model with ``directions @ d`` added to its input, for a random walk d."""
    k, known = directions.shape[1], m._signals
    drift = check.covariance("cov", cov, k)
    model = LinearModel(
        np.block([[m.A, m.B @ directions], [np.zeros((k, m.n)), np.eye(k)]]),
        np.vstack([m.B, np.zeros((k, m.q))]),
        np.hstack([m.C, np.zeros((m.p, k))]),
        linalg.block_diag(m.process_cov, drift),
        m.measurement_cov,
        dt=m.dt,
        cross_cov=np.vstack([m.cross_cov, np.zeros((k, m.p))]),
        u_op=m.u_op,
        y_op=m.y_op,
    )
    prior = None if known.prior is None else linalg.block_diag(known.prior, 100 * drift)
    return labelled(model, **known._replace(prior=prior)._asdict())
