"""Describes what a sweep simulates, which is all that one channel's outcome depends on."""

from __future__ import annotations

import bisect
import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ... import __version__, dsp
from ...dsp.channel.rays import doppler_shift
from ...dsp.frame.grid import guards_on
from ...link.format.header import MAX_PAYLOAD, Header
from ...link.format.settings import Link
from ...link.format.strip_layout import Segment, StripLayout
from .choices import MAX_PACKET_BYTES
from .own import calls
from .own.part import OwnPart
from .spread import DelayProfile, Motion

MAX_FRAME_SAMPLES = 1 << 22
EMBEDDED_LINK = Link()
ESTIMATOR_OPTIONS = (
    *("oversampling", "refinements", "max_paths", "false_alarm", "threshold"),
    *("delay_range", "doppler_range", "known_noise"),
)
_CHAIN: dict[str, Any] = dict.fromkeys(("cp_len", "guard", "detector", *ESTIMATOR_OPTIONS))
_CHAIN |= {"fading": "single", "channel_model": "block", "code": "conv", "estimator": "joint"}
_CHAIN |= {"oversampling": 1, "refinements": 10, "tracking": None, "full_search": False}
_PATTERN = _CHAIN | {"blocks": 1, "packet_bytes": None}
_LINK = {"fading": "jakes", "code": EMBEDDED_LINK.code, "packet_bytes": 1000}
# The settings that depend on the kind of pilots, with their defaults. A kind takes no others.
DEFAULTS: dict[str, dict[str, Any]] = {
    "block": _CHAIN | {"pilot_period": 7, "packet_bytes": 125},
    "embedded": _LINK | dict.fromkeys(("pilot_rows", "waveform")),
    "impulse": _PATTERN | dict.fromkeys(("pilot_delay", "pilot_doppler", "pilot_db")),
    "rows": _PATTERN | dict.fromkeys(("pilot_delay", "pilot_rows")),
    "superimposed": _PATTERN | {"pilot_share": 0.2},
    "own": _PATTERN,
}
_LEAST_ROWS = 2  # Of known rows, that no data spills into.


class Point(NamedTuple):
    """Names a receiver or the bound, and where it is measured. Some channels have no speed."""

    receiver: str
    speed_kmh: float | None
    snr_db: float

    @property
    def noise_var(self) -> float:
        return float(10 ** (-self.snr_db / 10))

    @property
    def is_ofdm(self) -> bool:
        return self.receiver.startswith("ofdm")

    @property
    def is_ideal(self) -> bool:
        """Whether the receiver is given the true channel."""
        return self.receiver.endswith("ideal")


class Outcome(NamedTuple):
    """Holds the errors in one frame: counts, NMSEs as plain ratios, and mean squares, or None."""

    bit_errors: int
    packet_errors: int
    nmse: float | None = None
    pilot_nmse: float | None = None
    delay_mse: float | None = None
    doppler_mse: float | None = None
    angle_mse: float | None = None


