"""Plants made from a user's functions, or from python-control's systems."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, brief
from .._support.linalg import root
from ..model import LinearModel, is_control_system, sampled, sampling_time, signals, state_space
from .integrate import integrate
from .plants import Noise

_FEEDTHROUGH = (
    "sys must have an output that depends on its state alone; it has feedthrough from u, or "
    "depends on t"
)


class FunctionPlant(Frozen, Summary):
    """A plant from plain Python functions.

    Parameters
    ----------
    f : callable
        ``f(x, u)`` or ``f(t, x, u)``: the next state, or dx/dt if ``continuous``.
    x0 : (n,) array_like
    dt : float
    output : callable, optional
        ``output(x)``: the true output. The whole state by default.
    continuous : bool
        Integrate f over each sample with SciPy, to a relative error of 1e-8.
    process_cov, measurement_cov : array_like
        Noise added to the state and to the reading, both per sample.
    sensor : callable, optional
        ``sensor(t, y)``: the reading that the controller gets, with NaN where missing.
    u_op, y_op : array_like, optional
        The operating point. f gets u_op + u, and the run records output(x) - y_op, to match a
        model in deviations. Under a model with its own operating point, the run is in real units.
    """

    def __init__(
        self,
        f: Callable[..., ArrayLike],
        x0: ArrayLike,
        *,
        dt: float,
        output: Callable[[Array], ArrayLike] | None = None,
        continuous: bool = False,
        process_cov: ArrayLike = 0.0,
        measurement_cov: ArrayLike = 0.0,
        sensor: Callable[[float, Array], ArrayLike | None] | None = None,
        u_op: ArrayLike | None = None,
        y_op: ArrayLike | None = None,
    ) -> None:
        if is_control_system(f):
            raise TypeError("f is a python-control system: use FunctionPlant.from_control")
        for name, function in {"f": f, "output": output or f, "sensor": sensor or f}.items():
            if not callable(function):
                raise TypeError(f"{name} must be a function; got {type(function).__name__}")
        self.f, self.sensor, self.continuous = f, sensor, bool(continuous)
        self._output, self._timed = output, _takes_time(f)
        self.x0, self.dt = check.vector("x0", x0), check.positive("dt", dt)
        n = check.integer("the length of x0", len(self.x0), 1, check.MAX_DIMENSION)
        p = n if output is None else len(check.vector("output(x0)", output(self.x0.copy())))
        self.process_cov = check.covariance("process_cov", process_cov, n)
        self.measurement_cov = check.covariance("measurement_cov", measurement_cov, p)
        self.u_op = None if u_op is None else check.vector("u_op", u_op)
        self.y_op = np.zeros(p) if y_op is None else check.vector("y_op", y_op, p)
        self.inputs = getattr(f, "inputs", None) if self.u_op is None else len(self.u_op)

    @classmethod
    def from_control(
        cls, sys: Any, x0: ArrayLike | None = None, *, dt: float | None = None, **options: Any
    ) -> "FunctionPlant":
        """From a python-control system without feedthrough, linear or not.

        A continuous one needs ``dt``. ``options`` are the noise, sensor and operating point.
        """
        import control

        if isinstance(sys, control.TransferFunction):
            sys = state_space(sys)
        check.instance("sys", sys, control.NonlinearIOSystem)
        if sys.nstates is None and x0 is None:
            raise ValueError("x0 is needed, since sys does not declare its states; got None")
        if sys.ninputs is None:
            raise ValueError("sys must declare its inputs; got inputs=None")
        x0 = np.zeros(sys.nstates) if x0 is None else check.vector("x0", x0, sys.nstates)
        u_op = options.get("u_op")
        u_op = np.zeros(sys.ninputs) if u_op is None else check.vector("u_op", u_op, sys.ninputs)
        dt = sampling_time(sys, dt)
        f: Any = (
            _Linear(sys, dt) if isinstance(sys, control.StateSpace) else _ControlSystem(sys, u_op)
        )
        f.refuse_feedthrough(0.0, x0, u_op + 1)
        return cls(f, x0, dt=dt, output=f.output, continuous=sys.dt == 0, **options)

    def step(self, t: float, x: Array, u: Array) -> ArrayLike:
        if self.u_op is not None:
            u = u + self.u_op
        if isinstance(self.f, _ControlSystem):
            self.f.refuse_feedthrough(t, x, u)
        if isinstance(self.f, _Linear):
            return self.f.sampled[0] @ x + self.f.sampled[1] @ u

        def f(t: float, x: Array) -> Array:
            value = self.f(t, x, u) if self._timed else self.f(x, u)
            return check.returned("f's result", value, len(x))

        after = integrate(f, t, np.array(x, float), self.dt) if self.continuous else f(t, x)
        if np.isnan(after[0]):
            raise FloatingPointError("f's result is not finite")
        return after

    def output(self, x: Array) -> Array:
        y = x if self._output is None else self._output(x)
        return check.returned("output's result", y, len(self.y_op)) - self.y_op

    def noise(self, rng: np.random.Generator, steps: int) -> Noise:
        n = len(self.x0)
        draws = rng.standard_normal((steps, n + len(self.y_op)))
        w, v = draws[:, :n] @ root(self.process_cov).T, draws[:, n:] @ root(self.measurement_cov).T
        return None, w, v

    def _summary(self) -> tuple[str, Table]:
        kind = "continuous" if self.continuous else "discrete"
        return f"FunctionPlant: {kind}, dt = {self.dt:g}", [
            ("x0", brief(self.x0)),
            ("process variances", brief(np.diag(self.process_cov))),
            ("sensor variances", brief(np.diag(self.measurement_cov))),
        ]


class _ControlSystem:
    """A python-control system as f and output. A class, since closures cannot be pickled."""

    def __init__(self, sys: Any, u_op: Array) -> None:
        self.sys, self.u_op, self.inputs = sys.copy(), u_op, len(u_op)

    def __call__(self, t: float, x: Array, u: Array) -> Any:
        return self.sys.dynamics(t, x, u)

    def output(self, x: Array) -> Any:
        return self.sys.output(0.0, x, self.u_op)

    def refuse_feedthrough(self, t: float, x: Array, u: Array) -> None:
        if not np.array_equal(self.sys.output(t, x, u), self.output(x), equal_nan=True):
            raise ValueError(_FEEDTHROUGH)


class _Linear:
    """A state space as f and output, in arrays: python-control's own cannot be pickled."""

    def __init__(self, sys: Any, dt: float) -> None:
        self.A, self.B, self.C, self.D = (np.array(M) for M in (sys.A, sys.B, sys.C, sys.D))
        self.sampled, self.inputs = sampled(sys, dt), sys.ninputs

    def __call__(self, x: Array, u: Array) -> Any:
        return self.A @ x + self.B @ u

    def output(self, x: Array) -> Any:
        return self.C @ x

    def refuse_feedthrough(self, *_: Any) -> None:
        if self.D.any():
            raise ValueError(_FEEDTHROUGH)


