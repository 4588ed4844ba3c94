"""Standard profiles against their published figures, and drawn channels against theory."""

import numpy as np
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.channel.multipath import MultipathChannel
from gnuradio.otfs_cs.dsp.channel.profiles.profile import Profile
from scipy import special, stats

MAX_DOPPLER = 500 / 3.6 / 299_792_458 * 4e9
FIXED = {"EPA": 43e-9, "EVA": 357e-9, "ETU": 991e-9, "Vehicular-A": 370e-9}
SCALED = [f"TDL-{letter}" for letter in "ABCDE"] + [f"NTN-TDL-{letter}" for letter in "ABCD"]
# Milliseconds between the paths, and the spread in hertz.
SHORT_WAVE = {
    "low-quiet": (0.5, 0.5),
    "low-moderate": (2, 1.5),
    "low-disturbed": (6, 10),
    "mid-quiet": (0.5, 0.1),
    "mid-moderate": (1, 0.5),
    "mid-disturbed": (2, 1),
    "high-quiet": (1, 0.5),
    "high-moderate": (3, 10),
    "high-disturbed": (7, 30),
    "mid-NVIS": (7, 1),
}
FLAT = Profile([0], [0])


def test_all_are_known():
    short_wave = [f"F1487-{name}" for name in SHORT_WAVE]
    assert sorted(Profile.names()) == sorted([*FIXED, *SCALED, *short_wave])


@pytest.mark.parametrize("name", SHORT_WAVE)
def test_the_ionosphere_brings_its_own_fading(name):
    profile, (delay_ms, spread) = Profile.named(f"F.1487 {name}"), SHORT_WAVE[name]
    assert profile.doppler_spread_hz == spread and profile.powers.tolist() == [0.5, 0.5]
    rays = profile.draw(120, 4e9, sinusoids=511)
    assert np.unique(rays.delays) == pytest.approx([0, delay_ms / 1e3])
    assert 2 * rays.dopplers.std() == pytest.approx(spread, rel=0.02)
    assert stats.kurtosis(rays.dopplers) == pytest.approx(0, abs=0.4)


@pytest.mark.parametrize("name", FIXED)
def test_fixed_delay_spreads(name):
    assert Profile.named(name).rms_delay_spread == pytest.approx(FIXED[name], abs=0.5e-9)


@pytest.mark.parametrize("name", SCALED)
def test_scaled_delay_spreads(name):
    share = 0.9937 if name == "TDL-D" else 1  # the table itself falls short
    assert Profile.named(name, 3e-7).rms_delay_spread / 3e-7 == pytest.approx(share, rel=3e-4)
    assert Profile.named(name).rms_delay_spread / 1e-7 == pytest.approx(share, rel=3e-4)


@pytest.mark.parametrize(
    ("spelling", "name"), [("eva", "EVA"), ("VehA", "Vehicular-A"), ("ntn_tdl c", "NTN-TDL-C")]
)
def test_spellings(spelling, name):
    assert Profile.named(spelling).name == name


@pytest.mark.parametrize(
    ("name", "k_db"), [("TDL-D", 13.3), ("TDL-E", 22), ("NTN-TDL-C", 10.224), ("NTN-TDL-D", 11.707)]
)
@pytest.mark.parametrize("fading", ["single", "jakes"])
def test_line_of_sight_does_not_fade(name, k_db, fading):
    profile = Profile.named(name)
    assert 10 * np.log10(profile.powers[0] / profile.powers[1]) == pytest.approx(k_db)
    for seed in range(3):
        rays = profile.draw(500, 4e9, fading, seed)
        assert abs(rays.gains[0]) ** 2 == pytest.approx(profile.powers[0])
        assert rays.dopplers[0] == pytest.approx(0.7 * MAX_DOPPLER)


