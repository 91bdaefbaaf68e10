"""Answers for notebook 10, on bounds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ... import paper, servo
from ...controller import Controller
from ...filters import KalmanFilter, RobustFilter
from ...mpc import MPC
from ...simulation import LinearPlant, simulate
from . import check, check_function


def _limited(torque: float) -> MPC:
    volts, twist = (-servo.MAX_VOLTAGE, servo.MAX_VOLTAGE), (servo.torque_row(), -torque, torque)
    return servo.paper_mpc(servo.nominal_model(), u_bounds=volts, state_bounds=twist)


def safe_bound(answer: Callable[..., Any]) -> None:
    model = servo.nominal_model()
    warm = RobustFilter(model, 0.1, P0=RobustFilter(model, 0.1).steady_state().P)

    def peak(plant: servo.Servo, bound: int) -> float:
        run = simulate(plant, Controller(warm, _limited(bound)), paper.REFERENCE, 30, noise=False)
        return float(np.abs(run.x[:, :4] @ servo.torque_row(plant.parameters)).max())

    def right(plant: servo.Servo) -> int:
        return next(b for b in range(78, 0, -1) if peak(plant, b) <= servo.MAX_TORQUE)

    loads = (replace(servo.ACTUAL, J_l=k * servo.ACTUAL.J_l) for k in (1, 1.2, 1.5))
    check_function(answer, right, [(servo.Servo(each),) for each in loads])


def no_overshoot(answer: MPC) -> None:
    model = servo.nominal_model()
    controller = Controller(KalmanFilter(model), answer)
    run = simulate(LinearPlant(model), controller, paper.REFERENCE, 100, noise=False)
    check(run.y.max(), paper.REFERENCE)


def progress(answer: Callable[..., Any]) -> None:
    def right(torque: float) -> float:
        return float(_limited(torque).plan(np.zeros(4), paper.REFERENCE, 0).y[-1, 0])

    check_function(answer, right, [(20,), (servo.MAX_TORQUE,), (150,)])
