"""The detectors that `Equalizer` and `detect` offer. Each is a "module.name" in this folder.

A module is imported, and its kernels compiled, only when its detector is asked for.
The command line runs this file by itself, so it imports only the standard library.
"""

from __future__ import annotations

import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..frame.constellation import Constellation
    from .general.base import GeneralDetector
    from .interface import Detector

DETECTORS = {
    "lmmse": "lmmse.Lmmse",
    "ep": "lmmse.ExpectationPropagation",
    "mp": "general.message_passing.MessagePassing",
    "mrc": "general.rake.MaximalRatioCombining",
}
# For any guard or matrix, and known cells. The first two above are faster, but need one prefix.
GENERAL = DETECTORS | {
    "lmmse": "general.linear.GeneralLmmse",
    "ep": "general.linear.DampedPropagation",
}


def make_detector(name: str, constellation: Constellation, tolerance: float) -> Detector:
    """The detector of that name."""
    return pkgutil.resolve_name(f"{__package__}.{DETECTORS[name]}")(constellation, tolerance)


def make_general_detector(
    name: str, constellation: Constellation, tolerance: float
) -> GeneralDetector:
    """The one of that name in `GENERAL`."""
    return pkgutil.resolve_name(f"{__package__}.{GENERAL[name]}")(constellation, tolerance)
