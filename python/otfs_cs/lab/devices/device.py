"""Opens one direction of a radio through Soapy, and sets it up in spite of its driver's quirks."""

from __future__ import annotations

import contextlib
import ctypes
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

# A driver reports the rate that its dividers make. The link tolerates twice this error.
_RATE_TOLERANCE = 100e-6
_USUAL_RX_GAIN = 0.4  # Of the gain's range.
# A B200's rates are fractions of its master clock, which may be anything up to this.
_B200_MAX_CLOCK, _B200_MAX_DECIMATION = 61.44e6, 512
_KEYS = {"lms7": "lime"}  # Where a driver's key is not its file's name.


class RadioSettings(NamedTuple):
    """Says what to ask of a radio.

    Attributes:
        args: Soapy's device arguments, as "driver=hackrf,serial=1234", or just the driver's name.
        carrier_hz: The centre frequency.
        samp_rate: A transmitter must have it. A receiver takes its next higher one, if need be.
        gain_db: None is a transmitter's lowest, and for a receiver 40% of its range.
        antenna: The port, or None for the driver's choice.
    """

    args: str
    carrier_hz: float
    samp_rate: float
    gain_db: float | None = None
    antenna: str | None = None


def parsed(args: str) -> dict[str, str]:
    """Split device arguments. They must name a driver, or Soapy would take any radio it finds."""
    text = f"driver={args}" if re.match(r"\s*\w+\s*(,|$)", args) else args
    pairs = (item.partition("=") for item in text.split(",") if item.strip())
    found = {key.strip(): value.strip() for key, _, value in pairs}
    if not found.get("driver"):
        raise ValueError(
            f"the device {args!r} names no driver; write it as driver=plutosdr, or as "
            "driver=hackrf,serial=1234. `otfs-cs doctor` lists the drivers that are installed"
        )
    return found


class Device:
    """Holds a Soapy sink or source that is ready to stream.

    Attributes:
        block: For a flowgraph.
        samp_rate: The one that it runs at.
        gain_range: The lowest and highest gain, in dB.
        gain_db: The present one.
    """

    def __init__(self, settings: RadioSettings, sending: bool) -> None:
        self.name = f"the {'transmitter' if sending else 'receiver'} {settings.args!r}"
        args = parsed(settings.args)
        self.block = self._open(args, sending)
        if clock := self._better_clock(args, settings.samp_rate):
            del self.block  # Or Soapy would hand out the open radio again.
            self.block = self._open({**args, "master_clock_rate": repr(clock)}, sending)
        with self._blamed("refuses a setting"):
            if sending:  # At once, since a radio may still have its last user's gain.
                self.block.set_gain(0, self.block.get_gain_range(0).minimum())
            elif self.block.has_gain_mode(0):
                self.block.set_gain_mode(0, False)  # A gain that moves damages a burst.
            self.samp_rate = self._set_rate(settings.samp_rate, sending)
            # To a Pluto, no bandwidth or one of 0 is not "automatic".
            if widths := _spans(self.block.get_bandwidth_range(0)):
                self.block.set_bandwidth(0, _at_least(self.samp_rate, widths))
            self._tune(settings.carrier_hz, settings.antenna)
            span = self.block.get_gain_range(0)  # A bladeRF's depends on the frequency.
        low, high = self.gain_range = span.minimum(), span.maximum()
        usual = low if sending else low + round(_USUAL_RX_GAIN * (high - low))
        self.set_gain(usual if settings.gain_db is None else settings.gain_db)
        # In a flowgraph, a stream that fails to open would hang `start()`.
        with self._blamed("cannot stream", "; close any other program that uses it"):
            self.block.start()
            self.block.stop()

    def set_gain(self, gain_db: float) -> None:
        low, high = self.gain_range
        if not low <= gain_db <= high:  # gr-soapy would log it, and go on at the old gain.
            raise ValueError(f"{self.name} has gains from {low:g} to {high:g} dB, not {gain_db:g}")
        self.block.set_gain(0, float(gain_db))
        self.gain_db = float(gain_db)

    def _open(self, args: dict[str, str], sending: bool) -> Any:
        text = ",".join(f"{key}={value}" for key, value in args.items())
        from gnuradio import soapy

        try:
            return (soapy.sink if sending else soapy.source)(text, "fc32", 1, "", "", [""], [""])
        except (RuntimeError, ValueError) as error:
            if "number of channels" in str(error):
                verb = "send" if sending else "receive"
                raise ValueError(f"{self.name} cannot {verb}; that takes another radio") from None
            installed = ", ".join(driver_keys()) or "none"
            raise ValueError(
                f"{self.name} does not open ({error}); check that it is plugged in and free, and "
                f"that its Soapy driver is installed (found: {installed}). `otfs-cs doctor` names "
                "the packages"
            ) from None

    def _better_clock(self, args: dict[str, str], rate: float) -> float | None:
        """Return a master clock to open a B200 with, if its present one does not give `rate`.

        UHD would choose such a clock itself, but gr-soapy first refuses any rate that is not
        listed. Other USRPs have faster clocks, which are not ours to choose.
        """
        if args["driver"] != "uhd" or "master_clock_rate" in args:
            return None
        with self._blamed("refuses a setting"):
            listed = _listed_rate(rate, _spans(self.block.get_sample_rate_range(0)))
            fastest = max(rate, self.block.get_master_clock_rate())
        if _is_same_rate(listed, rate) or fastest > _B200_MAX_CLOCK:
            return None
        return rate * min(2 ** int(math.log2(_B200_MAX_CLOCK / rate)), _B200_MAX_DECIMATION)

    def _set_rate(self, wanted: float, exactly: bool) -> float:
        rates = _spans(self.block.get_sample_rate_range(0))
        rate = _listed_rate(wanted, rates)
        if _is_same_rate(rate, wanted) or (rate > wanted and not exactly):
            self.block.set_sample_rate(0, rate)
            made = self.block.get_sample_rate(0)
            rate = next(it for it in (wanted, rate, made) if _is_same_rate(made, it))
        if rate < wanted or (rate > wanted and exactly):
            nearest = {rate, *sorted(high for _, high in rates if high < wanted)[-1:]}
            raise _Refusal(
                f"{self.name} cannot run at {wanted:.10g} samples a second; set the sample rate "
                f"to {' or '.join(f'{it:.10g}' for it in sorted(nearest))}"
            )
        return rate

    def _tune(self, carrier_hz: float, antenna: str | None) -> None:
        bands = _spans(self.block.get_frequency_range(0))
        if bands and _at_least(carrier_hz, bands) != carrier_hz:
            listed = ", ".join(f"{low / 1e6:g} to {high / 1e6:g}" for low, high in bands)
            raise _Refusal(
                f"{self.name} tunes from {listed} MHz, not to {carrier_hz:.10g} Hz; "
                "915 MHz is written 915e6"
            )
        if antenna is not None:
            self.block.set_antenna(0, antenna)
        self.block.set_frequency(0, carrier_hz)

    @contextlib.contextmanager
    def _blamed(self, what: str, remedy: str = "") -> Iterator[None]:
        """Name the radio in its driver's errors."""
        try:
            yield
        except _Refusal:
            raise
        except (RuntimeError, ValueError) as error:
            raise ValueError(f"{self.name} {what} ({error}){remedy}") from None


