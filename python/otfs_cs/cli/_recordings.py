"""Adds and reads the flags that `tx`, `rx` and `sound` share."""

from __future__ import annotations

import argparse
import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..lab import files, streams
from . import _common
from ._methods import CODE_LABELS

if TYPE_CHECKING:
    from ..lab.recordings.listener import Listener
    from ..lab.recordings.reader import Recording

DEFAULT_SAMP_RATE = 2e6


def add_link(parser: argparse.ArgumentParser, sending: bool) -> None:
    """Add a flag for each of a link's settings. `Link` has the defaults, and checks the values."""
    whole = _common.whole_number(0)
    about = "Unset ones are as in otfs_cs.Link."
    group = parser.add_argument_group(
        "link settings",
        about if sending else f"The transmitter's, for a recording that has none.\n{about}",
    )
    group.add_argument(
        "--audio",
        action="store_true",
        help="unset ones are as in Link.for_audio, and "
        + (
            "the output is a WAV file of one channel of sound at 48 kHz"
            if sending
            else "each channel is sound; one channel alone needs no flag"
        ),
    )
    default_rate = f"{DEFAULT_SAMP_RATE:.0f}" if sending else "the recording's"
    group.add_argument(
        "--samp-rate",
        type=_common.HERTZ,
        default=DEFAULT_SAMP_RATE if sending else None,
        metavar="HZ",
        help=f"the transmitter's samples a second (default: {default_rate})",
    )
    group.add_argument(
        "--pilots",
        type=str.lower,
        choices=("embedded", "block"),
        help="embedded holds through fast fading, and is burst format 2; block is format 1 "
        + ("(default: embedded)" if sending else "(default: both)"),
    )
    # A receiver accepts these two, so that one list of flags serves both ends.
    unused = "" if sending else "; not needed, since each header tells"
    codes = ", ".join(CODE_LABELS)
    group.add_argument("--modulation", type=str.lower, help=f"bpsk, qpsk, 16qam or 64qam{unused}")
    group.add_argument(
        "--code", type=str.lower, help=f"{codes}; LDPC needs embedded pilots{unused}"
    )
    group.add_argument("--sps", type=whole, metavar="N", help="samples a symbol, 2 to 16")
    group.add_argument("--grid", type=_grid, metavar="DxV", help="delay by Doppler bins, as 64x16")
    group.add_argument(
        "--rolloff", type=float, metavar="R", help="the pulse's excess bandwidth, 0.2 to 0.5"
    )
    unused = "" if sending else "; not needed"
    group.add_argument(
        "--peak-db",
        type=_peak,
        metavar="DB",
        help=f"limit the peak to so far over the mean: 1 to 20, best or none{unused}",
    )
    group.add_argument(
        "--lead-in-s",
        type=_common.number(0, 1e3),
        metavar="S",
        help=f"a steady signal before each burst, for keying and AGC{unused}",
    )

    group = parser.add_argument_group(
        "with embedded pilots",
        "The two --max flags imply them, and choose the grid and rows as Link.for_channel does.",
    )
    group.add_argument("--pilot-rows", type=whole, metavar="N", help="of the grid's D, 12 to 256")
    group.add_argument(
        "--max-delay-s",
        type=_common.number(0, 1e3),
        metavar="S",
        help="from the earliest path to the latest",
    )
    group.add_argument(
        "--max-doppler-hz",
        type=_common.number(0, 1e12),
        metavar="HZ",
        help="paths lie within plus or minus this, besides an offset that all share",
    )

    group = parser.add_argument_group(
        "with pilot blocks", "Either flag implies them, as does a grid of up to 32 delay bins."
    )
    group.add_argument(
        "--cp-len", type=whole, metavar="N", help="symbols of prefix (default: the grid's D)"
    )
    group.add_argument("--pilot-period", type=whole, metavar="N", help="blocks from pilot to pilot")


