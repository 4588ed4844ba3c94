"""Simulates a frame with a pilot block or a pattern, with our estimator and detector or a user's.

The receiver is told the channel's longest delay and highest Doppler, and nothing of the draw. Each
packet is decoded once. With a pattern, each block is estimated and detected by itself.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ... import dsp
from ..._types import Cells, Reals, Samples
from ...dsp.channel.antennas import gains_at
from ...dsp.estimation.interface import MAX_PATHS
from .channel import Channel, prediction_nmse
from .own import calls
from .own.part import OwnPart
from .scenario import ESTIMATOR_OPTIONS, Outcome, Point, Scenario

_RANGES = "delay_range", "doppler_range"
_Block = tuple[Cells, Reals, Any]  # Its data symbols, the noise on each, and the channel used.


class Packets:
    """Fills a frame with packets, each interleaved over all of it. Random bits fill the rest."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._code, length = scenario.code, scenario.coded_bits
        self._constellation = scenario.constellation
        self._bits = rng.integers(0, 2, (scenario.packets, 8 * scenario.packet_bytes), np.uint8)
        places = rng.permutation(scenario.frame_bits)
        self._places = places[: scenario.packets * length].reshape(-1, length)
        frame = rng.integers(0, 2, scenario.frame_bits, np.uint8)
        frame[self._places] = [calls.encode(self._code, bits, length) for bits in self._bits]
        self.symbols = self._constellation.modulate(frame)

    def errors(self, symbols: Samples, noise_vars: Reals) -> tuple[int, int]:
        """Count the wrong bits and packets, from unbiased `symbols` and their variances."""
        # Max-log LLRs scale with the noise, so that each symbol can have its own.
        unit = self._constellation.soft_bits(symbols, 1.0, exact=False)
        llrs = unit.reshape(len(self.symbols), -1) / noise_vars[:, None]
        packets, count = llrs.astype(np.float32).ravel()[self._places], self._bits.shape[1]
        wrong = np.array([calls.decode(self._code, it, count) for it in packets]) != self._bits
        return int(wrong.sum()), int(wrong.any(axis=1).sum())


def modulate(scenario: Scenario, symbols: Samples) -> Samples:
    """Return the frame's samples."""
    return dsp.modulate(_cells(scenario, symbols).ravel(), scenario.grid)


def receive(scenario: Scenario, point: Point, channel: Channel, packets: Packets) -> Outcome:
    """Send the frame and count its errors. An ideal curve is given the true paths and noise."""
    grid, pattern, sent = scenario.grid, scenario.pattern, _cells(scenario, packets.symbols)
    received, clean = (  # At [block, antenna, cell].
        dsp.demodulate(samples, grid).reshape(scenario.antennas, -1, grid.size).swapaxes(0, 1)
        for samples in channel.carry(dsp.modulate(sent.ravel(), grid), grid, point.noise_var)
    )
    received, data = received if scenario.array else received[:, 0], range(not pattern, len(sent))
    if point.is_ideal:
        told = ((received[at], channel.paths(grid, at), point.noise_var) for at in data)
        blocks = [_detect(scenario, *each) for each in told]
    else:
        found = [_estimate(scenario, point, block) for block in received[: scenario.blocks or 1]]
        blocks = list(_detected(scenario, point, received, found))
    symbols, noise_vars, used = zip(*blocks, strict=True)
    errors = packets.errors(np.concatenate(symbols), np.concatenate(noise_vars))
    if point.is_ideal:
        return Outcome(*errors)
    modelled = np.array([_through(scenario, *it) for it in zip(sent[data], used, strict=True)])
    at_pilots = [_errors(scenario, channel.paths(grid, at), it) for at, it in enumerate(found)]
    means = np.mean(at_pilots, axis=0).tolist()
    return Outcome(*errors, prediction_nmse(clean[data], modelled), *means)


