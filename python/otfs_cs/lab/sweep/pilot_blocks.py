"""A pilot block and the data blocks after it, to our receiver or to the ideal reference."""

from __future__ import annotations

import numpy as np

from ... import dsp
from ..._types import Cells, Samples
from ...dsp.frame.frames import PilotFrame
from ...dsp.frame.schedule import Schedule
from . import otfs
from .channel import Channel
from .own.part import Own
from .packets import DataEstimate, mismatch
from .scenario import Point, Scenario


def estimated(scenario: Scenario, point: Point, channel: Channel, symbols: Samples) -> DataEstimate:
    """The estimator and the equalizer. Ours are not told the noise level."""
    grid = scenario.grid
    pilot = dsp.constant_modulus_pilot(grid)
    received, clean = otfs.send(modulate(scenario, symbols), grid, point, channel)
    estimate = _estimate(scenario, point, received[0], pilot)
    if isinstance(scenario.detector, Own):
        used = [estimate.paths.advanced(grid, number) for number in range(1, len(received))]
        pairs = zip(received[1:], used, strict=True)
        blocks = [otfs.detect(scenario, *pair, estimate.noise_var) for pair in pairs]
    else:
        equalizer = otfs.equalizer_for(scenario, point, pilot)
        equalizer.start(received[0], estimate)
        equalized = [equalizer.equalize(block) for block in received[1:]]
        used, blocks = [each.paths for each in equalized], [*map(otfs.Detected.of, equalized)]

    sent = zip(symbols.reshape(-1, grid.size), used, strict=True)
    modelled = np.array([dsp.apply_paths(data, paths, grid) for data, paths in sent])
    pilot_nmse = dsp.nmse(channel.paths(grid), estimate, grid)
    return DataEstimate(*otfs.joined(blocks), mismatch(clean[1:], modelled), pilot_nmse)


def ideal(scenario: Scenario, point: Point, channel: Channel, symbols: Samples) -> DataEstimate:
    """The same detector, given the true paths and noise level."""
    grid = scenario.grid
    received, _ = otfs.send(modulate(scenario, symbols), grid, point, channel)
    blocks = [
        otfs.detect(scenario, received[number], channel.paths(grid, number), point.noise_var)
        for number in range(1, len(received))
    ]
    return DataEstimate(*otfs.joined(blocks))


def modulate(scenario: Scenario, symbols: Samples) -> Samples:
    """The frame's samples."""
    frame = PilotFrame(Schedule(scenario.grid), dsp.constant_modulus_pilot(scenario.grid))
    return frame.modulate(frame.place(symbols).ravel())


def _estimate(scenario: Scenario, point: Point, received: Cells, pilot: Cells) -> dsp.Estimate:
    found = otfs.estimate(scenario, point, received, pilot)
    if isinstance(found, dsp.Paths):
        unexplained = received - dsp.apply_paths(pilot, found, scenario.grid)
        return dsp.Estimate(found, float(np.mean(np.abs(unexplained) ** 2)))
    if not isinstance(found, dsp.Estimate):
        raise ValueError(
            "the estimator returned a matrix, which cannot be carried from a pilot block to the"
            " data blocks; return Paths, or use a pilot within each block"
        )
    return found
