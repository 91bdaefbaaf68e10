"""The nonlinear servo as a plant, and the paper's model, weights and random plants for it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, rows
from ..model import LinearModel
from ..mpc import MPC
from . import stick_slip
from .equations import ACTUAL, ERRORS, Parameters, linear_system, perturbed

if TYPE_CHECKING:
    from ..simulation import Batch, Noise

DT = 0.1  # s
SENSOR_VARIANCE = 1e-4  # rad², a sample

MAX_VOLTAGE = 220.0  # V, and N·m below: the limits of Bemporad and Mosca's servo
MAX_TORQUE = 78.54


def parameter_row(s: Parameters) -> list[float]:
    motor, load = (s.L, s.J_m, s.beta_m, s.R, s.K_t), (s.rho, s.k_theta, s.J_l, s.beta_l)
    return [*motor, *load, *s.friction_l, *s.friction_m]


def advance(x: Array, u: Array, parameters: Array, dt: float) -> Array:
    """The next states. Each argument has a row for each servo."""
    after = np.empty(x.shape)
    stick_slip.advance(x, u, parameters, dt, after)
    return after


class Servo(Frozen, Summary):
    """The nonlinear servo as a plant, with sensor noise only.

    Its state is [θ_ℓ, ω_ℓ, θ_m, ω_m, current], at rest by default. A shaft at rest stays
    there until its drive torque passes α0 + α1.

    Parameters
    ----------
    parameters : Parameters
        The servo's constants. By default `ACTUAL`, the paper's Table 2.
    dt : float
        The sampling time, in s.
    measurement_cov : float
        The variance of the angle sensor's noise, in rad².
    x0 : (5,) array_like, optional
        The initial state: angles in rad, speeds in rad/s and the current in A. Zeros by default.
    """

    inputs = 1

    def __init__(
        self,
        parameters: Parameters = ACTUAL,
        *,
        dt: float = DT,
        measurement_cov: float = SENSOR_VARIANCE,
        x0: ArrayLike | None = None,
    ) -> None:
        check.instance("parameters", parameters, Parameters, ". Start from servo.ACTUAL")
        self.parameters, self.dt = parameters, check.positive("dt", dt)
        self.measurement_cov = check.number("measurement_cov", measurement_cov)
        self.x0 = np.zeros(5) if x0 is None else check.vector("x0", x0, 5)
        rate = stick_slip.mechanical_rate(parameter_row(parameters))
        if rate * self.dt > 1e3:
            raise ValueError(
                f"parameters give a mechanical time constant of {1 / rate:.2g} s, which must be "
                f"at least dt/1000; got dt = {self.dt:g}"
            )

    def step(self, t: float, x: ArrayLike, u: ArrayLike) -> Array:
        """The state one sample after t, with u held and no noise.

        Parameters
        ----------
        t : float
            The time, in s. The servo does not depend on it.
        x : (5,) array
            The state [θ_ℓ, ω_ℓ, θ_m, ω_m, current], in rad, rad/s and A.
        u : (1,) array
            The voltage, in V.

        Returns
        -------
        (5,) array
        """
        x, u = check.vector("x", x, 5), check.vector("u", u, 1)
        after = advance(x[None], u[None], np.array([parameter_row(self.parameters)]), self.dt)[0]
        if np.isnan(after[0]):
            raise OverflowError(f"the servo's state blew up from x = {x} under u = {u[0]:g} V")
        return after

    def output(self, x: Array) -> Array:
        """The true output.

        Parameters
        ----------
        x : (5,) array
            The state [θ_ℓ, ω_ℓ, θ_m, ω_m, current], in rad, rad/s and A.

        Returns
        -------
        (1,) array
            The load angle.
        """
        return x[:1]

    def noise(self, rng: np.random.Generator, steps: int) -> Noise:
        """Draw the noise of one run.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of the random numbers.
        steps : int
            The length of the run, in samples.

        Returns
        -------
        tuple
            What to add to x0, to each next state and to each reading, as in `Plant`.
        """
        return None, None, math.sqrt(self.measurement_cov) * rng.standard_normal((steps, 1))

    def response(self, u: ArrayLike) -> Array:
        """The states under a sequence of voltages.

        Parameters
        ----------
        u : (steps,) array_like
            The voltage during each sample, in V.

        Returns
        -------
        (steps + 1, 5) array
            Row 0 is x0.
        """
        x = [self.x0]
        for volts in check.signal("u", u, 1):
            x.append(self.step(0.0, x[-1], volts))
        return np.array(x)

    def _summary(self) -> tuple[str, Table]:
        title = f"Servo: dt = {self.dt:g} s, sensor variance {self.measurement_cov:g} rad²"
        return title, rows(self.parameters)

    def _batch_type(self) -> type[Batch]:
        from .batch import ServoBatch

        return ServoBatch


def nominal_model() -> LinearModel:
    """Table 1's linear model, sampled at 0.1 s.

    The paper gives no noise levels. These, an intensity of 1e-4·I and a sensor variance of
    1e-4 rad², were chosen to match its second simulation.

    Returns
    -------
    LinearModel
        With the state [θ_ℓ, ω_ℓ, θ_m, ω_m], from the voltage to the load angle.
    """
    return LinearModel.from_control(linear_system(), 1e-4, SENSOR_VARIANCE, dt=DT)


def paper_mpc(model: LinearModel, Hp: int = 10, Hu: int = 3, **options: Any) -> MPC:
    """MPC with the paper's weights Q = R = 0.1, the error being in degrees.

    Parameters
    ----------
    model : LinearModel
        The servo's model, with its output in rad, such as `nominal_model`.
    Hp, Hu : int
        The prediction and control horizons, in samples, with 1 ≤ Hu ≤ Hp.
    **options
        For `MPC`, such as bounds.

    Returns
    -------
    MPC
    """
    return MPC(model, Hp, Hu, 0.1 * math.degrees(1) ** 2, 0.1, **options)


def random_plants(n: int, seed: int = 0) -> list[Servo]:
    """The servos of the paper's Monte Carlo study. A longer list begins with the shorter one.

    Each parameter has its own uniform error: ±10% or ±20%, and ±80% for the load's inertia.
    Inductance and friction are Table 2's.

    Parameters
    ----------
    n : int
        The number of servos.
    seed : int
        Seeds the random errors of the parameters.

    Returns
    -------
    list of Servo
    """
    n = check.integer("n", n, 1, check.MAX_PLANTS)
    rng = np.random.default_rng(check.integer("seed", seed, 0))
    errors = rng.uniform(-1, 1, (n, len(ERRORS))) * [largest for _, largest in ERRORS.values()]
    return [Servo(perturbed(row.tolist())) for row in errors]
