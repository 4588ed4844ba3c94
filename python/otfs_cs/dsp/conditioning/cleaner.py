"""Removes interference from a radio's samples: impulses, DC, tones and narrow bands."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.fft import fft_tables, prepare
from ..._kernels.jit import kernel, leaf
from ..._kernels.packs import WIDTH
from ..._kernels.simd import load16, total
from ..._kernels.vectors import add_constant, energy, power, scale
from ..._types import Cube, Samples
from ..frame.pulse import Pulse
from ._blanker import BLOCK_SYMBOLS, blank, filled_symbols
from ._excision import CELLS, PARTS, Work, excise, stands_out

MARGIN = 4 * BLOCK_SYMBOLS  # Symbols by which a piece reaches into each neighbour.
_LONGEST = 8192 - 2 * MARGIN  # Symbols in a piece. Over more, a real tone is no longer one.
_CARRIER = 0.1  # The signal may be so far off centre, as a share of the symbol rate.
_STEADY = 160  # Symbols. Energy that fills fewer is the edge of a burst.
_SAFE_POWER = 1e10  # Past this or its inverse, a spectrum's powers could leave single precision.
_DC_THRESHOLD = 12.0  # Times the power that the signal's own mean would have.


class Cleaned(NamedTuple):
    """A span without its interference.

    Attributes:
        samples: As many as came.
        dc: The mean over the pieces of the constant that each lost, if it had no tone or band.
        impulses: Samples that were set to zero.
        excised: The energy of the tones and bands that were taken out.
    """

    samples: Samples
    dc: complex
    impulses: int
    excised: float


class Cleaner:
    """Cleans a span from its own samples alone, so no past can mislead it. Threads may share it.

    Where nothing stands out, the very same samples come back. An impulse must last under 3 symbols,
    and stand 14 dB over the 16 symbols on either side. DC must be 11 dB over the mean that the
    signal would have. Up to six tones are fitted, each 16 dB over the signal's level in one bin and
    14 dB over the bins around; one that wanders is a band. A band must be 10 dB over that level in
    1/32 of the symbol rate. The signal under it is lost too, so it takes a code, and embedded
    pilots. A neighbour must be 10 dB over the noise floor, and must not overload the radio or alias
    into the band.

    The signal's level is the one that 70% of its band stays under. So an interferer that covers
    over a quarter of the band is removed only if it is 18 dB above the rest, and one that covers
    half is not. A channel's own hump can pass for a band: with eight equal echoes a symbol apart
    that happened to 3 pieces in 1000, and on EVA to none. Where a piece holds only a burst's edge,
    just impulses and neighbours are removed.

    >>> noise = np.random.default_rng(0).standard_normal(16000, np.float32).view(np.complex64)
    >>> tone = np.exp(0.3j * np.arange(8000)).astype(np.complex64)
    >>> bool(np.std(Cleaner(Pulse()).clean(noise + tone).samples - noise) < 0.05)
    True
    """

    def __init__(self, pulse: Pulse) -> None:
        self._sps, self.margin = pulse.sps, MARGIN * pulse.sps
        self._edge = ((1 + pulse.rolloff) / 2 + _CARRIER) / pulse.sps

    def clean(self, samples: Samples, dc: complex = 0j, piece: int = 0) -> Cleaned:
        """Contiguous complex64 `samples`, less a `dc` that is known.

        Between a `margin` at each end, they are judged in pieces of `piece` samples, or else in as
        few as suit a tone. Each needs some 400 symbols or more, or chance alone will stand out.
        """
        count = max(samples.size - 2 * self.margin, 1)
        piece = piece or -(-count // -(-count // (_LONGEST * self._sps)))
        size = 1 << (max(piece + 2 * self.margin, WIDTH * CELLS * self._sps) - 1).bit_length()
        return Cleaned(*_clean(fft_tables(size), samples, piece, dc, self._sps, self._edge))


@kernel
def _clean(
    tables: Cube[Samples], samples: Samples, piece: int, dc: complex, sps: int, edge: float
) -> tuple[Samples, complex, int, float]:
    size, margin, block = tables.shape[2], MARGIN * sps, BLOCK_SYMBOLS * sps
    cells, fft = CELLS, prepare(tables)
    while cells < CELLS * sps:
        cells *= 2
    room, reals = np.empty(3 * size + PARTS, np.complex64), np.empty(2 * size, np.float32)
    work = Work(
        room[:size],
        room[size : 2 * size],
        room[2 * size : 3 * size],
        reals[:size],
        reals[size : size + cells],
        reals[size + cells :],
        room[3 * size :],
    )
    out, pieces, means, impulses, excised = samples[:0], 0, 0j, 0, 0.0
    for start in range(0, max(samples.size - 2 * margin, 1), piece):
        count = min(piece + 2 * margin, samples.size - start)
        low, high = margin * (start > 0), count - margin * (start + count < samples.size)
        span, padding = work.padded[:count], work.padded[count:].view(np.int64)
        add_constant(samples[start:], -dc, span)
        for n in range(padding.size):
            padding[n] = 0
        blanked, level = blank(span[: count // block * block], block, work.powers, work.groups)
        mean, steady = _mean(span), filled_symbols(work.groups, count // block) > _STEADY
        if steady and power(mean) * count > _DC_THRESHOLD * sps * (level - power(mean)):
            add_constant(span, -mean, span)
        else:
            mean = 0j
        unit = 1.0
        if not 1 / _SAFE_POWER < level < _SAFE_POWER:
            unit = 1 / math.sqrt(level + 1e-36)
            scale(span, complex(unit), span)
        pieces, impulses, changed = pieces + 1, impulses + blanked, blanked or mean != 0 or dc != 0
        if stands_out(fft, work, sps, edge, steady):
            before = energy(span[low:high])
            # What was taken for DC may have been a moment of a slow tone.
            add_constant(span, (mean + dc) * unit, span)
            excise(fft, work, count, sps, edge, steady)
            excised += max(before - energy(span[low:high]), 0.0) / (unit * unit)
        elif changed:
            means += mean
        else:
            continue
        out = out if out.size else samples.copy()
        scale(span[low:], complex(1 / unit), out[start + low : start + high])
    return out if out.size else samples, means / pieces, impulses, excised


@leaf
def _mean(values: Samples) -> complex:
    result, whole = 0j, values.size & ~63
    for n in range(0, whole, 64):
        pair = load16(values, n) + load16(values, n + 16)
        result += total(pair + load16(values, n + 32) + load16(values, n + 48))
    for n in range(whole, values.size):
        result += values[n]
    return result / values.size
