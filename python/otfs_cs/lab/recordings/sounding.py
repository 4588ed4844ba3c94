"""Turns each burst's paths into the rows of a table, in physical units, and plots them."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._types import Reals
from ...dsp.channel.rays import doppler_shift
from ...dsp.estimation.estimate import Estimate
from ...dsp.sensing.columns import path_columns, rounded, utc_text
from .listener import Listener, PlacedBurst
from .metadata import Capture
from .reader import Recording

FORMAT_VERSION = 1
_DOPPLER_COLUMNS = "doppler_hz", "speed_kmh", "carrier_offset_hz", "doppler_cycles_per_symbol"
MAX_POINTS = 20_000
_GAIN_SPAN_DB = 30


class Row(NamedTuple):
    """Holds one path of one burst, in the columns that docs/recordings.md lists. None is unknown.

    Embedded pilots measure the whole burst, or after a failed CRC its header and the segments
    that were decoded. Pilot blocks measure the first pilot and the header. A burst in which no
    path stands out has no row. A path that is weaker than the reference may have a negative delay.

    `time_s` counts samples since the recording began, with the pauses that the captures'
    `core:global_index` or `core:datetime` show. It never runs backwards, and a date overrules a
    counter only by more than 1 s. `sample` is numbered as in the metadata, and `utc` follows the
    capture's `core:datetime`. Gains take the recording's full scale as 1.
    """

    burst: int
    path: int
    time_s: float | None
    delay_s: float | None
    doppler_hz: float | None
    speed_kmh: float | None
    gain_db: float
    gain_real: float
    gain_imag: float
    carrier_offset_hz: float | None
    carrier_hz: float | None
    snr_db: float
    status: str
    sequence: int
    sample: int
    utc: str | None
    delay_symbols: float
    doppler_cycles_per_symbol: float | None
    format_version: int = FORMAT_VERSION
    kind: str = "point"


def rows_of(index: int, arrival: PlacedBurst, listener: Listener) -> Iterator[Row]:
    """Yield the paths of the recording's burst number `index`, strongest first."""
    recording, burst, capture = listener.recording, arrival.burst, arrival.capture
    paths, symbol_rate = burst.paths, listener.symbol_rate
    order = np.argsort(-np.abs(paths.gain), kind="stable").tolist()
    # The receiver counts delays from the sample nearest to the earliest strong path. Counted from
    # that path itself, they do not jump as the clocks drift.
    near = (float(paths.delay[i]) for i in order if abs(paths.delay[i]) < listener.start_error)
    reference = next(near, 0.0)
    start = arrival.start + reference * listener.samples_per_symbol
    for rank, i in enumerate(order):
        delay, gain = float(paths.delay[i]) - reference, complex(paths.gain[i])
        doppler = float(paths.doppler[i]) / arrival.link.grid.size + burst.carrier_offset
        yield Row(
            burst=index,
            path=rank,
            snr_db=rounded(burst.snr_db, 2),
            status=arrival.status,
            sequence=burst.sequence,
            kind=burst.kind[i],
            **time_columns(recording, capture, start),
            **path_columns(
                delay, doppler, gain, burst.carrier_offset, symbol_rate, capture.carrier_hz
            ),
        )


class Measurement(NamedTuple):
    """Holds an estimate from a signal that is not the link's, and all else that its rows need."""

    estimate: Estimate
    origin: float  # Delays count from this one, and gains are as at its arrival.
    period: float | None  # The samples in which a Doppler of 1 turns once. None if none shows.
    rate: float | None
    carrier_hz: float | None
    columns: dict[str, Any]  # Its time and its status.

    def rows(self, index: int) -> Iterator[Row]:
        """Yield the paths as burst `index`, strongest first. Its samples count as symbols."""
        paths, snr_db = self.estimate.paths, rounded(self.estimate.snr_db, 2)
        dopplers, powers = paths.doppler / (self.period or 1), np.abs(paths.gain) ** 2
        gains = paths.gain * np.exp(2j * np.pi * dopplers * self.origin)
        offset = float(np.average(dopplers, weights=powers)) if paths else 0.0
        for i, delay in enumerate((paths.delay - self.origin).tolist()):
            columns = path_columns(delay, dopplers[i], gains[i], offset, self.rate, self.carrier_hz)
            if self.period is None:
                columns |= dict.fromkeys(_DOPPLER_COLUMNS)
            columns["kind"] = str(self.estimate.kind[i])
            yield Row(burst=index, path=i, snr_db=snr_db, sequence=index, **self.columns, **columns)


def time_columns(recording: Recording, capture: Capture, sample: float) -> dict[str, Any]:
    """Return the columns that say when a sample of the dataset was taken."""
    rate, utc = recording.rate, None
    if rate and capture.utc:
        utc = utc_text(capture.utc + datetime.timedelta(seconds=(sample - capture.start) / rate))
    time_s = rate and rounded((sample + capture.lost) / rate, 12)
    return {"time_s": time_s, "sample": recording.offset + round(sample), "utc": utc}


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
        """Draw three panels on one time axis. Colour is gain, which ties a path's points."""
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
