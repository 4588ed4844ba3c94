"""The estimators that `Estimator` offers. Each is a "module.name" in this folder.

The command line runs this file by itself, so it imports only the standard library.
"""

from __future__ import annotations

import functools
import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..channel.antennas import LinearArray
    from ..frame.waveform import Waveform
    from .interface import ChannelEstimator, Search

ESTIMATORS = {
    "joint": "joint.Joint",
    "ompbr": "greedy.Ompbr",
    "omp": "greedy.Ompbr",
    "threshold": "masked.threshold.Threshold",
}
# The compiled ones need a single prefix and a block without data. These stand in elsewhere.
_MASKED = {"joint.Joint", "greedy.Ompbr"}
FOR_ARRAYS = "joint", "ompbr", "omp"  # Those that `antennas` has too.


def make_estimator(
    name: str,
    waveform: Waveform,
    search: Search,
    has_data: bool = False,
    array: LinearArray | None = None,
) -> ChannelEstimator:
    """The estimator of that name, for blocks that may hold data, or else for an `array`."""
    place = ESTIMATORS[name]
    if name == "omp":
        search = search._replace(refinements=0)
    if array is not None:
        return _maker(f"antennas.{place}")(waveform, search, array)
    if place in _MASKED and (has_data or not waveform.periodic):
        place = f"masked.{place}"
    return _maker(place)(waveform, search)


@functools.cache
def _maker(place: str) -> Any:
    return pkgutil.resolve_name(f"{__package__}.{place}")
