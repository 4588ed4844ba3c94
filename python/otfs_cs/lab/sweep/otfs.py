"""The steps that the receivers of pilot blocks and of patterns share, by our parts or a user's."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ... import dsp
from ..._types import Cells, Reals, Samples
from ...dsp.estimation.interface import MAX_PATHS
from .channel import Channel
from .own import calls
from .own.part import Own
from .scenario import Point, Scenario


class Detected(NamedTuple):
    """Symbols, and the noise on each."""

    symbols: Cells
    noise_vars: Reals

    @classmethod
    def of(cls, block: dsp.Equalized) -> Detected:
        return cls(block.symbols, np.full(len(block.symbols), block.noise_var))


def send(sent: Samples, grid: dsp.Grid, point: Point, channel: Channel) -> list[Samples]:
    """[block, symbol] as received, with noise and without."""
    outputs = channel.carry(sent, grid, point.noise_var)
    return [dsp.demodulate(samples, grid).reshape(-1, grid.size) for samples in outputs]


def estimate(
    scenario: Scenario, point: Point, received: Cells, pilot: Cells | dsp.PilotPattern
) -> dsp.Estimate | dsp.Paths | Cells:
    """From one block, by the scenario's estimator. Only a user's gives bare paths or a matrix."""
    grid, method, told = scenario.grid, scenario.estimator, _limits(scenario, point)
    if isinstance(method, Own):
        told |= {"noise_var": point.noise_var, "pattern": None}
        if isinstance(pilot, dsp.PilotPattern):
            told["pattern"], pilot = pilot, pilot.values
        return calls.estimate(method, received, pilot, grid, **told)
    if method == "threshold":
        # As in its paper. It needs all the cells that a path between them spreads into.
        told = {"noise_var": point.noise_var, "max_paths": min(grid.size, MAX_PATHS)}
    told |= {"oversampling": scenario.oversampling, "refinements": scenario.refinements}
    return dsp.Estimator(grid, pilot, method, **told).estimate(received)


def equalizer_for(scenario: Scenario, point: Point, pilot: Any) -> dsp.Equalizer:
    """For a `pilot` block or pattern."""
    options: dict[str, Any] = _limits(scenario, point) | {"method": scenario.detector or "lmmse"}
    return dsp.Equalizer(scenario.grid, pilot, scenario.modulation, scenario.tracking, **options)


def detect(
    scenario: Scenario,
    received: Cells,
    paths: Any,
    noise_var: float,
    pattern: dsp.PilotPattern | None = None,
) -> Detected:
    """One block, by the scenario's detector. A `pattern`'s pilots have been taken out of it."""
    grid, detector, modulation = scenario.grid, scenario.detector or "lmmse", scenario.modulation
    known = None if pattern is None else np.where(pattern.mask, 0, np.nan)
    if not isinstance(detector, Own):
        return Detected.of(
            dsp.detect(received, paths, grid, noise_var, modulation, detector, known)
        )
    offers = {"modulation": modulation, "known": known}
    symbols, noise_vars = calls.detect(detector, received, paths, grid, noise_var, **offers)
    if noise_vars is None:
        constellation = dsp.Constellation(modulation)
        data = symbols if pattern is None else symbols[~pattern.mask]
        nearest = constellation.modulate(constellation.demodulate(data))
        scatter = float(np.mean(np.abs(data - nearest) ** 2))
        noise_vars = np.full(grid.size, max(scatter, noise_var, 1e-12))
    return Detected(symbols, noise_vars)


def joined(blocks: Iterable[Detected]) -> Detected:
    symbols, noise_vars = zip(*blocks, strict=True)
    return Detected(np.concatenate(symbols), np.concatenate(noise_vars))


def _limits(scenario: Scenario, point: Point) -> dict[str, Any]:
    """Where the receiver is told that paths may lie."""
    if scenario.full_search:
        return {"delay_range": None, "doppler_range": None}
    motion = scenario.motion(point.speed_kmh)
    bins = motion.max_doppler * scenario.grid.size
    return {"delay_range": (0, scenario.max_delay + motion.drift), "doppler_range": (-bins, bins)}
