"""Shows how a packet link is doing, in a Qt panel."""

from __future__ import annotations

import collections
import functools
import math
from typing import Any, NamedTuple

import pmt
from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtWidgets import QGridLayout, QGroupBox, QLabel, QSizePolicy

from .. import tags
from ..base import Block
from . import require_application

_PERIOD_MS = 100
_NOTHING = "–"
_LOSSES = {
    "crc": "damaged",
    "header": "bad header",
    "truncated": "cut short",
    "shed": "shed",
    "unsupported": "newer format",
}
_GOOD, _IDLE, _BAD = "#cdeccd", "#e4e4e4", "#ffdcb0"
_COLORS = {"ok": _GOOD, "no_signal": _IDLE}


class Summary(NamedTuple):
    """Holds a report in words: for each column a figure and a line under it, and the advice."""

    cells: tuple[tuple[str, str], ...]
    advice: str
    color: str
    arq_cells: tuple[tuple[str, str], ...] = ()


_COLUMNS = {
    "Delivered": "Packets whose CRC held",
    "Lost": "Packets that were sent but not delivered, found or not",
    "Loss rate": "The share of the recent packets that was lost",
    "SNR": "Es/N0 of the latest burst",
    "Level": "The input's mean power, silence included, and its greatest I or Q. 0 dBFS is 1.0",
    "Carrier offset": "Of the latest burst, with any Doppler that its paths share",
}
_ARQ_COLUMNS = {
    "Mode": "The modulation and code of the latest packet that was sent",
    "Goodput": "The payload that the other station has lately acknowledged",
    "Repeats": "How often a lost packet was sent again",
    "Round trip": "From a burst's end to its acknowledgement",
    "Backlog": "Packets that are waiting, or not yet acknowledged",
    "Failed": "Packets that were refused or given up",
}
_WAITING = Summary(
    ((_NOTHING, ""),) * len(_COLUMNS), "No samples have reached the receiver yet.", _IDLE
)


class link_status(Block):
    """Shows a receiver's counts, loss rate, SNR, level, offset and advice, from port `report`.

    Lost counts the bursts that failed, and the `missing` packets that were never found. If an `arq`
    block's `status` goes to that port too, a second row shows it.

    Make it in Qt's thread, once there is a QApplication, and put `widget()` in a window.

    Args:
        title: Shown above the figures.
    """

    def __init__(self, title: str = "") -> None:
        require_application("link_status")
        self._latest = collections.deque([_WAITING], maxlen=1)
        self._widget = StatusWidget(str(title), self._latest)
        super().__init__("link_status")
        self._listen("report", self._hear)

    def widget(self) -> StatusWidget:
        """Returns the QWidget that shows the status."""
        return self._widget

    def _hear(self, message: Any) -> None:
        try:
            fields, latest = tags.entries(message), self._latest[0]
            if "backlog" in fields:
                self._latest.append(latest._replace(arq_cells=_summarize_arq(fields)))
            else:
                self._latest.append(_summarize(fields)._replace(arq_cells=latest.arq_cells))
        except ValueError as fault:
            raise ValueError(f"{fault}; connect a receiver's port 'report'") from None


def _number(fields: tags.Fields, key: str) -> float:
    return tags.read_number(fields, key) if key in fields else math.nan


def _figure(fields: tags.Fields, key: str, form: str, scale: float = 1) -> str:
    return form.format(value * scale) if math.isfinite(value := _number(fields, key)) else _NOTHING


def _words(fields: tags.Fields, key: str) -> str:
    if not pmt.is_symbol(fields.get(key, pmt.PMT_NIL)):
        raise ValueError(f"the dictionary has no string {key!r}")
    return pmt.symbol_to_string(fields[key])


def _summarize_arq(fields: tags.Fields) -> tuple[tuple[str, str], ...]:
    figure = functools.partial(_figure, fields)
    is_up = pmt.is_true(fields.get("connected", pmt.PMT_F))
    return (
        (_words(fields, "modulation"), _words(fields, "code")),
        (figure("goodput_bps", "{:,.1f} kbit/s", 1e-3), figure("acknowledged", "{:,.0f} arrived")),
        (figure("repeats", "{:,.0f}"), ""),
        (figure("round_trip_s", "{:,.0f} ms", 1e3), "" if is_up else "no contact"),
        (figure("backlog", "{:,.0f}"), figure("backlog_bytes", "{:,.0f} bytes")),
        (figure("failed", "{:,.0f}"), ""),
    )


