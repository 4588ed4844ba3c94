"""Shows a channel live over delay and Doppler, by turning estimates into frames for a view."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._types import Samples
from ...dsp.channel.paths import Paths
from ...dsp.channel.picture import aligned, apportioned, path_response, power_map
from ...dsp.estimation.estimator import Estimator
from ...dsp.estimation.interface import Range, window_for
from ...dsp.estimation.kinds import NAMES
from ...dsp.frame.grid import Grid, guards_on
from ...dsp.frame.pattern import prior_of
from ...dsp.sensing.radar import Radar, echoes
from ...link import Link
from .. import tags
from ..base import Block, Buffers
from ..sensing.path_message import PathMessage
from ._plots import Scales, ViewSettings
from ._scope_widget import Picture, ScopeWidget
from ._tracks_widget import History, TracksWidget

_VIEWS = "map", "tracks"
_MAP_POINTS = 160  # about this many along the longer axis, but never fewer than one a bin
_MAX_OVERSAMPLING = 8
_MARGIN = 0.5  # bins shown around the ranges, so that a path on their edge is whole
_GLOW = 0.6, 0.6  # the deviation of a diffuse ray's glow, in samples and bins
_EARLY = 2  # symbols shown before a burst's start, which is that of its earliest strong path


class _Report(NamedTuple):
    """Holds an estimate, and from a stream the L symbols of its pilot block."""

    paths: Paths
    snr_db: float = math.nan
    received: Samples | None = None
    kind: Any = NAMES[:0]


class _Scene:
    """Keeps the latest of all that the block has heard, which Qt's thread turns into frames.

    The block only replaces `report` and `truth`, so it never waits for the screen.
    """

    def __init__(
        self, grid: Grid, pilot: ArrayLike | None, ranges: tuple[Range, Range], align_truth: bool
    ) -> None:
        self.report, self.truth = _Report(Paths()), Paths()
        low, high, left, right = window_for(pilot, grid, *ranges)
        self.delays, self.dopplers = (
            (low - _MARGIN, high + _MARGIN),
            (left - _MARGIN, right + _MARGIN),
        )
        self._drawn: tuple[Any, Any] = (None, None)
        self._align_truth = align_truth
        longest = max(high - low, right - left, 1)
        self._steps = min(max(int(_MAP_POINTS / longest), 1), _MAX_OVERSAMPLING)
        self._estimator = None
        if pilot is not None:
            delays = _widened(low, high, guards_on(grid).span)
            dopplers = _widened(left, right, grid.size)
            known = prior_of(pilot, grid).mean  # The map shows a pattern's data too.
            self._estimator = Estimator(grid, known, delay_range=delays, doppler_range=dopplers)
            self._estimator.response(np.zeros(grid.size), self._steps)  # loads the kernels

    def next_frame(self) -> Picture | None:
        """Returns a new frame, or None if nothing has changed."""
        report, truth = self.report, self.truth
        if report is self._drawn[0] and truth is self._drawn[1]:
            return None
        self._drawn = report, truth
        power: Any
        sharp, rays, points = (
            _some(report.paths, kept)
            for kept in (report.kind != "diffuse", report.kind == "diffuse", report.kind == "point")
        )
        if self._estimator is not None and report.received is not None:
            delays, dopplers, power = self._estimator.response(report.received, self._steps)
        else:
            delays, dopplers = self._axis(*self.delays), self._axis(*self.dopplers)
            power = path_response(sharp, delays, dopplers)
            power += power_map(rays, abs(rays.gain) ** 2, delays, dopplers, _GLOW)
        if self._align_truth:
            truth = aligned(truth, report.paths)
        return Picture(delays, dopplers, 1 / self._steps, power, points, truth, report.snr_db)

    def _axis(self, low: float, high: float) -> Any:
        return np.arange(low, high + 1 / self._steps, 1 / self._steps)


def _some(paths: Paths, kept: Any) -> Paths:
    return Paths(paths.delay[kept], paths.doppler[kept], paths.gain[kept])


def _widened(low: float, high: float, period: int) -> tuple[float, float]:
    """A range with as much of the margin as an estimator can search."""
    margin = min(_MARGIN, (period - (high - low)) / 2, period - max(-low, high))
    return low - margin, high + margin


def _delays_of(link: Link) -> tuple[float, float]:
    """The symbols after a burst's start within which its paths can lie."""
    if link.pilot_rows is None:
        return -_EARLY, link.grid.cp_len
    return -_EARLY, link.pilot_rows - 8  # R/2 - 4 on either side of the strongest


