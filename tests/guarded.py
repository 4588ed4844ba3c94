"""Dense twins of the four guards, written from their description and sample by sample."""

import numpy as np
import oracle

GUARDS = ("rcp", "cp", "zp", "rzp")


def wire(grid):
    """For each sample on the wire, the index of the body's sample that it holds, or −1 for zero."""
    span = grid.delay_bins if grid.guard in ("cp", "zp") else grid.size
    indices = []
    for start in range(0, grid.size, span):
        piece = list(range(start, start + span))
        if grid.guard.endswith("cp"):
            indices += piece[span - grid.cp_len :] + piece
        else:
            indices += piece + [-1] * grid.cp_len
    return np.array(indices)


def kept(grid):
    """Where on the wire the body's samples are. A prefix repeats them earlier."""
    indices = wire(grid)
    return np.array([np.flatnonzero(indices == n)[-1] for n in range(grid.size)])


def response(frequency, delay, pulse):
    """Of a delay at the symbol rate, perhaps between a pulse and its matched filter."""
    if pulse is None:
        return np.exp(-2j * np.pi * frequency * delay)
    shaping = oracle.shaping_matrix(len(frequency), pulse)
    return np.fft.fft(shaping.T @ oracle.delayed(shaping[:, 0], delay * pulse.sps))


def channel_matrix(grid, paths, pulse=None):
    """H, delay-Doppler in and out."""
    zak = oracle.idzt_matrix(grid)
    return zak.conj().T @ matrix_in_time(grid, paths, pulse) @ zak


def matrix_in_time(grid, paths, pulse=None):
    """H between the bodies' samples, from the Fourier series of each piece and its zeros."""
    span = grid.delay_bins if grid.guard in ("cp", "zp") else grid.size
    frequency = np.fft.fftfreq(span + grid.cp_len * grid.guard.endswith("zp"))
    n, time = np.arange(grid.size), kept(grid) - kept(grid)[0]
    lag, together = n[:, None] - n, n[:, None] // span == n // span
    in_time = np.zeros((grid.size, grid.size), complex)
    for delay, doppler, gain in zip(paths.delay, paths.doppler, paths.gain, strict=True):
        taps = np.fft.ifft(response(frequency, delay, pulse))
        turns = np.exp(2j * np.pi * doppler * time / grid.size)
        in_time += gain * turns[:, None] * together * taps[lag % len(taps)]
    return in_time


def heard(grid, pattern, paths, noise_var, rng):
    """A block of QPSK data in `pattern`, and what the dense channel makes of it."""
    data = np.exp(1j * np.pi * (rng.integers(0, 4, pattern.data_size) / 2 + 0.25))
    clean = channel_matrix(grid, paths) @ pattern.place(data)
    return data, clean + oracle.noise(rng, grid.size, noise_var)
