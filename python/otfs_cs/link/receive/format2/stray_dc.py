"""The DC that is left in strips whose data is known.

The samples' mean holds some signal too. The mean of what the taps do not explain does not.
"""

from __future__ import annotations

import cmath

import numpy as np

from ...._kernels.jit import brief
from ...._types import Cube, Floats
from ....dsp.frame.embedded import unpack
from ....dsp.frame.pulse import HALF_SPAN, Pulse
from ....dsp.synchronization.baseband import tone
from ....dsp.synchronization.matched_filter import Tuning


@brief
def stray_tone(residual: Cube[Floats], strips: int, frequency: float) -> complex:
    """The amplitude of the tone that DC becomes at minus `frequency`, in a `residual` in packs."""
    return tone(unpack(residual, strips).ravel(), -frequency)


def without(amplitude: complex, tuning: Tuning, pulse: Pulse) -> Tuning:
    """`tuning`, with the DC that takes a `stray_tone` away."""
    time = np.arange(-HALF_SPAN * pulse.sps, HALF_SPAN * pulse.sps + 1)
    gain = float(pulse.taps @ np.cos(2 * np.pi * tuning.frequency * time)) / pulse.amplitude
    turn = cmath.exp(2j * cmath.pi * tuning.frequency * tuning.start)
    return tuning._replace(dc=tuning.dc + amplitude * turn / gain)
