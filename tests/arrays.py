"""Several antennas and users, the slow and obvious way. The benchmarks use these too."""

import guarded
import numpy as np
import oracle
import scipy.optimize
from gnuradio.otfs_cs import dsp

_STEP = 1e-5
_POWERS = np.array([0.5, 0.3, 0.2])


def at_each_antenna(paths, array):
    """One antenna's `Paths` for each, straight from the definition."""
    rows = paths.antenna_gain
    if rows is None:
        turns = array.spacing * np.sin(paths.angle_deg * np.pi / 180)
        rows = [paths.gain * np.exp(2j * np.pi * m * turns) for m in range(array.antennas)]
    return [dsp.Paths(paths.delay, paths.doppler, row) for row in rows]


def heard(symbols, paths, grid, array, noise_var=0.0, seed=0):
    """One block through the paper's model, shape (M, L)."""
    rows = np.array([oracle.through(grid, it, symbols) for it in at_each_antenna(paths, array)])
    return rows + oracle.noise(np.random.default_rng(seed), rows.size, noise_var).reshape(
        rows.shape
    )


def through_the_air(blocks, paths, grid, array, snr_db, seed):
    """Blocks through the physical channel, as [block, antenna, cell]. `paths` are the first's."""
    cycles = paths.doppler / grid.size
    rays = paths.delay, cycles, paths.gain * np.exp(-2j * np.pi * cycles * grid.cp_len)
    channel = dsp.MultipathChannel(
        *rays, 1, 10 ** (-snr_db / 20), seed, array=array, angles_deg=paths.angle_deg
    )
    sent = np.pad(dsp.modulate(np.concatenate(blocks), grid), (0, channel.latency))
    cells = dsp.demodulate(channel.process(sent)[:, channel.latency :], grid)
    return cells.reshape(array.antennas, len(blocks), -1).swapaxes(0, 1)


def matched_errors(found, true):
    """In delay, Doppler and angle, (3, P), of the found path that is paired with each true one."""
    names = "delay", "doppler", "angle_deg"
    errors = np.array([getattr(found, it) - getattr(true, it)[:, None] for it in names])
    distance = errors[0] ** 2 + errors[1] ** 2 + (errors[2] / 30) ** 2
    rows, columns = scipy.optimize.linear_sum_assignment(distance)
    paired = np.full((3, len(true)), np.inf)
    paired[:, rows] = errors[:, rows, columns]
    return paired


def numerical_variances(paths, pilot, grid, noise_var, array, band=1.0):
    """The bound on delays, Dopplers and any angles, from a Fisher matrix by central differences."""
    count, bins = len(paths), round(band * grid.size)
    centre = np.average(paths.doppler, weights=abs(paths.gain) ** 2)
    kept = (round(centre - (bins - 1) / 2) + np.arange(bins)) % grid.size
    places = [paths.delay, paths.doppler, *([paths.angle_deg] if array.calibrated else [])]
    gains = paths.gain if array.calibrated else [it.gain for it in at_each_antenna(paths, array)]

    def mean(values):
        delay, doppler, *angle = values[: len(places) * count].reshape(-1, count)
        gain = values[len(places) * count :].view(complex)
        given = (gain, *angle) if angle else ((), None, gain.reshape(-1, count))
        cells = heard(pilot.astype(complex), dsp.Paths(delay, doppler, *given), grid, array)
        columns = cells.reshape(array.antennas, grid.doppler_bins, grid.delay_bins)
        samples = np.fft.ifft(columns, axis=1, norm="ortho").reshape(array.antennas, -1)
        return np.fft.fft(samples, norm="ortho")[:, kept].ravel()

    values = np.concatenate([*places, np.ravel(gains).view(float)])
    slopes = np.array([mean(values + h) - mean(values - h) for h in 1e-5 * np.eye(len(values))])
    fisher = 2 / noise_var * (slopes.conj() @ slopes.T).real / 2e-5**2
    return np.diag(np.linalg.inv(fisher))[: len(places) * count].reshape(-1, count)


def stacked_matrix(paths, grid, array):
    """H from L symbols to the cells of all antennas."""
    return np.vstack([oracle.channel_matrix(grid, it) for it in at_each_antenna(paths, array)])


def dense_lmmse(received, paths, grid, noise_var, array):
    """The unbiased symbols."""
    symbols, error = oracle.lmmse(stacked_matrix(paths, grid, array), received.ravel(), noise_var)
    return symbols / (1 - error)


