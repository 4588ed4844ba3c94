"""Logs path messages to a CSV file."""

from __future__ import annotations

import contextlib
import datetime
import io
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from ... import _checks
from ..._names import checked_output, numbered
from ...dsp.frame.grid import Grid
from ...dsp.sensing.columns import earliest_strong, path_columns, rounded, short, utc_text
from ..base import Block
from ..pdus import read_time
from .path_message import TARGET_KEYS, PathMessage

FORMAT_VERSION = 2
MAX_WAITING = 20_000  # Messages. Ports have no back pressure, so a slow disk would fill the memory.
COLUMNS = (
    *("estimate", "path", "path_id", "time_s", "delay_s", "doppler_hz", "speed_kmh", "gain_db"),
    *("gain_real", "gain_imag", "carrier_offset_hz", "carrier_hz", "snr_db", "sample", "utc"),
    *("delay_symbols", "doppler_cycles_per_symbol", "reference_delay_s", "delay_std_s"),
    *("doppler_std_hz", *TARGET_KEYS, "block", "rx_time", "format_version", "kind"),
)


class path_log(Block):
    """Writes a row for each path in each message on port `paths`. docs/sensing.md has the columns.

    A message's rows go to the system at once and together, so killing the program loses none that
    were written. No earlier file is touched: if `path` exists, the log is NAME-2.csv, and so on.

    Args:
        grid: the estimator's.
        path: the file's name.
        carrier_hz: the carrier frequency, for the column `speed_kmh`.

    Attributes:
        path: The file that is being written, once the flowgraph has started.
        dropped: How many messages were shed, the oldest first, since `MAX_WAITING` were waiting.
    """

    def __init__(
        self,
        grid: Grid,
        path: str | os.PathLike[str] = "paths.csv",
        carrier_hz: float | None = None,
    ) -> None:
        _checks.instance("grid", grid, Grid)
        self._grid, self.path = grid, checked_output(path)
        self._carrier_hz = (
            None if carrier_hz is None else _checks.positive("carrier_hz", carrier_hz)
        )
        self._file: io.FileIO | None = None
        self._is_ours, self._estimates, self.dropped = False, 0, 0
        super().__init__("path_log")
        self._listen("paths", self._log)

    def stop(self) -> bool:
        if self._file is not None:
            while self._handle_next("paths"):  # The scheduler may end a block with some waiting.
                pass
            self._file.close()
            self._file = None
            if self.dropped:
                self._log_info(f"{self.path} lacks {self.dropped} estimates in all")
        return super().stop()

    def _reset(self) -> None:
        if self._is_ours and self.path.exists():  # After `unlock()`, or a second start.
            self._file = io.FileIO(self.path, "a")
        else:
            self._file, self._is_ours = self._create(), True
            self._log_info(f"logging paths to {self.path}")
        if not self._file.tell():
            self._write(",".join(COLUMNS) + "\n")

    def _create(self) -> io.FileIO:
        names = numbered(self.path)
        while True:
            self.path = next(names)
            with contextlib.suppress(FileExistsError):
                return io.FileIO(self.path, "x")

    def _log(self, value: Any) -> None:
        rows = list(self._rows(PathMessage.of(value, self._grid)))
        # No cell holds a user's text, so none needs quotes.
        cells = (["" if row[key] is None else str(row[key]) for key in COLUMNS] for row in rows)
        self._write("".join(",".join(row) + "\n" for row in cells))
        self._estimates += 1
        self._shed()

    def _shed(self) -> None:
        port = pmt.intern("paths")
        if (excess := self.gateway.nmsgs(port) - MAX_WAITING) > 0:
            for _ in range(excess):
                self.gateway.delete_head_nowait(port)
            self._estimates += excess  # So the gap shows in the log.
            self.dropped += excess
            self._warn(
                f"{self.dropped} estimates dropped so far, as they come faster than {self.path} is "
                "written; use a faster disk, or slow the source with a throttle"
            )

    def _write(self, text: str) -> None:
        assert self._file is not None
        data, whole = text.encode(), self._file.tell()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._file.truncate(whole)  # A full disk must leave no half row.
            error.filename = str(self.path)
            raise

    def _rows(self, message: PathMessage) -> Iterator[dict[str, Any]]:
        paths, size = message.paths, self._grid.size
        if not paths:
            return
        rate = message.number("symbol_rate") or self._grid.samp_rate
        levels, offset = np.abs(paths.gain), message.number("carrier_offset") or 0.0
        reference = earliest_strong(paths)
        whole_delay = reference + (message.number("delay_offset") or 0.0)
        shared = {
            "estimate": self._estimates,
            "reference_delay_s": rate and rounded(whole_delay / rate, 15),
            "format_version": FORMAT_VERSION,
            **_when(message),
        }
        own = {key: _scaled(message, key, 1) for key in TARGET_KEYS}
        own["delay_std_s"] = _scaled(message, "delay_std", rate and 1 / rate)
        own["doppler_std_hz"] = _scaled(message, "doppler_std", rate and rate / size)
        ids, kinds = message.ids(), message.kinds().tolist()
        for rank, i in enumerate(np.argsort(-levels, kind="stable").tolist()):
            delay, doppler = float(paths.delay[i]), float(paths.doppler[i]) / size + offset
            path = delay - reference, doppler, complex(paths.gain[i])
            yield {
                "path": rank,
                "path_id": None if ids is None or ids[i] < 0 else ids[i],
                "kind": kinds[i],
                **shared,
                **path_columns(*path, offset, rate, self._carrier_hz),
                **{key: values[i] for key, values in own.items()},
            }


def _when(message: PathMessage) -> dict[str, Any]:
    """The columns that do not depend on the paths."""
    time_s, sample, block = map(message.number, ("time_s", "start_sample", "block"))
    rx_time, snr_db = None, message.decibels("snr_db")
    if "rx_time" in message.fields:
        seconds, fraction = read_time(message.fields["rx_time"], "rx_time")
        seconds, nanoseconds = divmod(seconds * 10**9 + round(fraction * 1e9), 10**9)
        rx_time = f"{seconds}.{nanoseconds:09}"
    return {
        "time_s": time_s and rounded(time_s, 12),
        "snr_db": rounded(snr_db, 2) if math.isfinite(snr_db) else None,
        "sample": None if sample is None else round(sample),
        "utc": utc_text(datetime.datetime.now(datetime.timezone.utc)),
        "block": None if block is None else round(block),
        "rx_time": rx_time,
    }


def _scaled(message: PathMessage, key: str, factor: float | None) -> list[float | None]:
    values = message.each(key)
    if values is None or factor is None:
        return [None] * len(message.paths)
    return [short(it * factor) + 0.0 if math.isfinite(it) else None for it in values.tolist()]
