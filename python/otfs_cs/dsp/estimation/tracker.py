"""Follows a channel's paths, by refitting them to the last few blocks."""

from __future__ import annotations

import copy
import math

import numpy as np

from ..._kernels.boxes import boxed
from ..._kernels.jit import ZERO, brief, kernel, leaf
from ..._kernels.vectors import add_scaled, empty_rows, energy, scale
from ..._types import Cells, Complexes, Cube, Indices, Matrix, Plain, Reals, Samples
from ..channel.antennas import LinearArray, antenna_count, reach
from ..channel.atoms import delay_spectrum
from ..channel.path_channel import DELAY, DOPPLER, Moving, PathChannel
from ..channel.state import ChannelState
from ..frame.belief import Belief
from ..frame.schedule import Schedule
from ..frame.waveform import Tables, Waveform, sent_spectra
from ._order import Rule, grow, prune
from .fit import cancel, correlate, evaluate, refine, solve_gains
from .interface import ChannelEstimator, Window
from .kinds import DIFFUSE, POINT
from .model import apply_drift, block_model
from .points import fit_paths
from .problem import Geometry, atoms_at, problem_of
from .selection import Selection
from .sounding import NO_PATHS, Sounding, limits_around, whole_selection

_MEMORY = 3  # Blocks in the window.
_FALSE_ALARM = 1e-3  # Of each search. The next refit drops a path that noise made.
_NO_FIT = 1e12  # The noise that a failed fit reports.
NO_RIDGES = np.empty(0)
_CLOUD = np.linspace(-1, 1, 5)
_CLOUD_JITTER = 0.1  # In symbols, and in widths of the cloud.
_NEAR_SYMBOLS, _NEAR_BINS = 2.5, 1.5
_STRONG = 1e-2  # As a share of the signal. Sliding 0.1 symbol a block errs by a quarter of it.
History = tuple[Cube[Samples], Matrix[Samples], Reals]  # Spectra sent, samples received, and times.


