"""Successive pictures of one figure, painting again only what has changed."""

import struct
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def png(canvas: Any) -> bytes:
    """A canvas as PNG. A plot's rows mostly repeat, and using only that is several times faster
    than a general encoder."""
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    flat, rows = pixels.reshape(height, -1), np.full((height, 1 + 4 * width), 2, np.uint8)
    rows[0, 1:] = flat[0]
    np.subtract(flat[1:], flat[:-1], out=rows[1:, 1:])  # filter 2: less the row above
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    header = b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0)
    chunks = header, b"IDAT" + packer.compress(rows.data) + packer.flush(), b"IEND"
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def picture(figure: Figure) -> bytes:
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return png(canvas)


class Scene:
    """A figure that is built once. Whatever a frame adds to its axes lasts for that frame."""

    def __init__(self, figure: Figure) -> None:
        self.figure, self.canvas = figure, FigureCanvasAgg(figure)
        self.built = {ax: set(ax.get_children()) for ax in figure.axes}
        self.extents = {
            ax: (ax.dataLim.frozen(), ax.ignore_existing_data_limits) for ax in self.built
        }
        self.moving: set[Any] = set()  # built once, and then changed by a frame
        self.scales: list[Any] | None = None

    def frame(self, update: Callable[[], Any]) -> tuple[bytes, Any]:
        """The picture after ``update()``, and what that returned."""
        fixed: list[Any] = []
        for ax, built in self.built.items():
            for artist in set(ax.get_children()) - built:
                artist.remove()
            ax.dataLim.set(self.extents[ax][0].frozen())
            ax.ignore_existing_data_limits = self.extents[ax][1]
            ax.set_prop_cycle(None)
            fixed += built - self.moving - {ax.xaxis, ax.yaxis, *ax.spines.values()}
        for artist in fixed:
            artist.stale = False
        scales, self.scales = self.scales, None  # should update fail, all is painted afresh
        result = update()
        changed = {artist for artist in fixed if artist.stale}
        self.moving |= changed
        on_top = [
            artist
            for ax, built in self.built.items()
            for artist in sorted(ax.get_children(), key=lambda artist: artist.zorder)
            if artist not in built or artist in self.moving
        ]
        self.scales = [_scales(ax) for ax in self.built]
        if changed or scales != self.scales:
            self._paint_the_rest(on_top)
        self.canvas.restore_region(self.rest)
        for artist in on_top:
            self.figure.draw_artist(artist)
        return png(self.canvas), result

    def _paint_the_rest(self, on_top: list[Any]) -> None:
        if (engine := self.figure.get_layout_engine()) is not None:
            engine.execute(self.figure)
            self.figure.set_layout_engine("none")  # which holds the axes still
        for artist in on_top:
            artist.set_animated(True)
        self.canvas.draw()
        self.rest = self.canvas.copy_from_bbox(self.figure.bbox)


def _scales(ax: Any) -> list[Any]:
    """What decides the look of an axes' ticks, grid and labels."""
    found: list[Any] = [ax.viewLim.bounds, ax.get_aspect()]
    for axis in (ax.xaxis, ax.yaxis):
        ticks = list(axis.get_majorticklocs())
        found += ticks, axis.get_major_formatter().format_ticks(ticks), axis.get_tick_params()
        found += axis.get_scale(), axis.get_label_text(), axis.get_visible()
    return found
