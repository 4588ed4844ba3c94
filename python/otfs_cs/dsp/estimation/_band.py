"""Fits paths over as much of the band as the model of a delay is true on.

No real delay is exact at the band's edge, and a fit explains that error with chains of strong paths
that cancel each other. So beside each new path we weigh another explanation: that the paths already
found are wrong near the edge. If that one is better, the edge is left out. A cluster of true paths
can look the same at first, so in the end the narrow fit must also beat those over wider bands.

The band that is kept moves with the mean Doppler. Paths whose Dopplers differ by more than a tenth
of the sample rate have their edges inside it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..._kernels.fft import FORWARD, transform
from ..._kernels.jit import TRUE, inlined, kernel, leaf
from ..._kernels.linalg import cholesky, gram, solve_lower
from ..._kernels.vectors import add_scaled, dot, empty_rows, energy, power, scale
from ..._types import Complexes, Reals, Samples
from ..channel.path_channel import DELAY, DOPPLER, centroid, strength
from ._order import Rule, gives_up, noise_of, one_more, prune, worth
from .fit import Fit, cancel, derivative, evaluate, fit_near, unknowns
from .kinds import are_still, crowded
from .model import ECHO, draw, pilot_of, sample_period, with_signal
from .problem import Geometry, Problem, observations, problem_of, slopes_of
from .selection import ALL, band_selection, selected, unselected

# The shares of the symbol rate that are tried in turn. The second suits a 32-tap interpolator, the
# third a raised cosine of roll-off 0.35, and the last two a short interpolator.
SHARES = (1.0, 0.74, 0.6, 0.48, 0.38)
_DEPTHS = 3  # Edges of ¼, ½ and all of the way to the next share are tested.
# How much better the edges must do than they would on a true path that lies beside another.
_MARGIN = 1.35
_SPARE = 3  # A cluster takes at most twice the narrow fit's paths and this many more,
_ADEQUATE = 2.0  # and leaves at most this many times the noise.
_OUTRIGHT = 0.5  # With more it must leave this little, so the narrow fit was stuck.
# Two more paths leave at most 0.35 of what a cluster had over the noise, and 0.55 or more of an
# interpolator's error.
_COLLAPSE = 0.5
_FILTER_PRICE = 1.5  # In paths. At 1, twice as many clusters lose their edges.
# Angles tell a cluster from the band's edges, so the edges need less of a handicap. At one
# antenna's price, delays at 5 dB are 0.25 dB further from the bound. At this one, none of 200
# clusters lost its edges.
_ARRAY_FILTER_PRICE = 0.5
_CERTAIN = 0.02  # A filter that leaves only this share of the edges' error needs no rival.
_SLACK = 5.0  # A low-pass one, in so few pieces, may leave so many times as much.
# How a low-pass filter may change a frequency's own weight, and that of its alias.
_LOWPASS = (-1.0, 0.05), (-0.05, 0.6)
_SWEEPS = 40  # Over the filter's weights, to keep them so.
# Of the filter, from the kept band's end to the wider one's. A long interpolator is steep there.
_KNOTS = (0.0, 0.25, 0.5, 0.75, 0.94, 1.0, 2.0)


@inlined
def fit_band(whole: Problem, fit: Fit, rule: Rule, is_told: bool) -> tuple[Problem, Fit, float]:
    """Grow `fit` as `grow` does. Returns the problem on the band that was kept, and its fit.

    It also returns what the fit leaves of the whole band through a low-pass filter, or 0 if that
    is sure to be the cause or there are no edges. That is infinite if it has given up: at a crowd,
    or just short of one once the band is narrow and its edges still seem off. If it `is_told` that
    they are, it starts on the middle, and leaves any rival to its caller.
    """
    problem, left = whole, [(whole, fit, fit)]  # Each band, and its last two fits.
    while True:
        price, step = worth(problem, fit.cost, len(fit.atoms), rule), len(left) - 1
        trial = fit if is_told and not step else one_more(problem, fit, rule, price)
        left[step] = problem, fit, trial
        are_off = (is_told and not step) or (
            step + 1 < len(SHARES) and _edges_are_off(problem, fit, trial, rule, step)
        )
        if are_off and step and crowded(problem.model, fit.geometry.places) >= rule.crowd - 1:
            return problem, trial, math.inf
        if are_off:
            problem = _narrowed(whole, fit, SHARES[step + 1] / rule.sps)
            fit = prune(problem, fit_near(problem, fit.geometry, rule.least_gain), rule)
            left.append((problem, fit, fit))
        elif gives_up(problem, fit, trial, rule):
            return problem, trial, math.inf
        elif len(trial.atoms) > len(fit.atoms):
            fit = trial
        else:
            break
    fit, doubt = prune(problem, fit, rule), 0.0
    # Rivals of many paths at rest are slow to settle, and a field will contest those anyway.
    places = fit.geometry.places
    if are_still(whole.model, places) and len(fit.atoms) >= rule.crowd:
        is_told = TRUE
    for wider, last, start in left[-2::-1]:
        rival, doubt = _wider_fit(wider, last, start, problem, fit, rule, is_told)
        if len(rival.atoms):
            problem, fit, doubt = wider, rival, 0.0
    return problem, fit, doubt


@leaf
def bins_kept(problem: Problem) -> int:
    """Returns how many bins of each row's DFT are kept, where the selection is a band."""
    return problem.received.shape[1] // len(problem.model.clock)


