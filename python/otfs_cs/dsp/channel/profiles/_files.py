"""Turns a CSV or JSON profile into cells that know their lines, and cells into numbers."""

from __future__ import annotations

import csv
import functools
import io
import json
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

MAX_BYTES = 100_000
# Among all code pages, a short table gives too few clues: its µs would pass for Chinese.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]

_JSON_START = re.compile(r'\s*((//|#|/\*|```).*\n\s*)*(\{|\[\s*([\[\]{"\d-]|$))')
_JSON_SCALAR = re.compile(r'"(?:[^"\\]|\\.)*"|[^\s\[\]{}:,"]+')
# Columns that only spaces part; a unit stays with the word or number before it.
_SPACES = re.compile(r"\s+(?![\s(\[]|(?:[pnuμm]?s|db)\b)", re.IGNORECASE)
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


class Cell(NamedTuple):
    text: str
    line: int


Row = list[Cell]


class BadLine(Exception):
    """Reports a fault in a profile: the line, and the cause with its remedy."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def tidy(text: str) -> str:
    """Lower case, with plain forms of the dashes, spaces and digits that editors put in."""
    text = unicodedata.normalize("NFKC", text).lower()
    text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\u200b-\u200f\ufeff]", "", text))
    return " ".join(text.replace("\u2019", "'").replace("μ", "u").split()).strip("'\" ")


def decode(data: bytes) -> str:
    """Returns the text of a file in Unicode or Windows' Western encoding, with plain line ends."""
    if len(data) > MAX_BYTES:
        raise BadLine(1, f"the file is over {MAX_BYTES} bytes, too large for a profile")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BadLine(1, "this is a workbook or an archive; save the sheet as CSV")
    import charset_normalizer

    # A table of numbers is no prose, so no share of signs may rule an encoding out.
    match = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=1.0).best()
    text = re.sub(r"\r?\r?\n|\r", "\n", str(match)).rstrip("\0\x1a")
    if match is None or "\0" in text:
        line = text.partition("\0")[0].count("\n") + 1
        raise BadLine(line, "this is not text; save the profile as CSV or JSON, in UTF-8")
    return text


def is_json(text: str) -> bool:
    return bool(_JSON_START.match(text))


def csv_readings(text: str) -> Iterator[tuple[str, list[Row]]]:
    """Returns the rows under each delimiter in turn, without the blank ones."""
    for delimiter in ";\t,|":
        reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=delimiter, skipinitialspace=True)
        rows, line = [], 1
        try:
            for cells in reader:
                rows.append([Cell(tidy(cell), line) for cell in cells])
                line = reader.line_num + 1
        except csv.Error as error:
            raise BadLine(line, f"broken CSV: {error}") from None
        if rows[-1]:  # the blank line that we added was swallowed, and taps may have been too
            raise BadLine(rows[-1][0].line, "a quote is never closed; close it or remove it")
        yield delimiter, [row for row in rows if any(cell.text for cell in row)]
    lines = enumerate(text.split("\n"), start=1)
    spaced = [[Cell(cell, n) for cell in _SPACES.split(tidy(line))] for n, line in lines]
    yield " ", [row for row in spaced if row[0].text]


def json_table(text: str) -> tuple[list[Row], dict[str, Cell]]:
    """Returns the taps as rows, under a header if they have names, and the settings beside them."""
    try:
        json.loads(text, parse_int=str)
        document = _with_lines(text)
    except json.JSONDecodeError as error:
        raise BadLine(error.lineno, f"broken JSON at column {error.colno}: {error.msg}") from None
    except RecursionError:
        raise BadLine(1, "the JSON is nested too deeply for a profile") from None

    settings: dict[str, Cell] = {}
    while isinstance(document, dict):
        settings |= {key.text: value for key, value in document.items() if isinstance(value, Cell)}
        columns = {key: value for key, value in document.items() if _is_list_of(value, Cell)}
        if any("delay" in key.text for key in columns):
            return _transposed(columns), settings
        inner = {key: value for key, value in document.items() if _mentions_delay(key, value)}
        if len(inner) != 1:
            line = min((key.line for key in inner or document), default=1)
            found = "several profiles or lists of taps; keep one" if inner else "no list of delays"
            raise BadLine(line, f'{found}, as in {{"delays_ns": [0, 30], "powers_db": [0, -3]}}')
        (document,) = inner.values()

    if _is_list_of(document, dict):
        keys = {key.text: key for tap in reversed(document) for key in tap}
        return [list(keys.values()), *(_record(tap, keys) for tap in document if tap)], settings
    if _is_list_of(document, list) and all(_is_list_of(row, Cell) for row in document):
        return [row for row in document if row], settings
    raise BadLine(1, 'expected a list of taps such as [{"delay_ns": 0, "power_db": 0}]')