class _Refusal(ValueError):
    """Marks an error of our own, which names the radio already."""


def _spans(ranges: Sequence[Any]) -> list[tuple[float, float]]:
    return [(span.minimum(), span.maximum()) for span in ranges]


def _is_same_rate(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_RATE_TOLERANCE)


def _listed_rate(wanted: float, spans: list[tuple[float, float]]) -> float:
    """Return the rate of `spans` that is as good as `wanted`, or else that of `_at_least`."""
    nearest = (min(max(wanted, low), high) for low, high in spans)
    best = min(nearest, key=lambda rate: abs(rate - wanted), default=wanted)
    return best if _is_same_rate(best, wanted) else _at_least(wanted, spans)


def _at_least(value: float, spans: list[tuple[float, float]]) -> float:
    """Return the least that `spans` hold from `value` up, or else their greatest."""
    above = [max(low, value) for low, high in spans if high >= value]
    return min(above) if above else max(high for _, high in spans)


def driver_keys() -> list[str]:
    """List the names that `driver=` takes. They come from file names, since none is loaded."""
    names = (it.stem.lower().removeprefix("lib").removesuffix("support") for it in soapy_modules())
    return sorted({_KEYS.get(name, name) for name in names})


def soapy_modules() -> list[Path]:
    """List the driver files that gr-soapy would load, without loading one or seeking a device."""
    from gnuradio.soapy import soapy_python

    # By way of the bindings, this is the very SoapySDR that GNU Radio uses.
    library, count = ctypes.CDLL(soapy_python.__file__), ctypes.c_size_t()
    library.SoapySDR_listModules.restype = ctypes.POINTER(ctypes.c_char_p)
    names = library.SoapySDR_listModules(ctypes.byref(count))
    modules = [Path(name.decode(errors="surrogateescape")) for name in names[: count.value]]
    library.SoapySDRStrings_clear(ctypes.byref(names), count)
    return modules
