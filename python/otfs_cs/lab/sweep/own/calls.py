"""What each kind of a user's part is given, and the checks of what it gives back.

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
from ....dsp.frame.grid import guards_on
from .part import Own

_PROBES = 200  # Draws of a channel, from which its limits are taken.
_DOPPLER_MARGIN = 1.05  # For those that go a little further than any of them.


class OwnChannel(NamedTuple):
    """A user's channel at one speed. The grid has its sample rate."""

    own: Own
    grid: dsp.Grid
    speed_kmh: float | None
    carrier_hz: float

    def draw(self, rng: np.random.Generator) -> Rays:
        """Delays in samples, Dopplers in cycles a sample, and gains at the first sample."""
        own, grid = self.own, self.grid
        found = own.call(rng, grid, speed_kmh=self.speed_kmh, carrier_hz=self.carrier_hz)
        if isinstance(found, dsp.Paths):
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
        return Rays(delays, cycles, gains)


class Limits(NamedTuple):
    """The longest delay in samples, and the highest Doppler in cycles a sample."""

    delay: float
    doppler: float


@functools.lru_cache(maxsize=256)
def limits(channel: OwnChannel) -> Limits:
    """What receivers are told. It comes from draws that no frame meets."""
    rng = np.random.default_rng(list(b"limits"))
    draws = [channel.draw(rng) for _ in range(_PROBES)]
    doppler = max(float(np.abs(rays.dopplers).max()) for rays in draws)
    delay = max(rays.delays.max() for rays in draws)
    return Limits(math.ceil(delay), min(_DOPPLER_MARGIN * doppler, 0.5))


def estimate(
    own: Own, received: Cells, pilot: Cells, grid: dsp.Grid, **offers: Any
) -> dsp.Estimate | dsp.Paths | Cells:
    """Paths, with or without their noise, or a matrix."""
    found = own.call(received.copy(), pilot.copy(), grid, **offers)
    if isinstance(found, dsp.Estimate | dsp.Paths):
        return found
    dense = found.toarray() if hasattr(found, "toarray") else found
    return _numbers(own, dense, (grid.size, grid.size)).astype(np.complex64)


def detect(
    own: Own, received: Cells, paths: Any, grid: dsp.Grid, noise_var: float, **offers: Any
) -> tuple[Cells, Reals | None]:
    """The symbols, and the noise on each if it says."""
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
def coded_length(own: Own, count: int) -> int:
    coded = own.call(np.zeros(count, np.uint8), method="encode")
    length = len(coded) if isinstance(coded, list | tuple) else np.size(coded)
    return len(_bits(own, "encode", coded, max(length, 1)))


def encode(own: Own, bits: Bits, length: int) -> Bits:
    return _bits(own, "encode", own.call(bits.copy(), method="encode"), length)


def decode(own: Own, llrs: Floats, count: int) -> Bits:
    found = own.call(llrs.copy(), method="decode", count=count)
    return _bits(own, "decode", getattr(found, "bits", found), count)


def _bits(own: Own, method: str, found: Any, count: int) -> Bits:
    bits = _numbers(own, found, (count,), f" from {method}")
    if not np.isin(bits, (0, 1)).all():
        raise own.error(f"returned values other than 0 and 1 from {method}")
    return np.asarray(bits == 1, np.uint8)


def _numbers(own: Own, found: Any, shape: tuple[int, ...], source: str = "") -> NDArray[Any]:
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
