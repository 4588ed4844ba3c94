"""Puts a table into words: its curves' labels, what they share, and its printed form."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

from ....dsp.coding.registry import CODES
from ...columns import aligned
from ..choices import BOUND, CURVES, WAVEFORMS, waveforms_in
from .rows import SETTINGS, Row

TRUE_CHANNEL = ", true channel"
_FADINGS = {"single": "one Doppler per tap", "jakes": "Jakes fading", "gaussian": "Gaussian fading"}
_TRACKING = {True: "refitted by the tracker", False: "untracked", None: ""}
# Rows that differ in these alone are points of one curve.
_INCIDENTAL = ("errors", "min_channels", "max_channels", "format_version")
_IDENTITY = ("curve", "receiver", *(name for name in SETTINGS if name not in _INCIDENTAL))
_TOLD_FIRST = ("channel", "modulation", "code", "pilots", "estimator", "detector")
_MOST_DIFFERENCES = 2  # That a label names, for each pair.


def curves(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Group the rows by their curves' labels. If some share a name, all say how those differ."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in _IDENTITY), []).append(row)
    pairs = itertools.combinations((group[0] for group in groups.values()), 2)
    differing = dict.fromkeys(
        name for a, b in pairs if a["curve"] == b["curve"] for name in _differences(a, b)
    )
    labelled = {}
    for group in groups.values():
        first = group[0]
        facts = _facts(first)
        told = (
            facts[name] if name in facts else f"{name[1:]} {first[name[1:]]}" for name in differing
        )
        label = ", ".join(filter(None, [_label(first), *told]))
        while label in labelled:
            label += "′"
        labelled[label] = group
    return labelled


def _label(row: Row) -> str:
    """A curve's name, with its waveform unless the name says just that."""
    name, receiver, waveform = row["curve"], row["receiver"], WAVEFORMS.get(row["waveform"], "own")
    if receiver == BOUND:
        return "Cramér-Rao bound of one pilot" + f", {name}" * (name != BOUND)
    if waveform == "OFDM":
        waveform = "one-tap OFDM" if receiver.startswith("ofdm") else "iterative OFDM"
    if row["tracking"] and name.lower() == row["estimator"]:
        name += " + tracker"
    if name in CURVES and row["waveform"] in waveforms_in(name):
        name = waveform
    elif waveform == "own":
        name = f"{name.removesuffix('-ideal')} (own waveform)"
    elif waveform.lower() not in name.lower():
        name += f" ({waveform})"
    return name + TRUE_CHANNEL * receiver.endswith("ideal")


def _differences(first: Row, second: Row) -> list[str]:
    """The main facts in which two curves differ, or else a setting, marked by a leading dot."""
    ours, theirs = _facts(first), _facts(second)
    facts = [name for name in dict.fromkeys([*_TOLD_FIRST, *ours]) if ours[name] != theirs[name]]
    settings = [f".{name}" for name in _IDENTITY if first[name] != second[name]]
    return facts[:_MOST_DIFFERENCES] or settings[:1]


def shared(rows: Sequence[Row]) -> list[str]:
    """List the rows' channels, and then a phrase for each fact that holds for all of them."""
    facts = [_facts(row) for row in rows]
    channels = dict.fromkeys(each.pop("channel") for each in facts)
    found = [{each[name] for each in facts} - {None} for name in facts[0]]
    alike = [phrase for phrases in found if len(phrases) == 1 for phrase in phrases]
    return list(filter(None, [*channels, *alike]))


def any_untracked(rows: Sequence[Row]) -> bool:
    """Whether an estimate goes stale, and so should also be shown as it was at the pilot."""
    return any(row["tracking"] is False and row["receiver"] == "otfs" for row in rows)


