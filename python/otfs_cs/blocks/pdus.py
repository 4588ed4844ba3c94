"""Reads and writes the packet link's PDUs, and the tags that radios use.

Payloads go through PMT's serialized form: a Python list for each would cost several times as much.
"""

from __future__ import annotations

import math
import reprlib
from typing import Any, NamedTuple

import numpy as np
import pmt

from .._types import Samples
from ..dsp.frame.grid import Grid
from ..link import Burst
from . import tags
from ._dictionary import U8, VECTOR, VECTOR_HEAD, Time

PACKET_LEN, TX_SOB, TX_EOB = map(pmt.intern, ("packet_len", "tx_sob", "tx_eob"))
TX_TIME, RX_TIME, RX_RATE = map(pmt.intern, ("tx_time", "rx_time", "rx_rate"))

_ITEMS = "u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"
_SEQUENCES = "tuple", "vector", *(f"{item}vector" for item in _ITEMS)


class Packet(NamedTuple):
    """Holds bytes to send, with any settings that take the place of the link's."""

    payload: bytes
    time: Time | None = None
    modulation: str | None = None
    code: str | None = None


def read_time(value: Any, key: str) -> Time:
    """Reads a tuple or pair of whole seconds and a fraction, or raises ValueError."""
    whole = part = pmt.PMT_NIL
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        whole, part = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
    elif pmt.is_pair(value):
        whole, part = pmt.car(value), pmt.cdr(value)
    if (pmt.is_uint64(whole) or pmt.is_integer(whole)) and pmt.is_number(part):
        seconds = pmt.to_uint64(whole) if pmt.is_uint64(whole) else pmt.to_long(whole)
        fraction = tags.read_number({key: part}, key)
        if math.isfinite(fraction) and 0 <= seconds + fraction < 2**63:
            return Time(seconds, fraction).plus(0)
    raise ValueError(
        f"{key} must be a tuple of whole seconds, not negative, and a fraction, "
        f"not {describe(value)}"
    )


def read_packet(message: Any) -> Packet:
    """Reads a PDU or a string, and any `tx_time`, `modulation` and `code`. Raises ValueError."""
    payload, metadata = split_pdu(message)
    if pmt.is_null(metadata):
        return Packet(payload)
    try:
        fields = tags.entries(metadata)
    except ValueError:
        raise ValueError(
            f"a PDU's metadata must be a dictionary, or PMT_NIL, not {describe(metadata)}"
        ) from None
    time = read_time(fields["tx_time"], "tx_time") if "tx_time" in fields else None
    return Packet(payload, time, _read_name(fields, "modulation"), _read_name(fields, "code"))


def _read_name(fields: tags.Fields, key: str) -> str | None:
    if key not in fields:
        return None
    if not pmt.is_symbol(value := fields[key]):
        raise ValueError(f"a PDU's {key} must be a string, as in a Link, not {describe(value)}")
    return _text_bytes(value).decode(errors="replace")


def split_pdu(message: Any) -> tuple[bytes, Any]:
    """Returns the bytes of a PDU or a string, and its metadata, or raises ValueError.

    A string may come alone, in a PDU's place for data, or after a key as Message Edit Box sends it.
    """
    if pmt.is_symbol(message):
        return _text_bytes(message), pmt.PMT_NIL
    if not pmt.is_pair(message):
        raise ValueError(
            "a message must be a pair of a dictionary and a u8vector, or a string, "
            f"not {describe(message)}"
        )
    metadata, data = pmt.car(message), pmt.cdr(message)
    if pmt.is_u8vector(data):
        payload = pmt.serialize_str(data)[VECTOR_HEAD.size :]
    elif pmt.is_symbol(data):
        payload, metadata = _text_bytes(data), pmt.PMT_NIL if pmt.is_symbol(metadata) else metadata
    else:
        raise ValueError(
            f"the data must be a u8vector or a string, but the message is {describe(message)}; "
            "convert it to bytes or text"
        )
    return payload, metadata


def describe(value: Any, nested: bool = False) -> str:
    """Says what a PMT is, in a few words, for a refusal."""
    if pmt.is_null(value):
        return "PMT_NIL"
    if pmt.is_bool(value):
        return "PMT_T" if pmt.to_bool(value) else "PMT_F"
    if pmt.is_symbol(value):
        return f"the string {reprlib.repr(_text_bytes(value).decode(errors='replace'))}"
    if pmt.is_number(value):
        return f"the number {pmt.to_python(value)}"
    if pmt.is_pair(value):
        first, rest = pmt.car(value), pmt.cdr(value)
        if pmt.is_pair(first) and (pmt.is_null(rest) or pmt.is_pair(rest)):
            return "a dictionary"
        return (
            "a pair" if nested else f"a pair of {describe(first, True)} and {describe(rest, True)}"
        )
    for kind in _SEQUENCES:
        if getattr(pmt, f"is_{kind}")(value):
            return f"{'an' if kind[0] in 'fs' else 'a'} {kind} of length {pmt.length(value)}"
    return "a PMT of another type"


def _text_bytes(symbol: Any) -> bytes:
    try:
        return pmt.symbol_to_string(symbol).encode()
    except UnicodeDecodeError as fault:  # C++ may put any bytes into a string.
        return fault.object


def burst_fields(burst: Burst, grid: Grid, symbol_rate: float | None) -> dict[str, Any]:
    """Returns a received burst's metadata, apart from its start and time."""
    fields = {
        **tags.path_fields(burst.paths, grid, symbol_rate),
        "kind": tags.kinds_to_pmt(burst.kind, len(burst.paths)),
        "noise_var": burst.noise_var,
        "snr_db": burst.snr_db,
        "antenna_snr_db": np.array(burst.antenna_snr_db),
        "evm_db": burst.evm_db,
        "carrier_offset": burst.carrier_offset,
        "sequence": burst.sequence,
        "modulation": burst.modulation,
        "code": burst.code,
        "sample_count": burst.sample_count,
    }
    if symbol_rate is not None:
        fields["carrier_offset_hz"] = burst.carrier_offset * symbol_rate
    return fields


def bytes_pdu(metadata: Any, payload: bytes) -> Any:
    """Makes a PDU of bytes."""
    head = VECTOR_HEAD.pack(VECTOR, U8, len(payload), 1)
    return pmt.cons(metadata, pmt.deserialize_str(head + payload))


def symbols_pdu(metadata: Any, symbols: Samples) -> Any:
    """Makes a PDU of complex numbers, as Qt's constellation sink takes."""
    return pmt.cons(metadata, pmt.init_c32vector(len(symbols), symbols.tolist()))
