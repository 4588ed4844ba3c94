"""Estimates the channel's paths from a stream's pilot blocks, and tags them on the stream."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike, NDArray

from .._kernels.vectors import wide_energy
from .._types import Cells
from ..dsp.channel.antennas import antenna_count, several
from ..dsp.estimation.estimate import Estimate
from ..dsp.estimation.estimator import Estimator
from ..dsp.estimation.interface import window_for
from ..dsp.estimation.kinds import is_outside
from ..dsp.frame.grid import Grid, guards_on
from ..dsp.frame.pattern import PilotPattern, prior_of
from ..dsp.frame.pilots import checked_pilot
from ..dsp.frame.schedule import Schedule
from ..dsp.sensing.radar import Radar
from ..dsp.sensing.sent import MAX_SYMBOLS, SentBlocks
from ._context import StreamContext
from .base import Buffers, Tag
from .blockwise import Blockwise
from .sensing.path_message import SensingFields
from .tags import PATHS_TAG, optional_key, paths_to_pmt

# A block should show a path from so many times the noise or, where that is not given, from this
# share of the pilot's own power. The shaper sends 0.04.
_STRONG_OVER_NOISE, _STRONG_SHARE = 4, 0.02
# So many strong blocks with no path bring a warning. With a wrong period some blocks are pilots all
# the same, so an estimate with paths takes back only part of a miss.
_MISSES_TO_WARN, _TAKEN_BACK = 3, 0.5
_MUCH_OUTSIDE = 0.01  # So does this share of the power outside the window, in as many in a row.
_UNMATCHED_TO_WARN = 3  # Pilots in a row with no match after them, before a warning.


class ompbr_estimator(Blockwise):
    """Passes delay-Doppler symbols through, and estimates the paths from each pilot block.

    The estimate goes on the pilot's first symbol as tag `otfs_paths`, and out of port `paths`.
    `paths_from_pmt` reads its paths, and docs/blocks.md lists its other entries. With no sample
    rate, only a block that starts with an `rx_time` tag has that entry.

    A pilot block of silence, NaN or infinity gives an estimate with no paths, the last two with a
    warning. If strong pilot blocks keep showing no path, the block logs the likely causes once.

    Args:
        grid: the block's shape.
        pilot: the `grid.size` symbols that were sent, or a `PilotPattern`.
        pilot_period: blocks from one pilot to the next. 1 makes every block a pilot, and 0 only
            the first. A pattern is in every block, whatever this says.
        start_tag: the name of a tag whose block is a pilot, from which the period counts anew.
        sent_input: add a second input for the symbols that went into the modulator. Every block
            then gives an estimate on port `paths`, and only pilots get the tag. Both inputs must
            start with the same block, unless `start_tag` names a synchronizer's.
        radar: a `Radar`, to add each path's range and speed. The grid needs a `samp_rate`.
        path_ids: add `path_id`, which a path keeps from one estimate to the next.
        max_fade: for how many estimates a path may be missing, and keep its id.
        **options: `method`, `noise_var`, `oversampling`, `refinements`, `max_paths`,
            `delay_range`, `doppler_range`, `false_alarm` and `threshold`, as for `dsp.Estimator`.
            Its `array` gives an input and an output for each antenna, before the sent symbols.
    """

    def __init__(
        self,
        grid: Grid,
        pilot: ArrayLike | PilotPattern,
        pilot_period: int = 8,
        *,
        start_tag: str = "",
        sent_input: bool = False,
        radar: Radar | None = None,
        path_ids: bool = False,
        max_fade: int = 20,
        **options: Any,
    ) -> None:
        self._schedule = Schedule(grid, pilot_period)
        if isinstance(pilot, PilotPattern):
            self._schedule = Schedule(grid, 1)
        self._start_key = optional_key("start_tag", start_tag)
        self._estimator = Estimator(grid, pilot, **options)
        self._array = several(options.get("array"))
        self._sensing = SensingFields(grid, radar, path_ids, max_fade)
        self._sent: _SentInStep | _SentEarlier | None = None
        if sent_input and start_tag:
            if self._array is not None or isinstance(pilot, PilotPattern):
                raise ValueError(
                    "with an array or a PilotPattern, sent_input must be in step: give no start_tag"
                )
            self._sent = _SentEarlier(grid, pilot)
        elif sent_input:
            self._sent = _SentInStep(grid)
        ports = antenna_count(self._array)
        super().__init__(
            "ompbr_estimator",
            grid.size,
            grid.size,
            free_inputs=0 if self._sent is None else 1,
            inputs=ports,
            outputs=ports,
        )
        self._grid = grid
        self._window = window_for(pilot, grid, *map(options.get, ("delay_range", "doppler_range")))
        noise_var = options.get("noise_var")
        pilot_power = wide_energy(prior_of(pilot, grid).mean) / grid.size
        self._strong = (
            _STRONG_SHARE * pilot_power if noise_var is None else _STRONG_OVER_NOISE * noise_var
        )
        self._reset()
        self._offer("paths")

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._sent is None or self.error is not None:
            return super().forecast(noutput_items, ninputs)
        received, sent = self._sent.forecast(noutput_items)
        return [*[received] * (ninputs - 1), sent]

    def _reset(self) -> None:
        self._sensing.reset()
        if self._sent is not None:
            self._sent.reset()
        self._context = StreamContext(self._grid)
        self._blocks = self._since_start = self._outside = 0
        self._misses, self._has_warned = 0.0, False

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        count, ports = self._fitting(inputs[0], outputs[0]), len(outputs)
        if self._sent is not None:
            count, used = self._sent.take(inputs[-1], count)
            self.gateway.consume(ports, used)
        if length := count * self._in_len:
            self._estimate_blocks(self._blocks_of(inputs[:ports], count), ports)
            for port, out in enumerate(outputs):
                out[:length] = inputs[port][:length]
                for tag in self._read_tags(length, port=port):
                    self._write_tag(tag, port)
        return length, *[length] * ports

    def _estimate_blocks(self, blocks: NDArray[Any], ports: int) -> None:
        """Estimate, tag and publish. `blocks` is (count, L), or (count, M, L) from M antennas."""
        tags = self._tags_by_block(len(blocks))
        is_pilot = self._find_pilots(len(blocks), tags)
        is_known = is_pilot | (self._sent is not None)
        for index in sorted({*tags, *np.flatnonzero(is_known).tolist()}):
            self._context.follow(self._blocks + index, tags[index], self._warn)
            found = self._find(index, blocks[index], is_pilot[index]) if is_known[index] else None
            if found is not None:
                report = self._report(found, self._blocks + index)
                for port in range(ports if is_pilot[index] else 0):
                    self._write_tag(Tag(index * self._in_len, PATHS_TAG, report), port)
                self._publish("paths", report)
        self._blocks += len(blocks)

    def _find(self, index: int, received: NDArray[Any], is_pilot: bool) -> Estimate | None:
        """The paths in this call's block `index`, unless what was sent in it is missing."""
        if self._sent is None:
            return self._estimate(received)
        if isinstance(self._sent, _SentInStep):
            if self._context.pulse is not None:
                raise ValueError('after a synchronizer, sent_input needs start_tag="otfs_start"')
        elif is_pilot:
            self._sent.heard_pilot(found := self._estimate(received))
            return found
        sent = self._sent.block(index, received, self._warn)
        return None if sent is None else self._estimate(received, sent)

    def _find_pilots(self, count: int, tags: dict[int, list[Tag]]) -> NDArray[np.bool_]:
        """Which of the next `count` blocks are pilots."""
        is_pilot = self._schedule.pilots(self._since_start, count)
        self._since_start += count
        for first, own in tags.items() if self._start_key is not None else ():
            if any(pmt.eq(tag.key, self._start_key) for tag in own):
                self._since_start = count - first
                is_pilot[first:] = self._schedule.pilots(0, self._since_start)
        return is_pilot

    def _estimate(self, received: NDArray[Any], sent: NDArray[Any] | None = None) -> Estimate:
        # Checked here too, since Python would show the estimator's own warning only once.
        if not (np.isfinite(received).all() and (sent is None or np.isfinite(sent).all())):
            self._warn("a pilot block holds NaN or infinity, so its estimate is empty")
            return Estimate.empty(self._array)
        found = self._estimator.estimate(received, self._context.pulse, sent=sent)
        self._warn_if_empty(found, wide_energy(received.ravel()) / received.size)
        self._warn_if_outside(found)
        return found

    def _warn_if_empty(self, found: Estimate, power: float) -> None:
        """Say why estimates may stay empty, and not again until they have recovered."""
        if found.paths:
            self._misses = max(self._misses - _TAKEN_BACK, 0)
        elif power > self._strong:
            self._misses = min(self._misses + 1, _MISSES_TO_WARN)
        if not self._misses:
            self._has_warned = False
        elif self._misses == _MISSES_TO_WARN and not self._has_warned:
            self._has_warned = True
            self._warn(
                "pilot blocks are strong but show no path. If they are not just noise, the "
                "transmitter has another grid, pilot or pilot_period, or there is no block timing: "
                "after a radio or a long delay, use block_synchronizer and its start tag"
            )

    def _warn_if_outside(self, found: Estimate) -> None:
        """Say which range to widen, once much of the power has lain outside it for a while."""
        kinds, paths = found.kind.tolist(), found.paths
        outside = (
            np.abs(paths.gain) ** 2 * (found.kind == "outside") if "outside" in kinds else None
        )
        if outside is None or outside.sum() < _MUCH_OUTSIDE * np.sum(np.abs(paths.gain) ** 2):
            self._outside = 0
            return
        self._outside += 1
        if self._outside == _MISSES_TO_WARN:
            self._warn(
                self._window_advice(paths.delay[outside.argmax()], paths.doppler[outside.argmax()])
            )

    def _window_advice(self, delay: float, doppler: float) -> str:
        (low, high, left, right), remedies = self._window, []
        if is_outside(delay, low, high, 1.0):
            side = "earlier" if delay < low else "later, and the guard to match"
            remedies.append(f"delay_range ({low:g}, {high:g}) to reach {side}")
        if is_outside(doppler, left, right, guards_on(self._context.grid).doppler_step):
            side = "lower" if doppler < left else "higher"
            remedies.append(f"doppler_range ({left:g}, {right:g}) to reach {side}")
        return f"much of the power lies outside the search window; widen {' and '.join(remedies)}"

    def _report(self, found: Estimate, block: int) -> Any:
        fields = self._context.fields(block)
        angles = {} if found.paths.angle_deg is None else {"angle_std_deg": found.angle_std_deg}
        return paths_to_pmt(
            found.paths,
            self._context.grid,
            delay_std=found.delay_std,
            doppler_std=found.doppler_std,
            noise_var=found.noise_var,
            snr_db=found.snr_db,
            band=found.band,
            kind=found.kind.tolist(),
            diffuse_db=found.diffuse_db,
            **angles,
            **fields,
            **self._sensing.fields(found, fields),
        )


