"""The estimators that `Estimator` offers. Each is a "module.name" in this folder.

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
    "ompbr": "greedy.Ompbr",
    "omp": "greedy.omp",
    "threshold": "masked.threshold.Threshold",
}
# The compiled ones need a single prefix and a block without data. These stand in elsewhere.
_MASKED = {"joint.Joint", "greedy.Ompbr", "greedy.omp"}


def make_estimator(
    name: str, waveform: Waveform, search: Search, has_data: bool = False
) -> ChannelEstimator:
    """The estimator of that name, for blocks that hold data beside their pilots or do not."""
    place = ESTIMATORS[name]
    if place in _MASKED and (has_data or not waveform.periodic):
        place = f"masked.{place}"
    return _maker(place)(waveform, search)


@functools.cache
def _maker(place: str) -> Any:
    return pkgutil.resolve_name(f"{__package__}.{place}")
