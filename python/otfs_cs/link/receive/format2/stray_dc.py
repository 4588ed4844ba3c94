"""The DC that is left in strips whose data is known.

The samples' mean holds some signal too. The mean of what the taps do not explain does not.
"""

from __future__ import annotations

from ...._kernels.jit import inlined
from ...._kernels.vectors import cis, power
from ...._types import Reals
from ....dsp.estimation.taps.smoother import TapState
from ....dsp.frame.embedded import unpack
from ....dsp.receiver.train import Train
from ....dsp.synchronization.baseband import tone
from ..interface import DC_MATTERS
from .front_end import FrontEnd


@inlined
def found_more_dc(
    front: FrontEnd,
    pulse: Reals,
    train: Train,
    states: list[TapState],
    start: float,
    frequency: float,
) -> bool:
    """Add to the `front`'s what matters of each antenna's. Tells whether any does."""
    matters = False
    for m, state in enumerate(states):
        stray = tone(unpack(state.residual, train.strips).ravel(), -frequency * front.sps)
        if power(stray) > DC_MATTERS * state.noise_var:
            gain, matters = 0.0, True
            for n in range(pulse.size):
                gain += pulse[n] * cis(frequency * (n - pulse.size // 2)).real
            front.dc[m] += stray * train.levels[m] * cis(frequency * start) / gain
    return matters
