import control
import numpy as np
import pytest
from helpers import assert_close, data, random_model
from numpy.testing import assert_array_equal
from scipy import integrate, linalg, signal

import rmpc_core as rc


def test_a_continuous_system_is_sampled_with_its_noise():
    tank = data("quadruple_tank")["quadtank_nonminphase"]
    A, B, C = (np.array(tank[name]) for name in "ABC")
    W = np.diag([1.0, 2, 3, 4])
    m = rc.LinearModel.from_control(control.ss(A, B, C, 0), W, 0.5, dt=50)
    Ad, Bd, *_ = signal.cont2discrete((A, B, C, np.zeros((2, 2))), 50)
    Q, _ = integrate.quad_vec(lambda s: linalg.expm(A * s) @ W @ linalg.expm(A.T * s), 0, 50)
    assert_close(m.A, Ad, 1e-12)
    assert_close(m.B, Bd, 1e-12)
    assert_close(m.process_cov, Q, 1e-10)
    assert_array_equal(m.measurement_cov, 0.5 * np.eye(2))


def test_a_stiff_system_is_sampled_without_overflow():
    m = rc.LinearModel.from_control(control.ss(np.diag([-1e6, -1]), [1, 1], [1, 1], 0), 2, 1, dt=1)
    assert_close(np.diag(m.process_cov) / [1e-6, 1 - np.exp(-2)], [1, 1], 1e-9)


def test_round_trip_through_python_control():
    m = random_model(0)
    back = rc.LinearModel.from_control(m.to_control(), m.process_cov, m.measurement_cov)
    for name in ("A", "B", "C", "process_cov", "dt"):
        assert_array_equal(getattr(back, name), getattr(m, name))


@pytest.mark.parametrize(
    ("tf", "states"),
    [
        (control.tf([1, 0.2], [1, -1, 0.3], 0.5), 2),
        (
            control.tf(
                [[[1], [2]], [[3], [1]]], [[[1, -0.5], [1, 0.2]], [[1, 0.1], [1, -0.9]]], 0.5
            ),
            4,
        ),
        (control.tf([[[1], [2]]], [[[1, -1], [1, -1]]], 0.5), 1),
    ],
)
def test_transfer_functions_are_realised_minimally(tf, states):
    m = rc.LinearModel.from_control(tf, 1, 1)
    assert (m.n, m.dt) == (states, 0.5)
    assert_close(m.to_control()(0.3 + 2j), tf(0.3 + 2j), 1e-12)


def test_noise_gains_become_covariances():
    m = rc.LinearModel.from_noise_gains(0.5, None, 1, [1, 2], [0, 3])
    assert (m.process_cov.item(), m.measurement_cov.item(), m.cross_cov.item()) == (5, 9, 6)


def test_an_input_disturbance_is_estimated_and_removes_the_offset():
    m, d = random_model(1), np.array([7, -3])
    plant = rc.FunctionPlant(
        lambda x, u: m.A @ x + m.B @ (u + d), np.zeros(3), dt=1, output=m.C.dot
    )

    def run(model):
        controller = rc.Controller(rc.KalmanFilter(model), rc.MPC(model, 15, 5, 1, 0.1))
        return rc.simulate(plant, controller, [1, 2], 600)

    assert np.abs(run(m).y[-1] - [1, 2]).max() > 0.1
    offset_free = run(m.with_input_disturbance(1))
    assert_close(offset_free.y[-1], [1, 2], 1e-8)
    assert_close(offset_free.x_hat[-1, 3:], d, 1e-8)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("delay", [None, 1000])
@pytest.mark.parametrize("dt", [400, 4000])
def test_a_sample_in_which_an_unstable_system_overflows_is_blamed_on_dt(dt, delay):
    with pytest.raises(ValueError, match=f"dt = {dt} is too long"):
        rc.LinearModel.from_control(control.tf(1, [1, -1]), 1e-4, 1e-2, dt=dt, delay=delay)
