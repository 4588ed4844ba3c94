"""Turns a point's outcomes into a row of the table, which also says how they were made."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

from .... import dsp
from .. import blocks, intervals, link_frame, one_tap
from ..choices import BOUND
from ..journal import FORMAT_VERSION
from ..scenario import ESTIMATOR_OPTIONS, Outcome, Point, Scenario

Row = dict[str, Any]
PEAK_SHARES = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4)
_OVERSAMPLING = 4  # Peaks lie between samples.
_PEAK_SAMPLES = 1 << 17  # About 50 oversampled ones then pass the last level.
# The columns that come from an outcome's errors, in their order.
ERRORS = ("nmse_db", "pilot_nmse_db", "delay_rmse", "doppler_rmse", "angle_rmse_deg")


def _with_interval(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


# Each version adds to the end, so that the columns of the ones before keep their places.
_RESULTS_1 = (
    *("curve", "speed_kmh", "snr_db"),
    *_with_interval("ber", "per", "nmse_db", "pilot_nmse_db"),
    *("channels", "failed_channels", "bits", "bit_errors", "packets", "packet_errors"),
    *("ofdm_subcarriers", "ofdm_cp_len", "ofdm_pilots"),
)
_SETTINGS_1 = (
    *("errors", "min_channels", "max_channels", "delay_bins", "doppler_bins", "cp_len", "profile"),
    *("samp_rate", "carrier_hz", "fading", "unit_power", "channel_model", "pilot_period"),
    *("modulation", "code", "packet_bytes", "estimator", "oversampling", "refinements"),
    *("tracking", "full_search", "subcarriers", "seed", "taps", "version", "format_version"),
)
_RESULTS_2, _SETTINGS_2 = _with_interval("goodput"), ("pilots", "pilot_rows")
_RESULTS_3 = ("receiver", "ebn0_db", "overhead_db", "papr_db", "papr_levels_db")
_SETTINGS_3 = (
    *("delay_spread_ns", "detector", "channel", "guard", "doppler_spread_hz", "common_doppler_hz"),
    *("doppler_rate_hz_s", "time_scaling", "blocks", "pilot_delay", "pilot_doppler", "pilot_db"),
    "pilot_share",
)
_SETTINGS_4 = ("waveform", "antennas", *ESTIMATOR_OPTIONS[2:])
FIRST_COLUMNS = (*_RESULTS_1, *_SETTINGS_1)
_COLUMNS_3 = (*FIRST_COLUMNS, *_RESULTS_2, *_SETTINGS_2, *_RESULTS_3, *_SETTINGS_3)
COLUMNS = (*_COLUMNS_3, *_with_interval(*ERRORS[2:]), *_SETTINGS_4)
SETTINGS = (*_SETTINGS_1, *_SETTINGS_2, *_SETTINGS_3, *_SETTINGS_4)


def results(scenario: Scenario, point: Point, outcomes: Sequence[Outcome]) -> Row:
    """Fill all `COLUMNS` but the curve's name and the stop rule. None marks what does not apply."""
    bit_errors, packet_errors, *errors = zip(*outcomes, strict=True)
    found = point._asdict() | scenario.settings() | implied(scenario, point)
    found |= {"channels": len(outcomes), "format_version": FORMAT_VERSION}
    for name, values in zip(ERRORS, errors, strict=True):
        found |= _mean_error(name, [value for value in values if value is not None])
    if point.receiver != BOUND:
        bits = scenario.packets * scenario.packet_bytes * 8
        rate, low, high = intervals.error_rate(packet_errors, scenario.packets)
        found |= {
            **_columns("ber", intervals.error_rate(bit_errors, bits)),
            **_columns("per", (rate, low, high)),
            **_columns("goodput", [scenario.peak_goodput * (1 - it) for it in (rate, high, low)]),
            "failed_channels": sum(errors > 0 for errors in packet_errors),
            "bits": bits * len(outcomes),
            "bit_errors": sum(bit_errors),
            "packets": scenario.packets * len(outcomes),
            "packet_errors": sum(packet_errors),
            **_as_sent(scenario, point),
        }
    return {column: found.get(column) for column in COLUMNS}


