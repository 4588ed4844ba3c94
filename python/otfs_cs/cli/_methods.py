"""Reads the names of the codes, estimators and detectors from `dsp`'s own lists.

Importing those would load all of `dsp`, with NumPy and Numba. So their files are run by themselves.
"""

from __future__ import annotations

import runpy
from pathlib import Path
from typing import Any


def _listed(file: str, name: str) -> dict[str, Any]:
    return runpy.run_path(str(Path(__file__).parents[1] / "dsp" / file))[name]


CODE_LABELS = {name: entry.label for name, entry in _listed("coding/registry.py", "CODES").items()}
ESTIMATORS = tuple(_listed("estimation/methods.py", "ESTIMATORS"))
DETECTORS = tuple(_listed("detection/methods.py", "DETECTORS"))
