"""Write the README's animation: the main panel as its c slider moves."""

import io
import sys

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from rmpc_core import course
from rmpc_core.course import plots, widgets


def slider(c: float, caption: str) -> bytes:
    figure = Figure((8, 0.8))
    ax = figure.add_axes((0.1, 0.5, 0.86, 0.4), xscale="log", xlim=(1e-4, 10), yticks=[])
    ax.spines[["left", "top", "right"]].set_visible(False)
    ax.plot(c, 0, "o", ms=13, color=plots.BLUE, clip_on=False)
    ax.set_ylim(0, 1)
    plots.plain(ax.xaxis)
    figure.text(0.04, 0.5, "c", size=14, va="center")
    figure.text(0.1, 0.78, caption.partition(". ")[0])
    return widgets._picture(figure)


if __name__ == "__main__":
    panel, pictures = course.comparison_panel(), []
    for c in np.logspace(-4, 1, 31):
        panel.controls["c"].value = c
        parts = (
            Image.open(io.BytesIO(png)) for png in (slider(c, panel.caption), panel.image.value)
        )
        pictures.append(
            Image.fromarray(np.vstack([np.asarray(part) for part in parts])).convert("RGB")
        )
    palette = pictures[15].quantize(64)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    first.save(sys.argv[1], save_all=True, append_images=rest + rest[-2::-1], duration=110, loop=0)
