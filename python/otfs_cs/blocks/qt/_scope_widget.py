"""Draws the scope's heat map over delay and Doppler."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QImage, QPainter, QPen, QTransform

from ..._types import Reals
from ...dsp.channel.paths import Paths
from ._plots import LiveWidget, Scale, ViewSettings, draw_axis, draw_text, to_pixels

_COLORS = matplotlib.colormaps["viridis"](np.arange(256), bytes=True)
_MAX_MARKERS = 256
_MAX_RINGS = 32  # more true paths, as in Jakes fading, are dots: rings would hide the map


class Picture(NamedTuple):
    """Holds one picture: `power[delay, doppler]` on points `step` apart, and the paths to mark."""

    delays: Reals
    dopplers: Reals
    step: float
    power: Reals
    estimated: Paths
    true: Paths
    snr_db: float


class ScopeWidget(LiveWidget):
    """Asks `next_frame` for news every `update_time` seconds while it is visible."""

    def __init__(self, next_frame: Callable[[], Picture | None], settings: ViewSettings) -> None:
        super().__init__(settings)
        self._next_frame = next_frame
        self._frame: Picture | None = None
        self._image = QImage()
        self._pointer: QPointF | None = None
        self.setMouseTracking(True)

    def readout(self) -> list[str]:
        """Describes the point under the pointer, in no lines if it is off the map."""
        plot, frame = self._plot(), self._frame
        if self._pointer is None or not plot.contains(self._pointer):
            return []
        point = self._to_pixels(plot).inverted()[0].map(self._pointer)
        delay, doppler = point.x(), point.y()
        scales = self._settings.scales
        lines = [_described(delay, scales.delay), _described(doppler, scales.doppler)]
        if frame is not None:
            cell = np.abs(frame.delays - delay).argmin(), np.abs(frame.dopplers - doppler).argmin()
            if 0 < frame.power[cell] < math.inf and math.isfinite(peak := frame.power.max()):
                lines.append(f"{10 * math.log10(frame.power[cell] / peak):.1f} dB from the peak")
        return lines

    def mouseMoveEvent(self, event: Any) -> None:
        self._pointer = QPointF(event.pos())
        self.update()

    def leaveEvent(self, event: Any) -> None:
        self._pointer = None
        self.update()

    def paintEvent(self, event: Any) -> None:
        self._take_frame()
        line, plot = self.fontMetrics().height(), self._plot()
        with QPainter(self) as painter:
            painter.setRenderHints(QPainter.Antialiasing | QPainter.SmoothPixmapTransform)
            self._draw_axes(painter, plot)
            bar = QRectF(self.width() - 4.6 * line, plot.top(), 0.8 * line, plot.height())
            painter.drawImage(bar, _to_image(np.linspace(1, 0, 256, dtype=np.float64)[:, None]))
            draw_axis(
                painter, bar, "right", (-self._settings.dynamic_range_db, 0), "dB from the peak"
            )
            if self._frame is not None:
                self._draw_heading(painter, self._frame, plot, line)
                self._draw_map(painter, self._frame, plot)
            if self._pointer is not None and (lines := self.readout()):
                _draw_cursor(painter, plot, self._pointer, "\n".join(lines))

    def _plot(self) -> QRectF:
        line = self.fontMetrics().height()
        # With a sample rate there are second axes, above and to the right.
        extra = line * (len(self._settings.scales.delay) - 1)
        return QRectF(self.rect()).adjusted(
            3.6 * line, 2 * line + 2.4 * extra, -5.4 * line - 3.4 * extra, -3 * line
        )

    def _to_pixels(self, plot: QRectF) -> QTransform:
        return to_pixels(plot, self._settings.delays, self._settings.dopplers)

    def _take_frame(self) -> bool:
        frame = self._next_frame()
        if frame is None:
            return False
        with np.errstate(all="ignore"):
            decibels = 10 * np.log10(frame.power / frame.power.max())
        levels = np.nan_to_num(1 + decibels / self._settings.dynamic_range_db).clip(0, 1)
        self._frame, self._image = frame, _to_image(levels.T)
        return True

    def _draw_axes(self, painter: QPainter, plot: QRectF) -> None:
        for limits, scales, sides in (
            (self._settings.delays, self._settings.scales.delay, ("bottom", "top")),
            (self._settings.dopplers, self._settings.scales.doppler, ("left", "right")),
        ):
            for scale, side in zip(scales, sides, strict=False):
                draw_axis(painter, plot, side, *scale.axis(limits))

    def _draw_heading(self, painter: QPainter, frame: Picture, plot: QRectF, line: float) -> None:
        snr = f"SNR {frame.snr_db:.1f} dB" if math.isfinite(frame.snr_db) else ""
        legend: list[tuple[Any, str]] = [(_cross, f"{len(frame.estimated)} estimated")]
        if len(frame.true):
            legend.append((_true_marker(frame), f"{len(frame.true)} true"))
        right = self.width() - line
        for marker, label in reversed(legend):
            right -= self.fontMetrics().horizontalAdvance(label)
            draw_text(painter, QPointF(right, line), label, 0)
            marker(painter, QPointF(right - 0.8 * line, line))
            right -= 2.2 * line
        heading = "    ".join(filter(None, [snr, self._settings.title]))
        heading = self.fontMetrics().elidedText(heading, Qt.ElideRight, int(right - plot.left()))
        draw_text(painter, QPointF(plot.left(), line), heading, 0)

    def _draw_map(self, painter: QPainter, frame: Picture, plot: QRectF) -> None:
        transform = self._to_pixels(plot)
        painter.setClipRect(plot)
        painter.fillRect(plot, QColor(*_COLORS[0].tolist()))
        painter.setTransform(transform)
        corner = frame.delays[0] - frame.step / 2, frame.dopplers[0] - frame.step / 2
        extent = len(frame.delays) * frame.step, len(frame.dopplers) * frame.step
        painter.drawImage(QRectF(*corner, *extent), self._image)
        painter.resetTransform()
        for marker, paths in ((_true_marker(frame), frame.true), (_cross, frame.estimated)):
            for point in _strongest(paths):
                if plot.contains(centre := transform.map(point)):
                    marker(painter, centre)


def _described(value: float, scales: list[Scale]) -> str:
    main, *others = scales
    parts = [f"{main.name} {value * main.factor:.2f} {main.unit}"]
    return ", ".join(parts + [f"{value * it.factor:.5g} {it.unit}" for it in others])


def _to_image(levels: Reals) -> QImage:
    pixels = np.ascontiguousarray(_COLORS[(levels * 255).astype(int)])
    height, width = levels.shape
    return QImage(pixels.tobytes(), width, height, QImage.Format_RGBA8888).copy()


def _strongest(paths: Paths) -> Iterator[QPointF]:
    for index in np.argsort(-np.abs(paths.gain))[:_MAX_MARKERS]:
        yield QPointF(paths.delay[index], paths.doppler[index])


def _true_marker(frame: Picture) -> Callable[[QPainter, QPointF], None]:
    return functools.partial(_ring, radius=8 if len(frame.true) <= _MAX_RINGS else 0.7)


def _ring(painter: QPainter, centre: QPointF, radius: float) -> None:
    painter.save()
    for pen in (QPen(Qt.black, 3.2), QPen(Qt.white, 1.6)):
        painter.setPen(pen)
        painter.drawEllipse(centre, radius, radius)
    painter.restore()


def _cross(painter: QPainter, centre: QPointF) -> None:
    painter.save()
    painter.setPen(QPen(QColor("#ff2a1a"), 2.2))
    for arm in (QPointF(4, 4), QPointF(4, -4)):
        painter.drawLine(centre - arm, centre + arm)
    painter.restore()


def _draw_cursor(painter: QPainter, plot: QRectF, spot: QPointF, text: str) -> None:
    """Cross hairs at `spot`, and `text` in the corner of `plot` that is farthest from it."""
    painter.setClipping(False)
    painter.setPen(QPen(QColor(255, 255, 255, 150), 1))
    painter.drawLine(QLineF(plot.left(), spot.y(), plot.right(), spot.y()))
    painter.drawLine(QLineF(spot.x(), plot.top(), spot.x(), plot.bottom()))
    side = Qt.AlignLeft if spot.x() > plot.center().x() else Qt.AlignRight
    end = Qt.AlignTop if spot.y() > plot.center().y() else Qt.AlignBottom
    box = painter.boundingRect(plot.adjusted(8, 6, -8, -6), int(side | end), text)
    painter.fillRect(box.adjusted(-4, -2, 4, 2), QColor(255, 255, 255, 225))
    painter.setPen(Qt.black)
    painter.drawText(box, int(Qt.AlignLeft), text)
