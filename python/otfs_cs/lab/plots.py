"""Gives all figures one look, without pyplot, so that no window or global state is involved."""

from __future__ import annotations

import contextlib
import io
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from . import streams
from .files import atomic_output, legible, open_output

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "v", "D", "P", "X")

_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.9",
    "legend.frameon": False,
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "savefig.dpi": 130,
    # A dollar sign in a user's file or profile name is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
}


class _Shown(Figure):
    """Shows itself in a notebook, though pyplot has never been loaded."""

    def _repr_png_(self) -> bytes:
        with matplotlib.rc_context(_STYLE), io.BytesIO() as file:
            self.savefig(file, format="png", dpi=100)
            return file.getvalue()


@contextlib.contextmanager
def figure(
    path: str | os.PathLike[str] | None, size: tuple[float, float] = (7, 4.4)
) -> Iterator[Figure]:
    """Yield a figure of `size` inches to draw on, and then save it atomically to any `path`.

    The suffix gives the format; a stream with none gets a PNG. A bad `path` is refused on entry.
    """
    if path is None:
        with _drawing(size) as drawing:
            yield drawing
        return
    path = Path(path)
    kind = path.suffix[1:].lower() or ("png" if streams.is_stream(path) else "")
    if kind not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path}: end a picture's name in .png, .pdf or .svg")
    with atomic_output(path) as draft, matplotlib.rc_context(_STYLE):
        with _drawing(size) as drawing:
            yield drawing
        with open_output(draft) as file:
            drawing.savefig(file, format=kind)


@contextlib.contextmanager
def _drawing(size: tuple[float, float]) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE):
        drawing = _Shown(figsize=size, layout="constrained")
        yield drawing
        for text in drawing.findobj(Text):
            text.set_text(legible(text.get_text()))


def curve_style(index: int) -> dict[str, Any]:
    """Return the colour and marker of a figure's curve `index`, as keywords for `Axes.plot`."""
    return {"color": COLORS[index % len(COLORS)], "marker": MARKERS[index % len(MARKERS)]}


def legend_below(drawing: Any, columns: int = 3) -> None:
    """Put one legend under all axes. Debian 12's Matplotlib has no loc="outside" yet."""
    legend = drawing.legend(loc="lower center", ncols=columns)
    height = (0.1 + 0.22 * math.ceil(len(legend.texts) / columns)) / drawing.get_figheight()
    drawing.get_layout_engine().set(rect=(0, height, 1, 1 - height))


def log_scale(axes: Any) -> None:
    """Make the y axis logarithmic. Matplotlib's own labels for it need mathtext, which is off."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
