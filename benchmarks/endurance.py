"""Run the link for long under faults, build and drop flowgraphs, and fuzz the parsers.

Exits with 0 only if every check holds. Linux only, since it reads its memory from /proc.
"""

from __future__ import annotations

import argparse
import ctypes
import faulthandler
import os
import statistics
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from endurance_air import Report
from endurance_fuzz import fuzz_headers, fuzz_profiles
from endurance_link import rebuild, soak
from tqdm import tqdm

HANG_SECONDS = 300  # Without progress. It leaves time to compile the kernels.
MAX_GROWTH_MB = 25


class _MallInfo(ctypes.Structure):
    _fields_ = (
        ("earlier_fields", ctypes.c_size_t * 8),
        ("fordblks", ctypes.c_size_t),
        ("keepcost", ctypes.c_size_t),
    )


def resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def spare_mb() -> float:
    """What malloc keeps for reuse, or 0 without glibc. It wanders by 100 MB as threads restart."""
    mallinfo = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if mallinfo is None:
        return 0.0
    mallinfo.restype = _MallInfo
    return mallinfo().fordblks / 1e6


def watch(name: str, total: int, steps: Iterator[int], report: Report) -> None:
    """Take `steps`, each of which says how far the work has come. Fail on growth or a hang."""
    started, memory, peak = time.monotonic(), [], 0.0
    with tqdm(desc=name, total=total, unit_scale=True, leave=False, disable=None) as bar:
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        for done in steps:
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            memory.append(resident_mb() - spare_mb())
            peak = max(peak, resident_mb())
            bar.update(min(done, total) - bar.n)
    faulthandler.cancel_dump_traceback_later()
    # The first quarter is left out, as buffers are still being touched for the first time.
    quarter = max(len(memory) // 4, 1)
    early = statistics.median(memory[quarter : 2 * quarter] or memory)
    late = statistics.median(memory[-quarter:])
    if late - early > MAX_GROWTH_MB:
        report.fail(f"memory grew by {late - early:.0f} MB")
    seconds = time.monotonic() - started
    print(f"{name}: {total:,} in {seconds:.0f} s")
    print(f"  memory in use {early:.0f} MB, then {late:.0f} MB; at most {peak:.0f} MB resident")
    for what, number in sorted(report.tally.items()):
        print(f"  {number:9,}  {what}")
    sys.stdout.flush()


def count(text: str) -> int:
    if not 0 <= float(text) < 1e18:
        raise ValueError(text)
    return int(float(text))


def main() -> int:
    parser = argparse.ArgumentParser(
        "scripts/endurance",
        description=__doc__,
        epilog="A count of 0 skips that part.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("--samples", type=count, default="1e9", help="through the link")
    parser.add_argument("--flowgraphs", type=count, default=1000, help="built, run and dropped")
    parser.add_argument("--fuzz", type=count, default=20_000, help="inputs to each parser")
    parser.add_argument("--seed", type=count, default=0, help="of the faults and the inputs")
    args = parser.parse_args()

    passed = True
    for name, part, total in (
        ("samples", soak, args.samples),
        ("flowgraphs", rebuild, args.flowgraphs),
        ("headers", fuzz_headers, args.fuzz),
        ("profiles", fuzz_profiles, args.fuzz),
    ):
        if total:
            report = Report()
            watch(name, total, part(total, np.random.default_rng(args.seed), report), report)
            passed &= not report.tally["failures"]
    print("passed" if passed else "FAILED")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
