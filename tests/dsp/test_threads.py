"""Four threads on one object. They run in a program of their own, which a fault would crash."""

import copy
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

GRID = dsp.Grid(32, 16, 32)
PILOT = dsp.constant_modulus_pilot(GRID)
THREADS, CALLS = 4, 15


def equalizer():
    paths, rng = dsp.Paths([2.3, 7.8], [0, 0], [0.9, 0.4j]), np.random.default_rng(0)
    subject = dsp.Equalizer(GRID, PILOT)
    first, data = (
        oracle.through(GRID, paths, cells) + oracle.noise(rng, GRID.size, 0.01)
        for cells in (PILOT, rng.choice(subject.constellation.points, GRID.size))
    )
    subject.start(first, dsp.Estimator(GRID, PILOT).estimate(first))
    return subject, lambda it: it.equalize(data).symbols.tobytes()


def burst_builder():
    return BurstBuilder(Link(pilots="block")), lambda it: it.build(bytes(500)).tobytes()


def burst_receiver():
    samples = BurstBuilder(Link(pilots="block")).build(bytes(range(250)))
    return BurstReceiver(Link(pilots="block")), lambda it: [
        (burst.payload, burst.failure) for burst in it.push(samples)
    ]


def block_synchronizer():
    samples = dsp.PulseShaper().process(dsp.modulate(np.tile(PILOT, 8), GRID))
    samples = samples[-4 * 2 * GRID.block_len :]  # Whole periods, so that calls join up.
    return dsp.BlockSynchronizer(GRID, PILOT, 1), lambda it: [
        (block.start_sample, block.samples.tobytes()) for block in it.process(samples)
    ]


def multipath_channel():
    samples = oracle.noise(np.random.default_rng(0), 20_000)
    subject = dsp.MultipathChannel([0, 3.3], [1e-4, -2e-4], [1, 0.4j], 1, 0.1, clock_offset_ppm=30)
    return subject, lambda it: it.process(samples).tobytes()


CASES = [equalizer, burst_builder, burst_receiver, block_synchronizer, multipath_channel]


def share(case):
    """All calls are alike, so threads that take turns get what one thread would, in some order."""
    (shared, call), (private, _) = case(), case()
    expected, ready = [call(private) for _ in range(THREADS * CALLS)], threading.Barrier(THREADS)

    def work(_):
        ready.wait()
        return [call(shared) for _ in range(CALLS)]

    with ThreadPoolExecutor(THREADS) as pool:
        results = [result for each in pool.map(work, range(THREADS)) for result in each]
    return all(expected[1:]) and sorted(results) == sorted(expected)


@pytest.fixture(scope="module")
def verdicts():
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, __file__]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=500)


@pytest.mark.parametrize("case", CASES)
def test_threads_get_what_one_thread_would(case, verdicts):
    assert f"{case.__name__} True" in verdicts.stdout.splitlines(), verdicts.stderr
    assert verdicts.returncode == 0, verdicts.stderr


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize("case", CASES)
def test_a_copy_of_an_object_in_use_goes_on_by_itself(case, clone):
    subject, call = case()
    call(subject)
    twin = clone(subject)
    expected = [call(subject) for _ in range(3)]
    assert all(expected)
    assert [call(twin) for _ in range(3)] == expected


if __name__ == "__main__":
    sys.setswitchinterval(1e-5)  # So that threads meet even on one core.
    for each in CASES:
        print(each.__name__, share(each), flush=True)
