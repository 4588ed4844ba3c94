"""The pulse and the synchronizer on arrays, through the stream channel."""

import numpy as np
import oracle
import pytest
import radio
import scipy.signal
from gnuradio.otfs_cs import dsp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from radio import GRID, PILOT, QPSK

FRAME = 8 * GRID.block_len
PATHS = dsp.Paths([0.3, 3.8, 7.5], [-1.4, 0.6, 1.8], [0.8, 0.48j, -0.36j])


def heard(count, paths=PATHS, snr_db=20, **options):
    return radio.through(radio.shaped(radio.frames(count)[0]), paths, snr_db, **options)


def estimates(blocks, pulse, grid=GRID, pilot=PILOT):
    estimator, pilots = dsp.Estimator(grid, pilot), [it for it in blocks if it.is_pilot]
    return [(it, estimator.estimate(dsp.demodulate(it.samples, grid), pulse)) for it in pilots]


@pytest.mark.parametrize(("sps", "rolloff"), [(2, 0.35), (3, 0.2), (4, 0.25), (16, 0.5)])
def test_the_shaper_matches_gnu_radios_pulse(sps, rolloff):
    symbols = radio.frames(1)[0][:1500]
    ours = dsp.PulseShaper(sps, rolloff).process(symbols)
    assert_allclose(ours, radio.shaped(symbols, sps, rolloff)[: 1500 * sps], atol=2e-6)
    assert np.std(ours) == pytest.approx(0.2, rel=0.05)


@given(st.lists(st.integers(0, 300), max_size=5))
def test_the_shaper_does_not_depend_on_the_cuts(cuts):
    symbols, shaper = oracle.noise(np.random.default_rng(0), 300, 9), dsp.PulseShaper()
    pieces = [shaper.process(piece) for piece in np.split(symbols, sorted(cuts))]
    assert_array_equal(np.concatenate(pieces), dsp.PulseShaper().process(symbols))


@pytest.mark.parametrize("value", [1, 1e10, 1e38, np.nan, np.inf])
def test_nothing_takes_the_shaper_past_full_scale(value):
    shaper, symbols = dsp.PulseShaper(), dsp.modulate(np.ones(512), dsp.Grid(4, 128))
    with np.errstate(all="ignore"):
        assert np.abs(shaper.process(symbols * np.float32(value))).max() < 0.951
    assert shaper.clipped


def test_the_chain_through_cheap_radios():
    right, errors, covered = [], [], []
    for seed in range(40):
        rng, (sent, bits) = np.random.default_rng(seed), radio.frames(14, seed=seed)
        paths, delay = radio.three_paths(rng), rng.uniform(0, 4000)
        carrier, ppm = rng.uniform(-0.05, 0.05), rng.choice([-100, 100])
        offsets = {"carrier_offset_hz": carrier, "clock_offset_ppm": ppm}
        samples = radio.through(radio.shaped(sent), paths, 20, delay=delay, seed=seed, **offsets)
        synchronizer = dsp.BlockSynchronizer(GRID, PILOT)
        blocks = synchronizer.process(radio.eight_bits(samples + 0.1 * np.exp(1j * seed)))
        assert len(blocks) == 14 * 8

        equalizer, rate = dsp.Equalizer(GRID, PILOT), 1 + ppm / 1e6
        for frame, (block, found) in enumerate(estimates(blocks, synchronizer.pulse)):
            pilot, *data = (dsp.demodulate(it.samples, GRID) for it in blocks[8 * frame :][:8])
            equalizer.start(pilot, found)
            decided = [QPSK.demodulate(equalizer.equalize(it).symbols) for it in data]
            errors.append(np.mean(decided != bits[frame]))
            assert 8 < found.paths.delay[0] < 24 and abs(block.clock_offset_ppm - ppm) < 6
            if len(found.paths) != 3:
                right.append(False)
                continue
            arrival = (frame * FRAME + 16 + delay + paths.delay) * rate - 16 - frame * FRAME
            turning = (carrier - block.carrier_offset * rate) * GRID.size + paths.doppler
            late = (found.paths.delay * rate + block.delay_offset - arrival + 99) % FRAME - 99
            misses = np.abs([late, found.paths.doppler - turning])
            right.append(misses.max() < 0.05)
            covered.append(misses < 2 * np.array([found.delay_std, found.doppler_std]))
    assert np.mean(right) >= 0.95 and np.mean(errors) < 1e-3
    assert np.mean(covered, axis=(0, 2)) == pytest.approx([0.95, 0.95], abs=0.025)


