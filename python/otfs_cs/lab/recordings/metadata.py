"""Reads and writes SigMF's metadata, and specifies our `otfs_cs` extension of it.

The `sigmf` package makes and checks what `tx` writes. A user's metadata stays a plain dictionary,
since that package would change its version and order, and refuses much that we can read.

The extension is declared in `core:extensions` as optional, in the lowest version that has all the
fields in use. A later minor version only adds fields, which readers ignore. A later major version
is refused. A field is in version 1.0.0 unless another stands beside it.

The global object may have `otfs_cs:link`, an object with any of these:

    samp_rate     number   the transmitter's rate, which `core:sample_rate` need not equal
    sps           integer  samples a symbol at that rate
    pilots        string   "embedded" or "block" (1.1.0); if it is absent, `cp_len` or
                           `pilot_period` means "block"
    delay_bins, doppler_bins, cp_len
                  integer  the grid, and its prefix in symbols, which is 0 with embedded pilots
    pilot_rows    integer  delay rows that are embedded pilots (1.1.0)
    pilot_period  integer  blocks from one pilot block to the next; 0 is the first block only
    rolloff       number   the root-raised cosine's excess bandwidth
    modulation, code
                  string   as sent, though each burst's header tells; LDPC codes need 1.1.0
    peak_db, lead_in_s
                  number   as sent, if they were set; the first may be "best" (1.4.0)

It may also have `otfs_cs:rx` (1.2.0), the flags that `rx --annotate` kept for the `channel` that
it names: any fields above but the last four, the number `offset_hz`, and the boolean `swap_iq`.

Captures have no field of ours. A burst's annotation has `core:generator` "otfs-cs rx", `core:label`
"OTFS burst", the band's edges if the sample rate is known, and these, each after `otfs_cs:`:

    channel            integer  which of the interleaved channels; 0 if they were combined
    sequence           integer  the transmitter's count of bursts
    status             string   "ok", "crc" or "truncated"
    modulation, code   string   as the header says
    pilots             string   "embedded"; absent with pilot blocks (1.1.0)
    path_count         integer  paths found
    snr_db             number   Es/N0, summed over any channels that were combined
    antenna_snr_db     numbers  an array with that of each such channel (1.3.0)
    carrier_offset_hz  number   as in `sound`'s table; absent without a sample rate
"""

from __future__ import annotations

import codecs
import datetime
import json
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, Any

from ... import _checks
from ...link import Link

NAMESPACE = "otfs_cs"
NAMESPACE_VERSION = "1.4.0"
_VERSIONS = ("1.0.0", "1.1.0", "1.2.0", "1.3.0", NAMESPACE_VERSION)
LINK_KEY, RX_KEY = f"{NAMESPACE}:link", f"{NAMESPACE}:rx"
ANTENNAS_KEY = f"{NAMESPACE}:antenna_snr_db"
GRID_FIELDS = ("delay_bins", "doppler_bins", "cp_len")
SHAPING_FIELDS = ("peak_db", "lead_in_s")  # Recorded only if they are set.
LINK_FIELDS = (
    *("modulation", "code", "sps", *GRID_FIELDS, "pilot_period", "rolloff", "samp_rate"),
    *("pilots", "pilot_rows", *SHAPING_FIELDS),
)
# The minor version that brought each field after the first ones.
_ADDED_IN = {"pilots": 1, f"{NAMESPACE}:pilots": 1, RX_KEY: 2, ANTENNAS_KEY: 3}
_ADDED_IN |= dict.fromkeys(SHAPING_FIELDS, 4)

Metadata = dict[str, Any]
# How far a capture's date must run ahead of the sample count to show that samples were lost.
_SLACK_S = 2e-6  # Dates are read to a microsecond.
_COUNTED_SLACK_S = 1.0  # A radio's own counter is better than a computer's clock.


def parse(text: bytes) -> Metadata:
    """Parse a .sigmf-meta file, and see that its three sections are there and well formed."""
    try:
        metadata = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"the metadata is broken JSON: {error.msg} at line {error.lineno}, column {error.colno}"
        ) from None
    except (UnicodeDecodeError, RecursionError):
        raise ValueError("the metadata is broken JSON; SigMF needs JSON text in UTF-8") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError('the metadata is JSON but not SigMF: it has no "global" object')
    for section in ("captures", "annotations"):
        metadata[section] = _objects(metadata, section)
    for extension in _extensions(metadata):
        if extension.get("name") == NAMESPACE:
            _check_version(extension.get("version"))
    return metadata


def warn_of_required_extensions(metadata: Metadata) -> None:
    """Warn of an extension that is not optional, since it may change what the samples mean."""
    for extension in _extensions(metadata):
        if extension.get("optional") is False and extension.get("name") != NAMESPACE:
            warnings.warn(
                f"the recording requires the SigMF extension {extension.get('name')!r}, "
                "which is not supported; reading it without",
                stacklevel=2,
            )


