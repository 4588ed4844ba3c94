"""block_synchronizer, and the chain behind it, in flowgraphs."""

import numpy as np
import pmt
import pytest
import radio
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs import Paths, block_synchronizer, dsp
from gnuradio.otfs_cs.testing import (
    Inbox,
    collected,
    gaussian,
    make_tag,
    run,
    run_chain,
    running,
    source,
    wait_until,
)
from packets import make_time
from radio import GRID, PILOT, QPSK

PATHS = Paths([0.3, 3.8, 7.5], [-1.4, 0.6, 1.8], [0.8, 0.48j, -0.36j])
FRAME = 8 * GRID.block_len
SENT, BITS = radio.frames(6)
OFFSETS = {"carrier_offset_hz": 0.04, "clock_offset_ppm": 100}
HEARD = radio.through(radio.shaped(SENT), PATHS, 25, delay=900, **OFFSETS) + 0.05


def receiving_chain():
    return [
        block_synchronizer(GRID, PILOT),
        otfs_cs.dzt_demodulator(GRID, start_tag="otfs_start"),
        otfs_cs.ompbr_estimator(GRID, PILOT, start_tag="otfs_start"),
        otfs_cs.dd_equalizer(GRID, PILOT),
    ]


@pytest.mark.parametrize("chunk", [None, 101])
def test_it_gives_the_blocks_that_the_array_class_does(chunk):
    tags = [make_tag(5, "early"), make_tag(20_001, "mark")]
    out = run_chain(HEARD, block_synchronizer(GRID, PILOT), tags=tags, chunk=chunk)
    expected = dsp.BlockSynchronizer(GRID, PILOT).process(HEARD)
    np.testing.assert_array_equal(out.data, np.concatenate([it.samples for it in expected]))
    assert out.offsets("otfs_start") == out.offsets("otfs_sync") == [FRAME * n for n in range(6)]
    assert out.offsets("early") == [0]
    assert out.offsets("mark") == [pytest.approx((20_001 - expected[0].start_sample) / 2, abs=1.1)]


@pytest.mark.parametrize("chunk", [None, 301])
def test_the_whole_chain_needs_nothing_more_set(chunk):
    data = QPSK.modulate(BITS)
    rays = PATHS.delay + 900, PATHS.doppler / GRID.size, PATHS.gain
    chain = [
        otfs_cs.pilot_inserter(GRID, PILOT),
        otfs_cs.idzt_modulator(GRID),
        otfs_cs.pulse_shaper(GRID),
        otfs_cs.multipath_channel(*rays, 2, 0.02, **OFFSETS),
        *receiving_chain(),
    ]
    out = run_chain(data, *chain, chunk=chunk, ports=[(chain[-2], "paths")])
    assert np.mean(QPSK.demodulate(out.data) != BITS.ravel()) < 1e-3
    for number, message in enumerate(out.messages["paths"]):
        tag, sent = pmt.to_python(message), number * FRAME + 8
        assert (tag["block"], tag["band"]) == (8 * number, 1)
        arrival = (sent + 8 + 900 + PATHS.delay) * 1.0001  # The channel's latency is 8 symbols.
        assert tag["delay"] + tag["delay_offset"] == pytest.approx(arrival - sent, abs=0.02)
        assert tag["delay"] + tag["start_sample"] / 2 == pytest.approx(arrival, abs=0.02)
        doppler = tag["doppler"] + (tag["carrier_offset"] - 0.04) * GRID.size
        assert doppler == pytest.approx(PATHS.doppler, abs=0.02)
    assert len(out.messages["paths"]) == 6


def test_path_tags_tell_the_time_of_their_blocks():
    tags = [
        make_tag(0, "rx_rate", pmt.from_double(2e6)),
        make_tag(0, "rx_time", make_time(1_700_000_000, 0.5)),
        make_tag(25_000, "rx_time", make_time(1_700_000_007, 0.0)),
    ]
    chain = receiving_chain()
    out = run_chain(HEARD, *chain, tags=tags, ports=[(chain[-2], "paths")])
    reports = [pmt.to_python(it) for it in out.messages["paths"] + out.values("otfs_equalized")]
    assert len(reports) == 48
    for tag in reports:
        # A new time reaches the blocks at the next pilot.
        pilot_start = tag["start_sample"] - tag["block"] % 8 * 2 * GRID.block_len
        origin = 0.5 if pilot_start < 25_000 else 7 - 25_000 / 2e6
        seconds = tag["rx_time"][0] - 1_700_000_000 + tag["rx_time"][1]
        assert seconds == pytest.approx(origin + tag["start_sample"] / 2e6, abs=5e-7)
        assert tag["carrier_offset_hz"] == pytest.approx(tag["carrier_offset"] * 1e6)
        assert tag["delay_s"] == pytest.approx(tag["delay"] / 1e6)


