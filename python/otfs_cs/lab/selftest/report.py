"""Sums up a test in figures, and in a verdict with the next thing to try."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from ...dsp.frame.constellation import MODULATIONS
from ...link import Burst
from ...link.receive.advice.status import NO_SIGNAL, Status
from .rounds import PACKET_BYTES, Loop, Round, Tester

VERSION = 1
_CLIPPED = 1e-3  # Of the values. Fewer cost 64-QAM nothing.
_AMPLE_SNR_DB = 16.0  # From here up, 64-QAM at rate ½ loses nothing to noise.

_NEXT = {
    "ok": "With a real radio, start from these gains in a flowgraph, or in `otfs-cs tx` and `rx`.",
    "no_signal": "Check the cable, and that it joins the ports in use (--tx-antenna, "
    "--rx-antenna). Then try less attenuation, or a higher --max-tx-gain.",
    "clipping": "Add 20 dB of attenuation before you send again.",
    "swapped_iq": "Add --swap-iq, or leave it out if you gave it. In a flowgraph, that is the "
    "receiver's Swap I and Q.",
    "sample_rate": "One radio does not run at the rate that it reports. Try another --samp-rate, "
    "such as a whole number of MS/s.",
    "carrier": "Add that much to --offset-hz, with a minus sign if it lies below. Or try a lower "
    "--carrier-hz, where oscillators differ by less.",
    "weak": "Try less attenuation, or a higher --max-tx-gain.",
    "interference": "Try another --carrier-hz.",
    "overflow": "Try a lower --samp-rate, close other programs, and plug the radio into the "
    "computer itself and not into a hub.",
}
_DISTORTED = "Try a lower --max-tx-gain, in case an amplifier saturates; then another --carrier-hz."


@dataclass(frozen=True)
class Report:
    """Holds the figures of a test, and specifies the object that `selftest --json` prints.

    That object has these attributes as its fields. It also has `selftest_version`, which is 1,
    `ok` for a pass, and `tx_device`, `rx_device` and `carrier_hz` as they were given. Later
    releases may add fields. Those that need a packet are null or empty if none arrived.

    Attributes:
        verdict: The `cause`, and for people a `text` and the `next` thing to try.
        samp_rate, input_rate: The transmitter's samples a second, and the receiver's.
        tx_gain_db, rx_gain_db: The gains at which the packets were counted.
        level_dbfs, noise_dbfs, peak, clipped: As in `Levels`.
        slips: How often the spacing of two bursts was off by more than a clock explains.
        snr_db: The packets' median Es/N0. It is about 3 dB more than level over noise, since
            half the noise is out of band.
        carrier_offset_hz: Where the signal arrives, --offset-hz included.
        clock_offset_ppm: By how much the receiver samples too fast, from the bursts' spacing.
        paths: A typical packet's `delay_s`, `doppler_hz` and `power_db`, beside the strongest's.
        code, packet_bytes, modulations: What was sent, with `sent` and `lost` by modulation.
        search: The two gains and the four `Levels` of each round in the search for gains.
    """

    verdict: Verdict
    samp_rate: float
    input_rate: float
    tx_gain_db: float
    rx_gain_db: float
    level_dbfs: float
    noise_dbfs: float
    peak: float
    clipped: float
    slips: int
    snr_db: float | None
    carrier_offset_hz: float | None
    clock_offset_ppm: float | None
    paths: list[dict[str, float]]
    code: str
    packet_bytes: int
    modulations: dict[str, dict[str, int]]
    search: list[dict[str, float]]


def report(
    tester: Tester, loop: Loop, packets: int, search: list[Round], rounds: list[Round]
) -> Report:
    """Sum up the `rounds`, which had so many `packets` of each modulation."""
    link, gains = tester.link, rounds[0].gains
    assert link.samp_rate is not None
    symbol_rate = link.samp_rate / link.sps
    arrived = [burst for each in rounds for burst in each.arrived]
    spacings = [it for each in rounds for it in each.spacings]
    lost = {it: packets - sum(b.modulation == it for b in arrived) for it in MODULATIONS}
    snr_db = carrier_hz = clock_ppm = None
    if arrived:
        snr_db = median(burst.snr_db for burst in arrived)
        carrier_hz = tester.offset_hz + symbol_rate * median(b.carrier_offset for b in arrived)
    if arrived and spacings:
        clock_ppm = 1e6 * (sum(it.taken for it in spacings) / sum(it.due for it in spacings) - 1)
    return Report(
        _judge(rounds, lost, snr_db, loop),
        link.samp_rate,
        loop.input_rate,
        gains.tx,
        gains.rx,
        median(each.levels.level_dbfs for each in rounds),
        median(each.levels.noise_dbfs for each in rounds),
        max(each.levels.peak for each in rounds),
        max(each.levels.clipped for each in rounds),
        sum(each.slips for each in rounds),
        snr_db,
        carrier_hz,
        clock_ppm,
        _paths(arrived, symbol_rate, link.grid.size),
        link.code,
        PACKET_BYTES,
        {modulation: {"sent": packets, "lost": lost[modulation]} for modulation in lost},
        [
            {"tx_gain_db": it.gains.tx, "rx_gain_db": it.gains.rx, **it.levels._asdict()}
            for it in search
        ],
    )


def _paths(bursts: list[Burst], symbol_rate: float, block: int) -> list[dict[str, float]]:
    """Return the paths of a burst with the usual number of them, each beside the strongest."""
    found = sorted((burst.paths for burst in bursts if len(burst.paths)), key=len)
    if not found:
        return []
    paths = found[len(found) // 2]
    sizes = abs(paths.gain)
    top = sizes.argmax()
    return [
        {
            "delay_s": float(paths.delay[i] - paths.delay[top]) / symbol_rate,
            "doppler_hz": float(paths.doppler[i] - paths.doppler[top]) * symbol_rate / block,
            "power_db": 20 * math.log10(max(sizes[i] / sizes[top], 1e-9)),
        }
        for i in paths.delay.argsort()
    ]


class Verdict(NamedTuple):
    """Holds a `cause` that programs may rely on, "ok" for a pass, and two texts for people."""

    cause: str
    text: str
    next: str


def _judge(rounds: list[Round], lost: dict[str, int], snr_db: float | None, loop: Loop) -> Verdict:
    """Pass a test with no loss and no clipping. `snr_db` is None if no packet arrived."""
    clipped = max(each.levels.clipped for each in rounds)
    slips = sum(each.slips for each in rounds)
    faults = [each.fault for each in rounds if each.fault]
    failing = ", ".join(modulation for modulation, count in lost.items() if count)
    if clipped > _CLIPPED:
        text = f"The input clips, in up to {clipped:.1%} of its values"
        if rounds[0].gains != loop.lowest:
            return Verdict("clipping", f"{text}.", "Try a lower --rx-gain.")
        return _verdict("clipping", f"{text}, even at the lowest gains.")
    if not failing:
        return _verdict("ok", "Every packet arrived.")
    if snr_db is None:
        return _as_the_receiver_says(faults[-1] if faults else NO_SIGNAL)
    if slips:
        text = f"Packets are lost, and the stream lost or gained samples in {slips} places."
        return _verdict("overflow", text)
    if named := [fault for fault in faults if fault.cause in _NEXT]:
        return _as_the_receiver_says(named[-1])
    if snr_db < _AMPLE_SNR_DB:
        return _verdict("weak", f"An SNR of {snr_db:.0f} dB is too low for {failing}.")
    return _verdict("loss", f"Packets of {failing} are lost, at an SNR of {snr_db:.0f} dB.")


def _as_the_receiver_says(status: Status) -> Verdict:
    """Take a status without its remedy, which follows a semicolon and is a flowgraph's."""
    return _verdict(status.cause, status.text.partition(";")[0] + ".")


def _verdict(cause: str, text: str) -> Verdict:
    return Verdict(cause, text, _NEXT.get(cause, _DISTORTED))
