"""The manual's table gives the SNR that it promises."""

import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfs_cs import dsp, link

PAGE = (Path(__file__).parents[3] / "docs" / "channels.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| `(\w+)` \| `(\w+)` \| `(.*snr_db.*)` \|$", PAGE, re.MULTILINE)
GRID, SNR_DB, SPS = dsp.Grid(64, 16), 15, 4


@pytest.mark.parametrize("row", range(4))
def test_the_noise_voltage_gives_that_snr(row):
    channel, source, formula = ROWS[row]
    voltage = eval(formula, {"snr_db": SNR_DB, "sps": SPS})
    air = dsp.MultipathChannel([0], [0], [1], 1, voltage)
    pilot = dsp.constant_modulus_pilot(GRID)
    sent, estimator = dsp.modulate(np.tile(pilot, 6), GRID), dsp.Estimator(GRID, pilot)
    if source == "transmitter":
        settings = link.Link(sps=SPS)
        burst = np.pad(link.BurstBuilder(settings).build(bytes(1500)), 4000)
        receiver = link.BurstReceiver(settings)
        (found,) = receiver.push(air.process(burst)) + receiver.finish()
    elif source == "pulse_shaper":
        synchronizer = dsp.BlockSynchronizer(GRID, pilot, 1, SPS)
        block = synchronizer.process(air.process(dsp.PulseShaper(SPS).process(sent)))[-1]
        found = estimator.estimate(dsp.demodulate(block.samples, GRID), synchronizer.pulse)
    else:
        heard = air.process(sent)[air.latency :]
        if channel == "dd_channel":
            heard = dsp.BlockChannel(GRID, dsp.Paths(0, 0, 1), voltage).process(sent)
        found = estimator.estimate(dsp.demodulate(heard[: GRID.block_len], GRID))
    assert found.snr_db == pytest.approx(SNR_DB, abs=0.7)