@inlined
def _narrowed(whole: Problem, fit: Fit, share: float) -> Problem:
    """On that `share` of the band. The channel's errors move with its Doppler, so the band does."""
    model, doppler = whole.model, centroid(fit.geometry.places[DOPPLER], fit.gains)
    rows = whole.selector.fft.tables, model.span, len(model.clock)
    selection = band_selection(*rows, share, doppler * sample_period(model) * model.span, TRUE)
    return problem_of(model, selection, whole.received, whole.window, whole.limits)


@inlined
def _wider_fit(
    wider: Problem, last: Fit, start: Fit, problem: Problem, fit: Fit, rule: Rule, is_told: bool
) -> tuple[Fit, float]:
    """A fit over a `wider` band that beats the narrow `fit`, or else one with no paths; and
    the cost with a low-pass filter, unless that is sure to be the cause.

    The lower cost wins, once each path and the edges' filter have paid their price. That band was
    left at its `last` fit, with `start` as the next.
    """
    filtered, lowpassed = _costs_with_filter(wider, fit, bins_kept(problem), rule.sps)
    count = len(fit.atoms)
    outside = observations(wider) - observations(problem)
    noise, price = fit.cost + outside * fit.noise_var, worth(problem, fit.cost, count, rule)
    best = evaluate(wider, Geometry(np.empty((3, 0)), 0.0))
    widened = fit_near(wider, fit.geometry, rule.least_gain)
    scatter, negligible = math.sqrt(outside) * fit.noise_var, _CERTAIN * (widened.cost - filtered)
    lowpassed = max(lowpassed - _SLACK * negligible, min(filtered, noise))
    if max(filtered - noise, 0.0) + scatter < negligible:
        # A crowd, or a fit to very little of the band, may be so far off that any filter helps.
        is_plain = 3 * bins_kept(problem) * rule.sps > 2 * problem.model.span
        is_plain &= not crowded(problem.model, fit.geometry.places)
        return best, 0.0 if is_plain and lowpassed <= noise else lowpassed
    if is_told:
        return best, lowpassed
    # Only the paper's model holds a cluster exactly. Elsewhere more paths would mend the edges.
    most = count + (count + _SPARE if wider.selector.selection.domain == ALL else 1)
    least = filtered + price * (
        count + (_ARRAY_FILTER_PRICE if len(fit.gains) > 1 else _FILTER_PRICE)
    )
    # Either may be stuck in a poor minimum, unless the one led to the other.
    retraces = len(last.atoms) == count and abs(last.cost - widened.cost) < fit.noise_var
    for second in range(1 if retraces else 2):
        rival, before = (widened, math.inf) if second else (start, last.cost)
        while len(rival.atoms) <= most and (second or len(start.atoms) > len(last.atoms)):
            trial = one_more(wider, rival, rule, worth(wider, rival.cost, len(rival.atoms), rule))
            ends = len(trial.atoms) == len(rival.atoms)
            rival, before, earlier = trial, rival.cost, before
            if ends or rival.cost - noise > _COLLAPSE * max(earlier - noise, 0.0):
                break
        if rival.cost < (_ADEQUATE if len(rival.atoms) <= most else _OUTRIGHT) * noise:
            rival = prune(wider, rival, rule)
            if rival.cost + price * len(rival.atoms) < least:
                best, least = rival, rival.cost + price * len(rival.atoms)
    return best, lowpassed


