"""What a sweep simulates: all that one channel's outcome depends on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ... import __version__, dsp
from ...dsp.channel.rays import doppler_shift
from ...dsp.coding.registry import code_named
from ...dsp.frame.constellation import MODULATIONS
from ...dsp.frame.grid import guards_on
from .echoes import Echoes
from .motion import Motion
from .own import calls
from .own.part import Own

MAX_FRAME_SAMPLES = 1 << 22
# `settings` names these only if they are not the default, which is what older tables had.
LATER_FIELDS = (
    *("detector", "channel", "guard"),
    *("doppler_spread_hz", "common_doppler_hz", "doppler_rate_hz_s", "time_scaling"),
)


class Point(NamedTuple):
    """One of `choices.RECEIVERS`, and where it is measured. Some channels have no speed."""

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


@dataclass(frozen=True)
class Scenario:
    """A frame of one pilot block and `pilot_period` − 1 data blocks, its channel and receiver.

    `profile` None is the user's `channel`, or else the paper's. docs/sweeps.md has the rest.
    """

    grid: dsp.Grid
    profile: dsp.Profile | None
    samp_rate: float = 1.92e6
    carrier_hz: float = 4e9
    fading: str = "single"
    unit_power: bool = False
    channel_model: str = "block"
    pilot_period: int = 7
    modulation: str = "qpsk"
    code: str | Own = "conv"
    packet_bytes: int = 125
    estimator: str | Own = "joint"
    oversampling: int = 1
    refinements: int = 10
    tracking: bool = True
    full_search: bool = False
    subcarriers: int | None = None
    seed: int = 0
    detector: str | Own | None = None
    channel: Own | None = None
    doppler_spread_hz: float | None = None
    common_doppler_hz: float = 0.0
    doppler_rate_hz_s: float = 0.0
    time_scaling: bool = False

    def __post_init__(self) -> None:
        self._check_length("a smaller grid or fewer blocks")
        if not self.packets:
            raise ValueError(
                f"a packet of {self.packet_bytes} bytes needs {self.coded_bits} bits, but a frame"
                f" holds {self.frame_bits}; use shorter packets, a larger grid or more blocks"
            )
        if self.max_delay > self.grid.cp_len:
            raise ValueError(
                f"the channel's delays reach {self.max_delay:.4g} samples, past the prefix of"
                f" {self.grid.cp_len}; use a longer prefix or a lower sample rate"
            )

    def _check_length(self, remedy: str) -> None:
        if self.frame_samples > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"a frame of {self.frame_samples} samples is past the limit of"
                f" {MAX_FRAME_SAMPLES}; use {remedy}"
            )

    @property
    def frame_samples(self) -> int:
        return self.pilot_period * self.grid.block_len

    @property
    def data_symbols(self) -> int:
        return (self.pilot_period - 1) * self.grid.size

    @property
    def frame_bits(self) -> int:
        return self.data_symbols * MODULATIONS[self.modulation]

    @property
    def coded_bits(self) -> int:
        """Of one packet."""
        return self._coded_length(self.packet_bytes)

    def _coded_length(self, packet_bytes: int) -> int:
        if isinstance(self.code, Own):
            return calls.coded_length(self.code, 8 * packet_bytes)
        return code_named(self.code).coded_length(8 * packet_bytes)

    @property
    def energy_per_bit(self) -> float:
        """Eb: what the data symbols spend on a bit of payload."""
        return self.coded_bits / MODULATIONS[self.modulation] / (8 * self.packet_bytes)

    @property
    def frame_energy(self) -> float:
        """On average, with pilots and prefixes."""
        return (
            self.frame_samples
            if guards_on(self.grid).cyclic
            else self.pilot_period * self.grid.size
        )

    @property
    def own_parts(self) -> list[Own]:
        return [value for value in vars(self).values() if isinstance(value, Own)]

    @property
    def packets(self) -> int:
        """In one frame."""
        return self.frame_bits // self.coded_bits

    @property
    def peak_goodput(self) -> float:
        """In bit/s/Hz, with no packet lost: payload bits for each sample of the frame."""
        return 8 * self.packet_bytes * self.packets / self.frame_samples

    @property
    def echoes(self) -> Echoes | None:
        """The profile through the pulse, if there is one."""
        return None

    @property
    def max_delay(self) -> float:
        """In samples."""
        if self.channel:
            return calls.limits(self.own_channel(0.0)).delay
        return longest_delay(self.profile, self.grid.delay_bins, self.samp_rate)

    def spread_hz(self, speed_kmh: float | None) -> float:
        """A profile's Doppler spread."""
        if self.doppler_spread_hz is not None:
            return self.doppler_spread_hz
        return doppler_shift(speed_kmh or 0, self.carrier_hz)

    def motion(self, speed_kmh: float | None) -> Motion:
        if self.channel:
            spread = calls.limits(self.own_channel(speed_kmh)).doppler
        elif self.profile is None:
            return Motion(self.frame_samples, 0.5 / self.grid.delay_bins)
        else:
            spread = self.spread_hz(speed_kmh) / self.samp_rate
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
        return self.grid.cp_len

    def own_channel(self, speed_kmh: float | None) -> calls.OwnChannel:
        assert self.channel is not None
        grid = replace(self.grid, samp_rate=self.samp_rate)
        return calls.OwnChannel(self.channel, grid, speed_kmh, self.carrier_hz)

    def settings(self) -> dict[str, Any]:
        """Every field as a plain value, and the version. None marks what does not apply."""
        grid, profile = self.grid, self.profile
        plain = {
            "delay_bins": grid.delay_bins,
            "doppler_bins": grid.doppler_bins,
            "cp_len": grid.cp_len,
        } | {
            name: str(value) if isinstance(value, Own) else value
            for name, value in vars(self).items()
            if name != "grid" and (name not in LATER_FIELDS or value != getattr(Scenario, name))
        }
        if grid.guard != dsp.Grid.guard:
            plain["guard"] = grid.guard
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
    """In samples. Rounded, as 5e-6 × 1e6 must not ask for a prefix of 6."""
    return delay_bins if profile is None else round(float(profile.delays.max()) * samp_rate, 9)
