"""Whether GNU Radio, this package and what it needs import, and its kernels are cached."""

from __future__ import annotations

import json
import os
import re
import shlex
import shutil
import sys
import sysconfig
from functools import partial
from pathlib import Path

from .probe import LOCATE_PACKAGE, PACKAGE, PYTHON, Finding, export_line, run_probe

DEPENDENCIES = (
    "numpy",
    "scipy",
    "numba",
    "matplotlib",
    "sigmf",
    "soundfile",
    "charset_normalizer",
    "tqdm",
    "threadpoolctl",
    "filelock",
    "cloudpickle",
)
OLDEST_GNURADIO = "3.10.5"
WRONG_NUMPY = "it was built for NumPy 1, but this Python has NumPy 2"

_OLDEST_NUMBA = "0.60.0"
_IMPORT_GNURADIO = "from gnuradio import gr; print(gr.version())"
_NUMPY_MISMATCH = ("NumPy 1.x", "_ARRAY_API", "multiarray failed to import")
_PRINT_CACHE_STATE = """
import json
from gnuradio.otfs_cs._kernels import cache, jit
jit.require_jit()
print(json.dumps([str(cache.cache_root()), cache.trouble()]))
"""
_PRINT_COLD_PARTS = """
import json
from gnuradio.otfs_cs.lab.warmup import cold_parts, parts
print(json.dumps([cold_parts(), len(parts())]))
"""


def gnuradio() -> Finding:
    found = partial(Finding, "GNU Radio")
    probe = run_probe(_IMPORT_GNURADIO)
    if any(sign in probe.errors for sign in _NUMPY_MISMATCH):
        return found("fail", WRONG_NUMPY, f"{PYTHON} -m pip install 'numpy<2'")
    if probe.ok and () < _version(probe.last_line) < _version(OLDEST_GNURADIO):
        detail = f"{probe.last_line} is older than the {OLDEST_GNURADIO} that this module needs"
        return found("fail", detail, "install a later one, as from conda-forge (gnuradio-core)")
    if probe.ok and probe.last_line.lstrip("v").startswith("3.10."):
        return found("ok", probe.last_line)
    if probe.ok:
        return found("warn", f"{probe.last_line} is untested", "use GNU Radio 3.10")
    if "gnuradio" not in probe.last_line or not any(
        sign in probe.last_line for sign in ("No module named", "unknown location")
    ):
        fix = "mend any package that fails below; else check PYTHONPATH and LD_LIBRARY_PATH"
        return found("fail", probe.last_line, fix)
    for folder in dict.fromkeys([*os.get_exec_path(), "/usr/bin"]):
        other = shutil.which("python3", path=folder)
        if other and run_probe(_IMPORT_GNURADIO, other).ok:
            fix = f"install into `{shlex.quote(other)} -m venv --system-site-packages FOLDER`"
            return found("fail", f"this Python does not have it, but {other} does", fix)
    fix = "install it with apt (gnuradio) or from conda-forge (gnuradio-core); pip cannot"
    return found("fail", "not installed, so only gnuradio.otfs_cs.dsp works", fix)


def _version(text: str) -> tuple[int, ...]:
    """Nothing for a build that goes by a commit's name."""
    match = re.match(r"v?(\d+)\.(\d+)\.(\d+)", text)
    return tuple(map(int, match.groups())) if match else ()


def package() -> Finding:
    found = partial(Finding, "otfs_cs")
    probe = run_probe(LOCATE_PACKAGE)
    if probe.ok and probe.last_line == str(PACKAGE):
        return found("ok", str(PACKAGE))
    if probe.ok:
        detail = f"flowgraphs import the copy in {probe.last_line}, not the one in {PACKAGE}"
        return found("warn", detail, "remove the copy that you do not want")
    if PACKAGE.parent.name == "gnuradio":
        fix = export_line("PYTHONPATH", PACKAGE.parents[1])
    else:
        fix = f"{PYTHON} -m pip install {shlex.quote(str(PACKAGE.parents[1]))}"
    return found("fail", f"Python does not find it: {probe.last_line}", fix)


def dependency(name: str) -> Finding:
    probe = run_probe(f"import {name}; print({name}.__version__)")
    if not probe.ok and name == "sigmf":
        return Finding(name, "warn", f"no recordings: {probe.last_line}", _how_to_install(name))
    if not probe.ok:
        return Finding(name, "fail", probe.last_line, _how_to_install(name))
    if name == "numba" and () < _version(probe.last_line) < _version(_OLDEST_NUMBA):
        detail = f"{probe.last_line} is older than the supported {_OLDEST_NUMBA}, and may be slow"
        return Finding(name, "warn", detail, _how_to_install(name))
    return Finding(name, "ok", probe.last_line)


def _how_to_install(name: str) -> str:
    """A way to install `name` that leaves NumPy at the version that GNU Radio needs."""
    numpy = run_probe("import numpy; print(numpy.__version__)")
    if name == "numpy" or not numpy.ok:
        return "reinstall NumPy from where GNU Radio came (apt or conda-forge), else with pip"
    marker = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED")
    if sys.prefix == sys.base_prefix and marker.exists():  # pip refuses a system's own Python
        return f"pip install this module into `{PYTHON} -m venv --system-site-packages FOLDER`"
    return f"{PYTHON} -m pip install --upgrade {name} numpy=={numpy.last_line}"


def kernel_cache() -> Finding:
    found = partial(Finding, "kernel cache")
    probe = run_probe(_PRINT_CACHE_STATE)
    if not probe.ok and "NUMBA_DISABLE_JIT" in probe.last_line:
        return found("fail", "NUMBA_DISABLE_JIT is set, so none can run", "unset NUMBA_DISABLE_JIT")
    if not probe.ok:
        return found("fail", probe.last_line, "mend any package that fails above, or reinstall")
    folder, trouble = json.loads(probe.last_line)
    return found("warn", *trouble) if trouble else found("ok", folder)


def kernels() -> Finding:
    found = partial(Finding, "kernels")
    probe = run_probe(_PRINT_COLD_PARTS)
    if not probe.ok:
        return found("warn", f"they do not load: {probe.last_line}", "mend what fails above")
    cold, parts = json.loads(probe.last_line)
    if not cold:
        return found("ok", "warm: all are compiled")
    which = "everything" if len(cold) == parts else f"{len(cold)} of {parts} parts"
    return found("warn", f"cold: a first start will compile {which}", "otfs-cs warmup")
