"""Runs one station of a two-way link, which repeats lost packets (ARQ)."""

from __future__ import annotations

import math
import threading
import time
from typing import Any

import pmt

from ...link import Arq, Link
from ...link.adaptation import ASSUMED_RATE
from .. import pdus, tags
from .._dictionary import dictionary
from ..base import Block

_STATUS_S = 0.1  # Between two messages of port `status`, at least.
_REASONS = {
    "restart": "the other station has started anew",
    "timeout": "the other station does not acknowledge them",
}


class arq(Block):
    """Repeats lost packets, and chooses their modulation and code. It wraps `link.Arq`.

    PDUs or strings on port `send` leave the other station's port `delivered`, once and in order, or
    come back on port `failed` with a `reason`. Connect `air` to a transmitter's `pdus`, its `sent`
    to `sent`, and a receiver's `pdus` to `heard`. Port `status` is for `link_status`.

    The block runs until the flowgraph is stopped, since the other station may still need it.

    Args:
        link: The transmitter's link.
        address: The same at both stations, 0 to 255. Packets with another are ignored.
        adapt: Chooses each burst's modulation and code. False keeps the link's.
        timeout_s: All waiting packets fail once the oldest has been tried for so long.
        max_queue_bytes: Packets are refused while so many bytes wait.
    """

    def __init__(
        self,
        link: Link,
        address: int = 0,
        adapt: bool = True,
        *,
        timeout_s: float = 300.0,
        max_queue_bytes: int = 1 << 28,
    ) -> None:
        self._arq = Arq(link, address, adapt, timeout_s=timeout_s, max_queue_bytes=max_queue_bytes)
        super().__init__("arq")
        self._rate = link.samp_rate
        self._lock = threading.Condition()  # Also wakes the timer, when it is to ring sooner.
        self._timer: threading.Thread | None = None
        self._rings_at = math.inf
        self._listen("send", self._send)
        self._listen("heard", self._hear)
        self._listen("sent", self._note_sent)
        # GNU Radio would end the block with its first source, whatever it has yet to deliver.
        self._handlers["system"] = lambda block, message: None
        self.gateway.set_msg_handler_pybind(pmt.intern("system"), "_handle_port_system")
        for port in "air", "delivered", "failed", "status":
            self._offer(port)

    @property
    def status(self) -> dict[str, Any]:
        """Gives the mode, goodput, round trip, backlog and counts, as on port `status`."""
        with self._lock:
            return self._arq.status(time.monotonic())

    def get_status(self) -> dict[str, Any]:
        """Returns `status`, for GRC's Function Probe, which can only call a method."""
        return self.status

    def set_link(self, link: Link) -> None:
        """Follow the transmitter's `set_link`. Safe while the flowgraph runs."""
        with self._lock:
            self._arq.set_link(link)
            self._rate = link.samp_rate

    def stop(self) -> bool:
        with self._lock:
            timer, self._timer = self._timer, None
            self._lock.notify()
        if timer is not None:
            timer.join()
        if backlog := self.status["backlog"]:
            self._warn(f"{backlog} packets are not yet acknowledged, and wait for the next start")
        return super().stop()

    def _reset(self) -> None:
        if self._rate is None:
            self._warn(f"the Link has no samp_rate, so bursts are paced for {ASSUMED_RATE:g} S/s")
        with self._lock:
            self._timer = threading.Thread(target=self._keep_time, daemon=True)
            self._timer.start()

    def _send(self, message: Any) -> None:
        payload, _ = pdus.split_pdu(message)
        with self._lock:
            try:
                self._arq.send(payload, time.monotonic())
            except ValueError:
                self._publish("failed", pdus.bytes_pdu(dictionary(reason="refused"), payload))
                raise
            self._step()

    def _hear(self, message: Any) -> None:
        payload, metadata = pdus.split_pdu(message)
        fields = tags.entries(metadata)
        snr_db = tags.read_number(fields, "snr_db") if "snr_db" in fields else math.nan
        with self._lock:
            # What is not acknowledged comes again, whereas a full outbox would drop it for good.
            if not self._outbox("delivered").is_half_full():
                self._arq.hear(payload, time.monotonic(), snr_db)
                self._step()

    def _note_sent(self, message: Any) -> None:
        queued = tags.read_number(tags.entries(message), "queued_samples")
        with self._lock:
            self._arq.sent(queued / (self._rate or ASSUMED_RATE), time.monotonic())

    def _step(self) -> None:
        step = self._arq.step(time.monotonic())
        for payload in step.delivered:
            self._publish("delivered", pdus.bytes_pdu(pmt.PMT_NIL, payload))
        for frame, mode in step.air:
            self._publish("air", pdus.bytes_pdu(dictionary(**mode._asdict()), frame))
        for payload, reason in step.failed:
            self._publish("failed", pdus.bytes_pdu(dictionary(reason=reason), payload))
        if step.failed:
            self._warn(f"{len(step.failed)} packets have failed: {_REASONS[step.failed[0][1]]}")
        if self._arq.due < self._rings_at:
            self._lock.notify()

    def _keep_time(self) -> None:
        """The timer's thread. GNU Radio calls a block without streams only for its messages."""
        shown: dict[str, Any] = {}
        status_at = 0.0
        try:
            with self._lock:
                while self._timer is not None:
                    self._step()
                    if (now := time.monotonic()) >= status_at:
                        status, status_at = self._arq.status(now), now + _STATUS_S
                        if status != shown:
                            self._publish("status", dictionary(**(shown := status)))
                    self._rings_at = min(self._arq.due, status_at)
                    self._lock.wait(max(self._rings_at - time.monotonic(), 0))
        except Exception as error:
            self._fail(error)
