"""Draws channels from power-delay profiles, the standards' or a user's."""

from __future__ import annotations

import functools
import json
import os
import re
import warnings
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from .... import _checks
from ...._types import Complexes, Reals
from ..rays import Rays, doppler_shift
from ._reader import read_profile

FADINGS = ("single", "jakes", "gaussian")
DEFAULT_DELAY_SPREAD = 100e-9
_LINE_OF_SIGHT_COSINE = 0.7  # the direct path arrives about 45 degrees off the heading
_ORBITAL_KMH = 5000  # above any aircraft, and below a satellite's 11000 to 28000


@dataclass(frozen=True, eq=False, init=False)
class Profile:
    """Lists taps with `delays` in seconds and mean `powers_db`, of which only the ratios matter.

    `line_of_sight` lists the taps that do not fade, by index. Only the ionosphere's profiles
    have a `doppler_spread_hz` of their own, since there the medium moves and not the terminal.

    >>> eva = Profile.named("EVA")
    >>> round(eva.rms_delay_spread * 1e9)
    357
    >>> delays, dopplers, gains = eva.draw(speed_kmh=500, carrier_hz=4e9, seed=1)
    """

    delays: Reals
    powers_db: Reals
    line_of_sight: tuple[int, ...]
    name: str
    doppler_spread_hz: float | None = None

    def __init__(
        self, delays: ArrayLike, powers_db: ArrayLike, line_of_sight: ArrayLike = (), name: str = ""
    ) -> None:
        seconds = _checks.vector("delays", delays, np.float64)
        levels = _checks.vector("powers_db", powers_db, np.float64)
        if len(seconds) != len(levels) or not len(seconds):
            raise ValueError(
                "delays and powers_db must be equally long and not empty,"
                f" not {len(seconds)} and {len(levels)}"
            )
        if seconds.min() < 0:
            raise ValueError(f"delays must be at least 0, not {seconds.min():g}")
        direct = {
            _checks.integer("each of line_of_sight", tap, 0, len(seconds) - 1)
            for tap in _checks.vector("line_of_sight", line_of_sight, np.float64).tolist()
        }
        seconds.flags.writeable = levels.flags.writeable = False
        vars(self).update(
            delays=seconds, powers_db=levels, line_of_sight=tuple(sorted(direct)), name=str(name)
        )

    @staticmethod
    def names() -> tuple[str, ...]:
        """Returns the profiles that `named` knows."""
        return tuple(_standard_profiles())

    @classmethod
    def named(cls, name: str, delay_spread: float | None = None) -> Profile:
        """Returns a standard profile. Letter case and punctuation do not matter.

        The TDL and NTN-TDL tables are scaled to an RMS `delay_spread` in seconds (default 100 ns).
        TDL-D's table yields 0.994 of that.
        """
        spellings = {_plain(known): known for known in cls.names()} | {"veha": "Vehicular-A"}
        known = spellings.get(_plain(name)) if isinstance(name, str) else None
        if known is None:
            raise ValueError(f"profile must be one of {', '.join(cls.names())}, not {name!r}")
        table = _standard_profiles()[known]
        delays, powers_db = np.transpose(table["taps"])
        if table["delay_unit"] == "normalized":
            spread = DEFAULT_DELAY_SPREAD if delay_spread is None else delay_spread
            scale = _scale(known, True, spread)
        else:
            scale = _scale(known, False, delay_spread) * 1e-9
        profile = cls(delays * scale, powers_db, table["line_of_sight"], known)
        vars(profile).update(doppler_spread_hz=table.get("doppler_spread_hz"))
        return profile

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        delay_spread: float | None = None,
        delay_unit: str | None = None,
    ) -> Profile:
        """Reads a CSV or JSON file. A bad one raises ValueError with the line and the cause.

        `delay_unit` ("s", "ms", "us", "ns", "ps" or "normalized") is for a file that names none.
        Normalized delays are multiplied by `delay_spread`, in seconds.

        The delay's heading holds "delay" or "tau". The power's holds "power", "gain" or "level", in
        dB or as "linear" power; or "attenuation" or "loss", in dB from 0 up. An optional column
        "los", "fading" or "distribution" holds LOS, 1, true or yes; or Rayleigh, 0, false, no or
        nothing. A unit may stand in the heading, in a row below it, or after each value. Two bare
        columns are delay and power.

        Commas, semicolons, tabs, bars or spaces part the columns. Decimal commas, byte-order marks,
        UTF-16, Windows-1252, any letter case, other columns, and title, blank and # rows are all
        read. The file may have up to 100 kB.

        JSON may hold lists side by side, a list of taps such as [{"delay_ns": 0, "power_db": 0}],
        or {"delay_unit": "ns", "taps": [[0, 0], [30, -3]]}. As in Sionna's files, one "los": 1
        makes the first tap a line of sight, and "scale_delays": 1 means normalized delays.

        Whatever is not understood and could change the taps is refused, such as a K-factor, a
        further column of decibels, a row of means or a second table. So is a number that could be
        read two ways.
        """
        if not isinstance(path, (str, bytes, os.PathLike)):
            raise ValueError(f"path must name a file, not {type(path).__name__}")
        table = read_profile(path, delay_unit)
        if table.normalized and delay_spread is None:
            raise ValueError(
                f"{path}, line {table.line}: the delays are normalized;"
                " give delay_spread, the RMS delay spread in seconds"
            )
        delays = np.array(table.delays) * _scale(str(path), table.normalized, delay_spread)
        name = os.path.splitext(os.path.basename(os.fsdecode(path)))[0]
        return cls(delays, table.powers_db, table.line_of_sight, name)

    @property
    def powers(self) -> Reals:
        """Each tap's share of the mean power. They sum to 1."""
        linear = 10 ** ((self.powers_db - self.powers_db.max()) / 10)
        return np.asarray(linear / linear.sum())

    @property
    def rms_delay_spread(self) -> float:
        """The power-weighted standard deviation of the delays, in seconds."""
        return float(np.sqrt(self.powers @ (self.delays - self.powers @ self.delays) ** 2))

    def draw(
        self,
        speed_kmh: float,
        carrier_hz: float,
        fading: str = "single",
        seed: int | np.random.Generator = 0,
        *,
        unit_power: bool = False,
        sinusoids: int = 17,
        common_doppler_hz: float = 0.0,
    ) -> Rays:
        """Draws a random channel of mean power 1, for a receiver moving among still scatterers.

        With `fading="single"` each tap is one ray, with a Rayleigh gain and a direction of its
        own. With "jakes" it is `sinusoids` rays (an odd number) from all around, and with
        "gaussian" as many with Watterson's spectrum. `unit_power` scales the gains so that this
        very draw has power 1, averaged over time. `common_doppler_hz` shifts every ray.
        A profile with a `doppler_spread_hz` fades as its standard says, with that spread and
        Watterson's spectrum, whatever the speed, carrier and `fading`.

        The rays are in seconds and hertz, for `MultipathChannel`. Their `to_paths(grid)` gives
        `Paths`, which are in samples and bins.

        A line of sight is one ray of fixed strength and random phase, at 0.7 of the largest
        Doppler, or at 0 with "gaussian". With 17 `sinusoids`, one Jakes draw follows the Bessel
        autocorrelation within 0.02 for 1.75 periods of the largest Doppler, and up to 511 reach
        further. One Gaussian draw's spread is off by about 7%. A speed from 5000 km/h up gives a
        warning, since a satellite's Doppler belongs in `common_doppler_hz`.
        """
        speed = _checks.real("speed_kmh", speed_kmh, 0)
        max_doppler = doppler_shift(speed, _checks.positive("carrier_hz", carrier_hz))
        if self.doppler_spread_hz is not None:
            max_doppler, fading = self.doppler_spread_hz, "gaussian"
        elif warning := orbital_speed_warning(speed_kmh, carrier_hz):
            warnings.warn(warning, stacklevel=2)
        return self.draw_spread(
            max_doppler,
            fading,
            seed,
            unit_power=unit_power,
            sinusoids=sinusoids,
            common_doppler_hz=common_doppler_hz,
        )

    def draw_spread(
        self,
        doppler_spread_hz: float,
        fading: str = "single",
        seed: int | np.random.Generator = 0,
        *,
        unit_power: bool = False,
        sinusoids: int = 17,
        common_doppler_hz: float = 0.0,
    ) -> Rays:
        """Draws a channel for a Doppler spread in hertz, in place of a speed and a carrier.

        For "single" and "jakes" the spread is the largest Doppler. For "gaussian" it is twice the
        standard deviation, as is usual for Watterson's model of the ionosphere.
        """
        spread = _checks.real("doppler_spread_hz", doppler_spread_hz, 0)
        common = _checks.real("common_doppler_hz", common_doppler_hz)
        fading = _checks.choice("fading", fading, FADINGS)
        sinusoids = _checks.integer("sinusoids", sinusoids, 3, 511)
        if sinusoids % 2 == 0:
            raise ValueError(f"sinusoids must be odd, not {sinusoids}")
        rng = _checks.generator(seed, "profile")
        direct = np.array(self.line_of_sight, dtype=int)
        scattered = np.setdiff1d(np.arange(len(self.delays)), direct)
        # Dopplers as shares of the spread. Gaussian scatter has no heading for a direct path.
        direct_share = _LINE_OF_SIGHT_COSINE
        if fading == "jakes":
            shares, gains = _ring_of_rays(rng, len(scattered), sinusoids)
        elif fading == "gaussian":
            (shares, gains), direct_share = _bell_of_rays(rng, len(scattered), sinusoids), 0.0
        else:
            shares, gains = _lone_rays(rng, len(scattered))

        taps = np.append(direct, np.repeat(scattered, shares.shape[1]))
        shares = np.append(np.full(len(direct), direct_share), shares)
        gains = np.append(_phasors(rng, len(direct)), gains) * np.sqrt(self.powers[taps])
        if unit_power:
            gains = gains / np.linalg.norm(gains)
        order = np.argsort(taps, kind="stable")
        return Rays(self.delays[taps[order]], spread * shares[order] + common, gains[order])


