"""One burst, from its pilot to its payload, a block at a time as the samples come."""

from __future__ import annotations

import math

import numpy as np

from ..dsp._arrays import Samples
from ..dsp.decision_loop import DecisionLoop
from ..dsp.tracker import Model
from ..dsp.waveform import Waveform
from ._baseband import baseband, tone
from .burst import Burst
from .header import Header
from .layout import FIRST_PAYLOAD_BLOCK, Layout
from .sample_buffer import SampleBuffer
from .synchronizer import Sync


class Reception:
    """Call `read_header`; then `step` whenever the buffer holds `needed`, until `complete`."""

    def __init__(
        self,
        layout: Layout,
        waveform: Waveform,
        pilot: Samples,
        loop: DecisionLoop,
        buffer: SampleBuffer,
        sync: Sync,
    ) -> None:
        self._layout, self._waveform, self._pilot = layout, waveform, pilot
        self._loop, self._buffer, self._sync = loop, buffer, sync
        self._start, self._slip = sync.start, 0
        self._period = waveform.grid.block_len * waveform.sps
        self._prefix = waveform.grid.cp_len * waveform.sps
        self._block = np.empty(waveform.size, np.complex64)
        self._index = FIRST_PAYLOAD_BLOCK
        self._symbols: list[Samples] = []
        self._noise_vars: list[float] = []
        self._error = 0.0

    @property
    def needed(self) -> int:
        """The number of the first sample that the next block does not use."""
        return self._start + self._period + self._slip + self._waveform.size

    @property
    def complete(self) -> bool:
        """Whether every block has been taken."""
        return self._index == self._block_count

    def read_header(self) -> bool:
        """Estimate the paths and read the header. False if it is damaged."""
        layout, loop = self._layout, self._loop
        loop.aim(None)
        strongest = Model(np.array([self._prefix // 2, 0.0, 0.0]), np.ones(1, complex))
        if not loop.acquire(self._pilot, self._samples(), strongest):
            return False
        self._refine_dc()
        self._recentre()
        samples, slip = self._next_block()
        if not loop.begin(samples, slip):
            return False
        for trusted in (1.0, 0.3):  # One pilot may mispredict most of a block, but not its start.
            block = loop.equalize(layout.header_constellation, trusted)
            if header := layout.read_header(block.symbols, block.noise_var):
                break
        if header is None:
            return False
        # Now known, the header is a second pilot, and pins the Dopplers down before any payload.
        known = block.expected
        if block.doubt > 1e-6:
            known = self._waveform.spectrum(layout.header_symbols(header))
        if not loop.confirm(known, block):
            return False
        self._header: Header = header
        self._block_count = layout.blocks(header)
        loop.aim(layout.constellations[header.modulation])
        self._measure()
        return True

    def step(self) -> None:
        """Take the next block."""
        samples, slip = self._next_block()
        loop, constellation = self._loop, self._layout.constellations[self._header.modulation]
        if self._layout.is_pilot(self._index):
            loop.pilot(self._pilot, samples, slip=slip)
        else:
            if loop.begin(samples, slip):
                symbols, _, noise_var = loop.track(constellation)[:3]
            else:
                symbols, noise_var = np.zeros(self._waveform.grid.size, np.complex64), math.inf
            self._symbols.append(symbols)
            self._error += min(noise_var, 1.0)
            # A lost block's symbols may be clean and yet turned, so they get little say.
            self._noise_vars.append(noise_var if loop.locked else max(noise_var, 1.0))
        self._index += 1
        if self._index % 8 == 0:
            self._recentre()

    def finish(self) -> Burst:
        """Decode the payload, or give the burst up if it is not `complete`."""
        header, payload, blocks = self._header, None, len(self._symbols)
        symbols = np.concatenate(self._symbols) if blocks else np.empty(0, np.complex64)
        if self.complete:
            payload = self._layout.read_payload(header, symbols, self._noise_vars)
        return Burst(
            payload=payload,
            failure=None if payload else "crc" if self.complete else "truncated",
            sequence=header.sequence,
            modulation=header.modulation,
            code=header.code,
            start_sample=self._first_sample,
            sample_count=self._layout.samples(header),
            paths=self._paths,
            carrier_offset=self._carrier_offset,
            noise_var=self._noise_var,
            snr_db=self._snr_db,
            evm_db=10 * math.log10(self._error / blocks) if blocks else 0.0,
            symbols=symbols,
        )

    def _samples(self) -> Samples:
        sync, samples = self._sync, self._buffer.view(self._start, self._block.size)
        baseband(samples, sync.dc, sync.frequency, self._start - sync.start, self._block)
        return self._block

    def _next_block(self) -> tuple[Samples, int]:
        slip, self._slip = self._slip, 0
        self._start += self._period + slip
        return self._samples(), slip

    def _refine_dc(self) -> None:
        """The mean of the samples holds some signal too. The mean of the residual does not."""
        (start, frequency, dc), loop = self._sync, self._loop
        error = loop.level * tone(loop.residual, -frequency)
        self._sync = Sync(start, frequency, dc + error)
        if abs(error) ** 2 > 0.05 * loop.noise_var and loop.load(self._samples()):
            loop.confirm(self._pilot)

    def _recentre(self) -> None:
        """Cut the next block so that the paths sit mid-prefix, wherever the clock takes them."""
        earliest, latest, _ = self._loop.model.extent()
        if earliest <= latest:
            self._slip = round((earliest + latest - self._prefix) / 2)

    def _measure(self) -> None:
        layout, loop, sps = self._layout, self._loop, self._waveform.sps
        earliest, _, centroid = loop.model.extent()
        lag = round(earliest)
        self._first_sample = self._start + lag - (layout.lead_samples + self._period + self._prefix)
        self._carrier_offset = self._sync.frequency * sps + centroid / self._waveform.grid.size
        self._paths = loop.model.paths(sps, loop.level / layout.amplitude, lag, centroid)
        self._noise_var, self._snr_db = loop.noise_var, 10 * math.log10(max(loop.snr, 1e-3))
