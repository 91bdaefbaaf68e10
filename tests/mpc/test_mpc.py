import control
import numpy as np
import pytest
from helpers import assert_close, changed, random_model, roll_out, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import linalg

import rmpc_core as rc


@pytest.mark.parametrize("penalty", ["increment", "input"])
@given(seed=seeds, q=st.integers(1, 3), p=st.integers(1, 3), Hu=st.integers(1, 5))
def test_law_minimises_the_cost(penalty, seed, q, p, Hu):
    rng, Hp = np.random.default_rng(seed), 5
    m = random_model(seed, q=q, p=p, radius=1.1)
    F, G = rng.standard_normal((Hp, p, p)), rng.standard_normal((Hu, q, q)) + 4 * np.eye(q)
    x, u_prev, r = rng.standard_normal(3), rng.standard_normal(q), rng.standard_normal((Hp, p))
    mpc = rc.MPC(m, Hp, Hu, F.mT @ F, G.mT @ G, penalty=penalty)

    def residuals(plan):
        states, u, du = roll_out(mpc, plan, x, u_prev)
        effort = du if penalty == "increment" else u
        return np.r_[(F @ (states @ m.C.T - r)[..., None]).ravel(), (G @ effort[..., None]).ravel()]

    idle = residuals(np.zeros(Hu * q))  # they are affine in the plan
    best = linalg.lstsq(np.transpose([residuals(e) - idle for e in np.eye(Hu * q)]), -idle)[0]
    assert_close(mpc.control(x, r, u_prev), roll_out(mpc, best, x, u_prev)[1][0], 1e-7)
    assert_close(mpc.plan(x, r, u_prev).x, roll_out(mpc, best, x, u_prev)[0], 1e-6)


def test_printed_law_is_equation_4():
    m, x, r = random_model(0), np.array([1.0, 2, 3]), np.tile([1, -1], 3)
    A, B, C, zero = m.A, m.B, m.C, np.zeros((2, 2))
    Psi = np.vstack([C @ A, C @ A @ A, C @ A @ A @ A])
    Theta = np.block([[C @ B, zero], [C @ A @ B, C @ B], [C @ A @ A @ B, C @ A @ B]])
    plan = np.linalg.solve(2 * Theta.T @ Theta + 3 * np.eye(4), 2 * Theta.T @ (r - Psi @ x))
    mpc = rc.MPC(m, 3, 2, 2, 3, penalty="input")
    assert_close(mpc.Psi, Psi, 1e-14)
    assert_close(mpc.Theta, Theta, 1e-14)
    assert_close(mpc.control(x, [1, -1], [5, 5]), plan[:2], 1e-12)


def test_a_long_horizon_is_the_lqr():
    m, x = changed(random_model(1), C=np.eye(3), measurement_cov=1, cross_cov=None), np.ones(3)
    K, _, _ = control.dlqr(m.A, m.B, np.eye(3), 0.5 * np.eye(2))
    assert_close(rc.MPC(m, 60, 60, 1, 0.5, penalty="input").control(x, 0, [0, 0]), -K @ x, 1e-9)


def test_forms_of_weights_and_references_agree():
    m, x, u = random_model(2), np.ones(3), np.ones(2)
    expected = rc.MPC(m, 4, 3, np.tile(2 * np.eye(2), (4, 1, 1)), 1).control(x, np.ones((4, 2)), u)
    for Q in (2, [2, 2], 2 * np.eye(2), [2] * 4, [[2, 2]] * 4):
        for r in (1, [1, 1], [[1], [1]], [[1, 1]], np.ones((9, 2))):
            assert_array_equal(rc.MPC(m, 4, 3, Q, 1).control(x, r, u), expected)
    mpc = rc.MPC(m, 4, 3, 2, 1)
    held = mpc.control(x, [[0, 0], [1, 2], [1, 2], [1, 2]], u)
    assert_array_equal(mpc.control(x, [[0, 0], [1, 2]], u), held)


def test_a_cost_with_no_single_minimum_is_refused():
    with pytest.raises(ValueError, match="Raise R"):
        rc.MPC(random_model(0, p=1), 3, 3, 1, 0)
    with pytest.raises(ValueError, match="unstable"):
        rc.MPC(random_model(0, radius=3), 1000, 3, 1, 1)
    assert rc.MPC(rc.LinearModel(0.5, 2, 1, 1, 1), 1, 1, 1, 0).control(1, 3, 0) == pytest.approx(
        1.25
    )
