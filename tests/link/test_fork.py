"""A process that has run a threaded receiver can fork, and both sides can go on."""

import subprocess
import sys

import pytest

PROGRAM = """
import multiprocessing, os, sys
import numpy as np
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link
from gnuradio.otfs_cs.link.receive import decoding

decoding.WORTH_A_THREAD = 0
samples = np.tile(BurstBuilder(Link()).build(bytes(4000)), 3)
receiver = BurstReceiver(Link(), threads=2)
receiver.push(samples)
receiver.push(samples, wait=False)

def go_on():
    import faulthandler
    faulthandler.dump_traceback_later(40, exit=True)
    receiver.push(samples)
    assert receiver.counts["delivered"] == 9
    assert len(BurstReceiver(Link(), threads=2).push(samples)) == 3

if sys.argv[1] == "multiprocessing":
    child = multiprocessing.get_context("fork").Process(target=go_on)
    child.start()
    child.join()
    assert child.exitcode == 0
elif os.fork():
    assert os.wait()[1] == 0
go_on()
"""


@pytest.mark.parametrize("how", ["os.fork", "multiprocessing"])
def test_parent_and_child_both_get_every_packet(how):
    result = subprocess.run([sys.executable, "-c", PROGRAM, how], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
