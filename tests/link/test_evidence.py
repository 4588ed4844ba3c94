"""Nothing is counted, and no cause is named, without evidence."""

import dataclasses
import re

import numpy as np
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link
from impairments import RATE, STRANGERS, noise, stranger

LINKS = {pilots: Link(pilots=pilots, samp_rate=RATE) for pilots in ("block", "embedded")}
each_format = pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)


def statuses(receiver, samples):
    seen = []
    for part in np.array_split(samples, samples.size // 8000):
        receiver.push(part)
        seen.append(receiver.status)
    receiver.finish()
    return [*seen, receiver.status]


def through(link, paths, seed, snr_db=25, payload=None):
    """Ten bursts of 16-QAM, back to back."""
    rng = np.random.default_rng(seed)
    builder = BurstBuilder(dataclasses.replace(link, modulation="16qam"))
    sent = np.concatenate([builder.build(payload or rng.bytes(500)) for _ in range(10)])
    samples = dsp.MultipathChannel(*paths, RATE, 0).process(np.pad(sent, 1000))
    return samples + noise(rng, samples.size, 3 - snr_db)


@each_format
@pytest.mark.parametrize("kind", STRANGERS)
def test_other_signals_move_no_count_of_ours_and_get_no_advice_on_settings(link, kind):
    for seed in range(10):
        heard = stranger(kind, seed, 150_000)
        for samples in heard, heard.conj(), heard[::-1]:
            receiver = BurstReceiver(link, paths=False)
            causes = {status.cause for status in statuses(receiver, samples)}
            assert causes <= {"no_signal", "interference", "clipping"}, seed
            assert {name for name, count in receiver.counts.items() if count} <= {"false_alarm"}


@pytest.mark.parametrize("hertz", [2500, 4000, 8000, 15_000])
@pytest.mark.parametrize("delay", [0, 2.7e-6])
def test_too_much_doppler_is_put_down_to_the_frame(hertz, delay):
    link = LINKS["embedded"]
    seen = statuses(
        BurstReceiver(link), through(link, ([0, delay], [hertz, -hertz], [0.8, 0.6]), 0)
    )
    assert {status.cause for status in seen} <= {"no_signal", "loss", "frame"}
    assert re.search(r"within 12 us .* within 781 Hz .*for_channel", seen[-1].text)


@each_format
@pytest.mark.parametrize("micros", [40, 56, 70, 100, 150, 300])
def test_a_long_echo_is_measured_and_put_down_to_the_frame(link, micros):
    samples = through(link, ([0, micros * 1e-6], [100, -150], [0.75, 0.65j]), micros)
    seen = statuses(BurstReceiver(link, patient=False), samples)
    assert {status.cause for status in seen} <= {"no_signal", "frame"}
    found = re.search(r"an echo (\d+) us .*for_channel.* limits", seen[-1].text)
    assert abs(int(found[1]) - micros) <= 1


@each_format
@pytest.mark.parametrize("payload", [None, bytes(500)], ids=["random", "zeros"])
def test_noise_is_not_put_down_to_the_frame(link, payload):
    for seed in range(5):
        paths = dsp.Profile.named("ETU").draw(60, 4e9, seed=seed)
        seen = statuses(BurstReceiver(link, patient=False), through(link, paths, seed, 2, payload))
        assert {status.cause for status in seen} <= {"no_signal", "weak"}, seed


def test_a_cause_is_kept_while_some_packets_still_arrive():
    link, rng = LINKS["embedded"], np.random.default_rng(0)
    builder = BurstBuilder(link)
    sent = np.concatenate(
        [builder.build(rng.bytes(500)) * (1 if i % 3 else 0.2) for i in range(30)]
    )
    seen = statuses(BurstReceiver(link), sent + noise(rng, sent.size, -9))
    assert {status.cause for status in seen[len(seen) // 2 :]} == {"weak"}
    assert seen[-1].loss_rate == 1 / 3