def create(fields: Mapping[str, Any], captures: list[Metadata]) -> Metadata:
    """Make valid metadata, with those global `fields` that are not None."""
    import sigmf

    known = {key: value for key, value in fields.items() if value is not None}
    known["core:version"] = getattr(sigmf, "__specification__", "1.0.0")  # 1.2.1 to 1.2.3 omit it.
    recording = sigmf.SigMFFile(global_info=known)
    metadata = {**recording.ordered_metadata(), "captures": captures}
    declare_namespace(metadata)
    sigmf.validate.validate(metadata)
    return metadata


def one_capture(carrier_hz: float | None) -> list[Metadata]:
    """Return the captures of a recording with no breaks."""
    frequency = {} if carrier_hz is None else {"core:frequency": carrier_hz}
    return [{**frequency, "core:sample_start": 0}]


def declare_namespace(metadata: Metadata) -> None:
    """List our extension, in the lowest version that has all the fields in use."""
    fields = metadata["global"]
    if isinstance(fields.get("core:extensions"), dict) and fields["core:extensions"]:
        fields["core:extensions"].setdefault(NAMESPACE, "optional")
        return
    extensions = _extensions(metadata)
    ours = next((it for it in extensions if it.get("name") == NAMESPACE), None)
    if ours is None:
        ours = {"name": NAMESPACE, "version": _VERSIONS[0], "optional": True}
        fields["core:extensions"] = [*extensions, ours]
    used = set(fields).union(recorded_link(metadata), *metadata["annotations"])
    minor = max(_ADDED_IN.get(field, 0) for field in used)
    if ours["version"] in _VERSIONS[:minor]:
        ours["version"] = _VERSIONS[minor]


def write(file: IO[bytes], metadata: Metadata) -> None:
    """Save as UTF-8. What cannot be encoded becomes a JSON escape."""
    text = codecs.getwriter("utf-8")(file, "backslashreplace")
    json.dump(metadata, text, indent=4, ensure_ascii=False)
    text.write("\n")
    file.flush()


def link_fields(link: Link) -> dict[str, Any]:
    """Return a link's settings as the extension names them. Format 1's are those of 1.0.0."""
    fields = {
        name: getattr(link.grid if name in GRID_FIELDS else link, name) for name in LINK_FIELDS
    }
    if link.pilots == "embedded":
        # There is no prefix. Saying so makes a reader of 1.0.0 stop, not search for format 1.
        fields["cp_len"] = 0
        del fields["pilot_period"]
    else:
        del fields["pilots"], fields["pilot_rows"]
    return {name: value for name, value in fields.items() if value or name not in SHAPING_FIELDS}


def recorded_link(metadata: Metadata) -> dict[str, Any]:
    """Return those of a link's settings that the metadata holds."""
    fields = metadata["global"].get(LINK_KEY, {})
    if not isinstance(fields, dict):
        raise ValueError(f"{LINK_KEY} must be an object of settings, not {fields!r}")
    return fields


def recorded_else_flag(what: str, recorded: Any, flag: Any) -> Any:
    """Prefer the recorded value to a flag, with a warning if they differ."""
    if recorded is None:
        return flag
    if flag is not None and flag != recorded:
        text = f"using the recorded {what}, {recorded}, and not the flag's {flag}"
        warnings.warn(f"{text}; if the flag is right, correct the metadata", stacklevel=2)
    return recorded


def _extensions(metadata: Metadata) -> list[Metadata]:
    """List them. Before SigMF 1.0 they were an object, of "optional" or a version by name."""
    old = metadata["global"].get("core:extensions")
    if not isinstance(old, dict):
        return _objects(metadata["global"], "core:extensions")
    return [
        {"name": name, "optional": True, "version": _VERSIONS[0]}
        if version == "optional"
        else {"name": name, "optional": False, "version": version}
        for name, version in old.items()
    ]


def _objects(parent: Metadata, key: str) -> list[Metadata]:
    items = parent.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ValueError(f'"{key}" in the metadata must be a list of objects')
    return items


def _check_version(version: object) -> None:
    major = re.match(r"v?(\d+)", str(version))
    if major is None or int(major[1]) > int(NAMESPACE_VERSION.partition(".")[0]):
        raise ValueError(
            f"it uses version {version} of the {NAMESPACE} extension, and this release reads "
            f"version {NAMESPACE_VERSION}; upgrade gr-otfs_cs"
        )


@dataclass(frozen=True)
class Capture:
    """Describes one capture segment: where its samples lie, and when and where they were taken.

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
    """Read a whole number from the metadata."""
    return default if fields.get(key) is None else _checks.integer(key, fields[key])


def read_captures(
    metadata: Metadata, carrier_hz: float | None, rate: float | None
) -> list[Capture]:
    """List the segments in order, from sample 0. `carrier_hz` serves those that name none."""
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
