"""Measures a radio's own filters over a cable, so that they do not show as paths."""

from __future__ import annotations

import errno
import os

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._names import checked_output
from ...dsp.frame.grid import Grid
from ...dsp.frame.schedule import Schedule
from ...dsp.synchronization.calibration import Calibration
from ...dsp.synchronization.calibrator import MIN_PILOTS, Calibrator
from ..base import Block, Buffers


class calibrator(Block):
    """Takes the place of `block_synchronizer` once, on a cable, and writes a file for it.

    If the pilots give no good calibration, it says why and tries the next ones. Once the file is
    written it says so, and drops the rest of the stream.

    Args:
        grid, pilot, pilot_period, sps, rolloff: as for `block_synchronizer`.
        path: the file to write. One that exists is refused.
        pilots: how many to average, from 8 up.

    Attributes:
        calibration: The `dsp.Calibration` once it is written, and None until then.
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike,
        pilot_period: int = 8,
        sps: int = 2,
        rolloff: float = 0.35,
        *,
        path: str | os.PathLike[str] = "calibration.json",
        pilots: int = 64,
    ) -> None:
        self._path = checked_output(path)
        self._pilots = _checks.integer("pilots", pilots, MIN_PILOTS)
        if self._path.exists():
            raise FileExistsError(
                errno.EEXIST, "exists; delete it, or name another file", str(path)
            )
        self._calibrator = Calibrator(grid, pilot, pilot_period, sps, rolloff)
        # Under a period, so that the result does not depend on how the stream is cut.
        self._piece = Schedule(grid, pilot_period, self._calibrator.pulse.sps).period // 2
        self.calibration: Calibration | None = None
        super().__init__("calibrator", [np.complex64])

    def stop(self) -> bool:
        if self.calibration is None and self.error is None:
            self._warn(
                f"wrote no calibration: it has {self._calibrator.pilots} of {self._pilots} pilots; "
                "run for longer, and check the cable, grid, pilot, pilot_period and sps"
            )
        return super().stop()

    def _reset(self) -> None:
        self._calibrator.reset()

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        for start in range(0, len(inputs[0]), self._piece):
            if self.calibration is None:
                self._calibrator.process(inputs[0][start : start + self._piece])
                if self._calibrator.pilots >= self._pilots:
                    self._finish()
        return (len(inputs[0]),)

    def _finish(self) -> None:
        try:
            calibration = self._calibrator.result()
        except ValueError as fault:
            self._warn(f"no calibration yet: {fault}")
            self._calibrator.forget()
            return
        calibration.save(self._path)
        self.calibration = calibration
        self._log_info(f"wrote {self._path}")