def link_flags(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags, with the link's settings under the names that metadata gives them."""
    delay_bins, doppler_bins = args.grid or (None, None)
    flags = {**vars(args), "delay_bins": delay_bins, "doppler_bins": doppler_bins}
    if args.audio and args.samp_rate is DEFAULT_SAMP_RATE:  # This very object was not given.
        flags["samp_rate"] = None
    return flags


def _peak(text: str) -> float | str:
    try:
        return text.lower() if text.lower() in ("best", "none") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"needs decibels, best or none, not {text!r}") from None


def _grid(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]+)[xX×]([0-9]+)", text)):
        raise argparse.ArgumentTypeError(f"needs two whole numbers as in 64x16, not {text!r}")
    return int(match[1]), int(match[2])


def add_carrier(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--carrier-hz", type=_common.HERTZ, metavar="HZ", help="the centre frequency"
    )


def add_recording(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Add the recording to read, and flags for all that its metadata may leave unsaid."""
    operand = parser.add_argument(
        "recording",
        type=_common.path,
        metavar="RECORDING",
        help="a SigMF meta file, data file, base name or archive; a WAV or File Meta Sink file; "
        "or raw samples, with - for standard input",
    )
    operand.required = required  # With nargs="?", argparse would not find it after a flag.
    group = parser.add_argument_group("the recording", "What its metadata says comes first.")
    group.add_argument(
        "--format",
        help="cf32, cs16, cs8, cu8 or a SigMF datatype (default: the file's suffix, which may "
        "also be fc32, cfile, sc16, ci16, sc8 or ci8)",
    )
    group.add_argument(
        "--recording-rate",
        type=_common.HERTZ,
        metavar="HZ",
        help="its samples a second; it is resampled to --samp-rate (default: the same)",
    )
    add_carrier(group)
    group.add_argument(
        "--offset-hz",
        type=_common.OFFSET_HZ,
        default=0.0,
        metavar="HZ",
        help="where the signal's centre lies in it; write one below as --offset-hz=-250e3",
    )
    group.add_argument("--swap-iq", action="store_true", help="exchange I and Q, before all else")
    group.add_argument(
        "--channel",
        type=_common.whole_number(0),
        metavar="N",
        help="one of several interleaved channels (default: rx combines them, and sound takes 0)",
    )
    group.add_argument("--member", metavar="NAME", help="which of an archive's recordings")
    add_link(parser, sending=False)


@contextlib.contextmanager
def opened(
    args: argparse.Namespace, outputs: list[Path], combine: bool = False
) -> Iterator[Recording]:
    """Open the recording that the flags name, and see that `outputs` can be written safely."""
    from ..lab.recordings.reader import Recording
    from ..lab.recordings.sources import errors_about, open_source

    with open_source(args.recording, args.member) as source:
        files.check_outputs(outputs, source.files)
        with errors_about(streams.label(args.recording, writing=False)):
            recording = Recording(source, link_flags(args), combine)
        yield recording


@contextlib.contextmanager
def listening(
    args: argparse.Namespace, outputs: list[Path], paths: bool, combine: bool = False
) -> Iterator[Listener]:
    """Yield the link's receivers, on the recording that is `opened`."""
    from ..lab.recordings.listener import Listener
    from ..lab.recordings.sources import errors_about

    with opened(args, outputs, combine) as recording:
        with errors_about(streams.label(args.recording, writing=False)):
            listener = Listener(recording, paths)
        yield listener


def refuse_with_device(args: argparse.Namespace, *names: str) -> None:
    """Refuse the flags that only a recording has a use for."""
    for name in names:
        if getattr(args, name):
            raise ValueError(f"--{name} is for a recording; leave it out with --device")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def burst_summary(counts: dict[str, int]) -> str:
    """Say in words how the bursts fared."""
    causes = {"crc": "failed the CRC", "truncated": "cut short", "header": "with a damaged header"}
    failures = [f"{counts[cause]} {words}" for cause, words in causes.items() if counts[cause]]
    missing = f"; {counted(counts['missing'], 'packet')} missing" if counts["missing"] else ""
    return ", ".join([counted(counts["delivered"], "good burst"), *failures]) + missing
