"""Choosing and checking output names before a long run."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Sequence
from pathlib import Path

from ..files import atomic_output


class _Rehearsal(Exception):
    """Leaves `atomic_output` without replacing anything."""


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Refuse an output that cannot be written, or that is an input or another output."""
    for index, output in enumerate(outputs):
        for other in (*inputs, *outputs[:index]):
            if other is not None and _same_file(output, other):
                raise ValueError(
                    f"{output} would overwrite {other}, which this run needs; choose another name"
                )
        with contextlib.suppress(_Rehearsal), atomic_output(output):
            raise _Rehearsal


def place_for_partial(output: Path) -> Path:
    """`output` if that loses nothing, or else a free name beside it."""
    if not output.is_file() or not output.stat().st_size:
        return output
    numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (Path(f"{output}.partial{number}") for number in numbers)
    return next(name for name in names if not os.path.lexists(name))


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.is_file() and one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)
