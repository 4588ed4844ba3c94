"""stream_transmitter and stream_receiver: packets, the stream's end, and back pressure."""

import gc
import math
import time
import weakref

import numpy as np
import pmt
import pytest
from gate import Gate
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs import stream_receiver, stream_transmitter
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.testing import (
    Inbox,
    collected,
    finish,
    make_tag,
    run,
    run_chain,
    running,
    source,
    wait_until,
)
from hypothesis import example, given, settings
from hypothesis import strategies as st
from packets import make_time, payload_of, payloads
from scipy.signal import resample_poly

LINK = otfs_cs.Link("64qam", "none", pilots="embedded", samp_rate=2e6)


def length_tags(*places, key="packet_len"):
    return [make_tag(offset, key, pmt.from_long(length)) for offset, length in places]


def heard(samples):
    return [burst.payload for burst in BurstReceiver(LINK, paths=False).push(samples)]


def bursts(sent, link=LINK):
    builder = BurstBuilder(link)
    return [builder.build(payload) for payload in sent]


def lengths(out):
    return [pmt.to_long(value) for value in out.values("packet_len")]


@pytest.mark.parametrize(("size", "chunk"), [(0, None), (1, None), (2048, None), (2500, 37)])
def test_a_plain_stream_becomes_the_transmitters_bursts_to_the_last_byte(size, chunk):
    (data,) = payloads(size)
    transmitter = stream_transmitter(LINK, max_wait=None)
    out = run_chain(data, transmitter, chunk=chunk)
    expected = bursts(data[start : start + 1024] for start in range(0, size, 1024))
    assert np.array_equal(out.data, np.concatenate([[], *expected]))
    assert lengths(out) == [burst.size for burst in expected]
    assert len(out.offsets("tx_sob")) == len(out.offsets("tx_eob")) == len(expected)
    assert transmitter.get_counts() == {"sent": len(expected), "dropped": 0}


@settings(max_examples=12)
@given(st.lists(st.tuples(st.booleans(), st.integers(1, 300)), max_size=5), st.integers(20, 999))
@example([(False, 250), (True, 300), (True, 1), (False, 7)], 33)
def test_tagged_packets_keep_their_lengths_among_plain_bytes(parts, chunk):
    places, expected, offset, plain = [], [], 0, 0
    for tagged, length in [*parts, (True, 5)]:
        if tagged:
            expected += [min(100, plain - at) for at in range(0, plain, 100)] + [length]
            places.append((offset, length))
        offset, plain = offset + length, 0 if tagged else plain + length
    (data,) = payloads(offset)
    chain = stream_transmitter(LINK, 100, max_wait=None), stream_receiver(LINK, paths=False)
    out = run_chain(data, *chain, tags=length_tags(*places), chunk=chunk)
    assert out.data.tobytes() == data
    assert lengths(out) == expected
    assert out.offsets("packet_len") == np.cumsum([0, *expected[:-1]]).tolist()


def test_a_tagged_packet_may_be_the_longest_or_be_cut_short_by_the_end():
    (data,) = payloads(65535 + 700)
    tagger = blocks.stream_to_tagged_stream(1, 1, 65535, "length")
    ends = (block(LINK, length_tag="length") for block in (stream_transmitter, stream_receiver))
    out = run_chain(data, tagger, *ends)
    assert out.data.tobytes() == data
    assert [pmt.to_long(value) for value in out.values("length")] == [65535, 700]


def test_bad_tags_are_logged_and_cost_no_byte(capfd):
    (data,) = payloads(30)
    tags = [*length_tags((0, 0), (10, 70000)), make_tag(20, "packet_len"), make_tag(20, "tx_time")]
    out = run_chain(data, stream_transmitter(LINK, max_wait=None), tags=tags)
    assert heard(out.data) == [data[:10], data[10:20], data[20:]]
    log = "".join(capfd.readouterr())
    assert log.count("ignored a tag") == 4 and "not the number 70000" in log


def test_a_time_opens_a_packet_and_an_empty_name_ignores_lengths():
    tags = [*length_tags((0, 2)), make_tag(4, "tx_time", make_time(7, 0.5))]
    transmitter = stream_transmitter(LINK, length_tag="", max_wait=None, pad_multiple=4096)
    out = run_chain(b"nowslater", transmitter, tags=tags)
    assert heard(out.data) == [b"nows", b"later"]
    assert out.offsets("tx_time") == [4096]


@pytest.mark.parametrize(("tags", "expected"), [([], [3, 4]), (length_tags((0, 7)), [7])])
def test_a_stalled_source_flushes_a_plain_packet_but_never_splits_a_tagged_one(tags, expected):
    top, gate, sink = gr.top_block(), Gate(3, np.uint8), blocks.vector_sink_b()
    transmitter, receiver = stream_transmitter(LINK, max_wait=0.01), stream_receiver(LINK)
    top.connect(source(b"one two", tags, dtype=np.uint8), gate, transmitter, receiver, sink)
    top.start()
    wait_until(lambda: not gate.limit)
    time.sleep(0.15)
    wait_until(lambda: tags or sink.data())
    gate.opened.set()
    finish(top)
    assert bytes(sink.data()) == b"one two" and lengths(collected(sink)) == expected


