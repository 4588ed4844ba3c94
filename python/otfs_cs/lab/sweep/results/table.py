"""A sweep's table: rows that pandas takes, their CSV file, and their picture."""

from __future__ import annotations

import csv
import html
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .... import dsp
from ... import files
from ..embedded_scenario import EmbeddedScenario
from ..scenario import Point, Scenario
from . import wording
from .rows import COLUMNS, FIRST_COLUMNS, FORMAT_VERSION, Row, implied

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXTS = {
    *("curve", "receiver", "profile", "taps", "version", "papr_levels_db", "fading", "pilots"),
    *("channel_model", "modulation", "code", "estimator", "detector", "channel", "guard"),
}
_NEVER_EMPTY = ("curve", "snr_db", "ber", "per", "channels", "format_version")


class SweepTable(list[Row]):
    """A list with a dictionary for each point, which `pandas.DataFrame` takes as it is.

    docs/sweeps.md lists the columns. `a + b` holds the curves of both, to plot them together.
    """

    @classmethod
    def read(cls, *paths: str | os.PathLike[str]) -> SweepTable:
        """The tables in these CSV files or sweeps' folders, of any version, end to end."""
        return cls(row for path in paths for row in _read(Path(path)))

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
    ) -> Figure:
        """Draw it, and return the Matplotlib figure.

        Args:
            path: A .png, .pdf or .svg file to save it in.
            panels: Of "ber", "per", "goodput", "nmse", "pilot-nmse" and "papr". None is the
                first four, and "pilot-nmse" for an estimate that is not tracked.
            against: "snr", "ebn0" or "speed". None is SNR, unless there are more speeds.
        """
        from ... import plots
        from . import figure

        with plots.figure(path) as drawing:
            figure.draw(drawing, self, panels, against)
        return drawing

    def __add__(self, other: list[Row]) -> SweepTable:  # type: ignore[override]
        return SweepTable([*self, *other])

    def __str__(self) -> str:
        return wording.text(self) if self else "An empty table"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def _read(path: Path) -> list[Row]:
    path = path / "sweep.csv" if path.is_dir() else path
    with files.saved_input(path) as copy, copy.open(encoding="utf-8-sig", newline="") as file:
        lines = csv.DictReader(file)
        try:
            if missing := [name for name in FIRST_COLUMNS if name not in (lines.fieldnames or ())]:
                raise ValueError(f"it has no column {missing[0]}")
            rows = [_row(cells) for cells in lines]
            if not rows:
                raise ValueError("it has no rows")
        except (ValueError, TypeError, KeyError, csv.Error) as error:
            raise ValueError(
                f"{path}, line {max(lines.line_num, 1)}: not a table that this version of"
                f" `otfs-cs sweep` can read ({error})"
            ) from None
    return rows


def _row(cells: dict[str, str]) -> Row:
    if None in cells.values() or None in cells:
        raise ValueError("the row has too few or too many cells")
    row = {name: _value(name, cells.get(name, "")) for name in COLUMNS}
    if empty := [name for name in _NEVER_EMPTY if row[name] is None]:
        raise ValueError(f"{empty[0]} is empty")
    if row["format_version"] > FORMAT_VERSION:
        raise ValueError(f"its format is version {row['format_version']}; update gr-otfs_cs")
    if row["format_version"] < 3:
        point = Point(row["curve"], row["speed_kmh"], row["snr_db"])
        added = implied(_released_scenario(row), point)
        row |= {name: value for name, value in added.items() if row[name] is None}
        row["format_version"] = FORMAT_VERSION
    return row


def _value(name: str, cell: str) -> Any:
    if not cell or name in _TEXTS:
        return files.cell_text(cell) or None
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    return int(cell) if cell.lstrip("-").isdecimal() else float(cell)


def _released_scenario(row: Row) -> Scenario:
    """As much of it as Eb/N0 and the delay spread depend on."""
    profile = None
    if row["taps"]:
        taps = [tap.replace("dB", "").split("ns:") for tap in row["taps"].split()]
        delays = [float(delay) * 1e-9 for delay, _ in taps]
        profile = dsp.Profile(delays, [float(rest.partition(":")[0]) for _, rest in taps])
    grid = dsp.Grid(row["delay_bins"], row["doppler_bins"], row["cp_len"] or 0)
    names = ("samp_rate", "pilot_period", "pilot_rows", "modulation", "code", "packet_bytes")
    fields = {name: row[name] for name in names if row[name] is not None}
    return (EmbeddedScenario if row["pilots"] == "embedded" else Scenario)(grid, profile, **fields)
