"""Names the chain's tags, and reads and writes the PMT dictionary that carries paths."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _checks
from ..dsp.channel.paths import Paths
from ..dsp.estimation.kinds import NAMES
from ..dsp.frame.grid import Grid
from ._dictionary import dictionary

PATHS_TAG = pmt.intern("otfs_paths")
EQUALIZED_TAG = pmt.intern("otfs_equalized")
START_TAG = pmt.intern("otfs_start")
SYNC_TAG = pmt.intern("otfs_sync")
TIME_TAG = pmt.intern("otfs_time")

PATH_KEYS = {"delay", "doppler", "gain", "delay_s", "doppler_hz"}
# What a synchronizer has taken out, by the names that `SyncedBlock` gives it.
OFFSET_KEYS = "start_sample", "delay_offset", "carrier_offset", "clock_offset_ppm"

Fields = Mapping[str, Any]  # PMTs by name.

_symbol = functools.lru_cache(maxsize=256)(pmt.intern)
_VECTOR_READERS = (
    (pmt.is_f64vector, pmt.f64vector_elements),
    (pmt.is_c32vector, pmt.c32vector_elements),
    (pmt.is_f32vector, pmt.f32vector_elements),
    (pmt.is_c64vector, pmt.c64vector_elements),
    (pmt.is_s32vector, pmt.s32vector_elements),
    (pmt.is_s64vector, pmt.s64vector_elements),
)
# What `paths_to_text` shows besides gains and kinds: each key's heading, factor and decimals.
_COLUMNS = {
    "path_id": ("id", 1, 0),
    "delay": ("delay", 1, 2),
    "doppler": ("Doppler", 1, 2),
    "delay_s": ("delay/us", 1e6, 3),
    "doppler_hz": ("Doppler/Hz", 1, 1),
    "range_m": ("range/m", 1, 1),
    "speed_mps": ("speed/mps", 1, 2),
    "angle_deg": ("angle/deg", 1, 1),
}


def paths_to_pmt(paths: Paths, grid: Grid | None = None, **extra: Any) -> Any:
    """Makes the dictionary that carries `paths` in tags and messages.

    It has `delay` (samples), `doppler` (bins) and `gain`; `delay_s` and `doppler_hz` if `grid`
    has a sample rate; `angle_deg` or `antenna_gain`, row after row, if the paths have them; and
    the numbers or truth values in `extra`, where `kind` may list an `Estimate`'s kinds.
    """
    _checks.instance("paths", paths, Paths)
    if grid is not None:
        _checks.instance("grid", grid, Grid)
    if "kind" in extra:
        extra["kind"] = kinds_to_pmt(tuple(extra["kind"]), len(paths))
    return dictionary(**path_fields(paths, grid, grid.samp_rate if grid else None), **extra)


def path_fields(paths: Paths, grid: Grid | None, symbol_rate: float | None) -> dict[str, Any]:
    """Returns the entries for `paths`. Seconds and hertz need both `grid` and `symbol_rate`."""
    fields = {"delay": paths.delay, "doppler": paths.doppler, "gain": paths.gain}
    if grid is not None and symbol_rate is not None:
        fields["delay_s"] = paths.delay / symbol_rate
        fields["doppler_hz"] = paths.doppler * (symbol_rate / grid.size)
    if paths.angle_deg is not None:
        fields["angle_deg"] = paths.angle_deg
    if paths.antenna_gain is not None:
        fields["antenna_gain"] = paths.antenna_gain.ravel()
    return fields


def paths_from_pmt(message: Any, grid: Grid | None = None) -> Paths:
    """Reads the `Paths` in a tag's value, a message or a PDU's metadata.

    Paths given only in seconds and hertz need a `grid` with a sample rate.
    Raises ValueError if `message` holds no valid paths.
    """
    if grid is not None:
        _checks.instance("grid", grid, Grid)
    return paths_in(entries(message), grid)


def paths_to_text(message: Any) -> str:
    """Makes a table of the paths in a tag's value, a message or a PDU's metadata.

    `delay` is in samples, or a packet link's symbols, and `Doppler` is in bins. Seconds, hertz,
    ranges, angles, ids and kinds are shown if the message has them. Raises ValueError if it holds
    no valid paths.

    >>> print(paths_to_text(paths_to_pmt(Paths([2.3, 7.8], [-1.4, 3.2], [1, 0.5j]), snr_db=20)))
    2 paths, SNR 20.0 dB
    delay  Doppler  gain/dB  phase/deg
     2.30    -1.40      0.0          0
     7.80     3.20     -6.0         90
    """
    fields = entries(message)
    gain = paths_in(fields, Grid(samp_rate=1.0)).gain  # Any rate will do, for the gains alone.
    title = f"{len(gain)} path{'s' * (len(gain) != 1)}"
    if "block" in fields:
        title += f" in block {read_number(fields, 'block'):.0f}"
    if "snr_db" in fields:
        title += f", SNR {read_number(fields, 'snr_db'):.1f} dB"
    numbers = [
        (heading, read_per_path(fields, key, len(gain)) * factor, decimals)
        for key, (heading, factor, decimals) in _COLUMNS.items()
        if key in fields
    ]
    with np.errstate(divide="ignore"):
        numbers += ("gain/dB", 20 * np.log10(abs(gain)), 1), ("phase/deg", np.angle(gain, True), 0)
    columns = [
        [heading, *(f"{round(it, decimals) + 0.0:.{decimals}f}" for it in values.tolist())]
        for heading, values, decimals in numbers
    ]
    if "kind" in fields:
        columns.append(["kind", *read_kinds(fields, len(gain)).tolist()])
    widths = [max(map(len, column)) for column in columns]
    rows = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
    return "\n".join([title, *rows]) if len(gain) else title


def paths_in(fields: Fields, grid: Grid | None) -> Paths:
    """Does what `paths_from_pmt` does, given a message's `entries`."""
    if "delay" in fields or "delay_s" not in fields:
        return _with_gains(fields, read_vector(fields, "delay"), read_vector(fields, "doppler"))
    if grid is None or grid.samp_rate is None:
        raise ValueError("paths in seconds and hertz need a grid with a samp_rate")
    return _with_gains(
        fields,
        read_vector(fields, "delay_s") * grid.samp_rate,
        read_vector(fields, "doppler_hz") * (grid.size / grid.samp_rate),
    )


