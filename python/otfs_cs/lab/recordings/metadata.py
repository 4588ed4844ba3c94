"""SigMF's JSON, and our extension namespace in it.

The `sigmf` package makes and checks what `tx` writes. A user's metadata stays a plain dictionary,
since that package would change its version and order, and refuses much that we can read.
"""

from __future__ import annotations

import codecs
import json
import re
import warnings
from collections.abc import Mapping
from typing import IO, Any

from ... import __version__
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

Metadata = dict[str, Any]


def parse(text: bytes) -> Metadata:
    """The metadata in a .sigmf-meta file, with its three sections there and of the right shape."""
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
    """An extension that is not optional may change what the samples mean."""
    for extension in _extensions(metadata):
        if extension.get("optional") is False and extension.get("name") != NAMESPACE:
            warnings.warn(
                f"the recording requires the SigMF extension {extension.get('name')!r}, "
                "which is not supported; reading it without",
                stacklevel=2,
            )


def create(fields: Mapping[str, Any], captures: list[Metadata]) -> Metadata:
    """Valid metadata, with those global `fields` that are not None."""
    import sigmf

    known = {key: value for key, value in fields.items() if value is not None}
    known["core:version"] = getattr(sigmf, "__specification__", "1.0.0")  # 1.2.1 to 1.2.3 omit it.
    recording = sigmf.SigMFFile(global_info=known)
    metadata = {**recording.ordered_metadata(), "captures": captures}
    declare_namespace(metadata, embedded="pilots" in known.get(LINK_KEY, {}))
    sigmf.validate.validate(metadata)
    return metadata


def one_capture(carrier_hz: float | None) -> list[Metadata]:
    """The captures of a recording with no breaks."""
    frequency = {} if carrier_hz is None else {"core:frequency": carrier_hz}
    return [{**frequency, "core:sample_start": 0}]


def describe(link: Link, fields: Mapping[str, Any], carrier_hz: float | None) -> Metadata:
    """The metadata of a transmitter's output, with more global `fields`."""
    ours = {
        "core:sample_rate": link.samp_rate,
        "core:recorder": f"gr-otfs_cs {__version__}",
        LINK_KEY: link_fields(link),
    }
    return create({**fields, **ours}, one_capture(carrier_hz))


def declare_namespace(metadata: Metadata, embedded: bool) -> None:
    """List our extension, in the lowest version that has its fields and any `embedded` pilots."""
    fields = metadata["global"]
    if isinstance(fields.get("core:extensions"), dict) and fields["core:extensions"]:
        fields["core:extensions"].setdefault(NAMESPACE, "optional")
        return
    extensions = _extensions(metadata)
    ours = next((it for it in extensions if it.get("name") == NAMESPACE), None)
    if ours is None:
        ours = {"name": NAMESPACE, "version": _VERSIONS[0], "optional": True}
        fields["core:extensions"] = [*extensions, ours]
    combined = any(ANTENNAS_KEY in it for it in metadata["annotations"])
    shaped = recorded_link(metadata).keys() & SHAPING_FIELDS
    needed = 4 if shaped else 3 if combined else 2 if RX_KEY in fields else int(embedded)
    if ours["version"] in _VERSIONS[:needed]:
        ours["version"] = _VERSIONS[needed]


def write(file: IO[bytes], metadata: Metadata) -> None:
    """Save as UTF-8. What cannot be encoded becomes a JSON escape."""
    text = codecs.getwriter("utf-8")(file, "backslashreplace")
    json.dump(metadata, text, indent=4, ensure_ascii=False)
    text.write("\n")
    file.flush()


def link_fields(link: Link) -> dict[str, Any]:
    """A link's settings, flat, as the namespace names them. Format 1's are those of 1.0.0."""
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
    """Those of a link's settings that the metadata holds."""
    fields = metadata["global"].get(LINK_KEY, {})
    if not isinstance(fields, dict):
        raise ValueError(f"{LINK_KEY} must be an object of settings, not {fields!r}")
    return fields


def recorded_else_flag(what: str, recorded: Any, flag: Any) -> Any:
    """The recording knows best, but a flag is not ignored in silence."""
    if recorded is None:
        return flag
    if flag is not None and flag != recorded:
        warnings.warn(
            f"using the recorded {what}, {recorded}, and not the flag's {flag}", stacklevel=2
        )
    return recorded


def _extensions(metadata: Metadata) -> list[Metadata]:
    """Before SigMF 1.0 they were an object, of "optional" or a required version by name."""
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
