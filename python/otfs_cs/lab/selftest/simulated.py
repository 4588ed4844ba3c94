"""Sends a test's samples through two simulated cheap radios, and a cable with one echo."""

from __future__ import annotations

from collections.abc import Collection, Generator
from fractions import Fraction

import numpy as np

from ... import _checks, dsp
from ..._types import Samples
from ...dsp.conditioning.resampler import Resampler
from ...link import Link
from ..radio import Radio
from . import FAULTS
from .rounds import Gains

ECHO_DELAY, ECHO_GAIN = 3.4, 0.1j  # In symbols.
FAR_CARRIER = 0.2  # In cycles a symbol.
WRONG_RATE = Fraction(2048, 2000)
_LOSS_DB = {None: 70.0, "clipping": -15.0, "weak": 113.0}  # The gains make up for it.
_NOISE_DB = -85.0  # At the lowest receive gain.
_FULL_SCALE = 128
_CHUNK = 1 << 15


class SimulatedLoop:
    """Simulates a `Loop` with the offsets, DC and 8 bits of `Radio`, and any of the `FAULTS`.

    Its carrier offset is 4% of the symbol rate, or 20% with `far-carrier`. Its clock is 100 ppm
    fast, and with `wrong-rate` 2.4% more. The echo is 20 dB down.
    """

    lowest, highest, first = Gains(0.0, 0.0), Gains(60.0, 60.0), Gains(0.0, 24.0)

    def __init__(self, link: Link, faults: Collection[str] = (), seed: int = 0) -> None:
        self._faults = {_checks.choice("fault", fault, FAULTS) for fault in faults}
        self._sps, self._radio = link.sps, Radio()
        self.input_rate = _checks.positive("samp_rate", link.samp_rate)
        self._seed = _checks.integer("seed", seed)

    def exchange(self, samples: Samples, gains: Gains) -> Generator[Samples, None, None]:
        faults, radio = self._faults, self._radio
        loss_db = next((_LOSS_DB[it] for it in sorted(faults) if it in _LOSS_DB), _LOSS_DB[None])
        level = 0.0 if "no-cable" in faults else 10 ** ((sum(gains) - loss_db) / 20)
        self._seed += 1
        channel = dsp.MultipathChannel(
            [radio.delay, radio.delay + ECHO_DELAY],
            [0, 0],
            [level, level * ECHO_GAIN],
            self._sps,
            np.hypot(10 ** ((gains.rx + _NOISE_DB) / 20), 0.5 / _FULL_SCALE),
            self._seed,
            FAR_CARRIER if "far-carrier" in faults else radio.carrier_offset,
            radio.clock_offset_ppm,
        )
        resampler = Resampler(WRONG_RATE if "wrong-rate" in faults else Fraction(1))
        sent = np.pad(samples, 4 * _CHUNK)
        for number, start in enumerate(range(0, sent.size, _CHUNK)):
            heard = resampler.process(channel.process(sent[start : start + _CHUNK]))
            if "overflow" in faults and number % 4 == 3:
                heard = heard[_CHUNK // 16 :]
            yield self._converted(heard + np.complex64(radio.dc))

    def _converted(self, samples: Samples) -> Samples:
        if "swapped-iq" in self._faults:
            samples = np.complex64(1j) * samples.conj()
        steps = np.rint(samples.view(np.float32) * _FULL_SCALE)
        return (steps.clip(-_FULL_SCALE, _FULL_SCALE - 1) / _FULL_SCALE).view(np.complex64)
