"""Implements the default estimator, which refines all paths together."""

from __future__ import annotations

import math
from typing import Any

from ..._types import Samples
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.waveform import Waveform
from ._order import Rule
from .diffuse.scattering import with_scattering
from .fit import ROUNDING
from .interface import ChannelEstimator, Search
from .kinds import CROWD
from .leak import DataLeak, leak_of, whitened
from .points import fit_beside_data, fit_paths, rule_for, rule_with_noise
from .selection import ALL
from .sounding import NO_PATHS, SPARSE, FitResult, Sounding, block_sounding

_CROWD_BESIDE_DATA = 24  # The data's leak is weighed by the paths, so they must be good first.


class Joint(ChannelEstimator):
    """Adds the path that best matches the residual and refines all, until noise explains the rest.

    This is the cyclic refinement of Mamandipoor, Ramasamy and Madhow, "Newtonized Orthogonal
    Matching Pursuit" (2016), with all paths moved at once. Beside data it fits the cells that are
    left clear, and then all known cells, weighed against the data that leaks into them.
    """

    def __init__(self, waveform: Waveform, search: Search) -> None:
        self._waveform, self._search, self._rule = waveform, search, rule_for(search)
        self._latest: tuple[Belief | None, Any, DataLeak | None] = None, None, None

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        waveform, search = self._waveform, self._search
        latest, sounding, leak = self._latest
        if sent is not latest:
            sounding = block_sounding(waveform, search.window, sent, search.array)
            leak = leak_of(sounding)
            self._latest = sent, sounding, leak
        told = None if previous is None else previous.noise_var
        found = self._fit(sounding, leak, received.reshape(-1, waveform.size), told)
        state = found.state(waveform, search.array)
        if sounding.block and sounding.selection.domain == ALL:
            return state._replace(noise_var=_without_data(state, sent))
        return state

    def _fit(
        self, sounding: Sounding, leak: DataLeak | None, samples: Samples, told: float | None
    ) -> FitResult:
        rule = rule_with_noise(self._rule, sounding, samples, told)
        return fit_channel(sounding, samples, rule, leak=leak)


def fit_channel(
    sounding: Sounding,
    samples: Samples,
    rule: Rule,
    drift: float = 0.0,
    leak: DataLeak | None = None,
) -> FitResult:
    """Fits points first, and a diffuse part too unless they are all that there is."""
    rule = rule._replace(crowd=CROWD if leak is None else _CROWD_BESIDE_DATA)
    if leak is None:
        found = fit_paths(
            sounding, samples, rule, NO_PATHS._replace(drift=drift) if drift else NO_PATHS
        )
    else:
        found = fit_beside_data(sounding, samples, rule, leak)
    if found.verdict == SPARSE:
        return found
    if leak is not None:
        noise_var = max(found.noise_var, ROUNDING * samples.size)
        weighed = whitened(leak.packed(), found.places, found.gains, noise_var)
        sounding = sounding._replace(selection=weighed)
    return with_scattering(sounding, samples, rule, found)


def _without_data(found: ChannelState, sent: Belief) -> float:
    """The noise, where data on the pilots is most of what a fit leaves.

    The data's power is known only so well, and hides any less noise than that.
    """
    level = found.channel.level
    scatter = sent.mean_var * level * math.sqrt(2 * found.noise_var / sent.mean.size)
    return max(found.noise_var - sent.mean_var * level**2, min(scatter, found.noise_var))
