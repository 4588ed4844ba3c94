"""The receiver block's options (rate, threads, live and antennas), and its status."""

import dataclasses
import threading
import time

import numpy as np
import pmt
import pytest
import scattering
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.link.receive.decoding import Job
from gnuradio.otfs_cs.testing import Inbox, finish, make_tag, run, running, source, wait_until
from impairments import RATE, at_radio
from packets import make_time, metadata_of, payload_of, payloads, receive

LINK = otfs_cs.Link(pilots="embedded", samp_rate=RATE)
BLOCKS = otfs_cs.Link(samp_rate=RATE, pilots="block")


def stream(sent, link=LINK):
    return np.concatenate([*map(BurstBuilder(link).build, sent)])


def flowgraph(receiver, samples, **options):
    top, inbox = gr.top_block(), Inbox()
    top.connect(source(samples, **options), receiver)
    top.msg_connect(receiver, "pdus", inbox, "in")
    return top, inbox


def decoder_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("otfs_cs")}


@pytest.fixture(autouse=True)
def no_thread_outlives_its_flowgraph():
    before = decoder_threads()
    yield
    assert not decoder_threads() - before


@pytest.fixture
def gate(monkeypatch):
    """Decoder threads wait until it is set."""
    event, work = threading.Event(), Job.work

    def wait_and_work(*arguments):
        assert threading.current_thread() not in decoder_threads() or event.wait(60)
        return work(*arguments)

    monkeypatch.setattr(Job, "work", wait_and_work)
    yield event
    event.set()


@pytest.mark.parametrize("link", [BLOCKS, LINK], ids=lambda link: link.pilots)
@pytest.mark.parametrize(("rate", "chunk"), [(2.048e6, None), (2.4e6, 1009)])
def test_times_and_hertz_are_the_inputs(link, rate, chunk):
    sent = payloads(500, 500)
    channel = otfs_cs.dsp.MultipathChannel([0, 4.3e-6], [-180, 320], [0.8, 0.6j], RATE, 0.01)
    samples = channel.process(np.pad(stream(sent, link), (3000, channel.latency)))
    samples = at_radio(samples[channel.latency :], rate, 210e3, True) + 0.1
    receiver = otfs_cs.receiver(link, rate, offset_hz=200e3, swap_iq=True)
    tags = [make_tag(100, "rx_time", make_time(7, 0.25))]
    got = receive(receiver, samples, tags=tags, chunk=chunk)
    assert [payload_of(pdu) for pdu in got] == sent
    for number, fields in enumerate(map(metadata_of, got)):
        start = (3000 + number * link.burst_samples(500)) * rate / RATE
        assert fields["start_sample"] == pytest.approx(start, abs=1)
        assert fields["sample_count"] == round(link.air_time(500) * rate)
        time = 0.25 + (fields["start_sample"] - 100) / rate
        assert fields["rx_time"] == (7, pytest.approx(time, abs=1e-12))
        assert np.diff(fields["delay_s"][:2]) == pytest.approx(4.3e-6, abs=5e-8)
        assert fields["doppler_hz"][:2] == pytest.approx([-180, 320], abs=40)
        assert fields["carrier_offset_hz"] == pytest.approx(10e3, abs=40)


@pytest.mark.parametrize("chunk", [None, 997])
def test_threads_change_nothing_and_the_last_bursts_arrive(chunk):
    sent = payloads(*[3000, 1, 200] * 10, 5000)
    one, many = (
        receive(otfs_cs.receiver(LINK, threads=threads), stream(sent), chunk=chunk)
        for threads in (1, 4)
    )
    assert [payload_of(pdu) for pdu in many] == sent
    assert all(pmt.equal(a, b) for a, b in zip(one, many, strict=True))


@pytest.mark.parametrize("live", [False, True])
def test_a_slow_decoder_holds_neither_the_source_nor_its_bursts_time(gate, live):
    samples = np.pad(stream([b"x"]), (0, 9_000_000))
    tags = [make_tag(5000 * i, "rx_time", make_time(i + 1, 0.0)) for i in range(2)]
    receiver = otfs_cs.receiver(LINK, threads=2, live=live)
    top, inbox = flowgraph(receiver, samples, tags=tags)
    top.start()
    wait_until(lambda: receiver.nitems_read(0) == samples.size - 1)
    gate.set()
    finish(top)
    assert [metadata_of(pdu)["rx_time"] for pdu in inbox.drain()] == [(1, 0.0)]