def test_single_rays_are_rayleigh_with_the_jakes_spectrum():
    eva = Profile.named("EVA")
    draws = [eva.draw(500, 4e9, seed=seed) for seed in range(1000)]
    powers = np.array([abs(rays.gains) ** 2 for rays in draws]) / eva.powers
    cosines = np.array([rays.dopplers for rays in draws]).ravel() / MAX_DOPPLER
    assert powers.mean(axis=0) == pytest.approx(1, abs=0.13)
    assert stats.kstest(powers.ravel(), "expon").pvalue > 1e-3
    assert stats.kstest(cosines, stats.arcsine(-1, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_one_jakes_draw_has_the_bessel_autocorrelation(seed):
    channel = MultipathChannel(*FLAT.draw(500, 4e9, "jakes", seed), 20 * MAX_DOPPLER)
    gain = channel.process(np.ones(200_000))[channel.latency :].astype(complex)
    lags = np.arange(36)
    found = [np.vdot(gain[: len(gain) - lag], gain[lag:]) / len(gain) for lag in lags]
    assert found == pytest.approx(special.j0(2 * np.pi * lags / 20), abs=0.02)
    # The envelope is close to Rayleigh.
    assert stats.kstest(abs(gain) ** 2, "expon").statistic < 0.02


def test_jakes_draws_together_keep_it_for_longer():
    times = np.linspace(0, 4, 81) / MAX_DOPPLER
    draws = [FLAT.draw(500, 4e9, "jakes", seed) for seed in range(500)]
    each = [np.exp(2j * np.pi * np.outer(times, r.dopplers)) @ abs(r.gains) ** 2 for r in draws]
    bessel = special.j0(2 * np.pi * MAX_DOPPLER * times)
    assert np.mean(each, axis=0) == pytest.approx(bessel, abs=0.03)


def test_jakes_taps_fade_independently():
    delays, dopplers, gains = Profile([0, 1e-6], [0, 0]).draw(500, 4e9, "jakes")
    rays = gains * np.exp(2j * np.pi * np.outer(np.linspace(0, 20, 100_001), dopplers))
    first, second = rays[:, delays == 0].sum(axis=1), rays[:, delays > 0].sum(axis=1)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02


@pytest.mark.parametrize("fading", ["single", "jakes"])
def test_draws_are_seeded_and_can_have_unit_power(fading):
    def gains(seed):
        return Profile.named("TDL-D").draw(30, 2e9, fading, seed, unit_power=True).gains

    assert np.sum(abs(gains(1)) ** 2) == pytest.approx(1)
    assert np.array_equal(gains(1), gains(1))
    assert not np.array_equal(gains(1), gains(2))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Profile.named("EVB"), "one of EPA, EVA"),
        (lambda: Profile.named("EVA", 1e-7), "fixed delays"),
        (lambda: Profile.named("TDL-A", 100), "delay_spread, in seconds"),
        (lambda: Profile([0, 1e-6], [0]), "equally long"),
        (lambda: Profile([-1], [0]), "delays"),
        (lambda: Profile([0], [0], line_of_sight=[1]), "line_of_sight"),
        (lambda: FLAT.draw(-1, 4e9), "speed_kmh"),
        (lambda: FLAT.draw(1, 4e9, "jakes", sinusoids=8), "odd"),
        (lambda: FLAT.draw(1, 0), "carrier_hz"),
        (lambda: FLAT.draw(1, 4e9, "rice"), "fading"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_rays_on_a_grid_are_what_the_stream_channel_does_to_each_block():
    grid = dsp.Grid(32, 8, cp_len=64, samp_rate=1.92e6)
    rays = dsp.Profile.named("EVA").draw(500, 4e9, seed=1)
    # Tones well inside the band, where the stream channel's interpolator is exact.
    tones = np.exp(2j * np.pi * np.outer(np.arange(grid.size), [-70, 3, 41]) / grid.size)
    symbols = dsp.dzt(tones.sum(axis=1), grid)
    sent = np.tile(dsp.modulate(symbols, grid), 3)
    channel = dsp.MultipathChannel(*rays, grid.samp_rate)
    received = channel.process(sent)[channel.latency :]
    for block in (0, 1):
        heard = dsp.dzt(received[block * grid.block_len + grid.cp_len :][: grid.size], grid)
        expected = dsp.apply_paths(symbols, rays.to_paths(grid).advanced(grid, block), grid)
        # The interpolator sees the next block over a block's last samples.
        error = dsp.idzt(heard - expected, grid)[: -channel.latency]
        assert np.abs(error).max() < 1e-3
