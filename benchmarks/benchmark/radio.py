"""The paper's chain through a simulated radio: its speed, and whether it holds for 10⁸ samples."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.lab import radio

from .estimator import WINDOW, array_for, pilot_for
from .timing import Array, Table, in_turns, row, seconds

GRID, PERIOD = radio.GRID, radio.PILOT_PERIOD
PILOT, QPSK = dsp.constant_modulus_pilot(GRID), dsp.Constellation()
FRAMES = 61  # Of data, after which it repeats.
BITS = np.random.default_rng(0).integers(0, 2, (FRAMES, PERIOD - 1, 2 * GRID.size))
FRAME_SAMPLES = PERIOD * GRID.block_len * radio.PULSE.sps


def measure() -> list[Table]:
    return [_speed() + _frames(), [_long_run(100_000_000)]]


def _data(samples: int) -> list[Any]:
    symbols = samples // FRAME_SAMPLES * (PERIOD - 1) * GRID.size
    source = blocks.vector_source_c(QPSK.modulate(BITS).tolist(), True)
    return [source, blocks.head(gr.sizeof_gr_complex, symbols)]


def _run(*chain: Any) -> float:
    top = gr.top_block()
    top.connect(*chain)
    return seconds(top.run)


def _speed(count: int = 5_000_000) -> Table:
    sink = blocks.vector_sink_c()
    _run(*_data(count), *radio.Radio().air(PILOT), sink)
    heard = sink.data()

    def busy() -> float:
        chain = [*radio.receiver(PILOT), otfs_cs.dd_equalizer(GRID, PILOT)]
        end = blocks.null_sink(gr.sizeof_gr_complex)
        return len(heard) / _run(blocks.vector_source_c(heard), *chain, end) / 1e6

    def searching() -> float:
        chain = radio.receiver(dsp.constant_modulus_pilot(GRID, 1))
        end = blocks.null_sink(gr.sizeof_gr_complex)
        return len(heard) / _run(blocks.vector_source_c(heard), *chain, end) / 1e6

    locked, idle = in_turns(busy, searching, rounds=3)
    return [
        row("synchronizer to equalizer", "MS/s", locked, 2.0, locked / 2, 2),
        row("synchronizer, searching", "MS/s", idle, 2.0, idle / 2, 1),
    ]


def _frames(count: int = 4000) -> Table:
    """Demodulator to equalizer, on three paths at 20 dB. An array's rate is that of one antenna."""
    grid, rng, table = dsp.Grid(32, 16, 4), np.random.default_rng(0), []
    for name in ("an impulse", "known rows", "superimposed", "four antennas"):
        pilot, array = pilot_for(name, grid), array_for(name)
        cells = rng.choice(QPSK.points, (count, grid.size))
        if isinstance(pilot, dsp.PilotPattern):
            cells = pilot.place(cells[:, : pilot.data_size])
        else:
            cells[::PERIOD] = pilot
        angles = None if array is None else [-40, 12, 25]
        paths = dsp.Paths([0.3, 1.6, 3.4], [0.4, -1.3, 1.9], [0.7, 0.55j, -0.45], angles)
        channel = dsp.BlockChannel(grid, paths, 0.1, 0, array)
        heard = np.atleast_2d(channel.process(dsp.modulate(cells.ravel(), grid)))
        (speed,) = in_turns(functools.partial(_frame_rate, grid, pilot, array, heard), rounds=3)
        table.append(row(f"demodulator to equalizer: {name}", "MS/s", speed, 1.0, speed, 1))
    return table


def _frame_rate(grid: dsp.Grid, pilot: Any, array: dsp.LinearArray | None, heard: Array) -> float:
    top, options = gr.top_block(), {"array": array, **WINDOW}
    estimator = otfs_cs.ompbr_estimator(grid, pilot, PERIOD, **options)
    equalizer = otfs_cs.dd_equalizer(grid, pilot, **options)
    for port, samples in enumerate(heard):
        front = blocks.vector_source_c(samples.tolist()), otfs_cs.dzt_demodulator(grid)
        top.connect(*front, (estimator, port), (equalizer, port))
    top.connect(equalizer, blocks.null_sink(gr.sizeof_gr_complex))
    return float(heard.shape[1] / seconds(top.run) / 1e6)


class _Judge(gr.sync_block):
    """Scores the estimator's messages and the equalizer's symbols."""

    def __init__(self, cheap: radio.Radio) -> None:
        super().__init__("judge", [np.complex64], None)
        self.set_output_multiple(GRID.size)
        self.cheap, self.bits, self.errors = cheap, 0, 0
        self.right: list[bool] = []
        self.covered: list[Array] = []
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.score)

    def score(self, message: Any) -> None:
        tag = pmt.to_python(message)
        true = self.cheap.truth(tag["start_sample"], tag["carrier_offset"])
        if len(tag["delay"]) != len(true):
            self.right.append(False)
            return
        errors = np.abs([tag["delay"] - true.delay, tag["doppler"] - true.doppler])
        self.right.append(errors.max() < 0.05)
        self.covered.append(errors < 2 * np.array([tag["delay_std"], tag["doppler_std"]]))

    def work(self, inputs: Any, _: Any) -> int:
        key, first = pmt.intern("otfs_equalized"), self.nitems_read(0)
        for tag in self.get_tags_in_window(0, 0, len(inputs[0]), key):
            start = pmt.dict_ref(tag.value, pmt.intern("start_sample"), pmt.PMT_NIL)
            frame, index = divmod(self.cheap.block_number(pmt.to_double(start)), PERIOD)
            heard = QPSK.demodulate(inputs[0][tag.offset - first :][: GRID.size])
            self.errors += int(np.sum(heard != BITS[frame % FRAMES, index - 1]))
            self.bits += heard.size
        return len(inputs[0])


def _long_run(count: int) -> dict[str, Any]:
    cheap, top = radio.Radio(), gr.top_block()
    chain, judge = radio.receiver(PILOT), _Judge(cheap)
    top.connect(*_data(count), *cheap.air(PILOT), *chain, otfs_cs.dd_equalizer(GRID, PILOT), judge)
    top.msg_connect(chain[-1], "paths", judge, "in")
    top.run()
    locks, right, ber = chain[0].counts["locks"], np.mean(judge.right), judge.errors / judge.bits
    return {
        "samples": f"{count:.0e}",
        "locks": locks,
        "tags": len(judge.right),
        "with the true paths": float(right),
        "errors within 2 std": float(np.mean(judge.covered)),
        "BER": ber,
        "met": bool(locks == 1 and right >= 0.95 and ber < 1e-3),
    }