def test_set_link_delivers_what_the_decoders_hold(gate):
    sent, receiver = payloads(10, 20, 30), otfs_cs.receiver(LINK, 2.4e6, threads=2)
    samples = at_radio(stream(sent), 2.4e6)
    top, inbox = flowgraph(receiver, samples)
    top.start()
    wait_until(lambda: receiver.nitems_read(0) == samples.size - 1)
    threading.Timer(0.05, gate.set).start()
    receiver.set_link(BLOCKS)
    finish(top)
    assert [payload_of(pdu) for pdu in inbox.drain()] == sent
    got = receive(receiver, at_radio(stream(sent, BLOCKS), 2.4e6))
    assert [payload_of(pdu) for pdu in got] == sent and receiver.counts["delivered"] == 6
    with pytest.raises(ValueError, match="samp_rate"):
        receiver.set_link(otfs_cs.Link(pilots="block"))


@pytest.mark.parametrize("live", [False, True])
def test_packets_go_on_after_restarts_and_changes_of_link(live):
    sent, receiver = payloads(500, 40), otfs_cs.receiver(LINK, threads=3, live=live)
    top, inbox = flowgraph(receiver, np.pad(stream(sent), (0, 50_000)), repeat=True)
    changes = [
        lambda: (top.lock(), top.unlock()),
        lambda: (top.stop(), top.wait(), top.start()),
        lambda: (receiver.set_link(BLOCKS), receiver.set_link(LINK)),
    ]
    with running(top):
        for change in changes * 2:
            change()
            goal = len(inbox.received) + 4
            wait_until(lambda goal=goal: receiver.error or len(inbox.received) > goal)
    assert receiver.error is None and {payload_of(pdu) for pdu in inbox.drain()} == set(sent)


@pytest.mark.parametrize("repeat", [False, True])
def test_an_error_in_a_decoder_ends_the_flowgraph_with_it(monkeypatch, repeat):
    receiver = otfs_cs.receiver(LINK, threads=2)
    monkeypatch.setattr(Job, "work", lambda *_: 1 / 0)
    top, _ = flowgraph(receiver, stream(payloads(9, 9, 9)), repeat=repeat)
    top.start()
    finish(top)
    assert isinstance(receiver.error, ZeroDivisionError)


def test_each_change_of_cause_is_sent_and_a_fault_is_logged_once(monkeypatch):
    good = stream(payloads(*[500] * 30))
    receiver, warnings = otfs_cs.receiver(LINK, threads=1), []
    monkeypatch.setattr(receiver, "_warn", warnings.append)
    assert receiver.status.cause == "no_signal"
    got = receive(receiver, np.concatenate([good.conj(), good]), port="status", chunk=4096)
    got = [pmt.to_python(message) for message in got]
    assert [it["cause"] for it in got] == ["no_signal", "swapped_iq", "ok"]
    assert warnings == [got[1]["text"]] and receiver.get_status() == ("ok", got[2]["text"], 0)


def test_a_short_recordings_fault_is_logged_at_its_end_in_the_latest_links_hertz(monkeypatch):
    receiver, warnings = otfs_cs.receiver(LINK), []
    monkeypatch.setattr(receiver, "_warn", warnings.append)
    receiver.set_link(dataclasses.replace(LINK, samp_rate=RATE / 2))
    receive(receiver, at_radio(stream([b"x"]), RATE, 300e3))
    assert warnings == [receiver.status.text] and "150000 Hz above" in warnings[0]


each_block = pytest.mark.parametrize("kind", [otfs_cs.receiver, otfs_cs.stream_receiver])


class Late(gr.sync_block):
    """Passes samples on, a thousand at a time and slowly."""

    def __init__(self):
        super().__init__("late", [np.complex64], [np.complex64])

    def work(self, inputs, outputs):
        time.sleep(0.005)
        part = inputs[0][:1000]
        outputs[0][: len(part)] = part
        return len(part)


def heard_at(snrs_db, sent):
    rng, builder = np.random.default_rng(0), BurstBuilder(LINK)
    return np.hstack(
        [scattering.at_antennas(builder.build(it), "EVA", 500, snrs_db, rng) for it in sent]
    )


def combined(receiver, rows, chunks=(1009, 4099, 317, 65537), tags=(), late=None, port="pdus"):
    """The messages that reach a block which ends with the flowgraph."""
    top, store, sink = gr.top_block(), blocks.message_debug(), blocks.vector_sink_b()
    slow = Late()  # A flowgraph does not keep a Python block alive.
    for m, row in enumerate(rows):
        head = source(row, [tag for where, tag in tags if where == m], dtype=np.complex64)
        head.set_max_noutput_items(max(chunks[m], head.output_multiple()))
        top.connect(head, *([slow] if m == late else []), (receiver, m))
    top.msg_connect(receiver, port, store, "store")
    if is_stream := isinstance(receiver, otfs_cs.stream_receiver):
        top.connect(receiver, sink)
    run(top, 30)
    assert receiver.error is None
    messages = [store.get_message(index) for index in range(store.num_messages())]
    if is_stream and port == "pdus":
        assert bytes(sink.data()) == b"".join(map(payload_of, messages))
    return messages


