"""Turns a recording's settings and the command line's flags into the links that they mean."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from ... import _checks
from ...dsp.coding.registry import CODES
from ...link import Link
from ...link.format.header import FORMAT_1_CODES
from ...link.format.settings import PILOTS
from .metadata import (
    GRID_FIELDS,
    LINK_FIELDS,
    RX_KEY,
    Metadata,
    link_fields,
    recorded_else_flag,
    recorded_link,
)

Settings = Mapping[str, Any]  # By the names in LINK_FIELDS. What is absent or None is not set.

# What each kind of pilots has no use for.
_OF_BLOCKS = ("cp_len", "pilot_period")
_UNUSED_FIELDS = {"block": ("pilot_rows",), "embedded": _OF_BLOCKS}
_SPREADS = ("max_delay_s", "max_doppler_hz")
AUDIO_CENTRE_HZ = 1500.0  # Of a link's signal in sound.
_FRAME = ("pilots", *GRID_FIELDS, "pilot_period", "pilot_rows")
_PULSE = ("sps", "rolloff", "samp_rate")
_PLANNED = ("pilots", "delay_bins", "doppler_bins", "pilot_rows")


def link_to_send(flags: Settings) -> Link:
    """Return the link that the flags name."""
    return _link(_settings({}, flags, None))


def links_to_seek(recorded: Settings, flags: Settings, rate: float | None) -> list[Link]:
    """Return one link of each format that the settings allow. `rate` is the recording's."""
    settings, links = _settings(recorded, flags, rate), []
    settings.pop("lead_in_s", None)  # A burst is placed, and built again, from its preamble.
    for pilots in () if "pilots" in settings else PILOTS:
        with contextlib.suppress(ValueError):
            links.append(_link({**settings, "pilots": pilots}))
    return links or [_link(settings)]


def _settings(recorded: Settings, flags: Settings, rate: float | None) -> dict[str, Any]:
    """Collect what is set: by the recording, else by a flag, else for `audio` by its link."""
    is_audio, recorded, flags = flags.get("audio"), _given(recorded), _given(flags)
    if recorded.keys() & _OF_BLOCKS:  # Format 1 is recorded without its name.
        recorded.setdefault("pilots", "block")
    fallback = link_fields(Link.for_audio()) if is_audio else _given({"samp_rate": rate})
    if flags.keys() & _SPREADS:
        flags |= _planned(flags, fallback | flags | recorded)
    if flags.keys() & _OF_BLOCKS and "pilots" not in recorded:
        flags.setdefault("pilots", "block")
    if "pilots" in flags | recorded:
        pilots = _checks.choice("pilots", (flags | recorded)["pilots"], PILOTS)
        if "pilots" not in recorded and pilots == "block":
            _refuse_embedded_flags(flags)
        for name in _UNUSED_FIELDS[pilots]:
            if flags.pop(name, None) is not None:
                text = f"ignoring {_flag(name)}, which {pilots} pilots do not use"
                warnings.warn(text, stacklevel=2)
    settings = {
        name: recorded_else_flag(f"link's {name}", recorded.get(name), flags.get(name))
        for name in LINK_FIELDS
    }
    settings = fallback | _given(settings)
    if is_audio:
        _check_audio(settings)
    return settings


def _check_audio(settings: Settings) -> None:
    if settings["pilots"] == "block":
        raise ValueError("sound takes embedded pilots; leave out the flags of pilot blocks")
    link = _link(settings)
    if (width := (1 + link.rolloff) * settings["samp_rate"] / link.sps) > 2 * AUDIO_CENTRE_HZ:
        raise ValueError(
            f"the link is {width:.10g} Hz wide, and one channel of sound holds "
            f"{2 * AUDIO_CENTRE_HZ:g}; leave out --samp-rate and --sps, which are the link's and "
            "not the sound's. A wider link needs its baseband, with I and Q as two channels"
        )


def _planned(flags: Settings, known: Settings) -> dict[str, Any]:
    """Return the frame that `Link.for_channel` picks."""
    both = " and ".join(map(_flag, _SPREADS))
    if not all(name in flags for name in _SPREADS):
        raise ValueError(f"{both} choose the frame together; give both")
    if flags.keys() & {"delay_bins", "pilot_rows"} or flags.get("pilots") == "block":
        raise ValueError(
            f"{both} choose a frame with embedded pilots; "
            "leave out --grid, --pilot-rows and --pilots block"
        )
    if "samp_rate" not in known:
        raise ValueError(f"{both} need the transmitter's sample rate; give --samp-rate")
    names = ("samp_rate", *_SPREADS, "sps")
    link = Link.for_channel(**{name: known[name] for name in names if name in known})
    sizes = {"delay_bins": link.grid.delay_bins, "doppler_bins": link.grid.doppler_bins}
    return {"pilots": link.pilots, "pilot_rows": link.pilot_rows, **sizes}


def _refuse_embedded_flags(flags: Settings) -> None:
    if "pilot_rows" in flags:
        raise ValueError("--pilot-rows needs --pilots embedded")
    if flags.get("code") in CODES.keys() - FORMAT_1_CODES:
        raise ValueError(f"--code {flags['code']} needs --pilots embedded")


def _link(settings: Settings) -> Link:
    sizes = {name: settings[name] for name in GRID_FIELDS if name in settings}
    if "delay_bins" in sizes:
        sizes.setdefault("cp_len", None)  # The prefix follows the delay bins, as in any Grid.
    grid = dataclasses.replace(Link(pilots=settings.get("pilots", "embedded")).grid, **sizes)
    others = {name: settings[name] for name in settings.keys() - GRID_FIELDS}
    if others.get("peak_db") == "none":  # A flag's way to unset that of the audio link.
        del others["peak_db"]
    return Link(grid=grid, **others)


def _given(settings: Settings) -> dict[str, Any]:
    names = (*LINK_FIELDS, *_SPREADS)
    return {name: settings[name] for name in names if settings.get(name) is not None}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_kept_flags(metadata: Metadata, channel: int, flags: Settings) -> dict[str, Any]:
    """Add to `flags` those that `rx --annotate` kept. A frame is kept or given as a whole.

    Kept flags lie apart from the transmitter's own settings, since a flag must still overrule
    them: one recording may hold several links, or signals at several offsets.
    """
    kept = metadata["global"].get(RX_KEY, {})
    if not isinstance(kept, dict):
        raise ValueError(f"{RX_KEY} must be an object of settings, not {kept!r}")
    given = {name: value for name, value in flags.items() if value is not None}
    if kept.get("channel", 0) != channel:
        return given
    names = _PULSE if given.keys() & {*_FRAME, *_SPREADS} else (*_PULSE, *_FRAME)
    tuning = {
        "offset_hz": given.get("offset_hz") or _checks.real("offset_hz", kept.get("offset_hz", 0)),
        "swap_iq": given.get("swap_iq") or kept.get("swap_iq") is True,
    }
    return {name: kept[name] for name in names if name in kept} | given | tuning


def flags_to_keep(metadata: Metadata, flags: Settings, link: Link) -> dict[str, Any]:
    """Return those of the `flags` that made `link`, and that the metadata does not give anyway."""
    names = {*flags, *(_PLANNED if flags.keys() & _SPREADS else ())} - recorded_link(
        metadata
    ).keys()
    names -= {*_UNUSED_FIELDS[link.pilots]}
    fields = link_fields(link) | {"pilots": link.pilots}
    return {name: fields[name] for name in (*_PULSE, *_FRAME) if name in names}