def _summarize(fields: tags.Fields) -> Summary:
    number, figure = functools.partial(_number, fields), functools.partial(_figure, fields)
    delivered = tags.read_number(fields, "delivered")
    lost = {label: count for key, label in _LOSSES.items() if (count := number(key)) > 0}
    if (unfound := number("missing") - sum(lost.values())) > 0:
        lost["not found"] = unfound
    has_packets = delivered or lost
    share = figure("carrier_offset", "{:+.2%}")
    offset = share, "" if share == _NOTHING else "of symbol rate"
    if "carrier_offset_hz" in fields:
        offset = figure("carrier_offset_hz", "{:+.2f} kHz", 1e-3), " ".join(offset)
    level = figure("level_db", "{:.1f} dBFS"), figure("peak_db", "peak {:.1f} dBFS")
    cells = (
        (f"{delivered:,.0f}", ""),
        (f"{sum(lost.values()):,.0f}", ", ".join(f"{n:,.0f} {why}" for why, n in lost.items())),
        (figure("loss_rate", "{:.0%}"), "recently") if has_packets else (_NOTHING, ""),
        (figure("snr_db", "{:.1f} dB"), ""),
        ("silence", "") if number("level_db") == -math.inf else level,
        offset,
    )
    return Summary(cells, _words(fields, "text"), _COLORS.get(_words(fields, "cause"), _BAD))


class StatusWidget(QGroupBox):
    """Shows the summary that another thread leaves in `latest`."""

    def __init__(self, title: str, latest: collections.deque[Summary]) -> None:
        super().__init__(title.replace("&", "&&"))
        self._latest, self._shown = latest, _WAITING
        grid = QGridLayout(self)
        grid.setVerticalSpacing(2)
        self._cells: list[tuple[QLabel, QLabel]] = []
        self._add_columns(_COLUMNS, 0)
        self._advice = _label("The receiver's judgement, and what to try")
        self._advice.setMargin(5)
        self._advice.setTextInteractionFlags(Qt.TextSelectableByMouse)
        grid.addWidget(self._advice, 3, 0, 1, len(_COLUMNS))
        self.setSizePolicy(QSizePolicy.Preferred, QSizePolicy.Maximum)
        self._show(_WAITING)
        QTimer(self, interval=_PERIOD_MS, timeout=self._refresh).start()

    def _add_columns(self, columns: dict[str, str], first_row: int) -> None:
        grid = self.layout()
        for column, (name, meaning) in enumerate(columns.items()):
            heading, figure, detail = (_label(meaning) for _ in range(3))
            heading.setText(name)
            figure.setStyleSheet("font-weight: bold")
            # Fixed room, so that the window does not jump as the words change.
            figure.setMinimumWidth(self.fontMetrics().horizontalAdvance("-000.0 dBFS__"))
            for row, label in enumerate((heading, figure, detail), first_row):
                grid.addWidget(label, row, column)
            grid.setColumnStretch(column, 1)
            self._cells.append((figure, detail))

    def text(self) -> str:
        """Returns all that is on show: a line for each figure, and one of advice."""
        rows = zip([*_COLUMNS, *_ARQ_COLUMNS], self._cells, strict=False)
        lines = [f"{name}: {a.text()} {b.text()}".rstrip() for name, (a, b) in rows]
        return "\n".join([*lines, self._advice.text()])

    def hasHeightForWidth(self) -> bool:
        # True would make GRC's window scroll rather than shrink the plots beside us.
        return False

    def resizeEvent(self, event: Any) -> None:
        self._fit()

    def showEvent(self, event: Any) -> None:
        self._fit()

    def _fit(self) -> None:
        """Give wrapped text its room: two lines or more."""
        metrics = self.fontMetrics()
        for label in (self._advice, *(detail for _, detail in self._cells)):
            margins = 2 * label.margin()
            box = metrics.boundingRect(
                0, 0, label.width() - margins, 0, Qt.TextWordWrap, label.text()
            )
            needed = box.height() if self.isVisible() else 0
            label.setFixedHeight(max(needed, 2 * metrics.lineSpacing()) + margins)

    def _refresh(self) -> None:
        if (summary := self._latest[0]) != self._shown:
            self._show(summary)

    def _show(self, summary: Summary) -> None:
        if summary.arq_cells and not self._shown.arq_cells:
            self._add_columns(_ARQ_COLUMNS, 4)
        for labels, texts in zip(self._cells, summary.cells + summary.arq_cells, strict=True):
            for label, text in zip(labels, texts, strict=True):
                label.setText(text)
        self._advice.setText(summary.advice)
        self._advice.setStyleSheet(f"QLabel {{ color: black; background: {summary.color} }}")
        self._shown = summary
        self._fit()


def _label(tip: str) -> QLabel:
    return QLabel(
        textFormat=Qt.PlainText, wordWrap=True, alignment=Qt.AlignLeft | Qt.AlignTop, toolTip=tip
    )