def orbital_speed_warning(
    speed_kmh: float,
    carrier_hz: float,
    speed_option: str = "speed_kmh",
    common_option: str = "common_doppler_hz",
) -> str | None:
    """Returns a warning in the names of a user's options, if the speed is a satellite's."""
    if speed_kmh < _ORBITAL_KMH:
        return None
    hertz = doppler_shift(speed_kmh, carrier_hz)
    return (
        f"{speed_option} {speed_kmh:g} is an orbital speed, but is taken as motion among"
        f" scatterers, which spreads the paths over ±{hertz:.0f} Hz. A satellite shifts all paths"
        f" alike: give up to {hertz:.0f} as {common_option}, and the terminal's own speed as"
        f" {speed_option}"
    )


def _lone_rays(rng: np.random.Generator, taps: int) -> tuple[Reals, Complexes]:
    """Direction cosines and gains, [tap, 1]."""
    gains = rng.normal(scale=np.sqrt(0.5), size=(taps, 2)).view(np.complex128)
    return np.cos(rng.uniform(0, 2 * np.pi, (taps, 1))), gains


def _ring_of_rays(rng: np.random.Generator, taps: int, rays: int) -> tuple[Reals, Complexes]:
    """Direction cosines and gains, [tap, ray].

    Even spacing gives the Bessel autocorrelation in each single draw. Turning the ring by about
    a quarter step keeps left and right rays from sharing a Doppler, and each tap's apart.
    An even count would pair opposite Dopplers, and the gain would favour one axis.
    """
    angles = 2 * np.pi * (np.arange(rays) + rng.uniform(1 / 8, 3 / 8, (taps, 1))) / rays
    return np.cos(angles), _phasors(rng, (taps, rays)) / np.sqrt(rays)


