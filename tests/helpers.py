"""Test data, and independent answers that several test files use."""

import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import rmpc_core as rc

ROOT = Path(__file__).parent.parent
seeds = st.integers(0, 2**32 - 1)


def data(name):
    return json.loads((ROOT / "tests" / "data" / f"{name}.json").read_text())


def random_model(seed, n=3, q=2, p=2, radius=0.9, correlated=False):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    G, D = rng.standard_normal((n, n + p + 2)), rng.standard_normal((p, n + p + 2))
    B, C = rng.standard_normal((n, q)), rng.standard_normal((p, n))
    return rc.LinearModel(A, B, C, G @ G.T, D @ D.T, cross_cov=G @ D.T * correlated)


def changed(model, **fields):
    names = "A", "B", "C", "process_cov", "measurement_cov", "dt", "cross_cov"
    return rc.LinearModel(**({name: getattr(model, name) for name in names} | fields))


def assert_close(got, expected, tolerance):
    """Equal in norm, to a relative tolerance."""
    assert np.shape(got) == np.shape(expected)
    assert np.linalg.norm(np.subtract(got, expected)) <= tolerance * np.linalg.norm(expected)


def roll_out(mpc, plan, x, u_prev):
    """States, inputs and input changes under a plan, by stepping the model."""
    m, plan = mpc.model, np.reshape(plan, (mpc.Hu, -1))
    if mpc.penalty == "increment":
        u = u_prev + plan.cumsum(axis=0)
        later = u[-1]
    else:
        u, later = plan, 0 * u_prev
    states = []
    for k in range(mpc.Hp):
        x = m.A @ x + m.B @ (u[k] if k < mpc.Hu else later)
        states.append(x)
    return np.array(states), u, np.diff(np.vstack([u_prev, u]), axis=0)
