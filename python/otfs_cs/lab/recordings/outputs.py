"""Choosing and checking output names before a long run."""

from __future__ import annotations

import itertools
import os
import stat
from collections.abc import Sequence
from pathlib import Path

from .. import streams
from ..files import check_writable


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Refuse an output that cannot be written, or that is an input or another output."""
    for index, output in enumerate(outputs):
        others = [(it, False) for it in inputs if it] + [(it, True) for it in outputs[:index]]
        for other, written in others:
            if _same_file(output, other, written):
                raise ValueError(
                    f"{streams.label(output)} would overwrite {streams.label(other, written)}, "
                    "which this run needs; choose another name"
                )
        check_writable(output)


def place_for_partial(output: Path) -> Path:
    """`output` if that loses nothing, or else a free name beside it."""
    if streams.is_stream(output) or not output.is_file() or not output.stat().st_size:
        return output
    numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (Path(f"{output}.partial{number}") for number in numbers)
    return next(name for name in names if not os.path.lexists(name))


def _same_file(output: Path, other: Path, written: bool) -> bool:
    numbers = streams.descriptor(output), streams.descriptor(other, written)
    if written and numbers[0] is not None and numbers[0] == numbers[1]:
        return True
    try:
        one, two = (
            os.stat(path if number is None else number)
            for path, number in zip((output, other), numbers, strict=True)
        )
    except OSError:
        return numbers == (None, None) and os.path.realpath(output) == os.path.realpath(other)
    return stat.S_ISREG(one.st_mode) and os.path.samestat(one, two)
