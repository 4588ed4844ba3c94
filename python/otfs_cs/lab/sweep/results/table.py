"""Provides `SweepTable`, which reads and writes a sweep's results in any release's format."""

from __future__ import annotations

import csv
import dataclasses
import html
import io
import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .... import dsp
from ... import files, streams
from ..choices import AXES, BOUND, CURVES, PANELS, STOPS, rival_name
from ..journal import FORMAT_VERSION, read_journal
from ..scenario import Point, Scenario
from . import wording
from .rows import COLUMNS, FIRST_COLUMNS, SETTINGS, Row, implied, results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXTS = {
    *("curve", "receiver", "profile", "taps", "version", "papr_levels_db", "fading", "pilots"),
    *("channel_model", "modulation", "code", "estimator", "detector", "channel", "guard"),
    *("waveform", "delay_range", "doppler_range"),
}
_USERS_NAMES = ("curve", "profile")
_AS_SENT = ("ofdm_subcarriers", "ofdm_cp_len", "ofdm_pilots", "papr_db", "papr_levels_db")
# The columns that a file of points may have, by the letters and digits of their names or labels.
_PLOTTED = {
    re.sub(r"[\W_]", "", words.lower()): column
    for name, (column, label) in (PANELS | AXES | {"curve": ("curve", "name")}).items()
    for words in (column, label, *[name] * (name in AXES))
    if name != "papr"
}


