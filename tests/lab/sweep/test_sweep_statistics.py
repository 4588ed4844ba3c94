"""The sweep's intervals, its stop rule and its journal."""

import contextlib
import random
from concurrent.futures import Future

import numpy as np
import pytest
import scipy.stats
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.lab.sweep import intervals, runner
from gnuradio.otfs_cs.lab.sweep.journal import open_journal
from gnuradio.otfs_cs.lab.sweep.runner import Outcome, run_trials
from gnuradio.otfs_cs.lab.sweep.scenario import Point, Scenario
from hypothesis import given
from hypothesis import strategies as st

SCENARIO = Scenario(dsp.Grid(64, 16, 16), dsp.Profile.named("EVA"))
POINTS = [Point("otfs", 30.0, snr_db) for snr_db in (2.0, 7.0, 1000.0)]


@pytest.mark.parametrize("shape", [0.02, 0.2, 20])
def test_intervals_cover_the_rate_however_errors_cluster(shape):
    rng = np.random.default_rng(0)
    errors = rng.binomial(20, rng.beta(shape, 19 * shape, (1000, 100)))
    _, low, high = np.transpose([intervals.error_rate(row.tolist(), 20) for row in errors])
    assert 0.93 < np.mean((low <= 0.05) & (high >= 0.05)) < 0.995


def test_packets_that_fail_together_count_as_one():
    exact = scipy.stats.binomtest(7, 200).proportion_ci()
    assert intervals.error_rate([50] * 7 + [0] * 193, 50) == pytest.approx(
        (0.035, *exact), rel=0.02
    )
    assert intervals.error_rate([0] * 200, 50) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 200)))
    assert intervals.error_rate([50] * 200, 50) == pytest.approx((1, 0.025 ** (1 / 200), 1))


@given(st.lists(st.integers(0, 9), min_size=2, max_size=50))
def test_an_interval_holds_its_rate(errors):
    rate, low, high = intervals.error_rate(errors, 9)
    assert 0 <= low <= rate <= high <= 1
    assert low < high


def test_nmse_intervals_cover_the_mean():
    ratios = np.random.default_rng(0).exponential(0.01, (1000, 100))
    _, low, high = np.transpose([intervals.mean_db(row) for row in ratios])
    assert 0.93 < np.mean((low <= -20) & (high >= -20)) < 0.97


def outcome(point, number):
    """Every `snr_db`-th channel fails."""
    failed = (number + 1) % point.snr_db == 0
    return Outcome(9 * failed, 3 * failed, 1 / (number + 3), None)


class Shuffler:
    """Workers that finish their jobs in random order, and that the user may interrupt."""

    def __init__(self, seed, count, interrupt_after=-1):
        self.rng, self.workers, self.left = random.Random(seed), count, interrupt_after
        self.jobs, self.finished = [], []

    def submit(self, _function, _version, _scenario, point, numbers):
        self.jobs.append((Future(), point, numbers))
        return self.jobs[-1][0]

    def wait(self, *_, **__):
        self.left -= 1
        if self.left == -1:
            raise KeyboardInterrupt
        future, point, numbers = self.jobs.pop(self.rng.randrange(len(self.jobs)))
        future.set_result({number: outcome(point, number) for number in numbers})
        self.finished += [(point, number) for number in numbers]
        return type("Waited", (), {"done": [future]})

    def sweep(self, folder, rule):
        workers = contextlib.nullcontext(runner.Workers(self, lambda: self.workers))
        with pytest.MonkeyPatch.context() as patch, open_journal(folder, SCENARIO) as journal:
            patch.setattr(runner, "wait", self.wait)
            tasks = [runner.Task(SCENARIO, point, journal) for point in POINTS]
            return dict(zip(POINTS, runner.run(tasks, rule, workers), strict=True))


@given(st.integers(0, 99), st.integers(0, 9), st.integers(0, 12))
def test_points_stop_alike_in_any_order_and_across_an_interruption(
    tmp_path_factory, seed, workers, jobs
):
    folder, rule = tmp_path_factory.mktemp("sweep"), runner.StopRule(10, 25, 95)
    first, second = Shuffler(seed, workers, jobs), Shuffler(seed, 3)
    with pytest.raises(KeyboardInterrupt):
        first.sweep(folder, rule)
    assert second.sweep(folder, rule) == {
        point: [outcome(point, number) for number in range(channels)]
        for point, channels in zip(POINTS, (25, 70, 95), strict=True)
    }
    assert not set(first.finished) & set(second.finished)


def test_a_journal_serves_a_shorter_and_a_longer_sweep(tmp_path):
    def channels(rule):
        workers = Shuffler(0, 2)
        return [*map(len, workers.sweep(tmp_path, rule).values())], len(workers.finished)

    assert channels(runner.StopRule(0, 2, 40)) == ([40, 40, 40], 120)
    assert channels(runner.StopRule(3, 2, 30)) == ([6, 21, 30], 0)
    assert channels(runner.StopRule(0, 2, 45)) == ([45, 45, 45], 15)


def test_a_journal_survives_a_cut_anywhere(tmp_path):
    jobs = [{number: outcome(POINTS[0], number)} for number in range(3)]
    with open_journal(tmp_path, SCENARIO) as journal:
        for job in jobs:
            journal.add(POINTS[0], job)
    whole = journal.path.read_bytes()
    for length in range(0, len(whole), 7):
        journal.path.write_bytes(whole[:length])
        with open_journal(tmp_path, SCENARIO) as resumed:
            for job in jobs[len(resumed.outcomes[POINTS[0]]) :]:
                resumed.add(POINTS[0], job)
        assert journal.path.read_bytes() == whole


@pytest.mark.parametrize("damage", [b"\xff\n", b"[]\n", b'{"curve":"otfs"}\n'])
def test_a_damaged_journal_is_named_and_kept(tmp_path, damage):
    with open_journal(tmp_path, SCENARIO) as journal:
        pass
    content = journal.path.read_bytes() + damage
    journal.path.write_bytes(content)
    with pytest.raises(ValueError, match="line 2: damaged"), open_journal(tmp_path, SCENARIO):
        pass
    assert journal.path.read_bytes() == content


def test_two_sweeps_cannot_share_a_journal_but_can_share_a_folder(tmp_path):
    edited = Scenario(SCENARIO.grid, dsp.Profile([0, 1e-6], [0, -3], name="EVA"))
    with open_journal(tmp_path, SCENARIO) as journal, open_journal(tmp_path, edited) as other:
        assert journal.path != other.path
        with pytest.raises(OSError, match="another sweep"), open_journal(tmp_path, SCENARIO):
            pass


def test_a_worker_of_another_version_refuses():
    with pytest.raises(ValueError, match=r"install 0\.0\.0 on all"):
        run_trials("0.0.0", SCENARIO, POINTS[0], [0])
