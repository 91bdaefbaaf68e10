"""penalty="input" with terminal="lqr": where the loop ends. And unsafe soft bounds."""

import re
import tracemalloc
import warnings

import control
import numpy as np
import pytest
from helpers import assert_close, random_model, seeds, transformed
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import rmpc_core as rc
from rmpc_core import servo

INPUT = {"penalty": "input", "terminal": "lqr"}
OVEN = rc.LinearModel(0.9, 0.1, 1, 0.01, 0.01, u_op=50, y_op=60)


def settle(mpc, r, x=None, steps=400, **options):
    """The last y and u of the law on its own model, with the state known."""
    m = mpc.model
    x, u = np.zeros(m.n) if x is None else np.array(x, float), m.u_op
    for _ in range(steps):
        u = mpc.control(x, r, u, **options)
        x = m.A @ x + m.B @ (u - m.u_op)
    return m.C @ x + m.y_op, u


@pytest.mark.parametrize("Hu", [1, 2, 30])
@pytest.mark.parametrize(
    ("r", "bounds", "end"),
    [
        (85, {"u_bounds": (0, 100), "y_bounds": (None, 80)}, 80),
        (85, {"y_bounds": (None, 80), "soft_weight": 10}, 80),
        (150, {"u_bounds": (0, 100), "du_bounds": (-5, 5)}, 110),
        (0, {"state_bounds": (1, -15, None)}, 45),
        (75, {"u_bounds": (0, 100), "y_bounds": (None, 80)}, 75),
    ],
)
def test_a_target_out_of_reach_ends_at_the_nearest_point(Hu, r, bounds, end):
    mpc = rc.MPC(OVEN, 30, Hu, 1, 0.1, **INPUT, **bounds)
    assert settle(mpc, r, steps=200)[0] == pytest.approx(end, abs=1e-4)


@given(seeds, st.integers(1, 3), st.integers(1, 3), st.sampled_from([2, 8]))
def test_the_nearest_point_is_bounded_least_squares(seed, q, p, Hu):
    m, rng = random_model(seed, q=q, p=p, radius=0.6), np.random.default_rng(seed)
    gain, Q, r = (
        m.C @ np.linalg.solve(np.eye(3) - m.A, m.B),
        rng.uniform(1, 4, p),
        rng.normal(0, 3, p),
    )
    best = optimize.lsq_linear(Q[:, None] ** 0.5 * gain, Q**0.5 * r, (-0.5, 1), method="bvls").x
    mpc = rc.MPC(m, 8, Hu, Q, 1, u_bounds=(-0.5, 1), **INPUT)
    assert settle(mpc, r, steps=80)[0] == pytest.approx(gain @ best, abs=1e-3)


@given(seeds, st.sampled_from([0.8, 1.3]), st.integers(2, 3), st.booleans())
@settings(max_examples=15)
def test_disturbance_states_leave_no_offset_in_any_coordinates(seed, radius, q, at_input):
    base, rng = random_model(seed, q=q, radius=radius), np.random.default_rng(seed)
    m = base.with_disturbance(1, B=base.B[:, :2]) if at_input else base.with_disturbance(1)
    T = np.diag(10 ** rng.uniform(-3, 3, 5)) @ np.linalg.qr(rng.standard_normal((5, 5))).Q
    mpc = rc.MPC(transformed(m, T), 4, 4, 1, 0.1, **INPUT)
    assert_close(settle(mpc, [1, -1], T @ [0, 0, 0, 2, 3], 1000)[0], [1, -1], 1e-4)


def test_an_integrator_under_a_load_and_a_bound():
    cart = rc.LinearModel([[1, 0.1], [0, 1]], [0.005, 0.1], [1, 0], 1, 1).with_disturbance(1)
    mpc = rc.MPC(cart, 20, 20, 1, 0.1, u_bounds=(-2, 2), y_bounds=(None, 1), **INPUT)
    assert np.r_[settle(mpc, 3, [0, 0, 0.5])] == pytest.approx([1, -0.5], abs=1e-5)