def test_blocks_are_the_matched_filter_at_the_instants_that_they_name():
    """The oracle filters the whole stream, and interpolates it with a long FFT."""
    samples = heard(3, delay=77.7, snr_db=40, carrier_offset_hz=-0.03, clock_offset_ppm=150)
    blocks = dsp.BlockSynchronizer(GRID, PILOT).process(samples)
    assert len(blocks) == 24
    for block in blocks[::5]:
        down = samples * np.exp(-1j * np.pi * block.carrier_offset * np.arange(samples.size))
        pulse = radio.shaped([1])
        filtered = np.convolve(down, pulse / np.sum(pulse**2), "same")
        fine = scipy.signal.resample(filtered, 64 * filtered.size)
        instants = block.start_sample + 2 * (1 + block.clock_offset_ppm / 1e6) * np.arange(544)
        assert_allclose(block.samples, np.interp(64 * instants, range(fine.size), fine), atol=0.01)


@pytest.mark.parametrize("size", [997, 4353])
def test_the_result_does_not_depend_on_the_chunks(size):
    samples = np.delete(heard(9, carrier_offset_hz=0.02), slice(30_000, 31_234))
    whole, synchronizer = (dsp.BlockSynchronizer(GRID, PILOT) for _ in range(2))
    pieces = np.split(samples, range(size, samples.size, size))
    blocks, expected = (
        [it for p in pieces for it in synchronizer.process(p)],
        whole.process(samples),
    )
    assert blocks == expected and synchronizer.counts == whole.counts
    assert whole.counts["locks"] == 2
    assert_array_equal([it.samples for it in blocks], [it.samples for it in expected])


@pytest.mark.parametrize("level", [1e-12, 1e-3, 1e12])
def test_any_level_and_a_dc_far_above_it(level):
    synchronizer = dsp.BlockSynchronizer(GRID, PILOT)
    blocks = synchronizer.process((heard(4, snr_db=30) + (3 - 4j)) * level)
    assert len(blocks) == 32
    for _, found in estimates(blocks, synchronizer.pulse):
        assert np.abs(found.paths.gain) / level == pytest.approx(np.abs(PATHS.gain), abs=0.01)
        assert found.snr_db == pytest.approx(30, abs=1)


