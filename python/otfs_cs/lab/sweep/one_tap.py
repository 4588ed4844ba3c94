"""Simulates OFDM as today's radios have it, with one tap a subcarrier, in its best frame.

It is told the noise, the speed and the longest delay, and with embedded pilots the whole profile.
Its soft bits allow for noise, estimation error and interference, but it cancels none. It shares
OTFS's pulse and has no guard subcarriers. It fails on the paper's channel, where delay spread times
Doppler spread is 1, since no pilot lattice can sample that.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.fft

from ..._types import Complexes, Reals, Samples
from ...dsp.frame.pilots import pseudo_random_qpsk
from .channel import Channel, prediction_nmse
from .ofdm_layout import MAX_SIDE, Budget, FftWindow, OfdmLayout, leakage, retained
from .scenario import Outcome, Point, Scenario
from .spread import DelayProfile

_SUBCARRIERS = sorted(
    [2**power for power in range(2, 14)] + [3 * 2**power for power in range(1, 12)]
)
_FINE_SUBCARRIERS = [*(size << power for power in range(11) for size in (4, 5, 6, 7)), MAX_SIDE]
_TAILS = 6  # The longest prefix tried has so many samples for the pulse's tails.
_PREFIXES = 17  # The most that are tried.
_ASPECTS = (1, 1 / 4, 1 / 2, 2, 4)  # Of the pilots' lattice. The first wins a tie.
_JUDGED_SAMPLES = 1 << 15  # Of a long frame, whose whole would take minutes to search.


def receive(scenario: Scenario, point: Point, channel: Channel, packets: Any) -> Outcome:
    """Send the frame and count its errors. Antennas count by their gains and disturbances."""
    layout, noise_var, symbols = layout_for(scenario, point), point.noise_var, packets.symbols
    outputs = channel.carry(modulate(layout, symbols), layout.grid, noise_var, layout.first_lag)
    matched, precision, modelled, true = [], [], [], []
    for antenna, *samples in zip(channel.at_antennas(), *outputs, strict=True):
        received, clean = (_demodulate(layout, each) for each in samples)
        true.append(clean.take(layout.data))
        if point.is_ideal:  # It has each cell's true gain, and the true power of the interference.
            gains = _true_gains(layout, antenna).take(layout.data)
            disturbance = noise_var + np.mean(np.abs(true[-1] - gains * symbols) ** 2)
        else:
            power = max(float(np.mean(np.abs(received) ** 2)) - noise_var, 0.01 * noise_var)
            observed = received[layout.pilots] / _pilots(layout)
            gains = layout.wiener.estimate(observed, layout.noise_ratio(noise_var, power))
            gains, disturbance = gains.take(layout.data), layout.disturbance(noise_var, power)
        matched.append(received.take(layout.data) * gains.conj() / disturbance)
        precision.append((np.abs(gains) ** 2 + 1e-20) / disturbance)
        modelled.append(gains * symbols)
    cells = (np.sum(matched, axis=0) / (total := np.sum(precision, axis=0))).astype(np.complex64)
    bits, lost = packets.errors(cells, 1 / total)
    return Outcome(bits, lost, prediction_nmse(np.array(true), np.array(modelled)))


def modulate(layout: OfdmLayout, symbols: Samples) -> Samples:
    """Return the frame's samples."""
    cells = np.zeros(layout.shape, np.complex64)
    cells.put(layout.data, symbols)
    cells[layout.pilots] = _pilots(layout)
    samples = scipy.fft.ifft(scipy.fft.ifftshift(cells, axes=1), norm="ortho")
    return np.pad(samples, ((0, 0), (layout.grid.cp_len, 0)), mode="wrap").ravel()


def _demodulate(layout: OfdmLayout, samples: Samples) -> Complexes:
    bodies = samples.reshape(layout.shape[0], -1)[:, layout.grid.cp_len :].astype(np.complex128)
    return scipy.fft.fftshift(scipy.fft.fft(bodies, norm="ortho"), axes=1)


def _pilots(layout: OfdmLayout) -> Samples:
    unit = pseudo_random_qpsk("ofdm pilots", layout.pilot_count)
    return unit.reshape(len(layout.pilots[0]), -1) * np.float32(math.sqrt(layout.pilot_energy))


