"""One burst, from its pilot to its payload, a block at a time as the samples come."""

from __future__ import annotations

import math

import numpy as np

from ..dsp._arrays import Samples, energy
from ..dsp.decision_loop import DecisionLoop
from ..dsp.paths import Paths, unchecked_paths
from ..dsp.waveform import Waveform
from .burst import Burst
from .header import Header
from .layout import FIRST_PAYLOAD_BLOCK, Layout
from .sample_buffer import SampleBuffer, baseband
from .synchronizer import Sync

_STRONG = 0.1  # Paths with this share of the strongest's amplitude decide the timing.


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
        self._index = FIRST_PAYLOAD_BLOCK
        self._symbols: list[Samples] = []
        self._weights: list[float] = []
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
        loop.adopt(None)
        loop.aim(None)
        if not loop.pilot(self._pilot, self._samples()):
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
        # Now known, the header is a second pilot, and pins the Dopplers down before any payload.
        if not (header and loop.confirm(self._waveform.spectrum(layout.header_symbols(header)))):
            return False
        self._header: Header = header
        self._block_count = layout.blocks(header)
        loop.aim(layout.constellations[header.modulation])
        self._measure(energy(samples) / samples.size)
        return True

    def step(self) -> None:
        """Take the next block."""
        samples, slip = self._next_block()
        loop, constellation = self._loop, self._layout.constellations[self._header.modulation]
        if self._layout.is_pilot(self._index):
            loop.pilot(self._pilot, samples, slip=slip)
        else:
            symbols, noise_var = np.zeros(self._waveform.grid.size, np.complex64), math.inf
            if loop.begin(samples, slip):
                symbols, _, noise_var = loop.track(constellation)[:3]
            self._symbols.append(symbols)
            self._error += min(noise_var, 1.0)
            # A lost block's symbols may be clean and yet turned, so they get little say.
            self._weights.append(1 / (noise_var if loop.locked else max(noise_var, 1.0)))
        self._index += 1
        if self._index % 8 == 0:
            self._recentre()

    def finish(self) -> Burst:
        """Decode the payload, or give the burst up if it is not `complete`."""
        header, payload, blocks = self._header, None, len(self._symbols)
        symbols = np.concatenate(self._symbols) if blocks else np.empty(0, np.complex64)
        if self.complete:
            # Max-log soft bits are proportional to the inverse of the noise.
            soft_bits = self._layout.constellations[header.modulation].soft_bits(symbols, 1, False)
            soft_bits.reshape(blocks, -1)[:] *= np.array(self._weights, np.float32)[:, None]
            payload = self._layout.read_payload(header, soft_bits)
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
        sync, samples = self._sync, self._buffer.view(self._start, self._waveform.size)
        return baseband(samples, sync.dc, sync.frequency, self._start - sync.start)

    def _next_block(self) -> tuple[Samples, int]:
        slip, self._slip = self._slip, 0
        self._start += self._period + slip
        return self._samples(), slip

    def _refine_dc(self) -> None:
        """The mean of the samples holds some signal too. The mean of the residual does not."""
        sync, loop = self._sync, self._loop
        error = complex(baseband(loop.residual(), 0j, -sync.frequency, 0).mean())
        self._sync = sync._replace(dc=sync.dc + error)
        if abs(error) ** 2 > 0.05 * loop.noise_var and loop.load(self._samples()):
            loop.confirm(self._pilot)

    def _recentre(self) -> None:
        """Cut the next block so that the paths sit mid-prefix, wherever the clock takes them."""
        delays, sps = _strong_delays(self._loop.paths()), self._waveform.sps
        if delays:
            self._slip = round((min(delays) + max(delays) - self._waveform.grid.cp_len) / 2 * sps)

    def _measure(self, power: float) -> None:
        layout, sps, grid = self._layout, self._waveform.sps, self._waveform.grid
        paths, self._noise_var = self._loop.paths(), self._loop.noise_var
        earliest = round(min(_strong_delays(paths)) * sps)
        header_start = layout.lead_samples + self._period + grid.cp_len * sps
        self._first_sample = self._start + earliest - header_start
        powers = np.abs(paths.gain) ** 2
        centroid = float(powers @ paths.doppler / powers.sum())
        self._carrier_offset = self._sync.frequency * sps + centroid / grid.size
        self._paths = unchecked_paths(
            paths.delay - earliest / sps, paths.doppler - centroid, paths.gain / layout.amplitude
        )
        self._snr_db = 10 * math.log10(sps * max(power / self._noise_var - 1, 1e-3))


def _strong_delays(paths: Paths) -> list[float]:
    pairs = list(zip(paths.delay.tolist(), paths.gain.tolist(), strict=True))
    return [delay for delay, gain in pairs if abs(gain) >= _STRONG * abs(pairs[0][1])]
