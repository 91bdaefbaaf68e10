"""Live figures: a function that draws, and the controls that feed it."""

import io
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import ipywidgets as w
import matplotlib as mpl
import numpy as np
from IPython.display import Image, display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from . import plots
from .errors import NumericalError

_LOOK = {"style": {"description_width": "120px"}, "layout": {"width": "380px"}}


def slider(label: str, value: float, low: float, high: float, step: float = 1) -> Any:
    """A linear slider that reports on release; an integer one if all four numbers are."""
    whole = all(isinstance(number, int) for number in (value, low, high, step))
    kind, spec = (w.IntSlider, "d") if whole else (w.FloatSlider, ".3~g")
    options = {"readout_format": spec, "continuous_update": False, **_LOOK}
    return kind(value, min=low, max=high, step=step, description=label, **options)


def log_slider(label: str, value: float, low: float, high: float) -> Any:
    """A logarithmic slider that reports on release, with 100 positions a decade."""
    ends = {"min": np.log10(low), "max": np.log10(high), "step": 0.01}
    options = {"readout_format": ".4~g", "continuous_update": False, **_LOOK}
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
        png = io.BytesIO()
        with mpl.rc_context(plots._RC):
            figure = Figure(self.size)
            try:
                self.caption = (
                    self.draw(figure, **{k: c.value for k, c in self.controls.items()}) or ""
                )
            except NumericalError as error:
                figure.clear()
                self.caption = str(error)
            # Not savefig, which draws everything twice when the layout is automatic.
            FigureCanvasAgg(figure).print_png(png, pil_kwargs={"compress_level": 3})
        self.image.value = png.getvalue()
        self._caption.value = (
            f'<div style="line-height:20px;white-space:pre-line">{escape(self.caption)}</div>'
        )

    def still(self) -> None:
        """Show the present frame as a plain figure, for readers without a kernel."""
        display(Image(bytes(self.image.value)))
        print(self.caption)

    def __repr__(self) -> str:
        labels = ", ".join(control.description for control in self.controls.values())
        return f"Run this notebook for live controls: {labels}"
