"""Measures what each rule of the receiver loop buys: the same hard cases, with one rule off.

The first three cases count lost blocks, which have over 20% bit errors, and the link's counts lost
packets of 100. "Of them locked" are lost blocks that were not flagged. `MISFIT_AS_NOISE` and
`SEARCH_WEIGHT` trade a few lost blocks for fewer bit errors in the others.
"""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from gnuradio.otfs_cs import dsp, link
from gnuradio.otfs_cs.dsp.receiver import tuning

from .timing import Array, Table, noise

QPSK, WIDE = dsp.Constellation(), dsp.Grid(64, 16, 16)

# Each rule's name in `tuning`, and the value that turns it off.
RULES: dict[str, Any] = {
    # It tries other ways into a mispredicted block.
    "RESCUES": (),
    # It lets a rescue's passes go on while they gain a little.
    "STALLED_IN_RESCUE": 0.0,
    # It checks a block that took many passes for a turn by a symmetry. Larger trials show it.
    "EASY_PASSES": math.inf,
    # It distrusts a phase if the paths are unlike their prediction.
    "UNRELATED": 0.0,
    # It refits to no decisions that are far worse than the channel promised.
    "HOPELESS": math.inf,
    # It ends passes that no longer gain, to save time.
    "STALLED": math.inf,
    # It asks the paths to settle further while the symbols look wrong.
    "UNSETTLED": 1.0,
    # It takes most of a refit's misfit for noise in the next pass.
    "MISFIT_AS_NOISE": 0.0,
    # It accepts symbols about as noisy as the detector predicted.
    "PLAUSIBLE": 0.0,
    # It accepts symbols that lie close to the points.
    "CERTAIN": 0.0,
    # It lets only sure decisions update the noise.
    "SURE_WEIGHT": 0.0,
    # It searches for paths after a refit has moved them.
    "SEARCH_CHANGE": math.inf,
    # It searches for paths when decisions are unsure.
    "SEARCH_WEIGHT": 0.0,
    # It keeps the tracked paths at a pilot that they fit.
    "STILL_FITS": 0.0,
    # It keeps them only if they also predicted it.
    "STILL_PREDICTS": math.inf,
    # It stops at errors too small to matter, to save time.
    "AMPLE": 0.0,
    # It doubts the lock after a block that any paths would fit.
    "BLIND": math.inf,
}


def measure() -> list[Table]:
    cases: dict[str, Callable[[], tuple[int, int, int]]] = {
        "EVA 500": _frames(
            WIDE, 240, lambda seed: _steady(_eva(500, seed), WIDE, (10, 13, 26)[seed % 3])
        ),
        "EVA 30": _frames(WIDE, 30, lambda seed: _steady(_eva(30, seed), WIDE, 7)),
        "events": _frames(dsp.Grid(), 150, _eventful),
        "link": _packets(100),
    }
    table = []
    for rule, value in {"none": None, **RULES}.items():
        row: dict[str, Any] = {"rule off": rule}
        start, sums = time.process_time(), np.zeros(2, int)
        with mock.patch.object(tuning, rule, value, create=True):
            for name, case in cases.items():
                row[name], *others = case()
                sums += others
        row |= {"of them locked": int(sums[0]), "other bit errors": int(sums[1])}
        table.append({**row, "s": time.process_time() - start})
    return [table]


Blocks = list[tuple[dsp.Paths, float]]  # Each block's paths and noise variance.


def _eva(speed_kmh: float, seed: int) -> dsp.Paths:
    rays = dsp.Profile.named("EVA").draw(speed_kmh, 4e9, seed=seed, unit_power=True)
    return rays.to_paths(dsp.Grid(64, 16, 16, 1.92e6))


def _steady(paths: dsp.Paths, grid: dsp.Grid, snr_db: float, count: int = 8) -> Blocks:
    return [(paths.advanced(grid, block), 10 ** (-snr_db / 10)) for block in range(count)]


