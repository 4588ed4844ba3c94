"""The receiver block: PDUs, their metadata and times, and the counts."""

import dataclasses

import numpy as np
import pmt
import pytest
from gnuradio import gr, otfs_cs
from gnuradio.otfs_cs.blocks import pdus
from gnuradio.otfs_cs.blocks.tags import PATH_KEYS
from gnuradio.otfs_cs.link import BurstBuilder
from gnuradio.otfs_cs.testing import gaussian, make_tag, run_chain, wait_until
from hypothesis import given
from hypothesis import strategies as st
from packets import make_pdu, make_time, metadata_of, payload_of, payloads, receive

LINK = otfs_cs.Link(pilots="block")
TIMED = otfs_cs.Link(samp_rate=2e6, pilots="block")
EMBEDDED = otfs_cs.Link(pilots="embedded", samp_rate=2e6)
each_format = pytest.mark.parametrize("link", [TIMED, EMBEDDED], ids=lambda link: link.pilots)


class Midway(gr.sync_block):
    """Passes samples on, and calls `action` once the `receiver` has taken the first `count`."""

    def __init__(self, receiver, count, action):
        super().__init__("midway", [np.complex64], [np.complex64])
        self.receiver, self.count, self.action = receiver, count, action

    def work(self, inputs, outputs):
        left = self.count - self.nitems_written(0)
        if left == 0:
            wait_until(lambda: self.receiver.nitems_read(0) == self.count - 1)  # It leaves one.
            self.action()
        part = inputs[0][: left if left > 0 else None]
        outputs[0][: len(part)] = part
        return len(part)


def stream(sent, gaps, link=LINK):
    """Bursts, each after its gap, and where they start."""
    builder, parts = BurstBuilder(link), []
    for payload, gap in zip(sent, gaps, strict=True):
        parts += [np.zeros(gap), builder.build(payload)]
    return np.concatenate(parts), np.cumsum([part.size for part in parts])[::2].tolist()


def times(receiver, samples, *marks, chunk=1009):
    """The metadata about time of each PDU, given (offset, key, value) tags."""
    got = receive(receiver, samples, tags=[make_tag(*mark) for mark in marks], chunk=chunk)
    return [{k: v for k, v in metadata_of(pdu).items() if "time" in k} for pdu in got]


def at(seconds, fraction):
    return {"rx_time": (seconds, pytest.approx(fraction, abs=1e-12))}


@each_format
@pytest.mark.parametrize("chunk", [None, 61, 4099])
def test_every_packet_arrives_in_order_with_its_start_and_the_last_needs_nothing_after_it(
    chunk, link
):
    sent = payloads(1, 500, 4096, 7)
    samples, starts = stream(sent, [0, 0, 12_345, 1], link)
    receiver = otfs_cs.receiver(link)
    got = receive(receiver, samples, chunk=chunk)
    assert [payload_of(pdu) for pdu in got] == sent
    assert [metadata_of(pdu)["start_sample"] for pdu in got] == starts
    assert [metadata_of(pdu)["sequence"] for pdu in got] == [0, 1, 2, 3]
    assert all(pmt.is_dict(pmt.car(pdu)) for pdu in got)
    assert receiver.get_counts()["delivered"] == 4


@pytest.mark.parametrize(
    "link",
    [
        TIMED,
        otfs_cs.Link.for_channel(2e6, 5e-6, 3200),
        EMBEDDED,
    ],
    ids=["block", "short strips", "embedded"],
)
def test_the_metadata_describes_the_channel(link):
    samples, _ = stream(payloads(500), [1000], link)
    voltage = 0.2 * 2**0.5 * 10 ** (-30 / 20)
    channel = otfs_cs.multipath_channel(
        [0, 4.3e-6], [-900, 1600], [0.8, 0.6j], 2e6, voltage, carrier_offset_hz=20e3
    )
    (pdu,) = receive(otfs_cs.receiver(link), samples, channel)
    fields, paths = metadata_of(pdu), otfs_cs.paths_from_pmt(pdu)
    assert paths.delay[:2] == pytest.approx([0, 4.3], abs=0.05)
    assert abs(paths.gain[:2]) == pytest.approx([0.8, 0.6], abs=0.02)
    assert fields["delay_s"][:2] == pytest.approx([0, 4.3e-6], abs=5e-8)
    assert fields["doppler_hz"][:2] == pytest.approx([-900, 1600], abs=40)
    assert fields["carrier_offset_hz"] == pytest.approx(20e3, abs=40)
    assert fields["carrier_offset"] == pytest.approx(0.02, abs=4e-5)
    assert fields["snr_db"] == pytest.approx(30, abs=1)
    assert -31 < fields["evm_db"] < -22
    assert fields["start_sample"] == 1000 + channel.latency
    assert (fields["modulation"], fields["code"]) == ("qpsk", link.code)


