"""Doppler in hertz, a common Doppler, its rate and time scaling, alike for both waveforms."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import otfs_cs
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.lab.sweep.channel import Channel, PulsedChannel
from gnuradio.otfs_cs.lab.sweep.choices import RECEIVERS
from gnuradio.otfs_cs.lab.sweep.one_tap import layout_for
from gnuradio.otfs_cs.lab.sweep.runner import run_trial
from gnuradio.otfs_cs.lab.sweep.scenario import Point, Scenario

EVA = dsp.Profile.named("EVA")
PLAIN = Scenario(dsp.Grid(32, 16, 16), EVA, code="none", pilot_period=3, packet_bytes=10)
# A carrier this low makes the delays drift by about a sample in a frame.
MOVING = {"doppler_spread_hz": 1500.0, "doppler_rate_hz_s": 1e6, "carrier_hz": 4e7}
SCALED = MOVING | {"time_scaling": True, "common_doppler_hz": 2e4}


@pytest.mark.parametrize("curve", RECEIVERS)
def test_hertz_are_a_speed_and_a_common_doppler_costs_neither_waveform(curve):
    hertz = replace(PLAIN, doppler_spread_hz=500 / 3.6 / 299792458 * 4e9, common_doppler_hz=9e4)
    expected = run_trial(PLAIN, Point(curve, 500, 5), 0)
    assert expected.bit_errors and run_trial(hertz, Point(curve, None, 5), 0) == expected


@pytest.mark.parametrize("common", [2e4, -2e4])
def test_a_tone_meets_the_textbook_channel(common):
    scenario = replace(PLAIN, **SCALED | {"common_doppler_hz": common}, channel_model="stream")
    channel = Channel(scenario, None, np.random.default_rng(5))
    seconds, hertz, gains = EVA.draw_spread(1500, seed=np.random.default_rng(5))
    time = np.arange(scenario.frame_samples)[:, None] / 1.92e6
    lead = scenario.motion(None).lead / 1.92e6
    delays = seconds + lead - (hertz + common) / 4e7 * time
    assert delays.min() >= 0 and np.ptp(delays[:, 0]) * 1.92e6 > 0.7
    sweeping = 1e6 / 2 * (time - len(time) / 2 / 1.92e6) ** 2
    expected = np.exp(2j * np.pi * (hertz * time + sweeping + 4e5 * (time - delays))) @ gains
    _, (clean,) = channel.carry(np.exp(2j * np.pi * 4e5 * time[:, 0]), scenario.grid, 0)
    assert np.allclose(clean[300:-300], expected[300:-300], atol=2e-3)


@pytest.mark.parametrize("common", [3e3, -3e3])
def test_the_true_taps_follow_the_rate_and_the_scaling_through_a_pulse(common):
    scenario = Scenario(
        dsp.Grid(256, 4, 0), EVA, "embedded", **SCALED | {"common_doppler_hz": common}
    )
    rng = np.random.default_rng(0)
    channel = PulsedChannel(replace(scenario, fading="single"), None, rng)
    sent = np.exp(2j * np.pi * rng.random(2000)).astype(np.complex64)
    _, (clean,) = channel.carry(sent, scenario.grid, 0, -13)
    times, lags = np.arange(2000) - 13, np.arange(-16, 24)
    expected = np.sum(channel.taps(times, lags) * np.pad(sent, 50)[50 + times[:, None] - lags], 1)
    assert np.mean(abs(clean - expected) ** 2) < 1e-4 * np.mean(abs(expected) ** 2)


@pytest.mark.parametrize("curve", ["otfs-ideal", "ofdm-ideal", "ofdm"])
def test_receivers_follow_a_rate_that_turns_the_channel_round(curve):
    steady = dsp.Profile([1e-6], [0], line_of_sight=[0])
    scenario = replace(PLAIN, profile=steady, pilot_period=7, doppler_rate_hz_s=1.5e6)
    assert 1.5e6 / 2 * (scenario.frame_samples / 2 / 1.92e6) ** 2 > 0.5
    assert run_trial(scenario, Point(curve, 30, 25), 0).bit_errors == 0


def test_ofdm_is_tuned_to_a_gaussian_spectrum():
    even = dsp.Profile(np.linspace(0, 4e-6, 12), np.zeros(12))
    scenario = replace(PLAIN, profile=even, fading="gaussian", doppler_spread_hz=2500.0)
    scenario, point = replace(scenario, unit_power=True), Point("ofdm", None, 25)
    expected = layout_for(scenario, point).disturbance(point.noise_var).mean() - point.noise_var
    measured = np.mean([run_trial(scenario, point, number).nmse for number in range(20)])
    assert measured == pytest.approx(expected, rel=0.2)


def test_an_orbital_speed_warns_once_and_names_the_right_setting(capsys):
    options = "--speed 27000 --carrier-hz 2e8 --curves ofdm ofdm-ideal --snr 9 --max-channels 2"
    assert (
        main(["sweep", *options.split(), "--pilots=block", "--workers=1", "-o", "/dev/null"]) == 0
    )
    (line,) = (line for line in capsys.readouterr().err.splitlines() if "warning" in line)
    assert "--speed 27000" in line and "5003 as --common-doppler-hz" in line
    with pytest.warns(UserWarning, match="as common_doppler_hz") as caught:
        otfs_cs.sweep(
            "ofdm", pilots="block", speed=27000, carrier_hz=2e8, snr=9, max_channels=2, workers=1
        )
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (SCALED | {"common_doppler_hz": 3e5}, "past the guard of 16"),
        (SCALED | {"channel_model": "block"}, "needs channel_model stream"),
        ({"doppler_rate_hz_s": 1e12}, "half the sample rate"),
        ({"profile": "paper", "common_doppler_hz": 1}, "set by the grid alone"),
    ],
)
def test_motion_past_the_limits_is_refused(settings, said):
    with pytest.raises(ValueError, match=said):
        otfs_cs.sweep(**settings, pilots="block")
