"""What a sweep with embedded pilots simulates: one packet of the link."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

from ... import dsp
from ...link.format.header import MAX_PAYLOAD, Header
from ...link.format.settings import Link
from ...link.format.strip_layout import Segment, StripLayout
from .echoes import Echoes
from .scenario import Scenario

EMBEDDED_LINK = Link()
# The fields that embedded pilots have no use for.
BLOCK_FIELDS = (
    "cp_len",
    "pilot_period",
    "estimator",
    "oversampling",
    "refinements",
    "tracking",
    "full_search",
)


@dataclass(frozen=True)
class EmbeddedScenario(Scenario):
    """One packet in the strips of burst format 2, through the link's pulse.

    A sample is a symbol. There is no preamble or header, and `BLOCK_FIELDS` are not used.
    """

    fading: str = "jakes"
    channel_model: str = "pulse"
    code: str = EMBEDDED_LINK.code
    packet_bytes: int = 1000
    pilot_rows: int | None = None

    def __post_init__(self) -> None:
        if self.profile is None:
            raise ValueError(
                "the paper's channel spreads over the whole grid, which embedded pilots cannot"
                " follow; use a profile such as EVA, or pilot blocks"
            )
        if self.packet_bytes > MAX_PAYLOAD:
            raise ValueError(f"the link's packets have at most {MAX_PAYLOAD} bytes; use fewer")
        self.__dict__.update(pilot_rows=self.layout.frame.pilot_rows)
        self._check_length("shorter packets or fewer pilot rows")
        if self.max_delay > self.delay_room:
            raise ValueError(
                f"the channel's delays reach {self.max_delay:.4g} symbols, past the"
                f" {self.pilot_rows} pilot rows; use more rows or a lower sample rate"
            )

    @property
    def layout(self) -> StripLayout:
        return _strip_layout(self.grid, self.pilot_rows)

    @property
    def header(self) -> Header:
        """It is not sent, but the CRCs cover it."""
        return Header(self.packet_bytes, self.modulation, self.code, 0, StripLayout.version)

    @property
    def segments(self) -> tuple[Segment, ...]:
        return self.layout.segments(self.header)

    @property
    def strips(self) -> int:
        return sum(segment.strips for segment in self.segments)

    @property
    def frame_samples(self) -> int:
        return self.layout.frame.pilot_rows + self.strips * self.grid.delay_bins

    @property
    def data_symbols(self) -> int:
        return self.strips * self.layout.frame.data_rows

    @property
    def packets(self) -> int:
        return 1

    @property
    def energy_per_bit(self) -> float:
        return self.data_symbols / (8 * self.packet_bytes)

    @property
    def echoes(self) -> Echoes:
        assert self.profile is not None
        return Echoes.of(self.profile, self.samp_rate)

    @property
    def delay_room(self) -> int:
        return self.layout.frame.pilot_rows

    @property
    def first_lag(self) -> int:
        """The lag that the receiver takes for 0, so that the profile lies mid-way in its rows."""
        delays = self.echoes.delays
        return round((min(delays) + max(delays) - self.layout.frame.pilot_rows) / 2)

    def settings(self) -> dict[str, Any]:
        return super().settings() | dict.fromkeys(BLOCK_FIELDS) | {"pilots": "embedded"}


@functools.lru_cache(maxsize=16)
def _strip_layout(grid: dsp.Grid, pilot_rows: int | None) -> StripLayout:
    return StripLayout(Link(grid=grid, pilots="embedded", pilot_rows=pilot_rows))
