"""Each burst's paths in physical units, as rows of a table."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...dsp.estimation.estimate import Estimate
from ...dsp.sensing.columns import path_columns, rounded, utc_text
from .captures import Capture
from .listener import Listener, PlacedBurst
from .reader import Recording

FORMAT_VERSION = 1
_DOPPLER_COLUMNS = "doppler_hz", "speed_kmh", "carrier_offset_hz", "doppler_cycles_per_symbol"


class Row(NamedTuple):
    """One path of one burst. docs/recordings.md defines the columns. None is unknown."""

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
    """The paths of the recording's burst number `index`, strongest first."""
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
            **moment_of(recording, capture, start),
            **path_columns(
                delay, doppler, gain, burst.carrier_offset, symbol_rate, capture.carrier_hz
            ),
        )


class Measurement(NamedTuple):
    """An estimate from a signal that is not the link's, and all else that its rows need."""

    estimate: Estimate
    origin: float  # Delays count from this one, and gains are as at its arrival.
    period: float | None  # The samples in which a Doppler of 1 turns once. None if none shows.
    rate: float | None
    carrier_hz: float | None
    columns: dict[str, Any]  # Its time and its status.

    def rows(self, index: int) -> Iterator[Row]:
        """As burst number `index`, strongest first. Its samples count as symbols."""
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


def moment_of(recording: Recording, capture: Capture, sample: float) -> dict[str, Any]:
    """The columns that say when a sample of the dataset was taken."""
    rate, utc = recording.rate, None
    if rate and capture.utc:
        utc = utc_text(capture.utc + datetime.timedelta(seconds=(sample - capture.start) / rate))
    time_s = rate and rounded((sample + capture.lost) / rate, 12)
    return {"time_s": time_s, "sample": recording.offset + round(sample), "utc": utc}