def test_it_says_when_it_loses_lock_and_when_it_locks_again(capfd):
    chain = receiving_chain()
    out = run_chain(np.delete(HEARD, slice(23_000, 23_777)), *chain)
    log = "".join(capfd.readouterr())
    assert log.count("lost lock: a pilot") == log.count("locked again") == 1
    assert chain[0].counts["locks"] == 2
    assert np.mean(QPSK.demodulate(out.data[-7 * 512 :]) != BITS[-1].ravel()) < 1e-3


@pytest.mark.parametrize(
    ("samples", "period", "cause"),
    [(gaussian(100_000), 8, "found no pilot"), (HEARD, 5, "check pilot_period")],
)
def test_without_a_lock_nothing_comes_out_and_it_says_why(samples, period, cause, capfd):
    block = block_synchronizer(GRID, PILOT, period)
    assert run_chain(np.resize(samples, 1_200_000), block).data.size == 0
    assert "".join(capfd.readouterr()).count(cause) == 1


def test_it_starts_afresh_after_a_restart():
    top, block = gr.top_block(), block_synchronizer(GRID, PILOT)
    endless = radio.shaped(np.tile(SENT, 2))[2 * FRAME : 14 * FRAME]
    top.connect(source(endless, repeat=True), block, blocks.null_sink(8))
    for locks in (1, 2):
        with running(top):
            wait_until(lambda: block.nitems_written(0) > 20 * FRAME)
        assert (block.counts["locks"], block.counts["losses"], block.error) == (locks, 0, None)


ARRAY = dsp.LinearArray(4)


def fed(top, rows, chunks, tags=((),) * 4):
    """A synchronizer for four antennas, whose inputs come in `chunks` of their own."""
    synchronizer = block_synchronizer(GRID, PILOT, 4, array=ARRAY)
    for port, (row, chunk, own) in enumerate(zip(rows, chunks, tags, strict=True)):
        feed = blocks.copy(gr.sizeof_gr_complex)  # A source with tags gives all at once.
        feed.set_max_noutput_items(chunk)
        top.connect(source(row, own), feed, (synchronizer, port))
    return synchronizer


@pytest.mark.parametrize("shortest", [0, 2])
@pytest.mark.parametrize("chunks", [(8191, 101, 997, 13), (7, 8191, 8191, 8191)])
def test_each_antenna_gets_its_blocks_to_the_last_and_its_tags(chunks, shortest):
    top, rows = gr.top_block(), radio.array_draw(0)[2]
    last_start = dsp.BlockSynchronizer(GRID, PILOT, 4, array=ARRAY).process(rows)[-1].start_sample
    rows = rows[:, : int(last_start) + 2 * GRID.block_len + 2]
    # The others are longer than a buffer, so that the shortest is the only one to end.
    longer = [np.pad(row, (0, 140_000 * (port != shortest))) for port, row in enumerate(rows)]
    tags = [
        [make_tag(9001, f"mark {port}"), make_tag(0, "rx_rate", pmt.from_double(2e6))]
        for port in range(4)
    ]
    synchronizer, sinks = fed(top, longer, chunks, tags), [blocks.vector_sink_c() for _ in rows]
    for port, sink in enumerate(sinks):
        top.connect((synchronizer, port), sink)
    run(top, 20)
    twin = dsp.BlockSynchronizer(GRID, PILOT, 4, array=ARRAY)
    expected, last = twin.process(rows), twin.finish()
    assert last and len(expected + last) == 16
    for port, out in enumerate(map(collected, sinks)):
        np.testing.assert_array_equal(
            out.data, np.hstack([it.samples[port] for it in expected + last])
        )
        for key in "otfs_start", "otfs_sync", "rx_rate":
            assert out.offsets(key) == [4 * GRID.block_len * n for n in range(4)]
        assert [key for _, key, _ in out.tags if key.startswith("mark")] == [f"mark {port}"]
        place = (9001 - expected[0].start_sample) / 2
        assert out.offsets(f"mark {port}") == [pytest.approx(place, abs=1.1)]


@pytest.mark.parametrize("seed", [100, 101, 102])
def test_a_radio_with_four_inputs_gives_angles_and_bits(seed):
    top, (paths, bits, rows) = gr.top_block(), radio.array_draw(seed)
    synchronizer, inbox, sink = (
        fed(top, rows, (1013, 301, 4099, 77)),
        Inbox(),
        blocks.vector_sink_c(),
    )
    estimator = otfs_cs.ompbr_estimator(GRID, PILOT, 4, start_tag="otfs_start", array=ARRAY)
    equalizer = otfs_cs.dd_equalizer(GRID, PILOT, array=ARRAY)
    for port in range(4):
        demodulator = otfs_cs.dzt_demodulator(GRID, start_tag="otfs_start")
        top.connect((synchronizer, port), demodulator, (estimator, port), (equalizer, port))
    top.connect(equalizer, sink)
    top.msg_connect(estimator, "paths", inbox, "in")
    run(top)
    np.testing.assert_array_equal(QPSK.demodulate(sink.data()), bits.ravel())
    angles = [pmt.to_python(message)["angle_deg"][:3] for message in inbox.drain()]
    np.testing.assert_allclose(angles, [paths.angle_deg] * 4, atol=1)
