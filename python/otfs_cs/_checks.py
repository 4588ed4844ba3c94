"""Argument checks whose errors name the argument and say what would be right."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

_LARGEST_FLOAT = sys.float_info.max


def integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """`value` as an int in [low, high]. A whole float passes, since GRC's widgets give those."""
    if not (_is_finite_real(value) and value == int(value)) or not _within(value, low, high):
        raise ValueError(f"{name} must be a whole number{_span(low, high)}, not {value!r}")
    return int(value)


def real(name: str, value: Any, low: float | None = None, high: float | None = None) -> float:
    """`value` as a finite float in [low, high]."""
    if not _fits_a_float(value) or not _within(value, low, high):
        raise ValueError(f"{name} must be a finite number{_span(low, high)}, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    if not _fits_a_float(value) or value <= 0:
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)


def boolean(name: str, value: Any) -> bool:
    """`value` as a bool, if it is Python's or NumPy's."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """`value` as one of the lower-case words in `allowed`, in any letter case."""
    if not isinstance(value, str) or value.lower() not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
    return value.lower()


def instance(name: str, value: Any, kind: type) -> None:
    """Refuse a `value` that is not one of our `kind`."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be an otfs_cs.{kind.__name__}, not {type(value).__name__}")


def vector(name: str, values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """A new one-dimensional array of finite numbers. A lone number becomes a list of one."""
    complex_allowed = np.dtype(dtype).kind == "c"
    wanted = f"{name} must be a flat list of {'' if complex_allowed else 'real '}numbers"
    try:
        array = np.atleast_1d(np.asarray(values))
    except (TypeError, ValueError):
        raise ValueError(wanted) from None
    if array.ndim != 1 or array.dtype.kind not in ("iufc" if complex_allowed else "iuf"):
        raise ValueError(wanted)
    if np.can_cast(array.dtype, dtype):
        array = array.astype(dtype)
    else:
        with np.errstate(over="ignore"):  # Which is slow to enter.
            array = array.astype(dtype)
    if np.count_nonzero(np.isfinite(array)) < len(array):
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def generator(seed: Any, purpose: str) -> np.random.Generator:
    """A generator for `seed`. Each `purpose` has its own stream, so one seed can serve them all."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng([integer("seed", seed), *purpose.encode()])


def blocks(name: str, values: ArrayLike, length: int) -> NDArray[np.complex64]:
    """`values` as kernels want them, after checking that they hold whole blocks of `length`."""
    array = np.ascontiguousarray(numbers_in(name, values), np.complex64)
    if array.shape[-1] % length:
        raise ValueError(
            f"{name} must hold whole blocks of {length} along its last axis, "
            f"but has shape {array.shape}"
        )
    # Numba would compile everything again for a read-only array.
    return array if array.flags.writeable else array.copy()


def stream(name: str, values: ArrayLike) -> NDArray[np.complex64]:
    """`blocks` for any length of a stream."""
    array = numbers_in(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat array, not of shape {array.shape}")
    return blocks(name, array, 1)


def block(name: str, values: ArrayLike, length: int) -> NDArray[np.complex64]:
    """`blocks` for exactly one block."""
    array = numbers_in(name, values)
    if array.shape != (length,):
        raise ValueError(
            f"{name} must be one flat block of {length} values, but has shape {array.shape}"
        )
    return blocks(name, array, length)


def numbers_in(name: str, values: ArrayLike) -> NDArray[Any]:
    """`values` as an array. A plain conversion would read None as NaN, and parse text."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, in rows of one length") from None
    if array.dtype.kind not in "cfiub":
        for item in array.flat:
            if not isinstance(item, numbers.Number):
                raise ValueError(f"{name} must hold numbers, not {type(item).__name__}")
    return array


def _is_finite_real(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return isinstance(value, int) or math.isfinite(value)


def _fits_a_float(value: Any) -> bool:
    return _is_finite_real(value) and not (isinstance(value, int) and abs(value) > _LARGEST_FLOAT)


def _within(value: float, low: float | None, high: float | None) -> bool:
    return (low is None or value >= low) and (high is None or value <= high)


def _span(low: float | None, high: float | None) -> str:
    if low is None:
        return "" if high is None else f" of at most {high}"
    return f" of at least {low}" if high is None else f" from {low} to {high}"
