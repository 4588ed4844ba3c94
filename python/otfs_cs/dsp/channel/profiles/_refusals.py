"""Refuses what the reader does not understand of a table, if it could change the taps."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

from ._files import BadLine, Cell, Row

# Words that leave the meaning of a delay's or a power's heading as it is.
_HARMLESS = (
    "a|abs|absolute|average|avg|channel|clusters?|delay|echo|excess|in|list|mean|multipath|norm"
    "|normali[sz]ed|of|p|paths?|pdp|per|profile|rays?|received|rel|relative|rx|t|taps?|the|time"
    "|units?|values?|[ikln]"
)
_ALTERS_TAPS = re.compile(r"scal|factor|multipl|offset|ric(e|ian)|^k([^a-z]|db|$)|enabled|active")
_SUMMARY = re.compile(r"\b(mean|average|avg|total|sum|rms|std|median|min|max)\b")


def check_heading(heading: Cell, known: Iterable[str]) -> None:
    """Every word must be `known` or harmless: "loss" or "10^-6" would change the values."""
    word = "|".join([*known, _HARMLESS])
    for found in re.findall(r"[^\W\d_]+|\d[-+\d.e^]*", heading.text):
        if not re.fullmatch(f"({word}){{1,5}}", found[:40]):  # Several may be run together.
            raise BadLine(
                heading.line,
                f"{found[:40]!r} in the heading {heading.text[:80]!r} is not understood; convert "
                "the values to a heading such as 'delay_ns' or 'power_db'",
            )


def check_extra(name: Cell, values: Iterable[Cell]) -> None:
    """A column or setting that is left out must not be one that scales or shapes the taps."""
    if _ALTERS_TAPS.search(name.text) and any(cell.text for cell in values):
        remedy = "work it into the delays and powers, and remove it"
        raise BadLine(
            name.line, f"{name.text[:40]!r} could change the taps, and is not read; {remedy}"
        )


def check_labels(labels: Row) -> None:
    """A row whose label is unlike the first tap's sums the table up."""
    numbered = labels[0].text.isdigit()
    for cell in labels:
        if _SUMMARY.fullmatch(cell.text) or (numbered and re.fullmatch(r"[^\d]{3,}", cell.text)):
            remedy = "remove the row, or start it with #"
            raise BadLine(cell.line, f"{cell.text[:40]!r} does not label a tap; {remedy}")


def check_one_table(cells: Row, delays: list[float], headers: list[int]) -> None:
    """Delays that start again, under another of the `headers` or a gap, are a second profile."""
    for (above, before), (cell, delay) in itertools.pairwise(zip(cells, delays, strict=True)):
        headed = any(above.line < line < cell.line for line in headers)
        from_zero = delay == delays[0] == 0 and (
            cell.line > above.line + 1 or cell is not cells[-1]
        )
        if delay < before and (headed or from_zero):
            remedy = "keep one profile in a file, with its earliest taps first"
            raise BadLine(cell.line, f"the delays start again, as in a second table; {remedy}")
