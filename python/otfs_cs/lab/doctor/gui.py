"""Whether GNU Radio Companion finds the blocks and this install, and windows can open."""

from __future__ import annotations

import os
import shlex
import shutil
import site
import sys
from functools import partial
from pathlib import Path

from .probe import LOCATE_PACKAGE, PACKAGE, PYTHON, Finding, export_line, run_probe

_PRINT_BLOCK_PATHS = """
import inspect, os
from gnuradio import gr
from gnuradio.grc.core.Config import Config
known = {"version": gr.version(), "prefs": gr.prefs(), "install_prefix": gr.prefix()}
taken = inspect.signature(Config).parameters
print(os.pathsep.join(Config(**{key: known[key] for key in known if key in taken}).block_paths))
"""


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
