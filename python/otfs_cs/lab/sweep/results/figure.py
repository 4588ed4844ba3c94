"""Draws a sweep's picture: error rates, goodput, NMSE and peak power, with their intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from .... import _checks
from ... import plots
from ..choices import AXES, BOUND, PANELS
from . import wording
from .rows import PEAK_SHARES, Row

Panels = str | Sequence[str] | None
MAX_COLUMNS = 6
_USUAL = ("ber", "per", "goodput", "nmse", "angle")
_RATES = ("ber", "per")
_MARKS = "x+*12"
_CHARACTER = 0.078  # Its width in inches, about.


class _Curve(NamedTuple):
    rows: list[Row]
    style: dict[str, Any]

    def at(self, column: str, value: float | None, across: str) -> list[Row]:
        """Its rows in one column of panels, from left to right."""
        rows = {row[across]: row for row in self.rows if row[column] in (value, None)}
        return [rows[place] for place in sorted(rows.keys() - {None})]


def draw(
    figure: Figure, rows: list[Row], panels: Panels, against: str | None, points: list[Row]
) -> None:
    """Draw a row of panels for each measure, and a column for each speed or SNR."""
    if not rows:
        raise ValueError("the table is empty, so there is nothing to plot")
    names, (across, x_label) = _chosen(rows, panels), AXES[_axis(rows, against)]
    split, unit = ("snr_db", "dB") if across == "speed_kmh" else ("speed_kmh", "km/h")
    values = sorted({row[split] for row in rows} - {None}) or [None]
    values = values[:: math.ceil(len(values) / MAX_COLUMNS)]
    curves = _styled(rows)
    for number, label in enumerate(dict.fromkeys(row["curve"] for row in points)):
        style = {"color": "black", "linestyle": "none", "marker": _MARKS[number % len(_MARKS)]}
        marks = _Curve([row for row in points if row["curve"] == label], style | {"zorder": 3})
        shown = [row for value in values for row in marks.at(split, value, across)]
        if all(row[PANELS[name][0]] is None for row in shown for name in names):
            raise ValueError(
                f"no point of {label!r} lies in these panels; it needs {across} and one of"
                f" {', '.join(PANELS[name][0] for name in names)}, at a {split} that is drawn"
            )
        curves[f"{label} (given points)"] = marks
    lines = _lines(names, list(curves.values()), split, values, across)
    heights = [0.2 + 0.1 * len(clean) if clean else 2.2 + (len(names) == 1) for _, clean in lines]
    table = figure.subplots(len(lines), len(values), squeeze=False, height_ratios=heights)
    swept = [line for line, (name, _) in zip(table, lines, strict=True) if name != "papr"]
    for line, (name, clean) in zip(table, lines, strict=True):
        for axes, value in zip(line, values, strict=True):
            if axes is not line[0]:
                axes.sharey(line[0])
                axes.tick_params(labelleft=False)
            if name == "papr":
                axes.set_xlabel("power over the mean (dB)")
            elif axes is not swept[0][0]:
                axes.sharex(swept[0][0])
            axes.tick_params(labelbottom=name == "papr" or line[0] is swept[-1][0])
            for number, curve in enumerate(clean or curves.values()):
                own = curve.at(split, value, across)
                if clean:
                    _mark_clean(axes, own, across, name, number, curve.style)
                elif name == "papr":
                    _draw_peaks(axes, own, curve.style)
                else:
                    _draw_curve(axes, own, across, name, curve.style)
        if clean:
            _label_clean(line, len(clean))
        else:
            _scale(line[0], [*rows, *points], name)
    for top, value in zip(table[0], values, strict=True):
        top.set_title("" if value is None else f"{value:g} {unit}", fontsize="medium")
    for bottom in swept[-1] if swept else ():
        bottom.set_xlabel(x_label)
    _finish(figure, wording.shared(rows) + ["95% intervals"] * bool(swept), curves, heights, values)


def check(rows: Sequence[Row], panels: Sequence[str] | None, against: str | None) -> None:
    """Raise what `draw` would for these choices."""
    if panels:
        _chosen(rows, panels)
    _axis(rows, against)


def _chosen(rows: Sequence[Row], panels: Panels) -> list[str]:
    present = [name for name in PANELS if any(row[PANELS[name][0]] is not None for row in rows)]
    if panels is None or not len(panels):
        usual = [*_USUAL, *["pilot-nmse"] * wording.any_untracked(rows)]
        return [name for name in usual if name in present]
    listed = [panels] if isinstance(panels, str) else panels
    names = dict.fromkeys(_checks.choice("each panel", name, PANELS) for name in listed)
    if absent := [name for name in names if name not in present]:
        old = " (tables before version 3 lack it)" * (absent[0] == "papr")
        raise ValueError(f"no curve here has {absent[0]}{old}; choose from {', '.join(present)}")
    return sorted(names, key=lambda name: name == "papr")  # Last, as it has its own x axis.


def _axis(rows: Sequence[Row], against: str | None) -> str:
    speeds, snrs = ({row[name] for row in rows} for name in ("speed_kmh", "snr_db"))
    if against is None:
        return "speed" if len(speeds) > len(snrs) and None not in speeds else "snr"
    against = _checks.choice("against", against, AXES)
    if against == "speed" and None in speeds:
        raise ValueError("a curve's channel has no speed; plot against snr or ebn0")
    return against


def _styled(rows: Sequence[Row]) -> dict[str, _Curve]:
    """An ideal reference is dashed. It has the colour of any curve that is otherwise alike."""
    styled, indices = {}, dict[str, int]()
    for label, own in wording.curves(rows).items():
        index = indices.setdefault(label.replace(wording.TRUE_CHANNEL, ""), len(indices))
        style = plots.curve_style(index)
        if index >= len(plots.COLORS):
            style["linestyle"] = "-."
        if own[0]["receiver"].endswith("ideal"):
            style |= {"linestyle": "--", "linewidth": 1, "markerfacecolor": "white"}
        if own[0]["receiver"] == BOUND:
            style |= {"linestyle": ":", "marker": "_"}
        styled[label] = _Curve(own, style)
    return styled


def _lines(
    names: list[str], curves: list[_Curve], split: str, values: list[Any], across: str
) -> list[tuple[str, list[_Curve]]]:
    """Each line of panels. A rate's is followed by a strip for any curves that saw no error."""
    lines: list[tuple[str, list[_Curve]]] = []
    for name in names:
        lines.append((name, []))
        clean = [
            curve
            for curve in (curves if name in _RATES else ())
            if any(row[name] == 0 for value in values for row in curve.at(split, value, across))
        ]
        lines += [(name, clean)] * bool(clean)
    return lines


