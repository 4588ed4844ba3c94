"""Decodes a burst in two calls that release the GIL: its header, and then its payload.

Between them the receiver plans for the length that the header names, and may change threads.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._kernels.boxes import boxed, named
from ...._kernels.jit import FALSE, TRUE, ZERO, inlined, kernel
from ...._kernels.vectors import add_scaled, energy, scale
from ...._types import Bits, Indices, Matrix, Packs, Plain, Reals, Samples
from ....dsp.coding.crc import UNTIED, crc32
from ....dsp.coding.framing import decoder_of
from ....dsp.coding.plan import CONVOLUTIONAL
from ....dsp.estimation.taps.basis import basis
from ....dsp.frame.embedded import StripFrame, spread_cells
from ....dsp.receiver.scheme import Scheme, cells_of
from ....dsp.receiver.train import LEAST_NOISE, Train, train_of, unknown_channel
from ....dsp.receiver.turbo import MAX_PASSES, Effort, receive, sharpened, sound
from ....dsp.synchronization.matched_filter import MatchedFilter, span_of
from ...format.building import PayloadPlan
from ...format.preamble import PERIOD
from ...format.strip_layout import StripLayout
from .front_end import FrontEnd, read, remove_residual_dc, timed
from .state import ROWS, BurstState
from .synchronizer import MARGIN, Synchronizer, synchronize
from .tracking import signal_shares, track

ABSENT, DAMAGED, INTACT = 0, 1, 2  # Of a header.
_HEADER_PASSES = 3
_SOON = 2  # The header's timing serves a payload of up to so many times its length.
_HEADER_NOISE = 0.1  # A header is read well below 0 dB, so its taps need be no finer.


class Tables(NamedTuple):
    """All that the kernels are told of a link. `scheme` and `functions` are the header's."""

    frame: StripFrame
    scheme: Scheme
    functions: Packs
    synchronizer: Synchronizer
    opening: int  # Its symbols.
    sps: int
    bank: Matrix[Samples]  # The matched filter's.
    pulse: Reals  # Its taps, over its amplitude.

    @classmethod
    def of(cls, layout: StripLayout, matched: MatchedFilter) -> Tables:
        pulse, header = layout.pulse, (layout.header_scheme, basis(layout.header_strips))
        start = Synchronizer.of(layout), layout.opening.size
        return cls(
            layout.frame, *header, *start, pulse.sps, matched.bank, pulse.taps / pulse.amplitude
        )


