"""Defines `Link`, the settings that a transmitter and its receiver agree on."""

from __future__ import annotations

import math
from dataclasses import InitVar, dataclass, replace
from typing import Any

from ... import _checks
from ...dsp.coding.registry import CODES
from ...dsp.frame.constellation import MODULATIONS
from ...dsp.frame.embedded import MIN_ROWS, checked_rows
from ...dsp.frame.grid import Grid, require_one_prefix
from .header import FORMAT_1_CODES, MAX_PAYLOAD, Header
from .layout import Layout
from .peaks import MAX_PEAK_DB, MIN_PEAK_DB
from .planning import Spreads, frame_for
from .strip_layout import StripLayout

PILOTS = ("block", "embedded")
MIN_SYMBOLS, MAX_SYMBOLS = 256, 1 << 16
MIN_PREFIX = 8
MIN_STRIP, MAX_STRIP = 32, 4096
MAX_LEAD_IN = 1 << 20  # Symbols.


class _Default(str):
    """A value that was not given, and so may depend on another."""


# These very objects tell that none was given. `Link().grid` is one, as saved flowgraphs pass it.
_PILOTS, _CODE, _GRID = _Default("embedded"), _Default("ldpc-1/2"), Grid(256, 4, cp_len=0)
_BLOCK_CODE, _BLOCK_GRID, _BLOCK_PERIOD = "conv", Grid(32, 16, cp_len=32), 8


