"""The sweep with embedded pilots: its channel, the link's own frame, and OFDM on equal terms."""

from dataclasses import replace

import burst_oracle
import numpy as np
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.lab.sweep import link_frame, one_tap
from gnuradio.otfs_cs.lab.sweep.channel import PulsedChannel
from gnuradio.otfs_cs.lab.sweep.choices import RECEIVERS
from gnuradio.otfs_cs.lab.sweep.link_frame import LinkPacket
from gnuradio.otfs_cs.lab.sweep.ofdm_layout import Wiener
from gnuradio.otfs_cs.lab.sweep.one_tap import layout_for
from gnuradio.otfs_cs.lab.sweep.runner import run_trial
from gnuradio.otfs_cs.lab.sweep.scenario import Point, Scenario
from gnuradio.otfs_cs.link import Link
from scipy.special import erfc, j0

GRID = dsp.Grid(256, 4, 0)
EVA = Scenario(GRID, dsp.Profile.named("EVA"), "embedded", unit_power=True)
STEADY = dsp.Profile([1.3e-6], [0], line_of_sight=[0])


def trials(scenario, point, count):
    return [run_trial(scenario, point, number) for number in range(count)]


@pytest.mark.parametrize("first_lag", [-13, 0, 2])
def test_the_stream_through_pulse_and_rays_is_the_convolution_with_the_true_taps(first_lag):
    rng = np.random.default_rng(0)
    channel = PulsedChannel(EVA, 1000, rng)
    sent = np.exp(2j * np.pi * rng.random(1000)).astype(np.complex64)
    noisy, clean = channel.carry(sent, GRID, 0.25, first_lag)
    times, lags = np.arange(1000) + first_lag, np.arange(-16, 24)
    expected = np.sum(channel.taps(times, lags) * np.pad(sent, 50)[50 + times[:, None] - lags], 1)
    assert np.mean(abs(clean - expected) ** 2) < 1e-4 * np.mean(abs(expected) ** 2)
    assert np.var(noisy - clean) == pytest.approx(0.25, rel=0.1)


@pytest.mark.parametrize("speed", [3, 500])
def test_unit_power_holds_at_the_antenna_over_each_frame(speed):
    """Measured on white symbols, through another pulse shaper and at four samples a symbol."""
    for seed in range(3):
        rng = np.random.default_rng(seed)
        rays = PulsedChannel(EVA, speed, rng).rays
        impulses = np.zeros(4 * EVA.frame_samples, complex)
        impulses[::4] = np.exp(2j * np.pi * rng.random(EVA.frame_samples))
        sent = np.convolve(impulses, dsp.Pulse(sps=4).taps, "same")
        arrived = dsp.MultipathChannel(*rays, samp_rate=4).process(sent)
        assert np.var(arrived) / np.var(sent) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("length", [20, 1000, 4000])
def test_the_frame_is_the_end_of_the_links_own_burst(length):
    scenario = replace(EVA, packet_bytes=length)
    packet = LinkPacket(scenario, np.random.default_rng(1))
    payload = np.random.default_rng(1).bytes(length)
    expected = burst_oracle.format_2_symbols(Link(), payload, 0)[384 + 3 * 256 :]
    assert np.allclose(link_frame.modulate(scenario, packet.symbols), expected, atol=1e-5)
    assert len(expected) == scenario.frame_samples


@pytest.mark.parametrize("curve", RECEIVERS)
def test_one_steady_path_gives_the_closed_form(curve):
    scenario = Scenario(GRID, STEADY, "embedded", code="none")
    ber = np.mean([each.bit_errors for each in trials(scenario, Point(curve, 30, 7), 20)]) / 8000
    expected = erfc(np.sqrt(10**0.7 / 2)) / 2
    assert 0.9 < ber / expected < (1.1 if "ideal" in curve else 1.25)


