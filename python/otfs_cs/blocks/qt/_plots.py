"""Draws the axes of the scope's two views, and times their frames.

Qt paints them, since Matplotlib would hold the GIL and starve the blocks.
"""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from PyQt5.QtCore import QLineF, QPointF, QRectF, QSize, QTimer
from PyQt5.QtGui import QPainter, QTransform
from PyQt5.QtWidgets import QSizePolicy, QWidget

from ...dsp.frame.grid import Grid
from ...dsp.sensing.radar import Radar
from . import require_application

_REST = 10  # a view rests this many times as long as a frame took


class Scale(NamedTuple):
    """Labels an axis in one unit: `factor` of its `unit` make a sample, or a bin."""

    name: str
    unit: str
    factor: float
    is_physical: bool = True

    def axis(self, limits: Any) -> tuple[Any, str]:
        """Converts `limits` from samples or bins to this unit, and returns them with a label."""
        values = np.multiply(limits, self.factor)
        if self.unit in ("Hz", "m") and np.abs(values).max() > 2e3:
            return values / 1e3, f"{self.name} (k{self.unit})"
        return values, f"{self.name} ({self.unit})"


class Scales(NamedTuple):
    """Holds the labels of each axis: the main one, and another if the sample rate is known."""

    delay: list[Scale]
    doppler: list[Scale]

    @classmethod
    def of(cls, grid: Grid, delay_unit: str, radar: Radar | None) -> Scales:
        delay = [Scale("Delay", delay_unit, 1, is_physical=False)]
        doppler = [Scale("Doppler", "bins", 1, is_physical=False)]
        if radar is not None:
            metres, speed = radar.bin_size(grid)
            delay.insert(0, Scale("Range", "m", metres))
            doppler.insert(0, Scale("Speed", "m/s", speed))
        elif grid.samp_rate is not None:
            delay.append(Scale("Delay", "µs", 1e6 / grid.samp_rate))
            doppler.append(Scale("Doppler", "Hz", grid.samp_rate / grid.size))
        return cls(delay, doppler)


class ViewSettings(NamedTuple):
    """Holds a view's settings. `delays` and `dopplers` are its limits, in samples and bins."""

    delays: tuple[float, float]
    dopplers: tuple[float, float]
    scales: Scales
    title: str
    dynamic_range_db: float
    update_time: float


class LiveWidget(QWidget):
    """Calls `_take_frame` every `update_time` seconds while it is visible, and paints any news."""

    def __init__(self, settings: ViewSettings) -> None:
        require_application("dd_scope")
        super().__init__()
        self._settings = settings
        self.setMinimumSize(400, 280)
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(0)

    def sizeHint(self) -> QSize:
        return QSize(640, 460)

    def _take_frame(self) -> bool:
        """Whether there is something new to paint."""
        raise NotImplementedError

    def _refresh(self) -> None:
        began = time.thread_time()
        if self.isVisible() and self._take_frame():
            self.repaint()
        rest = max(self._settings.update_time, _REST * (time.thread_time() - began))
        self._timer.start(round(1000 * rest))


def to_pixels(plot: QRectF, across: Any, up: Any) -> QTransform:
    """Maps values between these limits to their places in `plot`."""
    (left, right), (bottom, top) = across, up
    transform = QTransform().translate(plot.left(), plot.bottom())
    transform.scale(plot.width() / (right - left), -plot.height() / (top - bottom))
    return transform.translate(-left, -bottom)


def draw_axis(painter: QPainter, box: QRectF, side: str, limits: Any, label: str) -> None:
    """Ticks, numbers and a label along one side of `box`, rising to the right or upwards."""
    line = painter.fontMetrics().height()
    edge, outward = {
        "bottom": (QLineF(box.bottomLeft(), box.bottomRight()), QPointF(0, 1)),
        "top": (QLineF(box.topLeft(), box.topRight()), QPointF(0, -1)),
        "left": (QLineF(box.bottomLeft(), box.topLeft()), QPointF(-1, 0)),
        "right": (QLineF(box.bottomRight(), box.topRight()), QPointF(1, 0)),
    }[side]
    low, high = limits
    upright = bool(outward.x())
    ticks = MaxNLocator(max(int(edge.length() / (2.5 * line)), 2), steps=[1, 2, 5, 10])
    for value in ticks.tick_values(low, high):
        if low <= value <= high:
            foot = edge.pointAt((value - low) / (high - low))
            painter.drawLine(foot, foot + outward * 4)
            spot = foot + outward * (7 if upright else 0.8 * line)
            draw_text(painter, spot, f"{value + 0:g}", (1 - outward.x()) / 2)
    painter.save()
    painter.translate(edge.center() + outward * (line * (2.8 if upright else 1.9)))
    painter.rotate(-90 if upright else 0)
    draw_text(painter, QPointF(), label, 0.5)
    painter.restore()


def draw_text(painter: QPainter, spot: QPointF, text: str, anchor: float) -> None:
    """Draw `text` level with `spot`, which is at its left for `anchor` 0 and its right for 1."""
    metrics = painter.fontMetrics()
    shift = QPointF(-anchor * metrics.horizontalAdvance(text), metrics.capHeight() / 2)
    painter.drawText(spot + shift, text)