class dd_scope(Block):
    """Draws a heat map of the delay-Doppler response, with points, true paths and the SNR.

    Each estimated point has a cross. The diffuse part has none, and shows as a glow.

    It shows the latest that it has heard, and drops the rest instead of slowing the flowgraph.
    Make it in Qt's thread, once there is a QApplication, and put `widget()` in a window.
    Port `true_paths` takes a channel's port of that name. Under the pointer, it reads out the
    delay, Doppler and level.

    Args:
        grid: the block's shape, or a receiver's `Link`. True paths in seconds and hertz need its
            `samp_rate`, which for a `Grid` is the symbol rate.
        pilot: with a pilot, the scope has a stream input for the output of `ompbr_estimator`,
            and maps what each pilot block shows. With None it maps the paths that arrive on port
            `paths`, in dictionaries or PDUs.
        title: shown above the map.
        delay_range, doppler_range: (low, high). None shows what the grid or link allows.
        dynamic_range_db: how far below the peak the colours reach.
        align_truth: move the true paths onto the centre of the estimated ones, as a packet
            receiver removes the delay and Doppler that all paths share.
        update_time: least seconds between frames.
        view: "map", or "tracks" for each path's delay, Doppler and gain over time, coloured by the
            estimator's `path_ids`. That needs a `Grid` with a `samp_rate`.
        history: the seconds of the stream that the tracks cover.
        radar: a `Radar`, to show range and speed, without its leakage. It needs `pilot=None`.
            `delay_range` and `doppler_range` then count from zero range and speed.
    """

    def __init__(
        self,
        grid: Grid | Link,
        pilot: ArrayLike | None = None,
        title: str = "",
        *,
        delay_range: Range = None,
        doppler_range: Range = None,
        dynamic_range_db: float = 20.0,
        align_truth: bool = False,
        update_time: float = 0.1,
        view: str = "map",
        history: float = 10.0,
        radar: Radar | None = None,
    ) -> None:
        view, history = _checks.choice("view", view, _VIEWS), _checks.positive("history", history)
        if view == "tracks" and not (isinstance(grid, Grid) and grid.samp_rate):
            raise ValueError('grid must be a Grid with a samp_rate for view="tracks"')
        if radar is not None:
            _checks.instance("radar", radar, Radar)
            if pilot is not None:
                raise ValueError("pilot must be None with a radar; connect the estimator's paths")
        delay_unit = "samples"
        if isinstance(grid, Link):
            if pilot is not None:
                raise ValueError("pilot must be None with a Link; connect the receiver's PDUs")
            delay_range = _delays_of(grid) if delay_range is None else delay_range
            rate = grid.samp_rate and grid.samp_rate / grid.sps
            grid, delay_unit = dataclasses.replace(grid.grid, samp_rate=rate), "symbols"
        elif not isinstance(grid, Grid):
            raise ValueError(f"grid must be an otfs_cs.Grid or Link, not {type(grid).__name__}")
        self._grid, self._radar = grid, radar
        self._scene = _Scene(grid, pilot, (delay_range, doppler_range), align_truth)
        self._history = History(history) if view == "tracks" else None
        settings = ViewSettings(
            self._scene.delays,
            self._scene.dopplers,
            Scales.of(grid, delay_unit, radar),
            str(title),
            _checks.positive("dynamic_range_db", dynamic_range_db),
            _checks.real("update_time", update_time, 0.01, 3600),
        )
        self._widget = (
            ScopeWidget(self._scene.next_frame, settings)
            if self._history is None
            else TracksWidget(self._history, settings)
        )
        in_sig = [] if pilot is None else [np.complex64]
        super().__init__("dd_scope", in_sig, input_multiple=grid.size)
        self._listen("paths", self._hear_estimate)
        self._listen("true_paths", self._hear_truth)

    def widget(self) -> ScopeWidget | TracksWidget:
        """Returns the QWidget that shows the view."""
        return self._widget

    def _hear_estimate(self, message: Any, received: Samples | None = None) -> None:
        heard = PathMessage.of(message, self._grid)
        shown: Any = slice(None)
        kinds = heard.kinds()
        paths = apportioned(heard.paths, kinds == "diffuse", heard.decibels("diffuse_db"))
        if self._radar is not None:
            delay, cycles = (heard.number(key) or 0 for key in ("delay_offset", "carrier_offset"))
            paths, shown = echoes(self._radar, paths, delay, cycles * self._grid.size)
        if self._history is not None:
            if (time := heard.number("time_s")) is None:
                raise ValueError("tracks need its time_s; give the estimator's grid a samp_rate")
            ids = heard.ids()
            self._history.add(time, paths, None if ids is None else np.array(ids)[shown])
        self._scene.report = _Report(paths, heard.decibels("snr_db"), received, kinds[shown])

    def _hear_truth(self, message: Any) -> None:
        truth = tags.paths_from_pmt(message, self._grid)
        self._scene.truth = truth if self._radar is None else echoes(self._radar, truth)[0]

    def _needed(self) -> int:
        return self._grid.size

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        size = self._grid.size
        count = len(inputs[0]) // size * size
        pilots = self._read_tags(count, tags.PATHS_TAG)
        for tag in pilots[-1:] if self._history is None else pilots:
            first = tag.position // size * size
            try:
                self._hear_estimate(tag.value, inputs[0][first : first + size].copy())
            except ValueError as fault:
                self._warn(f"ignored an otfs_paths tag: {fault}")
        return (count,)
