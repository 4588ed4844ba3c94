"""A sweep's table: rows that pandas takes, their CSV file, and their picture."""

from __future__ import annotations

import html
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ... import files
from . import wording
from .rows import COLUMNS, Row
from .stored import read_points, read_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SweepTable(list[Row]):
    """A list with a dictionary for each point, which `pandas.DataFrame` takes as it is.

    docs/sweeps.md lists the columns. `a + b` holds the curves of both, to plot them together.
    """

    @classmethod
    def read(cls, *paths: str | os.PathLike[str]) -> SweepTable:
        """The tables in these CSV files, journals or sweeps' folders, of any release."""
        return cls(row for path in paths for row in read_rows(Path(path)))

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
        """
        from ... import plots
        from . import figure

        listed = [points] if isinstance(points, str | os.PathLike) else points
        marks = [row for each in listed for row in read_points(Path(each))]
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
