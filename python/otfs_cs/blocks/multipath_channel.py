"""Simulates a physical channel, whose paths are given in seconds and hertz."""

from __future__ import annotations

import collections
import math
import threading
import time
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from ..dsp.channel.antennas import LinearArray, antenna_count, several
from ..dsp.channel.multipath import MultipathChannel
from ..dsp.channel.paths import Paths
from ..dsp.channel.profiles.profile import Profile
from ..dsp.channel.rays import MAX_LEVEL
from ..dsp.frame.grid import Grid
from ..link.format.layout import PADDING_SYMBOLS
from . import tags
from .base import Block, Buffers, Tag
from .pdus import TX_EOB

_PATH_KEYS = ("delay_s", "doppler_hz", "gain")
_PAUSE_S = 0.25  # With no input for so long after a burst, the transmitter is taken to be silent.


class multipath_channel(Block):
    """Sends any waveform over moving paths, by `dsp.MultipathChannel`.

    Samples and tags come out `latency` samples late. What is under way comes out when the input
    ends, or pauses after a burst, as if silence had followed.

    Port `true_paths` sends the paths at the start and after each change, as a dictionary of
    `delay_s`, `doppler_hz`, `gain`, and the output `sample` at which those gains hold.
    Port `cmd` takes a dictionary with those three lists, or `noise_voltage`, or all four.
    With an `array` there is an output for each antenna, and both ports also have `angle_deg`.
    The setters are safe while the flowgraph runs.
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
        doppler_rate_hz_s: float = 0.0,
        time_scales: ArrayLike = 0.0,
        array: LinearArray | None = None,
        angles_deg: ArrayLike | None = None,
    ) -> None:
        channel = MultipathChannel(
            delays,
            dopplers,
            gains,
            samp_rate,
            noise_voltage,
            seed,
            carrier_offset_hz,
            clock_offset_ppm,
            interpolator_taps=interpolator_taps,
            doppler_rate_hz_s=doppler_rate_hz_s,
            time_scales=time_scales,
            array=several(array),
            angles_deg=angles_deg,
        )
        super().__init__("multipath_channel", [np.complex64], [np.complex64] * antenna_count(array))
        self._channel = channel
        self._lock = threading.Lock()
        # Our own counts, since the scheduler's start again after unlock().
        self._consumed = self._produced = 0
        self._waiting: collections.deque[Tag] = collections.deque()  # placed by output sample
        self._tail = 0  # Samples of silence that would bring out all the input.
        self._silent_from = math.inf  # The time after which they follow, if no input does.
        self._published = False
        self._listen("cmd", self._command)
        self._offer("true_paths")
        if clock_offset_ppm > 0 or np.max(time_scales) < 0:
            self.set_output_multiple(2)  # now and then one sample in makes two out

    @classmethod
    def from_profile(
        cls,
        profile: str | Profile,
        samp_rate: float,
        speed_kmh: float,
        carrier_hz: float,
        fading: str = "single",
        noise_voltage: float = 0.0,
        seed: int = 0,
        *,
        delay_spread: float | None = None,
        unit_power: bool = False,
        common_doppler_hz: float = 0.0,
        **options: Any,
    ) -> multipath_channel:
        """Draws a channel from a `Profile`, or from the name of a standard one.

        See `Profile.named` and `Profile.draw`. `options` go to the constructor. A profile has no
        angles, so an array without `angles_deg` gets `random_angles`.
        """
        if not isinstance(profile, Profile):
            profile = Profile.named(profile, delay_spread)
        elif delay_spread is not None:
            raise ValueError("delay_spread goes with a name: a Profile has its delays already")
        rays = profile.draw(
            speed_kmh,
            carrier_hz,
            fading,
            seed,
            unit_power=unit_power,
            common_doppler_hz=common_doppler_hz,
        )
        if options.get("array") is not None and options.get("angles_deg") is None:
            options["angles_deg"] = LinearArray.random_angles(len(rays.gains), seed)
        return cls(*rays, samp_rate, noise_voltage, seed, **options)

    @property
    def latency(self) -> int:
        """Gives the samples by which a path of no delay, and every tag, comes late."""
        return self._channel.latency

    def paths_at(self, grid: Grid, sample: int) -> Paths:
        """Returns the true paths of a block that starts, after its prefix, at input `sample`."""
        with self._lock:
            return self._channel.paths_at(grid, sample)

    def set_paths(
        self,
        delays: ArrayLike,
        dopplers: ArrayLike,
        gains: ArrayLike,
        angles_deg: ArrayLike | None = None,
    ) -> None:
        """Change the paths. Path i keeps its gathered phase, and its angle unless that is given."""
        with self._lock:
            self._channel.set_paths(delays, dopplers, gains, angles_deg)
            self._published = False

    def set_carrier_offset_hz(self, carrier_offset_hz: float) -> None:
        """Change the carrier offset, with no jump in phase."""
        with self._lock:
            self._channel.set_carrier_offset_hz(carrier_offset_hz)
            self._published = False

    def set_doppler_rate_hz_s(self, doppler_rate_hz_s: float) -> None:
        """Change the Doppler rate, with no jump in phase or frequency."""
        with self._lock:
            self._channel.set_doppler_rate_hz_s(doppler_rate_hz_s)
            self._published = False

    def set_noise_voltage(self, noise_voltage: float) -> None:
        """Change the noise, whose variance is `noise_voltage` squared."""
        with self._lock:
            self._channel.set_noise_voltage(noise_voltage)

    def _command(self, message: Any) -> None:
        fields = tags.entries(message)
        has_paths, has_noise = bool(fields.keys() & _PATH_KEYS), "noise_voltage" in fields
        if not has_paths and not has_noise:
            raise ValueError("expected delay_s, doppler_hz and gain, or noise_voltage")
        # Checked first, so that a refused message changes nothing.
        voltage = tags.read_number(fields, "noise_voltage") if has_noise else 0.0
        _checks.real("noise_voltage", voltage, 0, MAX_LEVEL)
        if has_paths:
            keys = [*_PATH_KEYS, *(fields.keys() & {"angle_deg"})]
            self.set_paths(*(tags.read_vector(fields, key) for key in keys))
        if has_noise:
            self.set_noise_voltage(voltage)

    def _reset(self) -> None:
        # The channel itself runs on, or each unlock() would lose the samples that are under way.
        self._published = False

    def _needed(self) -> int:
        return 0 if self._tail and self._is_due(self._silent_from) else 1

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        if not len(inputs[0]):
            return self._flush(inputs, outputs)
        count, made = self._send(inputs[0], outputs)
        with self._lock:
            passing, self._tail = self._read_tags(count), self._channel.tail
        self._move_tags(passing, count, made, len(outputs))
        ends_burst = any(it.position == count - 1 and pmt.eq(it.key, TX_EOB) for it in passing)
        # A burst's own padding, of two samples a symbol or more, brings it through a short channel.
        is_held = ends_burst and self._tail - self.latency > PADDING_SYMBOLS
        self._silent_from = time.monotonic() + _PAUSE_S if is_held else math.inf
        return count, *[made] * len(outputs)

    def _flush(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        made = 0
        while self._tail and not made:  # With a clock offset, a sample in may make none out.
            silence = np.zeros(min(self._tail, len(outputs[0])), np.complex64)
            count, made = self._send(silence, outputs)
            self._move_tags([], count, made, len(outputs))
            self._tail -= count
        return 0, *[made] * len(outputs)

    def _send(self, samples: NDArray[Any], outputs: Buffers) -> tuple[int, int]:
        """Pass as many `samples` as there is room for. Returns those taken, and those made."""
        channel, room = self._channel, len(outputs[0])
        with self._lock:
            if not self._published:
                self._publish_paths()
            count = min(len(samples), room)
            count -= max(channel.output_length(count) - room, 0)
            if len(outputs) == 1:
                return count, len(channel.process(samples[:count], outputs[0]))
            made = channel.output_length(count)
            for out, row in zip(outputs, channel.process(samples[:count]), strict=True):
                out[:made] = row
        return count, made

    def _move_tags(self, passing: list[Tag], consumed: int, produced: int, ports: int) -> None:
        for tag in passing:
            arrival = self._channel.output_index(self._consumed + tag.position)
            self._waiting.append(tag._replace(position=arrival))
        while self._waiting and self._waiting[0].position < self._produced + produced:
            tag = self._waiting.popleft()
            for port in range(ports):
                self._write_tag(tag._replace(position=tag.position - self._produced), port)
        self._consumed += consumed
        self._produced += produced

    def _publish_paths(self) -> None:
        delays, dopplers, gains = self._channel.rays_at(self._consumed)
        sample = self._channel.output_index(self._consumed)
        fields: dict[str, Any] = {"delay_s": delays, "doppler_hz": dopplers, "gain": gains}
        if self._channel.angles_deg is not None:
            fields["angle_deg"] = self._channel.angles_deg
        self._publish("true_paths", tags.dictionary(**fields, sample=sample))
        self._published = True
