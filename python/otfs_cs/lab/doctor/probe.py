"""What every check uses: a few lines run in another Python, and the finding."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

PACKAGE = Path(__file__).resolve().parents[2]
PYTHON = shlex.quote(sys.executable)
LOCATE_PACKAGE = "import os, gnuradio.otfs_cs as it; print(os.path.realpath(it.__path__[0]))"


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. After a "warn", everything but the thing named still works."""

    check: str
    status: Literal["ok", "warn", "fail"]
    detail: str
    fix: str = ""


@dataclass(frozen=True)
class Probe:
    ok: bool
    last_line: str  # of the output on success, else of the error
    errors: str = ""


def run_probe(code: str, python: str = sys.executable) -> Probe:
    # With -c, Python would also search the current folder.
    command = [python, "-c", f"import sys; sys.path[:] = filter(None, sys.path)\n{code}"]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", timeout=120
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return Probe(False, f"{python} did not run to its end ({type(error).__name__})")
    if done.returncode < 0:
        return Probe(False, f"Python crashed with signal {-done.returncode}", done.stderr)
    text = done.stderr if done.returncode else done.stdout
    return Probe(not done.returncode, text.strip().rpartition("\n")[2], done.stderr)


def export_line(variable: str, folder: Path) -> str:
    before = f":${variable}" if os.environ.get(variable) else ""
    return f"export {variable}={shlex.quote(str(folder))}{before}"
