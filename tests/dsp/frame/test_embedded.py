"""The frame with embedded pilots, against the Zak transform's matrix."""

import numpy as np
import oracle
import pytest
import strips
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.frame.embedded import StripFrame, gather_cells, unpack
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal


@given(st.integers(16, 41), st.integers(1, 20), st.integers(1, 45))
def test_data_is_spread_over_whole_blocks_and_a_shorter_last_one(rows, bins, count):
    frame = StripFrame.of(dsp.Grid(rows + 12, bins), 12)
    cells = oracle.noise(np.random.default_rng(0), rows * count).astype("F")
    blocks = np.split(cells, range(rows * bins, cells.size, rows * bins))
    expected = [oracle.idzt_matrix(dsp.Grid(rows, len(it) // rows)) @ it for it in blocks]
    assert_allclose(strips.spread(frame, cells).ravel(), np.concatenate(expected), atol=1e-5)
    assert_allclose(
        gather_cells(frame, frame.zak_for(count), strips.spread(frame, cells)), cells, atol=1e-5
    )


def test_the_runs_are_known_rows_of_the_delay_doppler_grid():
    grid, rng = dsp.Grid(48, 4), np.random.default_rng(0)
    frame, cells = (
        StripFrame.of(grid, 16),
        oracle.noise(rng, (2 * 4 * 32)).astype("F").reshape(2, -1),
    )
    one, other = (dsp.dzt(strips.samples_of(frame, it, 255), grid).reshape(4, 48) for it in cells)
    assert_allclose(one[:, :32].ravel(), cells[0], atol=1e-5)
    assert_array_equal(one[:, 32:], other[:, 32:])
    assert len(np.unique(frame.table[:8], axis=0)) == 8


@given(st.integers(1, 20), st.integers(1, 9))
def test_packs_lose_nothing(count, rows):
    samples = oracle.noise(np.random.default_rng(0), count * rows).astype("F").reshape(count, rows)
    assert_array_equal(unpack(strips.packed(samples), count), samples)


def test_the_pilots_must_leave_room():
    with pytest.raises(ValueError, match="fewer rows or more delay bins"):
        StripFrame.of(dsp.Grid(40, 4), 32)