def bound(scenario: Scenario, point: Point, channel: Channel) -> Outcome:
    """Return the Cramér-Rao bound of one pilot. There is none if the paths coincide."""
    true, grid = channel.paths(scenario.grid), scenario.grid
    try:
        least = dsp.cramer_rao_bound(true, _pilot(scenario), grid, point.noise_var, scenario.array)
    except ValueError:
        return Outcome(0, 0)
    squares = least.delay_var, least.doppler_var, least.angle_var
    return Outcome(0, 0, least.nmse, least.nmse, *_by_power(true, squares))


def _detected(scenario: Scenario, point: Point, received: Cells, found: Any) -> Iterator[_Block]:
    """Each data block, from the estimate of the pilot block, or with a pattern from its own."""
    if scenario.pattern:  # All are told the noise level, so that estimators differ by paths alone.
        for cells, paths in zip(received, (getattr(it, "paths", it) for it in found), strict=True):
            if scenario.tracking:
                start = dsp.Estimate(paths, point.noise_var)
                yield from _equalized(scenario, point, cells, start, [cells])
            else:
                yield _detect(scenario, cells, paths, point.noise_var)
    elif isinstance(scenario.detector, OwnPart):
        for at in range(1, len(received)):
            paths = found[0].paths.advanced(scenario.grid, at)
            yield _detect(scenario, received[at], paths, found[0].noise_var)
    else:
        yield from _equalized(scenario, point, received[0], found[0], received[1:])


def _errors(scenario: Scenario, true: dsp.Paths, found: Any) -> list[float]:
    """The NMSE, and each true path's errors against the nearest one found, unless in a matrix."""
    nmse = dsp.nmse(true, found, scenario.grid, array=scenario.array)
    if not isinstance(paths := getattr(found, "paths", found), dsp.Paths):
        return [nmse]
    paths = paths or dsp.Paths(0, 0, 0, 0)  # With none found, the guess is the origin.
    has_angles = bool(scenario.array) and paths.angle_deg is not None
    names = ("delay", "doppler", "angle_deg")[: 2 + has_angles]
    gaps = [np.subtract.outer(getattr(true, it), getattr(paths, it)) ** 2 for it in names]
    beams = np.radians(scenario.antennas / 2) ** 2  # In a degree, squared, at broadside.
    nearest = (gaps[0] + gaps[1] + beams * sum(gaps[2:])).argmin(axis=1)
    return [nmse, *_by_power(true, (it[range(len(true)), nearest] for it in gaps))]


def _by_power(true: dsp.Paths, squares: Iterable[Reals | None]) -> list[float]:
    """Their means, weighted so. A path in a fade would otherwise outweigh all the others."""
    powers = abs(true.gain) ** 2
    return [float(it @ powers / powers.sum()) for it in squares if it is not None]


def _pilot(scenario: Scenario) -> Any:
    return scenario.pattern or dsp.constant_modulus_pilot(scenario.grid)


def _cells(scenario: Scenario, symbols: Samples) -> Cells:
    """The frame's, at [block, cell]."""
    pilot = _pilot(scenario)
    cells = pilot.place(symbols) if scenario.pattern else np.concatenate([pilot, symbols])
    return cells.reshape(-1, scenario.grid.size)


def _through(scenario: Scenario, cells: Cells, channel: Any) -> Cells:
    """At [antenna, cell]. `channel` is paths or a matrix."""
    if not isinstance(channel, dsp.Paths):
        return np.array([channel @ cells])
    gains, places = gains_at(scenario.array, channel), (channel.delay, channel.doppler)
    return np.array([dsp.apply_paths(cells, dsp.Paths(*places, it), scenario.grid) for it in gains])


