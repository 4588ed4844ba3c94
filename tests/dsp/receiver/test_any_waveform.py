"""Other waveforms' transforms against dense matrices, and the variance of each cell."""

import numpy as np
import pytest
import strips
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.channel.taps import Taps
from gnuradio.otfs_cs.dsp.estimation.taps.basis import basis
from gnuradio.otfs_cs.dsp.frame.embedded import StripFrame
from gnuradio.otfs_cs.dsp.frame.transforms import Afdm, Ofdm, by_block
from gnuradio.otfs_cs.dsp.receiver.simulated import equalize_cells
from gnuradio.otfs_cs.dsp.receiver.train import Combined, train_of


def matrix(function, grid):
    return np.transpose([function(it, grid) for it in np.eye(grid.size, dtype=np.complex64)])


@pytest.mark.parametrize(("rows", "bins", "doppler"), [(16, 4, 0), (21, 3, 2), (224, 4, 1)])
def test_afdm_is_the_matrix_of_its_paper(rows, bins, doppler):
    """A = Λ(c2)·F·Λ(c1) with Λ(c) = diag(exp(−j2π·c·n²)), and Aᴴ modulates."""
    grid, size = dsp.Grid(rows, bins, 0), rows * bins
    n = np.arange(size)
    c1, c2 = (2 * (doppler + 1) + 1) / (2 * size), 1 / (2 * size**2)
    first, second = (np.exp(-2j * np.pi * c * n**2) for c in (c1, c2))
    daft = second[:, None] * np.exp(-2j * np.pi * np.outer(n, n) / size) / size**0.5 * first
    assert np.allclose(matrix(Afdm(doppler).demodulate, grid), daft, atol=1e-6)
    assert np.allclose(matrix(Afdm(doppler).modulate, grid), daft.conj().T, atol=1e-6)


def test_afdm_s_chirp_keeps_all_paths_apart():
    """What its paper chooses c1 for: each delay and Doppler moves a cell to a place of its own."""
    grid, afdm = dsp.Grid(32, 2, 0), Afdm(2)
    sent = afdm.modulate(np.eye(64, dtype=np.complex64)[0], grid)
    places = set()
    for delay, doppler in np.ndindex(4, 5):
        heard = np.roll(sent, delay) * np.exp(2j * np.pi * (doppler - 2) * np.arange(64) / 64)
        (place,) = np.flatnonzero(abs(afdm.demodulate(heard, grid)) > 1e-3)
        places.add(place)
    assert len(places) == 20


@pytest.mark.parametrize("transform", [Ofdm(1), Ofdm(24), Ofdm(96), Ofdm(384), Afdm(1)], ids=repr)
def test_each_cell_s_variance_is_that_of_its_error(transform):
    frame, rng, count = StripFrame.of(dsp.Grid(128, 4), 32), np.random.default_rng(0), 126
    taps = strips.rays(rng, np.arange(count * 128 + 1) / 128, [13.3, 15.5], [1, 0.8], 0.2, 32)
    cells = rng.choice(dsp.Constellation().points, (count, 96))
    samples = strips.received_rows(
        rng, frame, by_block(transform.modulate, cells, 4), taps[:-1], 0.05
    )
    train = train_of(frame, basis(count), samples[None], 0)
    knots = Taps.of(taps[::32] / train.levels[0], 0).knots[None]
    channel = Combined(knots, 0, np.ones(1), 0.05 / train.levels[0] ** 2)
    found, variances = equalize_cells(transform, train, channel, np.ones(128, "f"), 0 * cells)
    ratios = (abs(found - cells.ravel()) ** 2 / variances)[np.argsort(variances)]
    assert ratios.reshape(6, -1).mean(axis=1) == pytest.approx(np.ones(6), abs=0.12)
    if transform == Ofdm(96):
        assert variances.max() > 20 * variances.min()
