"""Checks the settings that a user gives, and turns them into each curve's scenario."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import _checks, dsp
from ...dsp.channel.profiles.profile import FADINGS
from ...dsp.coding.registry import CODES
from ...dsp.detection.methods import DETECTORS, LINEAR
from ...dsp.estimation.methods import ESTIMATORS
from ...dsp.frame.constellation import MODULATIONS
from ...dsp.frame.grid import GUARDS, guards_on
from ...link.format.settings import MIN_STRIP
from .. import files, streams
from . import choices
from .choices import BOUND, CURVES, INTEGERS, PILOTS, REALS, RECEIVERS, WAVEFORMS, WORDS
from .own.part import OwnPart
from .runner import naming_curve
from .scenario import DEFAULTS, EMBEDDED_LINK, ESTIMATOR_OPTIONS, Scenario, kind_of, longest_delay

Settings = dict[str, Any]
Spelling = Callable[[str], str]  # A setting's name as its user writes it.
_GRID = dsp.Grid(64, 16, 16)
_OF_PROFILES = ("fading", "delay_spread", "delay_unit", "doppler_spread_hz")
_OF_MOTION = ("common_doppler_hz", "doppler_rate_hz_s", "time_scaling")
_OF_CHAIN = DEFAULTS["block"].keys() - DEFAULTS["embedded"].keys()


def _part(role: str, built_in: Collection[str], name: str, value: Any) -> str | OwnPart:
    if not isinstance(value, str) or ":" in value:
        return OwnPart(role, value)
    if value.lower() not in built_in:
        ours = "".join(f"{each}, " for each in built_in)
        raise ValueError(f"{name} must be {ours}your own or its module:name, not {value!r}")
    return value.lower()


def _modulation(name: str, value: Any) -> str | OwnPart:
    if isinstance(value, str):
        return _part("modulation", MODULATIONS, name, value)
    given = dsp.Constellation(value)
    ours = (it for it in MODULATIONS if np.array_equal(dsp.Constellation(it).points, given.points))
    return next(ours, None) or OwnPart("modulation", given, f"{len(given.points)} points")


def _range(name: str, value: Any) -> str:
    """As text, which a table can hold."""
    if len(ends := _checks.vector(name, value, np.float64).tolist()) != 2:
        raise ValueError(f"{name} must be two numbers, low and high, not {value!r}")
    return " ".join(map(str, ends))


def _profile_source(name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike | dsp.Profile):
        raise ValueError(f"{name} must be a name, a file or a Profile, not {type(value).__name__}")
    return value


_WORDS: dict[str, Collection[str]] = {**WORDS, "fading": FADINGS, "guard": GUARDS}
_PARTS = {"channel": (), "code": CODES, "estimator": ESTIMATORS, "detector": DETECTORS}
_PARTS |= {"pilots": PILOTS, "waveform": WAVEFORMS}
_SWITCHES = "time_scaling", "unit_power", "tracking", "full_search", "known_noise"
CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "profile": _profile_source,
    "modulation": _modulation,
    **dict.fromkeys(("delay_range", "doppler_range"), _range),
    **{role: partial(_part, role, ours) for role, ours in _PARTS.items()},
    **{name: partial(_checks.choice, allowed=words) for name, words in _WORDS.items()},
    **{name: partial(_checks.real, low=low, high=high) for name, (low, high) in REALS.items()},
    **{name: partial(_checks.integer, low=low, high=top) for name, (low, top) in INTEGERS.items()},
    **dict.fromkeys(_SWITCHES, _checks.boolean),
}


class Curve(NamedTuple):
    name: str
    receiver: str
    scenario: Scenario
    has_speed: bool


def curves_of(
    given: Any, common: Mapping[str, Any], spell: Spelling, seed: int, needs_speed: bool
) -> list[Curve]:
    """Make the curves. A setting in `common` goes to each that can use it, and one of them must."""
    shared = _checked(common, spell)
    named = _named(_usual_curves(shared) if given is None else given)
    owns, merged, refused = {}, {}, []
    for name, own in named.items():
        with naming_curve(name):
            owns[name] = _own_settings(name, _checked(own, spell))
    pilots = _usual_pilots(shared, list(owns.values()))
    for name, own in owns.items():
        with naming_curve(name):
            merged[name], complaints = _merged(name, shared, own, pilots, spell)
        refused.append(complaints)
    for setting, complaint in refused[0].items():
        if all(setting in complaints for complaints in refused):
            raise ValueError(complaint)
    if needs_speed and not any(map(_has_speed, merged.values())):
        raise ValueError(f"this channel does not depend on a speed; leave {spell('speed')} out")
    _untrack_rivals(merged.values())
    curves, profiles = dict[Any, Curve](), dict[Any, dsp.Profile | None]()
    for name, settings in merged.items():
        with naming_curve(name if named[name] or name not in RECEIVERS else None):
            # Once, as a pipe cannot be read again.
            key = tuple(map(settings.get, ("channel", "profile", "delay_spread", "delay_unit")))
            if key not in profiles:
                profiles[key] = _profile(settings, spell)
            scenario = _scenario(settings | {"seed": seed}, profiles[key], spell)
        curve = Curve(name, settings.get("receiver", "otfs"), scenario, _has_speed(settings))
        meant = scenario.settings() | {"detector": scenario.detector or "lmmse"}
        if (twin := curves.setdefault((curve.receiver, *meant.values()), curve)) is not curve:
            raise ValueError(
                f"the curves {twin.name!r} and {name!r} have the same settings; drop one, or give"
                " it the settings that set it apart"
            )
    return list(curves.values())


def _checked(given: Mapping[str, Any], spell: Spelling) -> Settings:
    """Each as a `Scenario` wants it. None stays, and stands for the default."""
    if unknown := [name for name in given if name not in CHECKS]:
        known = ", ".join(sorted(CHECKS))
        raise ValueError(f"{unknown[0]!r} is not a setting here; those are {known}")
    return {
        name: None if value is None else CHECKS[name](spell(name), value)
        for name, value in given.items()
    }


def _implied_by(name: str) -> Settings:
    """What a curve of that name shows, if it is one of ours."""
    word = name.lower()
    roles = [role for role in ("estimator", "detector") if word in _PARTS[role]]
    return dict.fromkeys(roles, word) | CURVES.get(word, {})


def _needs_chain(settings: Settings) -> bool:
    """Whether any of `settings` is one that the link does not take, or not by default."""
    given = {name: value for name, value in settings.items() if value is not None}
    return (
        not given.keys().isdisjoint(_OF_CHAIN)
        or any(isinstance(value, OwnPart) for value in given.values())
        or _is_paper(given)
        or given.get("receiver") == BOUND
        or given.get("delay_bins", MIN_STRIP) < MIN_STRIP
    )


def _misplaced(settings: Settings, spell: Spelling) -> dict[str, str]:
    """Those of `settings` that have no meaning beside the others, each with the complaint."""
    found: dict[str, str] = {}

    def refuse(names: Collection[str], complaint: str) -> None:
        found.update({name: complaint.format(spell(name)) for name in names if name in settings})

    kind, flag = kind_of(settings["pilots"]), spell("pilots")
    receiver, estimator = settings.get("receiver", "otfs"), settings.get("estimator", "joint")
    idle = ["estimator", "tracking", "full_search", *ESTIMATOR_OPTIONS] * (receiver != "otfs")
    idle += ["detector", "waveform"] * (not receiver.startswith("otfs"))
    refuse(idle, f"{receiver} has no use for {{}}; leave it out")
    for name, owner in {"threshold": "threshold", "false_alarm": "joint"}.items():
        refuse([name] * (estimator != owner), f"{{}} is for the estimator {owner}; leave it out")
    if isinstance(estimator, OwnPart):
        refuse(["max_paths", "known_noise"], "{} is for our estimators; leave it out")
    if not receiver.startswith("ofdm") and settings.get("waveform") != "ofdm":
        refuse(["subcarriers"], "{} is for OFDM; leave it out")
    for name in sorted(settings.keys() - DEFAULTS[kind].keys()):
        kinds = " or ".join(each for each in PILOTS if name in DEFAULTS[each])
        if kinds and (name, settings[name]) != ("waveform", "otfs"):
            refuse([name], f"{{}} is not for {kind} pilots; leave it out, or use {flag} {kinds}")
    if kind == "own":
        refuse(["delay_bins", "doppler_bins"], "a PilotPattern has its grid; leave {} out")
    if "channel" in settings:
        refuse(["profile", *_OF_PROFILES], "{} has no bearing on your own channel; leave it out")
    elif _is_paper(settings):
        names = ["carrier_hz", "samp_rate", *_OF_PROFILES, *_OF_MOTION]
        refuse(names, "the paper's channel is set by the grid alone; leave {} out")
    return found


def _check_together(settings: Settings, spell: Spelling) -> None:
    """Refuse values that each have a meaning, but not together."""
    pilots, flag, get = kind_of(settings["pilots"]), spell("pilots"), settings.get
    for name in ("code", "modulation") if pilots == "embedded" else ():
        if isinstance(get(name), OwnPart):
            raise ValueError(f"the link's receiver takes no {name} of your own; use {flag} block")
    if get("receiver") == BOUND and (pilots == "embedded" or get("fading", "single") != "single"):
        needs = f"{flag} block or a pattern, and {spell('fading')} single"
        raise ValueError(f"{BOUND} bounds paths that can be told apart; use {needs}")
    if get("time_scaling") and get("channel_model") == "block":
        raise ValueError(f"{spell('time_scaling')} needs {spell('channel_model')} stream")
    if get("estimator") == "threshold" and pilots not in ("impulse", "own"):
        raise ValueError(f"the threshold estimator needs {flag} impulse")
    if get("tracking") and isinstance(get("detector"), OwnPart):
        raise ValueError("tracking needs one of our detectors; leave it off")
    for name in ("estimator", "detector") if get("antennas", 1) > 1 else ():
        if get(name) in ("threshold", *(DETECTORS.keys() - LINEAR)):
            raise ValueError(f"{get(name)} cannot combine {spell('antennas')}; use another {name}")


def _is_paper(settings: Settings) -> bool:
    return str(settings.get("profile")).lower() == "paper"


def _usual_curves(shared: Settings) -> dict[str, Settings]:
    pilots, ours = _usual_pilots(shared, [{}]), choices.rival_name(shared.get("waveform") or "otfs")
    names = [ours, f"{ours}-ideal"]
    # A pilot that lies on the data leaves no room for OFDM's.
    has_room = pilots.target.mask.any() if isinstance(pilots, OwnPart) else pilots != "superimposed"
    names += ["ofdm"] * bool(has_room) + ["ofdm-ideal"] * (pilots == "embedded")
    is_array = (shared.get("antennas") or 1) > 1 and shared.get("fading") in (None, "single")
    names += [BOUND] * (is_array and pilots != "embedded")
    return {name: {"receiver": "otfs-ideal"} if name == "own-ideal" else {} for name in names}


def _own_settings(name: str, own: Settings) -> Settings:
    """With those that the name implies. "ofdm" with a waveform is iterative, and not one tap."""
    implied = _implied_by(name)
    if own.get("waveform") and "receiver" in implied:
        implied["receiver"] = implied["receiver"].replace("ofdm", "otfs")
    return implied | own


def _usual_pilots(shared: Settings, owns: list[Settings]) -> Any:
    """Those of all curves that name none. They are alike, so that such curves can be compared."""
    unnamed = [shared | own for own in owns if not own.get("pilots")]
    has_rival = any(each.get("waveform") not in (None, "otfs") for each in unnamed)
    is_chain = any(map(_needs_chain, unnamed)) and not has_rival
    return shared.get("pilots") or ("block" if is_chain else "embedded")


def _named(given: Any) -> dict[str, Mapping[str, Any]]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise ValueError("curves must be a list of names, or map each name to its settings")
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"a curve's name must be text, not {name!r}; give {{name: settings}}")
        if not isinstance(given, Mapping) and not _implied_by(name):
            raise ValueError(
                f"there is no built-in curve {name!r}; name an estimator, a detector or one of"
                f" {', '.join(CURVES)}, or give {{name: settings}}"
            )
        if isinstance(given, Mapping) and not isinstance(given[name], Mapping):
            raise ValueError(f"curve {name!r} needs its settings, as in {{'estimator': function}}")
    return dict(given) if isinstance(given, Mapping) else {name: {} for name in names}


def _merged(
    name: str, shared: Settings, own: Settings, pilots: Any, spell: Spelling
) -> tuple[Settings, dict[str, str]]:
    """One curve's settings, and the complaints about the shared ones that it has left out."""
    if own.get("profile") is not None:
        own = {"channel": None} | own
    settings = {key: value for key, value in (shared | own).items() if value is not None}
    settings.setdefault("pilots", pilots)
    complaints = _misplaced(settings, spell)
    if refused := [complaints[key] for key in own if key in complaints]:
        raise ValueError(refused[0])
    settings = {key: value for key, value in settings.items() if key not in complaints}
    sent = "ofdm" if settings.get("receiver") in RECEIVERS[2:] else settings.get("waveform", "otfs")
    if (said := choices.waveforms_in(name)) and sent not in said and not isinstance(sent, OwnPart):
        raise ValueError(
            f"its name says {said[0]}, but its settings send {sent}; rename it, or give it"
            f" the setting waveform={said[0]}"
        )
    return settings, complaints