@pytest.mark.parametrize(
    ("grid", "make_pilot", "period", "sps", "rolloff"),
    [
        (dsp.Grid(), dsp.gaussian_pilot, 8, 2, 0.35),
        (dsp.Grid(), dsp.constant_modulus_pilot, 1, 2, 0.2),
        (dsp.Grid(16, 16, 0), dsp.constant_modulus_pilot, 1, 3, 0.35),
        (dsp.Grid(12, 7, 20), dsp.gaussian_pilot, 3, 4, 0.5),
        (dsp.Grid(16, 16, 128), dsp.constant_modulus_pilot, 2, 2, 0.35),
        (dsp.Grid(128, 32, 32), dsp.constant_modulus_pilot, 4, 2, 0.35),
    ],
)
def test_other_grids_pilots_and_pulses(grid, make_pilot, period, sps, rolloff):
    pilot, paths = make_pilot(grid, 5), dsp.Paths([0, 3.4], [0.5, -1.2], [0.8, 0.6j])
    count = max(40_000 // (period * grid.block_len), 8)
    sent = radio.shaped(radio.frames(count, grid, pilot, period)[0], sps, rolloff)
    offsets = {"carrier_offset_hz": -0.07, "clock_offset_ppm": -200}
    samples = radio.through(sent, paths, 25, grid, sps, delay=51.2, **offsets)
    synchronizer = dsp.BlockSynchronizer(grid, pilot, period, sps, rolloff)
    found = estimates(synchronizer.process(samples + 0.1), synchronizer.pulse, grid, pilot)
    assert len(found) == count and synchronizer.counts["locks"] == 1
    assert np.mean([len(it.paths) for _, it in found]) < 2.2
    # With no prefix, each pilot needs the one before it as its own.
    for _, it in found if grid.cp_len else found[1:]:
        assert it.paths.delay[1] - it.paths.delay[0] == pytest.approx(3.4, abs=0.05)
        assert it.snr_db == pytest.approx(25, abs=2.5)


@pytest.mark.parametrize("dropped", [1, 7, 100, 1088, 5001, 3 * 2 * FRAME + 9])
def test_it_locks_again_by_the_second_pilot_after_dropped_samples(dropped):
    samples, at = heard(12, carrier_offset_hz=0.01, clock_offset_ppm=100), 8 * FRAME + 3000
    synchronizer = dsp.BlockSynchronizer(GRID, PILOT)
    blocks = synchronizer.process(np.delete(samples, slice(at, at + dropped)))
    assert (synchronizer.counts["locks"], synchronizer.counts["losses"]) == (2, 1)
    later = [it for it in estimates(blocks, synchronizer.pulse) if it[0].start_sample > at]
    assert later[0][0].start_sample < at + 4 * FRAME
    for _, found in later:
        assert found.paths.delay[1:3] - found.paths.delay[0] == pytest.approx([3.5, 7.2], abs=0.05)


@pytest.mark.parametrize("period", [1, 2, 8])
@pytest.mark.parametrize("noise_var", [0, 1e-4])
def test_any_drop_and_the_signals_end_leave_it_moving_on(period, noise_var):
    grid, rng = dsp.Grid(), np.random.default_rng(0)
    pilot = dsp.constant_modulus_pilot(grid)
    sent, frame = radio.shaped(radio.frames(30, grid, pilot, period)[0]), period * 544
    for dropped in (3, 40, 100, 301, 500):
        at = 10 * frame + 50  # Inside a pilot.
        samples = np.pad(np.delete(sent, slice(at, at + dropped)), (0, 8000))
        synchronizer = dsp.BlockSynchronizer(grid, pilot, period)
        blocks = synchronizer.process(samples + oracle.noise(rng, samples.size, noise_var))
        assert min(np.diff([it.start_sample for it in blocks])) > 200
        assert len(blocks) >= 25 * period and not synchronizer.locked
        assert synchronizer.counts["locks"] <= 3


@pytest.mark.parametrize("delay", [0, 9, 200])
def test_a_delay_within_the_period_comes_back_whole(delay):
    grid = dsp.Grid()
    pilot = dsp.constant_modulus_pilot(grid)
    sent = radio.shaped(radio.frames(12, grid, pilot, 1)[0])
    synchronizer = dsp.BlockSynchronizer(grid, pilot, 1)
    blocks = synchronizer.process(radio.through(sent, dsp.Paths(0, 0, 1), 30, grid, delay=delay))
    block, found = estimates(blocks, synchronizer.pulse, grid, pilot)[0]
    assert found.paths.delay[0] + block.delay_offset == pytest.approx(delay, abs=0.02)


def test_another_transmitters_clock_is_learned_anew():
    first, second = (heard(8, clock_offset_ppm=ppm) for ppm in (-100, 150))
    synchronizer = dsp.BlockSynchronizer(GRID, PILOT)
    synchronizer.process(np.pad(first, (0, 5 * FRAME + 77)))
    blocks = synchronizer.process(second)
    assert [it.clock_offset_ppm for it in blocks[-40:]] == pytest.approx([150] * 40, abs=6)


def test_it_follows_a_wandering_carrier_and_paths_that_walk_out_of_the_prefix():
    sent = radio.shaped(radio.frames(60)[0]).reshape(-1)[: 120 * FRAME].reshape(60, -1)
    channel, pieces = dsp.MultipathChannel([50, 53], [0, 1e-3], [0.8, 0.6], 2, 0.02), []
    for frame, samples in enumerate(sent):
        channel.set_carrier_offset_hz(5e-4 * frame)  # 15 bins in all
        channel.set_paths([50, 53 + 6 * (frame // 15)], [0, 1e-3], [0.8, 0.6])
        pieces.append(channel.process(samples))
    synchronizer = dsp.BlockSynchronizer(GRID, PILOT)
    found = estimates(synchronizer.process(np.concatenate(pieces)), synchronizer.pulse)
    assert len(found) == 60 and synchronizer.counts["locks"] == 1
    for block, it in found:
        assert it.paths.delay[0] + block.delay_offset == pytest.approx(58, abs=0.05)
        assert 3 < it.paths.delay[0] < it.paths.delay[1] < 29 and abs(it.paths.doppler[0]) < 1.5


def test_it_holds_through_jakes_fading():
    delays, hertz, gains = dsp.Profile.named("EVA").draw(120, 4e9, "jakes", seed=0)
    paths = dsp.Paths(delays * 1.92e6, hertz / 1.92e6 * GRID.size, gains)
    synchronizer = dsp.BlockSynchronizer(GRID, PILOT)
    blocks = synchronizer.process(heard(100, paths, clock_offset_ppm=100))
    assert len(blocks) == 100 * 8 and synchronizer.counts["locks"] == 1
    assert np.mean([it.clock_offset_ppm for it in blocks]) == pytest.approx(100, abs=10)


def test_nothing_else_locks_it():
    rng, synchronizer = np.random.default_rng(0), dsp.BlockSynchronizer(GRID, PILOT)
    time, other = np.arange(1_000_000), dsp.constant_modulus_pilot(GRID, 1)
    assert synchronizer.process(heard(3))  # Once it knows the clock, one pilot is enough.
    synchronizer.process(np.zeros(4 * FRAME))
    for stream in (
        oracle.noise(rng, 5_000_000),
        oracle.noise(rng, time.size) * (time // 3000 % 2) * 1e4,
        scipy.signal.lfilter([1], [1, -0.98], oracle.noise(rng, time.size)),
        np.exp(0.1j * time) + 2,
        np.where(time % 777, 0, 1),
        np.full(1000, np.nan),
        radio.shaped(radio.frames(50, pilot=other)[0]),
    ):
        assert synchronizer.process(stream) == [] and not synchronizer.locked
    assert synchronizer.counts["bad_samples"] == 1000


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("grid", (32, 16)),
        ("pilot", np.ones(5)),
        ("pilot_period", 0),
        ("pilot_period", 1.5),
        ("sps", 1),
        ("rolloff", 0),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        dsp.BlockSynchronizer(**{"grid": GRID, "pilot": PILOT, name: value})


@pytest.mark.parametrize("symbols", [0, 2.5])
def test_the_pulses_response_needs_whole_symbols(symbols):
    with pytest.raises(ValueError, match="symbols must"):
        dsp.Pulse().response(symbols)


def test_a_grid_too_small_to_find_is_refused():
    with pytest.raises(ValueError, match="32 symbols more than its cp_len"):
        dsp.BlockSynchronizer(dsp.Grid(4, 8), np.ones(32))


def test_a_pattern_is_refused():
    grid = dsp.Grid()
    with pytest.raises(ValueError, match="whole pilot blocks"):
        dsp.BlockSynchronizer(grid, dsp.PilotPattern.impulse(grid))


def test_a_pilot_that_ends_with_the_input_so_far_waits_before_it_is_centred():
    grid, rng = dsp.Grid(64, 16, 64), np.random.default_rng(0)
    pilot = dsp.constant_modulus_pilot(grid)
    sent = dsp.PulseShaper().process(dsp.modulate(np.tile(pilot, 6), grid))
    heard = dsp.MultipathChannel([0, 48], [0, 0], [1, 0.5], 1, 0.003).process(sent)
    whole = dsp.BlockSynchronizer(grid, pilot, 1).process(heard)
    synchronizer, cuts = dsp.BlockSynchronizer(grid, pilot, 1), np.cumsum(rng.integers(1, 9, 3000))
    pieces = [block for part in np.split(heard, cuts) for block in synchronizer.process(part)]
    assert len(pieces) == len(whole) > 2
