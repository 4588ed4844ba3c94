"""Frequency responses in NumPy files, and their paths."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks, dsp
from ...dsp.estimation.interface import Range
from .sounding import Measurement
from .sources import blaming

_NEEDED = "response", "frequencies_hz"


def read_arrays(path: Path) -> dict[str, Any]:
    """Those of a .npz file by name, or the one in a .npy file."""
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        raise ValueError(
            "it is damaged, or is not a NumPy file of numbers; write it with numpy.savez, or a "
            "waveform with numpy.save"
        ) from None


def measure_response(
    path: Path, carrier_hz: float | None, delay_range_s: Range, doppler_range_hz: Range
) -> Iterator[Measurement]:
    """One for the whole file. Without times, each row has a timing of its own, and so gets one."""
    with blaming(path):
        arrays = read_arrays(path)
        if not arrays.keys() >= set(_NEEDED):
            raise ValueError(
                f"it holds {', '.join(filter(None, arrays)) or 'no named array'}; write it as "
                "numpy.savez(file, response=..., frequencies_hz=...), and perhaps times_s=..."
            )
        response, frequencies = arrays["response"], np.squeeze(arrays["frequencies_hz"])
        times = _checks.vector("times_s", np.squeeze(arrays.get("times_s", 0.0)), np.float64)
        first = float(times.min(initial=np.inf)) if "times_s" in arrays else None
        is_table = first is None and response.size and response.shape[1:] == frequencies.shape
        for index, values in enumerate(response if is_table else [response]):
            if is_table and values.dtype.kind in "fc" and np.isnan(values).all():
                values = np.zeros_like(values)  # A report that was lost has no paths.
            ranges, since = (delay_range_s, doppler_range_hz), times - (first or 0.0)
            found = dsp.paths_from_response(values, frequencies, since, *ranges)
            assert found.sample_s and found.bin_hz  # A response has units.
            period = 1 / (found.sample_s * found.bin_hz) if since.any() else None
            columns = {"time_s": first, "sample": index, "status": "ok", "utc": None}
            yield Measurement(found, 0.0, period, 1 / found.sample_s, carrier_hz, columns)
