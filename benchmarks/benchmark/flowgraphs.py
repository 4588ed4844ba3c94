"""Our blocks beside GNU Radio's own, or beside a radio's clock, in real flowgraphs."""

from __future__ import annotations

import functools
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, channels, digital, fft, gr, otfs_cs
from gnuradio.otfs_cs import dsp, link

from .timing import Array, Table, in_turns, noise, row, seconds

PACKET_BYTES = 500
RATE = 2e6
# Three moving paths, in seconds and hertz: up to 8 symbols late and 0.004 cycles a symbol.
DELAYS, DOPPLERS, GAINS = [0, 3.3e-6, 7.8e-6], [4e3, -2e3, 1e3], [0.7, 0.55j, -0.45]


def measure() -> list[Table]:
    return [[*_modems(), *_channels(), *_packets(), *_receiver()], [_latency()]]


def _rate(samples: Array, count: int, *chain: Any) -> float:
    """Millions of input samples a second through `chain`, with `samples` repeated to `count`."""
    top = gr.top_block()
    source = blocks.vector_source_c(samples.tolist(), True)
    top.connect(source, blocks.head(gr.sizeof_gr_complex, count), *chain)
    if chain[-1].output_signature().max_streams():
        top.connect(chain[-1], blocks.null_sink(gr.sizeof_gr_complex))
    return count / seconds(top.run) / 1e6


def _modems() -> Table:
    grid, samples, count = otfs_cs.Grid(), noise(1 << 14), 50_000_000

    def ofdm() -> float:
        return _rate(
            samples,
            count,
            blocks.stream_to_vector(gr.sizeof_gr_complex, grid.size),
            fft.fft_vcc(grid.size, False, [], False, 1),
            digital.ofdm_cyclic_prefixer(grid.size, grid.block_len),
        )

    baseline, up, down = in_turns(
        ofdm,
        lambda: _rate(samples, count, otfs_cs.idzt_modulator(grid)),
        lambda: _rate(samples, count, otfs_cs.dzt_demodulator(grid)),
    )
    return [
        row("idzt_modulator", "MS/s", up, baseline, up / baseline, 0.5),
        row("dzt_demodulator", "MS/s", down, baseline, down / baseline, 0.5),
    ]


def _channels() -> Table:
    samples, delays, levels = noise(1 << 14), np.array(DELAYS), np.abs(GAINS)
    profile = otfs_cs.Profile(delays, 20 * np.log10(levels))

    def theirs() -> float:
        taps = (delays * RATE / 2).tolist()
        model = channels.selective_fading_model2(
            8, 1e-3, False, 4.0, 0, taps, [0.0] * 3, [0.0] * 3, levels.tolist(), 8
        )
        return _rate(samples, 1_000_000, model)

    def ours(fading: str) -> Callable[[], float]:
        block = otfs_cs.multipath_channel.from_profile
        return lambda: _rate(samples, 20_000_000, block(profile, RATE, 500, 4e9, fading))

    baseline, single, jakes = in_turns(theirs, ours("single"), ours("jakes"), rounds=3)
    return [
        row("multipath_channel, one Doppler", "MS/s", single, baseline, single / baseline, 10),
        row("multipath_channel, Jakes", "MS/s", jakes, baseline, jakes / baseline, 3),
    ]


def _pdu(payload: bytes) -> Any:
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


