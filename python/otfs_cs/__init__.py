"""OTFS for GNU Radio, with estimation of paths that lie between delay-Doppler grid points.

Names load on first use, so `dsp` works without GNU Radio and only the widgets need Qt.
"""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.3.0"

_BLOCKS = (
    "pilot_inserter",
    "idzt_modulator",
    "pulse_shaper",
    "dd_channel",
    "block_synchronizer",
    "dzt_demodulator",
    "ompbr_estimator",
    "dd_equalizer",
    "multipath_channel",
    "transmitter",
    "receiver",
)
_STREAM_BLOCKS = "stream_transmitter", "stream_receiver", "arq"
_SENSING_BLOCKS = "path_log", "calibrator"
_QT_BLOCKS = "dd_scope", "link_status", "text_display"
_HOMES = {
    "Grid": "dsp",
    "Paths": "dsp",
    "LinearArray": "dsp",
    "PilotPattern": "dsp",
    "Profile": "dsp",
    "Constellation": "dsp",
    "gaussian_pilot": "dsp",
    "constant_modulus_pilot": "dsp",
    "Radar": "dsp",
    "Link": "link",
    "pilot_embedder": "blocks.patterns",
    "data_extractor": "blocks.patterns",
    "sweep": "lab.sweep.api",
    "SweepTable": "lab.sweep.results.table",
    "Block": "blocks.base",
    "Tag": "blocks.base",
    "Blockwise": "blocks.blockwise",
    "paths_from_pmt": "blocks.tags",
    "paths_to_pmt": "blocks.tags",
    "paths_to_text": "blocks.tags",
    **{block: f"blocks.{block}" for block in _BLOCKS},
    **{block: f"blocks.streams.{block}" for block in _STREAM_BLOCKS},
    **{block: f"blocks.sensing.{block}" for block in _SENSING_BLOCKS},
    **{block: f"blocks.qt.{block}" for block in _QT_BLOCKS},
}
# A star import must not need Qt.
__all__ = ["dsp", *(name for name in _HOMES if name not in _QT_BLOCKS)]


def __getattr__(name: str) -> Any:
    if name in ("dsp", "link", "testing"):
        return importlib.import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return ["__version__", "dsp", "link", "testing", *_HOMES]
