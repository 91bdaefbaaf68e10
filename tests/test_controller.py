import tracemalloc

import control
import numpy as np
import pytest
from helpers import assert_close, random_model
from numpy.testing import assert_array_equal

import rmpc_core as rc


def bounded_controller():
    m = random_model(0, correlated=True)
    mpc = rc.MPC(m, 6, 3, 1, 1, u_bounds=(-1, 1), du_bounds=(-0.5, 0.5))
    return rc.Controller(rc.RobustFilter(m, 0.1, x0=[1, 0, 0]), mpc)


@pytest.mark.parametrize("penalty", ["increment", "input"])
def test_to_control_is_the_simulated_steady_controller(penalty):
    m = random_model(1, correlated=True)
    steady = rc.RobustFilter(m, 0.2, P0=rc.RobustFilter(m, 0.2).steady_state().P)
    controller = rc.Controller(steady, rc.MPC(m, 10, 3, 1, 1, penalty=penalty))
    sys = controller.to_control()
    assert (sys.input_labels, sys.output_labels) == (
        ["r[0]", "r[1]", "y[0]", "y[1]"],
        ["u[0]", "u[1]"],
    )

    noisy = rc.simulate(rc.LinearPlant(m), controller, [1, 2], 50)
    u = control.forced_response(sys, noisy.t, np.hstack([noisy.reference, noisy.y_measured]).T)
    assert_close(u.outputs.T, noisy.u, 1e-9)

    loop = control.interconnect(
        [m.to_control(), sys], inplist=["r[0]", "r[1]"], outlist=["y[0]", "y[1]"]
    )
    clean = rc.simulate(rc.LinearPlant(m), controller, [1, 2], 50, noise=False)
    assert_close(control.forced_response(loop, clean.t, clean.reference.T).outputs.T, clean.y, 1e-9)


def test_the_input_really_applied_is_used(rng):
    controller = bounded_controller()
    y, applied = rng.standard_normal((20, 2)), rng.uniform(-1, 1, (20, 2))
    filtered, online = controller.filter.run(y, applied).filtered, controller.online()
    online.step(y[0], 1)
    for t in range(1, 20):
        u = online.step(y[t], 1, u_applied=applied[t - 1])
        assert_close(online.x_hat, filtered[t], 1e-12)
        assert_close(u, controller.mpc.control(filtered[t], 1, applied[t - 1]), 1e-9)


@pytest.mark.parametrize(
    "bad",
    [
        {"y": [np.inf, 0]},
        {"y": [1]},
        {"r": np.nan},
        {"r": "1"},
        {"u_applied": [9, 9]},
    ],
    ids=str,
)
def test_a_rejected_sample_changes_nothing(bad):
    online, twin = bounded_controller().online(), bounded_controller().online()
    for t in range(4):
        with pytest.raises((ValueError, TypeError, rc.NumericalError)), np.errstate(all="ignore"):
            online.step(**({"y": [5, 5], "r": 3} | bad))
        u = online.step([t, None], 0.2)
        assert_array_equal(u, twin.step([t, np.nan], 0.2))
        assert_array_equal(online.x_hat, twin.x_hat)
        u[:] = 99


def test_an_overflow_is_an_error_and_changes_nothing(robust_mpc):
    online, twin = robust_mpc.online(), robust_mpc.online()
    for _ in range(20):
        with pytest.raises(rc.NumericalError, match="overflowed"), np.errstate(all="ignore"):
            online.step(-1e308, 1e308)
        assert_array_equal(online.step(0.1, 1.0), twin.step(0.1, 1.0))


def test_online_memory_is_constant():
    online = bounded_controller().online()

    def held_after(steps):
        for _ in range(steps):
            online.step([1.0, 2.0], 5.0)
        return tracemalloc.get_traced_memory()[0]

    held_after(1)
    tracemalloc.start()
    try:
        early = held_after(2500)
        assert held_after(2500) - early < 10_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("outputs", [["level", "flow"], ["h[0]", "h[1]"], ["y[0]", "y[1]"]])
def test_named_signals_close_the_loop_with_the_users_plant(outputs):
    m = random_model(1)
    plant = control.ss(m.A, m.B, m.C, 0, 1, inputs=["pump", "valve"], outputs=outputs)
    model = rc.LinearModel.from_control(plant, 1, 1).with_input_disturbance(1)
    sys = rc.Controller(rc.KalmanFilter(model), rc.MPC(model, 15, 5, 1, 0.1)).to_control(named=True)
    assert (sys.input_labels[2:], sys.output_labels) == (outputs, ["pump", "valve"])
    loop = control.interconnect([plant, sys], inplist=sys.input_labels[:2], outlist=outputs)
    y = control.forced_response(loop, np.arange(600), np.tile([[1], [2]], 600)).outputs
    assert_close(y[:, -1], [1, 2], 1e-6)


def test_to_control_numbers_its_signals_if_two_would_share_a_name():
    plant = control.ss(0.9, 0.1, [[1], [2]], 0, 1, outputs=["level", "level_ref"])
    model = rc.LinearModel.from_control(plant, 1, 1)
    with pytest.warns(UserWarning, match="occur twice"):
        sys = rc.Controller(rc.KalmanFilter(model), rc.MPC(model, 5, 2, 1, 1)).to_control(True)
    assert sys.input_labels == ["r[0]", "r[1]", "y[0]", "y[1]"]


@pytest.mark.parametrize("order", [1, -1])
def test_to_control_takes_its_names_from_whichever_model_has_them(order):
    names = [{}, {"inputs": "valve", "outputs": "level"}][::order]
    one, other = (
        rc.LinearModel.from_control(control.ss(0.9, 0.1, 1, 0, 1, **each), 1e-4, 1e-2)
        for each in names
    )
    sys = rc.Controller(rc.KalmanFilter(one), rc.MPC(other, 10, 3, 1, 1)).to_control(named=True)
    assert (sys.input_labels, sys.output_labels) == (["level_ref", "level"], ["valve"])
