"""Delay, Doppler and gain of a recording's paths over time."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._types import Reals
from ...dsp.channel.rays import doppler_shift
from .sounding import Row

MAX_POINTS = 20_000
_GAIN_SPAN_DB = 30


class PathPlot:
    """Collects rows to draw. Past `MAX_POINTS` it keeps every second burst, then fourth, ..."""

    def __init__(self) -> None:
        self._rows: list[Row] = []
        self._stride = 1

    def add(self, row: Row) -> None:
        """Take the next row."""
        if row.burst % self._stride == 0:
            self._rows.append(row)
        if len(self._rows) > MAX_POINTS:
            self._stride *= 2
            self._rows = [row for row in self._rows if row.burst % self._stride == 0]

    def draw(self, figure: Any, name: str) -> None:
        """Three panels on one time axis. Colour is gain, which ties a path's points together."""
        rows = sorted(self._rows, key=lambda row: row.gain_db)  # The strong go on top.
        if not rows:  # A burst can be too weak for any path to stand out.
            figure.suptitle(f"No paths in {name}")
            return

        def column(field: str) -> Reals:
            return np.array([getattr(row, field) for row in rows], float)

        time, time_label = column("time_s"), "Time (s)"
        if rows[0].time_s is None:
            time, time_label = column("sample"), "Sample" if rows[0].delay_s is None else "Row"
        panels = {"Delay (µs)": 1e6 * column("delay_s"), "Doppler (Hz)": column("doppler_hz")}
        if rows[0].delay_s is None:
            panels = {
                "Delay (symbols)": column("delay_symbols"),
                "Doppler (cycles/symbol)": column("doppler_cycles_per_symbol"),
            }
        elif rows[0].doppler_hz is None:
            del panels["Doppler (Hz)"]
        gain = panels["Gain (dB)"] = column("gain_db")

        axes = figure.subplots(len(panels), sharex=True)
        style = {"c": gain, "vmin": gain[-1] - _GAIN_SPAN_DB, "cmap": "viridis_r", "linewidths": 0}
        size = 18 if len(rows) < 1000 else 5
        for panel, (label, values) in zip(axes, panels.items(), strict=True):
            dots = panel.scatter(time, values, s=size, rasterized=len(rows) > 5000, **style)
            panel.set_ylabel(label)
        axes[-1].set_xlabel(time_label)
        thinned = f", one burst in {self._stride}" if self._stride > 1 else ""
        axes[0].set_title(f"Paths in {name}{thinned}")
        figure.colorbar(dots, ax=axes, label="Gain (dB)", aspect=40)
        figure.align_ylabels(axes)

        carrier_hz, *others = {row.carrier_hz for row in rows}
        if carrier_hz and not others and rows[0].speed_kmh is not None:
            kmh = 1 / doppler_shift(1, carrier_hz)
            scale = (lambda hz: hz * kmh, lambda speed: speed / kmh)
            axes[1].secondary_yaxis("right", functions=scale).set_ylabel("Closing speed (km/h)")
