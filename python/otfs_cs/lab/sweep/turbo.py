"""A train of strips through a channel, to the link's iterative receiver."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._types import Samples
from ...dsp.channel.taps import PIECES, Taps, convolve
from ...dsp.frame.embedded import (
    empty_packs,
    pack,
    run_of,
    spread_cells,
    unpack,
    with_runs,
)
from ...dsp.receiver.simulated import receive_strips
from .channel import PulsedChannel
from .embedded_scenario import EmbeddedScenario
from .link_packet import frames_of
from .packets import DataEstimate, Delivery, mismatch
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
    found, taps = _receive(scenario, air.received)
    return dataclasses.replace(found, nmse=mismatch(air.clean, _modelled(scenario, air.sent, taps)))


def ideal(
    scenario: EmbeddedScenario, point: Point, channel: PulsedChannel, symbols: Samples
) -> DataEstimate:
    """The same, given the true taps and noise level."""
    received, frame = _send(scenario, point, channel, symbols).received, scenario.layout.frame
    start = frame.pilot_rows + scenario.first_lag
    knots = np.linspace(start, start + received.size, PIECES * len(received) + 1)
    lags = scenario.first_lag + np.arange(frame.pilot_rows + 1)
    taps = channel.taps(np.asarray(knots, np.float64), lags).astype(np.complex64)
    return _receive(scenario, received, (taps, point.noise_var))[0]


def modulate(scenario: EmbeddedScenario, symbols: Samples) -> Samples:
    """The burst from the run that opens its first segment on."""
    frame, segments = scenario.layout.frame, scenario.segments
    pieces, cells = [run_of(frame.table, segments[0].first)], symbols.reshape(-1, frame.data_rows)
    for *_, first, strips in segments:
        own = cells[first - segments[0].first :][:strips]
        pieces.append(
            with_runs(spread_cells(frame, frame.zak_for(strips), own.ravel()), frame.table, first)
        )
    return np.concatenate(pieces)


def _send(
    scenario: EmbeddedScenario, point: Point, channel: PulsedChannel, symbols: Samples
) -> _Air:
    sent, frame = modulate(scenario, symbols), scenario.layout.frame
    outputs = channel.carry(sent, scenario.grid, point.noise_var, scenario.first_lag)
    return _Air(sent, *(each[frame.pilot_rows :].reshape(-1, frame.length) for each in outputs))


def _receive(
    scenario: EmbeddedScenario, received: Samples, truth: tuple[Samples, float] | None = None
) -> tuple[DataEstimate, list[Taps]]:
    """Each segment by itself, and its taps. `truth` is the taps at all knots, and the noise."""
    segments, payload, found = scenario.segments, np.empty(scenario.packet_bytes, np.uint8), []
    with frames_of(scenario, payload) as frames:
        for (*_, first, strips), frame in zip(segments, frames, strict=True):
            start, told = first - segments[0].first, None
            if truth is not None:
                told = Taps.of(truth[0][PIECES * start :][: PIECES * strips + 1], 0), truth[1]
            samples = received[None, start : start + strips]
            found.append(receive_strips(scenario.layout.frame, frame, samples, first, told))
    symbols = np.concatenate([last.cells for last, _ in found])
    by_strip = np.concatenate([last.noise_vars for last, _ in found]).astype(float)
    noise_vars = np.repeat(by_strip, len(symbols) // len(by_strip))
    delivery = Delivery(payload.tobytes(), all(last.accepted for last, _ in found))
    return DataEstimate(symbols, noise_vars, None, delivery=delivery), [taps for _, taps in found]


def _modelled(scenario: EmbeddedScenario, sent: Samples, found: list[Taps]) -> Samples:
    """What the estimated taps make of the samples sent, for scoring: (S, D)."""
    frame = scenario.layout.frame
    rows, pieces = frame.pilot_rows + frame.length, []
    left = sliding_window_view(sent, rows)[:: frame.length]
    for taps, (*_, strips) in zip(found, scenario.segments, strict=True):
        packs, out = empty_packs(strips, rows), empty_packs(strips, frame.length)
        pack(left[:strips].copy(), 0, 0, packs)
        convolve(*taps, packs, 0, out)
        pieces.append(unpack(out, strips))
        left = left[strips:]
    return np.concatenate(pieces)