@dataclass(frozen=True)
class Scenario:
    """Describes a frame, its channel and its receiver. `otfs-cs sweep --help` has the fields.

    The frame is a pilot block and the data blocks after it, or blocks with a pattern, or with
    embedded pilots one packet of the link, in which a sample is a symbol. `profile` None is the
    user's `channel`, or else the paper's. Fields that are None get their `DEFAULTS`.
    """

    grid: dsp.Grid
    profile: dsp.Profile | None
    pilots: str | OwnPart = "block"
    waveform: str | OwnPart = "otfs"
    modulation: str | OwnPart = "qpsk"
    samp_rate: float = 1.92e6
    carrier_hz: float = 4e9
    unit_power: bool = False
    antennas: int = 1
    seed: int = 0
    channel: OwnPart | None = None
    doppler_spread_hz: float | None = None
    common_doppler_hz: float = 0.0
    doppler_rate_hz_s: float = 0.0
    time_scaling: bool = False
    subcarriers: int | None = None
    fading: Any = None
    channel_model: Any = None
    code: Any = None
    packet_bytes: Any = None
    pilot_period: Any = None
    blocks: Any = None
    pilot_rows: Any = None
    pilot_delay: Any = None
    pilot_doppler: Any = None
    pilot_db: Any = None
    pilot_share: Any = None
    estimator: Any = None
    detector: Any = None
    tracking: Any = None
    full_search: Any = None
    oversampling: Any = None
    refinements: Any = None
    max_paths: Any = None
    false_alarm: Any = None
    threshold: Any = None
    delay_range: Any = None
    doppler_range: Any = None
    known_noise: Any = None

    def __post_init__(self) -> None:
        fields, is_named = vars(self), self.estimator is not None  # It is frozen.
        for name, value in DEFAULTS[kind_of(self.pilots)].items():
            if value is not None and fields[name] is None:
                fields[name] = value
        if self.is_link:
            self._complete_link()
        else:
            self._complete_blocks(is_named)
        if self.frame_samples > MAX_FRAME_SAMPLES:
            remedy = "shorter packets" if self.is_link else "a smaller grid or fewer blocks"
            raise ValueError(
                f"a frame of {self.frame_samples} samples is past the limit of"
                f" {MAX_FRAME_SAMPLES}; use {remedy}"
            )
        if not self.packets:
            raise ValueError(
                f"a packet of {self.packet_bytes} bytes needs {self.coded_bits} bits, but a frame"
                f" holds {self.frame_bits}; use shorter packets, a larger grid or more blocks"
            )
        guard = "prefix of" if self.delay_room == self.grid.cp_len else "pilot's"
        if self.max_delay > self.delay_room:
            raise ValueError(
                f"the channel's delays reach {self.max_delay:.4g} samples, past the {guard}"
                f" {self.delay_room}{' rows' * self.is_link}; allow for longer delays, or use a"
                " lower sample rate"
            )

    def _complete_link(self) -> None:
        if self.profile is None and not self.channel:
            raise ValueError(
                "the paper's channel spreads over the whole grid, which embedded pilots cannot"
                " follow; use a profile such as EVA, or pilot blocks"
            )
        if self.packet_bytes > MAX_PAYLOAD:
            raise ValueError(f"the link's packets have at most {MAX_PAYLOAD} bytes; use fewer")
        vars(self).update(pilot_rows=self.layout.frame.pilot_rows, channel_model="pulse")

    def _complete_blocks(self, has_named_estimator: bool) -> None:
        fields = vars(self)
        if self.pilots in ("impulse", "rows") and self.pilot_delay is None:
            fields["pilot_delay"] = math.ceil(self.max_delay) + self.time_scaling
        if self.pilots == "rows" and self.pilot_rows is None:
            fields["pilot_rows"] = self.pilot_delay + max(self.pilot_delay + 1, _LEAST_ROWS)
        pattern = self.pattern
        if pattern and self.pilots == "impulse" and self.pilot_db is None:
            # That of the cells which it displaces. The table should say how much that is.
            fields["pilot_db"] = round(10 * math.log10(np.count_nonzero(pattern.mask)), 3)
        if self.packet_bytes is None:  # One packet fills the frame.
            lengths = range(1, min(self.frame_bits // 8, MAX_PACKET_BYTES) + 1)
            fitting = bisect.bisect(lengths, self.frame_bits, key=self._coded_length)
            fields["packet_bytes"] = max(fitting, 1)
        if self.tracking is None:
            # The tracker refits whatever it is given, and so would hide a named estimator.
            needs_it = pattern is None or bool(pattern.values[~pattern.mask].any())
            is_ours = not (has_named_estimator or isinstance(self.detector, OwnPart))
            fields["tracking"] = needs_it and is_ours

    @property
    def is_link(self) -> bool:
        return self.pilots == "embedded"

    @property
    def layout(self) -> StripLayout:
        return _strip_layout(self.grid, self.pilot_rows)

    @property
    def header(self) -> Header:
        """It is not sent, but the CRCs cover it."""
        return Header(self.packet_bytes, str(self.modulation), self.code, 0, StripLayout.version)

    @property
    def segments(self) -> tuple[Segment, ...]:
        return self.layout.segments(self.header)

    @property
    def pattern(self) -> dsp.PilotPattern | None:
        if self.pilots in ("block", "embedded"):
            return None
        sizes = self.pilot_rows, self.pilot_delay, self.pilot_doppler
        return _pattern(self.pilots, self.grid, *sizes, self.pilot_db, self.pilot_share)

    @property
    def constellation(self) -> dsp.Constellation:
        return _constellation(self.modulation)

    @property
    def array(self) -> dsp.LinearArray | None:
        return dsp.LinearArray(self.antennas) if self.antennas > 1 else None

    @property
    def frame_samples(self) -> int:
        if self.is_link:
            return self.pilot_rows + sum(it.strips for it in self.segments) * self.grid.delay_bins
        return (self.blocks or self.pilot_period) * self.grid.block_len

    @property
    def data_symbols(self) -> int:
        if self.is_link:
            return sum(it.strips for it in self.segments) * self.layout.frame.data_rows
        if pattern := self.pattern:
            return self.blocks * pattern.data_size
        return (self.pilot_period - 1) * self.grid.size

    @property
    def frame_bits(self) -> int:
        return self.data_symbols * self.constellation.bits_per_symbol

    @property
    def coded_bits(self) -> int:
        """Of one packet. The link's fills its frame."""
        return self.frame_bits if self.is_link else self._coded_length(self.packet_bytes)

    def _coded_length(self, packet_bytes: int) -> int:
        return calls.coded_length(self.code, 8 * packet_bytes)

    @property
    def energy_per_bit(self) -> float:
        """Eb: what the data symbols spend on a bit of payload."""
        power = self.pattern.data_power if self.pattern else 1
        return power * self.data_symbols * self.coded_bits / self.frame_bits / 8 / self.packet_bytes

    @property
    def frame_energy(self) -> float:
        """On average, with pilots and prefixes. A prefix has the mean power of the rest."""
        grid, power = self.grid, 1.0
        if pattern := self.pattern:
            pilots = float(np.sum(np.abs(pattern.values) ** 2))
            power = (pilots + pattern.data_size * pattern.data_power) / grid.size
        return power * self.frame_samples * (guards_on(grid).cyclic or grid.size / grid.block_len)

    @property
    def packets(self) -> int:
        """In one frame."""
        return self.frame_bits // self.coded_bits

    @property
    def peak_goodput(self) -> float:
        """In bit/s/Hz, with no packet lost: payload bits for each sample of the frame."""
        return 8 * self.packet_bytes * self.packets / self.frame_samples

    @property
    def echoes(self) -> DelayProfile:
        """The channel's delays through the link's pulse."""
        if self.profile is None:
            return calls.limits(self.own_channel(0.0)).echoes
        return DelayProfile.of(self.profile.delays * self.samp_rate, self.profile.powers)

    @property
    def max_delay(self) -> float:
        """In samples."""
        if self.channel:
            return calls.limits(self.own_channel(0.0)).delay
        return longest_delay(self.profile, self.grid.delay_bins, self.samp_rate)

    def motion(self, speed_kmh: float | None) -> Motion:
        if self.channel:
            spread = calls.limits(self.own_channel(speed_kmh)).doppler
        elif self.profile is None:
            return Motion(self.frame_samples, 0.5 / self.grid.delay_bins)
        else:
            hertz = self.doppler_spread_hz or doppler_shift(speed_kmh or 0, self.carrier_hz)
            spread = hertz / self.samp_rate
        motion = Motion(
            self.frame_samples,
            spread,
            self.fading == "gaussian",
            self.common_doppler_hz / self.samp_rate,
            self.doppler_rate_hz_s / self.samp_rate**2,
            self.carrier_hz / self.samp_rate if self.time_scaling else math.inf,
        )
        if motion.max_doppler >= 0.5:
            raise ValueError(
                f"Dopplers reach {motion.max_doppler * self.samp_rate:.4g} Hz, more than half the"
                " sample rate; use a lower speed or a higher rate"
            )
        if motion.drift and self.max_delay + motion.drift > self.delay_room:
            raise ValueError(
                f"time scaling moves the delays by {motion.drift:.3g} samples in a frame, and so"
                f" past the guard of {self.delay_room}; use a longer guard or a shorter frame"
            )
        return motion

    @property
    def delay_room(self) -> int:
        """The longest delay that the frame allows for."""
        if self.is_link:
            return self.layout.frame.pilot_rows
        most = self.pattern.max_delay if self.pattern else None
        return self.grid.cp_len if most is None else min(most, self.grid.cp_len)

    def own_channel(self, speed_kmh: float | None) -> calls.OwnChannel:
        assert self.channel is not None
        grid = replace(self.grid, samp_rate=self.samp_rate)
        return calls.OwnChannel(self.channel, grid, speed_kmh, self.carrier_hz)

    def settings(self) -> dict[str, Any]:
        """Every field as a plain value, and the version. None marks what does not apply."""
        grid, profile = self.grid, self.profile
        plain = {
            name: str(it) if isinstance(it, OwnPart) else it for name, it in vars(self).items()
        }
        plain |= {"delay_bins": grid.delay_bins, "doppler_bins": grid.doppler_bins}
        del plain["grid"]
        if not self.is_link:
            plain |= {"cp_len": grid.cp_len, "guard": grid.guard}
        if self.pattern:  # Untracked, its estimate does not go stale.
            plain["tracking"] = self.tracking or None
        if self.channel:
            plain |= dict.fromkeys(["fading", "taps"])
        elif profile is None:
            plain |= dict.fromkeys(["samp_rate", "carrier_hz", "fading", "taps"])
            plain |= {"profile": "paper", "unit_power": True}
        else:
            # The taps themselves, since a file can change and keep its name.
            taps = enumerate(zip(profile.delays, profile.powers_db, strict=True))
            plain["profile"] = profile.name
            plain["taps"] = " ".join(
                f"{delay * 1e9:.12g}ns:{power:.12g}dB{':LOS' * (tap in profile.line_of_sight)}"
                for tap, (delay, power) in taps
            )
        return plain | {"version": __version__}


def longest_delay(profile: dsp.Profile | None, delay_bins: int, samp_rate: float) -> float:
    """Return it in samples. It is rounded, as 5e-6 × 1e6 must not ask for a prefix of 6."""
    return delay_bins if profile is None else round(float(profile.delays.max()) * samp_rate, 9)


def kind_of(pilots: str | OwnPart) -> str:
    """Return the key of these pilots in `DEFAULTS`."""
    return pilots if isinstance(pilots, str) else "own"


@functools.lru_cache(maxsize=16)
def _constellation(modulation: str | OwnPart) -> dsp.Constellation:
    return dsp.Constellation(modulation.target if isinstance(modulation, OwnPart) else modulation)


@functools.lru_cache(maxsize=16)
def _strip_layout(grid: dsp.Grid, pilot_rows: int | None) -> StripLayout:
    return StripLayout(Link(grid=grid, pilots="embedded", pilot_rows=pilot_rows))


@functools.lru_cache(maxsize=32)
def _pattern(kind: str | OwnPart, grid: dsp.Grid, *options: Any) -> dsp.PilotPattern:
    rows, max_delay, max_doppler, energy_db, share = options
    try:
        if kind == "impulse":
            energy = None if energy_db is None else 10 ** (energy_db / 10)
            return dsp.PilotPattern.impulse(grid, max_delay, max_doppler, energy)
        if kind == "rows":
            return dsp.PilotPattern.rows(grid, rows, max_delay)
    except ValueError as error:
        raise ValueError(
            f"the pilot does not fit the grid ({error}); use more bins, or a smaller pilot"
        ) from None
    return kind.target if isinstance(kind, OwnPart) else dsp.PilotPattern.superimposed(grid, share)
