"""Successive figures of one panel as PNG, reusing what has not changed."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave


class Frames:
    """Layout and ticks are most of matplotlib's time, and seldom depend on a slider."""

    def __init__(self) -> None:
        self._places: list[Any] = []
        self._scales: list[Any] | None = None
        self._backdrop: Any = None

    def png(self, figure: Figure) -> bytes:
        canvas: Any = FigureCanvasAgg(figure)
        self._lay_out(figure)
        self._draw_backdrop(figure, canvas)
        figure.draw(canvas.get_renderer())
        file = io.BytesIO()
        pixels = np.asarray(canvas.buffer_rgba())
        imsave(file, pixels, format="png", dpi=figure.dpi, pil_kwargs={"compress_level": 3})
        return file.getvalue()

    def _lay_out(self, figure: Figure) -> None:
        """Keep the first frame's layout, which also holds the axes still."""
        engine = figure.get_layout_engine()
        if len(figure.axes) == len(self._places):
            for ax, place in zip(figure.axes, self._places, strict=True):
                ax.set_position(place)
        elif figure.axes and engine is not None:
            engine.execute(figure)
        figure.set_layout_engine("none")
        self._places = self._places or [ax.get_position(original=True) for ax in figure.axes]

    def _draw_backdrop(self, figure: Figure, canvas: Any) -> None:
        """Paint the ticks, grids and labels, and hide them from the drawing that follows."""
        plain = [ax for ax in figure.axes if type(ax) is Axes and ax.axison and ax.get_visible()]
        if figure.subfigs or any(ax.get_axes_locator() for ax in plain):
            return  # these are placed, or painted over, only as the figure is drawn
        parts = [figure.patch, *(part for ax in plain for part in (ax.patch, ax.xaxis, ax.yaxis))]
        scales = [_scales(ax) for ax in plain]
        if scales == self._scales:
            canvas.restore_region(self._backdrop)
        else:
            for part in parts:
                part.draw(canvas.get_renderer())
            self._scales, self._backdrop = scales, canvas.copy_from_bbox(figure.bbox)
        for part in parts:
            part.set_visible(False)


def _scales(ax: Axes) -> list[Any]:
    """What decides the look of an axes' backdrop."""
    found: list[Any] = [ax.get_position().bounds, ax.viewLim.bounds, ax.get_facecolor()]
    for axis in (ax.xaxis, ax.yaxis):
        ticks = list(axis.get_majorticklocs())
        found += ticks, axis.get_major_formatter().format_ticks(ticks), axis.get_tick_params()
        found += axis.get_scale(), axis.get_label_text(), axis.get_visible()
    return found
