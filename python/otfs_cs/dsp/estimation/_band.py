"""Physical paths: a fit over as much of the band as the channel is true on.

No real delay is exact at the band's edge, and a fit explains that error with chains of strong paths
that cancel each other. So beside each new path we weigh another explanation: that the paths already
found are wrong near the edge. If that one is better, the edge is left out. A cluster of true paths
can look the same at first, so in the end the narrow fit must also beat those over wider bands.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..._kernels.fft import FORWARD, transform
from ..._kernels.jit import inlined, kernel, leaf
from ..._kernels.linalg import cholesky, gram, solve_lower
from ..._kernels.vectors import add_scaled, dot, energy, power
from ..._types import Complexes, Reals, Samples
from ..channel.operator import centroid
from ._order import Rule, grow, one_more, prune, worth
from .fit import Fit, evaluate, fit_near
from .problem import Band, Geometry, Problem, draw_atoms, narrowed, observations, slopes_of
from .varpro import cancel

# The shares of the symbol rate that are tried in turn. The second suits a 32-tap interpolator, the
# third a raised cosine of roll-off 0.35, and the last two a short interpolator.
_SHARES = (1.0, 0.74, 0.6, 0.48, 0.38)
_DEPTHS = 3  # Edges of ¼, ½ and all of the way to the next share are tested.
# How much better the edges must do than they would on a true path that lies beside another.
_MARGIN = 1.35
_SPARE = 3  # A cluster takes at most twice the narrow fit's paths and this many more,
_ADEQUATE = 2.0  # and leaves at most this many times the noise.
_OUTRIGHT = 0.5  # With more it must leave this little, so the narrow fit was stuck.
FILTER_PRICE = 1.5  # In paths. At 1, twice as many clusters lose their edges.
_CERTAIN = 0.02  # A filter that leaves only this share of the edges' error needs no rival.
# Of the filter, from the kept band's end to the wider one's. A long interpolator is steep there.
_KNOTS = (0.0, 0.25, 0.5, 0.75, 0.94, 1.0, 2.0)


@inlined
def physical_paths(whole: Problem, fit: Fit, rule: Rule) -> tuple[Problem, Fit]:
    """Grow `fit` as `grow` does. Returns the problem on the band that was kept, and its fit."""
    problem, left = whole, [(whole, fit)]  # Each band, and its fit when it was left.
    while True:
        trial, step = one_more(problem, fit, rule), len(left) - 1
        left[step] = problem, trial
        if step + 1 < len(_SHARES) and _edges_are_off(problem, fit, trial, rule, step):
            problem = narrowed(whole, _band(problem, fit, rule.sps, step + 1))
            fit = prune(problem, fit_near(problem, fit.geometry, rule.least_gain), rule)
            left.append((problem, fit))
        elif len(trial.gain) > len(fit.gain):
            fit = trial
        else:
            break
    fit = prune(problem, fit, rule)
    for wider, start in left[-2::-1]:
        rival = _rival(wider, start, problem, fit, rule)
        if len(rival.gain):
            problem, fit = wider, rival
    return problem, fit


@inlined
def _rival(wider: Problem, start: Fit, problem: Problem, fit: Fit, rule: Rule) -> Fit:
    """A fit over a `wider` band that beats the narrow `fit`, or else one with no paths.

    The lower cost wins, once each path and the edges' filter have paid their price.
    """
    filtered = _cost_with_filter(wider, fit, problem.band.bins, rule.sps)
    outside, price = observations(wider) - observations(problem), worth(problem, fit, rule)
    noise = fit.cost + outside * fit.noise_var
    best = evaluate(wider, Geometry(np.empty(0), np.empty(0), 0.0))
    widened = fit_near(wider, fit.geometry, rule.least_gain)
    unexplained = max(filtered - noise, 0.0) + math.sqrt(outside) * fit.noise_var
    if unexplained < _CERTAIN * (widened.cost - filtered):
        return best
    # Only the paper's model holds a cluster exactly. Elsewhere more paths would mend the edges.
    most = len(fit.gain) + (
        len(fit.gain) + _SPARE if wider.band.bins == len(wider.spectra[0]) else 1
    )
    least = filtered + price * (len(fit.gain) + FILTER_PRICE)
    for first in (widened, start):  # Either may be stuck in a poor minimum.
        rival = grow(wider, first, rule, most + 1)
        if rival.cost < (_ADEQUATE if len(rival.gain) <= most else _OUTRIGHT) * noise:
            rival = prune(wider, rival, rule)
            if rival.cost + price * len(rival.gain) < least:
                best, least = rival, rival.cost + price * len(rival.gain)
    return best


@kernel
def _cost_with_filter(wider: Problem, fit: Fit, bins: int, sps: int) -> float:
    """What a `fit` to the middle `bins` leaves of a wider band, given a filter at the edges.

    An interpolator or a linear-phase filter weights each frequency and its alias by a real, even
    function that all paths share. Here both are piecewise linear, and the paths may move a little.
    """
    count, (blocks, size) = len(fit.gain), wider.spectra.shape
    atoms, spare = np.empty((count, blocks * size), np.complex64), np.empty(size, np.complex64)
    draw_atoms(wider, wider.folds[0], fit.geometry, spare, atoms)
    moves = slopes_of(wider, fit.geometry, fit.gain, atoms)
    hats = len(_KNOTS) - 2
    rows = np.zeros((2 * hats + 2 * count + len(moves), blocks * size), np.complex64)
    residual = wider.received.copy()
    cancel(atoms, fit.gain, residual)
    for i in range(count):
        add_scaled(atoms[i], 1 + 0j, rows[2 * hats + 2 * i])
        add_scaled(atoms[i], 1j, rows[2 * hats + 2 * i + 1])
    for i in range(len(moves)):
        add_scaled(moves[i], 1 + 0j, rows[-1 - i])

    top, bottom = min(wider.band.bins / 2, 0.75 * size / sps), bins / 2 - 0.25
    for row in range(2 * hats):
        fold = np.zeros((2, size), np.complex64)
        low, middle, high = _KNOTS[row // 2], _KNOTS[row // 2 + 1], _KNOTS[row // 2 + 2]
        for k in range(size):
            x = (min(k, size - k) - bottom) / (top - bottom)
            fold[row % 2, k] = max(min((x - low) / (middle - low), (high - x) / (high - middle)), 0)
        draw_atoms(wider, fold, fit.geometry, spare, atoms)
        for i in range(count):
            add_scaled(atoms[i], fit.gain[i], rows[row])

    overlaps, gradient = gram(rows), np.empty(len(rows), np.complex128)
    for i in range(len(rows)):
        gradient[i] = dot(rows[i], residual).real
        for j in range(i + 1):
            overlaps[i, j] = overlaps[i, j].real
    cholesky(overlaps, fit.noise_var + 1e-6 * wider.received_energy, overlaps)
    return energy(residual) - solve_lower(overlaps, gradient)


@leaf
def _band(problem: Problem, fit: Fit, sps: int, step: int) -> Band:
    """The channel's errors move with its Doppler, so the band does too."""
    bins = max(round(_SHARES[step] * problem.spectra.shape[1] / sps), 1)
    centre = centroid(fit.geometry.doppler, fit.gain)
    return Band(round(centre - (bins - 1) / 2), bins)


