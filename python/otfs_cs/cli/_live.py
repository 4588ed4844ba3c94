"""`rx --device`: listen to a radio as to a recording."""

from __future__ import annotations

import argparse
import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from . import _common, _recordings, _signals

if TYPE_CHECKING:
    from ..lab.devices.device import Settings
    from ..lab.recordings.listener import Listener

_ADVICE_SECONDS = 5


@contextlib.contextmanager
def listening(args: argparse.Namespace, settings: Settings) -> Iterator[Listener]:
    """The radio runs within the block. A signal ends its samples, and not the command."""
    from ..lab.devices.streams import Receiver
    from ..lab.recordings.listener import Listener
    from ..lab.recordings.live import LiveRecording
    from ..lab.recordings.outputs import check_outputs
    from ..lab.recordings.reader import Recording

    check_outputs([args.output], [])
    radio = Receiver(settings)
    live = LiveRecording(radio, args.timeout)
    flags = _recordings.link_flags(args)
    flags["samp_rate"] = args.samp_rate or _recordings.DEFAULT_SAMP_RATE
    flags["recording_rate"] = None  # The radio may run faster than was asked.
    source = live.source(radio.device.name, settings.carrier_hz)
    listener = Listener(Recording(source, flags), paths=False)
    live.watch = _advising(listener)
    with _signals.ending_with(live.end), radio:
        limit = f", for {args.timeout:g} s at most" if args.timeout else ""
        _common.note(
            f"Listening at {settings.carrier_hz / 1e6:.10g} MHz, {radio.samp_rate / 1e6:g} MS/s "
            f"and a gain of {radio.device.gain_db:g} dB until a file is whole{limit}. "
            "Ctrl-C keeps what has arrived."
        )
        yield listener


def _advising(listener: Listener) -> Callable[[], None]:
    """Nobody should have to wait for the end to hear why nothing arrives."""
    from tqdm import tqdm

    said, due = None, 0.0

    def advise() -> None:
        nonlocal said, due
        if time.monotonic() >= due and (advice := listener.advice) and advice != said:
            said, due = advice, time.monotonic() + _ADVICE_SECONDS
            tqdm.write(advice, sys.stderr)

    return advise
