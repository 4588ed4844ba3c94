"""Recover paths that lie between grid points, in a GNU Radio flowgraph.

Runs pilot inserter, modulator, channel, demodulator and estimator on a 16×16 grid, prints the
true paths beside the estimated ones with the NMSE, and saves a delay-Doppler picture.

With --radio, the chain runs on a 32×16 grid through the pulse shaper, a simulated radio and the
block synchronizer. The radio has a long delay, carrier and clock offsets, DC and 8-bit samples.
"""

from __future__ import annotations

import argparse
import cmath
import math
from typing import TYPE_CHECKING, Any

from ..lab import streams
from . import _common

if TYPE_CHECKING:
    from ..dsp import Paths
    from ..lab.demo import DemoResult

_COLUMNS = {
    "delay": ("delay (samples)", ".3f"),
    "doppler": ("Doppler (bins)", ".3f"),
    "magnitude": ("gain magnitude", ".3f"),
    "phase_deg": ("gain phase (deg)", ".1f"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _common.add_output(parser, "PICTURE", "a .png, .pdf or .svg file", "otfs_demo.png")
    parser.add_argument(
        "--snr",
        type=_common.number(-30, 80),
        default=20.0,
        metavar="DB",
        help="SNR in dB, from -30 to 80; the estimator is not told it (default: 20)",
    )
    parser.add_argument(
        "--method",
        choices=("joint", "ompbr", "omp"),
        default="joint",
        help="omp and ompbr are the paper's estimators (default: joint)",
    )
    parser.add_argument(
        "--paths",
        type=_common.whole_number(1, 16),
        metavar="N",
        help="draw N random paths as the paper does, at most 16 (default: three fixed paths)",
    )
    parser.add_argument(
        "--radio", action="store_true", help="go through a pulse and a simulated cheap radio"
    )
    _common.add_seed(parser)
    _common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from ..dsp import Paths
    from ..lab import demo, plots, radio

    paths = radio.PATHS if args.radio else demo.PATHS
    if args.paths:
        paths = Paths.random(demo.GRID, args.paths, args.seed)
    args.output = _common.output_file(args)
    with _common.reporting(args.output):
        with plots.figure(args.output, (7, 5.8)) as figure:
            outcome = demo.run(paths, args.snr, args.method, args.seed, args.radio)
            if not args.json:
                _print_outcome(outcome, args)
            demo.draw(figure, outcome)
        if args.json:
            _print_json(outcome, args)
        else:
            print(f"Saved {streams.label(args.output)}")
    return 0


def _print_json(outcome: DemoResult, args: argparse.Namespace) -> None:
    results = {
        "true_paths": _records(outcome.true_paths),
        "estimated_paths": _records(outcome.estimated_paths),
        "estimated_snr_db": outcome.estimated_snr_db,
        "nmse_db": outcome.nmse_db,
        "bound_db": outcome.bound_db,
        **({"removed": outcome.removed} if args.radio else {}),
        "picture": args.output,
    }
    _common.print_json({"method": args.method, "snr_db": args.snr, "seed": args.seed} | results)


def _print_outcome(outcome: DemoResult, args: argparse.Namespace) -> None:
    from ..lab.demo import pair_up

    grid, air = outcome.grid, "dd_channel"
    if args.radio:
        air = "pulse_shaper -> a simulated radio\n    -> block_synchronizer"
    print(f"pilot_inserter -> idzt_modulator -> {air} -> dzt_demodulator -> ompbr_estimator")
    print(
        f"{grid.delay_bins}x{grid.doppler_bins} grid, SNR {args.snr:g} dB, method {args.method}\n"
    )
    if outcome.removed:
        lines = ([name, *(f"{it:.2f}" for it in pair)] for name, pair in outcome.removed.items())
        _common.print_table([["removed by the synchronizer", "true", "estimate"], *lines])
        print("\nIt also removed the delay that the paths share, and put them mid-prefix:\n")
    sides = (_records(outcome.true_paths), _records(outcome.estimated_paths))
    rows = [
        ["", *(title for title, _ in _COLUMNS.values())],
        ["path", *[_side_by_side("true", "estimate")] * len(_COLUMNS)],
    ]
    for number, pair in enumerate(pair_up(outcome.true_paths, outcome.estimated_paths), 1):
        true, found = (
            {} if index is None else records[index]
            for records, index in zip(sides, pair, strict=True)
        )
        cells = (
            _side_by_side(*(format(path[key], spec) if path else "-" for path in (true, found)))
            for key, (_, spec) in _COLUMNS.items()
        )
        rows.append([str(number), *cells])
    _common.print_table(rows)
    print(
        f"\nNMSE {outcome.nmse_db:.1f} dB (the Cramer-Rao bound on its mean is "
        f"{outcome.bound_db:.1f} dB), estimated SNR {outcome.estimated_snr_db:.1f} dB",
        flush=True,
    )


def _side_by_side(true: str, estimate: str) -> str:
    return f"{true:>7} {estimate:>8}"


def _records(paths: Paths) -> list[dict[str, Any]]:
    return [
        dict(
            zip(_COLUMNS, (delay, doppler, abs(gain), math.degrees(cmath.phase(gain))), strict=True)
        )
        for delay, doppler, gain in zip(paths.delay, paths.doppler, paths.gain, strict=True)
    ]
