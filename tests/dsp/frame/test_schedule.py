"""Where pilots, data and prefixes lie, against a plain loop."""

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.frame.schedule import PilotFrame, Schedule
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

GRID = dsp.Grid(3, 2, cp_len=2)
PILOT = dsp.gaussian_pilot(GRID)
PERIODS, FIRSTS = st.sampled_from([0, 2, 3, 4, 7]), st.integers(0, 15)


def pilots_by_counting(period, first, count):
    flags, wait = [], 0
    for _ in range(first + count):
        flags.append(wait == 0)
        wait = (period if wait == 0 else wait) - 1
    return flags[first:]


def blocks_by_counting(period, first, data_blocks):
    count = 0
    while pilots_by_counting(period, first, count).count(False) < data_blocks:
        count += 1
    return pilots_by_counting(period, first, count)


@settings(max_examples=200)
@given(PERIODS | st.just(1), FIRSTS, st.integers(0, 20))
@example(0, 0, 0)
@example(0, 3, 4)
def test_pilots_and_runs_of_data(period, first, count):
    schedule, flags = Schedule(GRID, period), pilots_by_counting(period, first, count)
    assert schedule.pilots(first, count).tolist() == flags
    assert [schedule.is_pilot(first + b) for b in range(count)] == flags
    in_runs = [b for run in schedule.data_runs(first, count) for b in range(*run)]
    assert in_runs == [b for b in range(count) if not flags[b]]


@settings(max_examples=200)
@given(PERIODS, FIRSTS, st.integers(0, 12))
@example(0, 0, 0)
@example(3, 2, 0)
def test_the_blocks_that_some_data_needs(period, first, data_blocks):
    expected = len(blocks_by_counting(period, first, data_blocks))
    assert Schedule(GRID, period).blocks_for(data_blocks, first) == expected


@settings(max_examples=200)
@given(PERIODS, FIRSTS, st.integers(1, 12))
@example(0, 0, 3)
@example(0, 5, 3)
def test_a_frame_places_data_in_order_and_knows_its_pilots(period, first, data_blocks):
    frame = PilotFrame(Schedule(GRID, period), PILOT)
    data = np.arange(data_blocks * GRID.size).astype(np.complex64)
    rows, flags = (
        iter(data.reshape(data_blocks, -1)),
        blocks_by_counting(period, first, data_blocks),
    )
    assert_array_equal(frame.place(data, first), [PILOT if flag else next(rows) for flag in flags])
    for block, flag in enumerate(flags, first):
        assert_array_equal(frame.prior(block).mean, PILOT * flag)
        assert frame.prior(block).mean_var == (0 if flag else 1)


@pytest.mark.parametrize(("period", "first"), [(0, 0), (0, 2), (3, 0), (3, 1), (3, 3)])
def test_no_data_takes_no_blocks(period, first):
    frame = PilotFrame(Schedule(GRID, period), PILOT)
    assert frame.place(np.empty(0, np.complex64), first).shape == (0, GRID.size)


def test_a_frame_modulates_with_prefixes_and_keeps_leading_axes():
    frame = PilotFrame(Schedule(GRID, 2), PILOT)
    cells = oracle.noise(np.random.default_rng(0), 6 * GRID.size).reshape(2, 3, -1)
    bodies = cells @ oracle.idzt_matrix(GRID).T
    expected = np.concatenate([bodies[..., -GRID.cp_len :], bodies], axis=-1).reshape(2, -1)
    assert_allclose(frame.modulate(cells.reshape(2, -1)), expected, atol=1e-5)
    assert_allclose(dsp.demodulate(expected, GRID), cells.reshape(2, -1), atol=1e-5)


@pytest.mark.parametrize("sps", [1, 3])
def test_lengths_count_samples(sps):
    schedule = Schedule(GRID, 4, sps)
    stream = "".join("p" * 2 * sps + str(block) * 6 * sps for block in range(5))
    assert [schedule.body_start(b) for b in range(5)] == [stream.index(str(b)) for b in range(5)]
    assert (schedule.prefix, schedule.body) == (stream.index("0"), stream.count("0"))
    assert schedule.block == stream.index("1") - stream.index("0")
    assert schedule.period == stream.index("4") - stream.index("0")
    assert schedule.stride == pytest.approx(8 / 6)


def test_tags_move_between_symbols_and_samples():
    schedule = Schedule(GRID)
    assert [schedule.sample_of(symbol) for symbol in range(6)] == [0, 3, 4, 5, 6, 7]
    assert [schedule.symbol_of(sample) for sample in range(8)] == [0, 0, 0, 1, 2, 3, 4, 5]
