"""The settings that a sweep takes: the check of each, and where each has no meaning."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from ... import _checks, dsp
from ...dsp.channel.profiles.profile import FADINGS
from ...dsp.coding.registry import CODES
from ...dsp.detection.methods import DETECTORS
from ...dsp.estimation.methods import ESTIMATORS
from ...dsp.frame.constellation import MODULATIONS
from ...dsp.frame.guards import GUARDS
from ...link.format.settings import MIN_STRIP
from .choices import INTEGERS, PATTERNS, REALS, RECEIVERS, WORDS
from .embedded_scenario import BLOCK_FIELDS
from .own.part import Own
from .pattern_scenario import PATTERN_FIELDS

Settings = dict[str, Any]
Spelling = Callable[[str], str]  # A setting's name as its user writes it.
_OF_PROFILES = ("fading", "delay_spread", "delay_unit", "doppler_spread_hz")
_OF_BLOCKS = (*BLOCK_FIELDS, "channel_model", "guard")
_OF_MOTION = ("common_doppler_hz", "doppler_rate_hz_s", "time_scaling")


def _part(role: str, built_in: Collection[str], name: str, value: Any) -> str | Own:
    if not isinstance(value, str) or ":" in value:
        return Own(role, value)
    if value.lower() not in built_in:
        choices = "".join(f"{each}, " for each in built_in)
        raise ValueError(f"{name} must be {choices}your own or its module:name, not {value!r}")
    return value.lower()


def _profile(name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike | dsp.Profile):
        raise ValueError(f"{name} must be a name, a file or a Profile, not {type(value).__name__}")
    return value


_WORDS: dict[str, Collection[str]] = {**WORDS}
_WORDS |= {"fading": FADINGS, "guard": GUARDS, "modulation": MODULATIONS}
_PARTS = {"channel": (), "code": CODES, "estimator": ESTIMATORS, "detector": DETECTORS}
CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "profile": _profile,
    **{role: partial(_part, role, ours) for role, ours in _PARTS.items()},
    **{name: partial(_checks.choice, allowed=words) for name, words in _WORDS.items()},
    **{name: partial(_checks.real, low=low, high=high) for name, (low, high) in REALS.items()},
    **{name: partial(_checks.integer, low=low, high=top) for name, (low, top) in INTEGERS.items()},
    **dict.fromkeys(("time_scaling", "unit_power", "tracking", "full_search"), _checks.boolean),
}


def checked(given: Mapping[str, Any], spell: Spelling) -> Settings:
    """Each as a `Scenario` wants it. None stays, and stands for the default."""
    if unknown := [name for name in given if name not in CHECKS]:
        known = ", ".join(sorted(CHECKS))
        raise ValueError(f"{unknown[0]!r} is not a setting here; those are {known}")
    return {
        name: None if value is None else CHECKS[name](spell(name), value)
        for name, value in given.items()
    }


def implied_by(name: str) -> Settings:
    """What a curve of that name shows, if it is one of our parts'."""
    kinds: dict[str, Collection[str]] = {
        "receiver": RECEIVERS,
        "estimator": ESTIMATORS,
        "detector": DETECTORS,
    }
    return {kind: name.lower() for kind, names in kinds.items() if name.lower() in names}


def needs_chain(settings: Settings) -> bool:
    """Whether any of `settings` is one that the link cannot take."""
    given = {name: value for name, value in settings.items() if value is not None}
    return (
        not given.keys().isdisjoint([*_OF_BLOCKS, "detector"])
        or any(isinstance(value, Own) for value in given.values())
        or is_paper(given)
        or given.get("delay_bins", MIN_STRIP) < MIN_STRIP
    )


def misplaced(settings: Settings, spell: Spelling) -> dict[str, str]:
    """Those of `settings` that have no meaning beside the others, each with the complaint."""
    found: dict[str, str] = {}

    def refuse(names: Collection[str], complaint: str) -> None:
        found.update({name: complaint.format(spell(name)) for name in names if name in settings})

    pilots, flag = settings["pilots"], spell("pilots")
    leave = f"leave it out with {flag} {pilots}"
    for name, kinds in PATTERN_FIELDS.items():
        if pilots not in kinds:
            refuse([name], f"{{}} is not for these pilots; add {flag} {' or '.join(kinds)}")
    if pilots == "embedded":
        refuse(_OF_BLOCKS, "{} is for pilot blocks; " + leave)
        refuse(["detector"], "{} is not for the link's receiver; " + leave)
    elif pilots in PATTERNS:
        refuse(["pilot_period"], "{} is for pilot blocks; " + leave)
    if "channel" in settings:
        refuse(
            ["profile", *_OF_PROFILES], "{} has no bearing on a channel of your own; leave it out"
        )
    elif is_paper(settings):
        names = ["carrier_hz", "samp_rate", *_OF_PROFILES, *_OF_MOTION]
        refuse(names, "the paper's channel is set by the grid alone; leave {} out")
    return found


def unused(settings: Settings) -> list[str]:
    """Those of `settings` that their receiver does without."""
    receiver = settings.get("receiver", "otfs")
    names = ["estimator", "tracking"] * (receiver != "otfs")
    names += ["detector"] * receiver.startswith("ofdm")
    return [name for name in names if name in settings]


def is_paper(settings: Settings) -> bool:
    return str(settings.get("profile")).lower() == "paper"
