"""Measure speed beside baselines, growth with the grid, start-up, or the link's error rates."""

from __future__ import annotations

import argparse
import importlib
import platform
import re
import sys
from pathlib import Path

import numba
import numpy as np
from gnuradio import gr
from gnuradio.otfs_cs._cores import usable_cores
from gnuradio.otfs_cs.cli._common import add_json, print_json, print_table

PARTS = sorted(
    module.stem
    for module in Path(__file__).parent.glob("[a-z]*.py")
    if "\ndef measure(" in module.read_text(encoding="utf-8")
)
BY_DEFAULT = (
    "estimator",
    "flowgraphs",
    "fading",
    "race",
    "paths",
    "radio",
    "sensing",
    "growth",
    "startup",
    "codes",
    "big_file",
)


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return (
        f"{model[1] if model else platform.machine()}, {usable_cores()} cores; "
        f"GNU Radio {gr.version()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, Numba {numba.__version__}"
    )


def main() -> int:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(PARTS)} (default: {', '.join(BY_DEFAULT)}; the others take "
        "long, and some leave a picture or a sweep's journals in the current folder)",
    )
    add_json(parser)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")

    results: dict[str, object] = {"machine": machine()}
    if not args.json:
        print(results["machine"])
    missed = False
    for part in args.parts or BY_DEFAULT:
        tables = importlib.import_module(f".{part}", __package__).measure()
        results[part] = tables
        missed |= any(row.get("met") is False for table in tables for row in table)
        for table in [] if args.json else tables:
            print()
            print_table(
                [list(table[0]), *([_text(cell) for cell in row.values()] for row in table)]
            )
    if args.json:
        print_json(results)
    return int(missed)


def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "NO"
    return f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell)


if __name__ == "__main__":
    sys.exit(main())
