"""Export the paths of each burst in a recording as CSV, and plot them over time.

A row holds one path: time, delay, Doppler, speed where the carrier is known, and gain. Any of
the link's bursts will do, also those that fail their CRC.
Example: otfs-cs sound drive.sigmf-meta --output paths.csv
"""

from __future__ import annotations

import argparse
import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

from . import _common, _recordings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "the table, or - to print it (default: the recording's name plus .paths.csv, here)"
    _common.add_output(parser, "CSV", text)
    parser.add_argument(
        "--plot",
        type=_common.path,
        metavar="PICTURE",
        help="a .png, .pdf or .svg file (default: the table's name with .png; none with -o -)",
    )
    _common.add_json(parser)
    _recordings.add_recording(parser)


def run(args: argparse.Namespace) -> int:
    from ..lab import files, plots, streams
    from ..lab.recordings import sounding
    from ..lab.recordings.sounding_plot import PathPlot
    from ..lab.recordings.sources import base_name

    name = base_name(args.recording)
    default = Path(f"{name}.paths.csv")
    table = args.output or default
    if table.suffix.lower() in (".png", ".pdf", ".svg"):
        raise ValueError(f"{table}: --output names the CSV table, and --plot the picture")
    if table.is_dir():
        raise ValueError(f"{table} is a folder; name a CSV file in it")
    picture = args.plot
    if picture is None and streams.descriptor(table) is None:
        picture = (default if streams.is_stream(table) else table).with_suffix(".png")
    outputs = [table, picture] if picture else [table]
    plot, bursts, paths = PathPlot(), 0, 0

    def rows() -> Iterator[sounding.Row]:
        nonlocal bursts, paths
        for arrival in listener.arrivals():
            for row in sounding.rows_of(bursts, arrival, listener):
                plot.add(row)
                paths += 1
                yield row
            bursts += 1

    with (
        _recordings.listening(args, outputs, paths=True) as listener,
        files.open_output(table) as file,  # Replaced only once the picture is made too.
        plots.figure(picture, size=(8, 7)) if picture else contextlib.nullcontext() as figure,
    ):
        if listener.symbol_rate is None:
            warnings.warn(
                "the sample rate is unknown, so seconds and hertz stay empty; give --samp-rate",
                stacklevel=2,
            )
        files.write_rows(file, sounding.Row._fields, rows())
        if figure:
            plot.draw(figure, name)

    with _common.reporting(*outputs):
        if args.json:
            results = {"table": table, "plot": picture, "bursts": bursts, "paths": paths}
            _common.print_json({**results, "counts": listener.counts})
        else:
            summary = _recordings.burst_summary(listener.counts)
            print(f"{summary}; {paths / bursts:.1f} paths a burst")
            print(f"Wrote {' and '.join(map(streams.label, outputs))}")
    return 0
