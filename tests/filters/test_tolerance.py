import numpy as np
import pytest
from helpers import changed, data, random_model
from scipy import signal

import rmpc_core as rc


@pytest.mark.parametrize("case", data("max_tolerance"), ids=lambda c: f"N{c['N']}-tau{c['tau']}")
def test_bound_agrees_with_zorzis_routines(case):
    m = rc.LinearModel.from_noise_gains(case["A"], None, case["C"], case["G"], case["D"])
    assert rc.max_tolerance(m, tau=case["tau"], N=case["N"]) == pytest.approx(case["c_max"], 1e-4)
    if case["N"] == 4:
        assert rc.max_tolerance(m, tau=case["tau"]) == pytest.approx(case["c_max"], 1e-4)


@pytest.mark.parametrize("tau", [0, 0.5, 1])
def test_any_tolerance_suits_a_well_measured_scalar(tau):
    m = rc.LinearModel(0.9, None, 1, 1, 0.01)
    assert rc.max_tolerance(m, tau=tau) == np.inf
    assert rc.RobustFilter(m, 100, tau=tau).steady_state().P.item() < 1.01


def test_correlated_noise_is_removed_first():
    m = random_model(0, correlated=True)
    J = m.cross_cov @ np.linalg.inv(m.measurement_cov)
    Q = m.process_cov - J @ m.cross_cov.T
    same = changed(m, A=m.A - J @ m.C, process_cov=Q, cross_cov=None)
    assert rc.max_tolerance(m) == pytest.approx(rc.max_tolerance(same), 1e-8)
    assert rc.max_tolerance(m) != pytest.approx(rc.max_tolerance(changed(m, cross_cov=None)), 0.01)


def test_the_servos_bound_is_far_below_the_papers_tolerance(nominal):
    assert 0 < rc.max_tolerance(nominal) < 1e-8


def test_the_bound_names_the_assumption_that_fails():
    A = np.diag([0.5, 0.8])
    with pytest.raises(ValueError, match="observable"):
        rc.max_tolerance(rc.LinearModel(A, None, [1, 0], 1, 1))
    with pytest.raises(ValueError, match="reachable"):
        rc.max_tolerance(rc.LinearModel(A, None, [1, 1], [1, 0], 1))
    with pytest.raises(ValueError, match="N must be between 2"):
        rc.max_tolerance(rc.LinearModel(A, None, [1, 1], 1, 1), N=1)


@pytest.fixture
def walk(rng):
    """A random walk with 100 times the variance that the model gives it."""
    y = np.cumsum(rng.standard_normal(3000)) + rng.standard_normal(3000)
    return rc.LinearModel(1, None, 1, 0.01, 1), y


def test_tuning_finds_the_true_kalman_gain(walk):
    model, y = walk
    tuning = rc.tune_tolerance(model, y)
    assert not tuning.at_edge
    K = rc.RobustFilter(model, tuning.c).steady_state().K.item()
    assert pytest.approx((np.sqrt(5) - 1) / 2, abs=0.06) == K


def test_the_curve_is_the_prediction_error_with_gaps_and_a_prior(walk):
    model, y = walk
    y = y[:200] + 50
    y[10:15] = np.nan
    tuning = rc.tune_tolerance(model, y, x0=50, P0=3, candidates=[100, 0, 0.5])
    x, P, errors = 50, 3, []
    for reading in y:
        if not np.isnan(reading):
            errors.append(reading - x)
            x, P = x + P / (P + 1) * errors[-1], P / (P + 1)
        P += 0.01
    assert tuning.candidates.tolist() == [0, 0.5, 100]
    assert tuning.errors[0] == pytest.approx(np.mean(np.square(errors)))


@pytest.mark.parametrize(("candidates", "end"), [([0, 1e-3], "upper"), ([5, 50], "lower")])
def test_a_best_value_at_the_end_of_the_range_is_flagged(walk, candidates, end):
    with pytest.warns(UserWarning, match=f"{end} end"):
        assert rc.tune_tolerance(*walk, candidates=candidates).at_edge


def test_a_diverging_candidate_loses_without_spoiling_the_rest(walk):
    model = rc.LinearModel(np.diag([1, 0.9]), None, [1, 0], 0.01, 1)
    tuning = rc.tune_tolerance(model, walk[1], candidates=[0, 0.01, 10])
    assert (tuning.c, tuning.errors[-1]) == (0.01, np.inf)


def test_skipped_rows_are_filtered_but_not_scored(walk):
    model, y = walk
    tuning = rc.tune_tolerance(model, y, skip=2000, error_weight=3)
    innovations = rc.RobustFilter(model, tuning.c).run(y).innovations
    assert tuning.errors.min() == pytest.approx(np.mean(innovations[2000:] ** 2))
    with pytest.raises(ValueError, match="skip must be between 0 and 2,999"):
        rc.tune_tolerance(model, y, skip=3000)


@pytest.mark.parametrize("P0", [0, 1])
def test_in_innovations_form_c_is_said_to_have_no_effect(rng, P0):
    model = rc.LinearModel.from_noise_gains(0.9, None, 1, 0.6, 1)
    e = rng.standard_normal(500)
    with pytest.warns(UserWarning, match="no effect on this model.*innovations form"):
        tuning = rc.tune_tolerance(model, signal.lfilter([1, -0.3], [1, -0.9], e), P0=P0)
    assert tuning.c == 0
    assert "no effect" in repr(tuning)


@pytest.mark.filterwarnings("ignore:the best c")
def test_tuning_weighs_each_outputs_squared_error(rng):
    m, y = rc.LinearModel(np.eye(2), None, np.eye(2), 0.1, 1), rng.standard_normal((50, 2))
    found = rc.tune_tolerance(m, y, candidates=[0, 0.1], weights=[1, 9], skip=5)
    errors = [rc.RobustFilter(m, c).run(y).innovations[5:] for c in (0, 0.1)]
    assert found.errors == pytest.approx(np.mean(np.square(errors) * [1, 9], axis=(1, 2)))


def test_a_log_that_never_moves_is_not_blamed_on_the_model():
    tank = rc.LinearModel(0.9, 0.1, 1, 1e-4, 1e-2, y_op=200)
    with pytest.warns(UserWarning, match="predicts this log exactly"):
        assert rc.tune_tolerance(tank, np.full(50, 200)).c == 0
