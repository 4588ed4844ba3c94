"""The transmitter block: bursts, tags, refusals and its queue."""

import time

import numpy as np
import pmt
import pytest
from gate import Gate
from gnuradio import blocks, gr, otfs_cs, pdu
from gnuradio.otfs_cs.link import BurstBuilder
from gnuradio.otfs_cs.testing import Inbox, collected, finish, post, run, running, wait_until
from packets import (
    make_pdu,
    make_time,
    metadata_of,
    payload_of,
    payloads,
    post_all,
    receive,
    transmit,
)

LINK = otfs_cs.Link(pilots="block")
NOTHING = dict.fromkeys(("sent", "queued", "refused", "overflow", "dropped"), 0)


def built(sent, link=LINK, pad_multiple=1):
    builder = BurstBuilder(link, pad_multiple)
    return [builder.build(payload) for payload in sent]


@pytest.mark.parametrize(("chunk", "pad_multiple"), [(None, 1), (37, 1), (4099, 4096)])
def test_bursts_follow_each_other_with_a_radios_tags(chunk, pad_multiple):
    sent = payloads(1, 500, 1500, 3)
    bursts = built(sent, pad_multiple=pad_multiple)
    out = transmit(otfs_cs.transmitter(LINK, pad_multiple), map(make_pdu, sent), chunk)

    lengths = [burst.size for burst in bursts]
    ends = np.cumsum(lengths)
    assert np.array_equal(out.data, np.concatenate(bursts))
    assert abs(out.data).max() < 1
    assert all(length % pad_multiple == 0 for length in lengths)
    assert out.offsets("packet_len") == out.offsets("tx_sob") == list(ends - lengths)
    assert out.offsets("tx_eob") == list(ends - 1)
    assert [pmt.to_long(value) for value in out.values("packet_len")] == lengths
    assert all(pmt.eq(value, pmt.PMT_T) for value in out.values("tx_sob") + out.values("tx_eob"))
    assert len(out.tags) == 3 * len(sent)


