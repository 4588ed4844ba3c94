"""The underflow meter, against a driver's queue that is simulated step by step."""

import pytest
from gnuradio.otfs_cs.lab.devices.streams import UnderflowMeter
from hypothesis import given
from hypothesis import strategies as st

RATE, STEP_S, INTERVAL = 2e6, 0.0103, 5 << 20
QUEUES = [(4096, 4), (32768, 4), (131072, 21), (1020, 4112)]  # A buffer, and how many.


def run(queue, ppm, stall_at, stall_s):
    """Returns the seconds that the radio went without samples, and those that were measured."""
    (buffer, buffers), rate = queue, RATE * (1 + ppm / 1e6)
    meter, accepted, played, due = UnderflowMeter(RATE), 0, 0.0, INTERVAL
    now = lost = measured = 0.0
    for step in range(1500):
        accepted = (int(played) // buffer + buffers) * buffer
        meter.note(accepted, now)
        if accepted >= due:
            measured, due = measured + meter.end_interval(), accepted + INTERVAL
        stalled = stall_s * (step == stall_at)
        short = max(stalled * rate - (accepted - played), 0)
        now, lost = now + stalled + STEP_S, lost + short / rate
        played += (stalled + STEP_S) * rate - short
    return lost, measured


@given(st.sampled_from(QUEUES), st.integers(-100, 100), st.integers(50, 700), st.floats(0, 4))
def test_the_time_lost_is_measured_and_a_stall_that_the_queue_covers_is_not(
    queue, ppm, stall_at, stall_s
):
    lost, measured = run(queue, ppm, stall_at, stall_s)
    assert measured == pytest.approx(lost, abs=0.005)


def test_a_short_interval_is_never_judged_but_keeps_its_peak():
    meter = UnderflowMeter(RATE)
    for seconds in 1.0, 1.5:  # The second poll finds the queue half a second shorter.
        meter.note(4_000_000, seconds)
        meter.end_short_interval()
    meter.note(6_000_000, 2.2)
    assert meter.end_interval() == pytest.approx(0.2, abs=0.001)