def _options(scenario: Scenario, point: Point) -> dict[str, Any]:
    """The estimator's. Unless the user says otherwise, it is told where paths may lie."""
    motion = scenario.motion(point.speed_kmh)
    bins = motion.max_doppler * scenario.grid.size
    limits = {"delay_range": (0, scenario.max_delay + motion.drift), "doppler_range": (-bins, bins)}
    options: dict[str, Any] = dict.fromkeys(limits) if scenario.full_search else limits
    for name in ESTIMATOR_OPTIONS:
        if (value := getattr(scenario, name)) is not None:
            options[name] = tuple(map(float, value.split())) if name in limits else value
    if options.pop("known_noise", False) or scenario.estimator == "threshold":
        options["noise_var"] = point.noise_var
    return options | {"array": scenario.array}


def _estimate(scenario: Scenario, point: Point, received: Cells) -> Any:
    """From one block. Only a user's estimator, on a pattern, gives bare paths or a matrix."""
    grid, pattern, method = scenario.grid, scenario.pattern, scenario.estimator
    pilot, options = _pilot(scenario), _options(scenario, point)
    if method == "threshold":  # As in its paper, it reads all cells that the zeros allow for.
        options |= {it: None for it in _RANGES if not getattr(scenario, it)}
        options.setdefault("max_paths", min(grid.size, MAX_PATHS))
    if not isinstance(method, OwnPart):
        return dsp.Estimator(grid, pilot, method, **options).estimate(received)
    offers = {name: options[name] for name in (*_RANGES, "array")}
    offers |= {"noise_var": point.noise_var, "pattern": pattern}
    found = calls.estimate(method, received, pattern.values if pattern else pilot, grid, **offers)
    if isinstance(found, np.ndarray) and (scenario.tracking or not pattern):
        raise ValueError(
            "the estimator returned a matrix, which cannot be tracked or carried to the next block;"
            " return Paths, or use a pilot within each block and no tracking"
        )
    if isinstance(found, dsp.Paths) and not pattern:
        unexplained = received - _through(scenario, pilot, found)
        return dsp.Estimate(found, float(np.mean(np.abs(unexplained) ** 2)))
    return found


def _equalized(
    scenario: Scenario, point: Point, pilot: Cells, start: dsp.Estimate, data: Iterable[Cells]
) -> Iterator[_Block]:
    options, names = _options(scenario, point), {*_RANGES, "max_paths", "array"}
    options = {name: options[name] for name in names & options.keys()}
    job = scenario.grid, _pilot(scenario), scenario.constellation, scenario.tracking
    equalizer = dsp.Equalizer(*job, method=scenario.detector or "lmmse", **options)
    equalizer.start(pilot, start)
    for block in map(equalizer.equalize, data):
        yield block.symbols, np.full(len(block.symbols), block.noise_var), block.paths


def _detect(scenario: Scenario, cells: Cells, paths: Any, noise_var: float) -> _Block:
    grid, detector, pattern = scenario.grid, scenario.detector or "lmmse", scenario.pattern
    modulation = getattr(scenario.modulation, "target", scenario.modulation)
    offers: dict[str, Any] = {"modulation": modulation, "known": None}
    data: Any = slice(None)
    if pattern:
        cells = cells - _through(scenario, pattern.values, paths).reshape(cells.shape)
        cells, noise_var = cells / pattern.data_power**0.5, noise_var / pattern.data_power
        data, offers["known"] = ~pattern.mask, np.where(pattern.mask, 0, np.nan)
    job, offers["array"] = (cells, paths, grid, noise_var), scenario.array
    if not isinstance(detector, OwnPart):
        block = dsp.detect(*job, method=detector, **offers)
        return block.symbols[data], np.full(grid.size, block.noise_var)[data], paths
    symbols, noise_vars = calls.detect(detector, *job, **offers)
    if noise_vars is None:
        nearest = scenario.constellation.modulate(scenario.constellation.demodulate(symbols[data]))
        scatter = float(np.mean(np.abs(symbols[data] - nearest) ** 2))
        noise_vars = np.full(grid.size, max(scatter, noise_var, 1e-12))
    return symbols[data], noise_vars[data], paths
