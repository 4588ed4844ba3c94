"""Each burst's paths in physical units, as rows of a table."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...dsp.sensing.columns import path_columns, rounded, utc_text
from .listener import Listener, PlacedBurst

FORMAT_VERSION = 1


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
    doppler_cycles_per_symbol: float
    format_version: int = FORMAT_VERSION


def rows_of(index: int, arrival: PlacedBurst, listener: Listener) -> Iterator[Row]:
    """The paths of the recording's burst number `index`, strongest first."""
    recording, burst, capture = listener.recording, arrival.burst, arrival.capture
    paths, rate, symbol_rate = burst.paths, recording.rate, listener.symbol_rate
    order = np.argsort(-np.abs(paths.gain), kind="stable").tolist()
    # The receiver counts delays from the sample nearest to the earliest strong path. Counted from
    # that path itself, they do not jump as the clocks drift.
    near = (float(paths.delay[i]) for i in order if abs(paths.delay[i]) < listener.start_error)
    reference = next(near, 0.0)
    start = arrival.start + reference * listener.samples_per_symbol
    utc = None
    if rate and capture.utc:
        moment = capture.utc + datetime.timedelta(seconds=(start - capture.start) / rate)
        utc = utc_text(moment)

    for rank, i in enumerate(order):
        delay, gain = float(paths.delay[i]) - reference, complex(paths.gain[i])
        doppler = float(paths.doppler[i]) / arrival.link.grid.size + burst.carrier_offset
        yield Row(
            burst=index,
            path=rank,
            time_s=rate and rounded((start + capture.lost) / rate, 12),
            snr_db=rounded(burst.snr_db, 2),
            status=arrival.status,
            sequence=burst.sequence,
            sample=recording.offset + round(start),
            utc=utc,
            **path_columns(
                delay, doppler, gain, burst.carrier_offset, symbol_rate, capture.carrier_hz
            ),
        )
