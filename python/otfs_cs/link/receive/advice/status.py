"""Words each cause that a receiver's status can name. docs/nothing-arrives.md lists them."""

from __future__ import annotations

from typing import NamedTuple

from ...format.planning import limits_of
from ...format.settings import PILOTS, Link

LOSSY = 0.1  # From this loss rate on, a link is not ok.


class Status(NamedTuple):
    """How reception goes.

    Attributes:
        cause: A word that programs may rely on.
        text: For people. It may change between releases.
        loss_rate: The share of the last 100 packets that were lost, or of those since the
            transmitter restarted.
    """

    cause: str
    text: str
    loss_rate: float = 0.0

    def at(self, loss_rate: float) -> Status:
        """The same finding, on a link that loses so many."""
        status = LOSS if self.cause == OK.cause and loss_rate >= LOSSY else self
        share = f" Recent loss: {loss_rate:.0%}." if 0 < loss_rate < 1 else ""
        return Status(status.cause, status.text + share, loss_rate)

    def __str__(self) -> str:
        return self.text


OK = Status("ok", "Packets are arriving.")
LOSS = Status(
    "loss",
    "Packets are arriving, but many are lost; compare their SNR with what the modulation needs, "
    "and look for fading, other transmitters, and samples that either radio drops.",
)
NO_SIGNAL = Status(
    "no_signal",
    "No burst is heard; check that the transmitter sends, then the cable, antenna port and "
    "frequency, then raise the gains.",
)
OVERLOAD = Status(
    "overload",
    "Bursts are shed because the decoders cannot keep up; lower the sample rate, turn paths off, "
    "or give the receiver more threads.",
)
NEWER = Status("frame", "Bursts are in a format that this release cannot read; upgrade it.")
OTHER_FORMAT = {
    theirs: Status("frame", f"Bursts are in the other format; set pilots to {theirs}.")
    for theirs in PILOTS
}
CROWDED = Status(
    "interference",
    "Interference in the band damages the bursts; move to another frequency, or raise the "
    "transmit gain.",
)
FOREIGN = Status(
    "interference",
    "The band holds a signal in which no burst of this link is found; if it is not your "
    "transmitter's, move to another frequency. If it is, compare the sample rate and format.",
)


class Words(NamedTuple):
    """Puts findings into words, in the terms of a receiver's own arguments."""

    link: Link
    input_rate: float | None
    offset_hz: float
    swap_iq: bool

    def swapped(self) -> Status:
        remedy = f"turn swap_iq {'off' if self.swap_iq else 'on'}"
        return Status("swapped_iq", f"I and Q are swapped, which mirrors the spectrum; {remedy}.")

    def rate(self, sps: float) -> Status:
        """Bursts have so many samples a symbol, after any resampling."""
        link, ratio = self.link, sps / self.link.sps
        rate = self.input_rate or link.samp_rate
        remedy = "set samp_rate to the transmitter's rate and input_rate to the radio's"
        if rate and link.samp_rate:
            remedy += (
                f": about {link.samp_rate:.10g} and {_roundest(rate * ratio):.10g}, "
                f"or {_roundest(link.samp_rate / ratio):.10g} and {rate:.10g}"
            )
        else:
            remedy += f", which is {ratio:.3f} times that"
        if 2 <= round(sps) <= 16 and abs(sps / round(sps) - 1) < 0.004:
            remedy = f"set sps to {round(sps)} if the transmitter has that, or else {remedy}"
        return Status(
            "sample_rate", f"Bursts have {sps:.3f} samples a symbol, not {link.sps}; {remedy}."
        )

    def carrier(self, cycles: float) -> Status:
        """Bursts lie so many `cycles` a sample off centre."""
        link, side = self.link, "above" if cycles > 0 else "below"
        if link.samp_rate is None:
            far, remedy = f"{abs(cycles) * link.sps:.1%} of the symbol rate", ""
        else:
            hertz = float(f"{cycles * link.samp_rate:.3g}")
            far, remedy = (
                f"{abs(hertz):.10g} Hz",
                f", or set offset_hz to {self.offset_hz + hertz:.10g}",
            )
        return Status(
            "carrier",
            f"The carrier lies {far} {side} where it is sought, which is out of range; "
            f"tune the receiver that much {'higher' if cycles > 0 else 'lower'}{remedy}.",
        )

    def drift(self, slope: float) -> Status:
        """The carrier moves by so many cycles a symbol, each symbol."""
        rate = self.link.samp_rate
        pace = f" by {slope * (rate / self.link.sps) ** 2:.3g} Hz a second" if rate else ""
        return Status(
            "carrier",
            f"The carrier drifts{pace}, which is too far within one burst; follow it with "
            "set_offset_hz, give Link.for_channel a doppler_rate_hz_s, or send shorter packets.",
        )

    def other_format(self) -> Status:
        return OTHER_FORMAT["block" if self.link.pilots == "embedded" else "embedded"]

    def other_frame(self, header_read: bool) -> Status:
        """Bursts fail, and nothing shows why."""
        lost = "payloads" if header_read else "headers"
        own = "pilot_rows" if self.link.pilots == "embedded" else "cp_len, pilot_period"
        return Status(
            "frame",
            f"Bursts are strong, but their {lost} cannot be read; give both ends the same grid, "
            f"{own} and rolloff. {self._limits()}; for a channel with more, choose one with "
            "Link.for_channel. Otherwise look for fading, brief interference, lost samples, AGC, "
            "a saturated amplifier, or a wrong sample format.",
        )

    def echo(self, symbols: int) -> Status:
        return Status(
            "frame",
            f"Bursts have an echo {self._time(symbols)} from another path; choose a frame with "
            f"Link.for_channel. {self._limits()}.",
        )

    def _limits(self) -> str:
        link, grid = self.link, self.link.grid
        if link.pilots == "embedded":
            delay, doppler = limits_of(grid, link.pilot_rows or 0)
        else:
            delay, doppler = (grid.cp_len or 0) // 2, 0.5 / grid.delay_bins
        spread = f"{doppler:.2%} of the symbol rate"
        if link.samp_rate:
            spread = f"{doppler * link.samp_rate / link.sps:.0f} Hz"
        return (
            f"This frame's limits are echoes within {self._time(delay)} of the strongest path, "
            f"and Doppler within {spread} either way"
        )

    def _time(self, symbols: int) -> str:
        rate = self.link.samp_rate
        if not rate:
            return f"{symbols} symbols"
        milliseconds = symbols * self.link.sps / rate * 1e3
        return f"{milliseconds:.4g} ms" if milliseconds >= 1 else f"{milliseconds * 1e3:.4g} us"

    def weak(self, snr_db: float) -> Status:
        return Status(
            "weak",
            f"Bursts are too weak, at an SNR of about {round(snr_db)} dB; raise the gains, or send "
            "with a lower modulation or a stronger code.",
        )

    def clipping(self, share: float) -> Status:
        return Status(
            "clipping",
            f"The input clips, in {share:.0%} of its values; lower the receive gain. A wrong "
            "sample format can look the same.",
        )


def _roundest(rate: float) -> float:
    """A measurement is good to about 0.2%, and radios' rates are round in one of two ways."""
    rounded = float(f"{rate:.2g}"), round(rate / 64e3) * 64e3
    nearest = min(rounded, key=lambda it: abs(it - rate))
    return nearest if abs(nearest / rate - 1) < 0.003 else float(f"{rate:.3g}")
