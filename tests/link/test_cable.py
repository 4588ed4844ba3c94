"""Bursts by one clear path, as on a cable, and what then disturbs them."""

import dataclasses
import sys

import impairments
import numpy as np
import pytest
from gnuradio.otfs_cs import Grid
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link
from hypothesis import given
from hypothesis import strategies as st
from impairments import IMPAIRMENTS, noise

LINK = Link(pilots="embedded")
PAYLOAD = np.random.default_rng(0).bytes(500)


def on_cable(link, delay=300.0, offset=0.0, snr_db=30, level=1.0, dc=0.0):
    """Delayed through the DFT, and `offset` cycles a symbol off."""
    x = np.pad(BurstBuilder(link).build(PAYLOAD), (0, 1000))
    x = np.fft.ifft(np.fft.fft(x) * np.exp(-2j * np.pi * np.fft.fftfreq(x.size) * delay))
    x *= np.exp(2j * np.pi * offset / link.sps * np.arange(x.size))
    x += noise(np.random.default_rng(1), x.size, 10 * np.log10(link.sps) - snr_db) + dc
    return (level * x).astype(np.complex64)


@pytest.mark.parametrize(
    "link",
    [
        LINK,
        Link("bpsk", "none", pilots="embedded", sps=4),
        Link("16qam", "conv", grid=Grid(96, 8), pilots="embedded", pilot_rows=24),
        Link("64qam", "ldpc-5/6", pilots="embedded", rolloff=0.2),
    ],
    ids=lambda link: link.modulation,
)
def test_a_burst_reports_what_was_sent(link):
    receiver = BurstReceiver(link, paths=False)

    @given(st.floats(300, 340), st.floats(-0.03, 0.03), st.floats(-8, 8), st.sampled_from([0, 0.1]))
    def check(delay, offset, decades, dc):
        (burst,) = receiver.push(on_cable(link, delay, offset, 25, 10**decades, dc))
        receiver.reset()
        assert burst.payload == PAYLOAD and len(burst.paths) == 0
        assert burst.start_sample == pytest.approx(delay, abs=link.sps)
        assert burst.carrier_offset == pytest.approx(offset, abs=1e-5)
        assert burst.snr_db == pytest.approx(25, abs=1.5)
        assert burst.evm_db == pytest.approx(-25, abs=1.5)

    check()


def echo(x):
    return 0.3j * np.roll(x, 9)


@pytest.mark.parametrize(
    "trouble",
    [echo, lambda x: x, lambda x: impairments.tone(np.random.default_rng(0), x.size, 217e3, 10)],
    ids=["an echo", "a gain step", "a tone"],
)
def test_what_begins_after_the_header_is_followed(trouble):
    receiver, x = BurstReceiver(LINK, paths=False), on_cable(LINK, dc=0.05)
    x[3500:] += trouble(x - 0.05)[3500:]
    (burst,) = receiver.push(x)
    assert burst.payload == PAYLOAD and burst.start_sample == pytest.approx(300, abs=1)


@pytest.mark.parametrize("name", IMPAIRMENTS)
def test_no_packet_is_lost_in_a_crowded_band(name):
    rng, builder = np.random.default_rng(0), BurstBuilder(LINK)
    payloads, samples = impairments.stream(builder, 10, rng, IMPAIRMENTS[name], snr_db=25)
    assert [it.payload for it in BurstReceiver(LINK, paths=False).push(samples)] == payloads


@pytest.mark.parametrize("size", [37, 4099])
def test_failures_are_told_as_with_paths_however_the_stream_is_cut(size):
    link = dataclasses.replace(LINK, code="none")
    whole = on_cable(link)
    damaged = whole.copy()
    damaged[4000:4300] *= -1
    samples = np.concatenate([whole, damaged, whole[:3500], whole, whole[:5000]])
    at_once, in_parts = BurstReceiver(link, paths=False), BurstReceiver(link, paths=False)
    bursts = at_once.push(samples) + at_once.finish()
    for found in bursts, (thorough := BurstReceiver(link)).push(samples) + thorough.finish():
        assert [it.failure for it in found] == [None, "crc", "truncated", None, "truncated"]
    parts = np.split(samples, range(size, samples.size, size))
    assert [it for part in parts for it in in_parts.push(part)] + in_parts.finish() == bursts


@pytest.mark.parametrize("paths", [False, True])
def test_python_takes_few_steps_for_a_burst(paths):
    receiver, samples, calls = BurstReceiver(LINK, paths=paths), np.tile(on_cable(LINK), 20), []
    receiver.push(samples)
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code))
    try:
        assert len(receiver.push(samples)) == 20
    finally:
        sys.setprofile(None)
    ours = [it for it in calls if "otfs_cs" in it.co_filename]
    assert len(ours) < 20 * 130
