"""Takes one burst in format 2 through the kernels, and reports it as a `Burst`."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from ...._kernels.fft import fft_tables
from ...._types import Floats
from ....dsp.channel.paths import unchecked_paths
from ....dsp.coding.plan import family_of
from ....dsp.estimation.kinds import NAMES
from ....dsp.estimation.search import row_bins
from ....dsp.estimation.taps.basis import basis
from ....dsp.synchronization.matched_filter import REACH
from ...format.header import FIELD_BYTES, Header
from ...format.strip_layout import StripLayout
from ..burst import NO_PATHS, Arrival, Burst, report
from ..interface import ALLOWANCE, Candidate, Excerpt, Hurry
from .kernels import ABSENT, INTACT, read_header, read_payload
from .paths import fit_paths
from .state import BurstState


class StripReception:
    """The `Reception` of format 2. It reads the header at once, from the `head` of a burst.

    The `tables`, and any `fitter` of paths, are plain tuples.

    Attributes:
        is_there: Whether the known symbols are.
    """

    def __init__(
        self,
        layout: StripLayout,
        tables: Any,
        fitter: Any,
        head: Excerpt,
        preamble: Candidate,
    ) -> None:
        self._layout, self._tables, self._fitter = layout, tables, fitter
        self._state = state = BurstState.blank(layout, len(head.samples), fitter is not None)
        self._fields, self.complete = np.empty(FIELD_BYTES, np.uint8), False
        self._found = read_header(tables, state[:], *head, *preamble[:2], self._fields)
        self.is_there = self._found != ABSENT

    def read_header(self) -> bool:
        if self._found != INTACT:
            return False
        layout, state = self._layout, self._state
        self._header = header = Header.of(self._fields.tobytes(), layout.version)
        self._packet, self._plain = layout.planned(header)
        packet = self._packet
        self._payload = np.empty(header.length, np.uint8)
        cells = (packet.end - layout.header_strips) * layout.frame.data_rows
        self._symbols, self.dc = np.empty(cells, np.complex64), state.dc.tolist()
        heard, self.noise = state.powers.tolist()
        self.signal = list(map(operator.sub, heard, self.noise))
        self._plan(float(state.burst[0]["start"]), packet.end)
        return True

    def prepare(self) -> None:
        """`read_header` has done all."""

    def step(self, excerpt: Excerpt, hurry: Hurry) -> None:
        header, packet, state = self._header, self._packet, self._state
        with family_of(header.code) as family:
            plan = self._plain, self._functions(), family, self._fields, hurry.flags
            read_payload(
                self._tables,
                state[:],
                excerpt.samples,
                excerpt.start,
                *plan,
                self._payload,
                self._symbols,
            )
        burst = state.burst[0]
        self.complete = burst["has_failed"] or burst["segments"] == len(packet.segments)
        if not self.complete:
            done = int(burst["heard"]) if burst["segments"] else 0
            self._plan(float(burst["start"]), packet.end - done)

    def finish(self, hurried: bool) -> Burst:
        state = self._state
        burst = dict(zip(state.burst.dtype.names or (), state.burst.item(), strict=True))
        is_whole, count = burst["segments"] == len(self._packet.segments), burst["symbols"]
        return report(
            self._layout,
            self._header,
            self._arrival(burst, hurried),
            self._payload.tobytes() if is_whole else None,
            self._symbols[:count],
            burst["error"] / (count or 1),
            self.complete,
        )

    def _functions(self) -> tuple[Floats, Floats, Floats]:
        """For `read_payload`. Each takes milliseconds to make, so one segment gets only its own."""
        segments, schemes, _, end = self._packet
        if len(segments) == 1:
            return (basis(end),) * 3
        return basis(schemes[0].strips), basis(schemes[1].strips), basis(int(segments[1, 2]))

    def _plan(self, start: float, strips: int) -> None:
        """The samples that so many `strips` from sample `start` on may need."""
        sps, reach = self._layout.link.sps, REACH + 1 + ALLOWANCE
        self.start = int(start // 1) - reach * sps
        self.end = int(start // 1) + (strips * self._layout.frame.length + reach) * sps

    def _arrival(self, burst: dict[str, Any], hurried: bool) -> Arrival:
        layout, sps, length = self._layout, self._layout.link.sps, self._layout.frame.length
        origin = burst["base_start"] - layout.lead_symbols * sps  # The first sample, at lag 0.
        paths, kinds, earliest, centroid = NO_PATHS, [], burst["arrival"], burst["turns"] / length
        if self._fitter is not None and not hurried:
            job = self._fitter, fft_tables(row_bins(burst["rows"])), self._state[:], length
            delay, frequency, gain, codes, *place = fit_paths(*job)
            if len(gain):
                (earliest, centroid), kinds = place, NAMES[codes].tolist()
                delay -= (round(origin + earliest * sps) - origin) / sps
                paths = unchecked_paths(delay, frequency * layout.link.grid.size, gain)
        heard, noise = self._state.powers.tolist()
        noise = [it / burst["sounded"] for it in noise]
        return Arrival(
            start_sample=round(origin + earliest * sps),
            paths=paths,
            carrier_offset=burst["base_frequency"] * sps + centroid,
            noise_var=noise[burst["best"]] * layout.pulse.amplitude**2,
            snrs=[a / burst["heard"] / b - 1 for a, b in zip(heard, noise, strict=True)],
            kind=tuple(kinds),
        )
