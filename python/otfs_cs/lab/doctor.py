"""Checks an install, and finds out why an import or GRC's block search fails.

This module needs the standard library alone. Whatever might be broken is imported in a child
process, which sees what a user's flowgraph would see, and may even crash. No radio's driver is
loaded, and no device is sought. Each check is a function that returns a `Finding`.
"""

from __future__ import annotations

import json
import os
import re
import shlex
import shutil
import site
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

PACKAGE = Path(__file__).resolve().parents[1]
PYTHON = shlex.quote(sys.executable)
LOCATE_PACKAGE = "import os, gnuradio.otfs_cs as it; print(os.path.realpath(it.__path__[0]))"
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
_PRINT_BLOCK_PATHS = """
import inspect, os
from gnuradio import gr
from gnuradio.grc.core.Config import Config
known = {"version": gr.version(), "prefs": gr.prefs(), "install_prefix": gr.prefix()}
taken = inspect.signature(Config).parameters
print(os.pathsep.join(Config(**{key: known[key] for key in known if key in taken}).block_paths))
"""
_PRINT_SOAPY_DRIVERS = """
import json
from gnuradio.otfs_cs.lab.devices.device import driver_keys
print(json.dumps(driver_keys()))
"""


@dataclass(frozen=True)
class Finding:
    """Holds the outcome of one check. After a "warn", all but the thing named still works."""

    check: str
    status: Literal["ok", "warn", "fail"]
    detail: str
    fix: str = ""


@dataclass(frozen=True)
class Probe:
    """Holds how a child process ended."""

    ok: bool
    last_line: str  # of the output on success, else of the error
    errors: str = ""


def run_probe(code: str, python: str = sys.executable) -> Probe:
    """Run `code` in a child process."""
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
    """Return the shell command that puts `folder` first in a search path."""
    before = f":${variable}" if os.environ.get(variable) else ""
    return f"export {variable}={shlex.quote(str(folder))}{before}"


def examine() -> list[Finding]:
    """Run the checks, leaving out those that could only repeat an earlier failure."""
    findings = [Finding("Python", "ok", f"{sys.version.split()[0]} at {sys.executable}")]
    with ThreadPoolExecutor(4) as threads:
        findings += threads.map(lambda check: check(), [gnuradio, package])
        if any(finding.detail == WRONG_NUMPY for finding in findings):
            return findings
        findings += threads.map(dependency, DEPENDENCIES)
        working = {finding.check for finding in findings if finding.status != "fail"}
        further = [
            check
            for check, needs in [
                (kernel_cache, {"otfs_cs", "numba"}),
                (kernels, {"otfs_cs", *DEPENDENCIES}),
                (grc_blocks, {"GNU Radio"}),
                (grc_python, {"GNU Radio", "otfs_cs"}),
                (grc_window, {"GNU Radio"}),
                (qt, {"GNU Radio"}),
                (soapy, {"GNU Radio", "otfs_cs"}),
                (uhd, {"GNU Radio"}),
                (iio, {"GNU Radio"}),
            ]
            if needs <= working
        ]
        findings += threads.map(lambda check: check(), further)
    return findings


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
    """Parse a version. A build that goes by a commit's name gives an empty one."""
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
    """Return a way to install `name` that keeps the NumPy which GNU Radio needs."""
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


def grc_blocks() -> Finding:
    found = partial(Finding, "GRC blocks")
    probe = run_probe(_PRINT_BLOCK_PATHS)
    if not probe.ok:
        fix = "install GNU Radio Companion (conda-forge: gnuradio-grc)"
        return found("warn", f"GRC does not load: {probe.last_line}", fix)
    searched = [Path(folder) for folder in probe.last_line.split(os.pathsep) if folder]
    # The blocks beside this copy of the package: in a checkout, or in the prefix above it.
    prefixes = [*PACKAGE.parents, Path(sys.prefix), Path(site.getuserbase())]
    homes = [PACKAGE.parents[1] / "grc", *(p / "share/gnuradio/grc/blocks" for p in prefixes)]
    home = next((folder for folder in homes if _block_files(folder)), None)
    holders = list(dict.fromkeys(folder.resolve() for folder in searched if _block_files(folder)))
    if not holders:
        fix = (
            export_line("GRC_BLOCKS_PATH", home)
            if home
            else "reinstall: the YAML files are missing"
        )
        return found("fail", f"not in {', '.join(map(str, searched))}, where GRC looks", fix)
    for folder in holders:
        if home and _block_files(folder) != _block_files(home):
            fix = f"remove otfs_cs*.yml from {folder}, and {export_line('GRC_BLOCKS_PATH', home)}"
            return found("fail", f"those in {folder} are from another version", fix)
    return found("ok", str(holders[0]))


