"""A sweep's folder: where its table goes, and the rows of any release's table or journal."""

from __future__ import annotations

import csv
import dataclasses
import io
import itertools
import re
import warnings
from pathlib import Path
from typing import Any

from .... import dsp
from ... import files, streams
from ..choices import RECEIVERS, STOPS
from ..embedded_scenario import EmbeddedScenario
from ..journal import FORMAT_VERSION, read_journal
from ..pattern_scenario import PatternScenario
from ..scenario import Point, Scenario
from .rows import COLUMNS, FIRST_COLUMNS, SETTINGS, Row, implied, results

_TEXTS = {
    *("curve", "receiver", "profile", "taps", "version", "papr_levels_db", "fading", "pilots"),
    *("channel_model", "modulation", "code", "estimator", "detector", "channel", "guard"),
}
_USERS_NAMES = ("curve", "profile")
_NEVER_EMPTY = ("curve", "snr_db", "ber", "per", "channels", "format_version")
_SCENARIOS = {"block": Scenario, "embedded": EmbeddedScenario}
_OF_OFDM_LAYOUT = ("ofdm_subcarriers", "ofdm_cp_len", "ofdm_pilots", "papr_db", "papr_levels_db")


def names_in(folder: Path, rows: list[Row], *suffixes: str) -> list[Path]:
    """For these `rows` and their pictures: sweep.csv, or a numbered one if that holds others."""
    wanted = (folder / f"sweep.{suffix}" for suffix in ("csv", *suffixes))
    return files.free_names(*wanted, replaceable=lambda names: _supersedes(rows, names[0]))


def _supersedes(rows: list[Row], path: Path) -> bool:
    """Whether `path` is as a sweep wrote it, and the `rows` measure all its points as well."""
    try:
        data = path.read_bytes() if path.is_file() else b""
        old = _from_table(path, data)
    except (OSError, ValueError):
        return False
    files.write_rows(again := io.BytesIO(), COLUMNS, (list(row.values()) for row in old))
    channels = {_identity(row): row["channels"] for row in rows}
    kept = (channels.get(_identity(row), 0) >= row["channels"] for row in old)
    return again.getvalue() == data and all(kept)


def _identity(row: Row) -> tuple[Any, ...]:
    names = "curve", "receiver", "speed_kmh", "snr_db", *SETTINGS
    return tuple(row[name] for name in names if name not in STOPS)


def _latest_table(folder: Path) -> Path:
    tables = [it for it in folder.iterdir() if re.fullmatch(r"sweep(-\d+)?\.csv", it.name)]
    tables.sort(key=lambda it: (it.stat().st_mtime_ns, len(it.name), it.name))
    if len(tables) > 1:
        text = f"reading {tables[-1]}, the latest of {len(tables)} tables; name a file for another"
        warnings.warn(text, stacklevel=2)
    return tables[-1] if tables else folder / "sweep.csv"


def read_rows(path: Path) -> list[Row]:
    """Those of a CSV file, a journal, or the table that was written last in a folder."""
    path = _latest_table(path) if path.is_dir() else path
    with streams.open_input(path) as file:
        data = file.read()
    return _from_journal(path, data) if data.startswith(b"{") else _from_table(path, data)


def _from_table(path: Path, data: bytes) -> list[Row]:
    try:
        text = data.decode("utf-8-sig")  # As it was written. A guess could alter a curve's name.
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not text in UTF-8; save the table as CSV UTF-8") from None
    # A spreadsheet saves it with the marks of its country.
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        header = [name.strip().lower() for name in next(lines, [])]
        if missing := [name for name in FIRST_COLUMNS if name not in header]:
            raise ValueError(f"it has no column {missing[0]}")
        rows = [_row(header, cells, delimiter) for cells in lines if "".join(cells).strip()]
        if not rows:
            raise ValueError("it has no rows")
    except (ValueError, TypeError, KeyError, csv.Error) as error:
        raise ValueError(
            f"{path}, line {max(lines.line_num, 1)}: not a table that this version of"
            f" `otfs-cs sweep` can read ({error})"
        ) from None
    return rows


