"""Calls each kind of a user's part, and checks what it gives back.

Each gets copies, so that it may work in place.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .... import dsp
from ...._types import Bits, Cells, Floats, Reals
from ....dsp.channel.rays import Rays
from ....dsp.coding.framing import decode_bits, encode_bits
from ....dsp.coding.registry import code_named
from ....dsp.frame.grid import guards_on
from ..spread import DelayProfile
from .part import OwnPart

_PROBES = 200  # Draws of a channel, from which its limits are taken.
_DOPPLER_MARGIN = 1.05  # For those that go a little further than any of them.
_DELAY_STEPS = 16  # To a sample, in the profile that they give.
_ROUNDING = 1e-3


class OwnChannel(NamedTuple):
    """Draws a user's channel at one speed. The grid has its sample rate."""

    own: OwnPart
    grid: dsp.Grid
    speed_kmh: float | None
    carrier_hz: float

    def draw(self, rng: np.random.Generator) -> tuple[Rays, Reals | None]:
        """Delays in samples, Dopplers in cycles a sample, gains at the first sample; any angles."""
        own, grid = self.own, self.grid
        found = own.call(rng, grid, speed_kmh=self.speed_kmh, carrier_hz=self.carrier_hz)
        if isinstance(found, dsp.Paths):
            if found.antenna_gain is not None:
                raise own.error("returned antenna_gain, where it may give angle_deg")
            delays, cycles = found.delay, found.doppler / grid.size
            gains = found.gain * np.exp(-2j * np.pi * cycles * guards_on(grid).lead)
        else:
            try:
                seconds, hertz, gains = found
                rays = dsp.Paths(seconds, hertz, gains)
            except (TypeError, ValueError) as error:
                raise own.error(f"returned {_kind(found)} ({error})") from None
            assert grid.samp_rate is not None
            delays = (rays.delay * grid.samp_rate).round(9)
            cycles, gains = rays.doppler / grid.samp_rate, rays.gain
        if not gains.any():
            raise own.error("returned no path with any power")
        if delays.min() < 0 or delays.max() > grid.size or np.abs(cycles).max() > 0.5:
            raise own.error(
                f"returned delays of {delays.min():g} to {delays.max():g} samples and Dopplers up"
                f" to {np.abs(cycles).max():g} cycles a sample, outside 0 to {grid.size} and ±0.5"
            )
        return Rays(delays, cycles, gains), getattr(found, "angle_deg", None)


class Limits(NamedTuple):
    """Holds the longest delay in samples, the highest Doppler in cycles, and the profile."""

    delay: float
    doppler: float
    echoes: DelayProfile


@functools.lru_cache(maxsize=256)
def limits(channel: OwnChannel) -> Limits:
    """Find what receivers are told, from draws that no frame meets."""
    rng = np.random.default_rng(list(b"limits"))
    draws = [channel.draw(rng)[0] for _ in range(_PROBES)]
    delays, cycles, gains = map(np.hstack, zip(*draws, strict=True))
    steps, tap = np.unique(np.round(delays * _DELAY_STEPS), return_inverse=True)
    powers = np.bincount(tap, abs(gains) ** 2)
    echoes = DelayProfile.of(steps / _DELAY_STEPS, powers / powers.sum())
    doppler = _DOPPLER_MARGIN * float(abs(cycles).max())
    return Limits(math.ceil(delays.max()), min(doppler, 0.5), echoes)


