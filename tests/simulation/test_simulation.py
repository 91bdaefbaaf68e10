import control
import numpy as np
import pytest
from helpers import assert_close, changed, data, random_model
from numpy.testing import assert_allclose, assert_array_equal

import rmpc_core as rc
from rmpc_core import servo


def controller_for(model, **bounds):
    return rc.Controller(rc.RobustFilter(model, 0.1), rc.MPC(model, 8, 3, 1, 1, **bounds))


def drop_out(t, y):
    return None if t == 12 else [y[0], None] if 5 <= t < 9 else y


@pytest.mark.parametrize("bounds", [{}, {"u_bounds": (-0.4, 0.4), "y_bounds": (-1, 1)}])
def test_simulate_is_the_loop_that_a_user_would_write(rng, bounds):
    m, r = random_model(0, correlated=True), rng.standard_normal((25, 2))
    options = {"output": m.C.dot, "sensor": drop_out, "measurement_cov": 0.1}
    plant = rc.FunctionPlant(lambda x, u: m.A @ x + m.B @ np.tanh(u), [1, 2, 3], dt=1, **options)
    controller = controller_for(m, **bounds)
    run, online, x = rc.simulate(plant, controller, r, 30), controller.online(), [1, 2, 3]
    for t in range(30):
        u = online.step(run.y_measured[t], r[min(t + 1, 24) :])
        assert_close(run.y[t], m.C @ x, 1e-8)
        assert_close(run.x_hat[t], online.x_hat, 1e-8)
        assert_close(run.u[t], u, 1e-8)
        x = m.A @ x + m.B @ np.tanh(u)
    assert np.isnan(run.y_measured).sum() == 6
    assert_array_equal(run.reference[24:], [r[-1]] * 6)


def test_a_linear_plant_has_the_models_noise():
    m = random_model(1, correlated=True)
    run = rc.simulate(rc.LinearPlant(m), controller_for(m), 0, 20_000)
    w = run.x[1:] - run.x[:-1] @ m.A.T - run.u[:-1] @ m.B.T
    joint = np.block([[m.process_cov, m.cross_cov], [m.cross_cov.T, m.measurement_cov]])
    assert_close(np.cov(np.hstack([w, (run.y_measured - run.y)[:-1]]).T), joint, 0.03)
    study = rc.monte_carlo(
        [rc.LinearPlant(m)] * 3000, {"a": controller_for(m)}, 0, 1, keep_runs=True
    )
    assert_close(np.cov([run.x[0] for run in study.runs["a"]], rowvar=False), m.process_cov, 0.08)


def test_noise_follows_the_seed(robust_mpc):
    def noise(steps=2000, **options):
        run = rc.simulate(servo.Servo(), robust_mpc, 1, steps, **options)
        return run.y_measured - run.y

    assert noise().std() == pytest.approx(0.01, rel=0.05)
    assert_array_equal(noise(50), noise()[:50])
    assert not np.allclose(noise(seed=1), noise())
    assert not noise(noise=False).any()


def playback(outputs, reference):
    """A run whose true output is given."""
    outputs = np.array(outputs, float).reshape(len(outputs), -1)
    last = len(outputs) - 1
    plant = rc.FunctionPlant(
        lambda x, u: x + 1, 0, dt=0.5, output=lambda x: outputs[min(int(x[0]), last)]
    )
    model = changed(random_model(0, p=outputs.shape[1]), dt=0.5)
    return rc.simulate(plant, controller_for(model), reference, len(outputs))


def test_metrics_by_hand():
    run = playback([10, 11.95, 12.3, 12.08, 12], 12)
    assert (run.settling_time(), run.settling_time(0.2), run.settling_time(0.01)) == (1.5, 0.5, 2)
    assert run.mse() == pytest.approx((4 + 0.05**2 + 0.3**2 + 0.08**2) / 5)
    assert run.mse(1) == 4
    assert run.energy() == pytest.approx(0.5 * np.sum(run.u**2))
    assert playback([0, 1, 1, 0.9], 1).settling_time() == np.inf
    assert playback([4, 1, 0.1], 0).settling_time() == 1
    assert playback([[0, 0], [1, 900], [0.9, 999], [1, 1000]], [1, 1000]).settling_time() == 1.5
    assert playback([[0, 1e-9], [1, 0.2], [1, 0.01]], [1, 0]).settling_time() == 1


def test_every_way_to_give_a_plant_agrees():
    tank = data("quadruple_tank")["quadtank_minphase"]
    A, B, C = (np.array(tank[name]) for name in "ABC")
    continuous = control.ss(A, B, C, 0)
    m = rc.LinearModel.from_control(continuous, 1e-3, 1e-3, dt=3)

    class Own:
        dt, x0 = 3, (0, 0, 0, 0)

        def step(self, t, x, u):
            return m.A @ x + m.B @ u

        def output(self, x):
            return C @ x

    x_op, u_op = np.arange(4.0), np.array([3.0, 4])
    shifted = control.nlsys(
        lambda t, x, u, _: A @ (x - x_op) + B @ (u - u_op),
        lambda t, x, u, _: C @ x,
        inputs=2,
        outputs=2,
        states=4,
    )
    plants = [
        Own(),
        lambda x, u: m.A @ x + m.B @ u,
        lambda t, x, u: list(m.A @ x + m.B @ u),
        continuous,
        m.to_control(),
        rc.FunctionPlant(lambda x, u: A @ x + B @ u, [0] * 4, dt=3, output=C.dot, continuous=True),
        rc.FunctionPlant.from_control(shifted, x_op, dt=3, u_op=u_op, y_op=C @ x_op),
    ]
    controller = controller_for(m)
    expected = rc.simulate(rc.LinearPlant(m), controller, [1, -1], 20, noise=False)
    for plant in plants:
        assert_allclose(rc.simulate(plant, controller, [1, -1], 20).y, expected.y, atol=1e-6)
    study = rc.monte_carlo(plants, {"a": controller}, [1, -1], 20)
    assert_allclose(study.mse["a"], expected.mse(), rtol=1e-5)


def test_a_subclass_keeps_its_own_step(robust_mpc):
    class Unplugged(servo.Servo):
        def step(self, t, x, u):
            return super().step(t, x, 0)

    assert not rc.simulate(Unplugged(), robust_mpc, 1, 20).y.any()


@pytest.mark.parametrize(
    "plant",
    [
        rc.LinearPlant(rc.LinearModel(3, -1, 1, 1, 1)),
        rc.FunctionPlant(lambda x, u: x**2 + 1, 1, dt=1, continuous=True),
        rc.FunctionPlant(lambda x, u: float(x[0]) ** 500, 3, dt=1),
        rc.FunctionPlant(lambda x, u: np.sqrt(x - 1), 3, dt=1),
    ],
)
def test_divergence_is_reported(plant):
    with pytest.warns(RuntimeWarning, match="diverged at step"):
        run = rc.simulate(plant, controller_for(rc.LinearModel(0.5, 1, 1, 1, 1)), 1, 100)
    assert run.diverged
    assert run.mse() == run.energy() == run.settling_time() == np.inf
    assert np.isfinite(run.y[0])
    assert "diverged" in repr(run)
