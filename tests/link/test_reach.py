"""The peak limit, the lead-in, and the link for audio."""

import dataclasses

import numpy as np
import pytest
import scipy.signal
from gnuradio.otfs_cs import Link, dsp
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver

RATE = 2e6
PAYLOAD = np.random.default_rng(0).bytes(1000)


def payloads(samples, link):
    receiver = BurstReceiver(link, paths=False)
    return [it.payload for it in receiver.push(samples) + receiver.finish()]


def peak_power(samples):
    """Between the samples too."""
    return abs(scipy.signal.resample(samples, 16 * len(samples))).max() ** 2


def power(samples):
    return np.mean(abs(np.trim_zeros(samples)) ** 2)


@pytest.mark.parametrize(
    ("peak_db", "sps", "rolloff", "pilots"),
    [
        (2, 2, 0.35, "embedded"),
        (3, 3, 0.2, "embedded"),
        (6, 16, 0.5, "embedded"),
        (4.5, 5, 0.35, "block"),
    ],
)
def test_a_limited_burst_has_its_peak_and_stays_in_its_band(peak_db, sps, rolloff, pilots):
    plain = Link(sps=sps, rolloff=rolloff, pilots=pilots)
    burst = BurstBuilder(dataclasses.replace(plain, peak_db=peak_db)).build(PAYLOAD)
    peak = peak_power(burst)
    assert 0.94 < peak**0.5 < 0.98 and abs(burst).max() < 0.9501
    assert peak_db < 10 * np.log10(peak / power(burst)) < peak_db + 0.7
    frequency, density = scipy.signal.welch(burst, sps, nperseg=128 * sps, return_onesided=False)
    outside = abs(frequency) > (1 + rolloff) / 2 + 0.075
    assert density[outside].max() < 10**-3.5 * density[abs(frequency) < 0.3].mean()
    assert burst.dtype == np.complex64 and len(burst) == plain.burst_samples(len(PAYLOAD))
    assert payloads(burst, plain) == [PAYLOAD]


def test_a_limit_that_no_peak_reaches_only_scales_the_burst():
    plain, limited = (BurstBuilder(Link(peak_db=it)).build(PAYLOAD) for it in (None, 20))
    scaled = plain * 0.95 / peak_power(plain) ** 0.5
    np.testing.assert_allclose(limited, scaled, atol=0.02)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
def test_the_best_limit_loses_nothing_on_a_clean_channel(modulation):
    codes = ["ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6", "conv", "none"]
    for link in Link(peak_db="Best"), Link(peak_db="best", pilots="block"), Link.for_audio():
        builder, its_codes = BurstBuilder(link), codes[-2 * (link.pilots == "block") :]
        sent = [(PAYLOAD[:length], code) for code in its_codes for length in (1, 1000)]
        bursts = [builder.build(data, modulation=modulation, code=code) for data, code in sent]
        assert payloads(np.concatenate(bursts), builder.link) == [data for data, _ in sent]


def test_the_best_limit_is_that_of_each_burst_s_own_mode():
    own = BurstBuilder(Link("64qam", "ldpc-3/4", peak_db="best")).build(PAYLOAD)
    asked = BurstBuilder(Link(peak_db="best")).build(PAYLOAD, modulation="64qam", code="ldpc-3/4")
    np.testing.assert_array_equal(asked, own)


@pytest.mark.parametrize("pilots", ["embedded", "block"])
@pytest.mark.parametrize("peak_db", [None, "best"])
def test_a_lead_in_is_steady_and_may_be_cut_off(pilots, peak_db):
    link = Link(pilots=pilots, samp_rate=RATE, peak_db=peak_db, lead_in_s=1e-3)
    builder, plain = BurstBuilder(link), Link(pilots=pilots, samp_rate=RATE)
    burst = builder.build(PAYLOAD)
    assert len(burst) == builder.burst_samples(1000) == plain.burst_samples(1000) + 2000
    assert link.air_time(1000) == pytest.approx(plain.air_time(1000) + 1e-3)
    levels = np.mean(abs(burst[16:2416].reshape(-1, 40)) ** 2, axis=1) / power(burst)
    assert abs(10 * np.log10(levels)).max() < 1.5
    for cut in (0, 400, 2000):
        receiver = BurstReceiver(plain)
        (found,) = receiver.push(burst[cut:])
        assert found.payload == PAYLOAD and abs(found.start_sample - 2000 + cut) <= link.sps
        assert sum(receiver.counts.values()) == 1


def test_a_lead_in_leaves_the_burst_as_it_is_and_counts_in_the_padding():
    burst = BurstBuilder(Link(samp_rate=RATE, lead_in_s=1e-4), pad_multiple=1000).build(b"x")
    plain = BurstBuilder(Link()).build(b"x")
    assert len(burst) == 4000
    np.testing.assert_array_equal(burst[200 + 32 :][: len(plain) - 32], plain[32:])


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *(("peak_db", {"peak_db": it}) for it in (0, -3, 21, "worst", "3", True, np.nan)),
        *(("lead_in_s", {"lead_in_s": it, "samp_rate": RATE}) for it in (-1, None, np.inf, 50)),
        ("needs a samp_rate", {"lead_in_s": 0.1}),
    ],
)
def test_a_bad_limit_or_lead_in_is_named(name, arguments):
    with pytest.raises(ValueError, match=name):
        Link(**arguments)


def test_the_audio_link_is_fast_enough_and_fits_a_voice_channel():
    link = Link.for_audio()
    assert link.payload_rate(510) >= 900 and link.air_time(14) < 1.3
    burst = BurstBuilder(link).build(PAYLOAD)
    hertz, spectrum = np.fft.fftfreq(len(burst), 1 / link.samp_rate), abs(np.fft.fft(burst)) ** 2
    assert spectrum[abs(hertz) > 1200].sum() < 1e-3 * spectrum.sum()
    assert str(Link.for_audio("16qam", "conv")).startswith("16qam conv")


@pytest.mark.parametrize("name", ["mid-disturbed", "mid-NVIS", "low-disturbed", "high-moderate"])
def test_the_audio_link_holds_on_short_wave(name):
    """At 12 dB in 3 kHz by the peak, and 50 Hz off tune."""
    link, profile, heard = Link.for_audio(), dsp.Profile.named(f"F1487-{name}"), []
    burst, noise = np.pad(BurstBuilder(link).build(PAYLOAD[:510]), 500), 0.95 * (8 / 3) ** 0.5 / 4
    for seed in range(10):
        rays = profile.draw(0, 7e6, seed=seed, common_doppler_hz=50)
        heard.append(dsp.MultipathChannel(*rays, 8000, noise, seed).process(burst))
    assert payloads(np.concatenate(heard), link).count(PAYLOAD[:510]) >= 9