def _with_gains(fields: Fields, delay: Any, doppler: Any) -> Paths:
    """The paths at these places, with the gains and any directions in `fields`."""
    if "antenna_gain" in fields and len(delay):
        gains = read_vector(fields, "antenna_gain")
        rows = [gains[first : first + len(delay)] for first in range(0, len(gains), len(delay))]
        return Paths(delay, doppler, antenna_gain=rows)
    angle_deg = read_vector(fields, "angle_deg") if "angle_deg" in fields else None
    return Paths(delay, doppler, read_vector(fields, "gain"), angle_deg)


def entries(message: Any) -> Fields:
    """Returns the PMTs in a dictionary, a PDU's metadata or a lone (key . value) pair, by name."""
    if not isinstance(message, pmt.pmt_base):
        raise ValueError(f"expected a PMT dictionary, not {type(message).__name__}")
    if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
        message = pmt.list1(message)
    elif pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message)):
        message = pmt.car(message)
    return _Entries(message)


class _Entries(Mapping[str, Any]):
    """Looks up an entry only when asked, since walking a whole tag costs as much as a refit."""

    def __init__(self, items: Any) -> None:
        # pmt.is_dict accepts pairs that its other functions then choke on.
        try:
            if not pmt.is_null(items) and not (pmt.is_pair(pmt.car(items)) and pmt.length(items)):
                raise ValueError
        except (ValueError, TypeError, RuntimeError):
            raise ValueError("expected a PMT dictionary") from None
        self._items = items

    def __getitem__(self, name: str) -> Any:
        if not pmt.is_pair(item := pmt.assq(_symbol(name), self._items)):
            raise KeyError(name)
        return pmt.cdr(item)

    def __contains__(self, name: object) -> bool:
        return bool(pmt.is_pair(pmt.assq(_symbol(name), self._items)))

    def __iter__(self) -> Iterator[str]:
        items = (pmt.nth(k, self._items) for k in range(pmt.length(self._items)))
        keys = (pmt.car(item) for item in itertools.takewhile(pmt.is_pair, items))
        return iter({pmt.symbol_to_string(key): None for key in keys if pmt.is_symbol(key)})

    def __len__(self) -> int:
        return sum(1 for _ in self)


