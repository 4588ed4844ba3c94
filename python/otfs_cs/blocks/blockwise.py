"""Provides the base class for GNU Radio blocks that work on whole OTFS blocks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .base import Block, Buffers, Tag

MAX_HELD_TAGS = 1024  # a stream that is dropped for ever must not fill the memory


class Blockwise(Block):
    """Turns each `in_len` complex items into `out_len`, as many blocks a call as there are.

    Subclasses override `_transform`, and `_place` if tags move. Those that add or drop blocks
    override `_process` instead, as do those with more `inputs` or `outputs`.
    """

    def __init__(
        self,
        name: str,
        in_len: int,
        out_len: int,
        optional_outputs: Sequence[DTypeLike] = (),
        free_inputs: int = 0,
        inputs: int = 1,
        outputs: int = 1,
    ) -> None:
        out_sig = [*[np.complex64] * outputs, *optional_outputs]
        in_sig = [np.complex64] * (inputs + free_inputs)
        super().__init__(name, in_sig, out_sig, len(optional_outputs), in_len, free_inputs)
        self._in_len, self._out_len = in_len, out_len
        self._held_tags: list[Tag] = []
        self.set_output_multiple(out_len)

    def _transform(self, items: NDArray[Any], out: NDArray[Any]) -> None:
        """Fill `out` from `items`. Both are flat, and hold the same number of whole blocks."""
        raise NotImplementedError

    def _place(self, index: int) -> int:
        """Returns where in its block a tag comes out, given where it went in."""
        return index

    def _needed(self) -> int:
        return self._in_len

    def _reset(self) -> None:
        self._held_tags = []

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        count = self._fitting(inputs[0], outputs[0])
        return self._convert(inputs[0], outputs[0], count, self._read_tags(count * self._in_len))

    def _fitting(self, items: NDArray[Any], out: NDArray[Any]) -> int:
        """How many blocks there are both input and room for."""
        return min(len(items) // self._in_len, len(out) // self._out_len)

    def _blocks_of(self, inputs: Buffers, count: int) -> NDArray[Any]:
        """The next `count` blocks: shape (count, in_len), or (count, M, in_len) of M `inputs`."""
        rows = [items[: count * self._in_len].reshape(count, self._in_len) for items in inputs]
        return rows[0] if len(rows) == 1 else np.stack(rows, axis=1)

    def _convert(
        self, items: NDArray[Any], out: NDArray[Any], count: int, tags: list[Tag]
    ) -> tuple[int, int]:
        """Transform `count` blocks, forward their `tags`, and say what was consumed and made."""
        consumed, made = count * self._in_len, count * self._out_len
        if count:
            self._transform(items[:consumed], out[:made])
            for tag in self._with_held_tags(tags):
                block, index = divmod(tag.position, self._in_len)
                self._write_tag(tag._replace(position=block * self._out_len + self._place(index)))
        return consumed, made

    def _tags_by_block(self, count: int) -> dict[int, list[Tag]]:
        """The tags of the next `count` blocks, with positions that count within their block."""
        tags = defaultdict(list)
        for tag in self._read_tags(count * self._in_len):
            block, index = divmod(tag.position, self._in_len)
            tags[block].append(tag._replace(position=index))
        return tags

    def _hold_tags(self, tags: list[Tag]) -> None:
        """Keep the tags of dropped items for the first item of the next block out."""
        self._held_tags += [tag._replace(position=0) for tag in tags]
        del self._held_tags[:-MAX_HELD_TAGS]

    def _with_held_tags(self, tags: list[Tag]) -> list[Tag]:
        held, self._held_tags = self._held_tags, []
        return held + tags
