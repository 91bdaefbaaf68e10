from dataclasses import astuple, replace

import numpy as np
import pytest
from helpers import data
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from rmpc_core import servo

REFERENCE = data("servo_open_loop")


def switch_by_switch(s, voltages, dt=0.1):
    """The load angle by SciPy, restarted at every stop and breakaway."""
    J, beta, alphas = (s.J_l, s.J_m), (s.beta_l, s.beta_m), (s.friction_l, s.friction_m)
    static = [a[0] + a[1] for a in alphas]

    def drives(x, u):
        twist = s.k_theta * (x[2] / s.rho - x[0])
        return twist, s.K_t * (x[4] if s.L else (u - s.K_t * x[3]) / s.R) - twist / s.rho

    def rhs(t, x, u, signs):
        dx = [x[1], 0, x[3], 0, (u - s.R * x[4] - s.K_t * x[3]) / s.L if s.L else 0]
        for k, drive in enumerate(drives(x, u)):
            w, (a0, a1, a2) = x[2 * k + 1], alphas[k]
            friction = signs[k] * (a0 + a1 * np.exp(min(-a2 * signs[k] * w, 5)))
            dx[2 * k + 1] = abs(signs[k]) * (drive - beta[k] * w - friction) / J[k]
        return dx

    def switch(k):
        def event(t, x, u, signs):
            if signs[k]:
                return signs[k] * x[2 * k + 1] + 1e-12
            return static[k] + 1e-9 - abs(drives(x, u)[k])

        event.terminal, event.direction = True, -1
        return event

    x, angles = np.zeros(5), [0.0]
    watched = [k for k in (0, 1) if static[k]]
    events = [switch(k) for k in watched]
    method = "LSODA" if 0 < s.L < 0.02 else "DOP853"
    for u in voltages:
        t = 0.0
        while t < dt:
            signs = [
                np.sign(x[2 * k + 1]) or np.sign(drive) * (abs(drive) > static[k])
                if static[k]
                else 1
                for k, drive in enumerate(drives(x, u))
            ]
            options = {"rtol": 1e-11, "atol": 1e-13, "max_step": 0.004, "args": (u, signs)}
            result = solve_ivp(rhs, (t, dt), x, method, events=events, **options)
            t, x = result.t[-1], result.y[:, -1]
            for k in (0, 1):
                if static[k] and signs[k] * x[2 * k + 1] <= 0:
                    x[2 * k + 1] = 0
                if not signs[k] and result.t_events[watched.index(k)].size:
                    x[2 * k + 1] = 1e-30 * drives(x, u)[k]  # however closely it was located
        angles.append(x[0])
    return np.array(angles)


def test_agrees_with_the_reference_run():
    assert_allclose(servo.Servo(servo.ACTUAL).response(REFERENCE["u"]), REFERENCE["x"], atol=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        *({"L": L} for L in (0, 1e-6, 1e-4, 3e-3, 5e-3, 0.05, 20)),
        {"friction_l": (0, 0, 0), "friction_m": (0, 0, 0)},
        {"friction_l": (0, 0, 0), "L": 0},
        {"friction_l": (8, 0, 0), "friction_m": (2, 1, 0)},
        {"friction_l": (1, 20, 300), "friction_m": (0.1, 3, 1000)},
        {"friction_l": (5, 100, 0.5), "friction_m": (1, 20, 0.5)},
        {"J_l": 0.5, "beta_l": 0, "beta_m": 0},
        {"J_m": 0.005, "L": 1e-4},
        {"k_theta": 1e5},
    ],
    ids=str,
)
def test_agrees_with_an_integration_that_locates_every_switch(changes):
    parameters = replace(servo.ACTUAL, **changes)
    angle = servo.Servo(parameters).response(REFERENCE["u"])[:, 0]
    assert np.ptp(angle) > 0.05
    assert_allclose(angle, switch_by_switch(parameters, REFERENCE["u"]), atol=1e-7, rtol=0)


@pytest.mark.parametrize("seed", range(5))
def test_random_servos_under_a_chattering_voltage(seed):
    plant = servo.random_plants(1, seed)[0]
    u = 25 * np.random.default_rng(seed).standard_normal(80) + 10
    assert_allclose(
        plant.response(u)[:, 0], switch_by_switch(plant.parameters, u), atol=1e-7, rtol=0
    )


@pytest.mark.parametrize("L", [1e-9, 1e-12, 1e-300])
def test_a_vanishing_inductance_is_none(L):
    small, none = (servo.Servo(replace(servo.ACTUAL, L=x)).response(REFERENCE["u"]) for x in (L, 0))
    assert_allclose(small[:, 0], none[:, 0], atol=1e-8)


def test_nominal_parameters_give_the_linear_model(nominal):
    states = servo.Servo(servo.NOMINAL).response(REFERENCE["u"])[:, :4]
    assert_allclose(
        states[1:], states[:-1] @ nominal.A.T + np.outer(REFERENCE["u"], nominal.B), atol=1e-8
    )


def test_the_motor_sticks_until_its_breakaway_voltage():
    s = servo.ACTUAL
    volts = (s.friction_m[0] + s.friction_m[1]) * s.R / s.K_t
    assert not servo.Servo(s).response([0.999 * volts] * 30)[:, :4].any()
    assert servo.Servo(s).response([1.001 * volts] * 30)[-1, 2] > 0


def test_random_plants_span_the_papers_ranges():
    plants = servo.random_plants(2000, seed=1)
    errors = (
        np.array([astuple(p.parameters)[1:9] for p in plants]) / astuple(servo.NOMINAL)[1:9] - 1
    )
    assert_allclose(np.abs(errors).max(axis=0), [0.2, 0.2, 0.1, 0.2, 0.1, 0.1, 0.8, 0.2], rtol=0.01)
    assert np.abs(np.corrcoef(errors.T) - np.eye(8)).max() < 0.1
    assert {(p.parameters.L, p.parameters.friction_m) for p in plants} == {(0.8, (0.1, 2, 0.5))}
    assert servo.random_plants(3, seed=1)[2].parameters == plants[2].parameters


@pytest.mark.parametrize("changes", [{"L": -1}, {"J_l": 0}, {"R": np.nan}, {"friction_l": (1, 2)}])
def test_unphysical_parameters_are_refused(changes):
    with pytest.raises(ValueError, match=f"{next(iter(changes))} must"):
        replace(servo.ACTUAL, **changes)


@pytest.mark.parametrize("L", [0.8, 0])
@pytest.mark.parametrize(
    ("x0", "volts"), [([0, 1, 0, 20, 0], 220), ([0, 0, 0, 0, 0], 3), ([0] * 5, -150)]
)
def test_the_integrator_solves_the_plain_equations(L, x0, volts):
    """Slipping throughout, stuck throughout, and breaking away."""
    s, times = replace(servo.ACTUAL, L=L), 0.1 * np.arange(6)
    start = [*x0[:4], x0[4] if L else (volts - s.K_t * x0[3]) / s.R]
    options = {"t_eval": times, "rtol": 1e-11, "atol": 1e-12}
    plain = solve_ivp(lambda t, x: servo.derivative(x, volts, s), (0, 0.5), start, **options)
    assert_allclose(servo.Servo(s, x0=start).response([volts] * 5), plain.y.T, atol=1e-6)
