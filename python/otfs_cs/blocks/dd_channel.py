"""Simulates a channel whose paths are given in the grid's own samples and bins."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from ..dsp.channel.antennas import LinearArray, antenna_count
from ..dsp.channel.block_channel import BlockChannel, checked_paths
from ..dsp.channel.paths import Paths
from ..dsp.frame.grid import Grid
from . import tags
from .base import Buffers
from .blockwise import Blockwise


class dd_channel(Blockwise):
    """Sends modulated blocks over paths with any delay and Doppler, and adds white noise.

    Port `cmd` takes a dictionary with `delay`, `doppler` and `gain`, or `noise_voltage`, or all
    four. Port `true_paths` sends the paths at the first block and after each change, with
    `block`, the number of the block that their gains hold for, and `noise_var`.

    A change holds from the next block. Gains that you set are always those of block 0, so moving
    one path leaves the others' phases alone; block b sees `paths.advanced(grid, b)`. To score an
    estimate of block b, give `dsp.nmse` the true paths advanced by b − `block`.

    Delays run from 0 to 65536 samples, or to one block where that is longer. `dsp.BlockChannel` has
    the model. When the input ends, a partial block comes out too. So do the samples that are still
    under way, if the strongest path is later than the guard allows.

    Args:
        grid: the block's shape.
        paths: delays in samples, Dopplers in bins, and the gains that block 0 sees.
        noise_voltage: standard deviation of the complex noise.
        seed: for the noise.
        array: gives an output for each antenna. Paths then need `angle_deg` or `antenna_gain`.
    """

    def __init__(
        self,
        grid: Grid,
        paths: Paths,
        noise_voltage: float = 0.0,
        seed: int = 0,
        array: LinearArray | None = None,
    ) -> None:
        self._channel = BlockChannel(grid, paths, noise_voltage, seed, array)
        super().__init__("dd_channel", grid.block_len, grid.block_len, outputs=antenna_count(array))
        self._grid, self._array = grid, array
        # Setters only swap these, and the scheduler's thread applies them between blocks.
        self._paths, self._noise_voltage = paths, float(noise_voltage)
        self._applied: tuple[Paths | None, float] = (None, 0.0)
        self._tail: int | None = None  # Samples still to come out, once the input has ended.
        self._listen("cmd", self._command)
        self._offer("true_paths")

    def paths(self) -> Paths:
        """Returns the paths as block 0 sees them. Block b sees `paths().advanced(grid, b)`."""
        return self._paths

    def set_paths(self, paths: Paths) -> None:
        """Change the paths from the next block on. Their gains are those of block 0."""
        self._paths = checked_paths(paths, self._grid, self._array)

    def noise_voltage(self) -> float:
        """Returns the standard deviation of the complex noise."""
        return self._noise_voltage

    def set_noise_voltage(self, noise_voltage: float) -> None:
        """Change the noise level from the next block on."""
        self._noise_voltage = _checks.real("noise_voltage", noise_voltage, 0)

    def _command(self, message: Any) -> None:
        fields, paths = tags.entries(message), self._paths
        if fields.keys() & tags.PATH_KEYS:
            paths = checked_paths(tags.paths_from_pmt(message, self._grid), self._grid, self._array)
        elif "noise_voltage" not in fields:
            raise ValueError("expected delay, doppler and gain, or noise_voltage")
        if "noise_voltage" in fields:
            self.set_noise_voltage(tags.read_number(fields, "noise_voltage"))
        self._paths = paths

    def _reset(self) -> None:
        self._channel.reset()
        self._applied, self._tail = (None, 0.0), None

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        if length := self._fitting(inputs[0], outputs[0]) * self._in_len:
            self._send(inputs[0][:length], outputs, length)
        return length, *[length] * len(outputs)

    def _flush(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        left = inputs[0]
        if self._tail is None:
            self._tail = len(left) + (self._overhang() if len(left) or self._channel.blocks else 0)
        if made := min(self._tail, self._in_len):
            self._send(np.pad(left, (0, self._in_len - len(left))), outputs, len(left))
            self._tail -= made
        return len(left), *[made] * len(outputs)

    def _overhang(self) -> int:
        """Samples past the input's end that a receiver needs. It keeps to the strongest path."""
        delay, gain = self._paths.delay, self._paths.gain
        is_late = len(delay) and delay[np.argmax(np.abs(gain))] > self._grid.cp_len
        return math.ceil(delay.max()) if is_late else 0

    def _send(self, blocks: NDArray[Any], outputs: Buffers, consumed: int) -> None:
        """Write the channel's answer to whole `blocks`, with the tags of the `consumed` input."""
        self._apply_settings()
        rows = self._channel.process(blocks).reshape(len(outputs), len(blocks))
        passing = self._read_tags(consumed)
        for port, row in enumerate(rows):
            outputs[port][: len(blocks)] = row
            for tag in passing:
                self._write_tag(tag, port)

    def _apply_settings(self) -> None:
        paths, voltage = self._paths, self._noise_voltage
        if paths is not self._applied[0] or voltage != self._applied[1]:
            self._applied = paths, voltage
            self._channel.set_paths(paths)
            self._channel.set_noise_voltage(voltage)
            block = self._channel.blocks
            now = paths.advanced(self._grid, block)
            truth = tags.paths_to_pmt(now, self._grid, block=block, noise_var=voltage * voltage)
            self._publish("true_paths", truth)
