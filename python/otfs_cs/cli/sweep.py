"""Measure BER, packet error rate, goodput and NMSE against SNR or speed, beside OFDM.

Sends one frame through each of many random channels, at every SNR and speed given, and writes
sweep.csv and sweep.png, with a number if those hold another sweep. The results depend on the seed
alone. A journal in the same folder keeps every channel's outcome, so the same command resumes an
interrupted sweep, and a wider one runs only what is new.

  otfs-cs sweep --code ldpc-5/6 --speed 500 --snr 6 8 10 12
  otfs-cs sweep --curves otfs ofdm-iterative afdm single-carrier --speed 500 --snr 2 3 4
  otfs-cs sweep --pilots block --profile EVA --speed 500 --snr 4 8 12
  otfs-cs sweep --profile ETU --speed 0 100 200 400 --snr 15 --modulation 16qam
  otfs-cs sweep --curves ompbr --curve mine estimator=my_module:estimate --panel nmse
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any, NoReturn

from ..lab import streams
from ..lab.sweep.choices import CURVES, INTEGERS, PILOTS, REALS, RECEIVERS, STOPS, WAVEFORMS, WORDS
from . import _common, plot
from ._methods import CODE_LABELS, DETECTORS, ESTIMATORS

_FORMATS = ("png", "pdf", "svg")


class _Default(int):
    """A size that was not given, and so is the link's own with embedded pilots."""


class _OrOwn(tuple[str, ...]):
    """Our parts' names, and any module:name."""

    def __new__(cls, names: Iterable[str]) -> _OrOwn:
        return super().__new__(cls, [*names, "module:name"])

    def __contains__(self, name: object) -> bool:
        return ":" in str(name) or super().__contains__(name)


class _CurveParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"curve {self.prog!r}: {message}")


def _section(parser: argparse.ArgumentParser, title: str) -> Any:
    """A function that adds a flag under `title`, with the limits that the sweep has for it."""
    group, integers = parser.add_argument_group(title), INTEGERS | STOPS

    def add(flag: str, text: str, **options: Any) -> None:
        name = flag.removeprefix("--").replace("-", "_")
        if name in REALS:
            options["type"] = _common.number(*REALS[name])
        elif name in integers:
            options |= {"type": _common.whole_number(*integers[name]), "metavar": "N"}
        elif words := WORDS.get(name, options.get("choices")):
            options |= {"type": _lower_unless_own, "choices": words}
        group.add_argument(flag, help=text, **options)

    return add


def _lower_unless_own(name: str) -> str:
    return name if ":" in name else name.lower()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = _section(parser, "points")
    text = "Es/N0 in dB (default: 4 8 12 16)"
    add("--snr", text, type=plot.SNR, metavar="DB", nargs="+", default=[4.0, 8.0, 12.0, 16.0])
    text = "in km/h, among scatterers (default: 120)"
    add("--speed", text, type=plot.SPEED, metavar="KMH", nargs="+")
    text = "ideal ones know the channel, and crb is the Cramér-Rao bound"
    text += " (default: the first four; other pilots: three)"
    add("--curves", text, choices=(*CURVES, *ESTIMATORS, *DETECTORS), nargs="+")
    text = "one more, with settings of its own: the flags below as in detector=ep, or receiver=ofdm"
    add("--curve", text, metavar=("NAME", "FLAG=VALUE"), nargs="+", action="append")
    add("--errors", "stop at N channels with errors, 0 for never (default: 50)")
    add("--min-channels", "but not before N channels (default: 100)")
    add("--max-channels", "and at N channels in any case (default: 1000)")
    _add_settings(parser)

    add = parser.add_argument_group("picture").add_argument
    plot.add_choices(add)
    add("--format", type=str.lower, choices=_FORMATS, default="png", help="(default: png)")

    text = "where the table, picture and journal go; - prints the table alone"
    _common.add_output(parser, "FOLDER", text, "sweep")
    _common.add_seed(parser)
    _common.add_workers(parser)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster, e.g. tcp://127.0.0.1:8786"
    )
    _common.add_json(parser)


