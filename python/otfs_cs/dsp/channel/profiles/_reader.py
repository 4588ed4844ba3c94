"""Finds the delays and powers in a user's table.

It refuses what could be read two ways, and what it does not understand if that could change a tap.
"""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from .... import _checks
from ._files import (
    MAX_BYTES,
    UNITS,
    BadLine,
    Cell,
    Row,
    csv_readings,
    decimal_mark,
    decode,
    is_json,
    is_number,
    json_table,
    quantity,
    unit_of,
)

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "normalized": 1.0}
_LOSS = "attenuations?|atten|loss(es)?"
_HEADINGS = {
    "delay": re.compile(r"^(?!.*(spread|rms)).*(delay|(?<![a-z])tau(?![a-z]))"),
    "power": re.compile(f"power|gain|pwr|pdb|level|{_LOSS}"),
    "line of sight": re.compile(r"(?<![a-z])(is)?los(?![a-z])|line.?of.?sight|fading|distribution"),
}
_ROLE_WORDS = {"delay": "delays?|taus?", "power": "powers?|gains?|pwr|levels?"}
_DIRECT = re.compile(r"1(\.0*)?(e0)?|true|yes|y|x|los( path)?|line.of.sight|direct|specular")
_SCATTERED = re.compile(r"|0(\.0*)?(e0)?|-|false|no|n|nlos|rayleigh|classic(al)?|jakes")
# A spreadsheet's errors, such as #N/A, are no comments.
_COMMENT = re.compile(r"#(?!#+ [-\d]|n/?[av]\b|[\w/]+[!?])|%|//|```|[-=:+ ]{3,}$")
_EXAMPLE = "a header such as 'delay_ns,power_db'"
# Words that leave the meaning of a delay's or a power's heading as it is.
_HARMLESS = (
    "a|abs|absolute|average|avg|channel|clusters?|delay|echo|excess|in|list|mean|multipath|norm"
    "|normali[sz]ed|of|p|paths?|pdp|per|profile|rays?|received|rel|relative|rx|t|taps?|the|time"
    "|units?|values?|[ikln]"
)
_ALTERS_TAPS = re.compile(r"scal|factor|multipl|offset|ric(e|ian)|^k([^a-z]|db|$)|enabled|active")
_OF_A_TAP = re.compile(r"db\b|amplitude|magnitude|weight|doppler|phase")
_SUMMARY = re.compile(r"\b(mean|average|avg|total|sum|rms|std|median|min|max)\b")


class Table(NamedTuple):
    delays: list[float]  # in seconds, unless normalized
    powers_db: list[float]
    line_of_sight: list[int]
    normalized: bool
    line: int  # of the header


def read_profile(path: str | os.PathLike[str], delay_unit: str | None) -> Table:
    """Read a CSV or JSON profile, or raise ValueError with the file, line and cause."""
    if delay_unit is not None:
        delay_unit = _checks.choice("delay_unit", delay_unit, _SECONDS)
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        text = decode(data)
        if is_json(text):
            rows, settings = json_table(text)
            return _table(_from_header(rows) or _under_header(rows), settings, delay_unit, ",")
        readings = list(csv_readings(text))
        for find in (_from_header, _under_header):
            for delimiter, rows in readings:
                if found := find(rows):
                    return _table(found, {}, delay_unit, delimiter)
        return _table([], {}, delay_unit, ",")
    except BadLine as error:
        raise ValueError(f"{path}, {error}") from None


def _from_header(rows: list[Row]) -> list[Row]:
    """The header and all below it, or nothing. Titles above it may mention delay and power too."""
    start = None
    for index, row in enumerate(rows):
        delays, powers = _columns(row, "delay"), _columns(row, "power")
        if delays and powers and delays != powers:
            start = index
        elif start is not None and sum(is_number(cell) for cell in row) >= 2:
            break
    if start is None:
        return []
    header = rows[start]
    body = [row for row in rows[start + 1 :] if not _is_comment(row)]
    if body and header[0].text in ("#", "%") and len(body[0]) == len(header) - 1:
        header = header[1:]  # a comment sign, and not the column of tap numbers
    if body and _is_unit_row(body[0]):
        units = _padded(body.pop(0), len(header))
        header = [Cell(f"{a.text} {b.text}", a.line) for a, b in zip(header, units, strict=False)]
    return [header, *body]


def _under_header(rows: list[Row]) -> list[Row]:
    """Two bare columns are delay and power, so give them that header."""
    rows = [row for row in rows if row and not _is_comment(row)]
    if not rows or len(_texts(rows[0])) != 2 or not all(map(is_number, rows[0][:2])):
        return []
    return [[Cell("delay", rows[0][0].line), Cell("power", rows[0][0].line)], *rows]


