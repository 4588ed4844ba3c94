"""The choice of OFDM's frame at each point, by the noise and interference that it expects."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..echoes import Echoes
from ..scenario import Point, Scenario
from .layout import MAX_SIDE, Budget, Layout, leakage
from .window import Window

_SUBCARRIERS = sorted(
    [2**power for power in range(2, 14)] + [3 * 2**power for power in range(1, 12)]
)
_FINE_SUBCARRIERS = [*(size << power for power in range(11) for size in (4, 5, 6, 7)), MAX_SIDE]
_TAILS = 6  # The longest prefix tried has so many samples for the pulse's tails.
_PREFIXES = 17  # The most that are tried.
_ASPECTS = (1, 1 / 4, 1 / 2, 2, 4)  # Of the pilots' lattice. The first wins a tie.
_JUDGED_SAMPLES = 1 << 15  # Of a long frame, whose whole would take minutes to search.


def layout_for(scenario: Scenario, point: Point) -> Layout:
    """The layout with the least expected disturbance at `point`, or with the subcarriers given."""
    motion, echoes = scenario.motion(point.speed_kmh), scenario.echoes
    budget = Budget(
        scenario.frame_samples,
        scenario.data_symbols,
        scenario.max_delay + motion.drift,
        motion.like_jakes,
        motion.gaussian,
        scenario.frame_energy / scenario.frame_samples,
    )
    if echoes is None:
        return _best(budget, point.noise_var, scenario.subcarriers)
    noise_var = None if point.is_ideal else point.noise_var
    return _best_windowed(budget, echoes, noise_var, scenario.subcarriers)


@functools.lru_cache(maxsize=64)
def _best(budget: Budget, noise_var: float, subcarriers: int | None) -> Layout:
    remedy = "pilots that take more cells"
    counts = _counts(budget, _SUBCARRIERS, subcarriers, budget.full_prefix, remedy)
    return _least((Layout(budget, count) for count in counts), noise_var)


@functools.lru_cache(maxsize=64)
def _best_windowed(
    budget: Budget, echoes: Echoes, noise_var: float | None, subcarriers: int | None
) -> Layout:
    """With a pulse the prefix is a choice too. `noise_var` None is for a known channel."""
    prefixes = np.linspace(0, budget.full_prefix + _TAILS, _PREFIXES).round()
    windows = [
        Window.best(echoes, count, cp_len)
        for count in _counts(budget, _FINE_SUBCARRIERS, subcarriers, 0, "more pilot rows")
        for cp_len in sorted(set(map(int, prefixes)))
        if cp_len <= count and budget.allows(count, cp_len)
    ]
    windows.sort(key=lambda each: round(leakage(budget.max_doppler, each.subcarriers, each), 9))
    if noise_var is None:
        return Layout(budget, windows[0].subcarriers, windows[0])
    share = min(_JUDGED_SAMPLES / budget.samples, 1)
    part = budget._replace(
        samples=round(share * budget.samples), data_symbols=int(share * budget.data_symbols)
    )
    if fitting := [window for window in windows if part.allows(window.subcarriers, window.cp_len)]:
        best = _least((Layout(part, window.subcarriers, window) for window in fitting), noise_var)
    else:
        best = Layout(budget, windows[0].subcarriers, windows[0])
    return _least((Layout(budget, best.grid.size, best.window, it) for it in _ASPECTS), noise_var)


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


def _least(layouts: Iterable[Layout], noise_var: float) -> Layout:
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
