"""A model with an operating point takes and gives real units."""

import numpy as np
import pytest
from helpers import assert_close, changed, random_model

import rmpc_core as rc

U, Y = np.array([30.0, -7]), np.array([300.0, 0.5])
PLAIN = random_model(0, correlated=True)
REAL = changed(PLAIN, u_op=U, y_op=Y)
R = np.array([2.0, 0])


def controller(m, bounded=True, **options):
    bounds = {"u_bounds": (m.u_op - 0.4, m.u_op + 0.4), "y_bounds": (None, m.y_op + 1.5)}
    mpc = rc.MPC(m, 8, 3, 1, 1, **(bounds if bounded else {}), **options)
    return rc.Controller(rc.RobustFilter(m, 0.1, P0=rc.RobustFilter(m, 0.1).steady_state().P), mpc)


@pytest.mark.parametrize("options", [{}, {"penalty": "input"}, {"terminal": "lqr"}], ids=str)
def test_everything_is_the_run_in_deviations_shifted(options):
    ours = controller(REAL, **options)
    plain = rc.simulate(rc.LinearPlant(PLAIN), controller(PLAIN, **options), R, 30)
    real = rc.simulate(rc.LinearPlant(REAL), ours, R + Y, 30)
    assert_close(real.y - Y, plain.y, 1e-7)
    assert_close(real.u - U, plain.u, 1e-7)
    assert real.settling_time(5) == plain.settling_time(5) < np.inf
    assert_close(ours.filter.run(real.y_measured, real.u).filtered, plain.x_hat, 1e-7)
    online = ours.online()
    assert_close([online.step(y, R + Y) for y in real.y_measured], real.u, 1e-9)
    plan = ours.mpc.plan(real.x_hat[1], R + Y, real.u[0])
    expected = controller(PLAIN, **options).mpc.plan(plain.x_hat[1], R, plain.u[0])
    assert_close(plan.y - Y, expected.y, 1e-7)
    assert_close(plan.u - U, expected.u, 1e-7)


def physical(**point):
    def f(x, u):
        return PLAIN.A @ x + PLAIN.B @ (u - U)

    return rc.FunctionPlant(f, np.zeros(3), dt=1, output=lambda x: PLAIN.C @ x + Y, **point)


def test_an_operating_point_counts_once_wherever_it_is_given():
    both, ours = physical(u_op=U, y_op=Y), controller(REAL, bounded=False)
    expected = rc.simulate(both, controller(PLAIN, bounded=False), R, 20).y + Y
    for plant in (both, physical(), physical().f, REAL.to_control()):
        for each in (ours, ours.to_control()):
            assert_close(rc.simulate(plant, each, R + Y, 20).y, expected, 1e-9)
    with pytest.raises(ValueError, match="give all models one, or none"):
        rc.monte_carlo([both], {"a": ours, "b": controller(PLAIN)}, R, 5)
    with pytest.raises(ValueError, match="same u_op and y_op"):
        rc.Controller(ours.filter, controller(PLAIN).mpc)


def test_every_constructor_keeps_it():
    point = {"u_op": U, "y_op": Y}
    for m in (
        REAL.with_input_disturbance(1),
        rc.LinearModel.from_control(REAL.to_control(), 1, 1, **point),
        rc.LinearModel.from_noise_gains(REAL.A, REAL.B, REAL.C, np.eye(3), np.eye(2, 3), **point),
    ):
        assert (m.u_op.tolist(), m.y_op.tolist()) == (U.tolist(), Y.tolist())
