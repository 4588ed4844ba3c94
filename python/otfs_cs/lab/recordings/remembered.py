"""The flags that `rx --annotate` keeps in the metadata, so that later runs can do without them.

They are kept apart from the transmitter's own settings, since a flag must still overrule them:
one recording may hold several links, or signals at several offsets.
"""

from __future__ import annotations

from typing import Any

from ... import _checks
from ...link import Link
from .links import SPREADS, UNUSED_FIELDS, Settings
from .metadata import GRID_FIELDS, RX_KEY, Metadata, link_fields, recorded_link

_FRAME = ("pilots", *GRID_FIELDS, "pilot_period", "pilot_rows")
_PULSE = ("sps", "rolloff", "samp_rate")
_PLANNED = ("pilots", "delay_bins", "doppler_bins", "pilot_rows")


def recall(metadata: Metadata, channel: int, flags: Settings) -> dict[str, Any]:
    """`flags`, and the kept ones that they leave open. A frame is kept or given as a whole."""
    kept = metadata["global"].get(RX_KEY, {})
    if not isinstance(kept, dict):
        raise ValueError(f"{RX_KEY} must be an object of settings, not {kept!r}")
    given = {name: value for name, value in flags.items() if value is not None}
    if kept.get("channel", 0) != channel:
        return given
    names = _PULSE if given.keys() & {*_FRAME, *SPREADS} else (*_PULSE, *_FRAME)
    tuning = {
        "offset_hz": given.get("offset_hz") or _checks.real("offset_hz", kept.get("offset_hz", 0)),
        "swap_iq": given.get("swap_iq") or kept.get("swap_iq") is True,
    }
    return {name: kept[name] for name in names if name in kept} | given | tuning


def to_keep(metadata: Metadata, flags: Settings, link: Link) -> dict[str, Any]:
    """Those of the `flags` that made `link`, and that the metadata does not give anyway."""
    names = {*flags, *(_PLANNED if flags.keys() & SPREADS else ())} - recorded_link(metadata).keys()
    names -= {*UNUSED_FIELDS[link.pilots]}
    fields = link_fields(link) | {"pilots": link.pilots}
    return {name: fields[name] for name in (*_PULSE, *_FRAME) if name in names}
