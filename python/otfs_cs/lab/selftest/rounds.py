"""Sends some packets once, at fixed gains, and measures what came of them."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._types import Samples
from ...link import Burst, BurstBuilder, BurstReceiver, Link
from ...link.receive.advice.signs import clipped_share
from ...link.receive.advice.status import LOSS, NO_SIGNAL, OK, Status

PACKET_BYTES = 500
_NO_FAULT = OK.cause, NO_SIGNAL.cause, LOSS.cause  # A round counts its own losses.
_GAP = 1024  # Samples between bursts.
_BLOCK = 1024  # Samples to a measurement of power.
_FLOOR = 1e-12  # Of a power, so that silence has a level.
_LEAST_RAIL = 0.25  # Below it, an 8-bit converter's top step is as full as a rail.
# Clocks alone make a spacing of bursts no further off than this, and so many samples.
_MAX_PPM, _JITTER = 1000, 4


class Gains(NamedTuple):
    """Holds both gains in dB, as each radio counts them."""

    tx: float
    rx: float


class Loop(Protocol):
    """Says what a test needs of a transmitter, a cable and a receiver, real or simulated.

    Attributes:
        input_rate: The receiver's samples a second.
        lowest, highest: The ends of the gains' ranges.
        first: Where a test starts, at the lowest transmit gain.
    """

    input_rate: float
    lowest: Gains
    highest: Gains
    first: Gains

    def exchange(self, samples: Samples, gains: Gains) -> Generator[Samples, None, None]:
        """Send `samples`, and give what is received until they must have come. Close it then."""


class LevelReading(NamedTuple):
    """Describes the received samples. Powers are without DC, and 0 dBFS is a magnitude of 1.

    Attributes:
        level_dbfs: While the bursts came, or else in the loudest stretches of that length.
        noise_dbfs: Between them.
        peak: The largest I or Q.
        clipped: The share of I and Q values on the rails, in the worst 32768 samples.
    """

    level_dbfs: float
    noise_dbfs: float
    peak: float
    clipped: float


class Spacing(NamedTuple):
    """Counts the receiver's samples from one burst that was heard to the next."""

    due: float
    taken: float

    @property
    def is_slip(self) -> bool:
        """Whether samples were lost or put in."""
        return abs(self.taken - self.due) >= self.due * _MAX_PPM / 1e6 + _JITTER


class Round(NamedTuple):
    """Holds what came of one exchange.

    Attributes:
        arrived: The bursts whose payload is the one that was sent.
        fault: The receiver's latest status that names one.
        spacings: Those that the clocks explain.
        slips: How many others there were.
    """

    gains: Gains
    levels: LevelReading
    arrived: list[Burst]
    fault: Status | None
    spacings: list[Spacing]
    slips: int


class Tester:
    """Makes rounds. It loads every kernel, so make it before a radio starts."""

    def __init__(self, link: Link, offset_hz: float, swap_iq: bool, seed: int) -> None:
        self.link, self.offset_hz, self._swap_iq = link, offset_hz, swap_iq
        self._rng = np.random.default_rng(seed)
        self._receiver(None)

    def round(self, loop: Loop, gains: Gains, modulations: Sequence[str]) -> Round:
        """Send a packet with each of `modulations`, between two short ones that mark the time."""
        ends = [("bpsk", 8)]
        plan = [*ends, *((modulation, PACKET_BYTES) for modulation in modulations), *ends]
        payloads = [self._rng.bytes(size) for _, size in plan]
        sent = [self._burst(n, plan[n][0], payload) for n, payload in enumerate(payloads)]
        starts = np.cumsum([0, *map(len, sent)]) * (loop.input_rate / self._rate)

        receiver, meter, fault = self._receiver(loop.input_rate), _LevelMeter(), None
        heard: list[Burst] = []
        with contextlib.closing(loop.exchange(np.concatenate(sent), gains)) as received:
            for samples in received:
                meter.add(samples)
                heard += receiver.push(samples)
                fault = fault if receiver.status.cause in _NO_FAULT else receiver.status
                if heard and heard[-1].payload == payloads[-1]:
                    break
        heard += receiver.finish()
        fault = fault if receiver.status.cause in _NO_FAULT else receiver.status

        ours = [
            burst
            for burst in heard
            if burst.sequence < len(plan) and burst.payload in (None, payloads[burst.sequence])
        ]
        scale = self.link.sps * loop.input_rate / self._rate
        spacings = [
            Spacing(starts[b.sequence] - starts[a.sequence], _time(b, scale) - _time(a, scale))
            for a, b in itertools.pairwise(ours)
        ]
        even = [it for it in spacings if not it.is_slip]
        arrived = [burst for burst in ours if len(burst.payload or b"") == PACKET_BYTES]
        return Round(
            gains, meter.levels(starts[-1]), arrived, fault, even, len(spacings) - len(even)
        )

    @property
    def _rate(self) -> float:
        assert self.link.samp_rate is not None
        return self.link.samp_rate

    def _burst(self, sequence: int, modulation: str, payload: bytes) -> Samples:
        builder = BurstBuilder(dataclasses.replace(self.link, modulation=modulation))
        builder.sequence = sequence
        return np.pad(builder.build(payload), (0, _GAP))

    def _receiver(self, input_rate: float | None) -> BurstReceiver:
        return BurstReceiver(self.link, input_rate, offset_hz=self.offset_hz, swap_iq=self._swap_iq)


class _LevelMeter:
    """Measures the levels over the chunks of a round."""

    def __init__(self) -> None:
        self._powers: list[float] = []
        self._peak = self._clipped = 0.0

    def add(self, samples: Samples) -> None:
        samples = np.nan_to_num(samples, nan=0, posinf=0, neginf=0)
        blocks = samples[: samples.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        self._powers += blocks.var(axis=1).tolist()
        peak = float(abs(samples.view(np.float32)).max())
        self._peak = max(self._peak, peak)
        if peak > _LEAST_RAIL:
            self._clipped = max(self._clipped, clipped_share(samples))

    def levels(self, length: float) -> LevelReading:
        """Return the levels, for bursts that took `length` samples in all."""
        powers = np.sort(self._powers)
        count = min(max(round(length / _BLOCK), 1), powers.size - 1)
        level, noise = np.median(powers[-count:]), np.median(powers[:-count])
        return LevelReading(_db(level), _db(noise), self._peak, self._clipped)


def _db(power: float | np.floating[Any]) -> float:
    return 10 * math.log10(max(float(power), _FLOOR))


def _time(burst: Burst, samples_a_symbol: float) -> float:
    """Return when a burst came, to a fraction of a sample if it has paths."""
    power = abs(burst.paths.gain) ** 2
    delay = float(np.average(burst.paths.delay, weights=power)) if power.any() else 0.0
    return burst.start_sample + samples_a_symbol * delay
