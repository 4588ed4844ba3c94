"""liquid-dsp's OFDM frames, as a baseline. Debian's package is libliquid1."""

from __future__ import annotations

import ctypes
import ctypes.util
from typing import Any

import numpy as np

from .timing import Array

_FRAME = 64, 16, 4, None  # Subcarriers, prefix, taper, and the default allocation.
_HANDLE = ctypes.c_void_p


class _Counts(ctypes.Structure):
    _fields_ = (
        ("detected", ctypes.c_uint),
        ("headers", ctypes.c_uint),
        ("payloads", ctypes.c_uint),
        ("bytes", ctypes.c_ulong),
    )


def library() -> Any:
    """The library, or None if it is not installed."""
    if (name := ctypes.util.find_library("liquid")) is None:
        return None
    liquid = ctypes.CDLL(name)
    liquid.ofdmflexframegen_create.restype = liquid.ofdmflexframesync_create.restype = _HANDLE
    liquid.ofdmflexframesync_get_framedatastats.restype = _Counts
    return liquid


def frames(liquid: Any, payloads: list[bytes], code: bytes) -> Array:
    """QPSK frames with a CRC-32 and the `code` of that name, back to back."""
    none = liquid.liquid_getopt_str2fec(b"none")
    check, qpsk = liquid.liquid_getopt_str2crc(b"crc32"), liquid.liquid_getopt_str2mod(b"qpsk")
    properties = (ctypes.c_uint * 4)(check, liquid.liquid_getopt_str2fec(code), none, qpsk)
    generator, symbols = _HANDLE(liquid.ofdmflexframegen_create(*_FRAME, properties)), []
    for payload in payloads:
        liquid.ofdmflexframegen_assemble(generator, bytes(14), payload, len(payload))
        done = False
        while not done:
            symbols.append(np.empty(_FRAME[0] + _FRAME[1], np.complex64))
            room = _HANDLE(symbols[-1].ctypes.data)
            done = liquid.ofdmflexframegen_write(generator, room, symbols[-1].size)
    liquid.ofdmflexframegen_destroy(generator)
    return np.concatenate(symbols)


def receive(liquid: Any, samples: Array) -> int:
    """How many payloads `ofdmflexframesync` finds intact in complex64 `samples`."""
    receiver = _HANDLE(liquid.ofdmflexframesync_create(*_FRAME, None, None))
    liquid.ofdmflexframesync_execute(receiver, _HANDLE(samples.ctypes.data), samples.size)
    count = liquid.ofdmflexframesync_get_framedatastats(receiver).payloads
    liquid.ofdmflexframesync_destroy(receiver)
    return int(count)
