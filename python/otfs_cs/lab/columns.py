"""Lays out rows of text in columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def aligned(rows: Iterable[Sequence[str]]) -> str:
    """Join rows of equal length, with the first column flush left and the others flush right."""
    table = list(rows)
    first, *others = (max(map(len, column)) for column in zip(*table, strict=True))
    lines = ([label.ljust(first), *map(str.rjust, cells, others)] for label, *cells in table)
    return "\n".join("  ".join(line).rstrip() for line in lines)