@each_format
def test_with_paths_off_every_key_stays_and_the_paths_are_empty(link):
    samples, _ = stream([b"x"], [0], link)
    (full,) = receive(otfs_cs.receiver(link), samples)
    (bare,) = receive(otfs_cs.receiver(link, paths=False), samples)
    fields = metadata_of(bare)
    assert payload_of(bare) == b"x" and fields.keys() == metadata_of(full).keys()
    assert not any(len(fields[key]) for key in PATH_KEYS)
    assert len(otfs_cs.paths_from_pmt(bare)) == 0


@pytest.mark.parametrize(
    ("link", "change", "survives"),
    [
        (EMBEDDED, {"modulation": "bpsk", "code": "ldpc-5/6", "samp_rate": 1e6}, True),
        (EMBEDDED, {"grid": otfs_cs.Grid(256, 4, 9, 1e6), "pilot_period": 3}, True),
        (EMBEDDED, {"pilot_rows": 24}, False),
        (EMBEDDED, {"grid": otfs_cs.Grid(256, 8)}, False),
        (TIMED, {"modulation": "bpsk", "code": "none", "samp_rate": 1e6}, True),
        (TIMED, {"grid": otfs_cs.Grid(32, 16, 16)}, False),
        (TIMED, {"pilot_period": 3}, False),
        (TIMED, {"pilots": "embedded"}, False),
    ],
)
def test_set_link_costs_the_burst_in_hand_only_if_the_frame_changes(link, change, survives):
    samples, _ = stream(payloads(1000), [0], link)
    receiver, other = otfs_cs.receiver(link), dataclasses.replace(link, **change)
    midway = Midway(receiver, samples.size // 2, lambda: receiver.set_link(other))
    assert len(receive(receiver, samples, midway)) == survives
    assert receiver.counts["truncated"] == (not survives)


def test_without_a_rate_there_are_no_seconds_or_hertz():
    (pdu,) = receive(otfs_cs.receiver(LINK), stream([b"x"], [0])[0])
    assert not [key for key in metadata_of(pdu) if key.endswith(("_s", "_hz", "_time"))]


def test_time_counts_from_the_latest_tag_before_the_burst():
    samples, starts = stream(payloads(9, 9, 9, 9), [500] * 4)
    got = times(
        otfs_cs.receiver(TIMED),
        samples,
        (starts[0] + 300, "rx_time", make_time(1_800_000_000, 0.9999)),
        (starts[2], "rx_time", make_time(50, 0.5)),
        (starts[2] + 2000, "rx_time", make_time(60, 0.0)),
        (0, "rx_rate", pmt.from_double(8e6)),  # As after a decimator: the link knows better.
    )
    assert got == [
        {},
        at(1_800_000_001, (starts[1] - starts[0] - 300) / 2e6 - 0.0001),
        at(50, 0.5),
        at(60, (starts[3] - starts[2] - 2000) / 2e6),
    ]


def test_rx_rate_tags_give_the_rate_and_may_change_it():
    samples, starts = stream(payloads(9, 9), [500, 3000])
    change = starts[1] - 1000
    got = times(
        otfs_cs.receiver(LINK),
        samples,
        (0, "rx_time", make_time(3, 0.0)),
        (0, "rx_rate", pmt.from_double(1e6)),
        (change, "rx_rate", pmt.from_long(4_000_000)),
    )
    assert got == [at(3, 500e-6), at(3, change / 1e6 + 1000 / 4e6)]


def test_without_a_rate_the_tag_and_the_offset_are_given_and_one_warning(monkeypatch):
    samples, starts = stream(payloads(9, 9), [500, 0])
    receiver, warnings = otfs_cs.receiver(LINK), []
    monkeypatch.setattr(receiver, "_warn", warnings.append)
    got = times(receiver, samples, (100, "rx_time", make_time(3, 0.25)))
    assert got == [{"rx_time_tag": (3, 0.25), "rx_time_offset": start - 100} for start in starts]
    assert len(warnings) == 1 and "samp_rate" in warnings[0]


@pytest.mark.parametrize("key", ["rx_time", "rx_rate"])
def test_a_malformed_tag_costs_the_time_and_not_the_packet(key):
    samples, starts = stream(payloads(9, 9), [0, 500])
    good = (0, "rx_time", make_time(3, 0.0)), (0, "rx_rate", pmt.from_double(1e6))
    got = times(otfs_cs.receiver(LINK), samples, *good, (starts[1] - 9, key, pmt.intern("bad")))
    assert got == [at(3, 0), {}]


def test_a_time_tag_is_remembered_through_a_long_silence():
    gap = 9_000_000
    samples, _ = stream([b"x"], [gap])
    marks = (0, "rx_time", make_time(1, 0.0)), (10, "rx_time", make_time(100, 0.0))
    got = times(otfs_cs.receiver(TIMED), samples, *marks, chunk=None)
    assert got == [at(104, (gap - 10) / 2e6 - 4)]


def test_a_time_tag_is_remembered_through_a_burst_that_is_mostly_pilots():
    grid = otfs_cs.Grid(80, 4)
    link = otfs_cs.Link("bpsk", grid=grid, samp_rate=2e6, pilots="embedded", pilot_rows=64)
    samples, _ = stream(payloads(52_000), [0], link)
    assert samples.size > link.sps * 2**22 + 100_000  # Far longer than any burst in format 1.
    marks = (0, "rx_time", make_time(1, 0.0)), (5000, "rx_time", make_time(100, 0.0))
    assert times(otfs_cs.receiver(link, paths=False), samples, *marks, chunk=None) == [at(1, 0)]


def test_failures_are_counted_by_cause_and_still_show_their_symbols():
    sent = payloads(1000, 1000, 1000)
    samples, starts = stream(sent, [100] * 3)
    samples[starts[0] + 4000 : starts[1] - 100] += gaussian(starts[1] - 4100 - starts[0])
    samples[:3] = np.nan
    receiver = otfs_cs.receiver(LINK)
    ports = [(receiver, "pdus"), (receiver, "symbols")]
    got = run_chain(samples[:-5000], receiver, ports=ports).messages
    assert [payload_of(pdu) for pdu in got["pdus"]] == [sent[1]]
    expected = {"delivered": 1, "crc": 1, "truncated": 1, "bad_samples": 3}
    assert expected.items() <= receiver.counts.items()
    assert [metadata_of(pdu)["sequence"] for pdu in got["symbols"]] == [0, 1]
    symbols = np.array(pmt.c32vector_elements(pmt.cdr(got["symbols"][1])))
    assert abs(symbols.view(float)) == pytest.approx(0.5**0.5, abs=0.02)


def test_a_bad_link_is_named():
    with pytest.raises(ValueError, match="link"):
        otfs_cs.receiver(otfs_cs.Grid())
    with pytest.raises(ValueError, match="link"):
        otfs_cs.receiver(LINK).set_link(None)


@given(st.binary(max_size=300))
def test_our_fast_pdus_are_pmts_own(payload):
    assert pmt.equal(pdus.bytes_pdu(pmt.PMT_NIL, payload), make_pdu(payload))
    assert pdus.read_packet(make_pdu(payload)) == pdus.Packet(payload)


@given(st.floats(0, 1, exclude_max=True), st.floats(-1e3, 1e3))
def test_a_time_keeps_its_fraction_below_one(fraction, seconds):
    later = pdus.Time(2**40, fraction).plus(seconds)
    assert 0 <= later.fraction < 1
    assert later.seconds - 2**40 + later.fraction == pytest.approx(fraction + seconds, abs=1e-9)