class PathTracker(ChannelEstimator):
    """Runs the joint fit over a sliding window of blocks whose cells are known or decided.

    It owns that window. The paths belong to its caller, who may try several on one block.

    Args:
        waveform: What the blocks are made of.
        window: Where paths may lie.
        max_paths: The most paths to follow.
        floor: Paths below this share of the signal are left out.
        least_gain: A refit ends at a step that gains less than this many noise variances.
        array: The antennas, if there are several.

    Attributes:
        residual: What the latest refit left of the current block, shape (M, N).
        weight: Of the current block: 1 if its cells are known, and less as their errors add noise.
        stride: From one block to the next, in bodies.
    """

    def __init__(
        self,
        waveform: Waveform,
        window: Window,
        max_paths: int,
        floor: float,
        least_gain: float,
        array: LinearArray | None = None,
    ) -> None:
        self._waveform, self._window, self._floor, self._array = waveform, window, floor, array
        threshold, transforms = window.threshold(_FALSE_ALARM, array), waveform.transforms
        self._rule = Rule(threshold, floor, least_gain, max_paths, 1, waveform.sps)
        self._selection = whole_selection(transforms.span)
        self._limits = limits_around(window, (0.5, 0.5))
        self._frame = waveform.tables, reach(array), self._selection[:], window[:], self._limits
        self.stride, self.weight = Schedule(waveform.grid).stride, 1.0
        self.residual = np.zeros((antenna_count(array), waveform.size), np.complex64)
        self._history = (  # Of each block: the spectra sent, the samples received, and the time.
            np.zeros((_MEMORY, transforms.pieces, transforms.pulse.size), np.complex64),
            np.zeros((_MEMORY, self.residual.size), np.complex64),
            np.zeros(_MEMORY),
        )
        self.restart()

    def no_paths(self) -> PathChannel:
        """Returns the channel to start a search from."""
        gains = np.empty((len(self.residual), 0), np.complex128)
        return PathChannel(self._waveform, NO_PATHS.places, gains, 0.0, self._array)

    @property
    def remembers(self) -> bool:
        """Whether earlier blocks bear on the paths."""
        return self._first < self._row

    @property
    def blocks(self) -> int:
        """How many bear on the paths."""
        return self._row + self._observed - self._first

    def restart(self) -> None:
        """Forget all blocks for good."""
        self._first, self._row, self._observed, self._history[2][0] = 0, 0, False, 0.0

    def forget(self) -> None:
        """Let no earlier block bear on the paths."""
        self._first = self._row

    def recall(self) -> None:
        """Undo `forget`, if the current block is still the same."""
        self._first = 0

    def ignore_below(self, share: float) -> None:
        """Let searches leave out paths below this `share` of the signal, or below the floor."""
        self._rule = Rule(self._rule[0], max(share, self._floor), *self._rule[2:])

    def advance(self, channel: PathChannel, slip: int = 0) -> PathChannel:
        """Move to the next block, cut `slip` samples later than is due, and predict its paths."""
        elapsed = self.stride + slip / self._waveform.size
        end = self._row + self._observed
        self._row = _advance(self._history, self._first, end, elapsed, slip)
        self._first, self._observed = 0, False
        return channel.later(elapsed, slip)

    def observe(self, received: Samples, sent: Belief, noise_var: float) -> None:
        """Say what arrived in the current block and what it carried. A later call replaces this."""
        job = self._waveform.tables, sent.mean, sent.mean_var, received, noise_var
        self.weight, self._observed = _record(*job, self._history, self._row), True

    def unobserve(self) -> None:
        """Withdraw the current block."""
        self._observed = False

    def estimate(
        self, received: Samples, sent: Belief, previous: ChannelState | None = None
    ) -> ChannelState:
        """Observes a block, and refits the `previous` paths. Without any, it searches."""
        if previous is None:
            previous = ChannelState(self.no_paths(), 1.0)
        self.observe(received, sent, previous.noise_var)
        return self.refit(previous.channel, search=not previous.channel.count)

    def refit(
        self, channel: PathChannel, search: bool = False, ridges: Reals = NO_RIDGES
    ) -> ChannelState:
        """Fit `channel` to the window. With `search`, paths may also appear and vanish.

        With `ridges`, from `cloud`, only the gains change. The noise and the change are those of
        the latest block, without its `weight`.
        """
        blocks = self._history, self._first, self._row + self._observed
        places, gains, drift, left, change = _refit(
            self._frame, *blocks, self._rule[:], channel[1:4], ridges, search, self.residual
        )
        if not math.isfinite(left + change):  # Decisions that say nothing leave nothing to fit.
            if channel.count and not len(ridges):  # Paths may also crowd where there is no noise.
                fresh = self.refit(self.no_paths(), True)
                if fresh.channel.count:
                    return fresh._replace(change=fresh.channel.level**2)
            return ChannelState(channel, _NO_FIT)
        found = PathChannel(self._waveform, places, gains, drift, self._array)
        size, weight = self.residual.size, self.weight
        freedom = max(size - 2 * found.count / self.blocks, 1)
        return ChannelState(found, left / (freedom * weight), 1.0, change / (size * weight))

    def limit_paths(self, most: int) -> None:
        """Let searches reach at `most` so many paths."""
        self._rule = self._rule._replace(max_paths=most)

    def snapshot(self) -> PathTracker:
        """Returns a tracker that keeps these blocks, whatever this one goes on to."""
        other = copy.copy(self)
        other._history = copy.deepcopy(self._history)
        return other

    def cloud(
        self, channel: PathChannel, width: float, noise_var: float, rng: np.random.Generator
    ) -> tuple[PathChannel, Reals]:
        """Spreads each path into fixed ones, ±`width` bins wide, fitted to earlier blocks.

        Paths closer than a bin can be fitted in many ways that agree on the past and not on the
        future. The cloud's Wiener fit averages those, and so fades out where it cannot know.
        Returns it, and the ridges that make `refit` such a fit.
        """
        jitter = _CLOUD_JITTER * rng.standard_normal((2, channel.count, _CLOUD.size))
        places = np.repeat(channel.places, _CLOUD.size, axis=1)
        places[DELAY] += jitter[0].ravel() * self._waveform.sps
        places[DOPPLER] += width * (_CLOUD + jitter[1]).ravel()
        prior = np.repeat(np.mean(np.abs(channel.gains) ** 2, axis=0) / _CLOUD.size, _CLOUD.size)
        ridges = noise_var / (prior + 1e-12)
        gains = np.zeros((len(channel.gains), prior.size), complex)
        self.unobserve()
        return self.refit(
            channel._replace(places=places, gains=gains), ridges=ridges
        ).channel, ridges

    def physical(self, channel: PathChannel) -> tuple[PathChannel, Indices]:
        """Returns the paths that are really there, and their kinds. `channel` may have more.

        A clock offset slides the paths within each block, which more paths could mimic. So the
        strong ones first measure that drift from block to block, and it is taken out.
        """
        waveform, rows = self._waveform, slice(self._first, self._row + self._observed)
        if not (kinds := rough_kinds(channel)).any():
            return channel, kinds
        spectra, received, found = self._history[0][rows, 0], self._history[1][rows], NO_PATHS
        model = block_model(waveform.tables, spectra, self._history[2][rows], 0.0)
        sounding = Sounding(model, self._selection, self._window, self._limits, narrows=True)
        for rule in (self._rule._replace(floor=_STRONG), self._rule):
            if found.drift:
                received = apply_drift(received, -found.drift / waveform.size, waveform.size / 2, 1)
            found = fit_paths(sounding, received.reshape(1, -1), rule, found._replace(band=1.0))
        if 0 < len(found.kinds) <= channel.count:
            return found.state(waveform, None).channel, found.kinds
        return channel, kinds

    def load_physical(self) -> None:
        """Load the kernels of `physical`, after a block has been observed."""
        self.physical(PathChannel(self._waveform, np.zeros((3, 2)), np.ones((1, 2), complex)))


