"""Draws the pictures of docs/delay-doppler.md, beside this file, and prints the figures in them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from gnuradio.otfs_cs import dsp

GRID = dsp.Grid(16, 16)
ON_GRID = dsp.Paths([2, 8], [-1, 3], [0.8, 0.6j])
BETWEEN = dsp.Paths([2.3, 7.8], [-1.4, 3.2], [0.8, 0.6j])
WITH_A_NEIGHBOUR = dsp.Paths([2.3, 3.1, 7.8], [-1.4, -0.8, 3.2], [0.7, 0.5, 0.5j])
SNR_DB = 30
HALF = GRID.doppler_bins // 2


def panels(count):
    return plt.subplots(1, count, figsize=(3.6 * count + 0.6, 3.7), layout="constrained")


def save(figure, name):
    figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=100)


def decibels(values):
    return 20 * np.log10(np.abs(values) + 1e-9)


def echoes(axes, paths, title):
    """Shows where one symbol, sent at delay 0 and Doppler 0, is received."""
    cells = dsp.apply_paths(np.eye(1, GRID.size)[0], paths, GRID).reshape(GRID.doppler_bins, -1)
    extent = -0.5, GRID.delay_bins - 0.5, -HALF - 0.5, HALF - 0.5
    levels = decibels(np.fft.fftshift(cells, 0))
    image = axes.imshow(levels, origin="lower", extent=extent, vmin=-40, vmax=0)
    axes.set(title=title, xlabel="delay (samples)", ylabel="Doppler (bins)")
    axes.set(xticks=range(0, GRID.delay_bins, 4), yticks=range(-HALF, HALF, 4))
    return image


def draw_both_grids():
    figure, (left, right) = panels(2)
    times = np.linspace(0, 1, 128, endpoint=False)[:, None, None]  # In blocks.
    frequencies = np.linspace(-0.5, 0.5, 128, endpoint=False)[:, None]  # In sample rates.
    turns = ON_GRID.doppler * times - ON_GRID.delay * frequencies
    response = np.sum(ON_GRID.gain * np.exp(2j * np.pi * turns), axis=-1)
    extent = -0.5, 0.5, 0, GRID.size
    shown = left.imshow(decibels(response), origin="lower", extent=extent, aspect="auto")
    left.set(title="As OFDM sees it", xlabel="frequency / sample rate", ylabel="time (samples)")
    figure.colorbar(shown, label="dB")
    figure.colorbar(echoes(right, ON_GRID, "As OTFS sees it"), label="dB")
    figure.set_figwidth(9)
    save(figure, "dd_grid")


def draw_leakage():
    figure, (left, right) = panels(2)
    echoes(left, ON_GRID, "Paths on grid points")
    figure.colorbar(echoes(right, BETWEEN, "Paths between them"), label="dB")
    for axes, paths in (left, ON_GRID), (right, BETWEEN):
        axes.plot(paths.delay, paths.doppler, "r+")
    save(figure, "dd_leakage")


def draw_estimates():
    figure, row = panels(3)
    pilot, true = dsp.constant_modulus_pilot(GRID), WITH_A_NEIGHBOUR
    channel = dsp.BlockChannel(GRID, true, noise_voltage=10 ** (-SNR_DB / 20))
    heard = dsp.demodulate(channel.process(dsp.modulate(pilot, GRID)), GRID)
    for axes, method in zip(row, ["omp", "ompbr", "joint"], strict=True):
        found = dsp.Estimator(GRID, pilot, method).estimate(heard).paths
        error_db = 10 * np.log10(dsp.nmse(true, found, GRID))
        print(title := f"{method}: {len(found)} paths, error {error_db:.0f} dB")
        axes.scatter(true.delay, true.doppler, 170, "none", edgecolors="red", label="true")
        axes.scatter(found.delay, found.doppler, 4 + 90 * np.abs(found.gain), label="estimated")
        axes.set(title=title, xlabel="delay (samples)", xlim=(-0.5, 16.5), ylim=(-8.5, 8.5))
        axes.set(xticks=range(0, 17, 4), yticks=range(-8, 9, 4), axisbelow=True)
        axes.set_xticks(range(17), minor=True)
        axes.set_yticks(range(-8, 9), minor=True)
        axes.grid(which="both", color="0.9")
    row[0].set_ylabel("Doppler (bins)")
    row[-1].legend(loc="lower right")
    save(figure, "dd_estimates")


if __name__ == "__main__":
    draw_both_grids()
    draw_leakage()
    draw_estimates()
