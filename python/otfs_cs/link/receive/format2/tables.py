"""All that the kernels of format 2 are told of a link. Threads may share it."""

from __future__ import annotations

from typing import NamedTuple

from ...._types import Matrix, Packs, Reals, Samples
from ....dsp.estimation.taps.basis import basis
from ....dsp.frame.embedded import StripFrame
from ....dsp.receiver.scheme import Scheme
from ....dsp.synchronization.matched_filter import MatchedFilter
from ...format.strip_layout import StripLayout
from .synchronizer import Synchronizer


class Tables(NamedTuple):
    """The header has its `scheme`, and `functions` for its taps."""

    frame: StripFrame
    scheme: Scheme
    functions: Packs
    synchronizer: Synchronizer
    opening: int  # Its symbols.
    sps: int
    bank: Matrix[Samples]  # The matched filter's.
    pulse: Reals  # Its taps, over its amplitude.

    @classmethod
    def of(cls, layout: StripLayout, matched: MatchedFilter) -> Tables:
        pulse, header = layout.pulse, (layout.header_scheme, basis(layout.header_strips))
        start = Synchronizer.of(layout), layout.opening.size
        return cls(
            layout.frame, *header, *start, pulse.sps, matched.bank, pulse.taps / pulse.amplitude
        )