@kernel
def _costs_with_filter(wider: Problem, fit: Fit, bins: int, sps: int) -> tuple[float, float]:
    """What a `fit` to the middle `bins` leaves of a wider band, given a filter at the edges; and
    given one that is a low-pass.

    An interpolator or a linear-phase filter weights each frequency and its alias by a real, even
    function that all paths share. Here both are piecewise linear, and the paths may move a little.
    """
    (antennas, count), hats = fit.gains.shape, 2 * (len(_KNOTS) - 2)
    top = min(bins_kept(wider) / 2, 0.75 * wider.model.span / sps)
    filtered = _through_hats(wider, fit, bins / 2 - 0.25, top, hats)
    atoms, residual = selected(wider.selector, fit.echoes), wider.received.copy()
    slopes = slopes_of(wider, fit.geometry, fit.gains, fit.echoes)
    cancel(atoms, fit.gains, residual)
    size = hats + 2 * count + unknowns(wider, count)
    rows = empty_rows(size, atoms.shape[1])
    overlaps, gradient = np.zeros((size, size), np.complex128), np.zeros(size, np.complex128)
    for m in range(antennas):
        for i in range(count):
            scale(atoms[i], fit.gains[m, i], rows[2 * i])
            scale(atoms[i], 1j * fit.gains[m, i], rows[2 * i + 1])
        for a in range(unknowns(wider, count)):
            row, factor = derivative(wider, fit.gains, count + len(slopes), a, m)
            scale(atoms[row] if row < count else slopes[row - count], factor, rows[2 * count + a])
        for row in range(hats):
            scale(filtered[m * hats + row], 1 + 0j, rows[row - hats])
        own = gram(rows)
        for i in range(size):
            gradient[i] += dot(rows[i], residual[m]).real
            for j in range(i + 1):
                overlaps[i, j] += own[i, j].real
    cholesky(overlaps, fit.noise_var + 1e-6 * wider.received_energy, overlaps)
    cost = energy(residual.reshape(-1)) - solve_lower(overlaps, gradient)
    return cost, cost + _price_of_lowpass(
        overlaps[-hats:, -hats:], gradient[-hats:], np.zeros(hats)
    )


@leaf
def _price_of_lowpass(factor: Complexes, misfit: Complexes, weights: Reals) -> float:
    """The least ‖misfit − factorᵀ·weights‖² within a low-pass filter's bounds, one at a time."""
    for step in range(_SWEEPS * len(weights)):
        k, pull, stiffness = step % len(weights), 0.0, 0.0
        for j in range(k + 1):
            pull += (factor[k, j] * misfit[j]).real
            stiffness += power(factor[k, j])
        low, high = _LOWPASS[k % 2]
        change = min(max(weights[k] + pull / stiffness, low), high) - weights[k]
        weights[k] += change
        for j in range(k + 1):
            misfit[j] -= factor[k, j] * change
    price = 0.0
    for value in misfit:
        price += power(value)
    return price


