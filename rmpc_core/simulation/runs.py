"""One closed-loop run."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, brief, count
from .._support.notes import GAVE_UP, once, warn
from ..errors import NumericalError
from ..model import signals
from . import scores
from .batch import has_sensor
from .loop import Trace, Trial
from .setup import Setup


class Run(Frozen, Summary):
    """A closed-loop run. Row t holds y(t), then the u(t) computed from it.

    Attributes
    ----------
    t : (steps,)
    y, y_measured, reference : (steps, p)
        The true output, the reading (NaN where missing) and the target.
    u : (steps, q)
    x, x_hat : (steps, any) and (steps, n)
        The plant's own state, and the controller's x̂(t|t); empty if it has no ``x_hat``.
    diverged : bool
        If so, the signals are NaN from that step on and every score is ``inf``.
    """

    def __init__(self, trace: Trace, row: int, reference: Array, dt: float, _model: Any = None):
        self._y_op: Any = _model.y_op if _model else 0.0
        self._signals = signals(_model) if _model else None
        self.x, self.y, self.y_measured, self.x_hat, self.u = (s[row].copy() for s in trace)
        self.dt, self.t = dt, dt * np.arange(len(self.y))
        self.reference = reference[: len(self.y)].copy()
        self.diverged = bool(np.isnan(self.y[-1, 0]))

    def settling_time(self, band: float = 0.05) -> float:
        """The first time from which y stays within ``band`` times the step's size of r.

        It is ``inf`` if y is outside at the end. An output's step is the farthest that its
        reference gets from y(0); one that is held at zero, or at y_op, borrows the largest step.
        """
        band = check.positive("band", band)
        return float(
            scores.settling_time(self.y[None], self.reference, self.dt, band, self._y_op)[0]
        )

    def mse(self, steps: int | None = None) -> float:
        """The mean of (y - r)² over all outputs and the first ``steps`` samples, or all."""
        if steps is not None:
            steps = check.integer("steps", steps, 1, len(self.t))
        return float(scores.mse(self.y[None, :steps], self.reference[:steps])[0])

    def energy(self) -> float:
        """Σu²·dt."""
        return float(scores.energy(self.u[None], self.dt)[0])

    def _summary(self) -> tuple[str, Table]:
        title = f"Run of {count(len(self.t), 'step')}, dt = {self.dt:g}"
        if self.diverged:
            return title, [("diverged at step", str(np.isnan(self.y[:, 0]).argmax()))]
        settling = self.settling_time()
        return title, [
            ("settles to 5%", "never" if np.isinf(settling) else f"at t = {settling:.4g}"),
            ("mean squared error", f"{self.mse():.4g}"),
            ("input energy", f"{self.energy():.4g}"),
            ("peak |u|", brief(np.abs(self.u).max(axis=0))),
        ]


def channel_names(run: Run, signal: str) -> list[str]:
    """What the channels of "u" or "y" are called."""
    known = run._signals and (run._signals.inputs if signal == "u" else run._signals.outputs)
    return list(known or (f"{signal}[{i}]" for i in range(getattr(run, signal).shape[1])))


def simulate(
    plant: Any,
    controller: Any,
    reference: ArrayLike,
    steps: int,
    *,
    seed: int = 0,
    noise: bool = True,
) -> Run:
    """Run the controller on the plant. Warns if the loop diverges.

    Parameters
    ----------
    plant : Plant, python-control system or function
        The last two start from zero with no noise; `FunctionPlant` sets more. A bare function
        ``f(x, u)`` gives the next state in the model's coordinates, seen through the model's C.
    controller : Controller, python-control system, or any object with ``online()``
        ``online()`` returns an object whose ``step(y, r)`` gives u, with r = r(t). A system takes
        r - y, or [r; y] if it has twice the inputs; a continuous one gets a zero-order hold.
    reference : array_like
        A scalar, one value an output, or a trajectory r(0), r(1), … with its last value held.
        MPC previews it.
    seed : int
        Gives the noise of the first plant of `monte_carlo` with the same seed.
    """
    setup = Setup([("plant", plant)], {"controller": controller}, reference, steps)
    seed = check.integer("seed", seed, 0)
    trial = Trial(setup.plants, 0, setup.steps, setup.p, seed if noise else None)
    with once() as notes:
        (design,) = setup.designs(has_sensor(setup.plants[0]))
        run = Run(trial.run(design, setup.reference), 0, setup.reference, setup.dt, setup.model)
        end = int(np.isnan(run.y[:, 0]).argmax())
        error = getattr(notes.pop(GAVE_UP, None), "__cause__", None)
        if isinstance(error, NumericalError) and not trial.ran_away:  # no other plant is waiting
            error.step = end
            raise error
    if run.diverged:
        warn(
            f"the run diverged at step {end}: the loop is unstable, or "
            "a signal was not finite. Its signals are NaN from there on",
            RuntimeWarning,
        )
    return run