@each_block
@pytest.mark.parametrize("snrs_db", [[2, 2], [12, -20, 6], [0, 0, 0, 0]], ids=str)
def test_the_block_gives_what_the_arrays_do(kind, snrs_db):
    sent, count = payloads(*[1000] * 8), len(snrs_db)
    rows = heard_at(snrs_db, sent)
    got = combined(kind(LINK, antennas=count), rows)
    assert list(map(payload_of, got)) == sent
    for pdu, burst in zip(got, BurstReceiver(LINK, antennas=count).push(rows), strict=True):
        fields = metadata_of(pdu)
        assert fields["start_sample"] == burst.start_sample
        assert fields["antenna_snr_db"] == pytest.approx(burst.antenna_snr_db)
        assert np.maximum(fields["antenna_snr_db"], -5) == pytest.approx(
            np.maximum(snrs_db, -5), abs=1.5
        )


def test_time_comes_from_the_first_input_even_if_that_is_dead():
    burst = np.pad(BurstBuilder(LINK).build(b"hello"), 5000)
    tags = [(m, make_tag(1000, "rx_time", make_time(7 + m, 0.0))) for m in (0, 1)]
    (pdu,) = combined(otfs_cs.receiver(LINK, antennas=2), [0 * burst, burst], tags=tags)
    assert metadata_of(pdu)["rx_time"] == pytest.approx((7, 4000 / 2e6))


@each_block
@pytest.mark.parametrize("late", [0, 1])
@pytest.mark.parametrize("extra", [(0, 0), (0, 3000), (3000, 0)], ids=str)
def test_a_stream_is_read_to_its_end_whichever_input_lags(kind, late, extra):
    sent, builder = payloads(300, 5), BurstBuilder(LINK)
    samples = np.concatenate([builder.build(it) for it in sent])[:-170]
    assert len(BurstReceiver(LINK).push(samples)) == 1  # Only the end completes the second.
    rows = [np.pad(samples, (0, count)) for count in extra]
    assert list(map(payload_of, combined(kind(LINK, antennas=2), rows, late=late))) == sent


def test_the_report_has_every_input():
    rows = heard_at([20, 10], payloads(100)) * [[0.1], [1]]
    rows[1, 0] = 5
    reports = combined(otfs_cs.receiver(LINK, antennas=2), rows, port="report")
    reports = [pmt.to_python(it) for it in reports]
    assert max(it.get("peak_db", -99) for it in reports) == pytest.approx(14, abs=0.1)
    assert reports[-1]["antenna_snr_db"] == pytest.approx([20, 10], abs=1.5)


@each_block
def test_a_new_link_keeps_the_antennas_and_a_wrong_one_changes_nothing(kind):
    receiver, sent = kind(otfs_cs.Link(sps=3), antennas=2), payloads(50)
    receiver.set_link(LINK)
    with pytest.raises(ValueError, match="embedded"):
        receiver.set_link(otfs_cs.Link(pilots="block"))
    assert list(map(payload_of, combined(receiver, heard_at([-20, 15], sent)))) == sent
    with pytest.raises(ValueError, match="from 1 to 4"):
        kind(LINK, antennas=5)


@pytest.mark.parametrize("how", ["method", "number", "pair"])
def test_the_offset_can_be_set_while_running(how):
    sent, receiver = payloads(300), otfs_cs.receiver(LINK, threads=1)
    samples = at_radio(np.pad(stream(sent), 500), RATE, 250e3, False)
    top, inbox = flowgraph(receiver, samples, repeat=True)
    with running(top):
        wait_until(lambda: receiver.status.cause == "carrier")
        assert not receiver.counts["delivered"]
        if how == "method":
            receiver.set_offset_hz(250e3)
        else:
            number = pmt.from_double(250e3)
            for message in (
                pmt.PMT_T,
                pmt.cons(pmt.intern("freq"), number) if how == "pair" else number,
            ):
                receiver.to_basic_block()._post(pmt.intern("offset_hz"), message)
        wait_until(lambda: inbox.received)
    assert payload_of(inbox.received[0]) == sent[0]
    assert metadata_of(inbox.received[0])["carrier_offset_hz"] == pytest.approx(0, abs=50)
