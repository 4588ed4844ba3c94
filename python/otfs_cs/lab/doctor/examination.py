"""All checks, in the order in which they are reported."""

from __future__ import annotations

import sys
from concurrent.futures import ThreadPoolExecutor

from . import gui, install, radios
from .probe import Finding


def examine() -> list[Finding]:
    """Run the checks, leaving out those that could only repeat an earlier failure."""
    findings = [Finding("Python", "ok", f"{sys.version.split()[0]} at {sys.executable}")]
    with ThreadPoolExecutor(4) as threads:
        findings += threads.map(lambda check: check(), [install.gnuradio, install.package])
        if any(finding.detail == install.WRONG_NUMPY for finding in findings):
            return findings
        findings += threads.map(install.dependency, install.DEPENDENCIES)
        working = {finding.check for finding in findings if finding.status != "fail"}
        further = [
            check
            for check, needs in [
                (install.kernel_cache, {"otfs_cs", "numba"}),
                (install.kernels, {"otfs_cs", *install.DEPENDENCIES}),
                (gui.grc_blocks, {"GNU Radio"}),
                (gui.grc_python, {"GNU Radio", "otfs_cs"}),
                (gui.grc_window, {"GNU Radio"}),
                (gui.qt, {"GNU Radio"}),
                (radios.soapy, {"GNU Radio"}),
                (radios.uhd, {"GNU Radio"}),
                (radios.iio, {"GNU Radio"}),
            ]
            if needs <= working
        ]
        findings += threads.map(lambda check: check(), further)
    return findings