def implied(scenario: Scenario, point: Point) -> Row:
    """Return what follows from the settings alone, and so can be added to an older table."""
    payload_energy = scenario.energy_per_bit * 8 * scenario.packet_bytes * scenario.packets
    profile = scenario.profile
    return {
        **{name: value for name, value in scenario.settings().items() if name not in _SETTINGS_1},
        **({"waveform": "ofdm"} if point.is_ofdm else {}),
        "receiver": point.receiver,
        "ebn0_db": round(point.snr_db + 10 * math.log10(scenario.energy_per_bit), 2),
        "overhead_db": round(10 * math.log10(scenario.frame_energy / payload_energy), 2),
        "delay_spread_ns": profile and float(f"{profile.rms_delay_spread * 1e9:.4g}"),
    }


def _as_sent(scenario: Scenario, point: Point) -> Row:
    """The size that OFDM has at this point, and the peak power."""
    found: Row = {}
    frame: Any = None
    if point.is_ofdm:
        frame = one_tap.layout_for(scenario, point)
        found = {"ofdm_subcarriers": frame.grid.size, "ofdm_cp_len": frame.grid.cp_len}
        found["ofdm_pilots"] = frame.pilot_count
    elif scenario.is_link:
        frame = link_frame.transform_for(scenario, point.speed_kmh)
        found["ofdm_subcarriers"] = frame.subcarriers if scenario.waveform == "ofdm" else None
    levels = _peak_levels_db(scenario, frame)
    headline = levels[PEAK_SHARES.index(1e-3)]
    return found | {"papr_db": headline, "papr_levels_db": " ".join(map(str, levels))}


@functools.lru_cache(maxsize=16)
def _peak_levels_db(scenario: Scenario, frame: Any) -> tuple[float, ...]:
    """What each of `PEAK_SHARES` of the time exceeds, over the mean power, with random data.

    Unlike each block's highest sample, these do not grow with the block, so waveforms compare.
    """
    rng, frames = np.random.default_rng(scenario.seed), -(-_PEAK_SAMPLES // scenario.frame_samples)
    data = rng.choice(scenario.constellation.points, (frames, scenario.data_symbols))
    if isinstance(frame, one_tap.OfdmLayout):
        sent = np.concatenate([one_tap.modulate(frame, symbols) for symbols in data])
    elif scenario.is_link:
        sent = np.concatenate([link_frame.modulate(scenario, symbols, frame) for symbols in data])
    else:
        sent = np.concatenate([blocks.modulate(scenario, symbols) for symbols in data])
    if scenario.is_link:
        shaped = dsp.PulseShaper(_OVERSAMPLING).process(sent)
    else:
        spectrum, half = scipy.fft.fft(sent), len(sent) // 2
        gap = np.zeros((_OVERSAMPLING - 1) * len(sent), spectrum.dtype)
        shaped = scipy.fft.ifft(np.concatenate([spectrum[:half], gap, spectrum[half:]]))
    power = np.abs(shaped) ** 2
    levels = np.quantile(power, 1 - np.array(PEAK_SHARES)) / power.mean(dtype=np.float64)
    return tuple(round(float(level), 1) + 0.0 for level in 10 * np.log10(levels + 1e-12))


def _mean_error(name: str, squares: Sequence[float]) -> Row:
    """In decibels, or as its root. The bound has none on a channel whose paths coincide."""
    if len(squares) < 2:
        return {}
    ends = intervals.mean_db(squares)
    if name.endswith("_db"):
        return dict(zip(_with_interval(name), (round(end, 2) for end in ends), strict=True))
    return _columns(name, [10 ** (end / 20) for end in ends])


def _columns(name: str, values: Sequence[float]) -> Row:
    return dict(zip(_with_interval(name), (float(f"{it:.4g}") for it in values), strict=True))