def _bell_of_rays(rng: np.random.Generator, taps: int, rays: int) -> tuple[Reals, Complexes]:
    """Dopplers of standard deviation ½, and gains, [tap, ray].

    One ray from each slice of equal power keeps a draw near the spectrum, and their mean on it.
    """
    quantiles = (np.arange(rays) + rng.uniform(1e-9, 1 - 1e-9, (taps, rays))) / rays
    return scipy.special.ndtri(quantiles) / 2, _phasors(rng, (taps, rays)) / np.sqrt(rays)


def _phasors(rng: np.random.Generator, shape: int | tuple[int, int]) -> Complexes:
    return np.exp(2j * np.pi * rng.random(shape))


def _scale(name: str, normalized: bool, delay_spread: float | None) -> float:
    """What a table's delays are multiplied by."""
    if normalized:
        return _checks.real("delay_spread, in seconds,", delay_spread, 0, 1)
    if delay_spread is not None:
        raise ValueError(f"{name} has fixed delays, so leave delay_spread out")
    return 1.0


def _plain(name: str) -> str:
    return re.sub(r"[-_.\s]", "", name.lower())


@functools.cache
def _standard_profiles() -> dict[str, Any]:
    text = resources.files(__package__).joinpath("profiles.json").read_text(encoding="utf-8")
    return dict(json.loads(text)["profiles"])
