"""Which radios' blocks and drivers are installed. None is loaded, and no device is sought."""

from __future__ import annotations

import json
import shutil
from functools import partial

from .probe import PACKAGE, Finding, run_probe

_PRINT_SOAPY_DRIVERS = f"""
import json, runpy
print(json.dumps(runpy.run_path({str(PACKAGE / "lab/devices/drivers.py")!r})["driver_keys"]()))
"""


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
    """Without importing it, which would load a radio's driver."""
    return run_probe(
        f"import importlib.util as it; assert it.find_spec('gnuradio.{name}').origin"
    ).ok
