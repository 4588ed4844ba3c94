"""Holds what an estimator says of a channel."""

from __future__ import annotations

from typing import Any, NamedTuple

from .path_channel import PathChannel


class ChannelState(NamedTuple):
    """Holds a channel as far as it is known, and the noise on it.

    Attributes:
        channel: The estimate.
        noise_var: Of a sample. It includes what the estimate fails to explain.
        trusted: The share of the block, from its start, over which the estimate holds.
        change: The power, per sample, by which the estimate has moved from the previous one.
        band: The share of the band that it was fitted to.
        details: As far as they are known: the deviations of the channel's `places`, their kinds,
            the power that is diffuse, and the places and gains of a field that has it.
    """

    channel: PathChannel
    noise_var: float
    trusted: float = 1.0
    change: float = 0.0
    band: float = 1.0
    details: tuple[Any, ...] = None, None, 0.0, None
