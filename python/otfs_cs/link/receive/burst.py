"""What the receiver learned of one burst."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..._types import Samples
from ...dsp.channel.paths import Paths


@dataclass(frozen=True)
class Burst:
    """A burst whose header was read.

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
            relative to the transmitter's output. Empty if the receiver has `paths=False`.
        carrier_offset: In cycles a symbol: the paths' mean frequency, weighted by power. One
            receiver cannot tell an oscillator's offset from a Doppler that all paths share.
        noise_var: Of a sample.
        snr_db: Es/N0. With embedded pilots the power is that of all that was read, and the noise
            that of the strips that give the paths, or with `paths=False` of the header. With pilot
            blocks both are over first pilot and header.
        evm_db: The equalized symbols' error power, measured against the constellation. With
            embedded pilots, it levels off at a high SNR in strips that give no paths.
        symbols: The payload's equalized symbols. With embedded pilots, they end with the first
            segment that fails.
        kind: Of each of the `paths`, as in a `dsp.Estimate`.
        missing: If it is delivered, the packets lost since the one delivered before it.
        antenna_snr_db: Each antenna's. `snr_db` is their sum as ratios, and `paths` and `noise_var`
            are those of the best.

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