def text(rows: Sequence[Row]) -> str:
    """Format the main columns, and a note of the settings."""
    errors = {"nmse_db": "NMSE dB"}
    if any_untracked(rows):
        errors["pilot_nmse_db"] = "at pilot"
    if any(row["angle_rmse_deg"] is not None for row in rows):
        errors["angle_rmse_deg"] = "angle RMS °"
    lines = [
        ["curve", "km/h", "SNR dB", "channels", "BER", "", "PER", "", *errors.values(), "goodput"]
    ]
    for row in rows:
        where = [row["curve"], _plain(row["speed_kmh"]), _plain(row["snr_db"])]
        others = [_plain(row[it], ".1f" if "_db" in it else ".3f") for it in (*errors, "goodput")]
        lines.append(
            [*where, str(row["channels"]), *_rate(row, "ber"), *_rate(row, "per"), *others]
        )
    note = "Goodput in bit/s/Hz; 95% intervals over channels."
    tracked = dict.fromkeys(
        it["curve"] for it in rows if it["tracking"] and it["receiver"] == "otfs"
    )
    if tracked and any_untracked(rows):
        note += f" The tracker refits the estimate only for {', '.join(tracked)}."
    return "\n".join([aligned(lines), "", ", ".join(shared(rows)) + ".", note])


def _facts(row: Row) -> dict[str, str | None]:
    """None is for what does not concern this row's receiver, and "" for what goes unsaid."""
    channel = _own_name(row["channel"]) or row["profile"] or ""
    if channel == "paper" and not row["taps"]:
        channel = "The paper's channel"
    if (spread := row["delay_spread_ns"]) is not None:
        size = f"{spread:.0f} ns" if spread < 1e4 else f"{spread / 1e3:.4g} µs"
        channel += f" ({size} RMS delay spread)"
    code, modulation, is_otfs = row["code"], row["modulation"], row["receiver"].startswith("otfs")
    return {
        "channel": channel,
        "fading": _FADINGS.get(row["fading"], ""),
        "spread": _if_given("Doppler spread {:g} Hz", row["doppler_spread_hz"]),
        "common": _if_given("common Doppler {:g} Hz", row["common_doppler_hz"] or None),
        "change": _if_given("Doppler rate {:g} Hz/s", row["doppler_rate_hz_s"] or None),
        "scaling": "time scaling" if row["time_scaling"] else "",
        "power": "unit power" if row["unit_power"] and row["samp_rate"] else "",
        "carrier": _scaled(row["carrier_hz"], "Hz") if row["taps"] else "",
        "rate": _scaled(row["samp_rate"], "S/s") if row["samp_rate"] else "",
        "pilots": _pilots(row),
        "model": f"{row['channel_model']} model",
        "grid": f"{row['delay_bins']}×{row['doppler_bins']}",
        "guard": f"{row['guard']} {row['cp_len']}" if row["guard"] else "",
        "estimator": _own_name(row["estimator"]) if row["receiver"] == "otfs" else None,
        "tracking": _TRACKING[row["tracking"]] if row["receiver"] == "otfs" else None,
        "detector": _own_name(row["detector"]) if is_otfs else None,
        "antennas": f"{row['antennas']} antennas" * (row["antennas"] > 1),
        "modulation": _own_name(modulation) if "@" in modulation else modulation.upper(),
        "code": CODES[code].label if code in CODES else _own_name(code),
        "packet": f"{row['packet_bytes']} bytes",
    }


def _pilots(row: Row) -> str:
    if row["pilots"] == "block":
        return f"1 pilot in {row['pilot_period']}"
    if row["pilots"] == "impulse":
        return f"impulse of {row['pilot_db']:.1f} dB"
    if row["pilots"] == "superimposed":
        return f"{row['pilot_share']:.0%} superimposed pilot"
    return f"{row['pilot_rows']} pilot rows" if row["pilot_rows"] else "own pilots"


def _if_given(pattern: str, value: float | None) -> str:
    return "" if value is None else pattern.format(value)


def _scaled(value: float, unit: str) -> str:
    power = min(int(math.log10(value) / 3), 3)
    return f"{value / 1000**power:g} {('', 'k', 'M', 'G')[power]}{unit}"


def _own_name(setting: str | None) -> str:
    """Without its fingerprint."""
    return (setting or "").rpartition("@")[0] or setting or ""


def _rate(row: Row, name: str) -> list[str]:
    value, low, high = (row[name + end] for end in ("", "_low", "_high"))
    if value is None:
        return ["", ""]
    ends = ", ".join(f"{end:.1e}" if end else "0" for end in (low, high))
    return [f"{value:.1e}" if value else "none seen", f"({ends})"]


def _plain(value: float | None, style: str = "g") -> str:
    return "" if value is None else format(value, style)
