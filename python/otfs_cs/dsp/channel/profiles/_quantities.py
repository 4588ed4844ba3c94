"""Numbers and units, as people write them."""

from __future__ import annotations

import math
import re

from ._files import BadLine, Cell

UNITS = {
    "delay": {
        "s": "s|secs?|seconds?",
        "ms": "ms|msec|milliseconds?",
        "us": "us|usec|microseconds?",
        "ns": "ns|nsec|nanoseconds?",
        "ps": "ps|psec|picoseconds?",
        "normalized": "normali[sz]ed|norm",
    },
    "power": {"db": "db[mcrw]?|decibels?", "linear": "lin|linear|m?w"},
}
_NUMBER = re.compile(r"([-+]?) ?([\d.,][\d.,' ]*?)(e[-+]?\d+)? ?([a-z]*)", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def unit_of(cell: Cell | None, role: str) -> str | None:
    text = re.sub("(delay|power|gain|attenuation|loss)s?", " ", cell.text) if cell else ""
    words = re.findall("[a-z]+", text)
    for unit, spellings in UNITS[role].items():
        if any(re.fullmatch(spellings, word) for word in words):
            return unit
    return None


def decimal_mark(cells: list[Cell], delimiter: str) -> str | None:
    """The file's decimal mark, as shown by the numbers that can only be read one way."""
    marks: set[str] = set()
    for cell in cells:
        match = _NUMBER.fullmatch(cell.text)
        if match and (match[1] == "-" or match[3] or not _MAYBE_THOUSANDS.fullmatch(match[2])):
            marks.update(mark for mark in re.findall("[.,]", match[2])[-1:])
    if not marks and delimiter != ";" and not any("," in cell.text for cell in cells):
        return "."
    return marks.pop() if len(marks) == 1 else None


def quantity(cell: Cell, role: str, mark: str | None) -> tuple[float, str | None]:
    """A cell's number, and its unit if it has one of its own."""
    if not cell.text:
        raise BadLine(cell.line, f"the {role} is missing; fill it in, or start a note with #")
    match = _NUMBER.fullmatch(cell.text)
    unit = unit_of(Cell(match[4], cell.line), role) if match else None
    value = math.nan
    if match and (unit or not match[4]):
        sign, digits, exponent = match[1], match[2].strip(), match[3] or ""
        if exponent or sign == "-" or not _MAYBE_THOUSANDS.fullmatch(digits):
            last = re.findall("[.,]", digits)[-1:]
            mark = last[0] if last and digits.count(last[0]) == 1 else " "
        elif mark is None:
            raise BadLine(
                cell.line,
                f"the {role} {cell.text!r} could hold a decimal mark or a thousands separator;"
                " drop the separator, or add a 0 after the decimals",
            )
        whole, _, decimals = digits.partition(mark) if mark != " " else (digits, "", "")
        if re.fullmatch(r"\d*|\d{1,3}([.,' ]\d{3})+", whole) and re.fullmatch(r"\d*", decimals):
            whole = re.sub(r"\D", "", whole)
            value = float(f"{sign}{whole}.{decimals}{exponent}") if whole or decimals else value
    if not math.isfinite(value):
        raise BadLine(cell.line, f"the {role} {cell.text[:40]!r} is not a finite number")
    return value, unit


def is_number(cell: Cell) -> bool:
    return bool(_NUMBER.fullmatch(cell.text))
