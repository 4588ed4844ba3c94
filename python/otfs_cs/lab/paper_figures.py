"""Draws the paper's three figures: NMSE, path count and run time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from . import plots
from .paper import BOUND, CURVES, LABELS, PATH_COUNT, Point

_REFERENCE_STYLE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}


def draw_nmse(figure: Figure, points: Sequence[Point]) -> None:
    axes = _curves(figure.subplots(), points, "nmse_db")
    axes.plot(*_series(points, BOUND, "nmse_db"), label=LABELS[BOUND], **_REFERENCE_STYLE)
    axes.set(title="Error of the channel estimate", ylabel="mean NMSE (dB)")
    axes.legend()


def draw_paths(figure: Figure, points: Sequence[Point]) -> None:
    axes = _curves(figure.subplots(), points, "paths")
    axes.axhline(PATH_COUNT, label="true number", **_REFERENCE_STYLE)
    plots.log_scale(axes)
    axes.set_yticks([2, 3, 4, 8, 16, 32, 64])
    axes.set(title="Paths in the estimate, of at most 64", ylabel="mean number of paths")
    plots.legend_below(figure)


def draw_runtime(figure: Figure, points: Sequence[Point]) -> None:
    whole, per_path = figure.subplots(1, 2)
    plots.log_scale(_curves(whole, points, "estimate_us"))
    whole.set(title="One estimate", ylabel="mean CPU time (µs)")
    plots.legend_below(figure)

    # The paper's measure: time per iteration, with and without preparing for the pilot.
    for index, name in enumerate(CURVES):
        paths, estimating, preparing = (
            np.sum(_series(points, name, column)[1])
            for column in ("paths", "estimate_us", "prepare_us")
        )
        color = plots.curve_style(index)["color"]
        times = np.array([estimating, estimating + preparing]) / max(paths, 1)
        offset = (index - (len(CURVES) - 1) / 2) * 0.17
        bars = per_path.bar(np.arange(2) + offset, times, width=0.16, color=color)
        per_path.bar_label(bars, fmt="%.0f", fontsize="small")
    per_path.set_xticks([0, 1], ["same pilot", "new pilot"])
    per_path.grid(False, axis="x")
    per_path.set(title="Per path found, over all SNRs", ylabel="mean CPU time (µs)")


DRAWINGS = {"nmse": draw_nmse, "paths": draw_paths, "runtime": draw_runtime}


def _curves(axes: Any, points: Sequence[Point], column: str) -> Any:
    for index, name in enumerate(CURVES):
        axes.plot(*_series(points, name, column), label=LABELS[name], **plots.curve_style(index))
    axes.set_xlabel("SNR (dB)")
    return axes


def _series(points: Sequence[Point], name: str, column: str) -> tuple[list[float], list[float]]:
    own = [point for point in points if point.estimator == name]
    return [point.snr_db for point in own], [getattr(point, column) for point in own]