def _table(rows: list[Row], settings: dict[str, Cell], unit: str | None, delimiter: str) -> Table:
    if not rows:
        raise BadLine(1, f"found no delay and power columns; start the table with {_EXAMPLE}")
    header, *body = rows
    line = header[0].line
    repeats = [row[0].line for row in body if _texts(row) == _texts(header)]  # As after a page.
    body = [row for row in body if _texts(row) != _texts(header)]
    if not body:
        raise BadLine(line, "no taps follow the header")
    width = max(index for index, cell in enumerate(header) if cell.text) + 1
    for row in body:
        if any(cell.text and not cell.text.startswith("#") for cell in row[width:]):
            remedy = "with decimal commas, part the columns by semicolons"
            raise BadLine(row[0].line, f"more values than the header has columns; {remedy}")
    body = [_padded(row, width) for row in body]

    delay_heading, delay_cells = _column(header, body, "delay")
    power_heading, power_cells = _column(header, body, "power")
    mark = decimal_mark(delay_cells + power_cells, delimiter)
    _check_the_rest(header[:width], body, settings)
    settings = {re.sub("[^a-z]", "", name): value for name, value in settings.items()}
    stated = unit_of(delay_heading, "delay") or unit_of(
        settings.get("delayunit") or settings.get("unit"), "delay"
    )
    if settings.get("scaledelays", Cell("", 0)).text in ("1", "true"):
        stated = stated or "normalized"
    if stated and unit and stated != unit:
        raise BadLine(line, f"the file gives delays in {stated}, but delay_unit is {unit!r}")
    delays = [_delay(cell, mark, stated or unit, line) for cell in delay_cells]
    check_one_table(delay_cells, delays, repeats)
    power_unit = unit_of(power_heading, "power") or unit_of(settings.get("powerunit"), "power")
    is_power = bool(re.search("power|pwr", power_heading.text))
    if power_unit == "linear" and not is_power:
        cause = f"{power_heading.text!r} could be amplitudes or powers; give 'power_linear' or dB"
        raise BadLine(line, cause)
    if re.search(_LOSS, power_heading.text):
        powers_db = [0 - _attenuation_db(cell, mark, power_unit, line) for cell in power_cells]
    else:
        powers_db = _powers_db(power_cells, mark, power_unit, line, is_power)

    flags = [cell for name, cell in settings.items() if re.fullmatch("(first.*)?los", name)][:1]
    if _columns(header, "line of sight"):
        flags = _column(header, body, "line of sight")[1]
    direct = [tap for tap, cell in enumerate(flags) if _is_direct(cell)]
    return Table(delays, powers_db, direct, (stated or unit) == "normalized", line)


def _check_the_rest(header: Row, body: list[Row], settings: dict[str, Cell]) -> None:
    for index, heading in enumerate(header):
        role = next((role for role in _HEADINGS if index in _columns(header, role)), None)
        if role is None:
            check_extra(heading, column := [row[index] for row in body])
            check_numbers(heading, column)
            check_labels(column)
        elif role in UNITS:
            is_loss = role == "power" and re.search(_LOSS, heading.text)
            words = f"powers?|{_LOSS}" if is_loss else _ROLE_WORDS[role]
            check_heading(heading, [words, *UNITS[role].values()])
    for name, value in settings.items():
        if name != "scale_delays":  # Sionna's way to say that they are normalized.
            check_extra(Cell(name, value.line), [value])


def _columns(header: Row, role: str) -> list[int]:
    return [index for index, cell in enumerate(header) if _HEADINGS[role].search(cell.text)]


def _column(header: Row, body: list[Row], role: str) -> tuple[Cell, list[Cell]]:
    index, *others = _columns(header, role)
    if others:
        names = f"{header[index].text!r} and {header[others[0]].text!r}"
        raise BadLine(header[index].line, f"both {names} could be the {role}; keep one")
    return header[index], [row[index] for row in body]


def _delay(cell: Cell, mark: str | None, column_unit: str | None, header_line: int) -> float:
    value, unit = quantity(cell, "delay", mark)
    if unit and "normalized" in (unit, column_unit) and unit != column_unit:
        raise BadLine(cell.line, f"the delay {cell.text!r} is not in the column's unit")
    unit = unit or column_unit
    if unit is None:
        remedy = f"use {_EXAMPLE} (s, ms, us, ns or normalized), or give delay_unit"
        raise BadLine(header_line, f"the delays have no unit; {remedy}")
    if value < 0:
        raise BadLine(cell.line, f"the delay {cell.text!r} is negative; count from the first tap")
    return value * _SECONDS[unit]


