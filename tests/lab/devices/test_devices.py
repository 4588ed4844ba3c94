"""The device layer, through the real Soapy blocks and the mock driver."""

import itertools
import time

import numpy as np
import pytest
import soapy_mock
from gnuradio import blocks, gr
from gnuradio.otfs_cs.lab.devices import streams
from gnuradio.otfs_cs.lab.devices.device import Device, RadioSettings
from gnuradio.otfs_cs.lab.devices.streams import Receiver, Transmitter

RATE = 20e6  # The mock keeps to its rate, so a high one saves time.

# On a busy computer it falls behind that rate, which looks like an underflow.
pytestmark = pytest.mark.filterwarnings("ignore:.*ran out of samples")


@pytest.fixture(autouse=True)
def only_the_mock(monkeypatch):
    soapy_mock.use(monkeypatch)


def send(settings, bursts):
    with Transmitter(settings) as radio:
        for samples in bursts:
            radio.write(samples)
        radio.drain()


def tone(count, cycles=0.05):
    return (0.5 * np.exp(2j * np.pi * cycles * np.arange(count))).astype(np.complex64)


@pytest.mark.parametrize("quirks", ["driver=hackrf", "lime", "plutosdr,drop_first=1"])
def test_every_sample_leaves_the_radio(quirks, tmp_path):
    bursts = [tone(count) for count in (1, 5000, 0, 1_200_001, 77)]
    settings = RadioSettings(f"{quirks},record={tmp_path / 'air'}", 915e6, RATE)
    send(settings, bursts)
    air = np.fromfile(tmp_path / "air", np.complex64)
    assert np.array_equal(air[air != 0], np.concatenate(bursts))


def test_a_transmitter_runs_again_with_the_same_lead(tmp_path, capfd):
    radio = Transmitter(RadioSettings(f"mock,record={tmp_path / 'air'}", 915e6, RATE))
    for count in 300, 200:
        with radio:
            radio.write(tone(count))
            radio.drain()
        assert np.count_nonzero(np.fromfile(tmp_path / "air", np.complex64)) == count
    assert "buffer" not in capfd.readouterr().out


def test_a_queue_longer_than_any_known_is_waited_for(tmp_path):
    send(RadioSettings(f"mock,depth=12e6,record={tmp_path / 'air'}", 915e6, 2e6), [tone(300_000)])
    assert np.count_nonzero(np.fromfile(tmp_path / "air", np.complex64)) == 300_000


def has_a_hole(air):
    sent = np.flatnonzero(np.fromfile(air, np.complex64))
    return sent[-1] - sent[0] >= sent.size


def test_a_late_feed_breaks_no_burst(tmp_path, monkeypatch):
    process, lateness = streams._QueueSource._process, [0.6]

    def late(feed, *buffers):
        if feed.taken > 1_500_000 and lateness:
            time.sleep(lateness.pop())
        return process(feed, *buffers)

    monkeypatch.setattr(streams._QueueSource, "_process", late)
    monkeypatch.setattr(streams, "DRIVER_QUEUE", 200_000)  # It saves five seconds.
    settings = RadioSettings(f"plutosdr,patience=0.3,record={tmp_path / 'air'}", 915e6, 1e6)
    send(settings, [tone(1_000_000)])
    assert not lateness and not has_a_hole(tmp_path / "air")


@pytest.mark.parametrize("driver", ["plutosdr", "hackrf"])
def test_an_underflow_that_the_driver_keeps_quiet_is_reported(driver, tmp_path):
    args = f"{driver},patience=0.3,stalls_after=4.5e6,record={tmp_path / 'air'}"
    with pytest.warns(UserWarning, match="ran out of samples.*--samp-rate"):
        send(RadioSettings(args, 915e6, 8e6), [tone(4_000_000)])
    assert has_a_hole(tmp_path / "air")


@pytest.mark.parametrize(
    ("quirk", "most"), [("buffer=1", 3000), ("buffer=2048", 2048), ("drop_first=1", 0)]
)
def test_the_mocks_quirks_cost_a_plain_flowgraph_samples(quirk, most, tmp_path):
    settings = RadioSettings(f"mock,{quirk},record={tmp_path / 'air'}", 915e6, 60e6)
    top, sink = gr.top_block(), Device(settings, sending=True).block
    top.connect(blocks.vector_source_c(tone(3000)), sink)
    top.run()
    assert np.fromfile(tmp_path / "air", np.complex64).size <= most


