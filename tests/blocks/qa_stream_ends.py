"""No block keeps the end of a finite stream to itself."""

import numpy as np
import pytest
import radio
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs import Grid, Paths, dsp
from gnuradio.otfs_cs.testing import (
    Inbox,
    gaussian,
    post,
    run,
    run_chain,
    running,
    source,
    wait_until,
)
from hypothesis import given
from hypothesis import strategies as st
from packets import make_pdu, payload_of, payloads, post_all
from radio import GRID, PILOT, QPSK

RATE = 2e6
LINK = otfs_cs.Link(samp_rate=RATE)
CHANNELS = {
    "300 us": lambda: otfs_cs.multipath_channel([300e-6], [0], [1], RATE),
    "longer than a buffer": lambda: otfs_cs.multipath_channel([0.1], [0], [1], RATE, 0.01),
    "moving": lambda: otfs_cs.multipath_channel(
        [2e-3], [0], [1], RATE, clock_offset_ppm=30, time_scales=-2e-5
    ),
    "blocks": lambda: otfs_cs.dd_channel(Grid(64, 64), Paths(0, 0, 1)),
    "blocks, late": lambda: otfs_cs.dd_channel(Grid(), Paths(600, 0, 1)),
}


@pytest.mark.parametrize("chunk", [None, 1013])
@pytest.mark.parametrize("channel", CHANNELS)
def test_all_bytes_come_through_any_channel(channel, chunk):
    (data,) = payloads(2600)
    chain = otfs_cs.stream_transmitter(LINK), CHANNELS[channel](), otfs_cs.stream_receiver(LINK)
    assert run_chain(data, *chain, chunk=chunk).data.tobytes() == data


def test_and_through_each_antenna():
    (data,), top, sinks = payloads(2600), gr.top_block(), [blocks.vector_sink_b() for _ in "ab"]
    options = {"array": dsp.LinearArray(2), "angles_deg": [20]}
    channel = otfs_cs.multipath_channel([300e-6], [0], [1], RATE, **options)
    top.connect(source(data, dtype=np.uint8), otfs_cs.stream_transmitter(LINK), channel)
    for port, sink in enumerate(sinks):
        top.connect((channel, port), otfs_cs.stream_receiver(LINK), sink)
    run(top)
    assert [bytes(sink.data()) for sink in sinks] == [data, data]


def pdu_link(channel):
    top, transmitter, inbox = gr.top_block(), otfs_cs.transmitter(LINK), Inbox()
    top.connect(transmitter, CHANNELS[channel](), receiver := otfs_cs.receiver(LINK))
    top.msg_connect(receiver, "pdus", inbox, "in")
    return top, transmitter, inbox


@pytest.mark.parametrize("channel", ["300 us", "blocks, late"])
def test_all_pdus_come_through(channel):
    (top, transmitter, inbox), sent = pdu_link(channel), payloads(700, 1, 30)
    post_all(transmitter, map(make_pdu, sent))
    run(top)
    assert list(map(payload_of, inbox.drain())) == sent


def test_a_lone_pdu_does_not_wait_in_the_channel_for_the_next():
    top, transmitter, inbox = pdu_link("300 us")
    with running(top):
        for count in (1, 2):
            post(transmitter, "pdus", make_pdu(b"hello"))
            wait_until(lambda count=count: len(inbox.received) == count)


def test_a_burst_that_only_the_end_completes_is_sent_while_readers_still_listen():
    burst, receiver = otfs_cs.link.BurstBuilder(LINK).build(b"hello"), otfs_cs.receiver(LINK)
    assert not otfs_cs.link.BurstReceiver(LINK).push(burst[:-170])
    top, store = gr.top_block(), blocks.message_debug()
    top.connect(source(burst[:-170]), receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    run(top)
    assert store.num_messages() == 1


@given(
    st.floats(0, 300), st.floats(-9000, 9000), st.floats(-0.009, 0.009), st.floats(-0.009, 0.009)
)
def test_nothing_is_left_in_the_channel_after_its_tail(delay, ppm, first, second):
    channel = dsp.MultipathChannel(
        [0, delay], [0, 0], [1, 1], 1, clock_offset_ppm=ppm, time_scales=[first, second]
    )
    channel.process(gaussian(5000))
    channel.process(np.zeros(channel.tail))
    assert np.abs(channel.process(np.zeros(500))).max() < 1e-3


@pytest.mark.parametrize(("count", "chunk"), [(1, None), (7, None), (8, 301), (21, None)])
@pytest.mark.parametrize("has_channel", [False, True])
def test_every_block_comes_through_the_shaper_and_the_synchronizer(has_channel, count, chunk):
    bits = radio.frames(3)[1].ravel()[: 2 * count * GRID.size]
    options = {"carrier_offset_hz": 0.04, "clock_offset_ppm": 20}
    channel = otfs_cs.multipath_channel([900, 903.5], [0, 0.002], [0.9, 0.4j], 2, 0.01, **options)
    chain = [
        otfs_cs.pilot_inserter(GRID, PILOT),
        otfs_cs.idzt_modulator(GRID),
        otfs_cs.pulse_shaper(GRID),
        *[channel] * has_channel,
        synchronizer := otfs_cs.block_synchronizer(GRID, PILOT),
        otfs_cs.dzt_demodulator(GRID, start_tag="otfs_start"),
        otfs_cs.ompbr_estimator(GRID, PILOT, start_tag="otfs_start"),
        otfs_cs.dd_equalizer(GRID, PILOT),
    ]
    out = run_chain(QPSK.modulate(bits), *chain, chunk=chunk)
    np.testing.assert_array_equal(QPSK.demodulate(out.data), bits)
    assert (synchronizer.counts["locks"], synchronizer.counts["losses"]) == (1, 0)


def test_a_frame_too_long_to_keep_is_counted_and_logged(monkeypatch, capfd):
    monkeypatch.setattr("gnuradio.otfs_cs.dsp.synchronization.block_synchronizer._MAX_KEPT", 5000)
    synchronizer = otfs_cs.block_synchronizer(GRID, PILOT)
    out = run_chain(radio.frames(3)[0], otfs_cs.pulse_shaper(GRID), synchronizer)
    assert out.data.size == 16 * GRID.block_len and synchronizer.counts["skipped"] == 8
    assert "skipped the 8 blocks" in "".join(capfd.readouterr())
