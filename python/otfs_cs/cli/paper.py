"""Reproduce the paper's figures: NMSE, path count and run time against SNR.

Runs the paper's four estimators, our joint one and the Cramér-Rao bound on random three-path
channels of a 16×16 grid. Writes paper.csv, paper_nmse.png, paper_paths.png and
paper_runtime.png, with a number if those exist. All but the times depend on the seed alone.
GNU Radio is not needed.
"""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Sequence
from typing import Any

from .. import __version__
from . import _common

_FULL = (1000, range(0, 41, 5))
_QUICK = (100, range(0, 41, 10))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _common.add_output(
        parser, "FOLDER", "where the table and figures go; - prints the table alone", "paper"
    )
    parser.add_argument("--quick", action="store_true", help="100 channels, in steps of 10 dB")
    parser.add_argument(
        "--channels",
        type=_common.whole_number(2, 100_000),
        metavar="N",
        help="number of random channels, at most 100000 (default: 1000)",
    )
    parser.add_argument(
        "--snr",
        type=_common.number(-30, 80),
        nargs="+",
        metavar="DB",
        help="SNRs in dB, from -30 to 80 (default: 0 to 40 in steps of 5)",
    )
    _common.add_seed(parser)
    _common.add_workers(parser)
    _common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from ..lab import files, paper, plots, streams
    from ..lab.paper_figures import DRAWINGS

    channels, default_snrs = _QUICK if args.quick else _FULL
    channels = args.channels or channels
    snrs_db = sorted(set(args.snr or default_snrs))

    folder = None if streams.is_stream(args.output) else args.output
    if folder:
        files.check_folder(folder, "--output")
        folder.mkdir(parents=True, exist_ok=True)
    wanted = [args.output]
    if folder:
        wanted = [folder / "paper.csv", *(folder / f"paper_{it}.png" for it in DRAWINGS)]
    # Refuse a place that cannot be written before the long run, but choose the names after it.
    files.check_writable(files.free_names(*wanted, quiet=True)[0] if folder else args.output)
    points = paper.run(snrs_db, channels, args.seed, args.workers)
    table, *pictures = written = files.free_names(*wanted) if folder else wanted
    with contextlib.ExitStack() as outputs:
        draft = outputs.enter_context(files.atomic_output(table))
        paper.write_table(draft, points, channels, args.seed)
        for path, draw in zip(pictures, DRAWINGS.values(), strict=False):
            draw(outputs.enter_context(plots.figure(path)), points)

    with _common.reporting(table):
        if args.json:
            settings = {"version": __version__, "channels": channels, "seed": args.seed}
            _common.print_json({**settings, "points": [vars(p) for p in points], "files": written})
        else:
            _print(points, snrs_db, channels)
            if folder:
                print(f"\nWrote {', '.join(path.name for path in written)} in {folder}")
    return 0


def _print(points: Sequence[Any], snrs_db: Sequence[float], channels: int) -> None:
    from ..lab import paper

    print(f"Mean NMSE in dB (and mean path count) over {channels} channels\n")
    rows = {snr_db: [f"{snr_db:g} dB"] for snr_db in snrs_db}
    for point in points:
        count = "" if point.estimator == paper.BOUND else f" ({point.paths:4.1f})"
        rows[point.snr_db].append(f"{point.nmse_db:.1f}{count}")
    _common.print_table([["SNR", *paper.LABELS], *rows.values()])
