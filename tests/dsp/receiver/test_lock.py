"""Every transition of the lock."""

import pytest
from gnuradio.otfs_cs.dsp.receiver.loop import Lock

CLEAR, SWAMPED = 0.1, 2.0  # The noise on symbols of unit power.


def test_a_pilot_locks_if_it_shows_paths():
    assert (Lock.after_pilot(True), Lock.after_pilot(False)) == (Lock.HELD, Lock.LOST)


@pytest.mark.parametrize("lock", list(Lock))
@pytest.mark.parametrize("noise_var", [CLEAR, SWAMPED])
def test_a_block_that_no_paths_fit_loses_it(lock, noise_var):
    assert lock.after_tracking(False, noise_var) is Lock.LOST


@pytest.mark.parametrize("lock", list(Lock))
def test_a_good_block_neither_harms_it_nor_brings_it_back(lock):
    assert lock.after_tracking(True, CLEAR) is lock


def test_a_swamped_block_casts_doubt():
    after = [lock.after_tracking(True, SWAMPED) for lock in (Lock.HELD, Lock.DOUBTFUL, Lock.LOST)]
    assert after == [Lock.DOUBTFUL, Lock.DOUBTFUL, Lock.LOST]


@pytest.mark.parametrize("lock", list(Lock))
def test_without_tracking_a_block_is_judged_by_its_looks(lock):
    assert (lock.without_tracking(True), lock.without_tracking(False)) == (lock, Lock.LOST)
