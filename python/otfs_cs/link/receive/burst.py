"""Defines `Burst`, the record of what the receiver learned of one burst."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ..._types import Samples
from ...dsp.channel.paths import Paths
from ..format.header import Header
from ..format.layout import Layout
from ..format.strip_layout import StripLayout

NO_PATHS = Paths()
_LEAST_SNR, _LEAST_ERROR = 1e-3, 1e-12  # To keep the decibels finite.


@dataclass(frozen=True)
class Burst:
    """A burst whose header was read.

    With embedded pilots and `paths=False`, `start_sample` and `carrier_offset` come from the first
    segment's taps. `start_sample` is then good to about half a symbol, and `snr_db` to 0.3 dB.

    Attributes:
        payload: The bytes, if their CRC holds; otherwise None.
        failure: None; "crc"; "truncated" if another burst or the stream's end cut it short; or
            "shed" if a live receiver had no time for it.
        sequence: The transmitter's count of bursts.
        modulation: As the header says.
        code: As the header says.
        start_sample: Where the burst's first sample arrived by the earliest strong path.
        sample_count: The burst's length as sent, without padding to a multiple.
        paths: With embedded pilots, fitted to the whole burst, or to about the first 256 strips of
            a longer one, and given as at the header's start. Of a burst that fails, only the header
            and the decoded segments count. With pilot blocks, those at the header's block. Delays
            are in symbols after `start_sample`, Dopplers in bins above `carrier_offset`, and gains
            relative to the transmitter's output. There are at most 16, and none if the receiver has
            `paths=False`. Where the strongest wanders in phase alone, that is taken for the
            oscillators' noise and removed from all.
        carrier_offset: In cycles a symbol: the paths' mean frequency, weighted by power. One
            receiver cannot tell an oscillator's offset from a Doppler that all paths share.
        noise_var: Of a sample.
        snr_db: Es/N0. With embedded pilots the power is that of all that was read, and the noise
            that of the strips that give the paths, or with `paths=False` of the header. With pilot
            blocks both are over first pilot and header.
        evm_db: The equalized symbols' error power, measured against the constellation. With
            embedded pilots, strips that give no paths follow the noise only as far as their
            modulation needs: to −20 dB for BPSK, −23 for QPSK, −30 for 16-QAM and −36 for 64-QAM.
        symbols: The payload's equalized symbols. With embedded pilots, they end with the first
            segment that fails.
        kind: Of each of the `paths`, as in a `dsp.Estimate`.
        missing: If it is delivered, the packets lost since the one delivered before it.
        antenna_snr_db: Each antenna's, and −30 for a dead one. `snr_db` is their sum as ratios, and
            `paths` and `noise_var` are those of the best.

    >>> from gnuradio.otfs_cs import link
    >>> samples = link.BurstBuilder(link.Link("16qam")).build(b"hello")
    >>> (burst,) = link.BurstReceiver(link.Link()).push(samples)
    >>> burst.payload, burst.modulation, burst.start_sample, len(burst.paths)
    (b'hello', '16qam', 0, 1)
    """

    payload: bytes | None
    failure: str | None
    sequence: int
    modulation: str
    code: str
    start_sample: int
    sample_count: int
    paths: Paths
    carrier_offset: float
    noise_var: float
    snr_db: float
    evm_db: float
    symbols: Samples = field(repr=False, compare=False)
    kind: tuple[str, ...] = ()
    missing: int = field(default=0, compare=False)
    antenna_snr_db: tuple[float, ...] = ()


class Arrival(NamedTuple):
    """When and how a burst arrived, as in `Burst`. Each antenna's SNR is a ratio."""

    start_sample: int
    paths: Paths
    carrier_offset: float
    noise_var: float
    snrs: list[float]
    kind: tuple[str, ...] = ()


def report(
    layout: Layout | StripLayout,
    header: Header,
    arrival: Arrival,
    payload: bytes | None,
    symbols: Samples,
    error_var: float,
    complete: bool,
) -> Burst:
    """The `Burst` that a reception in either format has found.

    `error_var` is that of the `symbols`. A burst that is not `complete` ran out of samples.
    """
    return Burst(
        payload=payload,
        failure=None if payload else "crc" if complete else "truncated",
        sequence=header.sequence,
        modulation=header.modulation,
        code=header.code,
        start_sample=arrival.start_sample,
        sample_count=layout.sample_count(header),
        paths=arrival.paths,
        carrier_offset=arrival.carrier_offset,
        noise_var=arrival.noise_var,
        snr_db=_decibels(sum(max(it, 0.0) for it in arrival.snrs)),
        evm_db=10 * math.log10(max(error_var, _LEAST_ERROR)) if symbols.size else 0.0,
        symbols=symbols,
        kind=arrival.kind,
        antenna_snr_db=tuple(map(_decibels, arrival.snrs)),
    )


def _decibels(snr: float) -> float:
    return 10 * math.log10(max(snr, _LEAST_SNR))