def _row(header: list[str], line: list[str], delimiter: str) -> Row:
    if len(line) != len(header):
        raise ValueError("the row has too few or too many cells")
    cells = dict(zip(header, line, strict=True))
    cells |= {name: cell.strip() for name, cell in cells.items() if name not in _USERS_NAMES}
    numbers = {name: cells.get(name, "") for name in COLUMNS if name not in _TEXTS}
    if delimiter != "," and any("," in cell for cell in numbers.values()):
        if any("." in cell for cell in numbers.values()):
            raise ValueError("its numbers have both points and commas; drop those of thousands")
        numbers = {name: cell.replace(",", ".") for name, cell in numbers.items()}
    row = {
        name: _number(numbers[name]) if name in numbers else _text(cells.get(name, ""))
        for name in COLUMNS
    }
    if empty := [name for name in _NEVER_EMPTY if row[name] is None]:
        raise ValueError(f"{empty[0]} is empty")
    _check_version(row)
    if row["format_version"] < 3:
        point = Point(row["curve"], row["speed_kmh"], row["snr_db"])
        added = implied(_scenario(row), point)
        row |= {name: value for name, value in added.items() if row[name] is None}
        row["format_version"] = FORMAT_VERSION
    return row


def _text(cell: str) -> Any:
    return files.cell_text(cell) or None


def _number(cell: str) -> Any:
    if not cell:
        return None
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    return int(cell) if cell.lstrip("-").isdecimal() else float(cell)


def _from_journal(path: Path, data: bytes) -> list[Row]:
    """A journal has no stop rule and no names: all channels count, and a curve is its receiver."""
    settings, outcomes, _ = read_journal(path, io.BytesIO(data))
    rows = []
    try:
        if settings is None or not outcomes:
            raise ValueError("it has no outcomes")
        _check_version(settings)
        scenario = _scenario(settings)
        stored = {name: settings[name] for name in SETTINGS if name in settings}
        stored["format_version"] = FORMAT_VERSION
        for point in sorted(outcomes, key=_order):
            known = outcomes[point]
            # Up to the first gap, as in a sweep: quick channels come back first, and fail less.
            counted = [known[n] for n in itertools.takewhile(known.__contains__, itertools.count())]
            if not counted:
                continue
            row = results(scenario, point, counted) | stored | {"curve": point.receiver}
            if settings.get("channel"):  # These came from the stand-in.
                row |= dict.fromkeys(["delay_spread_ns", *_OF_OFDM_LAYOUT * point.is_ofdm])
            rows.append(row)
    except (ValueError, TypeError, KeyError) as error:
        raise ValueError(f"{path}: not a journal that can be read as a table ({error})") from None
    return rows


def _order(point: Point) -> tuple[float, int, float]:
    return point.speed_kmh or 0, list(RECEIVERS).index(point.receiver), point.snr_db


def _check_version(settings: Row) -> None:
    if settings["format_version"] > FORMAT_VERSION:
        raise ValueError(f"its format is version {settings['format_version']}; update gr-otfs_cs")


def _scenario(settings: Row) -> Scenario:
    """Enough to count bits and energy. A user's parts are only named, and are never imported."""
    given = {name: value for name, value in settings.items() if value is not None}
    if "@" in given["code"]:
        raise ValueError(f"only the code {given['code']} knows its rate; read the sweep's table")
    profile = dsp.Profile([0], [0]) if given.pop("channel", None) else None
    if "taps" in given:
        taps = [tap.replace("dB", "").split("ns:") for tap in given["taps"].split()]
        delays = [float(delay) * 1e-9 for delay, _ in taps]
        profile = dsp.Profile(delays, [float(rest.partition(":")[0]) for _, rest in taps])
    sizes = given["delay_bins"], given["doppler_bins"], given.get("cp_len", 0)
    grid = dsp.Grid(*sizes, guard=given.get("guard", dsp.Grid.guard))
    kind = _SCENARIOS.get(given.get("pilots", "block"), PatternScenario)
    names = {field.name for field in dataclasses.fields(kind)} - {"profile"}
    return kind(grid, profile, **{name: given[name] for name in names & given.keys()})
