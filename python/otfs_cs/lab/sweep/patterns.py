"""Blocks that each hold a pilot and data, and their receiver, which takes each by itself."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import dsp
from ..._types import Cells, Samples
from . import otfs
from .channel import Channel
from .packets import DataEstimate, mismatch
from .pattern_scenario import PatternScenario
from .scenario import Point


def modulate(scenario: PatternScenario, symbols: Samples) -> Samples:
    """The frame's samples."""
    return dsp.modulate(scenario.pattern.place(symbols), scenario.grid)


def estimated(
    scenario: PatternScenario, point: Point, channel: Channel, symbols: Samples
) -> DataEstimate:
    """Untracked, detectors are told the noise level, so that estimators differ by paths alone."""
    grid = scenario.grid
    received, clean = otfs.send(modulate(scenario, symbols), grid, point, channel)
    found: list[Any] = [
        otfs.estimate(scenario, point, block, scenario.pattern) for block in received
    ]
    errors = [dsp.nmse(channel.paths(grid, at), each, grid) for at, each in enumerate(found)]
    found = [it.paths if isinstance(it, dsp.Estimate) else it for it in found]
    if scenario.tracking:
        blocks = [_refitted(scenario, point, *pair) for pair in zip(received, found, strict=True)]
        found = [block.paths for block in blocks]
        detected = otfs.joined(map(otfs.Detected.of, blocks))
    else:
        detected = _detect(scenario, point, received, found)
    sent = scenario.pattern.place(symbols).reshape(-1, grid.size)
    modelled = np.array([_through(*pair, grid) for pair in zip(sent, found, strict=True)])
    return DataEstimate(*detected, mismatch(clean, modelled), float(np.mean(errors)))


def ideal(
    scenario: PatternScenario, point: Point, channel: Channel, symbols: Samples
) -> DataEstimate:
    """The same detector, given the true paths."""
    received, _ = otfs.send(modulate(scenario, symbols), scenario.grid, point, channel)
    truth = [channel.paths(scenario.grid, number) for number in range(scenario.blocks)]
    return DataEstimate(*_detect(scenario, point, received, truth))


def _refitted(scenario: PatternScenario, point: Point, block: Cells, paths: Any) -> dsp.Equalized:
    if not isinstance(paths, dsp.Paths):
        raise ValueError("tracking needs paths from the estimator, not a matrix; leave it off")
    equalizer = otfs.equalizer_for(scenario, point, scenario.pattern)
    equalizer.start(block, dsp.Estimate(paths, point.noise_var))
    return equalizer.equalize(block)


def _through(cells: Cells, channel: Any, grid: dsp.Grid) -> Cells:
    """`channel` is paths or a matrix."""
    if isinstance(channel, dsp.Paths):
        return dsp.apply_paths(cells, channel, grid)
    return channel @ cells


def _detect(
    scenario: PatternScenario, point: Point, received: Cells, channels: list[Any]
) -> otfs.Detected:
    pattern, blocks = scenario.pattern, []
    for block, channel in zip(received, channels, strict=True):
        data = (block - _through(pattern.values, channel, scenario.grid)) / pattern.data_power**0.5
        found = otfs.detect(scenario, data, channel, point.noise_var / pattern.data_power, pattern)
        blocks.append(otfs.Detected(found.symbols[~pattern.mask], found.noise_vars[~pattern.mask]))
    return otfs.joined(blocks)