def _untrack_rivals(curves: Iterable[Settings]) -> None:
    """A user's detector cannot feed the tracker, so by default its rivals go without it too."""
    chains = [
        it for it in curves if it.get("receiver", "otfs") == "otfs" and it["pilots"] != "embedded"
    ]
    if any(isinstance(it.get("detector"), OwnPart) for it in chains):
        for settings in chains:
            settings.setdefault("tracking", False)


def _has_speed(settings: Settings) -> bool:
    if "channel" in settings:
        return bool(settings["channel"].takes("speed_kmh"))
    return not _is_paper(settings) and "doppler_spread_hz" not in settings


def _profile(settings: Settings, spell: Spelling) -> dsp.Profile | None:
    given = settings.get("profile", "EVA")
    scaling = settings.get("delay_spread"), settings.get("delay_unit")
    if "channel" in settings or _is_paper(settings):
        return None
    if isinstance(given, dsp.Profile):
        if scaling != (None, None):
            raise ValueError("a Profile has its delays; leave delay_spread and delay_unit out")
        return given
    path = Path(given).absolute() if given == "./-" else Path(given)
    if path == streams.STANDARD:
        with files.saved_input(path) as copy:
            return dsp.Profile.load(copy, *scaling)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return dsp.Profile.load(path, *scaling)
    if scaling[1]:
        raise ValueError(f"{spell('delay_unit')} is for a file, and there is none named {path}")
    return dsp.Profile.named(str(given), scaling[0])