def _eventful(seed: int) -> Blocks:
    """The paper's channel, and from block 4 a new path, a lost one, or other noise or level."""
    paths = dsp.Paths.random(dsp.Grid(), 3, seed)
    if seed % 10 == 0:  # The new path is only half as strong as the noise.
        paths = dsp.Paths(paths.delay, paths.doppler, [*paths.gain[:2], 0.09])
    blocks = _steady(paths, dsp.Grid(), 18, 16)
    gains, level, before, after = [
        ([1, 1, 0], 1, 1, 1),
        ([1, 1, 0], 1, 1, 1),
        (1, 1, 1, 8),
        (1, 1, 200, 1),
        (1, 30 ** (1 + seed % 3), 1, 1),
    ][seed % 5]
    for number, (paths, noise_var) in enumerate(blocks):
        early = number < 4
        factor = (gains if early == (seed % 5 == 0) else 1) * np.array(level if early else 1)
        noise_var *= before * level**2 if early else after
        blocks[number] = dsp.Paths(paths.delay, paths.doppler, paths.gain * factor), noise_var
    return blocks


def _frames(grid: dsp.Grid, count: int, draw: Callable[[int], Blocks]) -> Callable[[], Any]:
    """A case that counts lost blocks, those of them said locked, and the others' bit errors."""
    pilot, rng, frames = dsp.constant_modulus_pilot(grid), np.random.default_rng(0), []
    estimator = dsp.Estimator(grid, pilot)
    for seed in range(count):
        frame: list[tuple[Array, Any]] = []
        for number, (paths, noise_var) in enumerate(draw(seed)):
            bits = rng.integers(0, 2, 2 * grid.size)
            heard = dsp.apply_paths(QPSK.modulate(bits) if number % 8 else pilot, paths, grid)
            heard += noise(grid.size, noise_var, 100 * seed + number)
            frame.append((heard, bits if number % 8 else estimator.estimate(heard)))
        frames.append(frame)

    def run() -> tuple[int, int, int]:
        equalizer, bad, misled, others = dsp.Equalizer(grid, pilot), 0, 0, 0
        for frame in frames:
            for heard, known in frame:
                if isinstance(known, dsp.Estimate):
                    equalizer.start(heard, known)
                    continue
                block = equalizer.equalize(heard)
                errors = int(np.sum(QPSK.demodulate(block.symbols) != known))
                wrong = errors > 0.2 * len(known)
                bad, misled = bad + wrong, misled + (wrong and block.locked)
                others += 0 if wrong else errors
        return bad, misled, others

    return run


def _packets(count: int) -> Callable[[], Any]:
    """A case that counts the link's lost packets: QPSK at 6 dB and 64-QAM at 24, on EVA."""
    streams = []
    for seed in range(count):
        modulation, snr_db = ("qpsk", 6) if seed % 2 else ("64qam", 24)
        burst = link.BurstBuilder(link.Link(modulation, pilots="block")).build(bytes(1000))
        rays = dsp.Profile.named("EVA").draw(500, 4e9, seed=seed, unit_power=True)
        channel = functools.partial(dsp.MultipathChannel, *rays, 3.84e6, clock_offset_ppm=40)
        heard = channel(0.2 * math.sqrt(2) * 10 ** (-snr_db / 20), seed).process(burst)
        if seed % 4 == 3:  # Instead, a cable between radios with phase noise.
            wander = np.cumsum(np.random.default_rng(seed).normal(0, 2e-3, burst.size))
            heard = burst * np.exp(1j * wander) + noise(burst.size, 8e-6, seed)
        streams.append(heard)

    def run() -> tuple[int, int, int]:
        receiver = link.BurstReceiver(link.Link(pilots="block"))
        for samples in streams:
            receiver.push(samples)
            receiver.finish()
        return count - receiver.counts["delivered"], 0, 0

    return run
