"""Refuses what the reader does not understand of a table, if it could change the taps."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

from ._files import BadLine, Cell, Row
from ._quantities import is_number

# Words that leave the meaning of a delay's or a power's heading as it is.
_HARMLESS = (
    "a|abs|absolute|average|avg|channel|clusters?|delay|echo|excess|in|list|mean|multipath|norm"
    "|normali[sz]ed|of|p|paths?|pdp|per|profile|rays?|received|rel|relative|rx|t|taps?|the|time"
    "|units?|values?|[ikln]"
)
_ALTERS_TAPS = re.compile(r"scal|factor|multipl|offset|ric(e|ian)|^k([^a-z]|db|$)|enabled|active")
_OF_A_TAP = re.compile(r"db\b|amplitude|magnitude|weight|doppler|phase")
_SUMMARY = re.compile(r"\b(mean|average|avg|total|sum|rms|std|median|min|max)\b")


def check_heading(heading: Cell, known: Iterable[str]) -> None:
    """Every word must be `known` or harmless: "squared" or "10^-6" would change the values."""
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
        raise _not_read(name)


def check_numbers(heading: Cell, column: Row) -> None:
    """A column that is left out must not give each tap a level, a phase or a Doppler."""
    numbers = (cell.text for cell in column if is_number(cell))
    if _OF_A_TAP.search(heading.text) and any(re.search("^[^e]*[1-9]", it) for it in numbers):
        raise _not_read(heading)


def _not_read(name: Cell) -> BadLine:
    remedy = "work it into the delays and powers if it belongs there, and remove it"
    cause = f"{name.text[:40]!r} could change the taps, and is not read"
    return BadLine(name.line, f"{cause}; {remedy}")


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
