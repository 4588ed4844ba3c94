"""Turns a header and a payload into a burst's samples, in kernels that release the GIL."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.boxes import named
from ..._kernels.jit import ZERO, kernel
from ..._kernels.vectors import scale
from ..._types import Bits, Indices, Matrix, Plain, Reals, Samples
from ...dsp.coding.crc import UNTIED, Seal, crc32
from ...dsp.coding.plan import CONVOLUTIONAL
from ...dsp.frame.embedded import StripFrame, spread_cells, with_runs
from ...dsp.frame.pulse import PEAK, SPAN, shape
from ...dsp.receiver.scheme import Scheme, cells_of


class PayloadPlan(NamedTuple):
    """Describes a payload's segments. Each has its own CRC, and is coded and decoded by itself.

    Attributes:
        segments: For each, its first byte, the one after its last, and its first strip's number.
            The header's is 0. The runs repeat, so the first byte is the mask of its CRC too.
        schemes: For the shorter segments, and for those with one more byte.
        shortest: The bytes in the former.
        end: The number of the strip after the last.
    """

    segments: Matrix[Indices]
    schemes: tuple[Scheme, Scheme]
    shortest: int
    end: int


class FixedParts(NamedTuple):
    """Holds what all of a link's bursts in format 2 have in common."""

    frame: StripFrame
    opening: Samples
    header: Scheme
    taps: Reals
    sps: int


@kernel
def write_strips(
    link: Plain[FixedParts],
    planned: Plain[PayloadPlan],
    family: int,
    fields: Bits,
    payload: Bits,
    out: Samples,
) -> None:
    """Writes a burst in format 2."""
    (frame, opening, header, taps, sps), packet = (
        named(FixedParts, link),
        named(PayloadPlan, planned),
    )
    symbols = np.zeros(opening.size + packet.end * frame.length + 2 * SPAN, np.complex64)
    scale(opening, 1 + 0j, symbols[SPAN : SPAN + opening.size])
    strips, seed = symbols[SPAN + opening.size :], crc32(fields, ZERO)
    _write(frame, header, CONVOLUTIONAL, UNTIED, fields, ZERO, strips)
    for begin, end, first in packet.segments:
        scheme = packet.schemes[end - begin - packet.shortest]
        _write(frame, scheme, family, (seed, begin), payload[begin:end], first, strips)
    write_shaped(symbols, taps, sps, out)


@kernel
def write_shaped(symbols: Samples, taps: Reals, sps: int, out: Samples) -> None:
    """Shapes `symbols`, which have SPAN zeros at each end. Zeros fill the rest of `out`."""
    out[(symbols.size - SPAN) * sps :] = 0
    peak = math.sqrt(shape(symbols, taps, sps, out))
    if peak > PEAK:  # Rare, and turning the whole burst down does less harm than clipping.
        scale(out, complex(PEAK / peak), out)


@kernel
def _write(
    frame: StripFrame, scheme: Scheme, family: int, seal: Seal, data: Bits, first: int, out: Samples
) -> None:
    cells = cells_of(scheme, family, seal, data)
    samples = with_runs(spread_cells(frame, scheme.zak, cells), frame.table, first)
    scale(samples, 1 + 0j, out[first * frame.length :][: samples.size])
