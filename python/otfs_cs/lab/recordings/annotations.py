"""Adds a SigMF annotation for each burst whose header was read to the user's metadata.

Annotations use the recording's own sample numbers, also where it was resampled. A second run
replaces those of the first, but keeps the labels, comments and other fields that a user added to
them. A file NAME with no SigMF metadata gets a new NAME.sigmf-meta.
"""

from __future__ import annotations

import math

from ...dsp.sensing.columns import rounded
from ..files import check_outputs, open_output
from . import metadata as sigmf_json
from .links import flags_to_keep
from .listener import Listener, PlacedBurst
from .metadata import ANTENNAS_KEY, NAMESPACE, RX_KEY, Metadata, whole_field
from .sources import ARCHIVES, DATA, errors_about

_GENERATOR = "otfs-cs rx"
_LABEL = "OTFS burst"
_CHANNEL = f"{NAMESPACE}:channel"
_OUR_CORE = ("sample_start", "sample_count", "freq_lower_edge", "freq_upper_edge", "generator")


class Annotator:
    """Collects annotations, and then saves them in the meta file at `path`."""

    def __init__(self, listener: Listener) -> None:
        self._listener, self._recording = listener, listener.recording
        source = self._recording.source
        if source.path.name.lower().endswith(ARCHIVES):
            raise ValueError(f"{source.path}: an archive is never rewritten; unpack it to annotate")
        if source.meta_path is None or source.size is None:
            raise ValueError(f"{source.name} is not a file; save the samples to annotate them")
        if not self._recording.datatype.in_sigmf:
            raise ValueError(f"{source.name}: SigMF has no 24-bit samples; convert it to annotate")
        self.path = source.meta_path
        check_outputs([self.path], [source.path])
        self._annotations: list[Metadata] = []

    def add(self, arrival: PlacedBurst) -> None:
        """Note a burst."""
        recording, burst, symbol_rate = self._recording, arrival.burst, self._listener.symbol_rate
        start = max(round(arrival.start), 0)
        annotation: Metadata = {
            "core:sample_start": recording.offset + start,
            "core:sample_count": round(arrival.stop) - start,
            "core:label": _LABEL,
            "core:generator": _GENERATOR,
        }
        ours = {
            "channel": recording.channel,
            "sequence": burst.sequence,
            "status": arrival.status,
            "modulation": burst.modulation,
            "code": burst.code,
            "path_count": len(burst.paths),
        }
        if arrival.link.pilots == "embedded":
            ours["pilots"] = arrival.link.pilots
        if math.isfinite(burst.snr_db):
            ours["snr_db"] = rounded(burst.snr_db, 1)
        if len(burst.antenna_snr_db) > 1:
            annotation[ANTENNAS_KEY] = [rounded(it, 1) for it in burst.antenna_snr_db]
        if symbol_rate is not None:
            offset = burst.carrier_offset * symbol_rate
            centre = self._listener.offset_hz + offset
            centre = abs(centre) if recording.datatype.is_real else centre
            centre += arrival.capture.carrier_hz or 0
            half_width = (1 + arrival.link.rolloff) * symbol_rate / 2
            annotation["core:freq_lower_edge"] = round(centre - half_width, 1)
            annotation["core:freq_upper_edge"] = round(centre + half_width, 1)
            ours["carrier_offset_hz"] = rounded(offset, 1)
        self._annotations.append(annotation | {f"{NAMESPACE}:{k}": v for k, v in ours.items()})

    def save(self) -> None:
        """Replace an earlier run's annotations of this channel, and keep all else."""
        recording = self._recording
        end = recording.offset + (recording.length or 0)
        for annotation in self._annotations:  # The last burst may be cut short.
            room = end - annotation["core:sample_start"]
            annotation["core:sample_count"] = min(annotation["core:sample_count"], room)
        with errors_about(self.path):
            metadata = self._present_metadata()
            metadata["annotations"] = self._merged(metadata["annotations"])
            if self._listener.counts["delivered"]:  # Which shows that the flags were right.
                self._keep_flags(metadata)
        sigmf_json.declare_namespace(metadata)
        with open_output(self.path) as file:
            sigmf_json.write(file, metadata)

    def _present_metadata(self) -> Metadata:
        if self.path.exists():  # Read again, since a user may have edited it during a long run.
            return sigmf_json.parse(self.path.read_bytes())
        recording, data = self._recording, self._recording.source.path
        header = recording.source.metadata or {"global": {}, "captures": []}
        fields = header["global"] | {
            "core:datatype": recording.datatype.name,
            "core:num_channels": recording.channels if recording.channels > 1 else None,
            "core:sample_rate": recording.rate,
            "core:dataset": None if data.suffix == DATA else data.name,
        }
        captures = header["captures"] or sigmf_json.one_capture(None)
        for capture, taken in zip(captures, recording.captures, strict=True):
            if taken.carrier_hz:
                capture["core:frequency"] = taken.carrier_hz
        return sigmf_json.create(fields, captures)

    def _keep_flags(self, metadata: Metadata) -> None:
        listener, recording, fields = self._listener, self._recording, metadata["global"]
        fields.setdefault("core:datatype", recording.datatype.name)
        if not fields.get("core:sample_rate") and recording.flags.get("recording_rate"):
            fields["core:sample_rate"] = recording.rate
        kept = flags_to_keep(metadata, recording.flags, recording.links[0])
        tuning = {"offset_hz": listener.offset_hz, "swap_iq": listener.swap_iq}
        kept |= {name: value for name, value in tuning.items() if value}
        if kept:
            fields[RX_KEY] = {"channel": recording.channel, **kept}
        elif fields.get(RX_KEY, {}).get("channel", 0) == recording.channel:
            fields.pop(RX_KEY, None)

    def _merged(self, present: list[Metadata]) -> list[Metadata]:
        fresh = {annotation["core:sample_start"]: annotation for annotation in self._annotations}
        kept = []
        for old in present:
            if (old.get("core:generator"), old.get(_CHANNEL)) != (
                _GENERATOR,
                self._recording.channel,
            ):
                kept.append(old)
            elif edits := _edits(old):
                if old.get("core:sample_start") in fresh:
                    fresh[old["core:sample_start"]].update(edits)
                else:
                    kept.append(old)
        return sorted([*kept, *fresh.values()], key=_order)


def _edits(annotation: Metadata) -> Metadata:
    """Return what a user has added to one of our annotations."""
    return {
        key: value
        for key, value in annotation.items()
        if not key.startswith(f"{NAMESPACE}:")
        and key.removeprefix("core:") not in _OUR_CORE
        and (key, value) != ("core:label", _LABEL)
    }


def _order(annotation: Metadata) -> tuple[int, str]:
    return whole_field(annotation, "core:sample_start"), str(annotation.get(_CHANNEL, ""))
