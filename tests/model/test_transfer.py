"""Transfer matrices: the right response, at the least order, in states that we choose."""

import control
import numpy as np
import pytest
from helpers import assert_close, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

import rmpc_core as rc

s, z = control.tf("s"), control.tf([1, 0], [1], 1)


def matrix(rows):
    parts = ([[getattr(g, part)[0][0] for g in row] for row in rows] for part in ("num", "den"))
    return control.tf(*parts, rows[0][0].dt)


def lag(gain, time, delay):
    return gain / (time * s + 1) * control.tf(*control.pade(delay, 4))


def modes(gain, *hertz):
    g = gain + 0 * s
    for w in 2 * np.pi * np.array(hertz):
        g /= (s / w) ** 2 + 0.2 * s / w + 1
    return g


def step_response(g, dt, steps):
    """With time counted in samples, where SciPy's own conversion is well scaled."""
    num, den = g.num[0][0], g.den[0][0]
    if g.isdtime(strict=True):
        return signal.lfilter(np.pad(num, (len(den) - len(num), 0)), den, np.ones(steps))
    if not num.any():
        return np.zeros(steps)
    num, den = (part / dt ** np.arange(len(part))[::-1] for part in (num, den))
    gain = np.abs(num).max() / den[0]
    return gain * signal.step((num / gain, den), T=np.arange(steps))[1]


def assert_matches(rows, dt, order):
    m = rc.LinearModel.from_control(matrix(rows), 1e-4, 1e-2, dt=dt)
    assert m.n == order
    x, y = np.zeros((m.n, m.q)), []
    for _ in range(60):
        y.append(m.C @ x)
        x = m.A @ x + m.B
    for i, j in np.ndindex(m.p, m.q):
        expected = step_response(rows[i][j], dt, 60)
        size = np.abs(expected).max() or np.abs(y).max()
        assert np.abs(np.array(y)[:, i, j] - expected).max() < 1e-6 * size


unstable, zero = 1 / (s - 1), 0 * s
CASES = {
    "Padé": (
        [[lag(1, 0.5, 0.01), lag(2, 0.7, 0.03)], [lag(3, 0.4, 0.07), lag(1, 0.3, 0.02)]],
        0.01,
        20,
    ),
    "one Padé an input": (
        [[lag(1, 0.5, 0.01), lag(2, 0.7, 0.03)], [lag(3, 0.4, 0.01), lag(1, 0.3, 0.03)]],
        0.01,
        12,
    ),
    "resonances": (
        [[modes(1, 300, 900), modes(2, 450)], [modes(3, 600), modes(4, 360, 1200)]],
        1e-4,
        12,
    ),
    "a shared resonance": ([[modes(1, 300, 900), modes(2e6, 300)]], 1e-4, 4),
    "slow lags": ([[1 / (1e5 * s + 1) ** 3, 2 / (2e5 * s + 1) ** 4]], 1e4, 7),
    "shared slow lags": (
        [[1 / (1e5 * s + 1) ** 3], [2 / (1e5 * s + 1) ** 2 / (3e4 * s + 1)]],
        1e4,
        4,
    ),
    "a shared unstable pole": (
        [
            [unstable / (s + 3), unstable / (s + 700)],
            [2 * unstable / (s + 3), 2 * unstable / (s + 700)],
        ],
        0.01,
        3,
    ),
    "an unstable pole of rank two": ([[unstable, 2 * unstable], [3 * unstable, unstable]], 0.1, 2),
    "unstable behind delays": (
        [[unstable * lag(1, 2, 0.01), unstable * lag(1e-6, 3, 0.05)]],
        0.01,
        11,
    ),
    "integrators": ([[1 / s**2, 1e6 / s], [1e-6 / s / (s + 1), zero]], 0.1, 3),
    "cancelling": ([[(s + 1) / (s + 1) / (s + 2), 1 / (s + 3)]], 0.1, 2),
    "Wood and Berry": (
        [
            [0.7 / (z - 0.94) / z, -0.9 / (z - 0.95) / z**3],
            [0.6 / (z - 0.91) / z**7, -1.3 / (z - 0.93) / z**3],
        ],
        1,
        14,
    ),
    "long delays": ([[1 / (z - 0.1) / z**30], [1 / (z - 1) ** 2 / z**20], [1 / (z - 1)]], 1, 33),
}


@pytest.mark.parametrize("name", CASES)
def test_each_entry_keeps_its_step_response_at_the_least_order(name):
    assert_matches(*CASES[name])


@given(seeds, st.integers(1, 3), st.integers(2, 3), st.integers(1, 5))
def test_a_state_space_comes_back_at_its_own_order_in_any_units(seed, p, q, n):
    rng = np.random.default_rng(seed)
    speed, out, into = (10 ** rng.uniform(-4, 4, size) for size in (None, p, q))
    poles = speed * rng.permutation([0.3, 0, -0.5, -1, -4, -9, -30])[:n]
    B, C = rng.uniform(0.5, 2, (n, q)) * into, rng.uniform(0.5, 2, (p, n)) * out[:, None]
    others = np.array([np.atleast_1d(np.poly(np.delete(poles, k))) for k in range(n)])
    rows = [[control.tf(c * b @ others, np.poly(poles)) for b in B.T] for c in C]
    assert_matches(rows, 0.1 / speed, n)


def test_the_states_are_each_entrys_controller_form():
    rows = [[(s + 2) / (2 * s**2 + s + 3), 1 / (s + 5)]]
    forms = [signal.tf2ss(g.num[0][0], g.den[0][0]) for g in rows[0]]
    A, B = (linalg.block_diag(*(form[k] for form in forms)) for k in (0, 1))
    sys = control.ss(A, B, np.hstack([form[2] for form in forms]), 0)
    one, other = (rc.LinearModel.from_control(g, [1, 2, 3], 1, dt=0.1) for g in (matrix(rows), sys))
    for name in ("A", "B", "C", "process_cov"):
        assert_close(getattr(one, name), getattr(other, name), 1e-14)


def test_a_single_entry_loses_a_cancelled_pole_only_if_it_does_not_decay():
    orders = (
        rc.LinearModel.from_control((s + a) / (s + a) / (s + 2), 1, 1, dt=1).n for a in (1, -1)
    )
    assert list(orders) == [2, 1]


def test_a_transfer_matrix_is_a_plant_too():
    G = matrix([[2 / (10 * s + 1), -1 / (15 * s + 1)], [1 / (8 * s + 1), lag(3, 12, 2)]])
    m = rc.LinearModel.from_control(G, 1e-4, 1e-2, dt=1)
    controller = rc.Controller(rc.KalmanFilter(m), rc.MPC(m, 30, 5, 1, 1))
    assert rc.simulate(G, controller, [1, 0], 150).y[-1] == pytest.approx([1, 0], abs=1e-3)