@dataclass(frozen=True)
class Link:
    """Holds a packet link's settings.

    Both ends need the same `pilots`, `sps`, `rolloff` and size of `grid`, and either the same
    `pilot_rows` or the same `cp_len` and `pilot_period`.

    Args:
        modulation: "bpsk", "qpsk", "16qam" or "64qam". The receiver reads it from each header.
        code: "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6", "conv" (K = 7, rate ½) or "none".
            Pilot blocks take the last two, by default "conv". It too is in each header.
        sps: Samples per symbol, 2 to 16.
        grid: With embedded pilots, 32 to 4096 delay bins D, by default 256×4; `cp_len` is not used.
            Any paths may lie within ±0.2/D cycles a symbol. With pilot blocks, 256 to 65536
            symbols, by default 32×16. Paths may lie up to half its `cp_len`, less a few symbols for
            the pulse, before or after the strongest, and within ±V/2 Doppler bins of it.
        pilot_period: A pilot block opens every so many blocks, at least 3. 0 sends the first only.
            None is 8. With embedded pilots it is None.
        rolloff: The root-raised cosine's excess bandwidth, 0.2 to 0.5.
        samp_rate: The radio's samples a second, for results in seconds and hertz. None takes
            `sps` times the grid's rate, if it has one, and `dataclasses.replace` takes it anew.
        pilots: "embedded" puts known rows into every block, which holds through fast fading, and
            is burst format 2. "block" sends whole pilot blocks, and is format 1. It is implied by
            a `pilot_period`. Unless `pilot_rows` or an LDPC code is given, it is also implied by a
            `grid` with a `cp_len` of its own or up to 32 delay bins.
        pilot_rows: How many delay rows are embedded pilots, 12 to 256. Paths may lie up to half as
            many symbols, less four, before or after the strongest. None is D/4, within 12 to 32.
        peak_db: Limits the envelope's peak to about so far over its mean, 1 to 20 dB, and scales
            each burst to a peak of 0.95. "best" takes the limit with the longest reach for each
            modulation and code. None sends an RMS of 0.2, with no distortion.
        lead_in_s: Seconds of a steady signal before each burst, for a transmitter's keying and a
            receiver's AGC. It needs `samp_rate`. The receiver needs neither this nor `peak_db`.

    >>> link = Link("16QAM", sps=4, grid=Grid(128, 8, samp_rate=1e6))
    >>> link.modulation, link.code, link.samp_rate
    ('16qam', 'ldpc-1/2', 4000000.0)
    >>> link = Link(samp_rate=2e6)
    >>> link.pilots, link.pilot_rows, link.air_time(1500), round(link.payload_rate(1500))
    ('embedded', 32, 0.01512, 793651)
    >>> Link(pilot_period=4).pilots
    'block'
    """

    modulation: str = "qpsk"
    code: str = _CODE
    sps: int = 2
    grid: Grid = _GRID
    pilot_period: int | None = None
    rolloff: float = 0.35
    samp_rate: float | None = None
    pilots: str = _PILOTS
    pilot_rows: int | None = None
    peak_db: float | str | None = None
    lead_in_s: float = 0
    # `dataclasses.replace` passes a derived `samp_rate` back as if it were given. It also passes
    # this, the very same object, which tells the two apart.
    _derived_rate: InitVar[float | None] = None
    # Likewise the defaults of embedded pilots that were taken, which pilot blocks do not inherit.
    _defaults: InitVar[dict[str, Any] | None] = None

    def __post_init__(self, _derived_rate: float | None, _defaults: dict[str, Any] | None) -> None:
        _checks.instance("grid", self.grid, Grid)
        require_one_prefix(self.grid, "a link")
        usual = {"pilots": _PILOTS, "code": _CODE, "grid": _GRID, "pilot_rows": None}
        unset = {
            name
            for defaults in (usual, _defaults or {})
            for name, value in defaults.items()
            if getattr(self, name) is value
        }
        pilots = self._implied_pilots(unset) if "pilots" in unset else self.pilots
        self.__dict__.update(
            pilots=_checks.choice("pilots", pilots, PILOTS),
            code=_checks.choice("code", self.code, CODES),
        )
        if self.pilots == "embedded":
            self._settle_embedded()
            self.__dict__.update(_defaults={name: getattr(self, name) for name in unset})
        else:
            self._settle_blocks(unset)
        grid = self.grid
        sps = _checks.integer("sps", self.sps, 2, 16)
        if self.samp_rate is None or self.samp_rate is _derived_rate:
            rate = None if grid.samp_rate is None else sps * grid.samp_rate
            self.__dict__.update(_derived_rate=rate)
        else:
            rate = _checks.positive("samp_rate", self.samp_rate)
        self.__dict__.update(
            modulation=_checks.choice("modulation", self.modulation, MODULATIONS),
            sps=sps,
            rolloff=_checks.real("rolloff", self.rolloff, 0.2, 0.5),
            samp_rate=rate,
            peak_db=_checked_peak(self.peak_db),
            lead_in_s=_checks.real("lead_in_s", self.lead_in_s, 0),
        )
        if self.lead_in_s and rate is None:
            raise ValueError("lead_in_s is in seconds, so the Link needs a samp_rate")
        if rate and self.lead_in_s > (most := MAX_LEAD_IN * sps / rate):
            raise ValueError(
                f"lead_in_s must be at most {most:.4g} seconds at this samp_rate, "
                f"not {self.lead_in_s:g}"
            )

    @classmethod
    def for_channel(
        cls,
        samp_rate: float,
        max_delay_s: float,
        max_doppler_hz: float,
        modulation: str = "qpsk",
        code: str = "ldpc-1/2",
        sps: int = 2,
        rolloff: float = 0.35,
        doppler_rate_hz_s: float = 0,
        peak_db: float | str | None = None,
        lead_in_s: float = 0,
    ) -> Link:
        """Makes a link whose embedded pilots suit a channel, or raises ValueError with a remedy.

        Args:
            samp_rate: The radio's samples a second.
            max_delay_s: From the earliest path to the latest.
            max_doppler_hz: Paths lie within plus or minus this. An offset that all share, such as
                an oscillator's, does not count.
            doppler_rate_hz_s: How fast that offset changes, either way, as a satellite's does.

        >>> link = Link.for_channel(3.84e6, max_delay_s=5e-6, max_doppler_hz=3700)
        >>> link.grid.delay_bins, link.grid.doppler_bins, link.pilot_rows
        (128, 8, 28)
        """
        rate = _checks.positive("samp_rate", samp_rate) / _checks.integer("sps", sps, 2, 16)
        delay = _checks.real("max_delay_s", max_delay_s, 0) * rate
        doppler = _checks.real("max_doppler_hz", max_doppler_hz, 0) / rate
        drift = abs(_checks.real("doppler_rate_hz_s", doppler_rate_hz_s)) / rate / rate
        grid, rows = frame_for(Spreads(delay, doppler, drift), float(samp_rate))
        return cls(
            modulation,
            code,
            sps,
            grid,
            rolloff=rolloff,
            samp_rate=samp_rate,
            pilots="embedded",
            pilot_rows=rows,
            peak_db=peak_db,
            lead_in_s=lead_in_s,
        )

    @classmethod
    def for_audio(cls, modulation: str = "qpsk", code: str = "ldpc-1/2") -> Link:
        """Makes a link for a voice channel, such as a short-wave transceiver's or a sound card's.

        It has 8000 complex samples a second, and is to be mixed up to 1500 Hz. There it fills 420
        to 2580 Hz, which leaves room to be off tune. Its 24 pilot rows hold echoes of 7 ms, and
        come often enough for a spread of 10 Hz. One Doppler bin gives the lowest peaks, which gains
        nearly 2 dB; the code still spreads each bit over the burst.

        >>> link = Link.for_audio()
        >>> link.samp_rate, link.peak_db, link.lead_in_s, round(link.payload_rate(510))
        (8000.0, 'best', 0.05, 928)
        """
        return cls(
            modulation,
            code,
            sps=5,
            grid=Grid(96, 1, cp_len=0),
            samp_rate=8000,
            pilots="embedded",
            pilot_rows=24,
            peak_db="best",
            lead_in_s=0.05,
        )

    def burst_samples(self, length: int) -> int:
        """Counts the samples of the burst for `length` bytes, with lead-in and padding."""
        length = _checks.integer("length", length, 1, MAX_PAYLOAD)
        header = Header(length, self.modulation, self.code, 0)
        return lead_in_symbols(self) * self.sps + layout_of(self).sample_count(header)

    def air_time(self, length: int) -> float:
        """Returns `burst_samples` in seconds."""
        if self.samp_rate is None:
            raise ValueError("the Link has no samp_rate; give it one, or ask for burst_samples")
        return self.burst_samples(length) / self.samp_rate

    def payload_rate(self, length: int = 1500) -> float:
        """Returns the payload's bits a second, with packets of `length` bytes back to back."""
        return 8 * length / self.air_time(length)

    def __str__(self) -> str:
        """Short enough for a block's face in GRC."""
        shape = f"{self.grid.delay_bins}×{self.grid.doppler_bins}"
        return f"{self.modulation} {self.code} {shape if self.pilots == 'embedded' else 'format 1'}"

    def _implied_pilots(self, unset: set[str]) -> str:
        if self.pilot_period is not None:
            return "block"
        has_ldpc = "code" not in unset and str(self.code).lower() not in FORMAT_1_CODES
        if has_ldpc or "pilot_rows" not in unset:
            return "embedded"
        # Embedded pilots on such a grid would reach far shorter echoes than its prefix asks for.
        prefix, bins = self.grid.cp_len, self.grid.delay_bins
        return "block" if prefix and (prefix != bins or bins <= MIN_STRIP) else "embedded"

    def _settle_embedded(self) -> None:
        grid = self.grid
        if not MIN_STRIP <= grid.delay_bins <= MAX_STRIP or grid.size > MAX_SYMBOLS:
            raise ValueError(
                f"grid must have {MIN_STRIP} to {MAX_STRIP} delay bins and at most {MAX_SYMBOLS} "
                f"symbols for embedded pilots, not {grid.delay_bins}×{grid.doppler_bins}; "
                "leave it out, or use Link.for_channel"
            )
        usual = min(32, max(MIN_ROWS, grid.delay_bins // 4))
        self.__dict__.update(
            pilot_period=None,
            pilot_rows=checked_rows(usual if self.pilot_rows is None else self.pilot_rows, grid),
        )

    def _settle_blocks(self, unset: set[str]) -> None:
        grid = _BLOCK_GRID if "grid" in unset else self.grid
        code = _BLOCK_CODE if "code" in unset else self.code
        period = _BLOCK_PERIOD if self.pilot_period is None else self.pilot_period
        if (period := _checks.integer("pilot_period", period)) in (1, 2):
            raise ValueError("pilot_period must be 0 or at least 3, to leave room for a payload")
        if code not in FORMAT_1_CODES:
            raise ValueError(
                f'code {code!r} needs pilots="embedded"; pilot blocks go with '
                + " or ".join(FORMAT_1_CODES)
            )
        if "pilot_rows" not in unset:
            raise ValueError('pilot_rows needs pilots="embedded"; with pilot blocks, give None')
        if not MIN_SYMBOLS <= grid.size <= MAX_SYMBOLS or grid.cp_len < MIN_PREFIX:
            raise ValueError(
                f"grid must have {MIN_SYMBOLS} to {MAX_SYMBOLS} symbols and a cp_len of at least "
                f"{MIN_PREFIX} for a link, not {grid.size} and {grid.cp_len}"
            )
        if 2 * grid.cp_len > grid.size:
            raise ValueError(f"grid must have a cp_len of at most half its {grid.size} symbols")
        self.__dict__.update(code=code, grid=grid, pilot_period=period, pilot_rows=None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_derived_rate" in state:  # Pickling makes two floats of one.
            self.__dict__.update(_derived_rate=self.samp_rate)


def _checked_peak(peak_db: Any) -> float | str | None:
    if peak_db is None or (isinstance(peak_db, str) and peak_db.lower() == "best"):
        return peak_db and "best"
    return _checks.real('peak_db, unless "best" or None,', peak_db, MIN_PEAK_DB, MAX_PEAK_DB)


def lead_in_symbols(link: Link) -> int:
    """Counts the symbols that last at least `lead_in_s`."""
    return math.ceil(round(link.lead_in_s * (link.samp_rate or 0) / link.sps, 6))


def layout_of(link: Link) -> Layout | StripLayout:
    """Returns the layout of the burst format that `link` names."""
    _checks.instance("link", link, Link)
    return StripLayout(link) if link.pilots == "embedded" else Layout(link)


def longest_burst(link: Link) -> int:
    """Counts the samples of the largest packet, at the slowest modulation and code."""
    return replace(link, modulation="bpsk", code="conv").burst_samples(MAX_PAYLOAD)
