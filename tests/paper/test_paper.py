import numpy as np
import pytest
from scipy import stats

import rmpc_core as rc
from rmpc_core import claims, paper, servo


def test_first_simulation():
    assert [
        run.settling_time() for run in paper.first_simulation(noise=False).values()
    ] == pytest.approx([3.5] * 3, abs=0.11)
    runs = [paper.first_simulation(seed=seed) for seed in range(10)]
    for name, expected in (("S-MPC", 0.04), ("R-MPC", 0.23)):
        roughness = np.mean([np.diff(each[name].u[100:, 0]).std() for each in runs])
        assert roughness == pytest.approx(expected, rel=0.15)


def test_second_simulation():
    runs = paper.second_simulation()
    assert [run.settling_time() for run in runs.values()] == pytest.approx([np.inf, 7.6, 18.1])
    assert [run.mse(200) for run in runs.values()] == pytest.approx(
        [0.1241, 0.1072, 0.1162], abs=5e-5
    )
    assert np.pi / 2 - runs["S-MPC"].y[-1, 0] == pytest.approx(0.158, abs=5e-4)
    assert runs["R-MPC"].u.max() == pytest.approx(282, abs=0.5)
    torque = runs["R-MPC"].x[:, :4] @ servo.torque_row(servo.ACTUAL)
    assert np.abs(torque).max() == pytest.approx(127, abs=0.5)


def test_third_simulation():
    """The expected values come from other plants, so they agree to sampling error only."""
    medians = [np.median(mse) for mse in paper.third_simulation().mse.values()]
    assert medians == pytest.approx([0.111, 0.111, 0.107, 0.105], abs=0.002)
    settled = [
        np.isfinite(t).mean() for t in paper.third_simulation(steps=350).settling_time.values()
    ]
    assert settled[:2] == pytest.approx([0.37, 0.38], abs=0.07)
    assert settled[2:] == [1, 1]


def test_the_printed_weights_do_not_settle_in_radians(nominal):
    for penalty, peak in (("increment", 9), ("input", 0.007)):
        mpc = rc.MPC(nominal, 10, 3, 0.1, 0.1, penalty=penalty)
        controller = rc.Controller(rc.KalmanFilter(nominal), mpc)
        run = rc.simulate(rc.LinearPlant(nominal), controller, np.pi / 2, 350, noise=False)
        assert run.settling_time() == np.inf
        assert np.abs(run.u).max() == pytest.approx(peak, rel=0.08)


def test_verdicts_follow_the_data():
    runs = paper.second_simulation()
    assert all(claim.holds for claim in claims.second(runs))
    swapped = runs | {"S-MPC": runs["R-MPC"], "R-MPC": runs["S-MPC"]}
    assert not any(claim.holds for claim in claims.second(swapped))
    assert not any(claim.holds for claim in claims.first(swapped)[::2])
    assert not any(claim.holds for claim in claims.third(paper.third_simulation([0.1, 0.01, 0])))
    slow, usual = paper.third_simulation(Hp=5), paper.third_simulation()
    assert claims.fourth(slow, usual, usual)[0].holds
    assert claims.fourth(usual, usual, slow)[2].holds


def test_paired_difference_is_students(rng):
    a, b = rng.standard_normal((2, 12))
    interval = paper.paired_difference(a, b)
    assert interval[1:] == pytest.approx(stats.ttest_rel(a, b).confidence_interval())
