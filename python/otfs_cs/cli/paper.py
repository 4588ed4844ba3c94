"""Reproduce the paper's figures: NMSE, path count and run time against SNR.

Runs the paper's four estimators, our joint one and the Cramér-Rao bound on random three-path
channels of a 16×16 grid. Writes paper.csv, paper_nmse.png, paper_paths.png and
paper_runtime.png. All but the times depend on the seed alone. GNU Radio is not needed.
"""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path

from .. import __version__
from . import _common

_FULL = (1000, range(0, 41, 5))
_QUICK = (100, range(0, 41, 10))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("paper"),
        metavar="FOLDER",
        help="where the table and figures go (default: paper)",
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
    from ..lab import files, paper, paper_figures, plots

    channels, default_snrs = _QUICK if args.quick else _FULL
    channels = args.channels or channels
    snrs_db = sorted(set(args.snr or default_snrs))

    if args.output.exists() and not args.output.is_dir():
        raise ValueError(f"{args.output} is a file, but --output needs a folder")
    args.output.mkdir(parents=True, exist_ok=True)
    table = args.output / "paper.csv"
    pictures = {name: args.output / f"paper_{name}.png" for name in paper_figures.DRAWINGS}
    # Claim every output before the long run, and replace none until all are made.
    with contextlib.ExitStack() as outputs, _common.announcing_compilation():
        draft = outputs.enter_context(files.atomic_output(table))
        figures = {
            name: outputs.enter_context(plots.figure(path)) for name, path in pictures.items()
        }
        points = paper.run(snrs_db, channels, args.seed, args.workers)
        paper.write_table(draft, points, channels, args.seed)
        for name, draw in paper_figures.DRAWINGS.items():
            draw(figures[name], points)

    written = [table, *pictures.values()]
    if args.json:
        settings = {"version": __version__, "channels": channels, "seed": args.seed}
        _common.print_json({**settings, "points": [vars(p) for p in points], "files": written})
        return 0
    print(f"Mean NMSE in dB (and mean path count) over {channels} channels\n")
    rows = {snr_db: [f"{snr_db:g} dB"] for snr_db in snrs_db}
    for point in points:
        count = "" if point.estimator == paper.BOUND else f" ({point.paths:4.1f})"
        rows[point.snr_db].append(f"{point.nmse_db:.1f}{count}")
    _common.print_table([["SNR", *paper.LABELS], *rows.values()])
    print(f"\nWrote {', '.join(path.name for path in written)} in {args.output}")
    return 0