def _scenario(settings: Settings, profile: dsp.Profile | None, spell: Spelling) -> Scenario:
    _check_together(settings, spell)
    pilots = settings["pilots"]
    usual = EMBEDDED_LINK.grid if pilots == "embedded" else _GRID
    usual = pilots.target.grid if isinstance(pilots, OwnPart) else usual
    names = (field.name for field in dataclasses.fields(Scenario) if field.name != "profile")
    fields = {name: settings[name] for name in names if name in settings}
    given = {it: settings[it] for it in ("delay_bins", "doppler_bins", "guard") if it in settings}
    grid = dataclasses.replace(usual, cp_len=0, samp_rate=None, **given)
    if pilots != "embedded":
        cp_len = (
            usual.cp_len if isinstance(pilots, OwnPart) else _usual_guard(settings, profile, grid)
        )
        grid = dataclasses.replace(grid, cp_len=settings.get("cp_len", cp_len))
        fields.setdefault("channel_model", "stream" if settings.get("time_scaling") else "block")
    return Scenario(grid, profile, **fields)


def _usual_guard(settings: Settings, profile: dsp.Profile | None, grid: dsp.Grid) -> int:
    """Its length. A block's one guard has room to spare; guards on every column have none."""
    guards, samp_rate = guards_on(grid), settings.get("samp_rate", Scenario.samp_rate)
    if "channel" in settings:
        return min(_GRID.cp_len, guards.span)
    delay = math.ceil(longest_delay(profile, grid.delay_bins, samp_rate))
    delay += settings.get("time_scaling", False) and guards.pieces > 1
    return min(max(_GRID.cp_len * (guards.pieces == 1), delay), guards.span)