def _block_files(folder: Path) -> dict[str, bytes]:
    return {file.name: file.read_bytes() for file in folder.glob("otfs_cs*.yml") if file.is_file()}


def grc_python() -> Finding:
    found = partial(Finding, "GRC's Python")
    companion = shutil.which("gnuradio-companion")
    if companion is None:
        fix = "activate GNU Radio's environment, or install GRC (conda-forge: gnuradio-grc)"
        return found("warn", "gnuradio-companion is not on PATH", fix)
    with open(companion, "rb") as script:
        words = os.fsdecode(script.readline(4096)).removeprefix("#!").split()
    python = next((word for word in words if "python" in Path(word).name), sys.executable)
    if run_probe(f"{LOCATE_PACKAGE}; import numba", python).ok:
        return found("ok", python)
    detail = f"GRC and grcc start with {python}, which does not see this install"
    fix = f"start GRC as `{PYTHON} {shlex.quote(companion)}`, and grcc likewise"
    if (PACKAGE.parents[1] / "scripts/grc").exists():
        fix += "; scripts/grc does so"
    return found("warn", detail, fix)


def grc_window() -> Finding:
    probe = run_probe("import gi; gi.require_version('Gtk', '3.0'); gi.require_foreign('cairo')")
    if probe.ok:
        return Finding("GTK", "ok", "GRC's window can open")
    fix = "apt install gir1.2-gtk-3.0 python3-gi-cairo (conda-forge: gnuradio-grc)"
    return Finding("GTK", "warn", f"GRC's window cannot open: {probe.last_line}", fix)


def qt() -> Finding:
    probe = run_probe("from gnuradio import qtgui; from PyQt5 import Qt; print(Qt.QT_VERSION_STR)")
    if probe.ok:
        return Finding("Qt", "ok", probe.last_line)
    fix = "apt install python3-pyqt5 (conda-forge: gnuradio-qtgui)"
    return Finding("Qt", "warn", f"Qt flowgraphs cannot run: {probe.last_line}", fix)


def soapy() -> Finding:
    found = partial(Finding, "Soapy radios")
    probe = run_probe(_PRINT_SOAPY_DRIVERS)
    if not probe.ok:
        fix = "install GNU Radio's Soapy blocks (conda-forge: gnuradio-soapy)"
        return found("warn", f"--device cannot open a radio: {probe.last_line}", fix)
    if drivers := json.loads(probe.last_line):
        return found("ok", f"--device takes {', '.join(drivers)}")
    fix = (
        "install soapysdr-module-NAME from where GNU Radio came (apt or conda-forge), where NAME "
        "is hackrf, rtlsdr, uhd, lms7, bladerf or plutosdr (not in Debian 12)"
    )
    return found("warn", "no driver is installed, so --device cannot open a radio", fix)


def uhd() -> Finding:
    found = partial(Finding, "UHD radios")
    if not _has_component("uhd"):
        fix = "install GNU Radio's UHD blocks (conda-forge: gnuradio-uhd)"
        return found("warn", "flowgraphs for a USRP cannot run", fix)
    if not shutil.which("uhd_images_downloader"):
        fix = "apt install uhd-host, then run uhd_images_downloader"
        return found("warn", "the tools that give a USRP its firmware are missing", fix)
    return found("ok", "GNU Radio has the blocks for a USRP")


def iio() -> Finding:
    if _has_component("iio"):
        return Finding("IIO radios", "ok", "GNU Radio has the blocks for a Pluto")
    fix = "install GNU Radio's IIO blocks (conda-forge: gnuradio-iio)"
    return Finding("IIO radios", "warn", "flowgraphs for a Pluto through IIO cannot run", fix)


def _has_component(name: str) -> bool:
    """Find a part of GNU Radio without importing it, which would load a radio's driver."""
    return run_probe(
        f"import importlib.util as it; assert it.find_spec('gnuradio.{name}').origin"
    ).ok
