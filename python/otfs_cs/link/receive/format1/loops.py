"""The receiver loops that a link's bursts share."""

from __future__ import annotations

from ....dsp.estimation.interface import Window
from ....dsp.frame.constellation import Constellation
from ....dsp.frame.waveform import Waveform
from ....dsp.receiver.glimpse import Glimpse
from ....dsp.receiver.loop import Receiver
from ....dsp.receiver.meter import Spend, unmetered
from ....dsp.receiver.tuning import Effort

# No radio is cleaner than this, and chasing a simulation's rounding errors would only cost time.
_EFFORT = Effort(
    detector="ep",
    max_paths=16,
    floor=6e-5,
    least_noise=2e-5,
    least_gain=1.0,
    tolerance=0.1,
    settled=0.15,
    rescues=2,
    idle=6,
    shared_band=True,
)
_PATHS_AT_ONCE = 4  # A search that adds so many takes a few milliseconds, and cannot be stopped.


class Loops:
    """One loop for the headers, and one for each burst in hand. Threads may share the latter.

    Attributes:
        scout: Reads the headers.
    """

    def __init__(self, waveform: Waveform, header_constellation: Constellation) -> None:
        window = Window.of(waveform, None, None)
        self._job = waveform, window, _EFFORT, header_constellation
        self._glimpse = Glimpse(waveform, window)
        self.scout, self._spare = self._new(), [self._new()]

    def load_kernels(self) -> None:
        self._spare[0].tracker.load_physical()

    def take(self, spend: Spend) -> Receiver:
        """A loop with any past, which tells `spend` of its work."""
        try:
            loop = self._spare.pop()
        except IndexError:
            loop = self._new()
        loop.tracker.spend, loop.tracker.at_once = spend, _PATHS_AT_ONCE
        return loop

    def put(self, loop: Receiver) -> None:
        """Give it back."""
        loop.tracker.spend = unmetered
        self._spare.append(loop)

    def _new(self) -> Receiver:
        loop = Receiver(*self._job)
        loop.tracker.glimpse = self._glimpse if self._glimpse.saves else None
        return loop


def load_without_refit(waveform: Waveform, constellation: Constellation) -> None:
    """Load the kernels of a loop's detector and of its physical paths."""
    loop = Receiver(waveform, Window.of(waveform, None, None), _EFFORT, constellation, load=False)
    loop.load_detector()
    loop.tracker.load_physical()
