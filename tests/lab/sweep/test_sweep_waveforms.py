"""OTFS and one-tap OFDM: closed forms, a dense Wiener filter, and their equal terms."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.lab.sweep import one_tap
from gnuradio.otfs_cs.lab.sweep.blocks import Packets
from gnuradio.otfs_cs.lab.sweep.channel import Channel
from gnuradio.otfs_cs.lab.sweep.choices import RECEIVERS
from gnuradio.otfs_cs.lab.sweep.ofdm_layout import (
    Budget,
    OfdmLayout,
    Wiener,
    _evenly_spread,
    leakage,
)
from gnuradio.otfs_cs.lab.sweep.one_tap import layout_for
from gnuradio.otfs_cs.lab.sweep.runner import run_trial
from gnuradio.otfs_cs.lab.sweep.scenario import Point, Scenario
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.special import erfc, j0

GRID = dsp.Grid(32, 16, 16)
EVA = dsp.Profile.named("EVA")
STEADY = dsp.Profile([1.3e-6], [0], line_of_sight=[0])


def measure(scenario, point, channels):
    """BER and NMSE."""
    outcomes = [run_trial(scenario, point, number) for number in range(channels)]
    bits = scenario.packets * scenario.packet_bytes * 8
    return (
        np.mean([outcome.bit_errors for outcome in outcomes]) / bits,
        np.mean([outcome.nmse or 0 for outcome in outcomes]),
    )


def q(x):
    return erfc(x / np.sqrt(2)) / 2


@pytest.mark.parametrize("curve", RECEIVERS)
@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 4), ("qpsk", 7), ("16qam", 14)])
def test_one_steady_path_gives_the_closed_form(curve, modulation, snr_db):
    snr = 10 ** (snr_db / 10)
    expected = {"bpsk": q(np.sqrt(2 * snr)), "qpsk": q(np.sqrt(snr))}
    expected["16qam"] = 0.75 * q(np.sqrt(snr / 5))
    scenario = Scenario(GRID, STEADY, modulation=modulation, code="none")
    ber, _ = measure(scenario, Point(curve, 30, snr_db), 25)
    assert 0.9 < ber / expected[modulation] < (1.1 if "ideal" in curve else 1.25)


def test_ofdm_in_rayleigh_fading_gives_the_closed_forms():
    """Proakis's rate for QPSK with a noisy reference, which holds if the predicted error does."""
    even = dsp.Profile(np.linspace(0, 4e-6, 24), np.zeros(24))
    scenario = Scenario(GRID, even, code="none", subcarriers=64)
    point = Point("ofdm", 700, 14)
    layout = layout_for(scenario, point)
    assert layout.leakage > 0.1 * point.noise_var
    power = 1 + point.noise_var
    disturbances = {
        "ofdm": layout.disturbance(point.noise_var),
        "ofdm-ideal": point.noise_var + layout.leakage,
    }
    for curve, disturbance in disturbances.items():
        snr = (power - disturbance) / disturbance
        ber, _ = measure(scenario, point._replace(receiver=curve), 150)
        assert ber == pytest.approx(np.mean(1 - np.sqrt(snr / (2 + snr))) / 2, rel=0.08)
        # The NMSE divides by each draw's power, which the prediction takes to be 1.
        _, nmse = measure(replace(scenario, unit_power=True), point._replace(receiver=curve), 60)
        assert nmse == pytest.approx(np.mean(disturbance) - point.noise_var, rel=0.08)


@pytest.mark.parametrize("curve", ["otfs", "ofdm"])
def test_ldpc_goes_with_pilot_blocks_too(curve):
    """At 4 dB, where uncoded QPSK has a bit in 18 wrong."""
    scenario = Scenario(GRID, STEADY, code="ldpc-1/2")
    assert measure(scenario, Point(curve, 30, 4), 4)[0] == 0


def test_leakage_follows_the_bessel_sum():
    lags = np.arange(-63, 64)
    kept = np.sum((64 - abs(lags)) * j0(2 * np.pi * 0.002 * lags)) / 64**2
    assert leakage(0.002, 64) == pytest.approx(1 - kept, rel=1e-9)


def test_wiener_equals_the_dense_filter():
    rows, columns, noise = np.array([0, 3, 8]), np.array([0, 2, 5, 6]), 0.05
    wiener = Wiener(9, rows, columns, 0.04, _evenly_spread(0.2 * 7, 7))
    time, frequency = (np.subtract.outer(axis, axis) for axis in np.indices((9, 7)).reshape(2, -1))
    delays = 0.2 * (np.arange(2000) + 0.5) / 2000
    across = np.exp(-2j * np.pi * np.outer(np.arange(-6, 7), delays)).mean(axis=1)
    covariance = j0(2 * np.pi * 0.04 * time) * across[frequency + 6]
    pilots = (7 * rows[:, None] + columns).ravel()
    dense = covariance[:, pilots] @ np.linalg.inv(
        covariance[pilots][:, pilots] + noise * np.eye(12)
    )
    observed = np.random.default_rng(0).normal(size=(3, 8)).view(complex)
    assert np.allclose(
        wiener.estimate(observed, noise).ravel(), dense @ observed.ravel(), atol=1e-5
    )
    error = np.diag(covariance - dense @ covariance[pilots]).real
    assert np.allclose(wiener.error(noise).ravel(), error, atol=1e-5)


