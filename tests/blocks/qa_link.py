"""Transmitter, channel and receiver in one flowgraph."""

import dataclasses
import threading
import time

import pytest
from gnuradio import gr, otfs_cs
from gnuradio.otfs_cs.testing import Inbox, finish, post, run, running, wait_until
from packets import make_pdu, metadata_of, payload_of, payloads, post_all

# Its strips are short enough for the paths below.
EMBEDDED = otfs_cs.Link.for_channel(2e6, max_delay_s=6e-6, max_doppler_hz=2400)


class Loopback(gr.top_block):
    """Three moving paths, with carrier and clock offset."""

    def __init__(self, link, receiver_link=None, snr_db=40, chunk=None, paths=True):
        super().__init__()
        self.tx = otfs_cs.transmitter(link)
        self.rx = otfs_cs.receiver(receiver_link or link, paths=paths)
        self.inbox = Inbox()
        channel = otfs_cs.multipath_channel(
            [0, 2.3e-6, 5.6e-6],
            [1500, -2400, 600],
            [0.85, 0.45j, -0.27],
            link.sps * 1e6,
            noise_voltage=0.2 * link.sps**0.5 * 10 ** (-snr_db / 20),
            carrier_offset_hz=-31e3,
            clock_offset_ppm=-35,
        )
        self.connect(self.tx, channel, self.rx)
        self.msg_connect(self.rx, "pdus", self.inbox, "in")
        if chunk:
            self.tx.set_max_noutput_items(chunk)
            channel.set_max_noutput_items(chunk)

    def carry(self, payload):
        """Send a lone packet through the running flowgraph, and return its metadata."""
        self.inbox.received.clear()
        post(self.tx, "pdus", make_pdu(payload))
        wait_until(lambda: self.inbox.received)
        assert [payload_of(pdu) for pdu in self.inbox.received] == [payload]
        return metadata_of(self.inbox.received[0])


@pytest.mark.parametrize("code", ["conv", "none"])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
def test_the_receiver_learns_modulation_and_code_from_the_header(modulation, code):
    top = Loopback(
        otfs_cs.Link(modulation, code, pilots="block"), otfs_cs.Link(pilots="block"), chunk=1013
    )
    sent = payloads(1, 4096, 333)
    post_all(top.tx, map(make_pdu, sent))
    run(top)
    got = top.inbox.drain()
    assert [payload_of(pdu) for pdu in got] == sent
    assert {(m["modulation"], m["code"]) for m in map(metadata_of, got)} == {(modulation, code)}


@pytest.mark.parametrize(
    ("modulation", "code"),
    [
        ("bpsk", "ldpc-1/2"),
        ("qpsk", "ldpc-2/3"),
        ("16qam", "ldpc-3/4"),
        ("64qam", "ldpc-5/6"),
        ("16qam", "conv"),
        ("qpsk", "none"),
    ],
)
def test_so_it_does_with_embedded_pilots(modulation, code):
    link = dataclasses.replace(EMBEDDED, modulation=modulation, code=code)
    top, sent = Loopback(link, EMBEDDED, chunk=1013), payloads(1, 4096, 333)
    post_all(top.tx, map(make_pdu, sent))
    run(top)
    got = top.inbox.drain()
    assert [payload_of(pdu) for pdu in got] == sent
    assert {(m["modulation"], m["code"]) for m in map(metadata_of, got)} == {(modulation, code)}


@pytest.mark.parametrize(
    "link", [otfs_cs.Link(pilots="block"), EMBEDDED], ids=lambda link: link.pilots
)
def test_back_to_back_packets_arrive_at_15_db(link):
    top, sent = Loopback(link, snr_db=15), payloads(*[500] * 100)
    post_all(top.tx, map(make_pdu, sent))
    run(top)
    assert [payload_of(pdu) for pdu in top.inbox.drain()] == sent


def test_a_slow_reader_loses_symbols_but_holds_the_packets_back(monkeypatch):
    class Slow(Inbox):
        def _keep(self, message):
            awake.wait()
            super()._keep(message)

    monkeypatch.setattr("gnuradio.otfs_cs.blocks._outbox.MAX_WAITING_BYTES", 400_000)
    awake, top, sent = threading.Event(), Loopback(EMBEDDED, chunk=5000), payloads(*[500] * 100)
    readers = {"pdus": Slow(), "symbols": Slow()}
    for port, reader in readers.items():
        top.msg_connect(top.rx, port, reader, "in")
    post_all(top.tx, map(make_pdu, sent))
    top.start()
    try:
        wait_until(lambda: top.rx.counts["delivered"] > 40)  # Half the ceiling is 44.
        time.sleep(0.3)
        assert top.rx.counts["delivered"] < 100
    finally:
        awake.set()
    finish(top)
    assert [payload_of(pdu) for pdu in readers["pdus"].drain()] == sent
    assert len(readers["symbols"].drain()) == 100 - top.rx.shed_messages["symbols"] < 90


def test_the_link_may_change_while_it_runs():
    link = otfs_cs.Link(pilots="block")
    with running(Loopback(link)) as top:
        first = top.carry(b"one")
        top.tx.set_link(dataclasses.replace(link, modulation="16qam"))
        top.rx.set_link(dataclasses.replace(link, samp_rate=2e6))
        second = top.carry(b"two")
        assert second["modulation"] == "16qam" and "delay_s" in second

        for end in top.tx, top.rx:
            end.set_link(otfs_cs.Link(grid=otfs_cs.Grid(64, 16, 32), pilot_period=4))
        third = top.carry(b"three")
        assert third["sequence"] == 2 and top.rx.counts["delivered"] == 3
        expected = first["start_sample"] + first["sample_count"] + second["sample_count"]
        assert third["start_sample"] == pytest.approx(expected, abs=2)


@pytest.mark.parametrize("paths", [True, False])
def test_the_format_may_change_while_it_runs(paths):
    links = [
        EMBEDDED,
        dataclasses.replace(EMBEDDED, code="ldpc-5/6"),
        dataclasses.replace(EMBEDDED, pilot_rows=32),
        otfs_cs.Link(pilots="block"),
        EMBEDDED,
    ]
    with running(Loopback(otfs_cs.Link(pilots="block"), paths=paths)) as top:
        last = top.carry(b"first")
        for link in links:
            top.tx.set_link(link)
            top.rx.set_link(link)
            expected = last["start_sample"] + last["sample_count"]
            last = top.carry(b"next")
            assert last["start_sample"] == pytest.approx(expected, abs=2)
            assert (last["code"], len(last["gain"]) > 0) == (link.code, paths)
    assert top.rx.counts["delivered"] == 6


@pytest.mark.parametrize(
    "link", [otfs_cs.Link(pilots="block"), EMBEDDED], ids=lambda link: link.pilots
)
def test_the_link_survives_unlock_and_a_restart(link):
    top = Loopback(link)
    with running(top):
        top.carry(b"one")
        top.lock()
        top.unlock()
        top.carry(b"two")
    with running(top):
        assert top.carry(b"three")["sequence"] == 2
    assert top.rx.counts["delivered"] == 3
