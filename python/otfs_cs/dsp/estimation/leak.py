"""All known cells of a block, weighed against the data that given paths leak into them.

A fractional path smears data everywhere, far above the noise at a high SNR. But that leak has only
a few degrees of freedom, so whitening it costs little.
"""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.fft import FORWARD, prepare, transform
from ..._kernels.jit import kernel
from ..._kernels.linalg import cholesky, gram, solve_lower
from ..._kernels.vectors import add_scaled, cis, empty_rows, multiply, scale
from ..._types import Complexes, Indices, Reals, Samples
from ..channel.atoms import delay_pulse
from ..channel.path_channel import DELAY, DOPPLER, PathChannel
from ..frame.belief import Belief
from ..frame.spectra import Tables, Transforms
from ..frame.waveform import Waveform
from .selection import SAMPLES, Selection
from .sounding import cell_selection

_REACH = 1024  # Samples past a column from which data is counted. The rest leaks under −37 dB.
_MOST_ENTRIES = 1 << 19  # Of the channel matrix's rows, for known cells that are not whole rows.


class Leak:
    """Of the data in a block whose cells were `sent`.

    Attributes:
        is_known: False if pilots lie under the data, or if they are many and not in whole rows.
    """

    def __init__(self, waveform: Waveform, sent: Belief) -> None:
        var = np.broadcast_to(sent.var, sent.mean.shape)
        self._waveform, self._amplitudes = waveform, np.sqrt(var).astype(np.complex64)
        columns = var.reshape(waveform.grid.doppler_bins, -1)
        self._selection = selection = cell_selection(waveform, columns == 0)
        self._rows = np.flatnonzero(columns[0] == 0)
        is_small = selection.domain == SAMPLES or selection.places.size * var.size <= _MOST_ENTRIES
        self.is_known = is_small and not sent.mean[var > 0].any()

    def selection(self, places: Reals, gains: Complexes, noise_var: float) -> Selection:
        """The one in which the noise and these paths' leak together are white, at `noise_var`.

        It serves all antennas. Their leaks add up in phase as a path does, so are summed.
        """
        waveform, selection = self._waveform, self._selection
        if selection.domain == SAMPLES:
            job = waveform.tables, places, gains, self._rows, self._amplitudes, noise_var
            return selection._replace(whitener=_whiten_columns(*job))
        units = np.zeros((selection.places.size, waveform.size), np.complex64)
        units[np.arange(len(units)), selection.places] = 1
        units = waveform.samples(units.ravel()).reshape(units.shape)
        rows = [PathChannel(waveform, places, gain[None]).adjoint(units) for gain in gains]
        leaks = np.hstack([each.conj() * self._amplitudes for each in rows])
        whitener = np.zeros((len(units), len(units), 1), np.complex64)
        _fill_whitener(leaks, noise_var, 0, whitener)
        return selection._replace(whitener=whitener)


@kernel
def _whiten_columns(
    tables: Tables,
    places: Reals,
    gains: Complexes,
    rows: Indices,
    amplitudes: Samples,
    noise_var: float,
) -> Samples:
    """Whole `rows` are known in time too, and there each column is whitened by itself."""
    transforms, (antennas, count) = Transforms(*tables), gains.shape
    span, period, columns = transforms.span, transforms.pulse.size, transforms.doppler_bins
    depth = amplitudes.size // columns
    start = span // depth // 2 * depth  # The middle column's taps serve all.
    first, end = max(start - _REACH, 0), min(start + depth + _REACH, span)
    fft, response = prepare(transforms.sample_tables), np.empty(period, np.complex64)
    taps = empty_rows(count, 2 * period)  # Backwards, and twice over.
    for i in range(count):
        delay, fold = places[DELAY, i], transforms.folds[0]
        delay_pulse(transforms.filters[0], fold, delay, complex(1 / period), response)
        transform(fft, FORWARD, response, taps[i, :period])
        scale(taps[i], 1 + 0j, taps[i, period:])
    leaks = empty_rows(len(rows), antennas * (end - first))
    whitener = np.zeros((len(rows), len(rows), columns), np.complex64)
    for column in range(columns):
        leaks[:] = 0
        for j in range(len(rows)):
            sample, lag = column * depth + rows[j], (first - start - rows[j]) % period
            time = (sample // span * transforms.pitch + sample % span) / amplitudes.size
            for m in range(antennas):
                leak = leaks[j, m * (end - first) : (m + 1) * (end - first)]
                for i in range(count):
                    add_scaled(taps[i, lag:], gains[m, i] * cis(places[DOPPLER, i] * time), leak)
                multiply(leak, amplitudes[first:], leak)
        _fill_whitener(leaks, noise_var, column, whitener)
    return whitener


@kernel
def _fill_whitener(leaks: Samples, noise_var: float, group: int, out: Samples) -> None:
    """From what each member of a `group` takes of each source of unit power."""
    factor, unit = gram(leaks), np.empty(len(leaks), np.complex128)
    cholesky(factor, noise_var, factor)
    for k in range(len(leaks)):
        unit[:], unit[k] = 0, math.sqrt(noise_var)
        solve_lower(factor[k:, k:], unit[k:])
        for j in range(k, len(leaks)):
            out[j, k, group] = unit[j]
