"""The formula against simulation, and a contest with a user's own entries."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rmpc_core as rc
from rmpc_core import servo
from rmpc_core.course import benchmark
from rmpc_core.course.benchmark import PLANTS, REMEDIES, STEPS, Contest, Family, Remedy

PAIR = {"pair": PLANTS["pair"]}


def step_costs(run, move_weight):
    moves = np.diff(run.u, axis=0, prepend=0)
    return np.sum((run.y - run.reference) ** 2, axis=1) + move_weight * np.sum(moves**2, axis=1)


def controller_for(filter, R):
    return rc.Controller(
        benchmark.steady(filter), rc.MPC(filter.model, 10, 10, 1, R, terminal="lqr")
    )


def correlated(e):
    A = [[0.9 + 0.05 * e[0], 0.3], [0, 1.02]]
    return rc.LinearModel(A, [0, 1], [1, 0], [0.02, 0.01], 0.04, cross_cov=[[0.025], [0]])


FAMILIES = PLANTS | {"correlated noises": Family(correlated, 0.5)}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_formula_is_the_cost_of_a_simulated_loop(family):
    wrong, weight = family.build(np.full(8, 0.2)), family.move_weight
    controller = controller_for(rc.RobustFilter(family.build(np.zeros(8)), 0.01), weight)
    push = 0.1 * wrong.B[:, 0]
    plant = rc.FunctionPlant(
        lambda x, u: wrong.A @ x + wrong.B @ u + push,
        np.zeros(wrong.n),
        dt=wrong.dt,
        output=lambda x: wrong.C @ x,
        sensor=lambda t, y: y + 0.2,
    )
    task = {"reference": 1, "disturbance": push, "bias": 0.2, "noise": False}
    simulated = step_costs(rc.simulate(plant, controller, 1, STEPS), weight).mean()
    assert benchmark.expected_cost(wrong, controller, weight, **task) == pytest.approx(simulated)

    copies = [rc.LinearPlant(wrong)] * 200
    study = rc.monte_carlo(copies, {"": controller}, 0, STEPS, keep_runs=True, progress=False)
    noise = np.mean([step_costs(run, weight)[STEPS // 2 :] for run in study.runs[""]])
    assert benchmark.expected_cost(wrong, controller, weight) == pytest.approx(noise, rel=0.05)


def test_the_formula_runs_the_filter_on_its_own_model_and_not_on_the_laws():
    tank, other = (rc.LinearModel(0.9, gain, 1, 1e-4, 1e-2) for gain in (0.1, 0.2))
    filter = benchmark.steady(rc.KalmanFilter(tank))
    controller = rc.Controller(filter, rc.MPC(other, 10, 3, 1, 0.1))
    run = rc.simulate(rc.LinearPlant(tank), controller, 1, STEPS, noise=False)
    cost = benchmark.expected_cost(tank, controller, 0.1, reference=1, noise=False)
    assert cost == pytest.approx(step_costs(run, 0.1).mean())
    with pytest.raises(ValueError, match="dt = 5"):
        benchmark.expected_cost(rc.LinearModel(0.9, 0.1, 1, 1e-4, 1e-2, dt=5), controller, 0.1)


@pytest.mark.parametrize("own", [{"u_op": 50, "y_op": 60}, {}])
@pytest.mark.parametrize("point", [{"u_op": 50, "y_op": 65}, {"u_op": 47}, {"y_op": 60}, {}])
def test_the_formula_allows_for_a_plant_with_another_operating_point(point, own):
    def tank(**point):
        return rc.LinearModel(0.9, 0.1, 1, 1e-4, 1e-2, **point)

    plant, model = tank(**point), tank(**own)
    controller = controller_for(rc.KalmanFilter(model), 0.1)
    run = rc.simulate(rc.LinearPlant(plant), controller, model.y_op + 1, STEPS, noise=False)
    formula = benchmark.expected_cost(plant, controller, 0, reference=1, noise=False)
    assert formula == pytest.approx(run.mse())


@pytest.mark.parametrize("named", ["plant", "controller"])
@pytest.mark.parametrize("argument", ["reference", "bias"])
def test_the_formula_matches_signals_by_name(argument, named):
    def model(outputs):
        C = pd.DataFrame(np.eye(2), index=outputs)
        return rc.LinearModel(np.diag([0.9, 0.5]), np.eye(2), C, 1e-4, 1e-2)

    plain, labelled = model(None), model(["level", "heat"])
    plant, own = (labelled, plain) if named == "plant" else (plain, labelled)
    controller = controller_for(rc.KalmanFilter(own), 1)
    by_name, in_order, crossed = (
        benchmark.expected_cost(plant, controller, 1, **{argument: value})
        for value in (pd.Series({"heat": 0, "level": 1}), [1, 0], [0, 1])
    )
    assert by_name == in_order != crossed
    swapped = model(["heat", "level"])
    with pytest.raises(ValueError, match="different orders"):
        benchmark.expected_cost(swapped, controller_for(rc.KalmanFilter(labelled), 1), 1)


def test_the_formula_matches_a_disturbance_to_the_plants_states():
    A = pd.DataFrame(np.diag([0.9, 0.5]), index=["slow", "fast"], columns=["slow", "fast"])
    model = rc.LinearModel(A, [1, 1], [1, 1], 1e-4, 1e-2)
    controller = controller_for(rc.KalmanFilter(model), 1)
    by_name, in_order, crossed = (
        benchmark.expected_cost(model, controller, 1, disturbance=value)
        for value in (pd.Series({"fast": 0, "slow": 1}), [1, 0], [0, 1])
    )
    assert by_name == in_order != crossed


def test_the_formula_refuses_a_loop_that_is_not_linear():
    model = servo.nominal_model()
    bounded = rc.Controller(rc.KalmanFilter(model), servo.paper_mpc(model, du_bounds=(None, 5)))
    with pytest.raises(ValueError, match="without bounds"):
        benchmark.expected_cost(model, bounded, 1)


def test_steady_keeps_the_prediction_gain_of_correlated_noises(rng):
    kalman, y = rc.KalmanFilter(correlated(np.zeros(8))), rng.normal(size=300)
    late = [each.run(y).predicted[-20:] for each in (kalman, benchmark.steady(kalman))]
    np.testing.assert_allclose(*late)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_fading_memory_multiplies_the_covariance(family):
    base = Contest({"": family}, {"": Remedy(REMEDIES["robust"].make, [0])}).baselines[""]
    ours = REMEDIES["fading memory"].make(base, 1.1).gains(1)
    plain = rc.Filter.from_inflation(base.model, lambda P: 1.1 * P).steady_state()
    np.testing.assert_allclose([ours.L[0], ours.K[0]], [plain.L, plain.K], rtol=1e-5, atol=1e-9)


@pytest.fixture(scope="module")
def contest():
    return Contest(PAIR | {"correlated": FAMILIES["correlated noises"]})


def test_an_untuned_score_on_the_right_model_is_a_ratio_of_expected_costs(contest):
    base, weight = contest.baselines["pair"], PLANTS["pair"].move_weight
    kalman, robust = (
        benchmark.expected_cost(
            base.model,
            controller_for(rc.RobustFilter(base.model, c, error_weight="noise"), weight),
            weight,
            reference=base.reference,
        )
        for c in (0, 10)
    )
    assert kalman == pytest.approx(base.cost)
    assert contest.untuned("robust").loc[("pair", "none"), 10] == pytest.approx(robust / kalman)
    assert robust > 1.01 * kalman


def test_the_remedy_that_models_a_mismatch_wins_against_it(contest):
    assert contest.tuned.loc["correlated"].idxmin(axis=1)["input disturbance"] == "offset-free"
    assert contest.settings.loc[("correlated", "process noise"), "scaled noise"] > 1
    assert contest.tuned.loc[("pair", "none")].to_numpy() == pytest.approx(1, abs=0.01)
    assert "sensor bias" in repr(contest)


def test_each_setting_gets_the_law_of_its_own_model(contest):
    def either(base, setting):
        return REMEDIES["offset-free" if setting == 0.01 else "robust"].make(base, setting)

    mixed = Contest(PAIR, {"either": Remedy(either, [0.001, 0.01, 0.1])}).untuned("either")
    for name, setting in ("robust", 0.001), ("offset-free", 0.01), ("robust", 0.1):
        apart = contest.untuned(name).loc["pair"]
        np.testing.assert_allclose(
            mixed[setting], apart.loc[:, np.isclose(apart.columns, setting)].squeeze()
        )


def test_an_entry_that_is_redefined_under_its_name_is_scored_afresh(contest):
    dear = Contest(
        {"pair": replace(PLANTS["pair"], move_weight=100)}, {"robust": REMEDIES["robust"]}
    )
    assert not np.allclose(dear.tuned["robust"], contest.tuned.loc["pair", "robust"], rtol=0.01)
    swapped = Contest(PAIR, {"robust": REMEDIES["offset-free"]})
    np.testing.assert_array_equal(swapped.tuned["robust"], contest.tuned.loc["pair", "offset-free"])


def test_functions_that_change_what_they_share_are_refused_and_named():
    shared = np.array([[0.5]])

    def drifting(e):
        shared[0, 0] *= 1 + 0.01 * e[0]
        return rc.LinearModel(shared, 1, 1, 1, 1)

    def meddling(base, factor):
        base.model.process_cov[:] *= factor
        return rc.KalmanFilter(base.model)

    with pytest.raises(ValueError, match=r"(?s)two different models.*the plant 'mine'"):
        Contest({"mine": Family(drifting, 1)})
    with pytest.raises(ValueError, match=r"(?s)read-only.*'mine' at 2, on the plant 'pair'"):
        Contest(PAIR, {"mine": Remedy(meddling, [2])})


def test_a_filter_for_another_plants_model_gets_a_warning():
    stray = Remedy(lambda base, c: rc.RobustFilter(servo.nominal_model(), c), [0, 0.1])
    with pytest.warns(Warning, match="'stray' does badly on 'pair' even when the model is right"):
        Contest(PAIR, {"stray": stray})


@pytest.mark.filterwarnings("ignore:the remedy 'none' does badly")
def test_a_default_is_safe_or_refused():
    make = REMEDIES["offset-free"].make
    bold = Contest(
        {"servo": PLANTS["servo"]},
        {"some": Remedy(make, [1e4, 1e-3]), "none": Remedy(make, [1e4, 1e5])},
    )
    assert bold.default("some") == 1e-3
    with pytest.raises(ValueError, match="'none' has no safe setting"):
        bold.default("none")


def test_a_setting_that_breaks_down_loses_with_a_warning():
    def risky(base, theta):
        return rc.RiskSensitiveFilter(base.model, theta)

    with pytest.warns(Warning, match="'risky' at 1000, on the plant 'pair', is scored as"):
        found = Contest(PAIR, {"risky": Remedy(risky, [1000, 0])})
    assert (found.settings["risky"] == 0).all()
    assert found.untuned("risky").loc[("pair", "none"), 1000] == pytest.approx(1000)


@pytest.mark.parametrize("by_law", [False, True])
def test_a_budget_of_jitter_is_met_on_the_nonlinear_servos(by_law):
    def weighted(mpc):
        return rc.RobustFilter(mpc.model, 0.003, error_weight=mpc.error_weight)

    filter = weighted if by_law else rc.RobustFilter(servo.nominal_model(), 0.003)
    result = benchmark.trial(benchmark.within_budget(filter, 0.1), 30)
    assert result.jitter.mean() == pytest.approx(0.1, rel=0.1)
    assert result.peak.max() == pytest.approx(servo.MAX_VOLTAGE)
    with pytest.raises(ValueError, match="cannot meet a budget of 1000 V"):
        benchmark.within_budget(filter, 1000)


def test_tuning_returns_the_best_of_its_tries():
    model, tried = servo.nominal_model(), {}

    def build(log_c):
        tried[log_c] = benchmark.within_budget(rc.RobustFilter(model, 10**log_c), 0.1)
        return tried[log_c]

    best, controller = benchmark.tune(build, (-4.5, -0.5), tries=4)
    errors = {log_c: benchmark.trial(each, 20, seed=1).mse.mean() for log_c, each in tried.items()}
    assert len(errors) == 4
    assert best == min(errors, key=errors.get)
    assert controller is tried[best]
