"""Draws one random channel, which is the same for every waveform.

In the "block" model, fractional delays are periodic within each OTFS block or OFDM symbol, which
is exact for both receivers. In the "stream" model they leak across any prefix, since both fill the
band. That hurts OFDM's short symbols far more, and real OFDM avoids it with guard subcarriers.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import dsp
from ..._types import Complexes, Reals, Samples
from ...dsp.channel.rays import Rays
from ...dsp.frame.pulse import SPAN, raised_cosine
from .scenario import Scenario
from .spread import PULSE

_STREAM_TAPS = 512  # The blocks fill the band, so the interpolator must be long.
_PULSED_TAPS = 32
_POWER_POINTS = 8  # To a turn of the fastest ray, for a frame's mean power.
_SECTOR_DEG = 60  # Either way. Towards an array's ends, the error of an angle has no bound.


class Channel:
    """Holds the paths and noise of one frame. Only the ideal curves may look at its rays.

    Attributes:
        rays: For a sample rate of 1, so in samples and cycles a sample, at the first sample.
            They are those of the first antenna.
    """

    def __init__(
        self, scenario: Scenario, speed_kmh: float | None, rng: np.random.Generator
    ) -> None:
        self._model, self._array = scenario.channel_model, scenario.array
        self._motion = motion = scenario.motion(speed_kmh)
        # The angles have a stream of their own, so that all else is the same for any array.
        apart = np.random.Generator(rng.bit_generator.jumped())  # type: ignore[attr-defined]
        (delays, cycles, gains), angles = _draw(scenario, speed_kmh, rng)
        drawn = apart.uniform(-_SECTOR_DEG, _SECTOR_DEG, len(gains))
        self._angles = drawn if angles is None else angles
        shape = scenario.antennas, 2 * scenario.frame_samples
        self._noise = rng.normal(0, math.sqrt(0.5), shape).view(np.complex128)
        self._scales = (cycles + motion.common) / motion.carrier
        # The receiver's timing is early enough that no path ever comes before it.
        self.rays = Rays(delays + motion.lead, cycles, gains)

    @property
    def is_steady(self) -> bool:
        """Whether each ray keeps its delay and its Doppler."""
        return not (self._motion.rate or self._scales.any())

    def at_antennas(self) -> list[Any]:
        """Return the channel to each antenna."""
        found = []
        for steering in (self._array or dsp.LinearArray(1)).steering(self._angles):
            found.append(copy.copy(self))
            found[-1].rays = self.rays._replace(gains=self.rays.gains * steering)
        return found

    def rays_near(self, time: float) -> Rays:
        """Return the steady `rays` that agree with this channel around sample `time`."""
        delays, cycles, gains = self.rays
        shift = self._motion.rate * (time - self._motion.samples / 2)
        turned = gains * np.exp(2j * np.pi * (self._swept(time) - shift * time))
        return Rays(delays - self._scales * time, cycles + shift, turned)

    def paths(self, grid: dsp.Grid, block: int = 0) -> dsp.Paths:
        """Return the paths in the middle of that block of the frame on `grid`."""
        found = _paths(self.rays_near((block + 0.5) * grid.block_len), grid).advanced(grid, block)
        return replace(found, angle_deg=self._angles) if self._array else found

    def carry(
        self, sent: Samples, grid: dsp.Grid, noise_var: float, first_lag: int = 0
    ) -> tuple[Samples, Samples]:
        """Send whole blocks, and return [antenna, sample] with the noise and without it.

        Only a channel with a pulse has a choice of timing. It is read from sample `first_lag` on.
        """
        clean = np.array([it._propagate(sent, grid, first_lag) for it in self.at_antennas()])
        if self._motion.rate:
            turns = self._swept(np.arange(len(sent)) + first_lag)
            clean = (clean * np.exp(2j * np.pi * turns)).astype(np.complex64)
        noisy = clean + math.sqrt(noise_var) * self._noise[:, : len(sent)]
        return noisy.astype(np.complex64), clean

    def _swept(self, time: Any) -> Any:
        """The turns that the Doppler rate adds."""
        return self._motion.rate / 2 * (time - self._motion.samples / 2) ** 2

    def _propagate(self, sent: Samples, grid: dsp.Grid, first_lag: int) -> Samples:
        if self._model == "block":
            return dsp.BlockChannel(grid, _paths(self.rays, grid)).process(sent)
        return self._stream(sent, self.rays, 1, _STREAM_TAPS)

    def _stream(self, sent: Samples, rays: Rays, rate: int, taps: int) -> Samples:
        """As many samples as were sent, with no latency."""
        scales = self._scales if self._scales.any() else 0.0
        stream = dsp.MultipathChannel(*rays, rate, interpolator_taps=taps, time_scales=scales)
        tail = 2 * stream.latency + math.ceil(rate * self._motion.lead) + 2
        return stream.process(np.pad(sent, (0, tail)))[stream.latency :][: len(sent)]


class PulsedChannel(Channel):
    """Applies the link's pulse at two samples a symbol, then the rays, then a matched filter.

    Its samples are a symbol apart, where the filter leaves the noise white.
    """

    def __init__(
        self, scenario: Scenario, speed_kmh: float | None, rng: np.random.Generator
    ) -> None:
        super().__init__(scenario, speed_kmh, rng)
        delays, cycles, gains = self.rays
        # All receivers allow for delays on either side, so here they drift about the profile's.
        middle = self._scales * scenario.frame_samples / 2 - self._motion.lead
        self.rays = Rays(delays + middle + scenario.echoes.timing, cycles, gains)
        if scenario.unit_power:
            power = np.mean([it._power(scenario.frame_samples) for it in self.at_antennas()])
            self.rays = self.rays._replace(gains=gains / math.sqrt(power))

    def taps(self, times: Reals, lags: NDArray[np.intp]) -> Complexes:
        """Return the weight in sample `time` of the symbol sent `lag` before: [time, lag]."""
        if self.is_steady:
            delays, gains = self._gains(times)
            return gains @ raised_cosine(lags - delays[:, None], PULSE.rolloff)
        rows = []
        for time in times:
            delays, cycles, gains = self.rays_near(time)
            turned = gains * np.exp(2j * np.pi * cycles * time)
            rows.append(turned @ raised_cosine(lags - delays[:, None], PULSE.rolloff))
        return np.array(rows)

    def _gains(self, times: Reals) -> tuple[Reals, Complexes]:
        """The distinct delays, and the sum of each one's rays: [time, delay]."""
        delays, cycles, gains = self.rays
        distinct, tap = np.unique(delays, return_inverse=True)
        weights = gains[:, None] * (tap[:, None] == np.arange(len(distinct)))
        return distinct, np.exp(2j * np.pi * np.outer(times, cycles)) @ weights

    def _power(self, samples: int) -> float:
        """At the antenna, averaged over the frame."""
        turns = float(np.abs(self.rays.dopplers).max()) * samples
        count = min(_POWER_POINTS * math.ceil(turns + 1), samples)
        delays, gains = self._gains((np.arange(count) + 0.5) * samples / count)
        overlaps = raised_cosine(delays - delays[:, None], PULSE.rolloff)
        return float(np.vdot(gains, gains @ overlaps).real / count)

    def _propagate(self, sent: Samples, grid: dsp.Grid, first_lag: int) -> Samples:
        (delays, cycles, gains), sps, pulse = self.rays, PULSE.sps, PULSE.taps
        late = math.ceil(self._motion.drift)  # Added to all delays, as none may be below 0.
        margin = abs(first_lag) + SPAN + 2 * late  # Of silence, in symbols.
        impulses = np.zeros((len(sent) + 2 * margin) * sps, np.complex64)
        impulses[margin * sps :: sps][: len(sent)] = sent
        start = margin + late  # The output's symbol at which the frame's time is 0.
        earlier = gains * np.exp(-2j * np.pi * cycles * start)
        rays = Rays(delays + late + self._scales * start, cycles, earlier)
        arrived = self._stream(_filter(impulses, pulse), rays, sps, _PULSED_TAPS)
        return _filter(arrived, pulse)[(start + first_lag) * sps :: sps][: len(sent)]


