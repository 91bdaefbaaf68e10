"""The paper's four simulations. The notebooks and `rmpc reproduce` both run these."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from .. import servo
from .._support import checks as check
from ..controller import Controller
from ..filters import KalmanFilter, RiskSensitiveFilter, RobustFilter
from ..simulation import LinearPlant, Plant, Run, Study, monte_carlo, simulate

REFERENCE = math.pi / 2  # rad
STEPS = 350  # a single run lasts 35 s
MSE_STEPS = 200  # a study scores the first 20 s
TOLERANCE = 0.1
TOLERANCES = (0.0, 0.001, 0.01, 0.1)
SETTLING_TIMES = {"S-MPC": math.inf, "R-MPC": 8.0, "RS-MPC": 19.0}  # as printed, simulation 2
HORIZONS = ((10, 8), (15, 3))  # (Hp, Hu) of simulation 4

_model = cache(servo.nominal_model)


def steady_theta(c: float = TOLERANCE) -> float:
    """θ̄, the limit of the robust filter's θ on the servo.

    Parameters
    ----------
    c : float
        The tolerance, as in `RobustFilter`.

    Returns
    -------
    float
    """
    return float(RobustFilter(_model(), c).steady_state().theta)


def controllers(c: float = TOLERANCE, theta: float | None = None) -> dict[str, Controller]:
    """S-MPC, R-MPC and RS-MPC, by name.

    Parameters
    ----------
    c : float
        The tolerance of R-MPC.
    theta : float, optional
        The risk sensitivity of RS-MPC. By default θ̄ at this c, as in the paper.

    Returns
    -------
    dict of Controller
    """
    model = _model()
    filters = {
        "S-MPC": KalmanFilter(model),
        "R-MPC": RobustFilter(model, c),
        "RS-MPC": RiskSensitiveFilter(model, steady_theta(c) if theta is None else theta),
    }
    mpc = servo.paper_mpc(model)
    return {name: Controller(filter, mpc) for name, filter in filters.items()}


def first_simulation(*, seed: int = 0, noise: bool = True) -> dict[str, Run]:
    """The three controllers on the nominal model itself.

    Parameters
    ----------
    seed, noise
        As in `simulate`.

    Returns
    -------
    dict of Run
        By the controller's name.
    """
    return _runs(LinearPlant(_model()), seed, noise)


def second_simulation(*, seed: int = 0, noise: bool = False) -> dict[str, Run]:
    """The three controllers on the nonlinear servo of Table 2.

    Parameters
    ----------
    seed, noise
        As in `simulate`.

    Returns
    -------
    dict of Run
        By the controller's name.
    """
    return _runs(servo.Servo(servo.ACTUAL), seed, noise)


def _runs(plant: Plant, seed: int, noise: bool) -> dict[str, Run]:
    return {
        name: simulate(plant, controller, REFERENCE, STEPS, seed=seed, noise=noise)
        for name, controller in controllers().items()
    }


def third_simulation(
    tolerances: Sequence[float] = TOLERANCES,
    Hp: int = 10,
    Hu: int = 3,
    *,
    plants: int = 200,
    steps: int = MSE_STEPS,
    seed: int = 0,
    **options: Any,
) -> Study:
    """Random servos under "S-MPC" (c = 0) and under R-MPC, named "c = 0.1" and so on.

    Parameters
    ----------
    tolerances : sequence of float
        The values of c to compare. Each gives one controller.
    Hp, Hu : int
        The prediction and control horizons, in samples, with 1 ≤ Hu ≤ Hp.
    plants, steps : int
        The number of random servos, and the length of each run in samples.
    seed : int
        Seeds the plants and their noise.
    **options
        For `monte_carlo`. The progress bar is off unless asked for.

    Returns
    -------
    Study
    """
    model = _model()
    mpc = servo.paper_mpc(model, Hp, Hu)
    values = check.vector("tolerances", tolerances).tolist()
    # Tolerances that differ must get different names, or one would replace the other.
    digits = next(
        k for k in range(6, 18) if len({f"{c:.{k}g}" for c in {*values}}) == len({*values})
    )
    named = {
        f"c = {c:.{digits}g}" if c else "S-MPC": Controller(RobustFilter(model, c), mpc)
        for c in values
    }
    options = {"seed": seed, "progress": False, **options}
    return monte_carlo(servo.random_plants(plants, seed), named, REFERENCE, steps, **options)


def fourth_simulation(**options: Any) -> dict[tuple[int, int], Study]:
    """The third simulation at each (Hp, Hu) of ``HORIZONS``.

    Parameters
    ----------
    **options
        For `third_simulation`.

    Returns
    -------
    dict of Study
        By (Hp, Hu).
    """
    return {(Hp, Hu): third_simulation(Hp=Hp, Hu=Hu, **options) for Hp, Hu in HORIZONS}


def horizon_runs() -> dict[tuple[int, int], Run]:
    """R-MPC on the servo of Table 2, noise off, at the usual horizons and then ``HORIZONS``.

    Returns
    -------
    dict of Run
        By (Hp, Hu).
    """
    robust, runs = RobustFilter(_model(), TOLERANCE), {}
    for Hp, Hu in ((10, 3), *HORIZONS):
        controller = Controller(robust, servo.paper_mpc(_model(), Hp, Hu))
        runs[Hp, Hu] = simulate(servo.Servo(), controller, REFERENCE, STEPS, noise=False)
    return runs


class Interval(NamedTuple):
    """A mean and its 95% confidence interval.

    Parameters
    ----------
    mean, low, high : float
        The sample mean and the two ends of its interval, in the unit of the data.
    """

    mean: float
    low: float
    high: float


def paired_difference(a: ArrayLike, b: ArrayLike) -> Interval:
    """The mean of a - b over the same plants, with Student's interval.

    Parameters
    ----------
    a, b : (plants,) array_like
        One score for each of two or more plants, in the same order and the same unit.

    Returns
    -------
    Interval
    """
    first = check.vector("a", a)
    size = check.integer("the length of a", len(first), 2)
    difference = first - check.vector("b", b, size)
    mean = float(difference.mean())
    margin = float(stdtrit(size - 1, 0.975) * difference.std(ddof=1) / np.sqrt(size))
    return Interval(mean, mean - margin, mean + margin)
