"""The default estimator: all paths refined together, on the band that the channel is true on."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._kernels.jit import kernel
from ..._types import Complexes, Reals, Samples
from ..channel.path_channel import PathChannel
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.spectra import Tables, Transforms
from ..frame.waveform import Waveform
from ._band import physical_paths
from ._order import LEAST_GAIN, ROUNDING, Rule
from .fit import deviations, fit_near
from .interface import ChannelEstimator, Search, Window
from .problem import Geometry, problem_of

_AT_TIME_ZERO = np.zeros(1)


class Joint(ChannelEstimator):
    """Adds the path that best matches the residual and refines all, until noise explains the rest.

    This is the cyclic refinement of Mamandipoor, Ramasamy and Madhow, "Newtonized Orthogonal
    Matching Pursuit" (2016), with all paths moved at once.
    """

    def __init__(self, waveform: Waveform, search: Search) -> None:
        self._start, self._window = PathChannel.empty(waveform), search.window
        threshold, limit = search.window.threshold(search.false_alarm), search.max_paths
        self._rule = threshold, ROUNDING, LEAST_GAIN, limit, search.oversampling, waveform.sps

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        spectra = self._start.waveform.spectrum(sent.mean)[None]
        rule = (*self._rule, -1.0 if previous is None else previous.noise_var)
        return fit_physical(self._start, spectra, received, _AT_TIME_ZERO, self._window, rule)


def fit_physical(
    start: PathChannel, spectra: Samples, received: Samples, times: Reals, window: Window, rule: Any
) -> ChannelState:
    """The physical paths in one block or several, found from those of `start` by a `Rule`."""
    waveform, geometry = start.waveform, (start.delay, start.doppler, start.drift)
    (delay, doppler, drift), gain, delay_std, doppler_std, noise_var, band = _fit_physical(
        waveform.tables, spectra, received, times, (*window,), (*rule,), geometry
    )
    channel = PathChannel(waveform, delay, doppler, gain, drift)
    return ChannelState(channel, noise_var, 1.0, 0.0, band, (delay_std, doppler_std))


@kernel
def _fit_physical(
    tables: Tables,
    spectra: Samples,
    received: Samples,
    times: Reals,
    window: Any,
    rules: Any,
    start: Any,
) -> tuple[tuple[Reals, Reals, float], Complexes, Reals, Reals, float, float]:
    """Records cross from Python as plain tuples, since Numba is slow to recognize named ones."""
    whole = problem_of(Transforms(*tables), spectra, received, times, Window(*window))
    rule = Rule(*rules)
    problem, fit = physical_paths(whole, fit_near(whole, Geometry(*start), rule.least_gain), rule)
    noise_var = fit.noise_var if rule.noise_var < 0 else rule.noise_var
    delay_std, doppler_std = deviations(problem, fit, noise_var)
    at, band = fit.geometry, problem.band.bins / spectra.shape[1]
    return (at.delay, at.doppler, at.drift), fit.gain, delay_std, doppler_std, noise_var, band
