"""What several notebooks share: tables, self-checks and the live comparison."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .. import paper, servo
from .._support.base import Summary, Table, brief
from ..errors import BreakdownError
from ..paper.claims import Claim, seconds
from ..simulation import LinearPlant, simulate
from . import plots, widgets


class _Table(Summary):
    def __init__(self, title: str, rows: Table) -> None:
        self.title, self.rows = title, rows

    def _summary(self) -> tuple[str, Table]:
        return self.title, self.rows


def table(title: str, header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> Any:
    """A table for a notebook to display. Format numbers first."""
    return _Table(title, [tuple(map(str, row)) for row in (header, *rows)])


def verdicts(title: str, claims: Iterable[Claim]) -> Any:
    """Claims of the paper as a table."""
    rows = ((claim.says, claim.test, claim.ours, claim.verdict) for claim in claims)
    return table(title, ("The paper says", "Test", "Here", "Verdict"), rows)


def check(answer: ArrayLike | None, expected: ArrayLike, rtol: float = 1e-3) -> None:
    """Say whether an exercise's answer is right, without giving the right one away."""
    if answer is None:
        print("Not attempted yet.")
        return
    got, wanted = np.squeeze(np.asarray(answer, dtype=float)), np.squeeze(expected)
    if got.shape != wanted.shape:
        print(f"Not yet: the answer should have shape {wanted.shape}, and yours has {got.shape}.")
    elif np.allclose(
        got, wanted, rtol, atol=1e-9 * np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
    ):
        print("Correct.")
    else:
        print(f"Not yet: you have {brief(got)}. Try again, or unfold the solution.")


def comparison_panel() -> widgets.Panel:
    """S-MPC, R-MPC and RS-MPC on the servo, with controls for c, θ and the plant."""
    linear = LinearPlant(servo.nominal_model())
    plants = {
        "nonlinear servo, noise off": (servo.Servo(), False),
        "nonlinear servo, sensor noise": (servo.Servo(), True),
        "nominal model, both noises": (linear, True),
    }

    def draw(figure: Figure, c: float, theta: float, plant: str) -> str:
        system, noise = plants[plant]
        runs, remark = {}, ""
        for name, controller in paper.controllers(c, theta).items():
            try:
                runs[name] = simulate(system, controller, paper.REFERENCE, paper.STEPS, noise=noise)
                if name == "RS-MPC":
                    controller.filter.gains(2000)  # just past θ̄, breakdown comes after the run
            except BreakdownError as error:
                fate = "lasts this run, but" if name in runs else "is not drawn:"
                remark = (
                    f"\nRS-MPC {fate} its filter breaks down at step {error.step}. There "
                    "θ·λmax(P) reaches 1, and V = (P⁻¹ − θI)⁻¹ stops being a covariance. "
                    "R-MPC avoids this by lowering θ as P grows."
                )
        plots.servo_runs(figure, runs)
        times = ", ".join(f"{name} {seconds(run.settling_time())}" for name, run in runs.items())
        return f"Settling to 5%: {times}. For this c, θ̄ = {paper.steady_theta(c):.2f}.{remark}"

    c = widgets.log_slider("c (R-MPC)", paper.TOLERANCE, 1e-4, 10)
    theta = widgets.log_slider("θ (RS-MPC)", paper.steady_theta(), 1, 100)
    panel = widgets.Panel(
        draw, (8, 4.4), c=c, theta=theta, plant=widgets.choice("plant", list(plants))
    )
    panel.add_button(
        "Set θ to the steady θ̄", lambda: setattr(theta, "value", paper.steady_theta(c.value))
    )
    return panel