def _draw_curve(axes: Any, rows: list[Row], across: str, name: str, style: dict[str, Any]) -> None:
    column, x = PANELS[name][0], [row[across] for row in rows]
    seen = [row[column] is not None and (name not in _RATES or row[column] > 0) for row in rows]
    y, low, high = (
        np.where(seen, np.array([row[column + end] for row in rows], float), math.nan)
        for end in ("", "_low", "_high")
    )
    if any(seen):
        axes.plot(x, y, **style)
        axes.vlines(x, low, high, color=style["color"], linewidth=3, alpha=0.35)


def _draw_peaks(axes: Any, rows: list[Row], style: dict[str, Any]) -> None:
    """OFDM's frame changes from point to point. The last one stands for all."""
    if rows and rows[-1]["papr_levels_db"]:
        axes.plot([*map(float, rows[-1]["papr_levels_db"].split())], PEAK_SHARES, **style)


def _mark_clean(
    axes: Any, rows: list[Row], across: str, name: str, line: int, style: dict[str, Any]
) -> None:
    x = [row[across] for row in rows if row[name] == 0]
    axes.plot(x, [line] * len(x), **style | {"linestyle": "none"})


def _label_clean(line: Sequence[Any], count: int) -> None:
    """Zero has no place on a logarithmic axis, so it gets a strip that has no scale at all."""
    for axes in line:
        axes.set(ylim=(count - 0.2, -0.8), yticks=[], facecolor="0.94")
        axes.spines["left"].set_visible(False)
        axes.grid(False)
    line[0].set_ylabel("no error\nseen", rotation=0, ha="right", va="center", fontsize="small")


def _scale(axes: Any, rows: Sequence[Row], name: str) -> None:
    axes.set_ylabel(PANELS[name][1])
    if name in (*_RATES, "papr"):
        rates = PEAK_SHARES if name == "papr" else [row[name] for row in rows if row[name]]
        axes.set_ylim(min([*rates, 0.1]) / 3, 1.3)
        plots.log_scale(axes)
        axes.yaxis.set_major_formatter(
            lambda rate, _: f"1e{math.log10(rate):.0f}".replace("1e0", "1")
        )
    elif name == "goodput":
        most = max(row["goodput_high"] or row["goodput"] or 0 for row in rows)
        axes.set_ylim(-0.03 * most, 1.06 * most)
    elif "nmse" not in name:
        plots.log_scale(axes)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _finish(
    figure: Figure,
    facts: list[str],
    curves: dict[str, _Curve],
    heights: list[float],
    values: list[Any],
) -> None:
    """The title and the legend, each in as many lines as it needs, and a size that holds them."""
    longest = 0.7 + _CHARACTER * max(map(len, curves))
    width = max(6.5, 1 + 3.1 * len(values), min(longest, 20))
    title = [""]
    for fact in facts:
        if title[-1] and _CHARACTER * len(f"{title[-1]} {fact},") > width:
            title.append("")
        title[-1] += f" {fact},"
    columns = max(min(int(width / longest), len(curves)), 1)
    extra = 0.2 * len(title) + 0.22 * math.ceil(len(curves) / columns)
    figure.set_size_inches(width, 0.6 + extra + sum(heights))
    figure.suptitle("\n".join(map(str.strip, title)).rstrip(","), fontsize="medium")
    for label, curve in curves.items():
        # Matplotlib would hide a label that starts with an underscore.
        figure.axes[0].plot([], [], label=" " * label.startswith("_") + label, **curve.style)
    plots.legend_below(figure, columns)
