"""A train of strips through a channel, to the link's iterative receiver."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._types import Samples
from ...dsp.channel.taps import PIECES, Taps, convolve
from ...dsp.frame.embedded import StripFrame, empty_packs, pack, run_of, unpack
from ...dsp.receiver.turbo import LastPass, Train, TurboReceiver
from ...link.format.strip_layout import mapper_of
from .channel import PulsedChannel
from .embedded_scenario import EmbeddedScenario
from .link_packet import SegmentDecoder, delivery_of
from .packets import DataEstimate, mismatch
from .scenario import Point


class _Air(NamedTuple):
    """The frame as sent, and its strips as received with noise and without: (S, D)."""

    sent: Samples
    received: Samples
    clean: Samples


def estimated(
    scenario: EmbeddedScenario, point: Point, channel: PulsedChannel, symbols: Samples
) -> DataEstimate:
    """The link's receiver. It gets the samples and nothing else."""
    air = _send(scenario, point, channel, symbols)
    outcomes, decoders = _receive(scenario, air.received)
    modelled = _modelled(scenario.layout.frame, air.sent, outcomes)
    return _reception(outcomes, decoders, mismatch(air.clean, modelled))


def ideal(
    scenario: EmbeddedScenario, point: Point, channel: PulsedChannel, symbols: Samples
) -> DataEstimate:
    """The same, given the true taps and noise level."""
    received, frame = _send(scenario, point, channel, symbols).received, scenario.layout.frame
    start = frame.pilot_rows + scenario.first_lag
    knots = np.linspace(start, start + received.size, PIECES * len(received) + 1)
    lags = scenario.first_lag + np.arange(frame.pilot_rows + 1)
    taps = channel.taps(np.asarray(knots, np.float64), lags).astype(np.complex64)
    return _reception(*_receive(scenario, received, (taps, point.noise_var)), None)


def modulate(scenario: EmbeddedScenario, symbols: Samples) -> Samples:
    """The burst from the run that opens its first segment on."""
    frame, segments = scenario.layout.frame, scenario.segments
    pieces, cells = [run_of(frame.table, segments[0].first)], symbols.reshape(-1, frame.data_rows)
    for _, first, strips in segments:
        own = cells[first - segments[0].first :][:strips]
        pieces.append(frame.samples(frame.spread(own.ravel()), first))
    return np.concatenate(pieces)


def _send(
    scenario: EmbeddedScenario, point: Point, channel: PulsedChannel, symbols: Samples
) -> _Air:
    sent, frame = modulate(scenario, symbols), scenario.layout.frame
    outputs = channel.carry(sent, scenario.grid, point.noise_var, scenario.first_lag)
    return _Air(sent, *(each[frame.pilot_rows :].reshape(-1, frame.length) for each in outputs))


def _receive(
    scenario: EmbeddedScenario, received: Samples, truth: tuple[Samples, float] | None = None
) -> tuple[list[LastPass], list[SegmentDecoder]]:
    """Each segment by itself. `truth` is the taps at all knots, and the noise."""
    frame, segments = scenario.layout.frame, scenario.segments
    receiver, mapper = TurboReceiver(frame), mapper_of(scenario.modulation)
    no_lead = np.empty((0, frame.data_rows), np.complex64)
    outcomes, decoders = [], [SegmentDecoder(scenario.header, each) for each in segments]
    for (_, first, strips), decoder in zip(segments, decoders, strict=True):
        start = first - segments[0].first
        train, known = Train(received[start : start + strips], first, no_lead), None
        if truth is not None:
            known = Taps.of(truth[0][PIECES * start :][: PIECES * strips + 1], 0), truth[1]
        outcomes.append(receiver.receive(train, mapper, decoder, ideal=known))
    return outcomes, decoders


def _modelled(frame: StripFrame, sent: Samples, outcomes: list[LastPass]) -> Samples:
    """What the estimated taps make of the samples sent, for scoring: (S, D)."""
    rows, pieces = frame.pilot_rows + frame.length, []
    left = sliding_window_view(sent, rows)[:: frame.length]
    for outcome in outcomes:
        strips = len(outcome.noise_vars)
        packs, out = empty_packs(strips, rows), empty_packs(strips, frame.length)
        pack(left[:strips].copy(), 0, 0, packs)
        convolve(*outcome.state.taps, packs, 0, out)
        pieces.append(unpack(out, strips) * np.float32(outcome.level))
        left = left[strips:]
    return np.concatenate(pieces)


def _reception(
    outcomes: list[LastPass], decoders: list[SegmentDecoder], nmse: float | None
) -> DataEstimate:
    symbols = np.concatenate([outcome.cells for outcome in outcomes])
    by_strip = np.concatenate([outcome.noise_vars for outcome in outcomes]).astype(float)
    noise_vars = np.repeat(by_strip, len(symbols) // len(by_strip))
    return DataEstimate(symbols, noise_vars, nmse, delivery=delivery_of(decoders))
