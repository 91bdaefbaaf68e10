"""Live figures: a function that draws, and the controls that feed it."""

import asyncio
import inspect
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import ipywidgets as w
import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from .._support.notes import held
from ..errors import NumericalError
from . import plots
from .frames import Scene, picture

_LOOK = {"style": {"description_width": "120px"}, "layout": {"width": "380px"}}


def slider(label: str, value: float, low: float, high: float, step: float = 1) -> Any:
    """A linear slider; an integer one if all four numbers are."""
    whole = all(isinstance(number, int) for number in (value, low, high, step))
    kind, spec = (w.IntSlider, "d") if whole else (w.FloatSlider, ".2f")
    options = {"readout_format": spec, "continuous_update": False, **_LOOK}
    return kind(value, min=low, max=high, step=step, description=label, **options)


def log_slider(label: str, value: float, low: float, high: float) -> Any:
    """A logarithmic slider, with 100 positions a decade."""
    ends = {"min": np.log10(low), "max": np.log10(high), "step": 0.01}
    options = {"readout_format": ".3r", "continuous_update": False, **_LOOK}
    return w.FloatLogSlider(value, description=label, **ends, **options)


def choice(label: str, options: Sequence[str]) -> Any:
    """A drop-down list, set to its first option."""
    return w.Dropdown(options=options, description=label, **_LOOK)


def _is_rounding(control: Any, old: Any, new: Any) -> bool:
    """Whether the browser has only moved a value from code onto the slider's nearest step."""
    if not isinstance(control, w.FloatSlider | w.FloatLogSlider):
        return False
    gap = np.log(new / old) / np.log(control.base) if hasattr(control, "base") else new - old
    return bool(abs(gap) <= 0.501 * control.step)


class Panel(w.VBox):
    """Controls above a figure that follows them. There are two ways to write ``draw``.

    ``draw(figure)`` builds the axes once and returns ``update(**values)``, which plots on them or
    changes their artists. What it adds lasts for one frame. The panel follows a drag.

    ``draw(figure, **values)`` fills an empty figure each time. The panel waits for the slider's
    release and says that it is busy, which suits a study.

    ``update``, or the second ``draw``, may return a caption. The library's warnings and any
    failure are shown there too.
    """

    def __init__(
        self, draw: Callable[..., Any], size: tuple[float, float] = (8, 3.6), **controls: Any
    ) -> None:
        self.draw, self.size, self.controls = draw, size, controls
        self._scene: Scene | None = None
        self._places: list[Any] = []
        self._unrounded: dict[Any, float] = {}
        self._booked = False
        arguments = list(inspect.signature(draw).parameters.values())
        if controls and len(arguments) == 1 and arguments[0].kind != arguments[0].VAR_POSITIONAL:
            with mpl.rc_context(plots.LOOK):
                self._update = draw(figure := Figure(size))
                self._scene = Scene(figure)
        width, height = (round(100 * inches) for inches in size)
        fit = {"max_width": "100%", "height": "auto"}
        self.image = w.Image(format="png", width=width, height=height, layout=fit)
        self._caption = w.HTML(
            layout={"height": "84px", "max_width": f"{width}px", "overflow": "auto"}
        )
        self._bar = w.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
        super().__init__([self._bar, self.image, self._caption])
        for control in controls.values():
            if self._scene and control.has_trait("continuous_update"):
                control.continuous_update = True
            control.observe(self._moved, "value")
        self.redraw()

    def add_button(self, label: str, action: Callable[[], None]) -> None:
        """Put a button after the controls."""
        button = w.Button(
            description=label, layout={"width": "auto", "margin": "2px 2px 2px 128px"}
        )
        button.on_click(lambda _: action())
        self._bar.children += (button,)

    def _moved(self, change: Any) -> None:
        control = change.owner
        self._unrounded.pop(control, None)
        if "value" not in control._property_lock:  # set from code
            self.redraw()
        elif _is_rounding(control, change.old, change.new):
            self._unrounded[control] = change.old
        elif not self._booked:
            # Drawing after this message is answered lets the browser send the next one meanwhile.
            try:
                asyncio.get_running_loop().call_later(0.001, self.redraw)
                self._booked = True
            except RuntimeError:  # no kernel
                self.redraw()

    def redraw(self) -> None:
        """Draw the controls' present values."""
        self._booked = False
        if self._scene is None:
            self._say("Computing…")
        values = {k: self._unrounded.get(each, each.value) for k, each in self.controls.items()}
        with mpl.rc_context(plots.LOOK), held() as notes:
            try:
                if self._scene is None:
                    frame, caption = self._afresh(values)
                else:
                    frame, caption = self._scene.frame(lambda: self._update(**values))
            except Exception as error:  # in a widget's callback, nobody would see it
                frame, caption = picture(Figure(self.size)), str(error)
                if not isinstance(error, NumericalError):
                    caption = f"The figure failed with {type(error).__name__}: {error}"
        lines = [caption] * bool(caption) + [f"Warning: {note}" for note in notes.values()]
        self.image.value, self.caption = frame, "\n".join(lines)
        self._say(self.caption)

    def _say(self, text: str) -> None:
        look = "line-height:20px;white-space:pre-line"
        self._caption.value = f'<div style="{look}">{escape(text)}</div>'

    def _afresh(self, values: dict[str, Any]) -> tuple[bytes, Any]:
        """A new figure in the first one's layout, which holds the axes still."""
        caption = self.draw(figure := Figure(self.size), **values)
        if len(figure.axes) == len(self._places):
            figure.set_layout_engine("none")
            for ax, place in zip(figure.axes, self._places, strict=True):
                ax.set_position(place)
        frame = picture(figure)
        self._places = self._places or [ax.get_position(original=True) for ax in figure.axes]
        return frame, caption

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """Viewers that cannot show a widget get the present frame."""
        labels = ", ".join(control.description for control in self.controls.values())
        text = f"{self.caption}\n(A still picture. Run the notebook for its controls: {labels}.)"
        still = {"image/png": bytes(self.image.value), "text/plain": text}
        return {**super()._repr_mimebundle_(**options), **still}
