"""Filters that users write: from an inflation, from gains, or by overriding a method."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import assert_close, random_model
from numpy.testing import assert_array_equal
from scipy import linalg

import rmpc_core as rc

M = random_model(0, radius=1.1, correlated=True)
LAW = rc.MPC(M, 6, 6, 1, 1, terminal="lqr")


@pytest.fixture
def log(rng):
    y, u = rng.standard_normal((2, 150, 2))
    y[4, 0] = y[7] = np.nan
    return y, u


def online_estimates(f, y, u):
    online, found = f.online(), []
    for reading, applied in zip(y, u, strict=True):
        found.append(online.update(reading))
        online.predict(applied)
    return np.array(found)


def test_theorem_2_written_by_hand_is_the_risk_sensitive_filter(log):
    own = rc.Filter.from_inflation(M, lambda P: np.linalg.inv(np.linalg.inv(P) - 1e-3 * np.eye(3)))
    ours = rc.RiskSensitiveFilter(M, 1e-3)
    assert_close(own.run(*log).V, ours.run(*log).V, 1e-10)
    assert_close(online_estimates(own, *log), ours.run(*log).filtered, 1e-10)
    assert_close(own.steady_state().K, ours.steady_state().K, 1e-7)
    both = {"own": rc.Controller(own, LAW), "ours": rc.Controller(ours, LAW)}
    with ProcessPoolExecutor(1) as pool:  # the lambda stays at home
        study = rc.monte_carlo([rc.LinearPlant(M)] * 3, both, 1, 30, executor=pool)
    assert_close(study.mse["own"], study.mse["ours"], 1e-9)


def test_fading_memory_is_the_kalman_filter_of_a_faster_model():
    m = random_model(1)
    V = linalg.solve_discrete_are(1.1 * m.A.T, m.C.T, 1.21 * m.process_cov, m.measurement_cov)
    fading = rc.Filter.from_inflation(m, lambda P: np.multiply(P, 1.21, out=P))
    assert_close(fading.steady_state().V, V, 1e-7)
    y = np.zeros((9000, 2))
    y[10:8800] = np.nan  # 1.21 to this power would overflow
    assert_close(fading.run(y).V[-1], V, 1e-7)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda P: P[:2], "shape"),
        (lambda P: np.diag(P), "shape"),
        (lambda P: None, "got None"),
        (lambda P: P * np.nan, "finite"),
        (lambda P: -P, "semidefinite"),
        (np.triu, "symmetric"),
    ],
)
def test_a_bad_inflation_names_its_step(spoil, cause):
    late = rc.KalmanFilter(M).gains(3).P[2]
    f = rc.Filter.from_inflation(M, lambda P: spoil(P) if np.allclose(P, late) else P)
    zeros = np.zeros((5, 2))
    for call in (
        lambda: f.gains(5),
        lambda: online_estimates(f, zeros, zeros),
        lambda: rc.simulate(rc.LinearPlant(M), rc.Controller(f, LAW), 1, 5),
    ):
        with pytest.raises(ValueError, match=f"At step 2.*{cause}"):
            call()


def test_given_gains_are_a_luenberger_observer(log, rng):
    L = rc.KalmanFilter(M).steady_state().L + 0.01 * rng.standard_normal((5, 3, 2))
    f, x, expected = rc.Filter.from_gains(M, L, x0=[1, 2, 3]), np.array([1, 2, 3]), []
    for t, (y, u) in enumerate(zip(*log, strict=True)):
        expected.append(x + L[min(t, 4)] @ np.nan_to_num(y - M.C @ x))
        x = M.A @ expected[-1] + M.B @ u
    assert_close(f.run(*log).filtered, expected, 1e-12)
    assert_close(online_estimates(f, *log), expected, 1e-12)
    K = M.A @ L[-1]
    noise = M.process_cov + K @ M.measurement_cov @ K.T - K @ M.cross_cov.T - M.cross_cov @ K.T
    assert_close(f.steady_state().P, linalg.solve_discrete_lyapunov(M.A - K @ M.C, noise), 1e-7)


def test_a_filters_own_gains_give_its_run():
    robust = rc.RobustFilter(M, 0.1)
    g = robust.gains(40)
    twin = rc.Filter.from_gains(M, g.L, g.K)
    runs = (rc.simulate(rc.LinearPlant(M), rc.Controller(f, LAW), 1, 40) for f in (robust, twin))
    assert_array_equal(*(run.u for run in runs))


def test_bad_gains_name_their_step(nominal):
    L = np.ones((6, 4))  # one output: its axis may be left out
    assert rc.Filter.from_gains(nominal, L).gains(2).L.shape == (2, 4, 1)
    L[3, 1] = np.nan
    with pytest.raises(ValueError, match="At step 3: L must be finite"):
        rc.Filter.from_gains(nominal, L)
    with pytest.raises(ValueError, match=r"K must have shape \(3, 2\) at step 0"):
        rc.Filter.from_gains(M, np.ones((3, 2)), np.ones((2, 3)))


class Halved(rc.KalmanFilter):
    def gains(self, steps):
        g = self.steady_state()  # which must not come back here
        return rc.Gains(*(np.array([f] * steps) for f in (g.P, g.V, g.theta, g.L / 2, g.K / 2)))


class Unchanged(rc.RobustFilter):
    def gains(self, steps):
        return super().gains(steps)


def test_overridden_gains_run_on_every_path(log):
    m = random_model(2)
    steady = rc.KalmanFilter(m).steady_state()
    own, twin = Halved(m), rc.Filter.from_gains(m, steady.L / 2, steady.K / 2)
    assert_array_equal(own.run(*log).filtered, twin.run(*log).filtered)
    assert_array_equal(online_estimates(own, *log), online_estimates(twin, *log))
    one, other = (rc.Controller(f, rc.MPC(m, 5, 2, 1, 1)) for f in (own, twin))
    assert_array_equal(one.to_control().A, other.to_control().A)
    assert_array_equal(*(rc.simulate(rc.LinearPlant(m), c, 1, 20).u for c in (one, other)))


def test_an_override_that_changes_nothing_still_reacts_to_gaps(log):
    expected = rc.RobustFilter(M, 0.1).run(*log).filtered
    assert_array_equal(Unchanged(M, 0.1).run(*log).filtered, expected)
    assert_close(online_estimates(Unchanged(M, 0.1), *log), expected, 1e-12)


class FrozenLater(rc.KalmanFilter):
    def gains(self, steps):
        g, k = super().gains(steps), np.minimum(np.arange(steps), 100)
        return rc.Gains(g.P[k], g.V[k], g.theta[k], g.L[k], g.K[k])


class AlwaysTheLast(rc.KalmanFilter):
    def gains(self, steps):
        g, k = super().gains(steps), [-1] * steps
        return rc.Gains(g.P[k], g.V[k], g.theta[k], g.L[k], g.K[k])


@pytest.mark.parametrize("kind", [FrozenLater, AlwaysTheLast])
def test_overridden_gains_never_let_the_future_change_the_past(kind, rng):
    f, y = kind(rc.LinearModel(1, 1, 1, 1e-5, 1), P0=1), 3 + rng.standard_normal(300)
    y[:30] = np.nan
    whole = f.run(y).filtered
    for steps in (60, 101, 130):
        assert_array_equal(f.run(y[:steps]).filtered, whole[:steps])
    assert_close(online_estimates(f, y, np.zeros(300)), whole, 1e-12)
    assert_array_equal(f.run(y).L[260:], f.gains(512).L[260:300])


@pytest.mark.parametrize(
    "options", [{"c": -1}, {"c": np.nan}, {"theta": -1}, {"tau": 3}, {"c": 1e9}]
)
def test_the_base_class_checks_its_settings(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must"):
        rc.Filter(M, None, None, **options)


def test_an_inflation_that_fails_in_a_gap_says_how_large_P_had_grown():
    walk = rc.LinearModel(1, None, 1, 1, 1)
    filter = rc.Filter.from_inflation(walk, lambda P: np.where(P < 10, 2 * P, np.inf), P0=1)
    with pytest.raises(ValueError, match="At step 3") as caught:
        filter.run([None] * 9 + [0])
    assert "P was 15. Missing readings" in caught.value.__notes__[-1]  # 1, 3, 7, 15


@pytest.mark.parametrize("setting", ["c", "theta", "tau"])
def test_a_setting_beside_an_own_inflation_is_not_dropped_silently(setting):
    walk = rc.LinearModel(1, None, 1, 0.01, 1)
    with pytest.warns(UserWarning, match="c, theta and tau have no effect"):
        rc.Filter(walk, None, None, inflate=lambda P: P, **{setting: 0.5})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [2, 100])
def test_an_inflation_that_outgrows_an_unseen_state_is_named_as_a_cause(factor):
    half_seen = rc.LinearModel(0.9 * np.eye(2), None, [1, 0], 1, 1)
    with pytest.raises(rc.ConvergenceError, match="lower the inflation"):
        rc.Filter.from_inflation(half_seen, lambda P: factor * P).steady_state()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": np.eye(3)}, "^weight must be .* 2×2"),
        ({"weight": [1, -1]}, "^weight must be positive semidefinite"),
        ({"gains": np.ones((5, 2, 1, 1))}, r"^gains must have shape \(steps, 2, 2, 1\)"),
        ({"error_weight": 1}, "^Filter has no argument 'error_weight'"),
    ],
)
def test_the_base_class_checks_what_a_subclass_passes_on(options, message):
    model = rc.LinearModel(0.9 * np.eye(2), None, [1, 1], 1, 1)
    with pytest.raises((ValueError, TypeError), match=message):
        rc.Filter(model, None, None, **options)


def test_a_weight_beside_an_own_inflation_is_not_dropped_silently():
    with pytest.warns(UserWarning, match="weight has no effect"):
        rc.Filter(M, None, None, inflate=lambda P: P, weight=np.eye(M.n))


def test_a_subclass_may_have_its_own_kind_of_c():
    class PerState(rc.Filter):
        def __init__(self, model, c):
            self.c = np.array(c)
            super().__init__(model, None, None, inflate=lambda P: P + np.diag(self.c))

    assert repr(PerState(M, np.ones(M.n))).startswith("PerState(own inflate)")
