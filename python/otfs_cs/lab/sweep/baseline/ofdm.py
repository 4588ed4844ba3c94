"""A frame of OFDM through a channel, to a one-tap receiver with an estimated or the true gain."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from ...._types import Complexes, Reals, Samples
from ....dsp.frame.pilots import pseudo_random_qpsk
from ..channel import Channel
from ..packets import DataEstimate, mismatch
from ..scenario import Point, Scenario
from .layout import Layout, retained
from .tuning import layout_for


def estimated(scenario: Scenario, point: Point, channel: Channel, symbols: Samples) -> DataEstimate:
    """Wiener interpolation. It is told the noise level, and measures the channel's power."""
    layout, noise_var = layout_for(scenario, point), point.noise_var
    received, clean = _send(layout, point, channel, symbols)
    power = max(float(np.mean(np.abs(received) ** 2)) - noise_var, 0.01 * noise_var)
    observed = received[layout.pilots] / _pilots(layout)
    gains = layout.wiener.estimate(observed, layout.noise_ratio(noise_var, power))
    gains = gains.take(layout.data)
    equalized = _divide(received.take(layout.data), gains, layout.disturbance(noise_var, power))
    return DataEstimate(*equalized, mismatch(clean.take(layout.data), gains * symbols))


def ideal(scenario: Scenario, point: Point, channel: Channel, symbols: Samples) -> DataEstimate:
    """The same, given each cell's true gain and the true power of the interference."""
    layout = layout_for(scenario, point)
    received, clean = (cells.take(layout.data) for cells in _send(layout, point, channel, symbols))
    gains = _true_gains(layout, channel).take(layout.data)
    disturbance = point.noise_var + float(np.mean(np.abs(clean - gains * symbols) ** 2))
    return DataEstimate(*_divide(received, gains, disturbance), mismatch(clean, gains * symbols))


def modulate(layout: Layout, symbols: Samples) -> Samples:
    """The frame's samples."""
    cells = np.zeros(layout.shape, np.complex64)
    cells.put(layout.data, symbols)
    cells[layout.pilots] = _pilots(layout)
    samples = scipy.fft.ifft(scipy.fft.ifftshift(cells, axes=1), norm="ortho")
    return np.pad(samples, ((0, 0), (layout.grid.cp_len, 0)), mode="wrap").ravel()


def _demodulate(layout: Layout, samples: Samples) -> Complexes:
    bodies = samples.reshape(layout.shape[0], -1)[:, layout.grid.cp_len :].astype(np.complex128)
    return scipy.fft.fftshift(scipy.fft.fft(bodies, norm="ortho"), axes=1)


def _send(layout: Layout, point: Point, channel: Channel, symbols: Samples) -> list[Complexes]:
    """The cells as received, with noise and without."""
    sent = modulate(layout, symbols)
    outputs = channel.carry(sent, layout.grid, point.noise_var, layout.first_lag)
    return [_demodulate(layout, samples) for samples in outputs]


def _pilots(layout: Layout) -> Samples:
    unit = pseudo_random_qpsk("ofdm pilots", layout.pilot_count)
    return unit.reshape(len(layout.pilots[0]), -1) * np.float32(math.sqrt(layout.pilot_energy))


def _true_gains(layout: Layout, channel: Channel) -> Complexes:
    grid = layout.grid
    starts = np.arange(layout.shape[0]) * grid.block_len + grid.cp_len + layout.first_lag
    middles = starts + (grid.size - 1) / 2

    def at(times: Reals, delays: Reals, cycles: Reals, gains: Complexes) -> Complexes:
        in_time = np.exp(2j * np.pi * np.outer(times, cycles)) * retained(cycles, grid.size)
        return (in_time * gains) @ layout.responses(delays)

    if channel.is_steady:
        return at(middles, *channel.rays)
    return np.concatenate([at(middle, *channel.rays_near(middle)) for middle in middles])


def _divide(cells: Complexes, gains: Complexes, noise: Reals | float) -> tuple[Samples, Reals]:
    powers = np.abs(gains) ** 2 + 1e-20
    return (cells * gains.conj() / powers).astype(np.complex64), noise / powers
