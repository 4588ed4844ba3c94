"""One LMMSE step on a block, with or without a prior on its cells."""

from __future__ import annotations

from typing import NamedTuple

from ..._kernels.jit import inlined, kernel
from ..._kernels.vectors import add_scaled, scale
from ..._types import Cells, Samples
from ..channel.operator import Operator, add_forward
from ..frame.spectra import Transforms, to_bins, to_symbols
from ._solver import bias_and_error, solve
from .decisions import Decisions, calibrate


class Block(NamedTuple):
    """One block, as the kernels hold it."""

    transforms: Transforms
    channel: Operator
    heard: Samples
    points: Samples
    noise_var: float
    matched_filter_bound: float


@inlined
def block_of(
    transforms: Transforms, channel: Operator, heard: Samples, points: Samples, noise_var: float
) -> Block:
    """The block that was `heard` through this `channel`."""
    # Run as Python, NumPy 2 would keep float32, for which `linear_step` is not compiled.
    strength = max(float(channel.diagonal.sum()) / channel.diagonal.size, 1e-12)
    return Block(transforms, channel, heard, points, noise_var, noise_var / strength)


@kernel
def linear_step(
    block: Block, mean: Cells, var: float, noise_var: float, tolerance: float, bins: Samples
) -> tuple[Decisions, float]:
    """LMMSE on what a prior `mean` leaves unexplained, and the noise that it should leave.

    `mean` may be empty, for zero. The search starts from `bins`, and leaves its solution there.
    """
    innovation, var = block.heard.copy(), max(var, 1e-12)
    if mean.size:
        expected = to_bins(block.transforms, mean)
        scale(expected, -1 + 0j, expected)
        add_forward(block.channel, expected, innovation)
    bias, error = bias_and_error(block.channel.strengths, noise_var / var)
    solve(block.channel, innovation, noise_var / var, tolerance * var * error * bias, bins)
    symbols = to_symbols(block.transforms, bins, 1 / bias)
    if mean.size:
        add_scaled(mean, 1 + 0j, symbols)
    return calibrate(symbols, block.points, var * error / bias), var * error / bias
