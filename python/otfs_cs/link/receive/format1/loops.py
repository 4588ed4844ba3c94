"""Holds the equalizer loops that a link's bursts share, and sets how hard they try."""

from __future__ import annotations

from dataclasses import replace

from ....dsp.estimation.interface import Window
from ....dsp.frame.constellation import Constellation
from ....dsp.frame.waveform import Waveform
from ....dsp.receiver.loop import Receiver
from ....dsp.receiver.tuning import RADIO_NOISE, Effort

# No radio is cleaner than this, and chasing a simulation's rounding errors would only cost time.
_EFFORT = Effort(
    detector="ep",
    max_paths=16,
    floor=6e-5,
    least_noise=RADIO_NOISE,
    least_gain=1.0,
    tolerance=0.1,
    settled=0.15,
    rescues=2,
    idle=6,
    shared_band=True,
)
# For a burst that has failed. Of 19 in Jakes fading, the first saved 11, and the second 9.
_CAREFUL = Effort(
    detector="ep",
    max_paths=16,
    floor=_EFFORT.floor,
    least_noise=_EFFORT.least_noise,
    tolerance=0.01,
)
RETRIES = _CAREFUL, replace(_CAREFUL, max_paths=12), replace(_EFFORT, rescues=4, settled=0.05)


class Loops:
    """One loop for the headers, and one for each burst in hand. Threads may share the latter.

    Attributes:
        scout: Reads the headers.
    """

    def __init__(self, waveform: Waveform, header_constellation: Constellation) -> None:
        window = Window.of(waveform, None, None)
        self._waveform, self._window, self._constellation = waveform, window, header_constellation
        self.scout, self._spare = self.make(_EFFORT, True), [self.make(_EFFORT, True)]

    def load_kernels(self) -> None:
        self._spare[0].tracker.load_physical()

    def take(self) -> Receiver:
        """A loop with any past."""
        try:
            return self._spare.pop()
        except IndexError:
            return self.make(_EFFORT)

    def make(self, effort: Effort, load: bool = False) -> Receiver:
        """A new one, with any `effort`. Only those from `take` may be `put` back."""
        return Receiver(self._waveform, self._window, effort, self._constellation, load)

    def put(self, loop: Receiver) -> None:
        """Give it back."""
        self._spare.append(loop)


def load_without_refit(waveform: Waveform, constellation: Constellation) -> None:
    """Load the kernels of a loop's detector and of its physical paths."""
    loop = Receiver(waveform, Window.of(waveform, None, None), _EFFORT, constellation, load=False)
    loop.load_detector()
    loop.tracker.load_physical()