def _add_settings(parser: argparse.ArgumentParser) -> None:
    """Those of `otfs_cs.sweep`, which has their defaults."""
    add = _section(parser, "channel")
    text = "a name such as EVA or TDL-C, a CSV or JSON file, or 'paper' (default: EVA)"
    add("--profile", text, metavar="NAME", default="EVA")
    add("--channel", "your own, in place of a profile", metavar="MODULE:NAME")
    add("--delay-spread", "RMS, for normalized delays (TDL: 100e-9)", metavar="SECONDS")
    add("--delay-unit", "for a file that names none")
    add("--carrier-hz", "carrier frequency (default: 4e9)", metavar="HZ")
    add("--samp-rate", "the bandwidth, or symbol rate (default: 1.92e6)", metavar="HZ")
    text = "one Doppler per tap, Jakes, or Watterson's (default: jakes; other pilots: single)"
    add("--fading", text, choices=("single", "jakes", "gaussian"))
    text = "in place of --speed: the largest Doppler, or for gaussian twice its deviation"
    add("--doppler-spread-hz", text, metavar="HZ")
    text = "of all paths, as from a satellite; all waveforms are tuned to it (default: 0)"
    add("--common-doppler-hz", text, metavar="HZ")
    add("--doppler-rate-hz-s", "its change (default: 0)", metavar="HZ/S")
    text = "each path also compresses time, by its Doppler over the carrier"
    add("--time-scaling", text, action="store_true")
    text = "scale each draw to power 1 (embedded: over its own frame)"
    add("--unit-power", text, action="store_true")
    text = "for pilot blocks: periodic as in the paper, or a true stream delay (default: block)"
    add("--channel-model", text)

    add = _section(parser, "frame")
    text = "whole blocks, the link's with its receiver, or a pattern in each block"
    text += " (default: embedded, or block if given a setting that the link does not take)"
    add("--pilots", text, choices=_OrOwn(PILOTS))
    text = "of the data, in the link's frame and with its iterative receiver (default: otfs)"
    add("--waveform", text, choices=_OrOwn(WAVEFORMS))
    text = "that receive, half a wavelength apart; rays come from within ±60° (default: 1)"
    add("--antennas", text)
    add("--delay-bins", "of the grid (default: 256; other pilots: 64)", default=_Default(64))
    add("--doppler-bins", "of the grid (default: 4; other pilots: 16)", default=_Default(16))
    add("--pilot-rows", "known (default: 32, or D/4 if less; rows: twice the delay, plus 1)")
    add("--blocks", "in a frame with a pattern (default: 1)")
    text = "the longest that an impulse or rows allow for; 2 more make room for fractional delays"
    text += " (default: the channel's)"
    add("--pilot-delay", text)
    text = "the bins either way that an impulse allows for (default: all)"
    add("--pilot-doppler", text)
    text = "an impulse's energy over a symbol's (default: that of the cells it takes)"
    add("--pilot-db", text, metavar="DB")
    add("--pilot-share", "of the power, if superimposed (default: 0.2)", metavar="SHARE")
    text = "a prefix or zeros, for the block (r) or for each column (default: rcp)"
    add("--guard", text, choices=("rcp", "cp", "zp", "rzp"))
    text = "samples in a guard (default: the longest delay, and for the block at least 16)"
    add("--cp-len", text)
    add("--pilot-period", "blocks in a frame, one a pilot (default: 7)")
    modulations = _OrOwn(("bpsk", "qpsk", "16qam", "64qam"))
    add("--modulation", "of the data (default: qpsk)", choices=modulations)
    text = ", ".join(f"{name} is {label}" for name, label in CODE_LABELS.items())
    add("--code", f"{text} (default: ldpc-1/2; other pilots: conv)", choices=_OrOwn(CODE_LABELS))
    text = "a frame holds as many packets as fit (default: one of 1000; block: 125;"
    text += " a pattern: one that fills the frame)"
    add("--packet-bytes", text)

    add = _section(parser, "the receiver for pilot blocks and patterns")
    text = "naming one turns tracking off, so that it shows (default: joint, tracked)"
    add("--estimator", text, choices=_OrOwn(ESTIMATORS))
    add("--detector", "of the data (default: lmmse)", choices=_OrOwn(DETECTORS))
    add("--oversampling", "its search points to a bin (default: 1)")
    add("--refinements", "halvings of ompbr (default: 10)")
    add("--max-paths", "the most that it finds (default: 64), and the tracker follows (24)")
    add("--false-alarm", "joint's chance to take noise for a path (default: 0.01)", metavar="P")
    add("--threshold", "of threshold, in the noise's deviations (default: 3)", metavar="TIMES")
    add("--known-noise", "tell the estimator the noise level", action="store_true")
    ends = {"type": _common.number(-1e6, 1e6), "nargs": 2, "metavar": ("LOW", "HIGH")}
    add("--delay-range", "where it searches, in samples (default: the channel's)", **ends)
    add("--doppler-range", "and in bins", **ends)
    add("--no-tracking", "keep the pilot's estimate", action="store_false", dest="tracking")
    text = "refit a named estimator's paths to the data"
    add("--tracking", text, action="store_true", dest="track")
    add("--full-search", "hide the delay and Doppler limits from OTFS", action="store_true")

    add = _section(parser, "OFDM")
    add("--subcarriers", "in a symbol (default: the best for each point)")


