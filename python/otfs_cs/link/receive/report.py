"""What a reception has found, as a `Burst`. Every format ends here."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._types import Samples
from ...dsp.channel.paths import Paths
from ..format.header import Header
from ..format.layout import Layout
from ..format.strip_layout import StripLayout
from .burst import Burst

NO_PATHS = Paths()
_LEAST_SNR, _LEAST_ERROR = 1e-3, 1e-12  # To keep the decibels finite.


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
    """`error_var` is that of the `symbols`. A burst that is not `complete` ran out of samples."""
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
