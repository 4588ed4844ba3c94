"""A point's outcomes as a row of the table, which also says how they were made."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from .. import intervals
from ..baseline.tuning import layout_for
from ..embedded_scenario import EmbeddedScenario
from ..journal import FORMAT_VERSION
from ..pattern_scenario import PATTERN_FIELDS
from ..runner import StopRule, Task
from ..scenario import LATER_FIELDS, Point, Scenario
from ..trial import Outcome
from . import peaks

Row = dict[str, Any]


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
    "delay_spread_ns",
    *LATER_FIELDS,
    *(name for name in PATTERN_FIELDS if name not in _SETTINGS_2),
)
FIRST_COLUMNS = (*_RESULTS_1, *_SETTINGS_1)
COLUMNS = (*FIRST_COLUMNS, *_RESULTS_2, *_SETTINGS_2, *_RESULTS_3, *_SETTINGS_3)
SETTINGS = (*_SETTINGS_1, *_SETTINGS_2, *_SETTINGS_3)


def summarize(task: Task, rule: StopRule, outcomes: Sequence[Outcome]) -> Row:
    """All `COLUMNS`. None marks what the curve does not have."""
    return results(task.scenario, task.point, outcomes) | vars(rule) | {"curve": task.name}


def results(scenario: Scenario, point: Point, outcomes: Sequence[Outcome]) -> Row:
    """All `COLUMNS`, with the curve's name and the stop rule left empty."""
    bit_errors, packet_errors, nmse, pilot_nmse = zip(*outcomes, strict=True)
    bits = scenario.packets * scenario.packet_bytes * 8
    layout = layout_for(scenario, point) if point.is_ofdm else None
    levels = peaks.levels_db(scenario, layout)
    found = {
        **point._asdict(),
        **_rate("ber", bit_errors, bits),
        **_rate("per", packet_errors, scenario.packets),
        **_decibels("nmse_db", nmse),
        **_decibels("pilot_nmse_db", pilot_nmse),
        "channels": len(outcomes),
        "failed_channels": sum(errors > 0 for errors in packet_errors),
        "bits": bits * len(outcomes),
        "bit_errors": sum(bit_errors),
        "packets": scenario.packets * len(outcomes),
        "packet_errors": sum(packet_errors),
        "ofdm_subcarriers": layout and layout.grid.size,
        "ofdm_cp_len": layout and layout.grid.cp_len,
        "ofdm_pilots": layout and layout.pilot_count,
        **_goodput(scenario, packet_errors),
        **implied(scenario, point),
        "papr_db": levels[peaks.SHARES.index(peaks.HEADLINE)],
        "papr_levels_db": " ".join(map(str, levels)),
        **scenario.settings(),
        "format_version": FORMAT_VERSION,
    }
    return {column: found.get(column) for column in COLUMNS}


def implied(scenario: Scenario, point: Point) -> Row:
    """What follows from the settings alone, and so can be added to an older table."""
    payload_energy = scenario.energy_per_bit * 8 * scenario.packet_bytes * scenario.packets
    profile = scenario.profile
    return {
        **{name: getattr(Scenario, name, None) for name in LATER_FIELDS},
        "pilots": "block",
        "guard": None if isinstance(scenario, EmbeddedScenario) else scenario.grid.guard,
        "receiver": point.receiver,
        "ebn0_db": round(point.snr_db + 10 * math.log10(scenario.energy_per_bit), 2),
        "overhead_db": round(10 * math.log10(scenario.frame_energy / payload_energy), 2),
        "delay_spread_ns": profile and float(f"{profile.rms_delay_spread * 1e9:.4g}"),
    }


def _goodput(scenario: Scenario, packet_errors: Sequence[int]) -> Row:
    rate, low, high = intervals.error_rate(packet_errors, scenario.packets)
    ends = [scenario.peak_goodput * (1 - lost) for lost in (rate, high, low)]
    return _columns("goodput", [float(f"{end:.4g}") for end in ends])


def _rate(name: str, errors: Sequence[int], trials: int) -> Row:
    return _columns(name, [float(f"{end:.4g}") for end in intervals.error_rate(errors, trials)])


def _decibels(name: str, ratios: Sequence[Any]) -> Row:
    if None in ratios:
        return _columns(name, [None] * 3)
    return _columns(name, [round(end, 2) for end in intervals.mean_db(ratios)])


def _columns(name: str, values: Sequence[float | None]) -> Row:
    return dict(zip(_with_interval(name), values, strict=True))
