"""Draws each path's delay, Doppler and gain over time, as the scope's view "tracks"."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from numpy.typing import NDArray
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPen, QPolygonF

from ..._types import Reals
from ...dsp.channel.paths import Paths
from ._plots import LiveWidget, Scale, ViewSettings, draw_axis, draw_text, to_pixels

_COLORS = [QColor.fromRgbF(*color) for color in matplotlib.colormaps["tab10"].colors]  # type: ignore[attr-defined]
_MAX_ESTIMATES, _MAX_PATHS = 300, 16  # That are drawn: evenly spaced ones, and the strongest.
_CURRENT = 0.02  # Of the span: tracks that ended earlier go without their number.
_GAIN_STEP_DB, _HEADROOM_DB = 5, 1  # The gain's axis moves in steps, and stays over every track.
_NO_ID = -1


class Track(NamedTuple):
    """Holds one id's points, oldest first. `values` is [delay, Doppler or gain in dB; point]."""

    path_id: int
    times: Reals
    values: Reals


class _Estimate(NamedTuple):
    """Holds one time's strongest paths. `values` is as in `Track`, with a column for each path."""

    time: float
    ids: NDArray[Any]
    values: Reals


class History:
    """Keeps the last `span` seconds of estimates. The block adds them, and Qt reads `latest`."""

    def __init__(self, span: float) -> None:
        self.span = span
        self.latest: tuple[_Estimate, ...] = ()
        self._kept: collections.deque[_Estimate] = collections.deque()

    def add(self, time: float, paths: Paths, ids: NDArray[Any] | None) -> None:
        """Take the next estimate, or raise ValueError if it could not be drawn."""
        if time - self.span == time:
            raise ValueError(f"time_s must be in seconds, but {time:g} leaves the axis no width")
        if self._kept and time < self._kept[-1].time:  # A new stream.
            self._kept.clear()
        if self._kept and time - self._kept[-1].time < self.span / _MAX_ESTIMATES:
            return
        levels = 20 * np.log10(np.abs(paths.gain) + 1e-300)
        ids = np.full(len(paths), _NO_ID) if ids is None else ids
        values = np.array([paths.delay, paths.doppler, levels])
        shown = np.argsort(-levels)[:_MAX_PATHS]
        self._kept.append(_Estimate(time, ids[shown], values[:, shown]))
        while self._kept[0].time < time - self.span:
            self._kept.popleft()
        self.latest = tuple(self._kept)


class TracksWidget(LiveWidget):
    """Shows three plots over the stream's time, with a colour and a number for each id."""

    def __init__(self, history: History, settings: ViewSettings) -> None:
        super().__init__(settings)
        self._history = history
        self._drawn = history.latest
        self.tracks: list[Track] = []

    def paintEvent(self, event: Any) -> None:
        self._take_frame()
        line, span = self.fontMetrics().height(), self._history.span
        area = QRectF(self.rect()).adjusted(4 * line, 2 * line, -2.4 * line, -3 * line)
        end = max(self._drawn[-1].time if self._drawn else 0.0, span)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            title = self.fontMetrics().elidedText(
                self._settings.title, Qt.ElideRight, int(area.width())
            )
            draw_text(painter, QPointF(area.left(), line), title, 0)
            pitch = (area.height() + line) / 3
            for row, (limits, scale) in enumerate(self._panels()):
                plot = QRectF(area.left(), area.top() + row * pitch, area.width(), pitch - line)
                painter.fillRect(plot, Qt.white)
                draw_axis(painter, plot, "left", *scale.axis(limits))
                self._draw_tracks(painter, plot, row, to_pixels(plot, (end - span, end), limits))
            draw_axis(painter, plot, "bottom", (end - span, end), "Time (s)")

    def _take_frame(self) -> bool:
        if (latest := self._history.latest) is self._drawn:
            return False
        times = np.repeat([it.time for it in latest], [len(it.ids) for it in latest])
        ids = np.concatenate([it.ids for it in latest])
        values = np.hstack([it.values for it in latest])
        self._drawn = latest
        self.tracks = [
            Track(int(it), times[ids == it], values[:, ids == it]) for it in np.unique(ids)
        ]
        return True

    def _panels(self) -> Iterator[tuple[Any, Scale]]:
        """The limits and the scale of each row of `Track.values`."""
        settings = self._settings
        # Time is in seconds here, so the rest is in physical units too.
        delay, doppler = (next(it for it in axis if it.is_physical) for axis in settings.scales)
        yield settings.delays, delay
        yield settings.dopplers, doppler
        peak_db = max((it.values[-1].max() for it in self.tracks), default=0)
        top = _GAIN_STEP_DB * math.ceil((peak_db + _HEADROOM_DB) / _GAIN_STEP_DB)
        yield (top - _GAIN_STEP_DB - settings.dynamic_range_db, top), Scale("Gain", "dB", 1)

    def _draw_tracks(self, painter: QPainter, plot: QRectF, row: int, transform: Any) -> None:
        painter.save()
        for path_id, times, values in self.tracks:
            # A lone point is most likely noise, and would draw the eye from the tracks.
            is_track = path_id != _NO_ID and len(times) > 1
            color = _COLORS[path_id % len(_COLORS)] if is_track else QColor(Qt.gray)
            points = transform.map(QPolygonF(map(QPointF, times.tolist(), values[row].tolist())))
            painter.setClipRect(plot)
            painter.setPen(QPen(color, 2.5, cap=Qt.SquareCap))
            painter.drawPoints(points)
            is_current = times[-1] > self._drawn[-1].time - _CURRENT * self._history.span
            if is_track and is_current and plot.adjusted(0, 0, 1, 0).contains(points.last()):
                painter.setClipping(False)
                draw_text(painter, points.last() + QPointF(5, 0), str(path_id), 0)
        painter.restore()
