"""Adds and reads the flags of the commands that use a radio."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from . import _common

if TYPE_CHECKING:
    from ..lab.devices.device import RadioSettings

GAIN = _common.number(-200, 200)
ATTENUATOR = (
    "Put an attenuator of 30 dB or more in the cable: a transmitter can damage a receiver. With "
    "antennas, you need a frequency and a power that you are allowed to use."
)


def add_device(parser: argparse.ArgumentParser, sending: bool) -> None:
    """Add --device, --gain and --antenna. The command has --carrier-hz and a rate of its own."""
    group = parser.add_argument_group("a radio", "Through gr-soapy. It needs --carrier-hz.")
    example = "driver=hackrf" if sending else "driver=rtlsdr"
    group.add_argument("--device", metavar="ARGS", help=f"Soapy's device arguments, as {example}")
    default = "the lowest" if sending else "40%% of its range; AGC is off"
    group.add_argument("--gain", type=GAIN, metavar="DB", help=f"its gain (default: {default})")
    group.add_argument("--antenna", metavar="NAME", help="its port (default: the driver's)")


def settings(args: argparse.Namespace, samp_rate: float) -> RadioSettings | None:
    """Return what the flags of `add_device` ask for, or None without --device."""
    from ..lab.devices.device import RadioSettings

    if args.device is None:
        if args.gain is not None or args.antenna is not None:
            raise ValueError("--gain and --antenna are a radio's; name it with --device")
        return None
    if args.carrier_hz is None:
        raise ValueError("--device needs a frequency; give one as in --carrier-hz 915e6")
    return RadioSettings(args.device, args.carrier_hz, samp_rate, args.gain, args.antenna)
