"""Lists the estimators that `Estimator` offers. Each is a "module.name" in this folder.

The command line runs this file by itself, so it imports only the standard library.
"""

from __future__ import annotations

import functools
import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..frame.waveform import Waveform
    from .interface import ChannelEstimator, Search

ESTIMATORS = {
    "joint": "joint.Joint",
    "ompbr": "ompbr.Ompbr",
    "omp": "ompbr.Ompbr",
    "threshold": "threshold.Threshold",
}


def make_estimator(name: str, waveform: Waveform, search: Search) -> ChannelEstimator:
    """Returns the estimator of that name."""
    return _maker(ESTIMATORS[name])(waveform, search)


@functools.cache
def _maker(place: str) -> Any:
    return pkgutil.resolve_name(f"{__package__}.{place}")