def read_number(fields: Fields, key: str) -> float:
    """Reads the real number under `key`, or raises ValueError."""
    value = _to_number(_lookup(fields, key), key)
    if isinstance(value, complex):
        raise ValueError(f"{key} must be a real number")
    return value


def read_vector(fields: Fields, key: str) -> Any:
    """Reads the numbers under `key`, in any form that `pmt.to_pmt` gives, or raises ValueError."""
    value = _lookup(fields, key)
    for is_kind, elements in _VECTOR_READERS:
        if is_kind(value):
            return np.array(elements(value))
    for is_kind, item in ((pmt.is_vector, pmt.vector_ref), (pmt.is_tuple, pmt.tuple_ref)):
        if is_kind(value):
            return np.array([_to_number(item(value, i), key) for i in range(pmt.length(value))])
    return np.array([_to_number(value, key)])


def read_per_path(fields: Fields, key: str, count: int) -> NDArray[Any]:
    """Reads the real number that each of `count` paths has under `key`, or raises ValueError."""
    values = read_vector(fields, key)
    if len(values) != count or values.dtype.kind == "c":
        raise ValueError(f"{key} must hold one real number for each path")
    return np.asarray(values)


@functools.lru_cache(maxsize=256)
def kinds_to_pmt(kinds: tuple[str, ...], count: int) -> Any:
    """Makes a vector of symbols from the kinds of `count` paths."""
    if len(kinds) != count or not set(kinds) <= set(NAMES):
        raise ValueError(f"kind must hold one of {', '.join(NAMES)} for each path")
    return pmt.to_pmt([*map(str, kinds)])


def read_kinds(fields: Fields, count: int) -> NDArray[np.str_]:
    """Reads the `kind` of each of `count` paths, which are points if none is given."""
    if "kind" not in fields:
        return NAMES[:1].repeat(count)
    value = fields["kind"]
    items = (
        [pmt.vector_ref(value, i) for i in range(pmt.length(value))] if pmt.is_vector(value) else []
    )
    kinds = [pmt.symbol_to_string(item) for item in items if pmt.is_symbol(item)]
    kinds_to_pmt(tuple(kinds), count)  # Refuses what is no kind.
    return np.array(kinds, NAMES.dtype)


def optional_key(name: str, text: str | None) -> Any:
    """Returns the tag key that the user chose for argument `name`, or None for none."""
    if text is not None and not isinstance(text, str):
        raise ValueError(f"{name} must be the name of a tag, or empty, not {text!r}")
    return pmt.intern(text) if text else None


def _lookup(fields: Fields, key: str) -> Any:
    if (value := fields.get(key)) is None:
        raise ValueError(f"the dictionary has no {key!r}")
    return value


def _to_number(value: Any, key: str) -> float | complex:
    if pmt.is_real(value) or pmt.is_integer(value):
        return float(pmt.to_double(value))
    if pmt.is_uint64(value):
        return float(pmt.to_uint64(value))
    if pmt.is_complex(value):
        return complex(pmt.to_complex(value))
    raise ValueError(f"{key} must hold numbers")
