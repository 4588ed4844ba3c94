"""From the settings that a user gives to each curve's scenario."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ... import dsp
from ...dsp.estimation.methods import ESTIMATORS
from ...dsp.frame.grid import guards_on
from .. import files, streams
from .choices import PATTERNS, RECEIVERS
from .embedded_scenario import EMBEDDED_LINK, EmbeddedScenario
from .own.part import Own
from .pattern_scenario import PatternScenario
from .runner import naming_curve
from .scenario import Scenario, longest_delay
from .settings import (
    Settings,
    Spelling,
    checked,
    implied_by,
    is_paper,
    misplaced,
    needs_chain,
    unused,
)

_GRID = dsp.Grid(64, 16, 16)
_KINDS: dict[str, type[Scenario]] = {"block": Scenario, "embedded": EmbeddedScenario}
_KINDS |= dict.fromkeys(PATTERNS, PatternScenario)
# The curves if none are named. A superimposed pilot leaves no room for OFDM's.
_USUAL_CURVES = dict.fromkeys(_KINDS, ("otfs", "otfs-ideal", "ofdm")) | {
    "embedded": RECEIVERS,
    "superimposed": ("otfs", "otfs-ideal"),
}


class Curve(NamedTuple):
    name: str
    receiver: str
    scenario: Scenario
    has_speed: bool


def curves_of(
    given: Any, common: Mapping[str, Any], spell: Spelling, seed: int, needs_speed: bool
) -> list[Curve]:
    """A setting in `common` goes to the curves for which it has a meaning, and must have one."""
    shared = checked(common, spell)
    if given is None:
        given = _USUAL_CURVES[_usual_pilots(shared, [{}])]
    named, merged, refused = _named(given), {}, []
    owns = {}
    for name, own in named.items():
        with naming_curve(name):
            owns[name] = implied_by(name) | checked(own, spell)
    pilots = _usual_pilots(shared, owns.values())
    for name, own in owns.items():
        with naming_curve(name):
            merged[name], complaints = _merged(shared, own, pilots, spell)
        refused.append(complaints)
    for setting, complaint in refused[0].items():
        if all(setting in complaints for complaints in refused):
            raise ValueError(complaint)
    if needs_speed and not any(map(_has_speed, merged.values())):
        raise ValueError(f"this channel does not depend on a speed; leave {spell('speed')} out")
    curves, profiles = [], dict[Any, dsp.Profile | None]()
    for name, settings in merged.items():
        with naming_curve(name if named[name] or name not in RECEIVERS else None):
            # Once, as a pipe cannot be read again.
            key = tuple(map(settings.get, ("channel", "profile", "delay_spread", "delay_unit")))
            if key not in profiles:
                profiles[key] = _profile(settings, spell)
            scenario = _scenario(settings | {"seed": seed}, profiles[key], spell)
        curves.append(Curve(name, settings.get("receiver", "otfs"), scenario, _has_speed(settings)))
    return curves


def _usual_pilots(shared: Settings, owns: Iterable[Settings]) -> str:
    """Those of all curves that name none. They are alike, so that such curves can be compared."""
    chain = any(needs_chain(shared | own) for own in owns if not own.get("pilots"))
    return shared.get("pilots") or ("block" if chain else "embedded")


def _named(given: Any) -> dict[str, Mapping[str, Any]]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise ValueError("curves must be a list of names, or map each name to its settings")
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"a curve's name must be text, not {name!r}; give {{name: settings}}")
        if not isinstance(given, Mapping) and not implied_by(name):
            raise ValueError(
                f"there is no built-in curve {name!r}; name an estimator, a detector or one of"
                f" {', '.join(RECEIVERS)}, or give {{name: settings}}"
            )
        if isinstance(given, Mapping) and not isinstance(given[name], Mapping):
            raise ValueError(f"curve {name!r} needs its settings, as in {{'estimator': function}}")
    return dict(given) if isinstance(given, Mapping) else {name: {} for name in names}


def _merged(
    shared: Settings, own: Settings, pilots: str, spell: Spelling
) -> tuple[Settings, dict[str, str]]:
    """One curve's settings, and the complaints about the shared ones that it has left out."""
    if own.get("profile") is not None:
        own = {"channel": None} | own
    settings = {key: value for key, value in (shared | own).items() if value is not None}
    settings.setdefault("pilots", pilots)
    complaints = misplaced(settings, spell)
    for key in own:
        if key in complaints:
            raise ValueError(complaints[key])
        if key in unused(settings):
            raise ValueError(f"{settings['receiver']} has no use for {spell(key)}; leave it out")
    # Released journals hold all receivers' points under our estimator's name.
    idle = [
        key for key in unused(settings) if key != "tracking" and settings[key] not in ESTIMATORS
    ]
    return {key: settings[key] for key in settings if key not in (*complaints, *idle)}, complaints


def _has_speed(settings: Settings) -> bool:
    if "channel" in settings:
        return bool(settings["channel"].takes("speed_kmh"))
    return not is_paper(settings) and "doppler_spread_hz" not in settings


def _profile(settings: Settings, spell: Spelling) -> dsp.Profile | None:
    given = settings.get("profile", "EVA")
    scaling = settings.get("delay_spread"), settings.get("delay_unit")
    if "channel" in settings or is_paper(settings):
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
    pilots = settings["pilots"]
    kind, usual = _KINDS[pilots], EMBEDDED_LINK.grid if pilots == "embedded" else _GRID
    names = (field.name for field in dataclasses.fields(kind) if field.name != "profile")
    fields = {name: settings[name] for name in names if name in settings}
    delay_bins, doppler_bins = (
        settings.get(name, getattr(usual, name)) for name in ("delay_bins", "doppler_bins")
    )
    grid = dsp.Grid(delay_bins, doppler_bins, 0, guard=settings.get("guard", usual.guard))
    if pilots == "embedded":
        if own := [value.role for value in settings.values() if isinstance(value, Own)]:
            raise ValueError(f"the link's receiver takes no {own[0]} of your own; use other pilots")
        return kind(grid, profile, **fields)
    if settings.get("time_scaling") and fields.setdefault("channel_model", "stream") != "stream":
        raise ValueError(f"{spell('time_scaling')} needs {spell('channel_model')} stream")
    if settings.get("estimator") == "threshold" and pilots != "impulse":
        raise ValueError(f"the threshold estimator needs {spell('pilots')} impulse")
    # The tracker refits whatever it is given, and so would hide an estimator that was asked for.
    can_track = not isinstance(settings.get("detector"), Own)
    needs_it = pilots in ("block", "superimposed") and "estimator" not in settings
    if fields.setdefault("tracking", can_track and needs_it) and not can_track:
        raise ValueError("tracking needs one of our detectors; leave it off")
    cp_len = settings.get("cp_len", _usual_guard(settings, profile, grid))
    return kind(dataclasses.replace(grid, cp_len=cp_len), profile, **fields)


def _usual_guard(settings: Settings, profile: dsp.Profile | None, grid: dsp.Grid) -> int:
    """Its length. A block's one guard has room to spare; guards on every column have none."""
    guards, samp_rate = guards_on(grid), settings.get("samp_rate", Scenario.samp_rate)
    if "channel" in settings:
        return min(_GRID.cp_len, guards.span)
    delay = math.ceil(longest_delay(profile, grid.delay_bins, samp_rate))
    delay += settings.get("time_scaling", False) and guards.pieces > 1
    return min(max(_GRID.cp_len * (guards.pieces == 1), delay), guards.span)
