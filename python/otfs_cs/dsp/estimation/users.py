"""Finds several users' paths, from one block in which their pilots overlap.

This is `joint` on a model with several pilots, in which each path names the one that it carries.
"""

from __future__ import annotations

import functools
import itertools
import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._kernels.vectors import energy, wide_energy
from ..._types import Cells, Samples
from ..channel.antennas import LinearArray, checked_blocks
from ..channel.path_channel import DELAY, DOPPLER, PathChannel
from ..frame.belief import Belief
from ..frame.grid import Grid
from ..frame.pattern import PilotPattern
from ..frame.pilots import checked_pilot
from ..frame.pulse import Pulse
from ..frame.waveform import Waveform
from ._order import LEAST_GAIN, Rule
from .diffuse.rays import ROUGHLY
from .diffuse.scattering import with_scattering
from .estimate import Estimate, estimate_of, no_paths
from .estimator import checked_lattice, units_of, warn_unless_finite
from .interface import MAX_PATHS, Range, Search, Window
from .joint import fit_channel
from .kinds import CROWD, DIFFUSE
from .model import PILOT
from .points import DEPOSIT, FEW_NUMBERS, fit_paths, rule_for, rule_with_noise
from .sounding import (
    NO_PATHS,
    SPARSE,
    UNFINISHED,
    FitResult,
    Sounding,
    block_sounding,
    limits_around,
    margins,
)

MAX_USERS = 64
_ALIKE = 0.9  # Two echoes are alike if one explains this share of the other's energy.
_OWN_LOBE = 2.0  # In cells. Nearer than this, a pilot on a part of the band is like itself.
_MARGINS = math.inf, 1.5, 0.5  # In cells, tried in turn. The last is too little for scattering.
_STRICT = 1.25  # Scales the threshold, so that `prune` drops all paths that do not pay it in full.
_FIRST_RAYS = 12  # For each user. Twice as many do not part users with shifted pilots better.
_MAX_ROUNDS, _SETTLED = 12, 4.0  # Rounds end once one gains under so many noise variances.
_NO_PATHS = NO_PATHS._replace(places=np.empty((PILOT + 1, 0)))


class _User(NamedTuple):
    """A pilot at unit power, the `rms` that it was sent at, and the `Sounding` of it alone."""

    cells: Cells
    rms: float
    sounding: Sounding
    waveform: Waveform

    def echo(self, found: FitResult) -> Samples:
        """What each antenna hears of the pilot through the channel that was `found`."""
        heard = PathChannel(self.waveform, *found.exact).forward(self.cells)
        return heard.reshape(len(found.gains), -1)

    def part(self, joint: FitResult, pilot: int) -> FitResult:
        """This user's paths in a `joint` fit, in which they name that `pilot`."""
        found = joint.some(joint.places[PILOT] == pilot)
        found = found._replace(places=found.places[:PILOT], diffuse_power=0.0)
        if not (is_diffuse := found.kinds == DIFFUSE).any():
            return found
        return found._replace(diffuse_power=_power(self.echo(found.some(is_diffuse))))


