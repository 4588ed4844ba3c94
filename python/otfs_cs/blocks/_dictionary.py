"""Writes PMT dictionaries, since `pmt.to_pmt` is slow and refuses NumPy's scalars.

We go through PMT's serialized form, the one that ZeroMQ blocks put on the wire, since a call into
`pmt` for each entry would cost several times as much.
"""

from __future__ import annotations

import functools
import numbers
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pmt
from numpy.typing import NDArray

_TRUE, _FALSE, _NIL, _ENTRY = b"\x00", b"\x01", b"\x06", b"\x09\x07"
_SYMBOL, _DOUBLE, _UINT64, _TUPLE, _INT64 = 2, 4, 11, 12, 13
VECTOR, U8, _F64, _C32 = 10, 0, 9, 10
VECTOR_HEAD = struct.Struct(">BBIBx")  # kind, item type, length, and one byte of padding
_BIG_F64, _BIG_C32 = np.dtype(">f8"), np.dtype(">c8")
_EMPTY_F64, _EMPTY_C32 = pmt.init_f64vector(0, []), pmt.init_c32vector(0, [])
_MAX_SYMBOL = 1024  # bytes that PMT will deserialize

# A value's serialized form, or nothing if PMT could not read that back.
_Writer = Callable[[Any], bytes]


class Time(NamedTuple):
    """Holds a radio's time. One double would not resolve a sample, so long after 1970."""

    seconds: int
    fraction: float

    def plus(self, seconds: float) -> Time:
        """Returns the time so much later, with a fraction in [0, 1)."""
        whole, fraction = divmod(self.fraction + seconds, 1)
        return Time(self.seconds + int(whole) + (fraction == 1), fraction % 1)

    def to_pmt(self) -> Any:
        """Returns the tuple that UHD reads."""
        return pmt.make_tuple(pmt.from_uint64(self.seconds), pmt.from_double(self.fraction))


def dictionary(**fields: Any) -> Any:
    """Makes a PMT dictionary of truth values, real numbers, text, flat arrays, times and PMTs.

    Arrays become f64 or c32 vectors. The entries have no fixed order.
    """
    parts: list[bytes] = []
    others = []
    for name, value in fields.items():
        try:
            kind: type = type(value)
            key, write = _entry(name, kind)
            if data := write(value):
                parts += key, data
            else:
                others.append(name)
        except (TypeError, ValueError, OverflowError, struct.error) as fault:
            raise ValueError(f"{name} cannot go into a PMT dictionary: {fault}") from None
    result = pmt.deserialize_str(b"".join(parts) + _NIL)
    for name in others:
        result = pmt.acons(pmt.intern(name), _built(fields[name]), result)
    return result


@functools.lru_cache(maxsize=1024)
def _entry(name: str, kind: type) -> tuple[bytes, _Writer]:
    if not (key := _text(name)):
        raise ValueError(f"a key may have {_MAX_SYMBOL} bytes at most")
    for kinds, write in _WRITERS:
        if issubclass(kind, kinds):
            return _ENTRY + key, write
    raise ValueError(f"it is a {kind.__name__}, not a real number, truth value, text, array or PMT")


def _text(value: str) -> bytes:
    data = value.encode()
    return struct.pack(">BH", _SYMBOL, len(data)) + data if len(data) <= _MAX_SYMBOL else b""


def _array(values: NDArray[Any]) -> bytes:
    if values.ndim != 1 or (kind := values.dtype.kind) not in "fciubO":
        raise ValueError(
            f"an array must be flat and hold numbers, not {values.dtype}{values.shape}"
        )
    if not len(values):  # PMT would index its empty vector, which hardened builds abort on.
        return b""
    item, dtype = (_C32, _BIG_C32) if kind == "c" else (_F64, _BIG_F64)
    return VECTOR_HEAD.pack(VECTOR, item, len(values), 1) + values.astype(dtype).tobytes()


def _time(time: Time) -> bytes:
    return struct.pack(">BIBQBd", _TUPLE, 2, _UINT64, time.seconds, _DOUBLE, time.fraction)


def _built(value: Any) -> Any:
    """The PMT for what has no serialized form: long text, an empty array or a ready PMT."""
    if isinstance(value, np.ndarray):
        return _EMPTY_C32 if value.dtype.kind == "c" else _EMPTY_F64
    return pmt.intern(value) if isinstance(value, str) else value


_WRITERS: list[tuple[Any, _Writer]] = [
    ((bool, np.bool_), {True: _TRUE, False: _FALSE}.__getitem__),
    (numbers.Integral, functools.partial(struct.Struct(">Bq").pack, _INT64)),
    (numbers.Real, functools.partial(struct.Struct(">Bd").pack, _DOUBLE)),
    (np.ndarray, _array),
    (str, _text),
    (Time, _time),
    (pmt.pmt_base, lambda _: b""),
]