class _SentInStep:
    """Pairs received block n with block n of the estimator's input of sent symbols."""

    def __init__(self, grid: Grid) -> None:
        self._size = grid.size
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        self._blocks: NDArray[Any] = np.zeros((0, self._size), np.complex64)

    def forecast(self, room: int) -> list[int]:
        """Returns what both inputs must hold, if there is `room` for so many items of output."""
        return [self._size, self._size]

    def take(self, items: NDArray[Any], count: int) -> tuple[int, int]:
        """Returns how many of `count` received blocks can go now, and the sent `items` used."""
        count = min(count, len(items) // self._size)
        self._blocks = items[: count * self._size].reshape(count, self._size).copy()
        return count, self._blocks.size

    def block(self, index: int, received: Cells, warn: Callable[[str], None]) -> Cells | None:
        """Returns what was sent in this call's block `index`, if that is known."""
        return self._blocks[index]


class _SentEarlier:
    """Pairs them by search, since a synchronizer drops blocks and a radio delays them."""

    def __init__(self, grid: Grid, pilot: ArrayLike) -> None:
        self._size, self._kept = grid.size, SentBlocks(grid, checked_pilot(pilot, grid))
        self.reset()

    def reset(self) -> None:
        self._kept.reset()
        self._has_waited = self._after_pilot = False
        self._misses = 0

    def forecast(self, room: int) -> list[int]:
        # With no lock nothing is received, and the sent blocks must be taken all the same, or the
        # transmitter would stall. The scheduler cannot wait for either input. But it asks again
        # with less room each time, and only the last answer can end the block or make it wait.
        is_last, has_waited = room <= self._size, self._has_waited
        self._has_waited = is_last
        return [0, self._size] if has_waited and not is_last else [self._size, 0]

    def take(self, items: NDArray[Any], count: int) -> tuple[int, int]:
        used = len(items) // self._size * self._size
        self._kept.add(items[:used].reshape(-1, self._size))
        return count, used

    def heard_pilot(self, estimate: Estimate) -> None:
        """Notes the `estimate` from a block that is known to be a pilot."""
        self._kept.heard_pilot(estimate)
        self._after_pilot = bool(estimate.paths)

    def block(self, index: int, received: Cells, warn: Callable[[str], None]) -> Cells | None:
        sent = self._kept.match(received)
        if self._after_pilot:
            self._misses, self._after_pilot = self._misses + 1 if sent is None else 0, False
            if self._misses == _UNMATCHED_TO_WARN:
                warn(
                    "no sent block matches the data that arrives, so only pilots give paths; "
                    "connect the second input to the output of pilot_inserter, which may be up "
                    f"to {MAX_SYMBOLS} symbols ahead"
                )
        return sent
