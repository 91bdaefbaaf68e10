"""Data frames as they arrive: the clean log's result, or the cause."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import changed, random_model
from numpy.testing import assert_array_equal

import rmpc_core as rc

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

M = changed(random_model(0), dt=0.5)
RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(RNG.standard_normal((40, 4)).round(3), columns=["a", "b", "u", "v"])
SECONDS = 0.5 * np.arange(40)
CLOCKS = {
    "seconds": lambda t: pd.Index(t + 100, name="t"),
    "durations": lambda t: pd.to_timedelta(t, unit="s"),
    "dates": lambda t: pd.to_datetime(t + 1.7e9, unit="s", utc=True).tz_convert("Europe/Rome"),
}
clocks = pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)


def filtered(frame, inputs=None):
    inputs = frame if inputs is None else inputs
    return rc.KalmanFilter(M).run(frame[["a", "b"]], inputs[["u", "v"]]).filtered


@clocks
def test_jitter_is_fine(clock):
    assert_array_equal(
        filtered(CLEAN.set_axis(clock(SECONDS + RNG.normal(0, 0.02, 40)))), filtered(CLEAN)
    )


@pytest.mark.parametrize("index", [range(0, 200, 5), [*range(20), *range(20)], list("abcd") * 10])
def test_row_numbers_and_labels_are_not_a_clock(index):
    assert_array_equal(filtered(CLEAN.set_axis(index)), filtered(CLEAN))


@clocks
@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (np.r_[0:7, 8:40], "gap of 1 among steps of 0.5 at row 7"),
        (np.r_[39:-1:-1], "newest row first"),
        (np.r_[0:7, 6:40], "repeats a time stamp at row 7"),
        (np.r_[0:5, 6, 5, 7:40], "out of order at row 6"),
    ],
)
def test_a_broken_clock_names_its_row(clock, rows, cause):
    frame = CLEAN.set_axis(clock(SECONDS)).iloc[rows]
    for call in (rc.identify, lambda y, u: rc.tune_tolerance(M, y, u), rc.KalmanFilter(M).run):
        with pytest.raises(ValueError, match=cause):
            call(frame[["a", "b"]], frame[["u", "v"]])


@clocks
def test_another_sampling_time_or_start(clock):
    with pytest.warns(UserWarning, match=r"steps by 1, and dt = 0\.5"):
        filtered(CLEAN.set_axis(clock(2 * SECONDS)))
    with pytest.warns(UserWarning, match="different time stamps: row 0"):
        filtered(CLEAN.set_axis(clock(SECONDS)), CLEAN.set_axis(clock(SECONDS + 3)))


def test_rows_in_different_orders():
    with pytest.raises(ValueError, match="different orders: row 0 is 0 in y and 39 in u"):
        filtered(CLEAN, CLEAN[::-1])


def test_columns_are_matched_to_the_models_names():
    sys = M.to_control()
    sys.set_inputs(["u", "v"])
    sys.set_outputs(["a", "b"])
    f = rc.KalmanFilter(rc.LinearModel.from_control(sys, M.process_cov, M.measurement_cov))
    run = f.run(CLEAN[["b", "a"]], CLEAN[["v", "u"]])
    assert_array_equal(run.filtered, filtered(CLEAN))
    assert "a, b" in repr(run)


def test_text_blanks_and_holes():
    timed = CLEAN.set_axis(CLOCKS["seconds"](SECONDS))
    with pytest.raises(TypeError, match=r"column 'a' at row 0.*decimal=','"):
        filtered(pd.read_csv(io.StringIO(CLEAN.to_csv(sep=";", decimal=",")), sep=";"))
    text = CLEAN.astype(str)
    text.loc[9, "a"] = "ERR"
    with pytest.raises(TypeError, match=r"column 'a' at row 9.*'ERR'"):
        filtered(text)
    with pytest.warns(UserWarning, match="time index is text"):
        filtered(timed.set_axis(CLOCKS["dates"](SECONDS).astype(str)))
    blank = timed.to_csv() + ",,,,\n"
    with pytest.raises(ValueError, match="no time at row 40, which may be blank"):
        filtered(pd.read_csv(io.StringIO(blank), index_col="t"))
    with pytest.raises(ValueError, match=r"column 'u' at row 40.*blank"):
        filtered(pd.read_csv(io.StringIO(blank)))
    timed.iloc[5, 3] = np.nan
    with pytest.raises(ValueError, match=r"column 'v' at row 5 \(index 102.5\) is missing"):
        filtered(timed)
