"""Simulates one packet in the link's frame, in any waveform, with the iterative receiver.

The frame is burst format 2 without its preamble and header, which the link also uses as pilots. A
packet arrives if it is right and all its CRCs hold.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from ..._types import Bits, Reals, Samples
from ...dsp.channel.taps import PIECES, Taps
from ...dsp.coding.plan import family_of
from ...dsp.frame.embedded import run_of, spread_cells, with_runs
from ...dsp.frame.transforms import Afdm, Ofdm, Transform, by_block
from ...dsp.receiver.scheme import cells_of
from ...dsp.receiver.simulated import CodedFrame, decode_cells, receive_any, receive_strips, through
from ...link.format.header import writable
from .channel import Channel, PulsedChannel, prediction_nmse
from .own.calls import OwnWaveform
from .own.part import OwnPart
from .scenario import Outcome, Point, Scenario

_LEAST_SUBCARRIERS = 16  # That are tried. With fewer, OFDM turns into a single carrier.
_TRIAL_FRAMES, _TRIAL_BYTES = 20, 1000


class LinkPacket:
    """Makes a random packet, coded, interleaved and mapped by the link's own transmitter."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario, self._payload = scenario, rng.bytes(scenario.packet_bytes)
        with _frames(scenario, writable(self._payload)) as frames:
            cells = [cells_of(*frame) for frame in frames]
        self._ends = np.cumsum([len(each) for each in cells])[:-1]
        self.symbols = np.concatenate(cells)

    def errors(self, symbols: Samples, noise_vars: Reals) -> tuple[int, int]:
        """Decode unbiased `symbols` with these variances, and count as `compared` does."""
        parts = np.split(symbols, self._ends), np.split(noise_vars, self._ends)
        payload = np.empty(len(self._payload), np.uint8)
        with _frames(self._scenario, payload) as frames:
            accepted = list(map(decode_cells, frames, *parts))
        return self.compared(payload, all(accepted))

    def compared(self, payload: Bits, accepted: bool) -> tuple[int, int]:
        """Count the wrong bits, and 1 if there are any or the CRCs have not `accepted` it."""
        wrong = payload ^ np.frombuffer(self._payload, np.uint8)
        return int(np.unpackbits(wrong).sum()), int(not accepted or wrong.any())


def transform_for(scenario: Scenario, speed_kmh: float | None) -> Transform | None:
    """Return the waveform as suits the channel. None is OTFS, which the link has compiled."""
    waveform = scenario.waveform
    cells = scenario.layout.frame.data_rows * scenario.grid.doppler_bins
    if isinstance(waveform, OwnPart):
        return OwnWaveform(waveform)
    if waveform == "afdm":
        return Afdm(round(scenario.motion(speed_kmh).max_doppler * scenario.grid.size))
    if waveform != "ofdm":
        return Ofdm(1) if waveform == "single-carrier" else None
    if cells % (size := scenario.subcarriers or _best_size(scenario, speed_kmh)):
        raise ValueError(
            f"subcarriers must divide the {cells} data cells of a block, unlike {size}"
        )
    return Ofdm(size)


def modulate(scenario: Scenario, symbols: Samples, transform: Transform | None = None) -> Samples:
    """Return the burst, from the run of pilots that opens its first segment on."""
    frame, segments = scenario.layout.frame, scenario.segments
    pieces, cells = [run_of(frame.table, segments[0].first)], symbols.reshape(-1, frame.data_rows)
    for *_, first, strips in segments:
        own = cells[first - segments[0].first :][:strips]
        if transform is None:
            data = spread_cells(frame, frame.zak_for(strips), own.ravel())
        else:
            data = by_block(transform.modulate, own, frame.doppler_bins)
        pieces.append(with_runs(data, frame.table, first))
    return np.concatenate(pieces)


def receive(scenario: Scenario, point: Point, channel: Channel, packet: LinkPacket) -> Outcome:
    """Send the packet and count its errors. Only an ideal receiver gets more than the samples."""
    frame, segments, delays = scenario.layout.frame, scenario.segments, scenario.echoes.delays
    transform, rows = transform_for(scenario, point.speed_kmh), frame.pilot_rows
    receiver = receive_strips if transform is None else functools.partial(receive_any, transform)
    first_lag = round((min(delays) + max(delays) - rows) / 2)  # The profile is mid-way in the rows.
    sent = modulate(scenario, packet.symbols, transform)
    received, clean = (
        each[:, rows:].reshape(len(each), -1, frame.length)
        for each in channel.carry(sent, scenario.grid, point.noise_var, first_lag)
    )
    payload, accepted, modelled = np.empty(scenario.packet_bytes, np.uint8), True, []
    with _frames(scenario, payload) as frames:
        for (*_, first, strips), coded in zip(segments, frames, strict=True):
            start, told = first - segments[0].first, None
            if point.is_ideal:
                knots = (start + np.arange(PIECES * strips + 1) / PIECES) * frame.length
                where = knots + rows + first_lag, first_lag + np.arange(rows + 1)
                true = [Taps.of(it.taps(*where), 0) for it in channel.at_antennas()]
                told = true, point.noise_var
            last, taps = receiver(frame, coded, received[:, start : start + strips], first, told)
            own = sent[start * frame.length :][: rows + strips * frame.length]
            accepted &= last.accepted
            modelled.append([] if told else [through(frame, it, own) for it in taps])
    nmse = None if point.is_ideal else prediction_nmse(clean, np.concatenate(modelled, axis=1))
    return Outcome(*packet.compared(payload, accepted), nmse)


@functools.lru_cache(maxsize=64)
def _best_size(scenario: Scenario, speed_kmh: float | None) -> int:
    """The OFDM size that delivers the most frames, at an SNR that follows the best one's threshold.

    Long symbols gain diversity and cost interference, and only the decoder can weigh the two.
    The frames are none of those that the sweep counts.
    """
    rows = scenario.layout.frame.data_rows
    sizes = [*dict.fromkeys([rows * scenario.grid.doppler_bins, rows])]
    for size in range(rows, _LEAST_SUBCARRIERS - 1, -1):
        sizes += [size] * (rows % size == 0 and 3 * size <= sizes[-1])
    length = min(scenario.packet_bytes, _TRIAL_BYTES)
    short = dataclasses.replace(scenario, packet_bytes=length, unit_power=True)
    rivals = [dataclasses.replace(short, subcarriers=size) for size in sizes]
    rng, wins = np.random.default_rng(list(b"sizes")), np.zeros(len(sizes))
    snr_db = 3.0 * scenario.constellation.bits_per_symbol
    for number in range(_TRIAL_FRAMES):
        channel, packet = PulsedChannel(short, speed_kmh, rng), LinkPacket(short, rng)
        job = Point("otfs-ideal", speed_kmh, snr_db), channel, packet
        arrived = [not receive(each, *job).packet_errors for each in rivals]
        wins += arrived
        snr_db += max(8 / 2**number, 0.5) * (-1 if any(arrived) else 1)
    return sizes[int(wins.argmax())]


@contextlib.contextmanager
def _frames(scenario: Scenario, payload: Bits) -> Iterator[list[CodedFrame]]:
    """One for each segment, with its part of the `payload`. Even a failure writes that."""
    (_, schemes, shortest, _), _ = scenario.layout.planned(header := scenario.header)
    with family_of(header.code) as family:
        yield [
            CodedFrame(schemes[end - at - shortest], family, (header.seed, at), payload[at:end])
            for at, end, _, _ in scenario.segments
        ]