def test_tx_time_opens_its_own_burst_in_the_form_that_uhd_reads():
    as_pair = pmt.cons(pmt.from_long(7), pmt.from_double(1.5))
    times = [{"tx_time": make_time(2**40, 0.25)}, {}, {"tx_time": as_pair}]
    out = transmit(otfs_cs.transmitter(LINK), [make_pdu(b"x", **time) for time in times], 1001)
    assert out.offsets("tx_time") == out.offsets("tx_sob")[::2]
    assert all(map(pmt.equal, out.values("tx_time"), [make_time(2**40, 0.25), make_time(8, 0.5)]))


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (pmt.PMT_NIL, "or a string, not PMT_NIL"),
        (pmt.PMT_T, "not PMT_T"),
        (pmt.from_double(2.5), "not the number 2.5"),
        (pmt.init_u8vector(2, [1, 2]), "not a u8vector of length 2"),
        (pmt.to_pmt({"a": "b"}), "the message is a dictionary"),
        (pmt.cons(pmt.intern("key"), pmt.from_long(7)), "the string 'key' and the number 7"),
        (pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1.0])), "and an f32vector of length 1"),
        (pmt.cons(pmt.from_long(1), pmt.init_u8vector(1, [1])), "PMT_NIL, not the number 1"),
        (pmt.intern(""), "not 0; the message is the string ''"),
        (pmt.intern("é" * 40000), "not 80000; the message is the string 'ééé"),
        (make_pdu(b""), "not 0"),
        (make_pdu(bytes(65536)), "not 65536"),
        (make_pdu(b"x", tx_time=pmt.intern("soon")), "tx_time"),
        (make_pdu(b"x", tx_time=make_time(1, float("nan"))), "tx_time"),
        (make_pdu(b"x", tx_time=make_time(1, -2.0)), "tx_time"),
        (make_pdu(b"x", modulation=pmt.intern("8psk")), "modulation must be"),
        (make_pdu(b"x", modulation=pmt.from_long(4)), "modulation must be a string"),
        (make_pdu(b"x", code=pmt.intern("ldpc-1/2")), 'needs pilots="embedded"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_pdu_is_refused_with_its_reason_and_the_next_goes_out(message, reason, monkeypatch):
    transmitter, warnings = otfs_cs.transmitter(LINK), []
    monkeypatch.setattr(transmitter, "_warn", warnings.append)
    out = transmit(transmitter, [message, make_pdu(b"next")])
    assert np.array_equal(out.data, *built([b"next"]))
    assert len(warnings) == 1 and reason in warnings[0]
    assert transmitter.counts == NOTHING | {"sent": 1, "refused": 1}


@pytest.mark.parametrize(("link", "code"), [(LINK, "none"), (otfs_cs.Link(), "ldpc-3/4")])
def test_a_pdus_modulation_and_code_hold_for_its_burst_alone(link, code):
    choices = [{"modulation": "16QAM"}, {}, {"code": code}, {"modulation": "bpsk", "code": "conv"}]
    sent = payloads(*[900] * 4)
    messages = [
        make_pdu(payload, **{key: pmt.intern(name) for key, name in chosen.items()})
        for payload, chosen in zip(sent, choices, strict=True)
    ]
    got = receive(otfs_cs.receiver(link), transmit(otfs_cs.transmitter(link), messages).data)
    assert list(map(payload_of, got)) == sent
    expected = [("16qam", link.code), ("qpsk", link.code), ("qpsk", code), ("bpsk", "conv")]
    assert [(it["modulation"], it["code"]) for it in map(metadata_of, got)] == expected


def test_strings_go_out_as_their_utf8_bytes():
    text, timed = pmt.intern("grüß 😀"), pmt.to_pmt({"tx_time": (3, 0.5)})
    messages = [text, *(pmt.cons(first, text) for first in (pmt.intern("key"), pmt.PMT_NIL, timed))]
    not_utf8 = pmt.deserialize_str(b"\x02\x00\x02\xe9\xff")
    out = transmit(otfs_cs.transmitter(LINK), [*messages, not_utf8])
    sent = ["grüß 😀".encode()] * 4 + [b"\xe9\xff"]
    assert np.array_equal(out.data, np.concatenate(built(sent)))
    assert out.offsets("tx_time") == out.offsets("tx_sob")[3:4]


def test_a_message_strobes_text_goes_out():
    top, sink, (burst,) = gr.top_block(), blocks.vector_sink_c(), built([b"TEST"])
    top.connect(transmitter := otfs_cs.transmitter(LINK), sink)
    top.msg_connect(blocks.message_strobe(pmt.intern("TEST"), 10), "strobe", transmitter, "pdus")
    with running(top):
        wait_until(lambda: sink.nitems_read(0) >= burst.size)
    assert np.array_equal(collected(sink).data[: burst.size], burst)


def test_a_burst_may_be_longer_than_any_buffer():
    sent = payloads(65535)
    out = transmit(otfs_cs.transmitter(LINK), map(make_pdu, sent))
    assert out.data.size > 1 << 20
    assert np.array_equal(out.data, *built(sent))


def test_ten_thousand_pdus_posted_before_the_start_all_go_out():
    link = otfs_cs.Link(code="none", grid=otfs_cs.Grid(16, 16, 8), samp_rate=1e5)
    top, transmitter = gr.top_block(), otfs_cs.transmitter(link)
    top.connect(transmitter, blocks.null_sink(gr.sizeof_gr_complex))
    post_all(transmitter, [make_pdu(b"x")] * 10_000)
    run(top)
    assert transmitter.get_counts() == NOTHING | {"sent": 10_000}


def test_a_full_queue_refuses_the_newest():
    sent = payloads(*[1000] * 5)
    transmitter = otfs_cs.transmitter(LINK, max_queue_bytes=3000)
    out = transmit(transmitter, map(make_pdu, sent))
    assert np.array_equal(out.data, np.concatenate(built(sent[:3])))
    assert transmitter.counts["overflow"] == 2


def test_the_queue_holds_ten_seconds_of_air_time(capfd):
    link, top, gate = otfs_cs.Link(samp_rate=2e6), gr.top_block(), Gate(1)
    top.connect(transmitter := otfs_cs.transmitter(link), gate, blocks.null_sink(8))
    with running(top):
        post(transmitter, "pdus", message := make_pdu(bytes(1500)))
        wait_until(lambda: not gate.limit)
        for _ in range(999):
            post(transmitter, "pdus", message)
        wait_until(lambda: sum(transmitter.counts.values()) == 1000)
        assert transmitter.counts["queued"] * link.air_time(1500) == pytest.approx(10, abs=0.1)
    assert "raise max_queue_s" in "".join(capfd.readouterr())


def test_nothing_is_lost_when_a_message_source_ends():
    for _ in range(10):  # The end races with the last PDUs.
        top, transmitter = gr.top_block(), otfs_cs.transmitter(LINK)
        cutter = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
        tagger = blocks.stream_to_tagged_stream(1, 1, 10, "packet_len")
        top.connect(blocks.vector_source_b([7] * 300), tagger, cutter)
        top.msg_connect(cutter, "pdus", transmitter, "pdus")
        top.connect(transmitter, blocks.null_sink(gr.sizeof_gr_complex))
        run(top)
        assert transmitter.counts["sent"] == 30


def test_an_idle_transmitter_sleeps_and_a_pdu_wakes_it(monkeypatch):
    top, transmitter, sink = gr.top_block(), otfs_cs.transmitter(LINK), blocks.vector_sink_c()
    top.connect(transmitter, sink)
    calls, process = [], transmitter._process
    monkeypatch.setattr(transmitter, "_process", lambda *ports: calls.append(1) or process(*ports))
    (burst,) = built([b"late"])
    with running(top):
        started = time.monotonic()
        time.sleep(0.2)
        # The scheduler looks in a few times a second. Spinning would make thousands of calls.
        assert len(calls) < 10 + 50 * (time.monotonic() - started)
        post(transmitter, "pdus", make_pdu(b"late"))
        wait_until(lambda: sink.nitems_read(0) == burst.size)
    assert np.array_equal(collected(sink).data, burst)


@pytest.mark.parametrize("rate", [None, 1e6])
def test_port_sent_reports_each_burst_and_what_waits_behind_it(rate):
    link, sent = otfs_cs.Link(pilots="block", samp_rate=rate), payloads(1, 1500, 300)
    transmitter, top, inbox = otfs_cs.transmitter(link, 100), gr.top_block(), Inbox()
    top.connect(transmitter, blocks.null_sink(8))
    top.msg_connect(transmitter, "sent", inbox, "in")
    post_all(transmitter, map(make_pdu, sent))
    run(top)
    sizes = [burst.size for burst in built(sent, link, 100)]
    for k, (size, report) in enumerate(zip(sizes, inbox.drain(), strict=True)):
        queued = sum(sizes[k + 1 :])
        seconds = {"air_time_s": size / rate, "queued_s": queued / rate} if rate else {}
        counts = {"sequence": k, "sample_count": size, "queued_samples": queued}
        assert pmt.to_python(report) == counts | seconds


@pytest.mark.parametrize("rate", [None, 4e3, 2e6])
def test_silence_joins_the_bursts_and_little_of_it_lies_ahead_of_one(rate):
    link, sent = otfs_cs.Link(pilots="block", samp_rate=rate), payloads(5, 700)
    top, transmitter = gr.top_block(), otfs_cs.transmitter(link, idle=True)
    # The copy stands for a radio, since a block of ours would ask for a large buffer.
    radio, gate, sink = blocks.copy(8), Gate(300_000), blocks.vector_sink_c()
    top.connect(transmitter, radio, gate, blocks.head(8, 10**7), sink)
    for _ in range(2):  # GNU Radio works the buffer's size out anew at each start.
        with running(top):
            wait_until(lambda: transmitter.nitems_written(0) > 100_000)
            ahead = transmitter.nitems_written(0) - radio.nitems_read(0)
            assert ahead <= (512 if rate == 4e3 else 8192)
    sink.reset()
    top.start()
    wait_until(lambda: transmitter.nitems_written(0) > 100_000)
    post_all(transmitter, map(make_pdu, sent))
    gate.opened.set()
    finish(top)

    out = collected(sink)
    expected = np.zeros_like(out.data)
    for start, burst in zip(out.offsets("packet_len"), built(sent), strict=True):
        expected[start : start + burst.size] = burst
    assert np.array_equal(out.data, expected) and len(out.tags) == 2 and out.tags[0][0] > 100_000


def test_a_burst_that_a_stop_cuts_short_is_counted_and_not_sent_again(capfd):
    sent = payloads(20_000, 5)
    top, transmitter = gr.top_block(), otfs_cs.transmitter(LINK)
    top.connect(transmitter, blocks.head(gr.sizeof_gr_complex, 10), blocks.vector_sink_c())
    for payload in sent:
        post(transmitter, "pdus", make_pdu(payload))
    run(top)
    assert transmitter.counts["queued"] == 2
    top.disconnect_all()
    out = transmit(transmitter, [])
    assert np.array_equal(out.data, built(sent)[1]) and out.offsets("tx_sob") == [0]
    assert transmitter.counts == NOTHING | {"sent": 2, "dropped": 1}
    assert "cut off 1 bursts" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    "arguments",
    [{"link": "qpsk"}, {"pad_multiple": 0}, {"max_queue_bytes": -1}, {"max_queue_s": 0}],
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        otfs_cs.transmitter(**{"link": LINK, **arguments})