class SweepTable(list[Row]):
    """Lists a dictionary for each point of a sweep, which `pandas.DataFrame` takes as it is.

    `a + b` holds the curves of both, to plot them together. Rates and errors also have columns with
    `_low` and `_high`, for their 95% intervals. None, or an empty cell, does not apply.

    Columns:
        curve, speed_kmh, snr_db: The curve's name, and the point.
        ber, per, goodput: The last is in bit/s/Hz. A rate is 0 if no error was seen.
        nmse_db: What the channel used for the data fails to predict of the noiseless received
            symbols, over their power. It is averaged over channels before taking decibels.
        pilot_nmse_db: `dsp.nmse` of the estimate, in the block that holds the pilot.
        delay_rmse, doppler_rmse, angle_rmse_deg: Of that estimate, in samples, bins and degrees.
        channels, failed_channels, bits, bit_errors, packets, packet_errors: The counts.
        ofdm_subcarriers, ofdm_cp_len, ofdm_pilots: OFDM's frame at this point.
        ebn0_db, overhead_db: Eb/N0 of the data symbols, and what the rest of the frame adds.
        papr_db: The power over its mean that is exceeded 0.1% of the time, with random data.
        papr_levels_db: The same for 30, 10, 3, 1, 0.3, 0.1, 0.03 and 0.01%.
        delay_spread_ns, taps: The profile's RMS delay spread, and its taps.

    The others are the settings, `version` and `format_version`. Your own part is name@fingerprint.
    Each format adds columns at the end: 1 to 3 ended at format_version, pilot_rows and pilot_share.
    """

    @classmethod
    def read(cls, *paths: str | os.PathLike[str]) -> SweepTable:
        """Read the tables in these CSV files, journals or sweeps' folders, of any release.

        A journal's curves are named after their receivers. One with your own code, pattern or
        constellation cannot be read, as it does not store their rate.
        """
        return cls(row for path in paths for row in _read_rows(Path(path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as CSV."""
        files.write_csv(path, COLUMNS, ([row[name] for name in COLUMNS] for row in self))

    def where(self, **values: Any) -> SweepTable:
        """The rows that have these values, or one of a list: `where(speed_kmh=500)`.

        A curve whose channel has no speed counts for every speed.
        """
        rows = list(self)
        for name, wanted in values.items():
            if name not in COLUMNS:
                raise ValueError(f"the table has no column {name!r}; it has {', '.join(COLUMNS)}")
            many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
            allowed, present = list(wanted) if many else [wanted], [row[name] for row in rows]
            if not any(value in allowed for value in present):
                listed = ", ".join(dict.fromkeys(map(str, present)))
                raise ValueError(f"no row has {name} {wanted}; choose from {listed}")
            allowed += [None] * (name == "speed_kmh")
            rows = [row for row in rows if row[name] in allowed]
        return SweepTable(rows)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        panels: str | Sequence[str] | None = None,
        against: str | None = None,
        points: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    ) -> Figure:
        """Draw it, and return the Matplotlib figure.

        Args:
            path: A .png, .pdf or .svg file to save it in.
            panels: Of "ber", "per", "goodput", "nmse", "pilot-nmse", "delay", "doppler", "angle"
                and "papr". None is the first four, "angle", and "pilot-nmse" if untracked.
            against: "snr", "ebn0" or "speed". None is SNR, unless there are more speeds.
            points: CSV files of points to lay over it, with columns such as snr_db and ber.
                Points without a speed_kmh appear at every speed, of which six at most are drawn.
        """
        from ... import plots
        from . import figure

        listed = [points] if isinstance(points, str | os.PathLike) else points
        marks = [row for each in listed for row in _read_points(Path(each))]
        with plots.figure(path) as drawing:
            figure.draw(drawing, self, panels, against, marks)
        return drawing

    def __add__(self, other: list[Row]) -> SweepTable:  # type: ignore[override]
        return SweepTable([*self, *other])

    def __str__(self) -> str:
        return wording.text(self) if self else "An empty table"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def names_in(folder: Path, rows: list[Row], *suffixes: str) -> list[Path]:
    """Choose the files for these `rows`: sweep.csv, or a numbered one if that holds others."""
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


def _read_rows(path: Path) -> list[Row]:
    """Those of a CSV file, a journal, or the table that was written last in a folder."""
    path = _latest_table(path) if path.is_dir() else path
    with streams.open_input(path) as file:
        data = file.read()
    return _from_journal(path, data) if data.startswith(b"{") else _from_table(path, data)


def _read_points(path: Path) -> list[Row]:
    """Those of a CSV file with a few of a table's columns, such as were read off a paper."""

    def columns(header: list[str]) -> list[str | None]:
        known = [name and _PLOTTED.get(re.sub(r"[\W_]", "", name)) for name in header]
        listed = ", ".join(dict.fromkeys(_PLOTTED.values()))
        has_measure = any(column in known for column, _ in PANELS.values())
        if not has_measure or any(known.count(name) > 1 for name in known if name):
            raise ValueError(f"its first line must name each column once, from {listed}")
        if None in known:
            others = [name for name, column in zip(header, known, strict=True) if column is None]
            warnings.warn(f"{path}: ignoring {', '.join(others)}; it reads {listed}", stacklevel=2)
        return known

    def point(row: Row) -> Row:
        if not all(0 <= (row[name] or 0) <= 1 for name in ("ber", "per")):
            raise ValueError("an error rate must be from 0 to 1, and not in per cent")
        return row | {"curve": (row["curve"] or path.stem).strip()}

    with streams.open_input(path) as file:
        return _parsed(path, file.read(), "a file of points", columns, point)


def _from_table(path: Path, data: bytes) -> list[Row]:
    def columns(header: list[str]) -> list[str]:
        if missing := [name for name in FIRST_COLUMNS if name not in header]:
            raise ValueError(f"it has no column {missing[0]}")
        return header

    kind = "a table that this version of `otfs-cs sweep` can read"
    return _parsed(path, data, kind, columns, _completed)


def _parsed(
    path: Path, data: bytes, kind: str, columns: Callable[..., Any], finish: Callable[[Row], Row]
) -> list[Row]:
    try:
        text = data.decode("utf-8-sig")  # As it was written. A guess could alter a curve's name.
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not text in UTF-8; save the table as CSV UTF-8") from None
    # A spreadsheet saves it with the marks of its country.
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        header = columns([name.strip().lower() for name in next(lines, [])])
        rows = [finish(_row(header, it, delimiter)) for it in lines if "".join(it).strip()]
        if not rows:
            raise ValueError("it has no rows")
    except (ValueError, TypeError, KeyError, csv.Error) as error:
        raise ValueError(f"{path}, line {max(lines.line_num, 1)}: not {kind} ({error})") from None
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
    return {
        name: _number(numbers[name]) if name in numbers else _text(cells.get(name, ""))
        for name in COLUMNS
    }


def _completed(row: Row) -> Row:
    """With what later versions have added."""
    needed = ["curve", "snr_db", "channels", "format_version"]
    needed += ["ber", "per"] * (row["receiver"] != BOUND)
    if empty := [name for name in needed if row[name] is None]:
        raise ValueError(f"{empty[0]} is empty")
    _check_version(row)
    if row["format_version"] < 3:
        added = implied(_scenario(row), Point(row["curve"], row["speed_kmh"], row["snr_db"]))
        row |= {name: value for name, value in added.items() if row[name] is None}
    if row["format_version"] < 4:
        row |= {"waveform": row["receiver"].removesuffix("-ideal"), "antennas": 1}
    return row | {"format_version": FORMAT_VERSION}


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
        waveform = stored.pop("waveform", "otfs")
        for point in sorted(outcomes, key=_order):
            known = outcomes[point]
            # Up to the first gap, as in a sweep: quick channels come back first, and fail less.
            counted = [known[n] for n in itertools.takewhile(known.__contains__, itertools.count())]
            if not counted:
                continue
            row = results(scenario, point, counted) | stored | {"curve": point.receiver}
            if waveform != "otfs" and not point.is_ofdm:
                name = point.receiver.replace("otfs", rival_name(waveform))
                row |= {"curve": name, "waveform": waveform}
            if settings.get("channel"):  # These came from the stand-ins.
                row["delay_spread_ns"] = None
            if row["waveform"] != "otfs" and (settings.get("channel") or "@" in row["waveform"]):
                row |= dict.fromkeys(_AS_SENT)
            rows.append(row)
    except (ValueError, TypeError, KeyError) as error:
        raise ValueError(f"{path}: not a journal that can be read as a table ({error})") from None
    return rows


def _order(point: Point) -> tuple[float, int, float]:
    return point.speed_kmh or 0, list(CURVES).index(point.receiver), point.snr_db


def _check_version(settings: Row) -> None:
    if settings["format_version"] > FORMAT_VERSION:
        raise ValueError(f"its format is version {settings['format_version']}; update gr-otfs_cs")


def _scenario(settings: Row) -> Scenario:
    """Enough to count bits and energy. A user's parts are only named, and are never imported."""
    given = {name: value for name, value in settings.items() if value is not None}
    for name in ("code", "modulation", "pilots"):
        if "@" in given.get(name, ""):
            raise ValueError(f"only the {name} {given[name]} can tell the rate; read the table")
    profile = dsp.Profile([0], [0]) if given.pop("channel", None) else None
    if "taps" in given:
        taps = [tap.replace("dB", "").split("ns:") for tap in given["taps"].split()]
        delays = [float(delay) * 1e-9 for delay, _ in taps]
        profile = dsp.Profile(delays, [float(rest.partition(":")[0]) for _, rest in taps])
    sizes = given["delay_bins"], given["doppler_bins"], given.get("cp_len", 0)
    grid = dsp.Grid(*sizes, guard=given.get("guard", dsp.Grid.guard))
    names = {field.name for field in dataclasses.fields(Scenario)} - {"profile"}
    return Scenario(grid, profile, **{name: given[name] for name in names & given.keys()})