def test_a_measured_input_leaves_no_offset():
    m = rc.LinearModel(0.9, [[0.1, 0.3]], 1, 1, 1, u_op=[50, 10], y_op=60)
    y, u = settle(rc.MPC(m, 5, 2, 1, 1, measured=[1], **INPUT), 65, d=14)
    assert np.r_[y, u] == pytest.approx([65, 43, 14])


def test_the_inputs_after_hu_keep_the_hard_bounds():
    plan = rc.MPC(OVEN, 10, 2, 1, 0.1, u_bounds=(0, 100), **INPUT).plan(0, 150, 50)
    assert plan.u[2:] == pytest.approx(100)
    plan = rc.MPC(OVEN, 6, 2, 1, 0.1, penalty="input", u_bounds=(55, 99), du_bounds=(-9, 9)).plan(
        0, 99, 60
    )
    assert plan.u.ravel() == pytest.approx([69, 78, 69, 60, 55, 55])


CART = rc.LinearModel([[1, 0.1], [0, 1]], [0.005, 0.1], [1, 0], 1e-5, 1e-4, dt=0.1)
SLOW_INPUT = {"Q": 1, "R": 0.001, "penalty": "input", "du_bounds": (-0.2, 0.2)}


@pytest.mark.filterwarnings("error")
def test_rate_bounds_that_end_at_hu_are_warned_of_and_both_remedies_work():
    with pytest.warns(UserWarning, match="whatever du_bounds says.*diverge"):
        short = rc.MPC(CART, 30, 3, **SLOW_INPUT)
    assert abs(settle(short, 5)[0]) > 100
    for remedy in {"Hu": 30}, {"Hu": 3, "penalty": "increment"}:
        assert settle(rc.MPC(CART, 30, **SLOW_INPUT | remedy), 5)[0] == pytest.approx(5)


@pytest.mark.filterwarnings("error")
def test_rate_bounds_that_end_at_hu_are_warned_of_only_where_they_can_do_harm():
    with pytest.warns(UserWarning, match="whatever du_bounds says.*soft bound"):
        rc.MPC(OVEN, 10, 1, **SLOW_INPUT, y_bounds=(None, 61))
    rc.MPC(OVEN, 10, 1, **SLOW_INPUT)
    rc.MPC(CART, 30, 3, **SLOW_INPUT, u_bounds=(-0.1, 0.1))
    rc.MPC(CART, 30, 3, **SLOW_INPUT | {"du_bounds": None})


def test_the_terminal_cost_has_the_last_weights_and_the_error_weight_the_first():
    m, Q, R = random_model(0), np.r_[3.0, 2, 1, [0.5] * 197], np.r_[1.0, 2, 3, [4] * 197]
    short, long = rc.MPC(m, 4, 4, Q[:4], R[:4], terminal="lqr"), rc.MPC(m, 200, 200, Q, R)
    assert_close(short.Kx, long.Kx, 1e-8)
    assert_close(short.error_weight, 1.0 * short.Kx.T @ short.Kx, 1e-12)


