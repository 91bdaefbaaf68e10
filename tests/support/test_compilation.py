"""The first minute: compiling, its cache, Ctrl-C, and running without any of it."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import ROOT

PRODUCT = """
import numpy as np
from rmpc_core._support.rows import add_product
out = np.zeros((1, 1))
add_product(out, np.full((1, 1), 2.0), np.full((1, 1), 3.0))
print(out.item())
"""


def python(code, cwd=None, **variables):
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_a_cache_that_is_damaged_stale_or_unwritable_is_compiled_again(tmp_path):
    no_cache = shutil.ignore_patterns("__pycache__")
    support = (
        shutil.copytree(ROOT / "rmpc_core", tmp_path / "rmpc_core", ignore=no_cache) / "_support"
    )

    def compiles():
        done = python(PRODUCT, tmp_path)
        assert done.stdout == "6.0\n"
        assert done.stderr.count("\n") == done.stderr.count("compiling")
        return done.stderr.count("compiling")

    assert [compiles(), compiles()] == [1, 0]
    (index,), (code,) = support.rglob("*.nbi"), support.rglob("*.nbc")
    whole = code.read_bytes()
    for file, content in [
        (index, b""),
        (code, b""),
        (code, whole[:900] + bytes(900) + whole[1800:]),
    ]:
        file.write_bytes(content)
        assert compiles() == 1
    assert compiles() == 0
    for name in ("jit.py", "small.py"):  # the options, and code in another file
        with (support / name).open("a") as source:
            source.write("# edited\n")
        assert compiles() == 1
    code.unlink()
    code.mkdir()
    assert compiles() == 1


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_ctrl_c_is_always_a_keyboard_interrupt():
    python("""
import signal
import rmpc_core as rc
from rmpc_core import paper, servo
c, plant = paper.controllers()["R-MPC"], servo.Servo()
online = c.online()
signal.signal(signal.SIGALRM, signal.default_int_handler)
for work in (
    lambda: c.filter.gains(500),
    lambda: rc.simulate(plant, c, 1, 200),
    lambda: online.step(0.1, 1.0),
):
    work()
    for trial in range(100):
        try:
            signal.setitimer(signal.ITIMER_REAL, 0.002 + 3e-5 * trial)
            for _ in range(100_000):
                work()
            raise SystemExit("the interrupt was lost")
        except KeyboardInterrupt:
            pass
""")


def test_ctrl_c_while_compiling(tmp_path):
    interrupted = """
import signal
from numba.core import event
import rmpc_core

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it

class Interrupt(event.Listener):
    def on_start(self, _):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:  # as LLVM's callbacks do
            pass
    on_end = on_start

try:
    with event.install_listener("numba:compile", Interrupt()):
        exec(compile(%r, "", "exec"))
except KeyboardInterrupt:
    print("interrupted")
"""
    done = python(interrupted % PRODUCT + PRODUCT, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout.split() == ["interrupted", "6.0"]


@pytest.mark.parametrize(("switch", "state"), [("enable", "True"), ("disable", "False")])
def test_compiling_leaves_the_garbage_collector_as_it_was(tmp_path, switch, state):
    code = f"import gc; gc.{switch}(){PRODUCT}print(gc.isenabled())"
    done = python(code, NUMBA_CACHE_DIR=str(tmp_path))
    assert "compiling" in done.stderr
    assert done.stdout.split() == ["6.0", state]


def test_results_and_errors_are_the_same_as_plain_python():
    code = """
import rmpc_core as rc
from rmpc_core import paper, servo
print(*(round(run.settling_time(), 1) for run in paper.second_simulation().values()))
m = servo.nominal_model()
for f, y in [
    *((rc.RiskSensitiveFilter(m, 1e3, tau=tau), [0] * 200) for tau in (0, 0.5, 1)),
    (rc.RiskSensitiveFilter(m, 1e9, tau=1), [0]),
    (rc.KalmanFilter(m, P0=1), [0, 1e308, -1e308]),
    (rc.KalmanFilter(rc.LinearModel(9, None, 1, 1, 1)), [None] * 999),
]:
    try:
        f.run(y)
    except rc.NumericalError as error:
        print(type(error).__name__, error)
"""
    plain = python(code, NUMBA_DISABLE_JIT="1").stdout
    assert plain.startswith("inf 7.6 18.1\n")
    assert plain.count("Error At step") == 6
    assert plain == python(code).stdout