@kernel
def _edges_are_off(problem: Problem, fit: Fit, trial: Fit, rule: Rule, step: int) -> bool:
    """Whether free gains for each path at each edge explain more than chance, or `trial`, can."""
    count, (blocks, size) = len(fit.gain), problem.spectra.shape
    if count == 0:
        return False
    residual, spectrum = np.empty(size, np.complex64), np.empty(size, np.complex64)
    sums, energies = np.zeros((count, 2, _DEPTHS), np.complex128), np.zeros((count, 2, _DEPTHS))
    starts = np.empty(_DEPTHS + 1, np.int64)  # In bins from the centre, outermost first.
    starts[0] = size // 2
    for depth in range(_DEPTHS):
        starts[depth + 1] = round(_inner(step, depth) * _SHARES[step] * size / (2 * rule.sps))
    for b in range(blocks):
        transform(problem.fft, FORWARD, fit.residual[b * size : (b + 1) * size], residual)
        for i in range(count):
            transform(problem.fft, FORWARD, fit.atoms[i][b * size : (b + 1) * size], spectrum)
            _add_edges(spectrum, residual, fit.geometry.doppler[i], starts, sums[i], energies[i])

    # Noise gives a gamma variable, which passes this once in 1000 times.
    noise_var, gains = fit.noise_var if rule.noise_var < 0 else rule.noise_var, 2 * count
    chance = max((3.1 * math.sqrt(gains) + 3) * noise_var, rule.floor * problem.received_energy)
    faint = 1e-4 * problem.sent_energy * size  # A pilot may leave an edge empty.
    for depth in range(_DEPTHS):
        excess = -gains * noise_var
        for i in range(count):
            for side in range(2):
                excess += power(sums[i, side, depth]) / (energies[i, side, depth] + faint) / size
        # Two close paths, fitted as one, leave a parabola. The edges explain this much of it.
        x = _inner(step, depth)
        parabola = 1.25 * (x - x**3) ** 2 / (1 - x)
        if excess > max(chance, _MARGIN * parabola * (fit.cost - trial.cost)):
            return True
    return False


@leaf
def _inner(step: int, depth: int) -> float:
    """Where an edge begins, as a share of the way from the band's centre to its end."""
    return 1 - (1 - _SHARES[step + 1] / _SHARES[step]) / 2 ** (_DEPTHS - 1 - depth)


@leaf
def _add_edges(
    atom: Samples,
    residual: Samples,
    doppler: float,
    starts: NDArray[np.int64],
    sums: Complexes,
    energies: Reals,
) -> None:
    """Add the two spectra's product and the atom's energy over each edge, at [side, depth]."""
    size, centre = atom.size, round(doppler)
    for side in range(2):
        product, strength, direction = 0j, 0.0, 2 * side - 1
        for depth in range(_DEPTHS):
            k = (centre + direction * starts[depth + 1]) % size
            for _ in range(starts[depth] - starts[depth + 1]):
                product += atom[k].conjugate() * residual[k]
                strength += power(atom[k])
                k += direction
                k = 0 if k == size else size - 1 if k < 0 else k
            sums[side, depth] += product
            energies[side, depth] += strength
