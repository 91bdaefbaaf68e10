"""The paper's servomechanism: a DC motor, a gearbox, an elastic shaft and a load.

    J_ℓ ω̇_ℓ = k_θ(θ_m/ρ - θ_ℓ) - β_ℓ ω_ℓ - friction
    J_m ω̇_m = K_t i - k_θ(θ_m/ρ - θ_ℓ)/ρ - β_m ω_m - friction
    L di/dt = V - R i - K_t ω_m

The input is the voltage V and the output the load angle θ_ℓ. Units are SI.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from . import _stick_slip
from ._base import Array, Frozen, Summary, Table, brief
from .model import LinearModel
from .mpc import MPC
from .plants import Batch, Noise

DT = 0.1  # s
MAX_VOLTAGE = 220.0  # V, and N·m below: the limits of Bemporad and Mosca's servo
MAX_TORQUE = 78.54
_SENSOR_VARIANCE = 1e-4  # rad², a sample
_PROCESS_INTENSITY = 1e-4


@dataclass(frozen=True, slots=True, repr=False)
class Parameters(Summary):
    """The servo's constants; vary them with ``dataclasses.replace``.

    Each friction is (α0, α1, α2), for a torque of sign(ω)·(α0 + α1·exp(-α2|ω|)).
    """

    L: float
    J_m: float
    beta_m: float
    R: float
    K_t: float
    rho: float
    k_theta: float
    J_l: float
    beta_l: float
    friction_l: tuple[float, float, float] = (0.0, 0.0, 0.0)
    friction_m: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        for name in ("L", "beta_m", "beta_l"):
            object.__setattr__(self, name, check.number(name, getattr(self, name)))
        for name in ("J_m", "R", "K_t", "rho", "k_theta", "J_l"):
            object.__setattr__(self, name, check.positive(name, getattr(self, name)))
        for name in ("friction_l", "friction_m"):
            object.__setattr__(self, name, _alphas(name, getattr(self, name)))

    def _row(self) -> list[float]:
        motor = self.L, self.J_m, self.beta_m, self.R, self.K_t
        load = self.rho, self.k_theta, self.J_l, self.beta_l
        return [*motor, *load, *self.friction_l, *self.friction_m]

    def _summary(self) -> tuple[str, Table]:
        units = "H", "kg·m²", "N·m·s", "Ω", "N·m/A", "", "N·m/rad", "kg·m²", "N·m·s"
        units_of_all = (*units, *["N·m, N·m, s/rad"] * 2)
        return "Servo parameters", [
            (field.name, brief(getattr(self, field.name)), unit)
            for field, unit in zip(fields(self), units_of_all, strict=True)
        ]


def _alphas(name: str, value: Any) -> tuple[float, ...]:
    if not (isinstance(value, tuple) and len(value) == 3):
        value = check.vector(name, value, 3)
    return tuple(check.number(name, alpha) for alpha in value)


NOMINAL = Parameters(
    L=0, J_m=0.5, beta_m=0.1, R=20, K_t=10, rho=20, k_theta=1280.2, J_l=25, beta_l=25
)
"""The paper's Table 1."""

# The relative error of each parameter: in Table 2, and its largest in the Monte Carlo study.
_ERRORS = {
    "J_m": (0.10, 0.2),
    "beta_m": (0.10, 0.2),
    "R": (0.05, 0.1),
    "K_t": (0.10, 0.2),
    "rho": (0.05, 0.1),
    "k_theta": (0.05, 0.1),
    "J_l": (-0.10, 0.8),
    "beta_l": (0.10, 0.2),
}


def _perturbed(errors: Sequence[float]) -> Parameters:
    values = {k: getattr(NOMINAL, k) * (1 + e) for k, e in zip(_ERRORS, errors, strict=True)}
    return replace(
        NOMINAL, L=0.8, friction_l=(0.5, 10.0, 0.5), friction_m=(0.1, 2.0, 0.5), **values
    )


ACTUAL = _perturbed([error for error, _ in _ERRORS.values()])
"""The paper's Table 2."""


class _ServoBatch(Batch):
    releases_gil = True

    def __init__(self, plants: Sequence["Servo"]) -> None:
        super().__init__(plants)
        self.parameters = np.array([plant.parameters._row() for plant in plants])
        self.dt = plants[0].dt

    def step(self, t: float, x: Array, u: Array) -> Array:
        return _stick_slip.advance(x, u, self.parameters, self.dt)

    def output(self, x: Array, p: int) -> Array:
        return x[:, :1].copy()