def _takes_time(f: Callable[..., Any]) -> bool:
    parameters = inspect.signature(f).parameters.values()
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = sum(p.default is p.empty for p in positional)
    if required not in (2, 3):
        raise TypeError(f"f must take (x, u) or (t, x, u); it takes {required} arguments")
    return required == 3


def as_plant(name: str, plant: Any, model: LinearModel | None, dt: float | None = None) -> Any:
    """A plant, from anything that can stand for one."""
    if isinstance(plant, LinearModel):
        raise TypeError(f"{name} must be a plant; got a LinearModel. Wrap it in LinearPlant")
    known = signals(model) if model else None
    if isinstance(plant, FunctionPlant) and known and (known.real_u or known.real_y):
        plant = copy.copy(plant)  # the operating point is the model's to take off, and only once
        vars(plant).update({"u_op": None} if known.real_u else {})
        vars(plant).update({"y_op": 0 * plant.y_op} if known.real_y else {})
    elif is_control_system(plant):
        about: dict[str, Any] = {}
        if (
            model
            and hasattr(plant, "dcgain")
            and (plant.ninputs, plant.noutputs) == (model.q, model.p)
        ):
            about = {"u_op": -model.u_op, "y_op": -model.y_op}  # a linear system is in deviations
        plant = FunctionPlant.from_control(plant, dt=model.dt if model else dt, **about)
    elif callable(plant) and not hasattr(plant, "step"):
        if model is None:
            raise TypeError(f"{name} is a function, with no model to follow: use FunctionPlant")
        about = {"output": model.C.dot, "y_op": -model.y_op}
        plant = FunctionPlant(plant, np.zeros(model.n), dt=model.dt, **about)
    missing = [member for member in ("dt", "x0", "step", "output") if not hasattr(plant, member)]
    if missing:
        raise TypeError(
            f"{name} must be a plant, a function or a python-control system; got "
            f"{type(plant).__name__}, which lacks {', '.join(missing)}"
        )
    return plant
