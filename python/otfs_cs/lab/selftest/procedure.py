"""Finds gains from the lowest transmit gain up, then counts packets at each modulation.

The receive gain starts at 40% of its range. The transmit gain rises by up to 10 dB a round, until
the bursts stand 30 dB above the noise or peak near 0.6. At its limit, the receive gain rises
instead. If the input clips or peaks above 0.8, the receive gain falls first, then the other.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from ...dsp.frame.constellation import MODULATIONS
from .report import Report, report
from .rounds import Gains, LevelReading, Loop, Round, Tester

_STEP_DB, _LEAST_STEP_DB = 10.0, 2  # A smaller step is not worth a round.
_TARGET_DB = 30.0  # Of level over noise. An 8-bit radio has little more.
_HEARD_DB = 3.0  # Of level over noise, from which there is a signal.
_LOUD_NOISE_DBFS = -40.0  # Above an 8-bit converter's own, so more gain finds nothing new.
_AIMED_PEAK, _MAX_PEAK = 0.6, 0.8
_USUAL_CEILING = 0.75  # Of the transmit gain's range. Above it, amplifiers compress.
_PROBE = ["qpsk"] * 4
_BATCH = 80  # Packets in a round: a receiver holds that much, however slow the decoding.


def run(
    tester: Tester,
    loop: Loop,
    packets: int,
    max_tx_gain: float | None = None,
    rx_gain: float | None = None,
    progress: Callable[[Round], None] = lambda _: None,
) -> Report:
    """Test a `loop` with so many `packets` of each modulation.

    The transmit gain stays at or below `max_tx_gain`, and the receive gain at `rx_gain` if that is
    given. `progress` gets each round of the search for gains.
    """
    lowest, highest = _limits(loop, max_tx_gain, rx_gain)
    gains = Gains(lowest.tx, loop.first.rx if rx_gain is None else rx_gain)
    search: list[Round] = []
    ceiling = highest
    while not search or gains != search[-1].gains:
        search.append(tester.round(loop, gains, _PROBE))
        progress(search[-1])
        levels = search[-1].levels
        if levels.clipped or levels.peak > _MAX_PEAK:
            gains = ceiling = _lowered(gains, lowest)  # They never rise again, so the search ends.
        else:
            gains = _raised(gains, ceiling, levels)

    plan = [modulation for modulation in MODULATIONS for _ in range(packets)]
    batches = [plan[start : start + _BATCH] for start in range(0, len(plan), _BATCH)]
    rounds = [tester.round(loop, gains, batch) for batch in batches]
    return report(tester, loop, packets, search, rounds)


def _limits(loop: Loop, max_tx_gain: float | None, rx_gain: float | None) -> tuple[Gains, Gains]:
    low, high = loop.lowest, loop.highest
    asked = zip(("transmit", "receive"), (max_tx_gain, rx_gain), low, high, strict=True)
    for name, gain, least, most in asked:
        if gain is not None and not least <= gain <= most:
            raise ValueError(
                f"the radio has {name} gains from {least:g} to {most:g} dB, not {gain:g}"
            )
    if max_tx_gain is None:
        max_tx_gain = low.tx + int(_USUAL_CEILING * (high.tx - low.tx))
    if rx_gain is None:
        return low, Gains(max_tx_gain, high.rx)
    return Gains(low.tx, rx_gain), Gains(max_tx_gain, rx_gain)


def _lowered(gains: Gains, lowest: Gains) -> Gains:
    if gains.rx > lowest.rx:
        return gains._replace(rx=max(gains.rx - _STEP_DB, lowest.rx))
    return gains._replace(tx=max(gains.tx - _STEP_DB, lowest.tx))


def _raised(gains: Gains, highest: Gains, levels: LevelReading) -> Gains:
    """Raise a gain by the level alone, since a fault may keep every packet from being read."""
    margin = levels.level_dbfs - levels.noise_dbfs
    headroom = 20 * math.log10(_AIMED_PEAK / max(levels.peak, 1e-6))
    step = round(min(_STEP_DB, _TARGET_DB - margin, headroom))
    if step < _LEAST_STEP_DB:
        return gains
    if gains.tx < highest.tx:
        return gains._replace(tx=min(gains.tx + step, highest.tx))
    if margin > _HEARD_DB or levels.noise_dbfs < _LOUD_NOISE_DBFS:
        return gains._replace(rx=min(gains.rx + step, highest.rx))
    return gains
