"""Holds the blocks that have a widget. Only these need Qt."""

from __future__ import annotations

from PyQt5.QtWidgets import QApplication


def require_application(block: str) -> None:
    """Raise RuntimeError where Qt would abort the process."""
    if not isinstance(QApplication.instance(), QApplication):
        raise RuntimeError(f"{block} needs a QApplication; in GRC, set the options to QT GUI")
