"""Stores and loads the filter that undoes a radio's own filters."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._equality import equal_fields
from ..._types import Complexes, Reals
from ..frame.grid import Grid
from ..frame.pulse import Pulse
from .matched_filter import REACH

FORMAT, VERSION = "otfs_cs calibration", 1
TAPS_A_SYMBOL = 2  # Enough for the widest pulse.
MAX_TAPS = 257
_MAX_BYTES = 100_000
_RATE_TOLERANCE = 1e-3  # A radio may round the rate that it is asked for.
_LEVELS = 1e-3, 1e3  # Of the taps' norm, which is near 1.


@dataclass(frozen=True, init=False, eq=False)
class Calibration:
    """Holds what `calibrate` has measured over a cable, for a `BlockSynchronizer` to apply.

    It flattens the band, and leaves the level and the delay as they were.

    It is valid for any grid, pilot and `sps`, and for filters that ring for up to 16 symbols and
    within the prefix of the measurement. Distortion and I/Q imbalance are not linear filters, and
    stay.

    Args:
        taps: The correction, half a symbol apart. The middle one has no delay.
        rolloff: That of the pulse it was measured with. It says nothing of a wider band.
        symbol_rate: The rate it was measured at, if known.

    >>> Calibration([0, 1, -0.25], rolloff=0.35).response([0, 0.5]).round(2).tolist()
    [(0.75+0j), (1+0.25j)]
    """

    taps: Complexes = field(repr=False)
    rolloff: float
    symbol_rate: float | None

    def __init__(self, taps: ArrayLike, rolloff: float, symbol_rate: float | None = None) -> None:
        taps = _checks.vector("taps", taps, np.complex128)
        if len(taps) % 2 == 0 or len(taps) > MAX_TAPS:
            raise ValueError(f"taps must be an odd number, up to {MAX_TAPS}, not {len(taps)}")
        if not _LEVELS[0] < math.hypot(*np.abs(taps)) < _LEVELS[1]:
            raise ValueError("taps must pass the signal at about its own level")
        taps.setflags(write=False)
        if symbol_rate is not None:
            symbol_rate = _checks.positive("symbol_rate", symbol_rate)
        rolloff = Pulse(rolloff=rolloff).rolloff
        self.__dict__.update(taps=taps, rolloff=rolloff, symbol_rate=symbol_rate)

    __eq__ = equal_fields

    def response(self, frequencies: ArrayLike) -> Complexes:
        """Returns the correction's gain at these `frequencies`, in cycles a symbol."""
        cycles = _checks.vector("frequencies", frequencies, np.float64)
        return np.einsum("ft,t->f", tap_responses(cycles, len(self.taps)), self.taps)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a new JSON file. One that exists is left alone, with a FileExistsError.

        Its keys are `format` ("otfs_cs calibration"), `version` (1), `symbol_rate` (or null),
        `rolloff`, `taps_real` and `taps_imag`. `load` ignores any others.
        """
        fields = {
            "format": FORMAT,
            "version": VERSION,
            "symbol_rate": self.symbol_rate,
            "rolloff": self.rolloff,
            "taps_real": self.taps.real.tolist(),
            "taps_imag": self.taps.imag.tolist(),
        }
        file = Path(path).open("x", encoding="utf-8")  # noqa: SIM115
        try:
            with file:
                file.write(json.dumps(fields, indent=2) + "\n")
        except BaseException:
            Path(path).unlink()
            raise

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        """Read what `save` wrote. A bad file raises a ValueError that names it and the fault."""
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"path must be the name of a calibration file, not {path!r}")
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES + 1)
        try:
            return cls(*_arguments(data))
        except (ValueError, OverflowError, RecursionError) as fault:
            raise ValueError(f"{path} is not a usable calibration: {fault}") from None


def tap_responses(cycles: Reals, count: int) -> Complexes:
    """Returns, at [frequency, tap], what each of `count` taps does at `cycles` a symbol."""
    delays = (np.arange(count) - count // 2) / TAPS_A_SYMBOL
    return np.exp(-2j * np.pi * np.outer(cycles, delays))


def correction_for(
    given: Calibration | str | os.PathLike[str], grid: Grid, pulse: Pulse
) -> Complexes:
    """Returns a calibration or its file as `MatchedFilter` takes it, if it suits the signal."""
    if isinstance(given, str | os.PathLike):
        name, calibration = f"calibration {given}", Calibration.load(given)
    else:
        _checks.instance("calibration", given, Calibration)
        name, calibration = "calibration", given
    if pulse.rolloff > calibration.rolloff:
        raise ValueError(
            f"{name} was measured with a rolloff of {calibration.rolloff}, and does not cover "
            f"the band of {pulse.rolloff}; measure it again"
        )
    then, now = calibration.symbol_rate, grid.samp_rate
    if then and now and abs(now / then - 1) > _RATE_TOLERANCE:
        raise ValueError(
            f"{name} was measured at {then:g} symbols a second, but the grid has {now:g}; "
            "measure it again at this rate"
        )
    symbols = 2 * (REACH + math.ceil(len(calibration.taps) // 2 / TAPS_A_SYMBOL))
    return calibration.response(np.fft.fftfreq(symbols * pulse.sps, 1 / pulse.sps))


def _arguments(data: bytes) -> tuple[Any, ...]:
    if len(data) > _MAX_BYTES:
        raise ValueError(f"it has over {_MAX_BYTES} bytes; name the file that was measured")
    try:
        fields = json.loads(data)
    except ValueError as fault:
        raise ValueError(f"it is not JSON ({fault}); restore it, or measure again") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}"; name the file that was measured')
    keys = "version", "symbol_rate", "rolloff", "taps_real", "taps_imag"
    if "version" in fields and _checks.integer("version", fields["version"], 1) > VERSION:
        raise ValueError(f"its version is {fields['version']}, past our {VERSION}; upgrade otfs_cs")
    if missing := [key for key in keys if key not in fields]:
        raise ValueError(f'it lacks "{missing[0]}"; restore it, or measure again')
    real, imag = (_checks.vector(key, fields[key], np.float64) for key in keys[-2:])
    if len(real) != len(imag):
        raise ValueError(f"taps_real has {len(real)} numbers, and taps_imag {len(imag)}")
    return real + 1j * imag, fields["rolloff"], fields["symbol_rate"]