def ompbr(pilot, received, grid, array, refinements, count):
    """The first paths of the paper's algorithm with a cube for its square, as [path, axis]."""
    antennas, bins = np.arange(array.antennas), grid.doppler_bins // 2

    def atom(delay, doppler, turns):
        echo = oracle.through(grid, dsp.Paths(delay, doppler, 1), pilot)
        return np.kron(np.exp(2j * np.pi * antennas * turns / array.antennas), echo)

    def best(points):
        return points[np.argmax([abs(np.vdot(atom(*point), residual)) for point in points])]

    shape = grid.cp_len + 1, 2 * bins + 1, array.antennas
    lattice = np.array(list(np.ndindex(shape))) - [0, bins, array.antennas // 2]
    support, residual = [], received.ravel()
    for _ in range(count):
        centre = best(lattice)
        for step in range(refinements):
            corners = centre + (np.array(list(np.ndindex(2, 2, 2))) - 0.5) / 2**step
            centre = (centre + best(corners)) / 2
        support.append(centre)
        basis = np.array([atom(*point) for point in support]).T
        residual = received.ravel() - basis @ np.linalg.lstsq(basis, received.ravel(), None)[0]
    delay, doppler, turns = np.transpose(support)
    return delay, doppler, np.degrees(np.arcsin(turns / array.antennas / array.spacing))


def zadoff_chu(grid, root):
    """The cells of that sequence in time."""
    n = np.arange(grid.size)
    return dsp.dzt(np.exp(-1j * np.pi * root * n * (n + grid.size % 2) / grid.size), grid)


def user_channel(grid, level_db, rng):
    """Three paths anywhere in the window, but two cells apart. Other users' may lie on them."""
    while True:
        delay, doppler = rng.uniform(0, grid.cp_len, 3), rng.uniform(-0.5, 0.5, 3)
        places = delay + 1j * doppler * grid.doppler_bins
        if abs(places - np.roll(places, 1)).min() > 2:
            gain = np.sqrt(_POWERS * 10 ** (level_db / 10)) * np.exp(2j * np.pi * rng.random(3))
            return dsp.Paths(places.real, places.imag, gain, rng.uniform(-60, 60, 3))


def cloud(level_db, rng, rays=100):
    """Scattering over four samples and two bins."""
    gains = oracle.noise(rng, rays, 10 ** (level_db / 10) / rays)
    return dsp.Paths(rng.uniform(0, 4, rays), rng.uniform(-1, 1, rays), gains, np.zeros(rays))


class Scene:
    """What the `pilots` give through their `channels`, and the joint Cramér-Rao bound.

    Attributes:
        clean: The cells at each antenna, or at the only one, without noise.
        nmse: The bound of each user, for a noise variance of 1,
        variances: and those on its delays, Dopplers and any angles, shape (2 or 3, P).
    """

    def __init__(self, grid, pilots, channels, array=None):
        zak, clean, columns, overlaps = oracle.idzt_matrix(grid), 0, [], []
        for pilot, paths in zip(pilots, channels, strict=True):
            matrices, factors = _derivatives(grid, paths, array or dsp.LinearArray(1))
            echoes, flat = matrices @ (zak @ pilot), matrices.reshape(len(matrices), -1)
            columns += [np.outer(*it).ravel() for it in zip(factors, echoes, strict=True)]
            overlaps.append(((flat.conj() @ flat.T) * (factors.conj() @ factors.T)).real)
            clean = clean + factors[: len(paths)].T @ echoes[: len(paths)]
        self.clean = (clean @ zak.conj())[0 if array is None else ...]
        covariance = np.linalg.inv(2 * (np.conj(columns) @ np.transpose(columns)).real)
        self.nmse, self.variances, first = [], [], 0
        for own, count in zip(overlaps, map(len, channels), strict=True):
            block = covariance[first : first + len(own), first : first + len(own)]
            self.nmse.append(np.sum(block * own) / own[:count, :count].sum())
            self.variances.append(np.diag(block).reshape(-1, count)[2:])
            first += len(own)

    def heard(self, noise_var, rng):
        return self.clean + oracle.noise(rng, self.clean.size, noise_var).reshape(self.clean.shape)


def _derivatives(grid, paths, array):
    """Of H, as a matrix in time and a factor at each antenna, by central differences.

    They come P at a time: by the gains' logarithms and phases, delays, Dopplers and any angles.
    """

    def matrices(late=0.0, fast=0.0):
        places = zip(paths.delay + late, paths.doppler + fast, strict=True)
        return np.array([guarded.matrix_in_time(grid, dsp.Paths(*it, 1)) for it in places])

    def factors(turned=0.0):
        turns = array.spacing * np.sin(np.radians(paths.angle_deg + turned))
        return paths.gain[:, None] * np.exp(2j * np.pi * np.outer(turns, range(array.antennas)))

    unit, gains = matrices(), factors()
    parts = [
        (unit, gains),
        (unit, 1j * gains),
        ((matrices(_STEP) - matrices(-_STEP)) / (2 * _STEP), gains),
        ((matrices(0, _STEP) - matrices(0, -_STEP)) / (2 * _STEP), gains),
        (unit, (factors(_STEP) - factors(-_STEP)) / (2 * _STEP)),
    ]
    return map(np.concatenate, zip(*parts[: 4 + (array.antennas > 1)], strict=True))


def nearest_errors(found, true, axes):
    """In so many of delay, Doppler and angle, of the `found` path nearest each `true` one, and
    the deviations that it claims. Both have shape (axes, P)."""
    names = ("delay", "doppler", "angle_deg")[:axes]
    gaps = np.array([getattr(found.paths, it) - getattr(true, it)[:, None] for it in names])
    nearest = np.hypot(gaps[0], gaps[1]).argmin(axis=1)
    claimed = (found.delay_std, found.doppler_std, found.angle_std_deg)[:axes]
    return gaps[:, np.arange(len(true)), nearest], np.array(claimed)[:, nearest]
