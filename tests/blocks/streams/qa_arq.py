"""Two stations in a flowgraph, through real bursts."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_cs, pdu
from gnuradio.otfs_cs.blocks import _outbox
from gnuradio.otfs_cs.testing import Inbox, connect_idle_source, post, running, wait_until
from link.stations import two_way
from packets import make_pdu, metadata_of, payload_of, payloads

LINK = otfs_cs.Link(samp_rate=2e6)


class Blanker(otfs_cs.Block):
    """Silences the first fifth of each period."""

    def __init__(self, period):
        super().__init__("blanker", [np.complex64], [np.complex64])
        self.period = period

    def _process(self, inputs, outputs):
        count = min(len(inputs[0]), len(outputs[0]))
        phase = (self.nitems_read(0) + np.arange(count)) % self.period
        outputs[0][:count] = inputs[0][:count] * (5 * phase >= self.period)
        return count, count


def inbox(top, block, port):
    top.msg_connect(block, port, box := Inbox(), "in")
    return box.received


def air(seed, link=LINK):
    delays = [0, 3.3 / link.samp_rate]
    return otfs_cs.multipath_channel(delays, [0, 0], [0.8, 0.6j], link.samp_rate, 0.02, seed)


def wired(**options):
    """Two stations with no bursts between them."""
    top, ends = gr.top_block(), [otfs_cs.arq(LINK, **options) for _ in range(2)]
    for near, far in ends, ends[::-1]:
        top.msg_connect(near, "air", far, "heard")
    return top, ends


def test_every_packet_arrives_both_ways_through_channels_that_blank_a_fifth_of_the_time():
    top, ends = two_way(LINK, [[Blanker(100_000), air(0)], [Blanker(170_000), air(1)]])
    sent = [payloads(*[1, 1500, 64, 700] * 25, seed=side) for side in (0, 1)]
    got, reports = ([inbox(top, it, port) for it in ends] for port in ("delivered", "status"))
    bursts = inbox(top, ends[0], "air")
    for end, packets in zip(ends, sent, strict=True):
        for payload in packets:
            post(end, "send", make_pdu(payload))

    def is_done(side):
        return reports[side] and pmt.to_python(reports[side][-1])["acknowledged"] == len(got[side])

    with running(top):
        wait_until(lambda: min(map(len, got)) >= 30)
        top.lock()  # It cuts off the bursts that are under way.
        top.unlock()
        wait_until(lambda: min(map(len, got)) >= 100 and is_done(0) and is_done(1))
    assert [list(map(payload_of, it)) for it in got] == sent[::-1]
    for end, report in zip(ends, reports, strict=True):
        status = pmt.to_python(report[-1])
        assert status.keys() == end.get_status().keys() and end.error is None
        assert status["repeats"] > 0 and status["failed"] == status["backlog"] == 0
    assert {"bpsk", "64qam"} <= {metadata_of(it)["modulation"] for it in bursts}


def test_a_station_outlives_the_source_of_its_packets():
    (top, (near, far)), (sent,) = wired(), payloads(3000)
    cutter = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    tagger = blocks.stream_to_tagged_stream(1, 1, 100, "packet_len")
    top.connect(blocks.vector_source_b(list(sent)), tagger, cutter)
    top.msg_connect(cutter, "pdus", near, "send")
    there, back = inbox(top, far, "delivered"), inbox(top, near, "delivered")
    with running(top):
        wait_until(lambda: len(there) == 30)
        post(far, "send", pmt.intern("thanks"))
        wait_until(lambda: back)
    assert b"".join(map(payload_of, there)) == sent and payload_of(*back) == b"thanks"


def test_what_fails_comes_back_with_its_reason(capfd):
    top, station = gr.top_block(), otfs_cs.arq(LINK, timeout_s=0.01, max_queue_bytes=200)
    connect_idle_source(top, station, "heard")
    failed, sent = inbox(top, station, "failed"), [b"", b"one", bytes(65500), b"two", b"three"]
    for port in "send", "heard", "sent":
        post(station, port, pmt.PMT_T)
    for payload in sent:
        post(station, "send", make_pdu(payload))
    with running(top):
        wait_until(lambda: len(failed) == 5)
    reasons = {payload_of(it): metadata_of(it)["reason"] for it in failed}
    assert [reasons[it] for it in sent] == ["refused", "timeout", "refused", "timeout", "refused"]
    assert station.error is None and station.status["failed"] == 5
    log = "".join(capfd.readouterr())
    assert log.count("ignored a message") == 6 and "2 packets have failed" in log


def test_a_slow_reader_holds_the_sender_back_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(_outbox, "MAX_WAITING_BYTES", 2_500_000)  # Some 600 messages.
    (top, (near, far)), sent = wired(), payloads(*[10] * 700)

    class Reader(Inbox):
        def _keep(self, message):
            wait_until(lambda: self.may_read)
            self.received.append(message)

    reader = Reader()
    reader.may_read = False
    top.msg_connect(far, "delivered", reader, "in")
    for payload in sent:
        post(near, "send", make_pdu(payload))
    with running(top):
        wait_until(lambda: far.status["delivered"] and not near.status["connected"])
        reader.may_read = True
        wait_until(lambda: len(reader.received) == 700)
    assert list(map(payload_of, reader.received)) == sent and not far.shed_messages


@pytest.mark.parametrize("link", [otfs_cs.Link(), otfs_cs.Link(pilots="block", samp_rate=2e6)])
def test_no_rate_no_throttle_and_either_format_will_do(link):
    top, (near, far) = two_way(link, [[], []], throttled=False)
    got, sent = inbox(top, far, "delivered"), payloads(1, 3000, 20)
    for payload in sent:
        post(near, "send", make_pdu(payload))
    with running(top):
        wait_until(lambda: len(got) == 3)
    assert list(map(payload_of, got)) == sent