def _with_lines(text: str) -> Any:
    """Parse valid JSON with every key and plain value as a Cell. `json` itself forgets lines."""
    cells: list[Cell] = []

    def numbered(match: re.Match[str], line: int) -> str:
        token = match.group()
        if token[0] == '"':
            token = json.loads(token)
        elif re.fullmatch(r"-?\d+\.\d+", token):
            token += "e0"  # JSON's point is never a thousands separator
        cells.append(Cell("" if token == "null" else tidy(token), line))
        return f'"{len(cells) - 1}"'

    def restored(node: Any) -> Any:
        if isinstance(node, dict):
            return {restored(key): restored(value) for key, value in node.items()}
        return [restored(item) for item in node] if isinstance(node, list) else cells[int(node)]

    lines = enumerate(text.split("\n"), start=1)
    marked = (_JSON_SCALAR.sub(functools.partial(numbered, line=n), line) for n, line in lines)
    return restored(json.loads("".join(marked)))


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and all(isinstance(item, kind) for item in value)


def _mentions_delay(key: Cell, value: Any) -> bool:
    """Whether this member could hold the taps."""
    if isinstance(value, Cell):
        return False
    return key.text in ("taps", "paths") or ("delay" in repr(value) and "[" in repr(value))


def _record(tap: dict[Cell, Any], keys: dict[str, Cell]) -> Row:
    values = {key.text: value for key, value in tap.items() if isinstance(value, Cell)}
    return [values.get(name, Cell("", next(iter(tap)).line)) for name in keys]


def _transposed(columns: dict[Cell, Row]) -> list[Row]:
    """Lists side by side. Other lists, such as notes, may have any length and are left out."""
    delays = next(key for key in columns if "delay" in key.text)
    count = len(columns[delays])
    for key, column in columns.items():
        if len(column) != count and re.search("power|gain|atten|loss|^los|sight", key.text):
            cause = f"{key.text!r} has {len(column)} values, but {delays.text!r} has {count}"
            raise BadLine(key.line, cause)
    columns = {key: column for key, column in columns.items() if len(column) == count}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def unit_of(cell: Cell | None, role: str) -> str | None:
    text = re.sub("(delay|power|gain|attenuation|loss)s?", " ", cell.text) if cell else ""
    words = re.findall("[a-z]+", text)
    for unit, spellings in UNITS[role].items():
        if any(re.fullmatch(spellings, word) for word in words):
            return unit
    return None


def decimal_mark(cells: list[Cell], delimiter: str) -> str | None:
    """Returns the file's decimal mark, as shown by the numbers that can only be read one way."""
    marks: set[str] = set()
    for cell in cells:
        match = _NUMBER.fullmatch(cell.text)
        if match and (match[1] == "-" or match[3] or not _MAYBE_THOUSANDS.fullmatch(match[2])):
            marks.update(mark for mark in re.findall("[.,]", match[2])[-1:])
    if not marks and delimiter != ";" and not any("," in cell.text for cell in cells):
        return "."
    return marks.pop() if len(marks) == 1 else None


def quantity(cell: Cell, role: str, mark: str | None) -> tuple[float, str | None]:
    """Returns a cell's number, and its unit if it has one of its own."""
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
