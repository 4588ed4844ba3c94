"""A burst in two calls that release the GIL: its opening and header, and then its payload.

Between them the receiver plans for the length that the header names, and may change threads.
"""

from __future__ import annotations

import numpy as np

from ...._kernels.boxes import boxed, named
from ...._kernels.jit import FALSE, TRUE, ZERO, inlined, kernel
from ...._kernels.vectors import add_scaled, energy, scale
from ...._types import Bits, Indices, Matrix, Packs, Plain, Reals, Samples
from ....dsp.coding.crc import UNTIED, crc32
from ....dsp.coding.framing import decoder_of
from ....dsp.coding.plan import CONVOLUTIONAL
from ....dsp.frame.embedded import spread_cells
from ....dsp.receiver.scheme import cells_of
from ....dsp.receiver.train import LEAST_NOISE, Train, train_of, unknown_channel
from ....dsp.receiver.turbo import MAX_PASSES, Effort, receive, sharpened, sound
from ....dsp.synchronization.matched_filter import span_of
from ...format.building import Packet
from ...format.preamble import PERIOD
from .front_end import FrontEnd, read, timed
from .notes import ROWS, Notes
from .stray_dc import found_more_dc
from .survey import signal_shares, survey
from .synchronizer import MARGIN, synchronize
from .tables import Tables

ABSENT, DAMAGED, INTACT = 0, 1, 2  # Of a header.
_HEADER_PASSES = 3
_SOON = 2  # The header's timing serves a payload of up to so many times its length.
_HEADER_NOISE = 0.1  # A header is read well below 0 dB, so its taps need be no finer.


@kernel
def read_header(
    link: Plain[Tables],
    written: Plain[Notes],
    samples: Matrix[Samples],
    origin: int,
    start: int,
    offset: float,
    fields: Bits,
) -> int:
    """Behind a preamble at sample `start`, with that `offset` in cycles a period."""
    tables, notes = boxed(named(Tables, link)), named(Notes, written)
    frame, scheme, sps, burst = tables.frame, tables.scheme, tables.sps, notes.burst[0]
    front, frequency = (
        FrontEnd(samples, origin, notes.dc, tables.bank, sps),
        offset / (PERIOD * sps),
    )
    symbols = read(front, float(start - MARGIN * sps), frequency, tables.synchronizer.size)
    is_there, delay, cycles = synchronize(tables.synchronizer, symbols)
    if not is_there:
        return ABSENT
    burst.start = start + (delay + tables.opening - frame.pilot_rows // 2) * sps
    burst.frequency = frequency + cycles / sps

    _retime(front, notes, np.ones(len(samples)), scheme.strips * frame.length)
    train = _train(tables, front, notes, tables.functions, ZERO, scheme.strips)
    states, no_lead = unknown_channel(len(samples), ZERO, frame.pilot_rows + 1), notes.lead[:0]
    decoder = decoder_of(CONVOLUTIONAL, scheme.framing, UNTIED, fields)
    effort = Effort(_HEADER_PASSES, _HEADER_NOISE, np.zeros(2, np.int64), FALSE)
    if not receive(train, no_lead, scheme, decoder, effort, states).accepted:
        return DAMAGED

    data = spread_cells(frame, scheme.zak, cells_of(scheme, CONVOLUTIONAL, UNTIED, fields))
    scale(data.ravel(), 1 + 0j, notes.lead.ravel())
    sound(train, no_lead, data, states)
    if found_more_dc(front, tables.pulse, train, states, burst.start, burst.frequency):
        train = _train(tables, front, notes, tables.functions, ZERO, scheme.strips)
        sound(train, no_lead, data, states)
    survey(notes, train, states, ZERO, TRUE, sps)
    return INTACT


@kernel
def read_payload(
    link: Plain[Tables],
    written: Plain[Notes],
    samples: Matrix[Samples],
    origin: int,
    planned: Plain[Packet],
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
    tables, notes, packet = (
        boxed(named(Tables, link)),
        named(Notes, written),
        named(Packet, planned),
    )
    frame, sps, burst = tables.frame, tables.sps, notes.burst[0]
    front = FrontEnd(samples, origin, np.zeros(len(samples), np.complex128), tables.bank, sps)
    while burst.segments < len(packet.segments) and not burst.has_failed:
        begin, end, first = packet.segments[burst.segments]
        kind = end - begin - packet.shortest
        scheme, lead = packet.schemes[kind], notes.lead[: 0 if burst.segments else len(notes.lead)]
        first, strips, part = first - len(lead), scheme.strips + len(lead), payload[begin:end]
        leeway = frame.pilot_rows // 2 * (end == payload.size)
        if not _is_at_hand(front, notes, strips * frame.length, leeway):
            return

        if burst.segments or scheme.strips > _SOON * len(lead):
            _retime(front, notes, signal_shares(notes), strips * frame.length)
        train = _train(tables, front, notes, functions[2 if len(lead) else kind], first, strips)
        states = unknown_channel(len(samples), burst.earliest, burst.latest + 1)
        seal = (crc32(fields, ZERO), begin)
        decoder = decoder_of(family, scheme.framing, seal, part)
        last = receive(
            train, lead, scheme, decoder, Effort(MAX_PASSES, LEAST_NOISE, flags, FALSE), states
        )

        cells, is_sounded = last.cells, last.accepted and ROWS * first < len(notes.taps)
        if last.accepted:
            sent = cells_of(scheme, family, seal, part)
            if is_sounded:
                sound(train, lead, spread_cells(frame, scheme.zak, sent), states)
                cells = sharpened(train, scheme, cells, states)
            add_scaled(cells, -1 + 0j, sent)
            burst.error, burst.segments = burst.error + energy(sent), burst.segments + 1
        else:  # The packet is lost, so its other segments are left alone.
            burst.has_failed = True
            for noise_var in last.noise_vars:
                burst.error += min(noise_var, 1.0) * frame.data_rows
        scale(cells, 1 + 0j, symbols[burst.symbols : burst.symbols + cells.size])
        burst.symbols += cells.size
        survey(notes, train, states, first, is_sounded, sps)
        burst.start += strips * frame.length * sps


@inlined
def _is_at_hand(front: FrontEnd, notes: Notes, count: int, leeway: int) -> bool:
    """Whether the next `count` symbols are. Centring on a new echo may have moved the last ones
    past what was kept for them, so the reading may go back by some `leeway`."""
    burst, sps = notes.burst[0], front.sps
    first, length = span_of(front.bank, burst.start - sps, float(sps), count + 2)
    missing = -((front.origin + front.samples.shape[1] - first - length) // sps)
    if missing <= leeway:
        burst.start -= max(missing, 0) * sps
    return bool(missing <= leeway)


@inlined
def _retime(front: FrontEnd, notes: Notes, weights: Reals, count: int) -> None:
    burst = notes.burst[0]
    burst.start = timed(front, weights, burst.start, burst.frequency, count)


@inlined
def _train(
    tables: Tables, front: FrontEnd, notes: Notes, functions: Packs, first: int, strips: int
) -> Train:
    frame, burst = tables.frame, notes.burst[0]
    symbols = read(front, burst.start, burst.frequency, strips * frame.length)
    return train_of(frame, functions, symbols.reshape(len(symbols), strips, frame.length), first)
