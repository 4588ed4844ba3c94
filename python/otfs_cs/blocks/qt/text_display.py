"""Shows received text and paths in a window, which none of GNU Radio's own widgets can do."""

from __future__ import annotations

import collections
import re
from typing import Any

from PyQt5.QtCore import QTimer
from PyQt5.QtGui import QFontDatabase
from PyQt5.QtWidgets import QGroupBox, QPlainTextEdit, QVBoxLayout

from ... import _checks
from .. import pdus, tags
from ..base import Block
from . import require_application

_PERIOD_MS = 50
_TABLE_PERIOD_MS = 250  # Figures that change faster cannot be read.
_TABLE_LINES = 7  # Room for the headings, four paths and the frame, even beside a scope.
_MAX_SHOWN = 4096  # Characters of a message. Qt takes long to wrap more.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class text_display(Block):
    """Shows each PDU or string from port `pdus` as a line of UTF-8 text.

    Control characters and bytes that are not UTF-8 show as U+FFFD, and a message is cut after 4096
    characters. The block also shows the latest message on port `paths`, as `paths_to_text` does.

    Make it in Qt's thread, once there is a QApplication, and put `widget()` in a window.

    Args:
        title: Shown above the text.
        max_lines: Older lines are forgotten.
    """

    def __init__(self, title: str = "", max_lines: int = 1000) -> None:
        require_application("text_display")
        max_lines = _checks.integer("max_lines", max_lines, 1, 1_000_000)
        self._lines: collections.deque[str] = collections.deque(maxlen=max_lines)
        self._widget = TextWidget(str(title), self._lines, max_lines)
        super().__init__("text_display")
        self._listen("pdus", self._hear)
        self._listen("paths", self._hear_paths)

    def widget(self) -> TextWidget:
        """Returns the QWidget that shows the text."""
        return self._widget

    def _hear(self, message: Any) -> None:
        text = pdus.split_pdu(message)[0].decode(errors="replace").rstrip("\r\n")
        if len(text) > _MAX_SHOWN:
            text = f"{text[:_MAX_SHOWN]}… ({len(text) - _MAX_SHOWN} more characters)"
        self._lines.append(_CONTROLS.sub("\ufffd", text.replace("\r\n", "\n")))

    def _hear_paths(self, message: Any) -> None:
        # Thousands may come in a second, so only those that will be shown are read.
        self._widget.latest_paths.append(message)


class TextWidget(QGroupBox):
    """Shows the `lines` and the `latest_paths` that another thread appends."""

    def __init__(self, title: str, lines: collections.deque[str], max_lines: int) -> None:
        super().__init__(title.replace("&", "&&"))
        self._lines = lines
        self.latest_paths: collections.deque[Any] = collections.deque(maxlen=1)
        self._page = QPlainTextEdit(readOnly=True, maximumBlockCount=max_lines)
        self._table = QPlainTextEdit(readOnly=True, lineWrapMode=QPlainTextEdit.NoWrap)
        self._table.setFont(QFontDatabase.systemFont(QFontDatabase.FixedFont))
        self._table.setMinimumHeight(_TABLE_LINES * self._table.fontMetrics().lineSpacing())
        layout = QVBoxLayout(self)
        layout.addWidget(self._page)
        layout.addWidget(self._table)
        self._table.hide()
        QTimer(self, interval=_PERIOD_MS, timeout=self._refresh).start()
        QTimer(self, interval=_TABLE_PERIOD_MS, timeout=self._refresh_table).start()

    def text(self) -> str:
        """Returns all that is on show."""
        return "\n".join(filter(None, [self._page.toPlainText(), self._table.toPlainText()]))

    def _refresh(self) -> None:
        if lines := [self._lines.popleft() for _ in range(len(self._lines))]:
            self._page.appendPlainText("\n".join(lines))
            self._page.show()

    def _refresh_table(self) -> None:
        if not self.latest_paths:
            return
        try:
            table = tags.paths_to_text(self.latest_paths.pop())
        except ValueError as fault:
            table = f"Port 'paths' got no paths: {fault}.\nConnect an estimator's port 'paths'."
        bars = self._table.horizontalScrollBar(), self._table.verticalScrollBar()
        places = [bar.value() for bar in bars]
        self._table.setPlainText(table)
        for bar, place in zip(bars, places, strict=True):
            bar.setValue(place)
        self._table.show()
        self._page.setHidden(self._page.document().isEmpty())