def prediction_nmse(clean: Samples | Complexes, modelled: Samples | Complexes) -> float:
    """Return an estimate's NMSE, from what it predicts of the noiseless received symbols."""
    return float(np.sum(np.abs(clean - modelled) ** 2) / np.sum(np.abs(clean) ** 2))


def _draw(scenario: Scenario, speed_kmh: Any, rng: np.random.Generator) -> tuple[Rays, Any]:
    """The rays, and their angles if a user's channel gives those."""
    if scenario.channel:
        rays, angles = scenario.own_channel(speed_kmh).draw(rng)
        size = np.linalg.norm(rays.gains) if scenario.unit_power else 1
        return rays._replace(gains=rays.gains / size), angles
    if scenario.profile is None:
        paths = dsp.Paths.random(scenario.grid, seed=rng)
        return Rays(paths.delay, paths.doppler / scenario.grid.size, paths.gain), None
    spread_hz, profile = scenario.motion(speed_kmh).spread * scenario.samp_rate, scenario.profile
    seconds, hertz, gains = profile.draw_spread(
        spread_hz, scenario.fading, rng, unit_power=scenario.unit_power
    )
    delays = np.minimum(seconds * scenario.samp_rate, scenario.max_delay)
    return Rays(delays, hertz / scenario.samp_rate, gains), None


def _paths(rays: Rays, grid: dsp.Grid) -> dsp.Paths:
    """As the first block on `grid` sees them."""
    return rays.to_paths(replace(grid, samp_rate=1))


def _filter(samples: Samples, taps: Reals) -> Samples:
    """With the middle tap at no delay. Two real convolutions are faster than a complex one."""
    real, imag = (np.convolve(part, taps, "same") for part in (samples.real, samples.imag))
    return (real + 1j * imag).astype(np.complex64)
