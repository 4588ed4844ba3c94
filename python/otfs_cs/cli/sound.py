"""Export the paths of each burst in a recording as CSV, and plot them over time.

A row holds one path: time, delay, Doppler, speed where the carrier is known, and gain. Any of
the link's bursts will do, also those that fail their CRC. So will any waveform of your own, or a
frequency response.

The link's paths are sought within about half the pilot rows, or half the prefix, of the strongest.
An echo beyond that draws a warning, if it is within 25 dB of the burst and within half a burst or
2048 symbols. That is checked on the first 16 bursts and then on every 16th, if they were decoded.

Examples: otfs-cs sound drive.sigmf-meta --output paths.csv
          otfs-cs sound drive.cf32 --reference chirp.cf32 --samp-rate 2e6
          otfs-cs sound --response wifi.npz
"""

from __future__ import annotations

import argparse
import contextlib
import statistics
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..lab import files, streams
from . import _common, _recordings

if TYPE_CHECKING:
    from ..lab.recordings.sounding import Row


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
    group = parser.add_argument_group("other signals than the link's")
    either = group.add_mutually_exclusive_group()
    text = "the waveform whose repeats the recording holds: a recording too, or a .npy file"
    either.add_argument("--reference", type=_common.path, metavar="FILE", help=text)
    text = "in place of a recording, the arrays response, frequencies_hz and perhaps times_s"
    either.add_argument("--response", type=_common.path, metavar="FILE.npz", help=text)
    text = "where paths are sought, as --delay-range-s=-1e-6,5e-6; in a repeat, from its strongest"
    group.add_argument("--delay-range-s", type=_range, metavar="LOW,HIGH", help=text)
    text = "the same for their Dopplers, which include any carrier offset"
    group.add_argument("--doppler-range-hz", type=_range, metavar="LOW,HIGH", help=text)
    _recordings.add_recording(parser, required=False)


def _range(text: str) -> tuple[float, float]:
    ends = [_common.OFFSET_HZ(part) for part in text.split(",")]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise argparse.ArgumentTypeError(f"needs LOW,HIGH with LOW up to HIGH, not {text!r}")
    return ends[0], ends[1]


class _Bursts(NamedTuple):
    """Holds the rows of each burst, and what to tell of them all once they are read."""

    rows: Iterator[Iterable[Row]]
    rate: float | None
    summary: Callable[[], tuple[str, dict[str, Any]]]  # In words, and for --json.


def run(args: argparse.Namespace) -> int:
    from ..lab import plots
    from ..lab.recordings.sounding import PathPlot, Row
    from ..lab.recordings.sources import base_name

    if (args.recording is None) == (args.response is None):
        raise ValueError("give either a RECORDING, or --response FILE.npz")
    name = base_name(args.recording) if args.recording else args.response.stem
    outputs = _outputs(args, Path(f"{name}.paths.csv"))
    table, picture = outputs[0], outputs[1] if outputs[1:] else None
    plot, bursts, paths = PathPlot(), 0, 0

    def rows() -> Iterator[Row]:
        nonlocal bursts, paths
        for burst in found.rows:
            for row in burst:
                plot.add(row)
                paths += 1
                yield row
            bursts += 1

    with (
        (_measured if args.reference or args.response else _heard)(args, outputs) as found,
        files.open_output(table) as file,  # Replaced only once the picture is made too.
        plots.figure(picture, size=(8, 7)) if picture else contextlib.nullcontext() as figure,
    ):
        if found.rate is None:
            warnings.warn(
                "the sample rate is unknown, so seconds and hertz stay empty; give --samp-rate",
                stacklevel=2,
            )
        files.write_rows(file, Row._fields, rows())
        if figure:
            plot.draw(figure, name)

    words, figures = found.summary()
    with _common.reporting(*outputs):
        if args.json:
            results = {"table": table, "plot": picture, "bursts": bursts, "paths": paths}
            _common.print_json(results | figures)
        else:
            print(f"{words}; {paths / bursts:.1f} paths a burst")
            print(f"Wrote {' and '.join(map(streams.label, outputs))}")
    return 0


def _outputs(args: argparse.Namespace, default: Path) -> list[Path]:
    """Name the table, and any picture."""
    table, picture = args.output, args.plot
    if table is None:
        if picture:
            return [*files.free_names(default), picture]
        return files.free_names(default, default.with_suffix(".png"))
    if table.suffix.lower() in (".png", ".pdf", ".svg"):
        raise ValueError(f"{table}: --output names the CSV table, and --plot the picture")
    if table.is_dir():
        raise ValueError(f"{table} is a folder; name a CSV file in it")
    if picture is None and streams.descriptor(table) is None:
        beside = default if streams.is_stream(table) else table
        (picture,) = files.free_names(beside.with_suffix(".png"))
    return [table, picture] if picture else [table]


@contextlib.contextmanager
def _heard(args: argparse.Namespace, outputs: list[Path]) -> Iterator[_Bursts]:
    """Measure the link's bursts."""
    from ..lab.recordings.echoes import with_echo_warning
    from ..lab.recordings.sounding import rows_of

    if args.delay_range_s or args.doppler_range_hz:
        raise ValueError("--delay-range-s and --doppler-range-hz need --reference or --response")
    with _recordings.listening(args, outputs, paths=True) as listener:
        yield _Bursts(
            (rows_of(*it, listener) for it in enumerate(with_echo_warning(listener))),
            listener.symbol_rate,
            lambda: (_recordings.burst_summary(listener.counts), {"counts": listener.counts}),
        )


@contextlib.contextmanager
def _measured(args: argparse.Namespace, outputs: list[Path]) -> Iterator[_Bursts]:
    """Measure the repeats of a reference, or a response."""
    from ..lab.recordings.measured import measure_repeats, measure_response
    from ..lab.recordings.sources import open_source

    ranges = args.delay_range_s, args.doppler_range_hz
    drifts: list[float] = []

    def rows() -> Iterator[Iterable[Row]]:
        for index, measurement in enumerate(measurements):
            drifts.append(measurement.estimate.drift_ppm)
            yield measurement.rows(index)

    def summary() -> tuple[str, dict[str, Any]]:
        drift = round(statistics.median(drifts), 3) + 0.0
        words = _recordings.counted(len(drifts), "repeat" if args.reference else "response")
        return f"{words}, with a drift of {drift:g} ppm" if drift else words, {"drift_ppm": drift}

    if args.response:
        files.check_outputs(outputs, [args.response])
        measurements = measure_response(args.response, args.carrier_hz, *ranges)
        yield _Bursts(rows(), 1.0, summary)
        return
    with _recordings.opened(args, outputs) as recording, open_source(args.reference) as reference:
        files.check_outputs(outputs, reference.files)
        measurements = measure_repeats(recording, reference, *ranges)
        yield _Bursts(rows(), recording.rate, summary)