class Servo(Frozen, Summary):
    """The nonlinear servo as a plant, with sensor noise only.

    Its state is [θ_ℓ, ω_ℓ, θ_m, ω_m, current], at rest by default. A shaft at rest stays
    there until its drive torque passes α0 + α1.
    """

    _batch = _ServoBatch
    inputs = 1

    def __init__(
        self,
        parameters: Parameters = ACTUAL,
        *,
        dt: float = DT,
        measurement_cov: float = _SENSOR_VARIANCE,
        x0: ArrayLike | None = None,
    ) -> None:
        check.instance("parameters", parameters, Parameters, ". Start from servo.ACTUAL")
        self.parameters, self.dt = parameters, check.positive("dt", dt)
        self.measurement_cov = check.number("measurement_cov", measurement_cov)
        self.x0 = np.zeros(5) if x0 is None else check.vector("x0", x0, 5)
        rate = _stick_slip.mechanical_rate(np.array(parameters._row()))
        if rate * self.dt > 1e3:
            raise ValueError(
                f"parameters give a mechanical time constant of {1 / rate:.2g} s, which must be "
                f"at least dt/1000; got dt = {self.dt:g}"
            )

    def step(self, t: float, x: ArrayLike, u: ArrayLike) -> Array:
        """The state one sample after x, under the voltage u."""
        x, u = check.vector("x", x, 5), check.vector("u", u, 1)
        after = _ServoBatch([self]).step(t, x[None], u[None])[0]
        if np.isnan(after[0]):
            raise OverflowError(f"the servo's state blew up from x = {x} under u = {u[0]:g} V")
        return after

    def output(self, x: Array) -> Array:
        return x[:1]

    def noise(self, rng: np.random.Generator, steps: int) -> Noise:
        return None, None, math.sqrt(self.measurement_cov) * rng.standard_normal((steps, 1))

    def response(self, u: ArrayLike) -> Array:
        """The states under a sequence of voltages, shape (steps + 1, 5); row 0 is x0."""
        x = [self.x0]
        for volts in check.signal("u", u, 1):
            x.append(self.step(0.0, x[-1], volts))
        return np.array(x)

    def _summary(self) -> tuple[str, Table]:
        title = f"Servo: dt = {self.dt:g} s, sensor variance {self.measurement_cov:g} rad²"
        return title, self.parameters._summary()[1]


def friction(speed: ArrayLike, alphas: ArrayLike) -> Array:
    """The friction torque on a slipping shaft."""
    speed, (a0, a1, a2) = check.array("speed", speed), _alphas("alphas", alphas)
    return np.asarray(np.sign(speed) * (a0 + a1 * np.exp(-a2 * np.abs(speed))))


def torque_row(parameters: Parameters = NOMINAL) -> Array:
    """The row that gives the shaft torque k_θ(θ_ℓ - θ_m/ρ) from [θ_ℓ, ω_ℓ, θ_m, ω_m]."""
    check.instance("parameters", parameters, Parameters)
    return parameters.k_theta * np.array([1, 0, -1 / parameters.rho, 0])


def linear_system(parameters: Parameters = NOMINAL) -> Any:
    """The servo without friction or inductance, as a continuous ``control.StateSpace``."""
    import control

    torque, s = torque_row(parameters), parameters
    A = np.array([[0, 1, 0, 0], -torque / s.J_l, [0, 0, 0, 1], torque / (s.rho * s.J_m)])
    A[1, 1], A[3, 3] = -s.beta_l / s.J_l, -(s.beta_m + s.K_t**2 / s.R) / s.J_m
    B = [[0], [0], [0], [s.K_t / (s.R * s.J_m)]]
    return control.ss(A, B, [[1, 0, 0, 0]], 0, states=["theta_l", "omega_l", "theta_m", "omega_m"])


def nominal_model() -> LinearModel:
    """Table 1's linear model, sampled at 0.1 s.

    The paper gives no noise levels. These, an intensity of 1e-4·I and a sensor variance of
    1e-4 rad², were chosen to match its second simulation.
    """
    return LinearModel.from_control(linear_system(), _PROCESS_INTENSITY, _SENSOR_VARIANCE, dt=DT)


def paper_mpc(model: LinearModel, Hp: int = 10, Hu: int = 3, **options: Any) -> MPC:
    """MPC with the paper's weights Q = R = 0.1, the error being in degrees.

    ``options``, such as bounds, go to `MPC`.
    """
    return MPC(model, Hp, Hu, 0.1 * math.degrees(1) ** 2, 0.1, **options)


def random_plants(n: int, seed: int = 0) -> list[Servo]:
    """The servos of the paper's Monte Carlo study. A longer list begins with the shorter one.

    Each parameter has its own uniform error: ±10% or ±20%, and ±80% for the load's inertia.
    Inductance and friction are Table 2's.
    """
    n = check.integer("n", n, 1, check.MAX_PLANTS)
    rng = np.random.default_rng(check.integer("seed", seed, 0))
    errors = rng.uniform(-1, 1, (n, len(_ERRORS))) * [largest for _, largest in _ERRORS.values()]
    return [Servo(_perturbed(row.tolist())) for row in errors]