def _powers_db(
    cells: list[Cell], mark: str | None, unit: str | None, line: int, is_power: bool
) -> list[float]:
    quantities = [quantity(cell, "power", mark) for cell in cells]
    values = [value for value, _ in quantities]
    if unit is None and (max(values) <= 0 or (is_power and min(values) < 0)):
        unit = "db"  # these cannot be linear, though a gain of either sign could be an amplitude
    powers = []
    for cell, (value, own_unit) in zip(cells, quantities, strict=True):
        if not (own_unit or unit):
            raise BadLine(line, "the powers have no unit; head them 'power_db' or 'power_linear'")
        if (own_unit or unit) == "linear":
            if value <= 0:
                raise BadLine(cell.line, f"the linear power {cell.text!r} must be above 0")
            value = 10 * math.log10(value)
        if abs(value) > 1000:
            raise BadLine(cell.line, f"the power {cell.text!r} is beyond 1000 dB either way")
        powers.append(value)
    return powers


def _attenuation_db(cell: Cell, mark: str | None, unit: str | None, header_line: int) -> float:
    value, own_unit = quantity(cell, "power", mark)
    if (own_unit or unit) != "db":
        raise BadLine(header_line, "the attenuations are not in dB; head them 'attenuation_db'")
    if not 0 <= value <= 1000:  # Some write a loss as a negative number, and some a gain.
        remedy = "if the values are powers, head them 'power_db'"
        raise BadLine(cell.line, f"the attenuation {cell.text!r} is not 0 to 1000 dB; {remedy}")
    return value


def _is_direct(cell: Cell) -> bool:
    if not _DIRECT.fullmatch(cell.text) and not _SCATTERED.fullmatch(cell.text):
        cause = f"{cell.text[:40]!r} does not say whether the tap fades; write LOS or Rayleigh"
        raise BadLine(cell.line, cause)
    return bool(_DIRECT.fullmatch(cell.text))


def _is_comment(row: Row) -> bool:
    """A note, or the rule that some tables have under their header."""
    text = " ".join(_texts(row))
    return bool(_COMMENT.match(text))


def _is_unit_row(row: Row) -> bool:
    has_unit = any(unit_of(cell, role) for cell in row for role in UNITS)
    return has_unit and not any(re.search(r"\d", cell.text) for cell in row)


def _texts(row: Row) -> list[str]:
    return [cell.text for cell in row if cell.text]


def _padded(row: Row, width: int) -> Row:
    return row + [Cell("", row[0].line)] * (width - len(row))


def check_heading(heading: Cell, known: Iterable[str]) -> None:
    """Refuses a word that is neither `known` nor harmless, such as "squared" or "10^-6"."""
    word = "|".join([*known, _HARMLESS])
    for found in re.findall(r"[^\W\d_]+|\d[-+\d.e^]*", heading.text):
        if not re.fullmatch(f"({word}){{1,5}}", found[:40]):  # Several may be run together.
            raise BadLine(
                heading.line,
                f"{found[:40]!r} in the heading {heading.text[:80]!r} is not understood; convert "
                "the values to a heading such as 'delay_ns' or 'power_db'",
            )


def check_extra(name: Cell, values: Iterable[Cell]) -> None:
    """Refuses a column or setting that is not read, if it scales or shapes the taps."""
    if _ALTERS_TAPS.search(name.text) and any(cell.text for cell in values):
        raise _not_read(name)


def check_numbers(heading: Cell, column: Row) -> None:
    """Refuses a column that is not read, if it gives each tap a level, phase or Doppler."""
    numbers = (cell.text for cell in column if is_number(cell))
    if _OF_A_TAP.search(heading.text) and any(re.search("^[^e]*[1-9]", it) for it in numbers):
        raise _not_read(heading)


def _not_read(name: Cell) -> BadLine:
    remedy = "work it into the delays and powers if it belongs there, and remove it"
    cause = f"{name.text[:40]!r} could change the taps, and is not read"
    return BadLine(name.line, f"{cause}; {remedy}")


def check_labels(labels: Row) -> None:
    """Refuses a row whose label is unlike the first tap's, since it sums the table up."""
    numbered = labels[0].text.isdigit()
    for cell in labels:
        if _SUMMARY.fullmatch(cell.text) or (numbered and re.fullmatch(r"[^\d]{3,}", cell.text)):
            remedy = "remove the row, or start it with #"
            raise BadLine(cell.line, f"{cell.text[:40]!r} does not label a tap; {remedy}")


def check_one_table(cells: Row, delays: list[float], headers: list[int]) -> None:
    """Refuses delays that start again after a header or a gap, as a second profile's do."""
    for (above, before), (cell, delay) in itertools.pairwise(zip(cells, delays, strict=True)):
        headed = any(above.line < line < cell.line for line in headers)
        from_zero = delay == delays[0] == 0 and (
            cell.line > above.line + 1 or cell is not cells[-1]
        )
        if delay < before and (headed or from_zero):
            remedy = "keep one profile in a file, with its earliest taps first"
            raise BadLine(cell.line, f"the delays start again, as in a second table; {remedy}")