@inlined
def _through_hats(problem: Problem, fit: Fit, bottom: float, top: float, hats: int) -> Samples:
    """The paths through each piece of a filter from bin `bottom` to `top`, as [antenna, piece]."""
    model, (antennas, count), at = problem.model, fit.gains.shape, fit.geometry
    size, echo = model.sent.shape[1], np.empty(fit.echoes.shape[1], np.complex64)
    folds = np.empty((1, 2, size), np.complex64)
    hat = with_signal(model, model.sent, folds)
    out = np.zeros((antennas * hats, echo.size), np.complex64)
    for row in range(hats):
        low, middle, high = _KNOTS[row // 2], _KNOTS[row // 2 + 1], _KNOTS[row // 2 + 2]
        folds[:] = 0
        for k in range(max(int(bottom * size / model.span), 0), size // 2 + 1):
            x = (k * model.span / size - bottom) / (top - bottom)
            height = max(min((x - low) / (middle - low), (high - x) / (high - middle)), 0)
            folds[0, row % 2, k] = folds[0, row % 2, -k] = height
        for i in range(count):
            place = at.places[DELAY, i], at.places[DOPPLER, i], at.drift
            draw(hat, problem.fft, problem.work, ECHO, *place, echo, pilot_of(at.places, i))
            for m in range(antennas):
                add_scaled(echo, fit.gains[m, i], out[m * hats + row])
    return selected(problem.selector, out)


@kernel
def _edges_are_off(problem: Problem, fit: Fit, trial: Fit, rule: Rule, step: int) -> bool:
    """Whether free gains for each path at each edge explain more than chance, or `trial`, can."""
    (antennas, count), model, size = fit.gains.shape, problem.model, problem.model.span
    if count == 0:
        return False
    samples, fft = (
        unselected(problem.selector, fit.residual, fit.echoes.shape[1]),
        problem.selector.fft,
    )
    echoes = unselected(problem.selector, fit.atoms, fit.echoes.shape[1])
    residual, spectrum = empty_rows(antennas, size), np.empty(size, np.complex64)
    sums, energies = np.zeros((count, 2, _DEPTHS), np.complex128), np.zeros((count, 2, _DEPTHS))
    starts = np.empty(_DEPTHS + 1, np.int64)  # In bins from the centre, outermost first.
    starts[0] = size // 2
    for depth in range(_DEPTHS):
        starts[depth + 1] = round(_inner(step, depth) * SHARES[step] * size / (2 * rule.sps))
    for first in range(0, samples.shape[1], size):
        for m in range(antennas):
            transform(fft, FORWARD, samples[m, first:], residual[m])
        for i in range(count):
            transform(fft, FORWARD, echoes[i, first:], spectrum)
            centre = round(fit.geometry.places[DOPPLER, i] * sample_period(model) * size)
            for m in range(antennas):
                share = fit.gains[m, i] * (antennas / (strength(fit.gains, i) + 1e-300)) ** 0.5
                _add_edges(spectrum, residual[m], centre, share, starts, sums[i], energies[i])

    # Noise gives a gamma variable, which passes this once in 1000 times.
    noise_var, gains = noise_of(fit, rule), 2 * count
    chance = max((3.1 * math.sqrt(gains) + 3) * noise_var, rule.floor * problem.received_energy)
    faint = 1e-4 * antennas * problem.sent_energy * size  # A pilot may leave an edge empty.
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
    return 1 - (1 - SHARES[step + 1] / SHARES[step]) / 2 ** (_DEPTHS - 1 - depth)


@leaf
def _add_edges(
    atom: Samples,
    residual: Samples,
    centre: int,
    gain: complex,
    starts: NDArray[np.int64],
    sums: Complexes,
    energies: Reals,
) -> None:
    """Add the two spectra's product and the atom's energy over each edge, at [side, depth]."""
    size = atom.size
    for side in range(2):
        product, weight, direction = 0j, 0.0, 2 * side - 1
        for depth in range(_DEPTHS):
            k = (centre + direction * starts[depth + 1]) % size
            for _ in range(starts[depth] - starts[depth + 1]):
                product += atom[k].conjugate() * residual[k]
                weight += power(atom[k])
                k += direction
                k = 0 if k == size else size - 1 if k < 0 else k
            sums[side, depth] += product * gain.conjugate()
            energies[side, depth] += weight * power(gain)