@given(
    st.integers(100, 4000),
    st.floats(0.5, 0.95),
    st.floats(0, 8),
    st.floats(0, 0.01),
    st.integers(2, 200),
)
def test_ofdm_has_the_same_data_time_and_energy(samples, share, delay, doppler, subcarriers):
    budget = Budget(samples, int(share * samples), delay, doppler)
    assume(budget.allows(subcarriers, budget.full_prefix))
    layout = OfdmLayout(budget, subcarriers)
    roles = np.zeros(layout.shape, int)
    np.add.at(roles, layout.pilots, 1)
    roles.ravel()[layout.data] += 1
    assert roles.max() == 1
    assert len(layout.data) == budget.data_symbols
    blocks = one_tap.modulate(layout, np.ones(budget.data_symbols)).reshape(
        -1, layout.grid.block_len
    )
    assert samples - layout.grid.block_len < blocks.size <= samples
    bodies = blocks[:, layout.grid.cp_len :]
    assert np.mean(abs(bodies) ** 2) * blocks.size == pytest.approx(samples, rel=1e-4)


def test_ofdm_takes_shorter_symbols_at_speed_and_they_are_the_best():
    def layout(speed, subcarriers=None):
        return layout_for(Scenario(GRID, EVA, subcarriers=subcarriers), Point("ofdm", speed, 20))

    assert layout(500).grid.size < layout(30).grid.size
    for speed in (30, 500):
        others = [layout(speed, count).disturbance(0.01).mean() for count in (32, 64, 128, 256)]
        assert layout(speed).disturbance(0.01).mean() <= min(others)


def test_a_frame_with_no_room_for_ofdm_is_refused():
    tiny = Scenario(
        dsp.Grid(1, 1, 0),
        dsp.Profile([0], [0]),
        pilot_period=3,
        code="none",
        packet_bytes=1,
        modulation="16qam",
    )
    with pytest.raises(ValueError, match="no OFDM frame"):
        layout_for(tiny, Point("ofdm", 0, 10))


def test_ofdm_knows_each_symbols_noise_and_the_decoder_gains_from_it():
    scenario, point = Scenario(GRID, EVA), Point("ofdm", 500, 7)
    ratios, weighted, unweighted = [], 0, 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        channel, packets = Channel(scenario, 500, rng), Packets(scenario, rng)
        spy = mock.Mock(wraps=packets, symbols=packets.symbols)
        weighted += one_tap.receive(scenario, point, channel, spy).packet_errors
        symbols, noise_vars = spy.errors.call_args.args
        ratios.append(np.mean(abs(symbols - packets.symbols) ** 2 / noise_vars))
        unweighted += packets.errors(symbols, np.ones(len(symbols)))[1]
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)
    assert weighted < 0.7 * unweighted


@pytest.mark.parametrize("model", ["block", "stream"])
@pytest.mark.parametrize("grid", [GRID, dsp.Grid(48, 1, 7)])
def test_every_waveform_meets_the_same_paths_at_the_same_time(model, grid):
    """A tone is periodic in any block, so each must see the textbook channel."""
    channel = Channel(Scenario(GRID, EVA, channel_model=model), 500, np.random.default_rng(5))
    delays, dopplers, gains = EVA.draw(500, 4e9, seed=np.random.default_rng(5))
    time = np.arange(1500 // grid.block_len * grid.block_len)
    tone = np.exp(2j * np.pi * time / 8).astype(np.complex64)
    turns = np.outer(time, dopplers) / 1.92e6 - delays * 1.92e6 / 8
    (noisy,), (clean,) = channel.carry(tone, grid, 0.25)
    assert np.allclose(
        clean[300:-300], (np.exp(2j * np.pi * turns) @ gains * tone)[300:-300], atol=1e-3
    )
    assert np.var(noisy - clean) == pytest.approx(0.25, rel=0.1)


def test_tracking_and_the_estimator_are_the_ones_asked_for():
    def nmse(**options):
        scenario = Scenario(GRID, EVA, unit_power=True, **options)
        return measure(scenario, Point("otfs", 500, 25), 6)[1]

    assert 30 * nmse() < nmse(tracking=False)
    assert 10 * nmse() < nmse(channel_model="stream")
    paper = [Scenario(dsp.Grid(), None, estimator=method) for method in ("joint", "ompbr", "omp")]
    joint, ompbr, omp = (run_trial(each, Point("otfs", None, 30), 0).pilot_nmse for each in paper)
    assert joint < ompbr < omp
