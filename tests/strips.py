"""Dense twins of the embedded-pilot receiver's parts, and ways into and out of its packs."""

import numpy as np
import oracle
from gnuradio.otfs_cs.dsp.frame.embedded import empty_packs, pack, spread_cells, with_runs


def packed(rows):
    packs = empty_packs(*rows.shape)
    pack(np.ascontiguousarray(rows, "F"), 0, 0, packs)
    return packs


def spread(frame, cells):
    return spread_cells(frame, frame.zak_for(cells.size // frame.data_rows), cells)


def samples_of(frame, cells, first):
    return with_runs(spread(frame, cells), frame.table, first)


def knot_values(taps, strips):
    """The inverse of `Taps.of`, less the last knot: (4·S, T)."""
    lanes = taps.knots[:, :4].transpose(0, 3, 1, 2)
    return (lanes[:, :8] + 1j * lanes[:, 8:]).reshape(-1, taps.knots.shape[2])[: 4 * strips]


def per_strip(values):
    """One number a strip, filled up to whole packs."""
    return np.pad(values, (0, -len(values) % 8), constant_values=1).astype("f")


def sent_rows(frame, data, first=0):
    """Each strip with the run before it: (S, R + D)."""
    runs = frame.table.take(first + np.arange(len(data) + 1), axis=0, mode="wrap")
    return np.hstack([runs[:-1], data, runs[1:]])


def between_knots(values, length):
    """Taps at every sample, from those at four knots a strip."""
    time = np.arange(len(values) // 4 * length) * 4 / length
    return np.stack([np.interp(time, np.arange(len(values)), tap) for tap in values.T], axis=1)


def strip_matrices(taps, first, length, rows):
    """For each strip, the matrix from `sent_rows` to its samples: (S, D, R + D)."""
    matrices, n = np.zeros((len(taps) // length, length, rows + length), complex), np.arange(length)
    for t, tap in enumerate(taps.T):
        matrices[:, n, rows + n - first - t] = tap.reshape(-1, length)
    return matrices


def rays(rng, time, delays, powers, turns, rows):
    """Taps at lags 0 to `rows` and each `time`: raised cosines, with Dopplers within ±`turns`."""
    lags = np.arange(rows + 1) - np.asarray(delays)[:, None]
    pulses = np.sinc(lags) * np.pi / 4 * (np.sinc(0.35 * lags + 0.5) + np.sinc(0.35 * lags - 0.5))
    frequencies = turns * np.cos(2 * np.pi * rng.random((len(lags), 16)))
    phases = time[:, None, None] * frequencies + rng.random(frequencies.shape)
    taps = (np.exp(2j * np.pi * phases).sum(axis=2) * np.sqrt(powers)) @ pulses
    return taps / np.sqrt(np.mean(np.sum(np.abs(taps) ** 2, axis=1)))


def received_rows(rng, frame, data, taps, noise_var):
    """The strips through `taps` at every sample and every lag, in noise: (S, D)."""
    matrices = strip_matrices(taps, 0, frame.length, frame.pilot_rows)
    clean = np.einsum("snk,sk->sn", matrices, sent_rows(frame, data))
    return (clean + oracle.noise(rng, clean.size, noise_var).reshape(clean.shape)).astype("F")
