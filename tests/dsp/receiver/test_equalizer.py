"""LMMSE and tracking, on channels made by the oracle and by the stream channel."""

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_less
from scipy.special import erfc

GRID = dsp.Grid()
PATHS = dsp.Paths([2.3, 7.8, 11.1], [-1.4, 3.2, 6.5], [0.8, 0.5j, -0.33])


class Session:
    """Sends blocks through whatever paths the test names, to a receiver that is told nothing."""

    def __init__(self, snr_db, grid=GRID, modulation="qpsk", **options):
        self.grid, self.noise_var = grid, 10 ** (-snr_db / 10)
        self.rng, self.pilot = np.random.default_rng(0), dsp.constant_modulus_pilot(grid)
        self.estimator = dsp.Estimator(grid, self.pilot)
        self.equalizer = dsp.Equalizer(grid, self.pilot, modulation, **options)
        self.constellation = self.equalizer.constellation

    def hear(self, symbols, paths):
        noise = oracle.noise(self.rng, self.grid.size, self.noise_var)
        return oracle.through(self.grid, paths, symbols) + noise

    def send_pilot(self, paths):
        received = self.hear(self.pilot, paths)
        self.equalizer.start(received, self.estimator.estimate(received))

    def send_data(self, paths):
        self.bits = self.rng.integers(0, 2, self.grid.size * self.constellation.bits_per_symbol)
        self.sent = self.constellation.modulate(self.bits)
        self.received = self.hear(self.sent, paths)
        return self.equalizer.equalize(self.received)

    def ber(self, block):
        return np.mean(self.constellation.demodulate(block.symbols) != self.bits)

    def frame(self, paths, period):
        """The BER of a pilot's data blocks."""
        self.send_pilot(paths)
        blocks = (self.send_data(paths.advanced(self.grid, b)) for b in range(1, period))
        return np.mean([self.ber(block) for block in blocks])

    def first_frame(self, paths, period):
        """The same for a receiver that has seen no other channel, as in a sweep."""
        self.equalizer.reset()
        return self.frame(paths, period)

    def ideal_frame(self, paths, period):
        """The same for the ideal reference: our LMMSE, given the true paths and noise."""
        ideal = dsp.Estimate(paths, self.noise_var)
        self.equalizer.start(self.hear(self.pilot, paths), ideal)
        blocks = (self.send_data(paths.advanced(self.grid, b)) for b in range(1, period))
        return np.mean([self.ber(block) for block in blocks])


def eva(grid, seed, speed_kmh=500):
    rays = dsp.Profile.named("EVA").draw(speed_kmh, 4e9, seed=seed, unit_power=True)
    return dsp.Paths(rays[0] * 1.92e6, rays[1] * grid.size / 1.92e6, rays[2])


@given(
    st.sampled_from([(16, 16), (12, 7), (1, 64), (64, 1)]), st.integers(0, 99), st.integers(0, 25)
)
def test_lmmse_matches_the_dense_solution(shape, seed, snr_db):
    grid, rng, noise_var = dsp.Grid(*shape), np.random.default_rng(seed), 10 ** (-snr_db / 10)
    paths = dsp.Paths.random(grid, 3, seed)
    matrix = oracle.channel_matrix(grid, paths)
    received = matrix @ oracle.noise(rng, grid.size) + oracle.noise(rng, grid.size, noise_var)
    expected, error = oracle.lmmse(matrix, received, noise_var)
    block = dsp.lmmse(received, paths, grid, noise_var)
    assert np.mean(np.abs(block.symbols / (1 + block.noise_var) - expected) ** 2) < 1e-3 * error


@pytest.mark.parametrize("shape", [(16, 16), (12, 7), (1, 64), (64, 1)])
def test_lmmse_knows_its_noise(shape):
    """It measures that on random probes, and solves them only roughly, which shows at high SNR."""
    grid, misses = dsp.Grid(*shape), []
    noise_vars = 10 ** (-np.array([0, 10, 20, 25]) / 10)
    for seed in range(30):
        paths = dsp.Paths.random(grid, 3, seed)
        matrix = oracle.channel_matrix(grid, paths)
        powers = np.linalg.eigvalsh(matrix.conj().T @ matrix)
        error = np.mean(noise_vars / (powers[:, None] + noise_vars), axis=0)
        claimed = [dsp.lmmse(matrix[0], paths, grid, each).noise_var for each in noise_vars]
        misses.append(claimed / (error / (1 - error)) - 1)
    assert_array_less(np.sqrt(np.mean(np.square(misses), axis=0)), [0.03, 0.05, 0.08, 0.12])
    assert_array_less(np.max(np.abs(misses), axis=0), [0.08, 0.16, 0.3, 0.4])