@pytest.mark.parametrize("terminal", [None, "lqr"])
@pytest.mark.parametrize(
    ("zero", "delay", "weight"), [(2, 0, np.inf), (4, 3, np.inf), (4, 0, 1e10)]
)
def test_a_soft_bound_that_cancels_an_unstable_zero_names_a_remedy(terminal, zero, delay, weight):
    tf = control.tf([-zero, 1], [25, 10, 1])
    m = rc.LinearModel.from_control(tf, 1e-6, 1e-4, dt=1, delay=delay)
    design = {"Hp": 20, "Hu": 20, "Q": 1, "R": 0.1, "terminal": terminal, "y_bounds": (None, 0.8)}
    with pytest.warns(UserWarning, match=r"soft bound.*y\[0\]") as seen:
        rc.MPC(m, **design, soft_weight=weight)
    advised = float(re.search(r"soft_weight=(\S+)", str(seen[0].message))[1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mpc = rc.MPC(m, **design, soft_weight=advised)
    y, u = settle(mpc, 1)
    assert y == pytest.approx(u)  # at rest, and the bound gives way by less than half
    assert 0.8 <= y < 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("Hu", [3, 10])
def test_harmless_zeros_get_no_warning(nominal, Hu):
    servo.paper_mpc(nominal, 10, Hu, y_bounds=(-1, 1), state_bounds=(servo.torque_row(), -70, 70))
    rc.MPC(OVEN, 10, Hu, 1, 0.1, y_bounds=(None, 80))


def test_a_problem_that_is_too_large_is_refused_before_any_work():
    m = rc.LinearModel(0.5 * np.eye(2), np.ones((2, 4)), np.ones((1, 2)), 1, 1)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="above the limit"):
            rc.MPC(m, 5000, 1250, 1, 1, u_bounds=(-1, 1))
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("Q", [1, 100])
def test_spare_inputs_share_a_measured_load(Q):
    m = rc.LinearModel(np.diag([0.9, 0.5, 0.8]), np.diag([0.1, 0.5, 0.2]), [1, 1, 1], 1, 1)
    mpc = rc.MPC(m, 10, 10, Q, 1, measured=2, **INPUT)
    assert settle(mpc, 0, d=1)[1] == pytest.approx([-0.5, -0.5, 1])


def test_an_unstable_model_keeps_some_input_in_reserve():
    mpc = rc.MPC(rc.LinearModel(1.1, 0.1, 1, 1, 1), 10, 10, 1, 0.1, u_bounds=(-1, 1), **INPUT)
    assert np.r_[settle(mpc, 1.5)] == pytest.approx([0.9, -0.9])
    assert np.r_[settle(mpc, -1.5)] == pytest.approx([-0.9, 0.9])


def test_complex_unstable_zeros_are_a_danger_in_a_band():
    m = rc.LinearModel.from_control(control.tf([1, -2, 1.2], [1, -1.5, 0.75, -0.125], 1), 1, 1)
    with pytest.warns(UserWarning, match="soft bound can make"):
        rc.MPC(m, 20, 20, 1, 0.1, terminal="lqr", y_bounds=(0.7, 0.8))


def test_the_terminal_cost_of_a_stiff_model_with_a_disturbance():
    m = rc.LinearModel.from_control(control.tf([[[1], [2]]], [[[1000, 1], [5, -1]]]), 1, 1, dt=0.1)
    plain, wide = (
        rc.MPC(each, 15, 15, 1, 0.01, terminal="lqr") for each in (m, m.with_disturbance(1))
    )
    assert_close(wide.Kx[:, :2], plain.Kx, 1e-5)


@given(seeds)
def test_a_disturbance_that_q_does_not_see_changes_nothing_in_any_units(seed):
    m, rng = random_model(seed, q=1, radius=1.1), np.random.default_rng(seed)
    sx, su, sy = (10 ** rng.uniform(-4, 4, size) for size in (3, 1, 2))
    wide = transformed(m, np.diag(sx), su, sy).with_disturbance(1)
    scaled = rc.MPC(wide, 5, 5, [1, 0] / sy**2, 1 / su**2, **INPUT).control(np.zeros(5), sy, 0)
    assert_close(scaled / su, rc.MPC(m, 5, 5, [1, 0], 1, **INPUT).control(np.zeros(3), 1, 0), 1e-6)


def test_a_reachable_start_of_the_reference_is_still_followed():
    mpc = rc.MPC(OVEN, 30, 30, 100, 0.01, y_bounds=(None, 80), **INPUT)
    y = mpc.plan(0, [65] * 15 + [99], 50).y[:, 0]
    assert y[[7, -1]] == pytest.approx([65, 80], abs=0.05)


@pytest.mark.parametrize("Hu", [3, 10])
@pytest.mark.parametrize("rise", [0, 1])
def test_an_input_that_may_not_fall_is_made_up_for_by_another(Hu, rise):
    plant = rc.LinearModel(0.9, [[0.1, 0.2]], 1, 1e-3, 1e-2)
    model = plant.with_disturbance(1e-2)
    mpc = rc.MPC(model, 10, Hu, 1, 0.1, du_bounds=np.array([[-9, 0], [9, rise]]), **INPUT)
    controller = rc.Controller(rc.KalmanFilter(model), mpc, u0=[0, 1])
    run = rc.simulate(rc.LinearPlant(plant), controller, 1, 300, noise=False)
    assert run.y[-1] == pytest.approx(1, abs=1e-5)
    assert run.u[:, 1].min() >= 1