class OwnWaveform(NamedTuple):
    """Makes a `Transform` of a user's pair of functions."""

    own: OwnPart

    def modulate(self, cells: Cells, grid: dsp.Grid) -> Cells:
        samples, size = self._call("modulate", cells, grid), np.linalg.norm(cells)
        if abs((ratio := np.linalg.norm(samples) / (size or 1)) - bool(size)) > _ROUNDING:
            raise self.own.error(f"is not unitary, as it multiplies the power by {ratio**2:.4g}")
        if np.linalg.norm(self.demodulate(samples, grid) - cells) > _ROUNDING * size:
            raise self.own.error("has a second function that does not undo the first")
        return samples

    def demodulate(self, samples: Cells, grid: dsp.Grid) -> Cells:
        return self._call("demodulate", samples, grid)

    def _call(self, method: str, values: Cells, grid: dsp.Grid) -> Cells:
        found = self.own.call(values.copy(), method=method, grid=grid)
        return _numbers(self.own, found, values.shape, f" from {method}").astype(np.complex64)


def estimate(
    own: OwnPart, received: Cells, pilot: Cells, grid: dsp.Grid, **offers: Any
) -> dsp.Estimate | dsp.Paths | Cells:
    """Call a user's estimator, for paths with or without their noise, or a matrix."""
    found = own.call(received.copy(), pilot.copy(), grid, **offers)
    if isinstance(found, dsp.Estimate | dsp.Paths):
        return found
    dense = found.toarray() if hasattr(found, "toarray") else found
    return _numbers(own, dense, (grid.size, grid.size)).astype(np.complex64)


def detect(
    own: OwnPart, received: Cells, paths: Any, grid: dsp.Grid, noise_var: float, **offers: Any
) -> tuple[Cells, Reals | None]:
    """Call a user's detector, for the symbols, and the noise on each if it says."""
    found, noise = own.call(received.copy(), paths, grid, noise_var, **offers), None
    if isinstance(found, dsp.Equalized):
        found = found.symbols, found.noise_var
    if isinstance(found, tuple) and len(found) == 2:
        found, noise = found[0], np.asarray(found[1])
        fits = noise.dtype.kind in "fiu" and noise.shape in ((), (grid.size,))
        if not (fits and (noise >= 0).all()):
            raise own.error("returned a noise variance that is not one or L real numbers from 0 up")
        noise = np.broadcast_to(np.maximum(noise, 1e-12), grid.size).astype(np.float64)
    return _numbers(own, found, (grid.size,)).astype(np.complex64), noise


@functools.lru_cache(maxsize=256)
def coded_length(code: str | OwnPart, count: int) -> int:
    if isinstance(code, str):
        return code_named(code).coded_length(count)
    coded = code.call(np.zeros(count, np.uint8), method="encode")
    length = len(coded) if isinstance(coded, list | tuple) else np.size(coded)
    return len(_bits(code, "encode", coded, max(length, 1)))


def encode(code: str | OwnPart, bits: Bits, length: int) -> Bits:
    if isinstance(code, str):
        return encode_bits(bits, code, length)
    return _bits(code, "encode", code.call(bits.copy(), method="encode"), length)


def decode(code: str | OwnPart, llrs: Floats, count: int) -> Bits:
    if isinstance(code, str):
        return decode_bits(llrs, code, count)
    found = code.call(llrs.copy(), method="decode", count=count)
    return _bits(code, "decode", getattr(found, "bits", found), count)


def _bits(own: OwnPart, method: str, found: Any, count: int) -> Bits:
    bits = _numbers(own, found, (count,), f" from {method}")
    if not np.isin(bits, (0, 1)).all():
        raise own.error(f"returned values other than 0 and 1 from {method}")
    return np.asarray(bits == 1, np.uint8)


def _numbers(own: OwnPart, found: Any, shape: tuple[int, ...], source: str = "") -> NDArray[Any]:
    try:
        array = np.asarray(found)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufc" or array.shape != shape:
        raise own.error(f"returned {_kind(found)}{source}, where an array needs shape {shape}")
    if not np.isfinite(array).all():
        raise own.error(f"returned NaN or infinity{source}")
    return array


def _kind(found: Any) -> str:
    if isinstance(found, np.ndarray):
        return f"an array of shape {found.shape}"
    if isinstance(found, list | tuple):
        return f"a {type(found).__name__} of {len(found)}"
    return "None" if found is None else f"a {type(found).__name__}"