def closed_form_ber(bits, snr):
    """Gray-coded square QAM in white noise (Cho and Yoon, 2002)."""
    if bits == 1:
        return erfc(np.sqrt(snr)) / 2
    side, total = 2 ** (bits // 2), 0.0
    for k in range(1, bits // 2 + 1):
        for i in range(side - side // 2**k):
            place = i * 2 ** (k - 1) / side
            weight = (-1) ** int(place) * (2 ** (k - 1) - int(place + 0.5))
            total += weight * erfc((2 * i + 1) * np.sqrt(1.5 * snr / (side**2 - 1))) / side
    return total / (bits // 2)


@pytest.mark.parametrize(
    ("name", "snr_db"), [("bpsk", 4), ("qpsk", 7), ("16qam", 14), ("64qam", 20)]
)
def test_one_path_gives_the_closed_form_ber(name, snr_db):
    session = Session(snr_db, dsp.Grid(64, 16, 16), name)
    paths = dsp.Paths(5.4, 2.7, 1j)
    ber = np.mean([session.frame(paths.advanced(session.grid, 8 * k), 8) for k in range(40)])
    bits = session.constellation.bits_per_symbol
    assert ber == pytest.approx(closed_form_ber(bits, 10 ** (snr_db / 10)), rel=0.08)


@pytest.mark.parametrize(
    ("grid", "draw", "period", "snr_db", "allowance_db", "channels"),
    [
        (GRID, dsp.Paths.random, 16, 16, 0.15, 150),  # 0.1 dB, before rounding.
        (dsp.Grid(64, 16, 16), eva, 7, 14, 0.7, 120),
        (dsp.Grid(64, 16, 16), eva, 7, 19, 0.7, 120),
    ],
)
def test_tracking_stays_near_the_ideal_reference(
    grid, draw, period, snr_db, allowance_db, channels
):
    ours, ideal = Session(snr_db + allowance_db, grid), Session(snr_db, grid, tracking=False)
    draws = [draw(grid, seed=seed) for seed in range(channels)]
    reference = np.mean([ideal.ideal_frame(paths, period) for paths in draws])
    assert np.mean([ours.first_frame(paths, period) for paths in draws]) < reference < 0.01


def test_lock_holds_where_one_decision_in_twenty_is_wrong():
    grid = dsp.Grid(64, 16, 16)
    ours, ideal = Session(8, grid), Session(8 - 0.7, grid, tracking=False)
    draws = [eva(grid, seed, speed_kmh=30) for seed in range(60)]
    ber = np.array([ours.first_frame(paths, 7) for paths in draws])
    reference = np.array([ideal.ideal_frame(paths, 7) for paths in draws])
    assert 0.04 < np.median(ber) < np.median(reference)
    assert np.mean(ber > 2 * reference) <= 0.05  # Frames that lost their way.


def test_a_pilot_through_another_channel_is_as_good_as_a_first_one():
    grid = dsp.Grid(64, 16, 16)
    used, fresh = Session(8, grid), Session(8, grid)
    draws = [eva(grid, seed, speed_kmh=30) for seed in range(40)]
    worse = [used.frame(paths, 3) > 2 * fresh.first_frame(paths, 3) for paths in draws]
    assert np.mean(worse) <= 0.05


@pytest.mark.parametrize(("turn", "bins"), [(1j, 0), (-1, 0), (1, 1), (-1j, -1)])
def test_decisions_that_settle_a_symmetry_away_are_brought_back(turn, bins, monkeypatch):
    grid = dsp.Grid(4, 64, 12)
    session = Session(20, grid)
    session.send_pilot(PATHS)
    loop = session.equalizer._receiver
    passes, settle = loop._passes, loop._passes.settle

    def go_astray_once(result):
        monkeypatch.undo()
        loop.tracker.forget()
        return settle(passes.first(result.state.channel.moved(turn, bins)))

    monkeypatch.setattr(passes, "settle", go_astray_once)
    block = session.send_data(PATHS.advanced(grid))
    assert block.locked and session.ber(block) < 0.01


@given(st.lists(st.sampled_from(["pilot", "data", "new channel", "louder", "noise"]), max_size=12))
def test_no_order_of_events_breaks_the_equalizer(events):
    session, paths = Session(18), PATHS
    session.send_pilot(paths)
    for seed, event in enumerate(events):
        paths = paths.advanced(GRID)
        if event == "new channel":
            paths = dsp.Paths.random(GRID, 1 + seed % 3, seed)
        elif event == "louder":
            paths = dsp.Paths(paths.delay, paths.doppler, 30j * paths.gain)
        if event == "pilot":
            session.send_pilot(paths)
        else:
            block = session.send_data(dsp.Paths() if event == "noise" else paths)
            assert np.isfinite(block.symbols).all() and block.noise_var > 0
    session.send_pilot(PATHS)
    assert session.ber(session.send_data(PATHS.advanced(GRID))) < 0.02


def test_without_tracking_the_estimate_goes_stale():
    grid = dsp.Grid(64, 16, 16)
    session = Session(20, grid, tracking=False)
    assert np.mean([session.frame(eva(grid, seed), 7) for seed in range(20)]) > 0.1


@pytest.mark.parametrize(("name", "snr_db"), [("qpsk", 6), ("qpsk", 20), ("16qam", 16)])
def test_symbols_are_unbiased_and_soft_bits_calibrated(name, snr_db):
    session, rows, llrs, bits = Session(snr_db, modulation=name), [], [], []
    for seed in range(40):
        paths = dsp.Paths.random(GRID, 3, seed)
        session.send_pilot(paths)
        for b in range(1, 5):
            block = session.send_data(paths.advanced(GRID, b))
            error = np.mean(np.abs(block.symbols - session.sent) ** 2)
            rows.append((np.vdot(session.sent, block.symbols).real, error, block.noise_var))
            llrs += list(session.constellation.soft_bits(block.symbols, block.noise_var))
            bits += list(session.bits)
    gain, error, claimed = np.mean(rows, axis=0)
    assert gain / GRID.size == pytest.approx(1, abs=0.03)
    assert claimed == pytest.approx(error, rel=0.15)
    if snr_db < 20:
        expected_errors = np.sum(1 / (1 + np.exp(np.minimum(np.abs(llrs), 50))))
        assert expected_errors == pytest.approx(np.sum((np.array(llrs) > 0) != bits), rel=0.25)


def test_paths_drift_appear_and_vanish_between_pilots():
    session, gain, counts = Session(22), PATHS.gain.copy(), []
    for b in range(60):
        doppler = PATHS.doppler + np.array([0.004, -0.003, 0]) * b
        present = [0, 1] if b < 20 else [0, 1, 2] if b < 40 else [0, 2]
        delay = PATHS.delay + np.array([0.01, -0.01, 0.02]) * b
        paths = dsp.Paths(delay[present], doppler[present], gain[present])
        gain *= np.exp(2j * np.pi * doppler * GRID.block_len / GRID.size)
        if b == 0:
            session.send_pilot(paths)
            continue
        block = session.send_data(paths)
        assert block.locked and session.ber(block) < 0.01
        assert dsp.nmse(paths, block.paths, GRID) < 0.01
        counts.append(np.sum(np.abs(block.paths.gain) > 0.1))
    assert (counts[15], counts[35], counts[55]) == (2, 3, 2)


def test_lost_lock_is_reported_until_the_next_pilot():
    session, other = Session(20), dsp.Paths.random(GRID, 3, seed=1)
    session.send_pilot(PATHS)
    assert session.send_data(PATHS.advanced(GRID)).locked
    assert not any(session.send_data(other.advanced(GRID, b)).locked for b in range(3))
    session.send_pilot(other)
    block = session.send_data(other.advanced(GRID))
    assert block.locked and session.ber(block) < 0.01


@pytest.mark.parametrize(("noise_var", "level"), [(4, 1), (1e-3, 1e4)])
def test_a_clean_pilot_mends_whatever_came_before(noise_var, level):
    session = Session(30)
    for seed in range(20):
        paths = dsp.Paths.random(GRID, 2, seed)
        session.equalizer.reset()
        for b in range(10):
            factor = level if b < 4 else 1
            session.noise_var = noise_var * factor**2 if b < 4 else 1e-3
            now = paths.advanced(GRID, b)
            now = dsp.Paths(now.delay, now.doppler, factor * now.gain)
            if b % 8 == 0:
                session.send_pilot(now)
            else:
                block = session.send_data(now)
                # A block that noise swamps, or a drop of 80 dB, costs the lock until the pilot.
                assert block.locked == (b > 8 or (b < 4 and noise_var < 1))
                if block.locked:
                    assert session.ber(block) < 0.01


def test_a_change_of_noise_is_no_loss_of_lock():
    session = Session(30)
    session.send_pilot(PATHS)
    for b in range(1, 12):
        session.noise_var = 0.001 if b < 4 else 0.03
        block = session.send_data(PATHS.advanced(GRID, b))
        assert block.locked and session.ber(block) < 0.01


@pytest.mark.parametrize("tracking", [True, False])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 0])
def test_a_ruined_block_is_erased_and_the_next_is_fine(tracking, bad):
    session = Session(25, tracking=tracking)
    assert session.send_data(PATHS).noise_var == np.inf  # No pilot yet.
    session.send_pilot(PATHS)
    block = session.equalizer.equalize(np.full(GRID.size, bad))
    assert (block.locked, block.noise_var, block.symbols.any()) == (False, np.inf, False)
    block = session.send_data(PATHS.advanced(GRID, 2))
    assert block.locked and session.ber(block) == 0


def test_tracking_carries_the_paths_across_a_ruined_pilot():
    session = Session(25)
    session.send_pilot(PATHS)
    session.send_data(PATHS.advanced(GRID))
    session.equalizer.start(np.full(GRID.size, np.nan), dsp.Estimate.empty())
    block = session.send_data(PATHS.advanced(GRID, 3))
    assert block.locked and session.ber(block) == 0


@pytest.mark.parametrize("level", [1e-12, 1, 1e12])
@pytest.mark.parametrize("shape", [(16, 16), (12, 7), (1, 64), (64, 1)])
def test_without_noise_any_level_and_grid_will_do(shape, level):
    grid = dsp.Grid(*shape)
    session, paths = Session(400, grid), dsp.Paths([0.3, 0.9], [-0.4, 0.3], [level, 0.4j * level])
    session.send_pilot(paths)
    for b in range(1, 5):
        assert_allclose(session.send_data(paths.advanced(grid, b)).symbols, session.sent, atol=0.01)


def test_tracking_holds_on_a_true_stream_delay():
    grid = dsp.Grid(64, 16, 16)
    session, rng = Session(25, grid), np.random.default_rng(1)
    bits = rng.integers(0, 2, (6, 2 * grid.size))
    sent = dsp.modulate([session.pilot, *map(session.constellation.modulate, bits)], grid).ravel()
    channel = dsp.MultipathChannel(
        [3.3, 6.6, 9.1], [1e-3, -7e-4, 2e-4], [0.8, 0.5j, 0.33], 1, 0.056, interpolator_taps=512
    )
    heard = channel.process(np.pad(sent, (0, channel.latency)))[channel.latency :]
    first, *others = dsp.demodulate(heard, grid).reshape(7, -1)
    session.equalizer.start(first, session.estimator.estimate(first))
    decided = [
        session.constellation.demodulate(session.equalizer.equalize(r).symbols) for r in others
    ]
    assert np.mean(decided != bits) < 1e-3


@pytest.mark.parametrize(
    ("name", "value"),
    [("pilot", np.ones(3)), ("modulation", "fsk"), ("max_paths", 0), ("delay_range", (2, 1))],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        dsp.Equalizer(**{"grid": GRID, "pilot": dsp.gaussian_pilot(GRID), name: value})


@pytest.mark.parametrize("method", ["lmmse", "ep"])
@pytest.mark.parametrize("tracking", [True, False])
@pytest.mark.parametrize("was_locked", [False, True])
def test_a_level_past_single_precision_is_not_locked(was_locked, tracking, method):
    session = Session(25, tracking=tracking, method=method)
    loud = dsp.Paths(PATHS.delay, PATHS.doppler, 1e20 * PATHS.gain)
    if was_locked:
        session.send_pilot(PATHS)
        assert session.send_data(PATHS.advanced(GRID)).locked
    session.send_pilot(loud)
    for b in range(1, 4):
        block = session.send_data(loud.advanced(GRID, b))
        assert (block.locked, block.noise_var, block.symbols.any()) == (False, np.inf, False)
    session.send_pilot(PATHS)
    block = session.send_data(PATHS.advanced(GRID))
    assert block.locked and session.ber(block) == 0


@pytest.mark.parametrize("gain", [1e-30, 1e19, 1e200])
def test_an_estimate_at_a_wild_level_still_says_where_to_look(gain):
    pilot, data = dsp.gaussian_pilot(GRID), dsp.Constellation().modulate([0, 1, 1, 1] * 128)
    equalizer = dsp.Equalizer(GRID, pilot)
    equalizer.start(pilot, dsp.Estimate(dsp.Paths(0, 0, gain), 0.01))
    block = equalizer.equalize(data)
    assert block.locked
    assert_allclose(block.symbols, data, atol=1e-3)


def test_a_new_constellation_holds_from_the_next_block():
    noise_var, dense = 1e-3, dsp.Constellation("16qam")
    pilot, rng = dsp.gaussian_pilot(GRID), np.random.default_rng(0)
    data, equalizer = dense.modulate(rng.integers(0, 2, 1024)), dsp.Equalizer(GRID, pilot)
    equalizer.start(pilot, dsp.Estimate(dsp.Paths(0, 0, 1), noise_var))
    equalizer.constellation = dense
    block = equalizer.equalize(data + oracle.noise(rng, GRID.size, noise_var))
    assert block.locked and block.noise_var == pytest.approx(noise_var, rel=0.3)
    with pytest.raises(ValueError, match="constellation"):
        equalizer.constellation = "qpsk"