@pytest.mark.parametrize("curve", RECEIVERS)
def test_every_curve_delivers_a_packet_of_several_segments_unless_it_drowns(curve):
    scenario = replace(EVA, packet_bytes=4000, modulation="16qam")
    assert len(scenario.segments) > 1
    assert run_trial(scenario, Point(curve, 500, 16), 0)[:2] == (0, 0)
    bit_errors, lost, *_ = run_trial(scenario, Point(curve, 500, -20), 0)
    assert lost == 1 and bit_errors / 32000 == pytest.approx(0.5, abs=0.05)


def test_a_packet_counts_only_if_it_is_right_and_its_crc_holds():
    packet = LinkPacket(replace(EVA, packet_bytes=2), np.random.default_rng(1))
    right = np.random.default_rng(1).bytes(2)
    wrong = bytes([right[0] ^ 5, right[1]])
    deliveries = [(right, True), (right, False), (wrong, True)]
    found = [packet.compared(np.frombuffer(data, "B"), crc) for data, crc in deliveries]
    assert found == [(0, 0), (0, 1), (2, 1)]


def test_the_receivers_nmse_falls_with_the_noise_and_it_never_asks_for_the_taps(monkeypatch):
    monkeypatch.delattr(PulsedChannel, "taps")
    noisy, quiet = (run_trial(EVA, Point("otfs", 500, snr_db), 0).nmse for snr_db in (6, 16))
    assert 0.001 < quiet < noisy < 0.1


@pytest.mark.parametrize(("speed", "snr_db"), [(30, 5), (500, 5), (500, 25)])
def test_ofdm_has_equal_terms_and_meets_the_disturbance_that_it_is_tuned_by(speed, snr_db):
    scenario, point = replace(EVA, unit_power=False), Point("ofdm", speed, snr_db)
    layout = layout_for(scenario, point)
    packet = LinkPacket(scenario, np.random.default_rng(0))
    sent = one_tap.modulate(layout, packet.symbols)
    assert len(sent) <= scenario.frame_samples
    assert np.sum(abs(sent) ** 2) == pytest.approx(scenario.frame_samples, rel=0.02)
    expected = layout.disturbance(point.noise_var).mean() - point.noise_var
    errors = []
    for seed in range(40):  # The prediction is of the error itself, not of its share of a draw.
        channel = PulsedChannel(scenario, speed, np.random.default_rng(seed))
        power = np.var(channel.carry(sent, layout.grid, 0)[1])
        errors.append(power * one_tap.receive(scenario, point, channel, packet).nmse)
    assert np.mean(errors) == pytest.approx(expected, rel=0.2)


def test_ofdms_true_gains_leave_just_the_leakage_of_a_short_prefix():
    scenario, point = replace(EVA, unit_power=False, subcarriers=12), Point("ofdm-ideal", 500, 30)
    layout = layout_for(scenario, point)
    assert layout.window.leakage > 0.9 * layout.leakage
    measured = np.mean([each.nmse for each in trials(scenario, point, 20)])
    assert measured == pytest.approx(layout.leakage, rel=0.15)


def test_wiener_for_a_profile_equals_the_dense_filter():
    rng = np.random.default_rng(0)
    rows, columns, noise = np.array([0, 3, 8]), np.array([0, 2, 5, 6]), 0.05
    responses = rng.normal(size=(3, 14)).view(complex)
    wiener = Wiener(9, rows, columns, 0.04, responses)
    in_time = j0(2 * np.pi * 0.04 * np.subtract.outer(np.arange(9), np.arange(9)))
    covariance = np.kron(in_time, responses.T @ responses.conj())
    pilots = (7 * rows[:, None] + columns).ravel()
    among = covariance[pilots][:, pilots] + noise * np.eye(12)
    dense = covariance[:, pilots] @ np.linalg.inv(among)
    observed = rng.normal(size=(3, 8)).view(complex)
    assert np.allclose(wiener.estimate(observed, noise).ravel(), dense @ observed.ravel())
    error = np.diag(covariance - dense @ covariance[pilots]).real
    assert np.allclose(wiener.error(noise).ravel(), error)


def test_two_strips_at_3_db_keep_enough_taps_to_decode():
    results = trials(replace(EVA, packet_bytes=20), Point("otfs", 500, 3), 200)
    assert sum(each.bit_errors > 0 for each in results) <= 4