def _packets(count: int = 2000) -> Table:
    data = np.random.default_rng(0).integers(0, 256, count * PACKET_BYTES, np.uint8)

    def ofdm() -> float:
        top, sink = gr.top_block(), blocks.vector_sink_b()
        options = {"fft_len": 64, "cp_len": 16, "bps_payload": 2, "packet_length_tag_key": "length"}
        top.connect(
            blocks.vector_source_b(data.tolist()),
            blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length"),
            digital.ofdm_tx(**options),
            blocks.multiply_const_cc(0.05),
            blocks.tag_gate(gr.sizeof_gr_complex),
            digital.ofdm_rx(**options),
            sink,
        )
        # It drops a few packets even without noise, and may never end, so we watch the count.
        return _until(top, lambda: sink.nitems_read(0) // PACKET_BYTES, count * 9 // 10)

    def ours(pilots: str, paths: bool) -> float:
        top, uncoded = gr.top_block(), otfs_cs.Link(code="none", pilots=pilots)
        transmitter, receiver = (
            otfs_cs.transmitter(uncoded),
            otfs_cs.receiver(uncoded, paths=paths),
        )
        sink = blocks.message_debug()
        top.connect(transmitter, receiver)
        top.msg_connect(receiver, "pdus", sink, "store")
        for payload in data.reshape(count, -1):
            transmitter.to_basic_block()._post(pmt.intern("pdus"), _pdu(payload.tobytes()))
        return _until(top, sink.num_messages, count)

    kinds = {
        "transmitter to receiver, uncoded, paths off": ("embedded", False, 2),
        "the same with paths": ("embedded", True, 1),
        "the same with pilot blocks": ("block", True, 1),
    }
    rates = in_turns(ofdm, *(functools.partial(ours, *it[:2]) for it in kinds.values()), rounds=3)
    baseline, *others = (8e-6 * PACKET_BYTES * rate for rate in rates)
    return [
        row(name, "Mbit/s", rate, baseline, rate / baseline, target)
        for (name, (*_, target)), rate in zip(kinds.items(), others, strict=True)
    ]


def _until(top: Any, arrived: Callable[[], int], count: int) -> float:
    """Packets a second, until `count` have `arrived`."""
    start = time.perf_counter()
    top.start()
    while arrived() < count and time.perf_counter() < start + 60:
        time.sleep(0.005)
    elapsed, reached = time.perf_counter() - start, arrived()
    top.stop()
    top.wait()
    if reached < count:
        raise RuntimeError(f"only {reached} of {count} packets arrived in a minute")
    return count / elapsed


def _bursts(count: int) -> Array:
    """Back to back, through the three moving paths, at 20 dB."""
    builder, rng = link.BurstBuilder(otfs_cs.Link(pilots="block")), np.random.default_rng(0)
    sent = np.concatenate([builder.build(rng.bytes(PACKET_BYTES)) for _ in range(count)])
    return dsp.MultipathChannel(DELAYS, DOPPLERS, GAINS, RATE, 0.02 * np.sqrt(2)).process(sent)


def _receiver() -> Table:
    bursts, hiss = _bursts(100), noise(1 << 20)

    def busy() -> float:
        receiver = otfs_cs.receiver(otfs_cs.Link(pilots="block"))
        rate = _rate(bursts, 10 * bursts.size, receiver)
        if receiver.counts["delivered"] < 1000:
            raise RuntimeError(f"the receiver lost packets: {receiver.counts}")
        return rate

    loaded, idle = in_turns(
        busy,
        lambda: _rate(hiss, 100_000_000, otfs_cs.receiver(otfs_cs.Link(pilots="block"))),
        rounds=3,
    )
    return [
        row("receiver, three moving paths", "MS/s", loaded, 2.0, loaded / 2, 1),
        row("receiver, noise alone", "MS/s", idle, 20.0, idle / 20, 1),
    ]


class _Radio(gr.sync_block):
    """Hands over a burst in pieces, on a radio's clock, and notes when its PDU comes."""

    PIECE = 2000

    def __init__(self, bursts: Array) -> None:
        super().__init__("radio", None, [np.complex64])
        self.bursts, self.position, self.origin = bursts, 0, 0.0
        self.ended: list[float] = []

    def work(self, _: Any, outputs: Any) -> int:
        if self.position == self.bursts.size:
            return -1
        burst, offset = divmod(self.position, self.bursts.shape[1])
        piece = self.bursts[burst, offset : offset + min(self.PIECE, len(outputs[0]))]
        self.origin = self.origin or time.perf_counter()
        self.position += len(piece)
        time.sleep(max(self.origin + self.position / RATE - time.perf_counter(), 0))
        outputs[0][: len(piece)] = piece
        if self.position % self.bursts.shape[1] == 0:
            self.ended.append(time.perf_counter())
        return len(piece)


class _Stopwatch(gr.basic_block):
    def __init__(self) -> None:
        super().__init__("stopwatch", None, None)
        self.times: list[float] = []
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.note)

    def note(self, _: Any) -> None:
        self.times.append(time.perf_counter())


def _latency(count: int = 300) -> dict[str, Any]:
    top, radio, stopwatch = gr.top_block(), _Radio(_bursts(count).reshape(count, -1)), _Stopwatch()
    receiver = otfs_cs.receiver(otfs_cs.Link(pilots="block"))
    top.connect(radio, receiver)
    top.msg_connect(receiver, "pdus", stopwatch, "in")
    _until(top, lambda: len(stopwatch.times), count - 1)
    waits = [1e3 * (pdu - end) for end, pdu in zip(radio.ended, stopwatch.times, strict=False)]
    return {
        "latency": "a burst's last sample to its PDU, at 2 MS/s",
        "median ms": statistics.median(waits),
        "99% ms": float(np.percentile(waits, 99)),
    }
