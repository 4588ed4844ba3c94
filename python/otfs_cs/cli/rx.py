"""Get a file back from a recording of its bursts, or from a radio.

If packets are missing, it keeps what arrived, with zeros in the gaps, names the missing bytes
and exits with status 1. Such a result never replaces an existing FILE: it goes to FILE.partial.
Ranges count from 0 and include both ends; --json has them as "missing": [{"first", "last"}].
It also has "antenna_snr_db", the mean SNR of each channel. A dead one reads about -30 dB.
The file waits in the temporary folder, which TMPDIR chooses.

A radio is read until a file is whole, until --timeout or Ctrl-C, or until it gives no samples for
10 s. What its buffers hold is then decoded, unless a second Ctrl-C follows after 2 s or more.

  otfs-cs rx burst.sigmf-meta --output photo.jpg
  otfs-cs rx heard.wav --output note.txt
  otfs-cs rx --device driver=rtlsdr --carrier-hz 915e6 --output photo.jpg
"""

from __future__ import annotations

import argparse
import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..lab import files, streams
from . import _common, _devices, _recordings, _signals

if TYPE_CHECKING:
    from ..lab.devices.device import RadioSettings
    from ..lab.recordings.framing import Reassembly
    from ..lab.recordings.listener import Listener

_RANGES_IN_A_LINE = 8
_ADVICE_SECONDS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _common.add_output(parser, "FILE", "where the file goes; - is standard output")
    parser.add_argument(
        "--annotate",
        action="store_true",
        help="add an annotation for each burst to the recording's metadata; needs no --output",
    )
    parser.add_argument(
        "--file-id",
        metavar="ID",
        help="which of several files in the recording (default: the first whole one)",
    )
    _common.add_json(parser)
    parser.add_argument(
        "--timeout",
        type=_common.number(1e-3, 1e9),
        metavar="S",
        help="with --device, give up after so many seconds (default: never)",
    )
    parser.add_argument(
        "--patient",
        action=argparse.BooleanOptionalAction,
        help="give a hard burst all its passes and retries, or only a clean one's effort "
        "(default: all, except to pilot blocks from a radio)",
    )
    _devices.add_device(parser, sending=False)
    _recordings.add_recording(parser, required=False)


def run(args: argparse.Namespace) -> int:
    if args.output is None and not args.annotate:
        raise ValueError("give --output FILE to get the file back, or --annotate")
    from ..lab.recordings.annotations import Annotator
    from ..lab.recordings.framing import Reassembler

    with files.scratch_folder() as spool, _listening(args) as listener:
        annotator = Annotator(listener) if args.annotate else None
        inbox = Reassembler(spool)
        live = args.device is not None
        for arrival in listener.arrivals(ordered=not live):
            if annotator:
                annotator.add(arrival)
            file = inbox.add(arrival.burst.payload) if arrival.burst.payload else None
            if live and file and file.answers_to(args.file_id) and file.is_intact():
                break
        file = inbox.choose(args.file_id) if args.output else None
        intact, written = bool(file and file.is_intact()), None
        if annotator:
            annotator.save()
        if file:
            written = args.output if intact else files.place_for_partial(args.output)
            file.save(written)

    with _common.reporting(args.output):
        if args.json:
            _common.print_json(
                {
                    "output": written,
                    "intact": intact,
                    **_describe(file),
                    "files": [_describe(other) for other in inbox.files],
                    "counts": {**listener.counts, "foreign": inbox.foreign},
                    "annotated": annotator and annotator.path,
                    "antenna_snr_db": listener.antenna_snr_db,
                }
            )
        else:
            lines = [*_snrs(listener.antenna_snr_db), *_outcome(file, written)]
            print(_recordings.burst_summary(listener.counts), *lines, sep="\n")
            if annotator:
                print(f"Annotated {annotator.path}")

    if args.output and not intact:
        failure = _failure(file, written, args.output, inbox.foreign)
        if listener.recording.antennas > 1:
            failure += ". If the channels are not antennas that hear the same, give --channel"
        raise ValueError(f"{failure}. {listener.advice}" if listener.advice else failure)
    return 0


def _listening(args: argparse.Namespace) -> contextlib.AbstractContextManager[Listener]:
    if (args.recording is None) == (args.device is None):
        raise ValueError("name either a RECORDING, or a radio with --device")
    rate = args.recording_rate or args.samp_rate or _recordings.DEFAULT_SAMP_RATE
    if settings := _devices.settings(args, rate):
        _recordings.refuse_with_device(args, "annotate", "format", "member", "channel", "audio")
        return _listening_to_radio(args, settings)
    if args.timeout:
        raise ValueError("--timeout is for a radio; a recording is read to its end")
    outputs = [args.output] if args.output else []
    return _recordings.listening(args, outputs, paths=args.annotate, combine=True)


def _describe(file: Reassembly | None) -> dict[str, Any]:
    return {
        "file_id": file and file.file_id,
        "size": file and file.size,
        "received": file.received if file else 0,
        "missing": file and [{"first": run[0], "last": run[-1]} for run in file.missing],
    }


def _snrs(snrs_db: list[float | None]) -> list[str]:
    each = [f"{snr:.1f} dB in channel {m}" for m, snr in enumerate(snrs_db) if snr is not None]
    return [f"Combined an SNR of {', '.join(each)}"] if len(each) > 1 else []


def _outcome(file: Reassembly | None, written: Path | None) -> list[str]:
    if file is None or written is None:
        return []
    lines = [f"Missing bytes {run[0]}-{run[-1]}" for run in file.missing]
    share = f"{file.received} of " if file.missing else ""
    return [
        *lines,
        f"Wrote {share}{_recordings.counted(file.size, 'byte')} to {streams.label(written)}",
    ]


def _failure(file: Reassembly | None, written: Path | None, output: Path, foreign: int) -> str:
    if file is None and foreign:
        return "the packets that arrived were not made by `otfs-cs tx`, so there is no file in them"
    if file is None or written is None:
        return "no burst arrived whole, so all bytes are missing and nothing was written"
    kept = f"what arrived is in {streams.label(written)}"
    if written != output:
        kept += f", and {output} is unchanged"
    missing = file.missing
    if not missing:
        return f"every byte arrived, but the whole does not match its SHA-256; {kept}"
    ranges = ", ".join(f"{run[0]}-{run[-1]}" for run in missing[:_RANGES_IN_A_LINE])
    if len(missing) > _RANGES_IN_A_LINE:
        ranges += f" and {_recordings.counted(len(missing) - _RANGES_IN_A_LINE, 'more range')}"
    return f"missing bytes {ranges} of {file.size}; {kept}"


@contextlib.contextmanager
def _listening_to_radio(args: argparse.Namespace, settings: RadioSettings) -> Iterator[Listener]:
    """Run the radio within the block. A signal ends its samples, and not the command."""
    from ..lab.devices.streams import Receiver
    from ..lab.recordings.listener import Listener
    from ..lab.recordings.live import LiveRecording
    from ..lab.recordings.reader import Recording

    files.check_outputs([args.output], [])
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
    """Return a function that prints new advice, so that nobody waits for the end to hear it."""
    from tqdm import tqdm

    said, due = None, 0.0

    def advise() -> None:
        nonlocal said, due
        if time.monotonic() >= due and (advice := listener.advice) and advice != said:
            said, due = advice, time.monotonic() + _ADVICE_SECONDS
            tqdm.write(advice, sys.stderr)

    return advise
