"""Equalizes a stream's data blocks, and tracks the paths between its pilots."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from ..dsp.channel.antennas import antenna_count, several
from ..dsp.detection.reference import Equalized
from ..dsp.estimation.estimate import Estimate
from ..dsp.frame.constellation import MODULATIONS, Constellation
from ..dsp.frame.grid import Grid
from ..dsp.frame.pattern import PilotPattern
from ..dsp.receiver.equalizer import Equalizer
from ._context import StreamContext
from .base import Buffers, Tag
from .blockwise import Blockwise
from .patterns import data_places
from .tags import EQUALIZED_TAG, PATHS_TAG, entries, paths_in, paths_to_pmt, read_number


class dd_equalizer(Blockwise):
    """Follows `ompbr_estimator`: drops the pilot blocks and equalizes all others.

    With a `PilotPattern` it equalizes every block, and gives only its data symbols.

    Output 0 has unbiased symbols at unit power. Output 1 is optional, and has their soft bits:
    log-likelihood ratios, most significant bit first, positive for 1. Each block starts with the
    tag `otfs_equalized`, which holds the paths used, the `noise_var` left on the symbols, and
    `locked`. Port `paths` sends the same dictionary. A tag on a data symbol comes out on that
    symbol and its first soft bit, and the other tags of a pilot on the next block's first symbol.

    Before the first pilot, blocks come out as zeros. So they do after an empty estimate, unless
    tracking carries the paths across it. For an ideal reference, turn tracking off and tag the
    pilots yourself, with `paths_to_pmt(true_paths, noise_var=...)` under the key `otfs_paths`.

    Args:
        grid: the block's shape.
        pilot: the `grid.size` symbols that were sent, or a `PilotPattern`.
        modulation: "bpsk", "qpsk", "16qam", "64qam", a list of points, or a GNU Radio
            constellation object.
        tracking: follow the paths between pilots from the decisions. False is the paper's scheme.
        **options: `max_paths`, `delay_range`, `doppler_range`, `method` and `array`, as for
            `dsp.Equalizer`. An array has an input for each antenna, and input 0's tags count.
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike | PilotPattern,
        modulation: Any = "qpsk",
        tracking: bool = True,
        **options: Any,
    ) -> None:
        self._equalizer = Equalizer(grid, pilot, modulation, tracking, **options)
        self._array = several(options.get("array"))
        self._places = data_places(pilot) if isinstance(pilot, PilotPattern) else None
        data_size = pilot.data_size if isinstance(pilot, PilotPattern) else grid.size
        super().__init__(
            "dd_equalizer",
            grid.size,
            data_size,
            optional_outputs=[np.float32],
            inputs=antenna_count(self._array),
        )
        self._grid = grid
        self._reset()
        self._wanted = self._equalizer.constellation
        self._wanted.soft_bits(np.zeros(1, np.complex64), 1.0)  # loads the kernels
        # The scheduler offers each output the same room, so ask for that of the most soft bits.
        self._max_bits = max(self._wanted.bits_per_symbol, *MODULATIONS.values())
        self.set_output_multiple(data_size * self._max_bits)
        self._offer("paths")

    def set_modulation(self, modulation: Any) -> None:
        """Expect `modulation` from the next block on. It is safe while the flowgraph runs.

        The paths are kept, but blocks of the old modulation that are still on their way may cost
        the lock until the next pilot. Over 64 points need a block that was made with as many.
        """
        constellation = Constellation(modulation)
        if constellation.bits_per_symbol > self._max_bits:
            raise ValueError(
                f"modulation has {len(constellation.points)} points, but the buffers were made "
                f"for {1 << self._max_bits}; make the block with the largest that it will need"
            )
        constellation.soft_bits(np.zeros(1, np.complex64), 1.0)
        self._wanted = constellation

    @property
    def _items_per_symbol(self) -> tuple[int, int]:
        return 1, self._equalizer.constellation.bits_per_symbol

    def _reset(self) -> None:
        super()._reset()
        self._equalizer.reset()
        self._context, self._block = StreamContext(self._grid), 0
        self._locked = True

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        if (wanted := self._wanted) is not self._equalizer.constellation:
            # Not a new equalizer, which would know no paths until the next pilot.
            self._equalizer.constellation = wanted
        size, rates = self._in_len, self._items_per_symbol[: len(outputs)]
        count = min(len(inputs[0]) // size, len(outputs[0]) // (self._out_len * rates[-1]))
        tags = self._tags_by_block(count)

        made = 0
        for index, block in enumerate(self._blocks_of(inputs, count)):
            self._context.follow(self._block, tags[index], self._warn)
            reports = [tag.value for tag in tags[index] if pmt.eq(tag.key, PATHS_TAG)]
            others = [tag for tag in tags[index] if not pmt.eq(tag.key, PATHS_TAG)]
            if reports:
                self._equalizer.start(block, self._read_estimate(reports[-1]))
            if reports and self._places is None:
                self._hold_tags(others)
            else:
                self._send(self._equalize(block), self._with_held_tags(others), outputs, made)
                made += self._out_len
            self._block += 1
        return count * size, *(made * rate for rate in rates)

    def _place(self, index: int) -> int:
        return index if self._places is None else self._places[index]

    def _read_estimate(self, report: Any) -> Estimate:
        try:
            fields = entries(report)
            noise_var = read_number(fields, "noise_var") if "noise_var" in fields else 0.0
            paths = paths_in(fields, self._grid)
            if self._array is not None:
                self._array.gains(paths)
            return Estimate(
                paths,
                _checks.real("noise_var", noise_var, 0),
                band=read_number(fields, "band") if "band" in fields else 1.0,
                pulse=self._context.pulse,
            )
        except ValueError as fault:
            self._warn(f"ignored the estimate in an otfs_paths tag: {fault}")
            return Estimate.empty()

    def _equalize(self, block: NDArray[Any]) -> Equalized:
        result = self._equalizer.equalize(block)
        if self._locked and not result.locked:
            self._warn("lost lock on the channel; symbols are unreliable until the next pilot")
        self._locked = result.locked
        return result

    def _send(self, result: Equalized, tags: list[Tag], outputs: Buffers, first: int) -> None:
        """Write a block and its tags to each output, from symbol `first` of this call."""
        report = paths_to_pmt(
            result.paths,
            self._context.grid,
            noise_var=result.noise_var,
            locked=bool(result.locked),
            **self._context.fields(self._block),
        )
        streams: list[NDArray[Any]] = [result.symbols]
        if len(outputs) > 1:
            constellation = self._equalizer.constellation
            streams.append(constellation.soft_bits(result.symbols, result.noise_var))
        for port, items in enumerate(streams):
            rate = self._items_per_symbol[port]
            outputs[port][first * rate : first * rate + len(items)] = items
            for tag in [*tags, Tag(0, EQUALIZED_TAG, report)]:
                self._write_tag(
                    tag._replace(position=(first + self._place(tag.position)) * rate), port
                )
        self._publish("paths", report)
