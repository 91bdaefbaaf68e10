import gc
import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import rmpc_core as rc
from rmpc_core import course, paper, plots, widgets


@pytest.fixture
def panel():
    return course.comparison_panel()


def test_the_same_position_gives_the_same_frame_with_noise_on(panel):
    panel.controls["plant"].value = "nominal model, both noises"
    first = bytes(panel.image.value)
    panel.controls["c"].value = 1
    assert bytes(panel.image.value) != first
    panel.controls["c"].value = 0.1
    assert bytes(panel.image.value) == first


def test_past_breakdown_the_other_controllers_are_still_drawn(panel):
    panel.controls["theta"].value = 100
    assert "R-MPC 7.6 s" in panel.caption
    assert "RS-MPC is not drawn" in panel.caption
    panel.controls["theta"].value = 24.7
    assert "RS-MPC lasts this run, but its filter breaks down" in panel.caption


@pytest.mark.parametrize("c", [1e-4, 0.1, 1, 10])
def test_the_button_sets_theta_to_the_robust_filters_limit(panel, nominal, c):
    panel.controls["c"].value, panel.controls["theta"].value = c, 100
    panel.children[0].children[-1].click()
    limit = rc.RobustFilter(nominal, c).gains(20_000).theta[-1]
    assert panel.controls["theta"].value == pytest.approx(limit, rel=1e-6)
    assert f"{paper.steady_theta(c):.2f}" in panel.caption


def test_a_numerical_failure_becomes_the_caption_and_the_panel_recovers(nominal):
    def draw(figure, theta):
        figure.add_subplot().plot(rc.RiskSensitiveFilter(nominal, theta).gains(100).L[:, 0, 0])

    panel = widgets.Panel(draw, theta=widgets.log_slider("θ", 1, 1, 1e4))
    first = bytes(panel.image.value)
    panel.controls["theta"].value = 1e4
    assert "broke down" in panel.caption
    panel.controls["theta"].value = 1
    assert (panel.caption, bytes(panel.image.value)) == ("", first)


@pytest.mark.parametrize(
    "change",
    [
        lambda ax, k: ax.plot([0, 1], [0, 1 / k]),
        lambda ax, k: ax.set_ylim(0, k),
        lambda ax, k: ax.set_xlabel(f"{k} volts"),
        lambda ax, k: ax.set_xticks([0, 1], ["start", f"{k} s"]),
        lambda ax, k: ax.set_yscale("linear" if k == 1 else "symlog"),
        lambda ax, k: ax.grid(k == 1),
        lambda ax, k: ax.set_aspect(k),
        lambda ax, k: ax.twinx().set_ylim(0, k),
    ],
)
def test_a_later_frame_is_what_matplotlib_would_draw_afresh(change):
    def draw(figure, k):
        ax = figure.add_axes((0.2, 0.2, 0.6, 0.6), xlim=(0, 1), ylim=(0, 1))
        figure.set_layout_engine("none")
        change(ax, k)

    panel = widgets.Panel(draw, k=widgets.slider("k", 1, 1, 2))
    panel.controls["k"].value = 2
    with mpl.rc_context(plots.LOOK):
        draw(figure := Figure(panel.size), 2)
        figure.savefig(fresh := io.BytesIO())
    got, wanted = (imread(io.BytesIO(png)) for png in (panel.image.value, fresh.getvalue()))
    assert np.array_equal(got, wanted)
    assert gc.isenabled()


@pytest.mark.parametrize(
    ("answer", "says"),
    [
        (None, "Not attempted"),
        ([[1], [2.0001]], "Correct."),
        ([1, 2.1], "Not yet: you have"),
        ([1, np.nan], "Not yet: you have"),
        (1, "shape (2,)"),
    ],
)
def test_a_self_check_tells_right_from_wrong(answer, says, capsys):
    course.check(answer, [1, 2])
    assert says in capsys.readouterr().out
