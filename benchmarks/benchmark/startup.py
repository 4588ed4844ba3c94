"""How long a new process takes, with an empty kernel cache and with a warm one."""

from __future__ import annotations

import functools
import os
import subprocess
import sys
import tempfile

from .timing import Table, in_turns, seconds

_LINK = (
    "from gnuradio import otfs_cs as o; link = o.Link({}); o.transmitter(link); o.receiver(link)"
)
_PROGRAMS = {
    "otfs-cs demo": ["-m", "gnuradio.otfs_cs", "demo"],
    "the link's blocks, embedded pilots": ["-c", _LINK.format("")],
    "the same with pilot blocks": ["-c", _LINK.format("pilots='block'")],
    "otfs-cs warmup": ["-m", "gnuradio.otfs_cs", "warmup"],
}


def measure() -> list[Table]:
    return [[_program(name) for name in _PROGRAMS]]


def _program(name: str) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        command, env = [sys.executable, *_PROGRAMS[name]], {**os.environ, "NUMBA_CACHE_DIR": folder}
        start = functools.partial(
            subprocess.run, command, cwd=folder, env=env, check=True, capture_output=True
        )
        first, (warm,) = seconds(start), in_turns(lambda: seconds(start), rounds=3)
    met = "warmup" in name or (first < 60 and warm < 3)
    return {"start to exit": name, "first run: s": first, "warm: s": warm, "met": met}
