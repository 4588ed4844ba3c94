"""A window for received text. GNU Radio's own widgets show neither PDUs nor several lines."""

from __future__ import annotations

import collections
import re
from typing import Any

from PyQt5.QtCore import QTimer
from PyQt5.QtWidgets import QGroupBox, QPlainTextEdit, QVBoxLayout

from ... import _checks
from .. import pdus
from ..base import Block
from ._application import require_application

_PERIOD_MS = 50
_MAX_SHOWN = 4096  # Characters of a message. Qt takes long to wrap more.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class text_display(Block):
    """Shows each PDU or string from port `pdus` as a line of UTF-8 text.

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

    def widget(self) -> TextWidget:
        """The QWidget that shows the text."""
        return self._widget

    def _hear(self, message: Any) -> None:
        text = pdus.split_pdu(message)[0].decode(errors="replace").rstrip("\r\n")
        if len(text) > _MAX_SHOWN:
            text = f"{text[:_MAX_SHOWN]}… ({len(text) - _MAX_SHOWN} more characters)"
        self._lines.append(_CONTROLS.sub("\ufffd", text.replace("\r\n", "\n")))


class TextWidget(QGroupBox):
    """Takes the `lines` that another thread appends."""

    def __init__(self, title: str, lines: collections.deque[str], max_lines: int) -> None:
        super().__init__(title.replace("&", "&&"))
        self._lines = lines
        self._page = QPlainTextEdit(readOnly=True, maximumBlockCount=max_lines)
        QVBoxLayout(self).addWidget(self._page)
        QTimer(self, interval=_PERIOD_MS, timeout=self._refresh).start()

    def text(self) -> str:
        """All that is on show."""
        return self._page.toPlainText()

    def _refresh(self) -> None:
        if lines := [self._lines.popleft() for _ in range(len(self._lines))]:
            self._page.appendPlainText("\n".join(lines))
