"""Run a compiled Qt example until it has shown that it works: `python qt_example.py FILE.py`.

By default that is when samples have passed through each of our blocks. To ask more of an example,
add a function of its name to `CHECKS`.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
from flowgraph import running, wait_until
from gnuradio import blocks
from gnuradio.otfs_cs.blocks.base import Block
from PyQt5.QtWidgets import QApplication


def our_blocks(top):
    return [block for block in vars(top).values() if isinstance(block, Block)]


def show_until(top, condition):
    def done():
        QApplication.processEvents()
        for block in our_blocks(top):
            assert block.error is None
        return condition()

    wait_until(done)


def samples_flow(top):
    readers = [block for block in our_blocks(top) if block.input_signature().max_streams()]
    with running(top):
        show_until(top, lambda: all(block.nitems_read(0) > 4096 for block in readers))


def live_scope(top):
    def shows(delay, doppler, snr_db):
        frame = top.scope.widget()._frame
        near = np.hypot(frame.estimated.delay - delay, frame.estimated.doppler - doppler) < 0.05
        return near.any() and delay in frame.true.delay and abs(frame.snr_db - snr_db) < 2

    top.grab()
    with running(top):
        show_until(top, lambda: shows(7.8, 3.2, 20))
        top.set_delay(5.5)
        top.set_doppler(6.25)
        top.set_snr_db(30)
        show_until(top, lambda: shows(5.5, 6.25, 30))


def bits_to_bits(top):
    per_cent = blocks.vector_sink_f()
    top.connect(top.per_cent, per_cent)
    with running(top):
        show_until(top, lambda: per_cent.data())
        assert per_cent.data()[0] < 1
        top.set_snr_db(0)
        show_until(top, lambda: max(per_cent.data()) > 5)


CHECKS = {check.__name__: check for check in (live_scope, bits_to_bits)}

if __name__ == "__main__":
    script = Path(sys.argv[1])
    application = QApplication([])
    window = runpy.run_path(str(script))[script.stem]()
    window.show()
    CHECKS.get(script.stem, samples_flow)(window)
