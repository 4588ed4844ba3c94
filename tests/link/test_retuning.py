"""An offset that changes while the receiver runs."""

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link
from scipy.signal import resample_poly

RATE = 19200
LINK = Link(samp_rate=RATE)


def stream(count, link=LINK):
    rng, builder = np.random.default_rng(0), BurstBuilder(link)
    sent = [rng.bytes(1000) for _ in range(count)]
    return sent, np.concatenate([*map(builder.build, sent)])


def heard(samples, hertz, rate=RATE):
    samples = samples * np.exp(2j * np.pi * np.cumsum(hertz) / rate)
    return samples + oracle.noise(np.random.default_rng(1), samples.size, 1e-3)


def follow(receiver, samples, settings):
    """The bursts, with each of the `settings` made at its sample."""
    parts = np.split(samples, list(settings))
    bursts = receiver.push(parts[0])
    for hertz, part in zip(settings.values(), parts[1:], strict=True):
        receiver.set_offset_hz(hertz)
        bursts += receiver.push(part)
    return bursts + receiver.finish()


@pytest.mark.parametrize("pilots", ["embedded", "block"])
@pytest.mark.parametrize("place", [1000, 2200, 9000])
def test_a_jump_serves_the_next_burst_and_spares_the_one_in_hand(pilots, place):
    link = Link(samp_rate=RATE, pilots=pilots)
    sent, samples = stream(2, link)
    samples = heard(samples, np.repeat([0, 2000], samples.size // 2))
    bursts = follow(BurstReceiver(link), samples, {place: 2000})
    assert [it.payload for it in bursts] == sent
    assert [it.carrier_offset * RATE / 2 for it in bursts] == pytest.approx([0, 0], abs=1)
    assert len(follow(BurstReceiver(link), samples, {})) == 1


@pytest.mark.parametrize(("period_s", "settled"), [(0.02, 0), (0.1, 0), (1, 2)])
def test_a_satellite_is_followed_between_settings(period_s, settled):
    """Its Doppler changes far faster than the frame can follow, and leaves the receiver's range."""
    sent, samples = stream(8)
    samples, rate, rng = resample_poly(samples, 5, 2), 48000, np.random.default_rng(2)
    hertz = 5000 - 150 * np.arange(samples.size) / rate
    samples, step = heard(samples, hertz, rate), int(period_s * rate)
    late = {
        n + int(rng.integers(step // 10)): hertz[n] for n in range(0, samples.size - step, step)
    }
    bursts = follow(BurstReceiver(LINK, rate, offset_hz=5000), samples, late)
    assert [it.payload for it in bursts][settled - len(sent) :] == sent[settled:]
    assert not any(
        it.payload for it in follow(BurstReceiver(LINK, rate, offset_hz=5000), samples, {})
    )


def test_an_offset_that_cannot_be_had_is_refused_and_changes_nothing():
    sent, samples = stream(1)
    receiver = BurstReceiver(LINK)
    for hertz, cause in (9000, "does not fit"), (float("nan"), "offset_hz"):
        with pytest.raises(ValueError, match=cause):
            receiver.set_offset_hz(hertz)
    with pytest.raises(ValueError, match="samp_rate"):
        BurstReceiver(Link()).set_offset_hz(1)
    assert [it.payload for it in receiver.push(samples)] == sent


def test_the_status_names_a_drift_that_loses_the_packets():
    _, samples = stream(5)
    receiver = BurstReceiver(LINK)
    bursts = receiver.push(heard(samples, 400 - 150 * np.arange(samples.size) / RATE))
    assert [it.failure for it in bursts] == ["crc"] * 5
    assert receiver.status.cause == "carrier"
    assert int(receiver.status.text.split()[4]) == pytest.approx(-150, abs=5)