def test_a_stalled_sink_holds_the_source_back_and_then_all_arrives():
    (data,) = payloads(1_500_000)
    top, gate, sink = gr.top_block(), Gate(0, np.uint8), blocks.vector_sink_b()
    head = source(data, dtype=np.uint8)
    transmitter, receiver = stream_transmitter(LINK, 16000), stream_receiver(LINK, paths=False)
    top.connect(head, transmitter, receiver, gate, sink)
    top.start()

    def has_stalled():
        before = transmitter.counts, receiver.counts
        time.sleep(0.2)
        return receiver.counts["delivered"] > 8 and before == (transmitter.counts, receiver.counts)

    wait_until(has_stalled)
    taken = head.nitems_written(0)
    gate.opened.set()
    finish(top)
    assert taken < 700_000
    assert bytes(sink.data()) == data


@pytest.mark.parametrize("threads", [1, 3])
def test_the_last_packet_arrives_even_if_only_the_streams_end_completes_it(threads):
    link = otfs_cs.Link(pilots="embedded", samp_rate=2e6)
    sent = payloads(300, 5)
    samples = resample_poly(np.concatenate(bursts(sent, link)), 6, 5)[
        :-170
    ]  # Into the final silence.
    assert len(BurstReceiver(link, 2.4e6).push(samples)) == 1
    receiver = stream_receiver(link, 2.4e6, threads=threads)
    out = run_chain(samples, receiver, ports=[(receiver, "pdus")])
    assert out.data.tobytes() == b"".join(sent)
    assert list(map(payload_of, out.messages["pdus"])) == sent
    assert receiver.get_counts()["delivered"] == 2 and receiver.get_status().cause == "ok"


def gaps(out):
    return [(offset, pmt.to_long(value)) for offset, key, value in out.tags if key == "otfs_gap"]


def damaged(burst):
    """With its header whole."""
    return burst * np.where(
        np.arange(burst.size) < burst.size - 2000, 1, 1j ** np.arange(burst.size)
    )


def test_lost_packets_are_logged_and_the_byte_after_them_is_tagged(capfd):
    first, _, _, fourth, fifth = bursts([b"first", b"second", b"third", b"fourth", b"fifth"])
    receiver = stream_receiver(LINK, length_tag="")
    samples, ports = np.concatenate([first, fourth, fifth]), [(receiver, "status")]
    out = run_chain(samples, receiver, chunk=3, ports=ports)
    assert out.data.tobytes() == b"firstfourthfifth"
    assert out.offsets("otfs_packet") == [0, 5, 11] and gaps(out) == [(5, 2)] and len(out.tags) == 4
    assert [pmt.to_python(it)["sequence"] for it in out.values("otfs_packet")] == [0, 3, 4]
    assert "2 lost before packet 3" in "".join(capfd.readouterr())
    status = pmt.to_python(out.messages["status"][-1])
    assert status["cause"] == "loss" and status["loss_rate"] in (2 / 4, 2 / 5)


@pytest.mark.parametrize("harm", [damaged, lambda burst: burst[:-2000]])
def test_the_loss_of_the_first_and_the_last_packet_is_logged(harm, capfd):
    sent = payloads(2000, 5, 2000)
    first, second, third = bursts(sent)
    receiver = stream_receiver(LINK)
    out = run_chain(np.concatenate([damaged(first), second, harm(third)]), receiver)
    assert out.data.tobytes() == sent[1] and gaps(out) == [(0, 1)]
    assert receiver.counts["missing"] == 2
    log = "".join(capfd.readouterr())
    assert log.count("1 lost before packet 1") == log.count("end is lost: 1 or more") == 1


def test_a_gap_shows_across_a_change_of_link():
    other, top, sink = otfs_cs.Link(sps=3), gr.top_block(), blocks.vector_sink_b()
    first, third = bursts([b"a"])[0], bursts([b"a", b"b", b"c"], other)[2]
    gate, receiver = Gate(first.size), stream_receiver(LINK)
    top.connect(source(np.append(first, third)), gate, receiver, sink)
    top.start()
    wait_until(lambda: sink.data() and receiver.nitems_read(0) >= first.size - 1)
    receiver.set_link(other)
    gate.opened.set()
    finish(top)
    assert bytes(sink.data()) == b"ac" and gaps(collected(sink)) == [(1, 1)]


