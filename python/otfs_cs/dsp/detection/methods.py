"""Lists the detectors of `Equalizer` and `detect`. Each is a "module.name" in this folder.

A module is imported, and its kernels compiled, only when its detector is asked for.
The command line runs this file by itself, so it imports only the standard library.
"""

from __future__ import annotations

import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..frame.constellation import Constellation
    from .interface import Detector

DETECTORS = {
    "lmmse": "lmmse.Lmmse",
    "ep": "lmmse.ExpectationPropagation",
    "mp": "baselines.MessagePassing",
    "mrc": "baselines.MaximalRatioCombining",
}
LINEAR = "lmmse", "ep"  # Those that solve for the symbols, and so also combine antennas.


def make_detector(
    name: str, constellation: Constellation, tolerance: float, probed: int = 0
) -> Detector:
    """Make the detector of that name. A linear one measures its error on `probed` symbols."""
    maker = pkgutil.resolve_name(f"{__package__}.{DETECTORS[name]}")
    return maker(constellation, tolerance, *[probed] * (name in LINEAR))
