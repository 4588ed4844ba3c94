"""Draw the tables of earlier sweeps, alone or overlaid, as PNG, PDF or SVG.

Curves of one name from several tables are labelled by settings in which they differ.

  otfs-cs plot sweep -o ber.pdf --panel ber --against ebn0 --speed 500
  otfs-cs plot qpsk/sweep.csv 16qam/sweep.csv -o both.svg
  otfs-cs plot sweep --panel ber --points paper.csv
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from ..lab import streams
from ..lab.sweep.choices import AXES, PANELS, POINTS
from . import _common

SNR, SPEED = _common.number(*POINTS["snr"]), _common.number(*POINTS["speed"])


def add_choices(add: Callable[..., Any]) -> None:
    """The options that `sweep` has too."""
    text = "what to draw; delay, doppler and angle are errors, papr is peak-to-average power"
    text += " (default: the first four)"
    add("--panel", help=text, type=str.lower, choices=PANELS, nargs="+")
    text = "the x axis (default: snr, or speed if there are more speeds)"
    add("--against", help=text, type=str.lower, choices=AXES)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = "a sweep.csv, its folder, or a journal of any release"
    add("tables", nargs="+", type=_common.path, metavar="TABLE", help=text)
    _common.add_output(parser, "FILE", "a .png, .pdf or .svg file", "sweep.png")
    add_choices(add)
    text = "CSV files to lay over it, with columns such as curve, snr_db and ber"
    add("--points", nargs="+", type=_common.path, default=(), metavar="FILE", help=text)
    add("--curves", nargs="+", metavar="NAME", help="draw only these")
    add("--speed", nargs="+", type=SPEED, metavar="KMH", help="and only at these speeds")
    add("--snr", nargs="+", type=SNR, metavar="DB", help="and at these SNRs")


def run(args: argparse.Namespace) -> int:
    from ..lab.sweep.results.table import SweepTable

    wanted = {"curve": args.curves, "speed_kmh": args.speed, "snr_db": args.snr}
    table = SweepTable.read(*args.tables)
    table = table.where(**{name: values for name, values in wanted.items() if values})
    picture = _common.output_file(args)
    table.plot(picture, args.panel, args.against, args.points)
    with _common.reporting(picture):
        print(f"Wrote {streams.label(picture)}")
    return 0