@pytest.mark.parametrize(
    ("args", "rate"), [("plutosdr", 8e6), ("mock,rates=3e6/10e6/12e6,overflow_every=50000", 10e6)]
)
def test_a_tone_arrives_at_its_level_and_frequency(args, rate, tmp_path, capfd):
    tone(200_000, 0.25).tofile(tmp_path / "air")
    settings = RadioSettings(
        f"{args},play={tmp_path / 'air'},play_rate=8e6", 915e6, 8e6, gain_db=34
    )
    with Receiver(settings) as radio:
        assert radio.samp_rate == rate and not radio.device.block.get_gain_mode(0)
        samples = np.concatenate(list(itertools.islice(radio, 4)))[1000:]
    assert abs(samples).mean() == pytest.approx(0.25, rel=0.02)  # No narrow filter is in the way.
    turn = np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi)
    assert turn * rate == pytest.approx(2e6, rel=1e-3)
    assert ("sO" in capfd.readouterr().err) == ("overflow" in args)


def test_a_transmitter_starts_at_its_lowest_gain():
    assert Device(RadioSettings("plutosdr", 915e6, 2e6), sending=True).block.get_gain(0) == 0


def test_the_gains_range_is_that_of_the_frequency():
    radio = Device(RadioSettings("bladerf", 915e6, 2e6, gain_db=75), sending=False)
    assert radio.gain_range == (1, 77) and radio.block.get_gain(0) == 75
    with pytest.raises(ValueError, match="gains from -10 to 62 dB, not 70"):
        Device(RadioSettings("bladerf", 5.8e9, 2e6, gain_db=70), sending=False)


@pytest.mark.parametrize("sending", [True, False])
@pytest.mark.parametrize("rate", [50e3, 1.92e6, 2e6, 3e6, 5e6, 10e6, 10e6 / 3, 40e6])
def test_a_b200_gets_a_clock_that_suits_the_rate(rate, sending):
    radio = Device(RadioSettings("uhd", 915e6, rate), sending)
    assert radio.samp_rate == rate == pytest.approx(radio.block.get_sample_rate(0))
    assert radio.block.get_master_clock_rate() <= 61.44e6


@pytest.mark.parametrize("args", ["uhd,master_clock_rate=16e6", "hackrf", "mock,rates=1e6:2e6/7e6"])
def test_the_rates_that_a_refusal_advises_are_taken(args):
    with pytest.raises(ValueError, match="set the sample rate to") as refusal:
        Device(RadioSettings(args, 915e6, 2.9e6), sending=True)
    below, above = map(float, str(refusal.value).rpartition(" to ")[2].split(" or "))
    assert below < 2.9e6 < above
    for rate in below, above:
        assert Device(RadioSettings(args, 915e6, rate), sending=True).samp_rate == rate


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"args": "hackrf", "samp_rate": 2.4e6}, "set the sample rate to 2000000 or 3000000$"),
        ({"samp_rate": 1e9}, "set the sample rate to 61440000$"),
        ({"args": "rtlsdr"}, "cannot send"),
        ({"args": "serial=1"}, "names no driver"),
        ({"args": ""}, "names no driver"),
        ({"args": "driver=absent"}, "does not open.*found: mock\\)"),
        ({"args": "mock,busy=1"}, "cannot stream .*busy"),
        ({"gain_db": 61}, "gains from 0 to 60 dB"),
        ({"carrier_hz": 915}, "24 to 6000 MHz"),
        ({"antenna": "C"}, r"antennas are: \[A, B\]"),
    ],
)
def test_what_a_radio_cannot_do_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        send(RadioSettings("mock", 915e6, 2e6)._replace(**changes), [])


def test_an_unplugged_radio_ends_in_an_error(monkeypatch):
    monkeypatch.setattr(streams, "STALL_S", 0.3)
    settings = RadioSettings("mock,dies_after=100000", 915e6, RATE)
    with pytest.raises(OSError, match=r"transmitter .* no samples"):
        send(settings, itertools.repeat(tone(100_000)))
    with pytest.raises(OSError, match=r"receiver .* no samples"), Receiver(settings) as radio:
        list(radio)
