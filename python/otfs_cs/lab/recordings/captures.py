"""A recording's capture segments: where their samples lie, and when and where they were taken."""

from __future__ import annotations

import datetime
import re
import warnings
from dataclasses import dataclass
from typing import Any

from ... import _checks
from .metadata import Metadata, recorded_else_flag

# How far a capture's date must run ahead of the sample count to show that samples were lost.
_SLACK_S = 2e-6  # Dates are read to a microsecond.
_COUNTED_SLACK_S = 1.0  # A radio's own counter is better than a computer's clock.


@dataclass(frozen=True)
class Capture:
    """One segment.

    Attributes:
        start: Its first sample, counted from the dataset's first.
        lost: Samples that the radio took before it, since the dataset began, but did not record.
        header_bytes: What precedes its samples in the dataset.
        carrier_hz: The centre frequency, if known.
        utc: When its first sample was taken, if known.
    """

    start: int = 0
    lost: float = 0
    header_bytes: int = 0
    carrier_hz: float | None = None
    utc: datetime.datetime | None = None


def whole_field(fields: Metadata, key: str, default: int = 0) -> int:
    """A whole number from the metadata."""
    return default if fields.get(key) is None else _checks.integer(key, fields[key])


def read_captures(
    metadata: Metadata, carrier_hz: float | None, rate: float | None
) -> list[Capture]:
    """The segments in order, the first at sample 0. `carrier_hz` serves those that name none."""
    segments = sorted(metadata["captures"], key=_start)
    first = _start(segments[0]) if segments else 0
    offset = whole_field(metadata["global"], "core:offset")
    # SigMF's indices include core:offset, but some writers count captures from 0 all the same.
    origin = offset if first >= offset else 0
    captures = [] if segments and first == origin else [Capture(carrier_hz=carrier_hz)]
    counted, dated, first_lead, anchor = 0, 0.0, None, None
    for segment in segments:
        start, utc = _start(segment) - origin, _utc(segment.get("core:datetime"))
        lead = whole_field(segment, "core:global_index", _start(segment)) - _start(segment)
        first_lead = lead if first_lead is None else first_lead
        has_counter = "core:global_index" in segment and lead - first_lead >= counted
        counted = max(counted, lead - first_lead)  # Time runs on where a counter restarts.
        if rate and utc and anchor and anchor.utc:
            by_count = (start + counted + dated - anchor.start - anchor.lost) / rate
            gap = (utc - anchor.utc).total_seconds() - by_count
            if gap > (_COUNTED_SLACK_S if has_counter else _SLACK_S):
                dated += gap * rate
        frequency = _checks.real("core:frequency", segment.get("core:frequency") or 0)
        if carrier_hz and round(carrier_hz) % 2**32 == frequency:
            frequency = carrier_hz  # A WAV file holds it in 32 bits, which overflow at 4.3 GHz.
        captures.append(
            Capture(
                start=start,
                lost=counted + dated,
                header_bytes=whole_field(segment, "core:header_bytes"),
                carrier_hz=recorded_else_flag("frequency", frequency or None, carrier_hz),
                utc=utc,
            )
        )
        anchor = anchor or (captures[-1] if utc else None)
    return captures


def _start(segment: Metadata) -> int:
    return whole_field(segment, "core:sample_start")


def _utc(text: Any) -> datetime.datetime | None:
    if not text:
        return None
    # Python 3.10 reads neither "Z" nor just any number of decimals.
    plain = re.sub(r"\.(\d+)", lambda match: f".{match[1]:0<6.6}", str(text).upper())
    try:
        moment = datetime.datetime.fromisoformat(plain.replace("Z", "+00:00"))
        utc = datetime.timezone.utc
        return moment.astimezone(utc) if moment.tzinfo else moment.replace(tzinfo=utc)
    except (ValueError, OverflowError):
        warnings.warn(f"ignoring core:datetime {text!r}, which is not ISO 8601", stacklevel=2)
        return None
