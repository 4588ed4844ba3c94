"""Ids through crossings, fades and a synchronizer's jumps."""

import numpy as np
import pytest
from gnuradio.otfs_cs import Grid, Paths, dsp
from hypothesis import given, settings
from hypothesis import strategies as st
from radio import GRID, PILOT, estimates, shaped
from scenes import crossing, ids_of, keeps_ids


def label(labeler, delays, at=None):
    paths = Paths(delays, np.zeros(len(delays)), np.ones(len(delays)))
    return labeler.label(dsp.Estimate(paths, 0.01), at).tolist()


@pytest.mark.parametrize(("count", "miss"), [(21, 0), (121, 0), (121, 0.3), (401, 0)])
def test_paths_that_cross_keep_their_ids(count, miss):
    for seed in range(3):
        places, found = crossing(seed, count, miss)
        assert keeps_ids(ids_of(places, found))
        if not miss and count < 401:  # They do meet, and are one path there.
            assert len(found[count // 2].paths) == 1


def test_equal_paths_that_merge_for_a_while_go_straight_on():
    labeler, ids = dsp.PathLabeler(Grid()), []
    for gap in np.linspace(-3, 3, 61):
        ids.append(label(labeler, [8 + gap, 8 - gap] if abs(gap) > 0.35 else [8]))
    assert ids[0] == ids[-1] == [0, 1] and sum(len(it) == 1 for it in ids) == 7


@pytest.mark.parametrize(("missing", "expected"), [(1, 1), (20, 1), (21, 2)])
@pytest.mark.parametrize("period", [None, 8])
def test_a_moving_path_keeps_its_id_through_a_short_fade_only(missing, expected, period):
    labeler = dsp.PathLabeler(Grid())
    for step in range(31 + missing):
        delays = [1] if 30 <= step < 30 + missing else [1, 4 + 0.15 * step]
        ids = label(labeler, delays, period and period * step)
    assert ids == [0, expected]


def test_a_false_alarm_leaves_no_id_to_be_picked_up_later():
    labeler = dsp.PathLabeler(Grid())
    assert [label(labeler, it) for it in ([5], [], [], [5])] == [[0], [], [], [1]]
    labeler.reset()
    assert label(labeler, [5]) == [2]


def test_ids_hold_while_the_synchronizer_moves_its_cut_and_its_carrier():
    """A far path comes, a near one fades for a while, and the carrier drifts by five bins."""
    sent = shaped(dsp.modulate(np.tile(PILOT, 100), GRID)).reshape(-1)[: 200 * GRID.block_len]
    channel = dsp.MultipathChannel([20], [0], [1], 2, 0.01, 0, 0.01, 100)
    heard = []
    for step, piece in enumerate(np.split(sent, 100)):
        gains = [0.8, 0.4, 0.3 * (step > 30), 0.3 * (not 60 < step < 70)]
        channel.set_paths([20, 23.4, 31, 17.5], [0, 0.004, -0.002, 0.002], gains)
        channel.set_carrier_offset_hz(0.01 + 1e-4 * step)
        heard.append(channel.process(piece))
    found, labeler = estimates(np.concatenate(heard)), dsp.PathLabeler(GRID)
    assert np.ptp([it.paths.delay[0] for _, it in found]) > 2
    assert len({block.carrier_offset for block, _ in found}) > 3
    ids = {0: [], 3.4: [], -2.5: []}
    for block, estimate in found:
        labels, paths = labeler.label(estimate, block), estimate.paths
        # A path that starts or stops within a block shows as a crowd, there only.
        if len(strong := paths.delay[abs(paths.gain) > 0.1]) <= 4:
            for path_id, delay in zip(labels, strong - strong[0], strict=False):
                ids.get(round(delay, 1), []).append(path_id)
    assert [set(it) for it in ids.values()] == [{0}, {1}, {2}]
    assert len(ids[0]) >= len(found) - 3


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.lists(st.floats(0, 3), max_size=5), min_size=2, max_size=8))
def test_each_path_gets_an_id_of_its_own(series):
    labeler = dsp.PathLabeler(Grid(), max_fade=2)
    for delays in series:
        ids = label(labeler, delays)
        assert len(set(ids)) == len(delays) and min(ids, default=0) >= 0


def test_bad_arguments_are_named():
    labeler = dsp.PathLabeler(Grid())
    label(labeler, [1], 5)
    for call, culprit in (
        (lambda: dsp.PathLabeler(Grid(), -1), "max_fade"),
        (lambda: labeler.label(Paths()), "estimate"),
        (lambda: label(labeler, [1], "6"), "at"),
        (lambda: label(labeler, [1], 4), "at must not go back"),
    ):
        with pytest.raises(ValueError, match=f"^{culprit} "):
            call()