@kernel
def read_header(
    link: Plain[Tables],
    written: Plain[BurstState],
    samples: Matrix[Samples],
    origin: int,
    start: int,
    offset: float,
    fields: Bits,
) -> int:
    """Reads the header behind a preamble at sample `start`, at `offset` cycles a period."""
    tables, state = boxed(named(Tables, link)), named(BurstState, written)
    frame, scheme, sps, burst = tables.frame, tables.scheme, tables.sps, state.burst[0]
    front, frequency = (
        FrontEnd(samples, origin, state.dc, tables.bank, sps),
        offset / (PERIOD * sps),
    )
    symbols = read(front, float(start - MARGIN * sps), frequency, tables.synchronizer.size)
    is_there, delay, cycles = synchronize(tables.synchronizer, symbols)
    if not is_there:
        return ABSENT
    burst.start = start + (delay + tables.opening - frame.pilot_rows // 2) * sps
    burst.frequency = frequency + cycles / sps

    _retime(front, state, np.ones(len(samples)), scheme.strips * frame.length)
    train = _train(tables, front, state, tables.functions, ZERO, scheme.strips)
    channels, no_lead = unknown_channel(len(samples), ZERO, frame.pilot_rows + 1), state.lead[:0]
    decoder = decoder_of(CONVOLUTIONAL, scheme.framing, UNTIED, fields)
    effort = Effort(_HEADER_PASSES, _HEADER_NOISE, np.zeros(2, np.int64), FALSE)
    if not receive(train, no_lead, scheme, decoder, effort, channels).accepted:
        return DAMAGED

    data = spread_cells(frame, scheme.zak, cells_of(scheme, CONVOLUTIONAL, UNTIED, fields))
    scale(data.ravel(), 1 + 0j, state.lead.ravel())
    sound(train, no_lead, data, channels)
    if remove_residual_dc(front, tables.pulse, train, channels, burst.start, burst.frequency):
        train = _train(tables, front, state, tables.functions, ZERO, scheme.strips)
        sound(train, no_lead, data, channels)
    track(state, train, channels, ZERO, TRUE, sps)
    return INTACT


@kernel
def read_payload(
    link: Plain[Tables],
    written: Plain[BurstState],
    samples: Matrix[Samples],
    origin: int,
    planned: Plain[PayloadPlan],
    functions: tuple[Packs, Packs, Packs],
    family: int,
    fields: Bits,
    flags: Indices,
    payload: Bits,
    symbols: Samples,
) -> None:
    """Take each segment that lies in the `samples`, which have no DC, until one fails.

    The taps' `functions` are for a shorter segment, a longer one, and the first with the header.
    """
    tables, state, packet = (
        boxed(named(Tables, link)),
        named(BurstState, written),
        named(PayloadPlan, planned),
    )
    frame, sps, burst = tables.frame, tables.sps, state.burst[0]
    front = FrontEnd(samples, origin, np.zeros(len(samples), np.complex128), tables.bank, sps)
    while burst.segments < len(packet.segments) and not burst.has_failed:
        begin, end, first = packet.segments[burst.segments]
        kind = end - begin - packet.shortest
        scheme, lead = packet.schemes[kind], state.lead[: 0 if burst.segments else len(state.lead)]
        first, strips, part = first - len(lead), scheme.strips + len(lead), payload[begin:end]
        leeway = frame.pilot_rows // 2 * (end == payload.size)
        if not _is_at_hand(front, state, strips * frame.length, leeway):
            return

        if burst.segments or scheme.strips > _SOON * len(lead):
            _retime(front, state, signal_shares(state), strips * frame.length)
        train = _train(tables, front, state, functions[2 if len(lead) else kind], first, strips)
        channels = unknown_channel(len(samples), burst.earliest, burst.latest + 1)
        seal = (crc32(fields, ZERO), begin)
        decoder = decoder_of(family, scheme.framing, seal, part)
        last = receive(
            train, lead, scheme, decoder, Effort(MAX_PASSES, LEAST_NOISE, flags, FALSE), channels
        )

        cells, is_sounded = last.cells, last.accepted and ROWS * first < len(state.taps)
        if last.accepted:
            sent = cells_of(scheme, family, seal, part)
            if is_sounded:
                sound(train, lead, spread_cells(frame, scheme.zak, sent), channels)
                cells = sharpened(train, scheme, cells, channels)
            add_scaled(cells, -1 + 0j, sent)
            burst.error, burst.segments = burst.error + energy(sent), burst.segments + 1
        else:  # The packet is lost, so its other segments are left alone.
            burst.has_failed = True
            for noise_var in last.noise_vars:
                burst.error += min(noise_var, 1.0) * frame.data_rows
        scale(cells, 1 + 0j, symbols[burst.symbols : burst.symbols + cells.size])
        burst.symbols += cells.size
        track(state, train, channels, first, is_sounded, sps)
        burst.start += strips * frame.length * sps


@inlined
def _is_at_hand(front: FrontEnd, state: BurstState, count: int, leeway: int) -> bool:
    """Whether the next `count` symbols are. Centring on a new echo may have moved the last ones
    past what was kept for them, so the reading may go back by some `leeway`."""
    burst, sps = state.burst[0], front.sps
    first, length = span_of(front.bank, burst.start - sps, float(sps), count + 2)
    missing = -((front.origin + front.samples.shape[1] - first - length) // sps)
    if missing <= leeway:
        burst.start -= max(missing, 0) * sps
    return bool(missing <= leeway)


@inlined
def _retime(front: FrontEnd, state: BurstState, weights: Reals, count: int) -> None:
    burst = state.burst[0]
    burst.start = timed(front, weights, burst.start, burst.frequency, count)


@inlined
def _train(
    tables: Tables, front: FrontEnd, state: BurstState, functions: Packs, first: int, strips: int
) -> Train:
    frame, burst = tables.frame, state.burst[0]
    symbols = read(front, burst.start, burst.frequency, strips * frame.length)
    return train_of(frame, functions, symbols.reshape(len(symbols), strips, frame.length), first)
