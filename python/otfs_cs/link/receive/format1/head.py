"""Reads a burst's pilot and header: quickly when they arrive, and with care in the decoder."""

from __future__ import annotations

import numpy as np

from ....dsp.channel.path_channel import PathChannel
from ....dsp.channel.state import ChannelState
from ....dsp.frame.belief import Belief
from ....dsp.receiver.loop import Receiver
from ....dsp.receiver.passes import Pass
from ....dsp.synchronization.matched_filter import tone
from ...format.header import Header
from ...format.layout import Layout
from ..interface import ALLOWANCE, DC_MATTERS
from .cutter import Cutter

# Of 330 headers in Jakes fading, 1 path read 221, up to 4 read 288, and up to 16 read 314.
_HEADER_PATHS = 1, 2, 4, 8, 16
_HEADER_SHARES = 1.0, 0.3  # One pilot may mispredict most of the header's block, but not its start.
_SURE = 1e-6  # Decisions with less variance are the header's own symbols.


class Head:
    """The first two blocks that the `cutter` has. It leaves that at the header.

    Attributes:
        noise: In the pilot's band, with any paths that the header could do without,
        signal: and the power of the others.
    """

    def __init__(self, layout: Layout, cutter: Cutter) -> None:
        self._layout, self._cutter, self._pilot = layout, cutter, layout.frame.pilot

    def read(self, loop: Receiver) -> Header | None:
        """The header, by as few paths as it needs. None if it is damaged."""
        layout, cutter, levels = self._layout, self._cutter, loop.levels
        middle = np.array([[layout.schedule.prefix // 2], [0], [0]], float)
        guess = PathChannel(loop.channel.waveform, middle, np.zeros((1, 1), complex))
        self._strongest = guess
        for most in _HEADER_PATHS:
            loop.tracker.limit_paths(most)
            cutter.rewind()
            if not self._acquire(loop, guess):
                return None
            guess = loop.channel.moved(levels.level)
            # The pilot may hold more paths than were allowed.
            self._rough = guess.count >= most and not levels.noiseless
            self._state, self._level = ChannelState(loop.channel, levels.noise_var), levels.level
            self.noise = levels.noise_var * levels.level**2 / layout.link.sps
            self.signal, self._slip = self.noise * levels.snr, cutter.slip
            if self._rough and self.signal < self.noise and most < _HEADER_PATHS[-1]:
                continue  # It would pass for a burst that lies under another.
            if not loop.begin(*cutter.advance()):
                return None
            for trusted in _HEADER_SHARES:
                self._block: Pass = loop.equalize(trusted)
                found = self._block.detection.decisions
                if header := layout.codec.read_header(found.symbols, found.noise_var):
                    # What too few paths leave would pass for DC.
                    self._buffer, self._dc = cutter.buffer, 0j if self._rough else cutter.dc
                    return header
            if not self._rough:
                break
        return None

    def rough(self) -> ChannelState:
        """What `read` found of the header's channel, at the stream's level."""
        state, level = self._block.state, self._level
        return ChannelState(state.channel.moved(level), state.noise_var * level**2)

    def enter(self, loop: Receiver, header: Header) -> bool:
        """Start any `loop` on all the paths. False if none is left."""
        cutter, codec = self._cutter, self._layout.codec
        loop.expect(codec.header_constellation)
        cutter.rewind()
        cutter.buffer, cutter.dc = self._buffer, self._dc
        if not self._rough:
            loop.resume(cutter.current(), self._pilot, self._state, self._level)
            cutter.slip = self._slip
        elif self._acquire(loop, self._strongest):
            # The burst's samples have been ordered by the first slip.
            leeway = ALLOWANCE * self._layout.link.sps // 4
            cutter.slip = min(max(cutter.slip, self._slip - leeway), self._slip + leeway)
        else:
            return False
        if not loop.begin(*cutter.advance()):
            return False
        # Now known, the header is a second pilot, and pins the Dopplers down before any payload.
        found = self._block.detection.decisions
        sure = found.posterior_var < _SURE
        known = Belief(found.posterior_mean if sure else codec.header_symbols(header))
        return loop.confirm(known, None if self._rough else self._block)

    def _acquire(self, loop: Receiver, guess: PathChannel) -> bool:
        cutter, levels = self._cutter, loop.levels
        if not loop.acquire(cutter.current(), self._pilot, guess):
            return False
        # The mean of the samples holds some signal too. The mean of the residual does not.
        error = tone(loop.tracker.residual[0], -cutter.frequency)
        cutter.dc += error * levels.level
        if abs(error) ** 2 > DC_MATTERS * levels.noise_var and levels.load(cutter.current()):
            loop.confirm(self._pilot)
        cutter.recentre(loop.channel)
        return True