def _true_gains(layout: OfdmLayout, channel: Channel) -> Complexes:
    grid = layout.grid
    starts = np.arange(layout.shape[0]) * grid.block_len + grid.cp_len + layout.first_lag
    middles = starts + (grid.size - 1) / 2

    def at(times: Reals, delays: Reals, cycles: Reals, gains: Complexes) -> Complexes:
        in_time = np.exp(2j * np.pi * np.outer(times, cycles)) * retained(cycles, grid.size)
        return (in_time * gains) @ layout.responses(delays)

    if channel.is_steady:
        return at(middles, *channel.rays)
    return np.concatenate([at(middle, *channel.rays_near(middle)) for middle in middles])


def layout_for(scenario: Scenario, point: Point) -> OfdmLayout:
    """Choose the layout with the least expected disturbance at `point`."""
    motion = scenario.motion(point.speed_kmh)
    budget = Budget(
        scenario.frame_samples,
        scenario.data_symbols,
        scenario.max_delay + motion.drift,
        motion.like_jakes,
        motion.gaussian,
        scenario.frame_energy / scenario.frame_samples,
    )
    if not scenario.is_link:
        return _best(budget, point.noise_var, scenario.subcarriers)
    noise_var = None if point.is_ideal else point.noise_var
    return _best_windowed(budget, scenario.echoes, noise_var, scenario.subcarriers)


@functools.lru_cache(maxsize=64)
def _best(budget: Budget, noise_var: float, subcarriers: int | None) -> OfdmLayout:
    remedy = "pilots that take more cells"
    counts = _counts(budget, _SUBCARRIERS, subcarriers, budget.full_prefix, remedy)
    return _least((OfdmLayout(budget, count) for count in counts), noise_var)


@functools.lru_cache(maxsize=64)
def _best_windowed(
    budget: Budget, echoes: DelayProfile, noise_var: float | None, subcarriers: int | None
) -> OfdmLayout:
    """With a pulse the prefix is a choice too. `noise_var` None is for a known channel."""
    prefixes = np.linspace(0, budget.full_prefix + _TAILS, _PREFIXES).round()
    windows = [
        FftWindow.best(echoes, count, cp_len)
        for count in _counts(budget, _FINE_SUBCARRIERS, subcarriers, 0, "more pilot rows")
        for cp_len in sorted(set(map(int, prefixes)))
        if cp_len <= count and budget.allows(count, cp_len)
    ]
    windows.sort(key=lambda each: round(leakage(budget.max_doppler, each.subcarriers, each), 9))
    if noise_var is None:
        return OfdmLayout(budget, windows[0].subcarriers, windows[0])
    share = min(_JUDGED_SAMPLES / budget.samples, 1)
    part = budget._replace(
        samples=round(share * budget.samples), data_symbols=int(share * budget.data_symbols)
    )
    if fitting := [window for window in windows if part.allows(window.subcarriers, window.cp_len)]:
        best = _least(
            (OfdmLayout(part, window.subcarriers, window) for window in fitting), noise_var
        )
    else:
        best = OfdmLayout(budget, windows[0].subcarriers, windows[0])
    return _least(
        (OfdmLayout(budget, best.grid.size, best.window, it) for it in _ASPECTS), noise_var
    )


def _counts(
    budget: Budget, usual: Sequence[int], given: int | None, cp_len: int, remedy: str
) -> list[int]:
    """The subcarrier counts to choose from."""
    if given is not None and budget.allows(given, cp_len):
        return [given]
    allowed = [count for count in usual if budget.allows(count, cp_len)]
    if not allowed:
        raise ValueError(
            "no OFDM frame holds the same data in the same air time; leave ofdm out of the curves,"
            f" or use a larger grid or {remedy}"
        )
    if given is not None:
        raise ValueError(
            f"OFDM with {given} subcarriers cannot hold the same data in the same air time;"
            f" try {', '.join(map(str, allowed))}"
        )
    return allowed


def _least(layouts: Iterable[OfdmLayout], noise_var: float) -> OfdmLayout:
    """The least disturbed of `layouts`, which come in the order of their leakage."""
    best, least = None, math.inf
    for layout in layouts:
        if noise_var + layout.leakage >= least:
            break  # It only grows from here.
        # Rounding must not settle a tie, or two machines could disagree.
        if (expected := float(layout.disturbance(noise_var).mean())) < least * (1 - 1e-6):
            best, least = layout, expected
    assert best is not None
    return best