def rough_kinds(channel: PathChannel) -> Indices:
    """Classifies without samples: a path is diffuse if another is near enough to mend it."""
    delay, doppler = abs(channel.places[:2, :, None] - channel.places[:2, None])
    is_near = (delay < _NEAR_SYMBOLS * channel.waveform.sps) & (doppler < _NEAR_BINS)
    return np.where(is_near.sum(axis=1) > 1, DIFFUSE, POINT)


@kernel
def _refit(
    frame: Plain[tuple[Tables, float, Selection, Window, Matrix[Reals]]],
    history: History,
    first: int,
    end: int,
    rules: Plain[Rule],
    paths: Moving,
    ridges: Reals,
    search: bool,
    residual: Matrix[Samples],
) -> tuple[Reals, Complexes, float, float, float]:
    """Refine `paths` over blocks `first` to `end`; with `search`, also add and drop some.

    Given `ridges`, one for each path, only the gains change, freely at each antenna. Writes the
    last block's `residual` (M, N). Returns the places, the gains and the drift, the residual's
    energy, and that of the change in its model.
    """
    (tables, reach, selection, window, limits), (places, gains, drift) = frame, paths
    (spectra, received, times), (antennas, size) = history, residual.shape
    samples = empty_rows(antennas, (end - first) * size)
    for m in range(antennas):
        for b in range(end - first):
            scale(received[first + b, m * size :], 1 + 0j, samples[m, b * size : (b + 1) * size])
    sent = spectra[first:end].reshape(-1, spectra.shape[2])
    model = boxed(block_model(tables, sent, times[first:end], reach))
    problem = problem_of(model, Selection(*selection), samples, Window(*window), limits)
    rule, at, change = Rule(*rules), Geometry(places, drift), np.empty_like(residual)
    if len(ridges):
        atoms = atoms_at(problem, at)[1]
        overlaps = np.zeros((len(ridges), len(ridges)), np.complex128)
        _last_residual(samples, atoms, gains, change)
        gains = np.empty_like(gains)
        for i in range(len(ridges)):
            overlaps[i, i] = ridges[i]
        correlate(atoms, samples, overlaps, gains)
        solve_gains(overlaps, 0.0, gains, overlaps, gains)
    else:
        fit = evaluate(problem, at)
        _last_residual(samples, fit.atoms, gains, change)
        fit = refine(problem, fit, rule.least_gain, math.inf, ZERO)
        if search:
            fit = prune(problem, grow(problem, fit, rule, rule.max_paths), rule)
        at, gains, atoms = fit.geometry, fit.gains, fit.atoms
    _last_residual(samples, atoms, gains, residual)
    add_scaled(residual.reshape(-1), -1 + 0j, change.reshape(-1))
    return at.places, gains, at.drift, energy(residual.reshape(-1)), energy(change.reshape(-1))


@brief
def _record(
    tables: Tables,
    sent: Cells,
    var: float,
    samples: Samples,
    noise_var: float,
    history: History,
    row: int,
) -> float:
    """Enter a block, scaled so that least squares gives it the weight that this returns."""
    spectra, received, _ = history
    weight = noise_var / (noise_var + var * energy(samples) / samples.size) if var else 1.0
    root = complex(math.sqrt(weight))
    scale(sent_spectra(tables, sent).reshape(-1), root, spectra[row].reshape(-1))
    scale(samples, root, received[row])
    return weight


@leaf
def _advance(history: History, first: int, end: int, elapsed: float, slip: int) -> int:
    """Move time 0 on by `elapsed`, of which `slip` samples are a shift of the delays' origin.

    Keeps blocks `first` to `end`, as far as that leaves room for one more. Returns how many.
    """
    spectra, received, times = history
    first = max(first, end + 1 - len(times))
    blocks = end - first
    for row in range(blocks):
        times[row] = times[first + row] - elapsed
        scale(received[first + row], 1 + 0j, received[row])
        for piece in range(spectra.shape[1]):
            if slip:
                delay_spectrum(
                    spectra[first + row, piece], float(slip), 1 + 0j, spectra[row, piece]
                )
            else:
                scale(spectra[first + row, piece], 1 + 0j, spectra[row, piece])
    times[blocks] = 0
    return blocks


@leaf
def _last_residual(samples: Samples, atoms: Samples, gains: Complexes, out: Samples) -> None:
    for m in range(len(out)):
        scale(samples[m, -out.shape[1] :], 1 + 0j, out[m])
    cancel(atoms, gains, out)
