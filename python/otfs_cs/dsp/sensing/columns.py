"""Computes the columns that every table of paths has, so that all mean the same."""

from __future__ import annotations

import datetime
import math
from typing import Any

from ..channel.path_channel import STRONG
from ..channel.paths import Paths
from ..channel.rays import doppler_shift


def path_columns(
    delay: float,
    doppler: float,
    gain: complex,
    carrier_offset: float,
    symbol_rate: float | None,
    carrier_hz: float | None,
) -> dict[str, Any]:
    """Returns one path's row, with None in the columns whose rate or carrier is not known.

    `delay` is in symbols. `doppler` is in cycles a symbol, and includes the `carrier_offset`.
    """
    speed = None
    if symbol_rate and carrier_hz:
        speed = short(doppler * symbol_rate / doppler_shift(1, carrier_hz))
    return {
        "delay_s": symbol_rate and short(delay / symbol_rate),
        "doppler_hz": symbol_rate and short(doppler * symbol_rate),
        "speed_kmh": speed,
        "gain_db": rounded(20 * math.log10(abs(gain) or math.ulp(0)), 2),
        "gain_real": short(gain.real),
        "gain_imag": short(gain.imag),
        "carrier_offset_hz": symbol_rate and short(carrier_offset * symbol_rate),
        "carrier_hz": carrier_hz,
        "delay_symbols": short(delay),
        "doppler_cycles_per_symbol": short(doppler),
    }


def earliest_strong(paths: Paths) -> float:
    """Returns the delay that a table counts the others from."""
    levels = abs(paths.gain)
    return float(paths.delay[levels >= math.sqrt(STRONG) * levels.max()].min())


def utc_text(moment: datetime.datetime) -> str:
    """Formats a moment in ISO 8601, to the microsecond."""
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def rounded(value: float, decimals: int) -> float:
    """Rounds as `round` does, but never to -0.0."""
    return round(value, decimals) + 0.0


def short(value: float) -> float:
    """Drops the digits that no estimate has."""
    return float(f"{value:.7g}")
