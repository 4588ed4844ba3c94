"""Simulates a physical channel for any waveform, with paths in seconds and hertz."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _checks
from ..._exclusive import exclusive
from ..._types import Samples
from ..frame.grid import Grid
from ._multipath_kernels import (
    CHUNK,
    MAX_TILE,
    TAP_GROUP,
    TURN,
    Chirp,
    DelayLine,
    Rotors,
    filter_bank,
    propagate,
    tile_for,
    turns_by,
    white_noise,
)
from .antennas import LinearArray, antenna_count
from .paths import Paths, checked_angles
from .rays import MAX_DELAY_SAMPLES, MAX_LEVEL, Rays, checked_rays, checked_time_scales

MAX_CLOCK_OFFSET_PPM = 10_000
_MIN_HISTORY = 4096  # delays can grow to this many samples while running and leave no gap


class MultipathChannel:
    """Streams samples through moving paths, carrier and clock offsets, and white noise.

        y[m] = sum_i gains[i] exp(j 2 pi f[i] t) x((1 + time_scales[i]) t - delays[i])
        f[i] = dopplers[i] + carrier_offset_hz + doppler_rate_hz_s t / 2
        t    = (m / (1 + clock_offset_ppm / 1e6) - latency) / samp_rate

    Time t is zero at input sample 0. So `gains` hold at output sample `latency`, and dropping
    that many samples leaves the textbook channel. A positive clock offset is a receiver that
    samples too fast: more comes out than goes in. Output, noise included, does not depend on how
    the input is cut into calls.

    The noise has variance `noise_voltage` squared. `interpolator_taps`, a multiple of 8, is twice
    the latency: the default is accurate over 80% of the band, and more taps cover more of it.
    `start` is the number of the first input sample, as if silence had gone before.

    `time_scales` has one number for all paths, or one for each, and cannot change. The fastest
    path sets how much comes out, and the others fall behind it.

    With an `array`, `angles_deg` says where each path comes from, and the output has a row for
    each antenna, with noise of its own.

    The clock offset does not move the carrier, so give both if one crystal drives both. Without a
    clock offset or time scaling, whole delays are exact. The interpolator errs by at most −85 dB
    over the central 80, 90, 95 and 98.7% of the band with 32, 64, 128 and 512 taps, and by −65 dB
    over 80% with 24. With a clock offset, a Doppler rate or time scaling it errs by up to −80 dB. A
    process that compiles the kernels may round differently from one that loads them, by about 1e-6.

    These are the limits:
        delays: 0 to 2²⁰ samples, for up to 16384 paths.
        dopplers, carrier_offset_hz: each within ±samp_rate/2. Positive raises the frequency.
        doppler_rate_hz_s: ±samp_rate²/2. A frequency that passes samp_rate/2 aliases.
        gains, noise_voltage: up to 1e15.
        clock_offset_ppm: ±10000.
        interpolator_taps: 24 to 4096.
        start: up to 2⁵².
        time_scales: ±0.01, as the speed of approach over that of the wave. Each different scale
            costs an interpolation. A path that falls 2²⁰ samples behind raises a ValueError.

    >>> channel = MultipathChannel([2e-6], [0.0], [0.5], samp_rate=1e6)
    >>> channel.process(np.ones(20))[channel.latency :].real.tolist()
    [0.0, 0.0, 0.5, 0.5]
    """

    def __init__(
        self,
        delays: ArrayLike,
        dopplers: ArrayLike,
        gains: ArrayLike,
        samp_rate: float,
        noise_voltage: float = 0.0,
        seed: int = 0,
        carrier_offset_hz: float = 0.0,
        clock_offset_ppm: float = 0.0,
        *,
        interpolator_taps: int = 32,
        start: int = 0,
        doppler_rate_hz_s: float = 0.0,
        time_scales: ArrayLike = 0.0,
        array: LinearArray | None = None,
        angles_deg: ArrayLike | None = None,
    ) -> None:
        self._array, self._antennas, self._angles = array, antenna_count(array), angles_deg
        self._samp_rate = _checks.positive("samp_rate", samp_rate)
        limit = MAX_CLOCK_OFFSET_PPM
        ppm = _checks.real("clock_offset_ppm", clock_offset_ppm, -limit, limit)
        self._clock = 1 + Fraction(ppm) / 10**6  # output samples in the time of an input sample
        self._scales = checked_time_scales(time_scales)
        self._fastest = 1 + Fraction(self._scales.max())
        self._ratio = self._clock / self._fastest  # output samples for each input sample
        self._drifts = float(1 / self._clock - 1) + self._scales / float(self._clock)
        # The samples by which the slowest path falls behind the fastest, for each input sample.
        self._parting = float(np.ptp(self._scales) / float(self._fastest))
        self._tile = tile_for(abs(self._drifts).max())
        taps = _checks.integer("interpolator_taps", interpolator_taps, 24, 4096)
        if taps % TAP_GROUP:
            raise ValueError(f"interpolator_taps must be a multiple of {TAP_GROUP}, not {taps}")
        self._bank = filter_bank(taps)
        # Before time zero a slow path is early, so the output waits for this many more samples.
        self._lead = math.ceil(-self.latency * self._scales.min(initial=0))
        self._seed = _checks.integer("seed", seed)
        self._start = _checks.integer("start", start, 0, 2**52)
        self._rays = checked_rays(delays, dopplers, gains, self._samp_rate)
        self._carrier_offset_hz = self._checked_carrier_offset(carrier_offset_hz)
        self._rate = self._checked_rate(doppler_rate_hz_s)
        self.set_noise_voltage(noise_voltage)
        self.reset()
        # This loads the kernels.
        self._advance(np.zeros(0, np.complex64), np.zeros((self._antennas, 0), np.complex64))

    @exclusive
    def reset(self) -> None:
        """Start again, as a new channel with the present settings would."""
        purposes = "multipath noise", *(f"antenna {m}" for m in range(1, self._antennas))
        self._bits = [_checks.generator(self._seed, each).bit_generator for each in purposes]
        self._line = DelayLine(self._start)
        # Each path has turned through `_offsets` + `_steps` m / TURN turns by output sample m.
        self._offsets = np.zeros(0)
        self._steps: NDArray[np.int64] = np.zeros(0, np.int64)
        self._chirp = Chirp(self.latency * self._clock, self._rate)
        self.set_paths(*self._rays)

    @property
    def latency(self) -> int:
        """Samples by which a path of no delay comes late."""
        return self._bank.shape[1] // 2

    @property
    def tail(self) -> int:
        """How many zeros must follow the input so far, for all of it to come out by every path."""
        longest = np.round(self._rays.delays.max(initial=0) * self._samp_rate, 9)
        behind = longest + 2 * self.latency + self._parting * self._line.end
        return math.ceil(behind * max(self._fastest, 1) / (1 - self._parting)) + self._lead

    @property
    def angles_deg(self) -> ArrayLike | None:
        """Where the paths come from, if that was given."""
        return self._angles

    @exclusive
    def process(self, samples: ArrayLike, out: Samples | None = None) -> Samples:
        """Take the next samples and return the next output, at the front of `out` if given.

        With an array, `out` has a row for each antenna.
        """
        samples = np.asarray(samples)
        if samples.ndim != 1 or samples.dtype.kind not in "iufc":
            raise ValueError("samples must be a flat array of numbers")
        count = self.output_length(len(samples))
        shape = (count,) if self._array is None else (self._antennas, count)
        if out is None:
            out = np.empty(shape, np.complex64)
        elif not _can_hold(out, shape) or np.may_share_memory(out, samples):
            raise ValueError(
                f"out must be a contiguous, writable complex64 array of at least {count} samples"
                f"{' for each antenna' * (len(shape) - 1)}, apart from the input"
            )
        if self._parting:
            self._keep_for(self._rays, self._line.end + len(samples))
        done = 0
        for first in range(0, len(samples), CHUNK):
            chunk = np.ascontiguousarray(samples[first : first + CHUNK], np.complex64)
            done += self._advance(chunk, np.atleast_2d(out)[:, done:])
        return out[..., :count]

    def output_length(self, input_length: int) -> int:
        """Returns how many samples the next `input_length` will yield."""
        return self._produced(self._line.end + input_length) - self._produced(self._line.end)

    def output_index(self, sample: int) -> int:
        """Returns the output sample at which input `sample` arrives by the fastest direct path."""
        return round(int(sample) * self._ratio + self.latency * self._clock)

    @exclusive
    def rays_at(self, sample: int) -> Rays:
        """Returns the true paths, if `output_index(sample)` is taken to be input `sample`.

        The gains are those at that output sample, and so are the delays and the Dopplers, which
        include the carrier offset.
        """
        sample = _checks.integer("sample", sample)
        index = self.output_index(sample)
        time = index / self._clock - self.latency
        behind = (self._scales.max() - self._scales) * float(time)
        later = (float(sample - self._fastest * time) + behind) / self._samp_rate
        swept, cycles = self._chirp.at(index)
        turns = self._offsets + turns_by(self._steps, index) + float(swept)
        common = self._carrier_offset_hz + float(cycles * self._clock) * self._samp_rate
        return Rays(
            self._rays.delays + later,
            self._rays.dopplers + common,
            self._rays.gains * np.exp(2j * np.pi * turns),
        )

    @exclusive
    def paths_at(self, grid: Grid, sample: int) -> Paths:
        """Returns `rays_at` on a grid, for a block whose body begins at input `sample`.

        A grid with no sample rate of its own is taken to run at the channel's.
        """
        _checks.instance("grid", grid, Grid)
        delays, dopplers, gains = self.rays_at(sample)
        rate = grid.samp_rate or self._samp_rate
        return Paths(delays * rate, dopplers * grid.size / rate, gains, self._angles)

    def set_noise_voltage(self, noise_voltage: float) -> None:
        """Change the noise from the next sample on."""
        self._noise_voltage = _checks.real("noise_voltage", noise_voltage, 0, MAX_LEVEL)

    @exclusive
    def set_carrier_offset_hz(self, carrier_offset_hz: float) -> None:
        """Change the carrier offset from the next sample on, with no jump in phase."""
        self._carrier_offset_hz = self._checked_carrier_offset(carrier_offset_hz)
        self._retune()

    @exclusive
    def set_doppler_rate_hz_s(self, doppler_rate_hz_s: float) -> None:
        """Change the Doppler rate from the next sample on, with no jump in phase or frequency."""
        self._rate = self._checked_rate(doppler_rate_hz_s)
        self._chirp = self._chirp.bent(self._now(), self._rate)

    @exclusive
    def set_paths(
        self,
        delays: ArrayLike,
        dopplers: ArrayLike,
        gains: ArrayLike,
        angles_deg: ArrayLike | None = None,
    ) -> None:
        """Change the paths from the next sample on.

        Path i keeps the phase that it has gathered, and its angle unless new ones are given. A
        delay that is raised past both 4096 samples and its earlier values starts with a gap.
        """
        rays = checked_rays(delays, dopplers, gains, self._samp_rate)
        angles = self._angles if angles_deg is None else angles_deg
        if angles is not None or self._antennas > 1:
            angles = checked_angles("angles_deg", () if angles is None else angles, len(rays.gains))
        if len(self._scales) not in (1, len(rays.gains)):
            raise ValueError(
                f"time_scales must have one entry, or one for each of the {len(rays.gains)} paths,"
                f" not {len(self._scales)}"
            )
        self._keep_for(rays, self._line.end)
        self._rays, self._angles = rays, angles
        self._retune()

    def _checked_carrier_offset(self, hertz: float) -> float:
        return _checks.real("carrier_offset_hz", hertz, -self._samp_rate / 2, self._samp_rate / 2)

    def _checked_rate(self, hertz_a_second: float) -> Fraction:
        """In cycles an output sample, for each output sample."""
        limit = self._samp_rate * self._samp_rate / 2
        rate = _checks.real("doppler_rate_hz_s", hertz_a_second, -limit, limit)
        return Fraction(rate) / (Fraction(self._samp_rate) * self._clock) ** 2

    def _now(self) -> Fraction:
        """The output sample from which a change holds: the next, or else that of time zero."""
        return max(self.latency * self._clock, Fraction(self._produced(self._line.end)))

    def _produced(self, consumed: int) -> int:
        """Outputs due after `consumed` inputs: those that lie half a sample short of the next."""
        ratio, consumed = self._ratio, consumed - self._lead
        return max((2 * consumed - 1) * ratio.numerator // (2 * ratio.denominator) + 1, 0)

    def _retune(self) -> None:
        """Rebuild the kernel's tables so that each path turns on from where it stands."""
        hertz = self._rays.dopplers + self._carrier_offset_hz
        cycles = hertz / self._samp_rate / float(self._clock)
        steps = ((cycles - np.floor(cycles + 0.5)) * TURN).astype(np.int64)
        time_zero, now = self.latency * self._clock, self._now()
        offsets = -cycles * float(time_zero)
        kept = min(len(steps), len(self._steps))
        offsets[:kept] = self._offsets[:kept] + turns_by(self._steps[:kept] - steps[:kept], now)
        self._offsets, self._steps = (offsets % 1.0).ravel(), steps

        scales, drifts = (np.broadcast_to(it, steps.shape) for it in (self._scales, self._drifts))
        order = np.lexsort((scales, self._rays.delays))
        firsts = np.unique((self._rays.delays + 1j * scales)[order], return_index=True)[1]
        echoes = order[firsts]
        self._echo_drifts = drifts[echoes]
        lags = np.round(self._rays.delays[echoes] * self._samp_rate, 9)  # 3e-6 * 1e6 is not quite 3
        angles = 2 * np.pi * np.outer(cycles[order], np.arange(self._tile))
        rotors = Rotors(
            lags=lags + self.latency * (1 + scales[echoes]),
            bounds=np.append(firsts, len(order)).astype(np.int64),
            gains=(self._rays.gains * np.exp(2j * np.pi * offsets))[order],
            steps=steps[order],
            spins=np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32),
        )
        self._rotors = [rotors]  # For each antenna.
        if self._array is not None and self._angles is not None:
            others = self._array.steering(self._angles)[1:]
            self._rotors += [rotors._replace(gains=rotors.gains * row[order]) for row in others]

    def _keep_for(self, rays: Rays, consumed: int) -> None:
        """Remember as much input as `rays` need until `consumed` samples have come in."""
        behind = self._parting * consumed
        if behind > MAX_DELAY_SAMPLES:
            raise ValueError(
                f"by input sample {consumed} the time_scales part the paths by over"
                f" {MAX_DELAY_SAMPLES} samples; use a shorter stream, or closer time_scales"
            )
        longest = math.ceil(rays.delays.max(initial=0) * self._samp_rate)
        if behind:
            longest += 1 << math.ceil(behind).bit_length()  # so that it seldom has to grow
        self._line.keep(max(longest, _MIN_HISTORY) + 2 * self.latency + 2 * MAX_TILE)

    def _advance(self, chunk: Samples, out: Samples) -> int:
        """Run up to `CHUNK` samples through the kernel, and say how many came out in each row."""
        line = self._line
        first, count = self._produced(line.end), self.output_length(len(chunk))
        line.append(chunk)
        for row, bits, rotors in zip(out[:, :count], self._bits, self._rotors, strict=True):
            if self._noise_voltage:
                white_noise(bits, self._noise_voltage, row)
            else:
                row.view(np.float32).fill(0)
            propagate(line.signal, line.origin, rotors, self._bank, self._echo_drifts, first, row)
            self._chirp.turn(row, first)
        return count


def _can_hold(out: object, shape: tuple[int, ...]) -> bool:
    if not isinstance(out, np.ndarray) or out.dtype != np.complex64 or out.ndim != len(shape):
        return False
    fits = out.shape[:-1] == shape[:-1] and out.shape[-1] >= shape[-1]
    return fits and out.flags.c_contiguous and out.flags.writeable
