"""One frame through one channel: the unit of work, and of statistics."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ... import __version__
from . import patterns, pilot_blocks, turbo
from .baseline import ofdm
from .channel import Channel, PulsedChannel
from .embedded_scenario import EmbeddedScenario
from .link_packet import LinkPacket
from .packets import Packets
from .pattern_scenario import PatternScenario
from .scenario import Point, Scenario


class Outcome(NamedTuple):
    """The NMSEs are plain ratios, or None where the receiver has none."""

    bit_errors: int
    packet_errors: int
    nmse: float | None
    pilot_nmse: float | None


def otfs_for(scenario: Scenario) -> ModuleType:
    """The module with its OTFS frame's `modulate`, and the receivers `estimated` and `ideal`."""
    if isinstance(scenario, EmbeddedScenario):
        return turbo
    return patterns if isinstance(scenario, PatternScenario) else pilot_blocks


def run_trial(scenario: Scenario, point: Point, number: int) -> Outcome:
    """The seed and `number` alone give the paths, noise and bits, so all points share them."""
    channel_rng, packet_rng = (
        np.random.default_rng(np.random.SeedSequence(scenario.seed, spawn_key=(number, use)))
        for use in range(2)
    )
    channel: Channel
    packets: Packets | LinkPacket
    if isinstance(scenario, EmbeddedScenario):
        channel = PulsedChannel(scenario, point.speed_kmh, channel_rng)
        packets = LinkPacket(scenario, packet_rng)
    else:
        channel = Channel(scenario, point.speed_kmh, channel_rng)
        packets = Packets(scenario, packet_rng)
    waveform = ofdm if point.is_ofdm else otfs_for(scenario)
    receive = waveform.ideal if point.is_ideal else waveform.estimated
    reception = receive(scenario, point, channel, packets.symbols)
    return Outcome(*packets.errors(reception), reception.nmse, reception.pilot_nmse)


def run_trials(
    version: str, scenario: Scenario, point: Point, numbers: Sequence[int]
) -> dict[int, Outcome]:
    """A worker's job. `version` is that of the program that asks."""
    if version != __version__:
        raise ValueError(f"a worker has gr-otfs_cs {__version__}; install {version} on all of them")
    return {number: run_trial(scenario, point, number) for number in numbers}