def estimate_users(
    received: ArrayLike,
    pilots: Iterable[ArrayLike],
    grid: Grid,
    *,
    method: str = "joint",
    noise_var: float | None = None,
    oversampling: int = 1,
    max_paths: int = 64,
    delay_range: Range = None,
    doppler_range: Range = None,
    false_alarm: float = 0.01,
    array: LinearArray | None = None,
    pulse: Pulse | None = None,
) -> list[Estimate]:
    """Finds each user's paths in a block in which all have sent their pilots at once.

    It returns an `Estimate` for each pilot, in their order, and a silent user's has no paths. They
    share the `noise_var`, and each `snr_db` is that user's own power over the noise. The options
    are those of `Estimator`, and one search window serves all users.

    Pilots may also be impulses, parts of the band, or Zadoff-Chu sequences of a high root. With
    scattering, keep the window three cells narrower than any shift that makes two of them alike.
    Users with scattering are fitted in turn, and a weak user's is taken for points more often than
    it would be alone.

    Args:
        received: The L delay-Doppler symbols of the block, or shape (M, L) with an `array`.
        pilots: A block of L symbols for each of up to 64 users. None may be a shift of another
            within the window, or of itself, as a chirp is.
        grid: The grid.
        method: Only "joint" fits several users.
        noise_var: The complex noise variance. None estimates it.
        oversampling: The coarse search's points to a bin.
        max_paths: The most paths to report for each user.
        delay_range: (low, high) in samples. None means 0 to `cp_len`, or to D with no prefix.
        doppler_range: (low, high) in bins. None means ±V/2.
        false_alarm: The chance that noise is taken for one more path of any user.
        array: The receiving antennas. Paths then get `angle_deg` or `antenna_gain`.
        pulse: The pulse, if the block has come through it and its matched filter.

    >>> from gnuradio.otfs_cs import dsp
    >>> grid = dsp.Grid(16, 16)
    >>> pilots = [dsp.constant_modulus_pilot(grid, seed) for seed in range(3)]
    >>> near = dsp.apply_paths(pilots[0], dsp.Paths([2.3, 7.8], [-1.4, 3.2], [0.8, 0.6j]), grid)
    >>> far = dsp.apply_paths(pilots[2], dsp.Paths(2.5, -1.4, 0.01), grid)
    >>> [it.paths.delay.round(3).tolist() for it in dsp.estimate_users(near + far, pilots, grid)]
    [[2.3, 7.8], [], [2.5]]
    """
    waveform, sent = Waveform.plain(grid, pulse), _checked_pilots(pilots, grid)
    if method != "joint":
        raise ValueError(
            f'only method "joint" fits several users, not {method!r}; leave it out, or give each '
            "pilot to an Estimator of its own"
        )
    window = Window.of(waveform, delay_range, doppler_range)
    search = Search(false_alarm, max_paths, oversampling, array=array, window=window).checked(
        method
    )
    checked_lattice(search, oversampling)
    told = None if noise_var is None else _checks.real("noise_var", noise_var, 0)
    cells, units = checked_blocks(received, array, grid.size), units_of(grid)
    users, risk = _users_of(tuple(it.tobytes() for it in sent), waveform, window, search.array)

    power = wide_energy(cells) / cells.size
    if not 0 < power < math.inf:
        warn_unless_finite(power)
        return [no_paths(array, **units) for _ in users]
    level, estimates = math.sqrt(power), []
    samples = waveform.samples(cells, 1 / level).reshape(-1, waveform.size)
    fits, noise = _fit(users, samples, search, None if told is None else told / power)
    if risk and any(it.diffuse_power for it in fits):
        message = (
            f"{risk}, so scattering at the window's ends may be misplaced; make delay_range or "
            "doppler_range three cells narrower than that shift"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    for user, found in zip(users, fits, strict=True):
        paths, snr = (*found[:2], *found.details), _power(user.echo(found)) / max(noise, 1e-15)
        levels = level / user.rms, noise, noise * power if told is None else told
        estimate = estimate_of(paths, search.array, *levels, band=found.band, pulse=pulse, **units)
        estimates.append(replace(estimate, snr_db=10 * math.log10(snr) if snr else -math.inf))
    return estimates


def _fit(
    users: list[_User], samples: Samples, search: Search, told: float | None
) -> tuple[list[FitResult], float]:
    """Each user's channel, and the noise. Points come first, and all users' move together."""
    rule = rule_for(search._replace(false_alarm=search.false_alarm / len(users)))
    rule = rule_with_noise(rule._replace(crowd=CROWD), users[0].sounding, samples, told)
    # Paths that are not to be reported must still be fitted, or they would hide weaker users.
    ample = rule._replace(max_paths=max(search.max_paths, Search().max_paths))
    joint = _fit_points(users, samples, ample)
    fits, is_sparse = [user.part(joint, i) for i, user in enumerate(users)], joint.verdict == SPARSE
    if due := [i for i, it in enumerate(fits) if len(it.kinds) > rule.max_paths or not is_sparse]:
        parts = _separated(users, samples, ample, joint)
        for i in due:
            fits[i] = _fit_alone(users[i].sounding, *parts[i], rule)
    return fits, joint.noise_var if is_sparse else min(it.noise_var for it in fits)


def _fit_points(users: list[_User], samples: Samples, rule: Rule) -> FitResult:
    """All users' points. On a small block, they may also pay their price together.

    Paths that are still missing count as noise. So of many that are about equally strong, as under
    power control, none may stand out by itself, and all users would seem silent.
    """
    sounding, count = _together(users), len(users)
    rule = rule._replace(max_paths=min(count * rule.max_paths, MAX_PATHS))
    first = fit_paths(sounding, samples, rule, _NO_PATHS)
    is_small = samples.size < FEW_NUMBERS * rule.threshold * count
    if not (is_small and rule.measures and first.verdict == SPARSE):
        return first
    bold, strict = (rule._replace(threshold=it * rule.threshold) for it in (DEPOSIT, _STRICT))
    more = fit_paths(sounding, samples, bold, first._replace(band=1.0))
    price = rule.threshold * (len(more.kinds) - len(first.kinds))
    if price > 0 and more.noise_var < first.noise_var * math.exp(
        -price / (more.band * samples.size)
    ):
        return fit_paths(sounding, samples, strict, more._replace(band=1.0))
    return first


def _separated(
    users: list[_User], samples: Samples, rule: Rule, joint: FitResult
) -> list[tuple[Samples, float]]:
    """For each user, the `samples` without the other users' echoes, and the freedom of those fits.

    A field's prior belongs to one user, so fields are not solved together as points are. Each user
    is fitted in turn to what the others leave, over the whole band, until that gains no more. Rays
    that go on from the `joint` points are the start, or the first field would take in other users.
    """
    rough = rule._replace(
        crowd=MAX_PATHS + 1, least_gain=ROUGHLY, max_paths=_FIRST_RAYS * len(users)
    )
    joint = fit_paths(
        _together(users)._replace(narrows=False), samples, rough, joint._replace(band=1.0)
    )
    fits = [user.part(joint, i) for i, user in enumerate(users)]
    echoes = [user.echo(it) for user, it in zip(users, fits, strict=True)]
    left, freedoms, before = samples - sum(echoes), np.array(list(map(_freedom, fits))), math.inf
    order = np.argsort(-freedoms)  # Most of what the rays leave is of the users that took most.
    measuring = rule._replace(noise_var=0.0, measures=True)
    for _ in range(_MAX_ROUNDS):
        for i in order:
            left += echoes[i]
            found = _fit_alone(users[i].sounding, left, freedoms.sum() - freedoms[i], rule)
            if found.band < 1 and found.lattice is None:  # A field can cancel the edges too.
                whole = users[i].sounding._replace(narrows=False)
                found = with_scattering(whole, left, measuring, found._replace(verdict=UNFINISHED))
            echoes[i], freedoms[i] = users[i].echo(found), _freedom(found)
            left -= echoes[i]
        if _power(left) * (1 + _SETTLED / left.size) >= before:
            break
        before = _power(left)
    others = (sum(echoes[:i] + echoes[i + 1 :]) for i in range(len(users)))
    return [(samples - it, freedoms.sum() - own) for it, own in zip(others, freedoms, strict=True)]


def _fit_alone(sounding: Sounding, samples: Samples, freedom: float, rule: Rule) -> FitResult:
    """One user's channel, in `samples` from which other users' fits of that `freedom` are gone."""
    # Those fits have taken a share of the noise with them, and as much of this user's echo.
    spared = max(1 - freedom / sounding.size, 0.1)
    rule = rule._replace(noise_var=rule.noise_var * spared, measures=True)
    found = fit_channel(sounding, samples, rule)
    return found._replace(deviations=found.deviations / spared, noise_var=found.noise_var / spared)


def _together(users: list[_User]) -> Sounding:
    first, sent = users[0].sounding, np.vstack([it.sounding.model.sent for it in users])
    return first._replace(model=first.model._replace(sent=sent))


def _freedom(found: FitResult) -> float:
    """About how many numbers a fit has taken at each antenna."""
    return found.freedom or found.gains.shape[1] * (1 + 1 / len(found.gains))


def _power(samples: Samples) -> float:
    return energy(samples.reshape(-1)) / samples.size


def _checked_pilots(pilots: Any, grid: Grid) -> list[Cells]:
    given = list(itertools.islice(pilots, MAX_USERS + 1)) if np.iterable(pilots) else [0]
    if isinstance(pilots, PilotPattern) or any(isinstance(it, PilotPattern) for it in given):
        raise TypeError(
            "pilots must be whole pilot blocks, since the users' data would hide a PilotPattern; "
            "give each user constant_modulus_pilot(grid, seed) with a seed of its own"
        )
    if not 0 < len(given) <= MAX_USERS or any(map(np.isscalar, given)):
        raise ValueError(
            f"pilots must list a block of {grid.size} symbols for each of 1 to {MAX_USERS} users, "
            "such as [constant_modulus_pilot(grid, seed) for seed in range(2)]"
        )
    checked = []
    for index, pilot in enumerate(given):
        try:
            checked.append(checked_pilot(pilot, grid))
        except (TypeError, ValueError) as error:
            raise type(error)(f"pilots[{index}]: {error}") from None
    return checked


@functools.lru_cache(maxsize=2)
def _users_of(
    pilots: tuple[bytes, ...], waveform: Waveform, window: Window, array: LinearArray | None
) -> tuple[list[_User], str]:
    """The users, with limits within which no two paths can have the same echo; and if those
    are too tight for scattering, the reason.

    A fit follows paths out of the window. Where pilots are shifts of each other, that could lead it
    to another user's paths, so its margins shrink. If even the least is too much, they are refused.
    """
    users, (low, high, left, right), fault = [], window, ""
    for pilot in (np.frombuffer(it, np.complex64).copy() for it in pilots):
        rms = math.sqrt(wide_energy(pilot) / pilot.size)
        unit = Belief((pilot / np.complex128(rms)).astype(np.complex64))
        users.append(_User(unit.mean, rms, block_sounding(waveform, window, unit, array), waveform))
    usual = margins(window, 1.0, users[0].sounding.model.doppler_cell)
    for most in _MARGINS:
        late, fast = min(usual[DELAY], most), min(usual[DOPPLER], most)
        # Half a cell from its twin an echo is no longer like it, so two users' limits may touch.
        shifts = high - low + 2 * late - 0.5, right - left + 2 * fast - 0.5
        risk, fault = fault * (most == _MARGINS[-1]), _confusion(users, *shifts)
        if not fault:
            limits = limits_around(window, (late, fast))
            return [it._replace(sounding=it.sounding._replace(limits=limits)) for it in users], risk
    raise ValueError(
        f"{fault}, so paths cannot be told apart; give each user constant_modulus_pilot(grid, "
        "seed) with a seed of its own, or make delay_range or doppler_range a cell narrower than "
        "any such shift"
    )


def _confusion(users: list[_User], delay: float, doppler: float) -> str:
    """Which pilots are alike after a shift of up to that `delay` and `doppler`, if any are."""
    near, all_shifts = min(delay, _OWN_LOBE), Window(-delay, delay, -doppler, doppler)
    own_shifts = all_shifts._replace(min_delay=_OWN_LOBE), Window(-near, near, _OWN_LOBE, doppler)
    for i, user in enumerate(users):
        echo = user.sounding.derivatives(np.zeros((3, 1)))[:1]
        if i and (lookalike := _lookalike(users[:i], echo, all_shifts)):
            return f"pilots[{i}] is like pilots[{lookalike[0]}] {lookalike[1]}"
        for shifts in own_shifts:
            if lookalike := _lookalike([user], echo, shifts):
                return f"pilots[{i}] is like itself {lookalike[1]}"
    return ""


def _lookalike(users: list[_User], echo: Samples, shifts: Window) -> tuple[int, str] | None:
    """Whose pilot is like the `echo` after one of the `shifts`, and that shift in words."""
    if shifts.min_delay > shifts.max_delay or shifts.min_doppler > shifts.max_doppler:
        return None
    limits, sounding = limits_around(shifts, (0.0, 0.0)), _together(users)
    sounding = sounding._replace(
        model=sounding.model._replace(reach=0.0), window=shifts, limits=limits, narrows=False
    )
    found = fit_paths(sounding, echo, Rule(0.0, _ALIKE, LEAST_GAIN, 1, measures=False), _NO_PATHS)
    if not len(found.kinds):
        return None
    place = found.places[:, 0].round(1) + 0.0
    return int(place[PILOT]), f"shifted by {place[DELAY]:g} samples and {place[DOPPLER]:g} bins"