@pytest.mark.parametrize("stalled", ["samples", "bytes"])
def test_unlock_repeats_nothing_and_what_it_drops_is_logged_counted_and_tagged(stalled, capfd):
    (data,) = payloads(800_000)
    top, sink = gr.top_block(), blocks.vector_sink_b()
    transmitter = stream_transmitter(LINK, 4000, max_wait=None)
    receiver = stream_receiver(LINK, paths=False)
    gate = Gate(50_000) if stalled == "samples" else Gate(8000, np.uint8)
    middle = (gate, receiver) if stalled == "samples" else (receiver, gate)
    top.connect(source(data, dtype=np.uint8), transmitter, *middle, sink)
    top.start()

    def has_stalled():
        before = transmitter.counts, receiver.counts
        time.sleep(0.3)
        return not gate.limit and sink.data() and before == (transmitter.counts, receiver.counts)

    wait_until(has_stalled)
    top.lock()
    before = len(sink.data())
    top.unlock()
    gate.opened.set()
    finish(top)

    out = collected(sink, dtype=np.uint8)
    # Offsets count from 0 again after `unlock()`.
    pieces = [it.tobytes() for it in np.split(out.data, [before + at for at, _ in gaps(out)])]
    starts = [data.index(piece) for piece in pieces]
    ends = [start + len(piece) for start, piece in zip(starts, pieces, strict=True)]
    assert starts[0] == 0 and ends[-1] == len(data) and all(np.less(ends[:-1], starts[1:]))
    lost = math.ceil((len(data) - out.data.size) / 4000)
    assert sum(count for _, count in gaps(out)) == lost > 30
    assert receiver.counts["missing"] + receiver.counts["dropped"] == lost
    assert 30 < transmitter.counts["dropped"] <= receiver.counts["missing"]
    log = "".join(capfd.readouterr())
    assert "bytes that were not sent" in log and "cut off" in log and "has a gap" in log
    assert ("bytes, from" in log) == (stalled == "bytes")


def test_a_flowgraph_ends_with_its_sink_and_runs_again_on_another_link():
    top, head, sink = gr.top_block(), blocks.head(1, 3000), blocks.vector_sink_b()
    ends = stream_transmitter(LINK), stream_receiver(LINK)
    top.connect(source(b"x", repeat=True, dtype=np.uint8), *ends, head, sink)
    for link in LINK, otfs_cs.Link(pilots="block"):
        for block in ends:
            block.set_link(link)
        head.reset()
        sink.reset()
        run(top)
        assert bytes(sink.data()) == b"x" * 3000
        assert pmt.to_python(collected(sink).values("otfs_packet")[-1])["code"] == link.code


def test_idle_blocks_sleep(monkeypatch):
    top, calls, ends = gr.top_block(), [], (stream_transmitter(LINK), stream_receiver(LINK))
    top.connect(blocks.null_source(1), Gate(0, np.uint8), *ends, blocks.null_sink(1))
    for block in ends:
        needed = block._needed
        monkeypatch.setattr(block, "_needed", lambda needed=needed: calls.append(1) or needed())
    with running(top):
        started = time.monotonic()
        time.sleep(0.2)
        # The scheduler asks up to 18 times each time that it looks in.
        assert len(calls) < 18 * (10 + 50 * (time.monotonic() - started))


def test_dropped_blocks_live_as_long_as_their_flowgraph_and_no_longer():
    top, sink, inbox = gr.top_block(), blocks.vector_sink_b(), Inbox()
    ends = [stream_transmitter(LINK), stream_receiver(LINK)]
    top.connect(source(b"kept", dtype=np.uint8), *ends, sink)
    top.msg_connect(ends[1], "pdus", inbox, "in")
    # Not the blocks themselves: Python may clear a weak reference to a block that is adopted.
    parts = [weakref.ref(ends[0]._builder), weakref.ref(ends[1]._receiver)]
    ends.clear()
    Inbox()  # Any new block frees those that are unused.
    run(top)
    assert bytes(sink.data()) == b"kept" and len(inbox.drain()) == 1
    del top
    gc.collect()
    Inbox()
    gc.collect()
    assert [part() for part in parts] == [None, None]


def test_an_error_inside_ends_the_flowgraph_and_is_kept(monkeypatch):
    receiver = stream_receiver(LINK)
    monkeypatch.setattr(receiver, "_hand_over", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run_chain(b"x", stream_transmitter(LINK), receiver)


@pytest.mark.parametrize(
    ("block", "bad"),
    [
        (stream_transmitter, {"link": "qpsk"}),
        (stream_transmitter, {"packet_bytes": 0}),
        (stream_transmitter, {"packet_bytes": 65536}),
        (stream_transmitter, {"max_wait": -1}),
        (stream_transmitter, {"length_tag": 5}),
        (stream_receiver, {"link": None}),
        (stream_receiver, {"threads": 0}),
    ],
)
def test_a_bad_argument_is_named(block, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        block(**{"link": LINK, **bad})