def run(args: argparse.Namespace) -> int:
    from ..lab.sweep.api import SweepJob
    from ..lab.sweep.results.rows import SETTINGS
    from ..lab.sweep.results.table import names_in

    settings = _settings(args)
    if args.profile == "EVA":
        del settings["profile"]  # The default, which --channel may take the place of.

    def flag(name: str) -> str:
        negated = name == "tracking" and not args.track
        return "--" + "no-" * negated + name.replace("_", "-")

    stop = {name: getattr(args, name) for name in STOPS}
    plan = SweepJob(_curves(args), settings, args.snr, args.speed, stop, args.seed, flag)
    folder = None if streams.is_stream(args.output) else args.output
    picture = (args.panel, args.against) if folder else None
    table, journals = plan.run(folder, args.workers, args.scheduler, picture)
    written = [args.output]
    if folder:
        written = [*names_in(folder, table, args.format), *journals]
    table.save(written[0])
    if folder:
        table.plot(written[1], args.panel, args.against)

    with _common.reporting(written[0]):
        if args.json:
            alike = [name for name in SETTINGS if len({row[name] for row in table}) == 1]
            points = [{name: row[name] for name in row if name not in alike} for row in table]
            shared = {name: table[0][name] for name in alike}
            _common.print_json({"settings": shared, "points": points, "files": written})
        else:
            print(table)
            if folder:
                print(f"Wrote {written[0]} and {written[1]}")
    return 0


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    """Those that were given."""
    from ..lab.sweep.settings import CHECKS

    if args.track and not args.tracking:
        raise ValueError("give --tracking or --no-tracking, not both")
    values = {name: vars(args).get(name) for name in CHECKS if name != "tracking"}
    given = {
        name: value
        for name, value in values.items()
        if not (value is None or value is False or isinstance(value, _Default))
    }
    return given | ({"tracking": args.track} if args.track or not args.tracking else {})


def _curves(args: argparse.Namespace) -> dict[str, dict[str, Any]] | None:
    listed = args.curves or ()
    names = [*(name for name in RECEIVERS if name in listed), *listed]
    curves: dict[str, dict[str, Any]] = {name: {} for name in names}
    for name, *words in args.curve or ():
        if name in curves or "=" in name:
            raise ValueError(f"--curve needs a name that no other curve has, not {name!r}")
        parser = _CurveParser(name, add_help=False, allow_abbrev=False)
        _add_settings(parser)
        parser.add_argument("--receiver")
        parser.set_defaults(profile=None)
        pairs = (word.partition("=") for word in words)
        flags = []
        for key, sign, value in pairs:
            flag = f"--{key.replace('_', '-')}"
            flags += [flag, *value.split(",")] if key.endswith("range") else [flag + sign + value]
        curves[name] = _settings(parser.parse_args(flags))
    return curves or None
