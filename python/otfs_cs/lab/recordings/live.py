"""Presents a radio as a recording, which lasts until it is told to end."""

from __future__ import annotations

import io
import math
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..._types import Samples
from ..devices.streams import Receiver
from .metadata import one_capture
from .sources import Source


class LiveRecording(io.RawIOBase):
    """Gives the samples of `radio` as bytes. The `seconds` count from the first read.

    Attributes:
        watch: Called between chunks, in the reader's thread.
    """

    def __init__(self, radio: Receiver, seconds: float | None) -> None:
        self._radio, self._seconds = radio, seconds or math.inf
        self._chunks, self._chunk, self._ending = self._heard(), io.BytesIO(), False
        self.watch: Callable[[], None] = lambda: None

    def source(self, name: str, carrier_hz: float) -> Source:
        fields = {"core:datatype": "cf32_le", "core:sample_rate": self._radio.samp_rate}
        metadata = {"global": fields, "captures": one_capture(carrier_hz), "annotations": []}
        return Source(metadata, io.BufferedReader(self), None, Path(name), None)

    def end(self) -> None:
        """End after what the radio has received by now. A signal handler may call it."""
        self._ending = True

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._chunk.tell() == len(self._chunk.getbuffer()):
            samples = next(self._chunks, None)
            self._chunk = io.BytesIO(b"" if samples is None else samples.astype("<c8").tobytes())
        return self._chunk.readinto(buffer)

    def _heard(self) -> Iterator[Samples]:
        deadline, left = time.monotonic() + self._seconds, math.inf
        try:
            for samples in self._radio:
                yield samples
                self.watch()
                left -= samples.size
                if self._ending or time.monotonic() > deadline:
                    left = min(left, self._radio.backlog)
                if left <= 0:
                    return
        except OSError as error:  # What arrived before the radio went is still worth having.
            warnings.warn(str(error), stacklevel=2)
