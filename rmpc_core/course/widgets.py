"""Live figures: a function that draws, and the controls that feed it."""

import gc
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import ipywidgets as w
import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from ..errors import NumericalError
from . import plots
from .frames import Frames

_LOOK = {"style": {"description_width": "120px"}, "layout": {"width": "380px"}}


def slider(label: str, value: float, low: float, high: float, step: float = 1) -> Any:
    """A linear slider that reports on release; an integer one if all four numbers are."""
    whole = all(isinstance(number, int) for number in (value, low, high, step))
    kind, spec = (w.IntSlider, "d") if whole else (w.FloatSlider, ".2f")
    options = {"readout_format": spec, "continuous_update": False, **_LOOK}
    return kind(value, min=low, max=high, step=step, description=label, **options)


def log_slider(label: str, value: float, low: float, high: float) -> Any:
    """A logarithmic slider that reports on release, with 100 positions a decade."""
    ends = {"min": np.log10(low), "max": np.log10(high), "step": 0.01}
    options = {"readout_format": ".3r", "continuous_update": False, **_LOOK}
    return w.FloatLogSlider(value, description=label, **ends, **options)


def choice(label: str, options: Sequence[str]) -> Any:
    """A drop-down list, set to its first option."""
    return w.Dropdown(options=options, description=label, **_LOOK)


class Panel(w.VBox):
    """Controls above a figure that follows them.

    ``draw(figure, **values)`` fills an empty matplotlib figure and may return a caption. Each
    frame replaces the bytes of one image of fixed size, so nothing flickers or moves. A
    numerical failure is shown in the caption.
    """

    def __init__(
        self, draw: Callable[..., str | None], size: tuple[float, float] = (8, 3.6), **controls: Any
    ) -> None:
        self.draw, self.size, self.controls = draw, size, controls
        self.frames = Frames()
        width, height = (round(100 * inches) for inches in size)
        fit = {"max_width": "100%", "height": "auto"}
        self.image = w.Image(format="png", width=width, height=height, layout=fit)
        self._caption = w.HTML(
            layout={"height": "84px", "max_width": f"{width}px", "overflow": "auto"}
        )
        self._bar = w.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
        super().__init__([self._bar, self.image, self._caption])
        for control in controls.values():
            control.observe(lambda _: self.redraw(), "value")
        self.redraw()

    def add_button(self, label: str, action: Callable[[], None]) -> None:
        """Put a button after the controls."""
        button = w.Button(
            description=label, layout={"width": "auto", "margin": "2px 2px 2px 128px"}
        )
        button.on_click(lambda _: action())
        self._bar.children += (button,)

    def redraw(self) -> None:
        """Draw the controls' present values."""
        # A collection mid-frame lets the figure grow old, and sweeping old objects is a stutter.
        collecting = gc.isenabled()
        gc.disable()
        try:
            self.image.value = self._frame()
            look = "line-height:20px;white-space:pre-line"
            self._caption.value = f'<div style="{look}">{escape(self.caption)}</div>'
        finally:
            if collecting:
                gc.enable()

    def _frame(self) -> bytes:
        values = {name: each.value for name, each in self.controls.items()}
        with mpl.rc_context(plots.LOOK):
            figure = Figure(self.size)
            try:
                self.caption = self.draw(figure, **values) or ""
            except NumericalError as error:
                figure.clear()
                self.caption = str(error)
            return self.frames.png(figure)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """Viewers that cannot show a widget get the present frame."""
        labels = ", ".join(control.description for control in self.controls.values())
        text = f"{self.caption}\n(A still picture. Run the notebook for its controls: {labels}.)"
        still = {"image/png": bytes(self.image.value), "text/plain": text}
        return {**super()._repr_mimebundle_(**options), **still}
