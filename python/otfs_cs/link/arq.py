"""Repeats lost packets between two stations, by selective repeat on an explicit clock.

Two rules carry the protocol.

A connection is a pair of random ids, and an id joins one connection in its life. A station connects
only when a frame names its spare id, which is younger than its present connection. So a stale frame
cannot reopen an old connection, whose packets would then be delivered again.

A packet is repeated only when the peer has heard a later frame and still lacks it. A timeout sends
a short poll and no data, so a slow or lost acknowledgement never passes for a lost packet. Every
data frame is answered, by data if there is any, and one answer may cover several.
"""

from __future__ import annotations

import collections
import math
import random
import struct
from dataclasses import dataclass
from typing import NamedTuple

from .. import _checks
from .adaptation import Mode, RateControl
from .format.header import MAX_PAYLOAD
from .format.settings import Link

VERSION = 1
CALL, ACK, DATA = range(3)  # Data without a payload is a poll.
WINDOW = 256  # Packets, from the oldest that is not acknowledged.
_HEADER = struct.Struct(">BBBbIIHHII")
_SEQUENCES, _NUMBERS = 1 << 32, 1 << 16  # Where these wrap on the air.
_NO_SNR = -128
MAX_PACKET = MAX_PAYLOAD - _HEADER.size - WINDOW // 8

_ENTRY_BYTES = 128  # What Python spends on a waiting packet besides its payload.
_LEAD_S = 0.01  # Data goes to the transmitter so early, lest a late thread leave a gap on the air.
_JITTER_S = 0.01  # The least that a timeout allows for the threads of both ends.
_FIRST_ROUND_TRIP_S = 0.1  # Besides air time, until one is measured.
_SLOWEST_POLL_S = 1.0  # The back-off ends here, so the link is back soon after an outage.
_LOST_IN_A_ROW = 3  # So many frames may go unanswered before the timer runs.
_OUT_OF_CONTACT = 8  # Timeouts in a row, from which the status is not `connected`.
_FEWEST_TRIES = 10  # A slow link gets the time for so many, whatever `timeout_s` is.
_GOODPUT_S = 2.0  # Goodput is the mean over this, or over four timeouts if they are longer.


class Frame(NamedTuple):
    """Holds a burst's payload between stations. This specifies version 1, which is big-endian.

    bytes  field
    1      The version, 1. A frame of another is ignored. The burst's CRC is the only check.
    1      `address`.
    1      64·`kind` + n. The kind is 0 for a call, 1 for an acknowledgement and 2 for data.
    1      `snr_db` of the latest frame heard, signed, in half decibels; −128 if unknown.
    4      `source`: the sender's id, which is random and never 0.
    4      `destination`: the other station's id, or 0 in a call to anyone.
    2      `number`: counts this connection's data frames from 1, with this one and all repeats.
    2      `echo`: the `number` of the latest data frame heard, or 0.
    4      `expected`: the `sequence` of the next packet to be delivered.
    4      `sequence` of the payload. A station's first packet has its id, and it wraps at 2³².
    n      `held`, 0 to 32 bytes. Bit k, from the first byte's lowest, says that packet
           `expected` + 1 + k has arrived.
    rest   `payload`. Data without one is a poll.

    A call has zeros from `number` on. tests/golden/arq-v1.json has examples.
    """

    address: int
    kind: int
    source: int
    destination: int
    snr_db: float = math.nan
    number: int = 0
    echo: int = 0
    expected: int = 0
    held: int = 0
    sequence: int = 0
    payload: bytes = b""

    def pack(self) -> bytes:
        """Returns the bytes on the air."""
        held = self.held.to_bytes((self.held.bit_length() + 7) // 8, "little")
        snr = _NO_SNR if math.isnan(self.snr_db) else round(min(max(2 * self.snr_db, -127), 127))
        start = VERSION, self.address, self.kind << 6 | len(held), snr
        numbers = self.number % _NUMBERS, self.echo, self.expected, self.sequence
        return _HEADER.pack(*start, self.source, self.destination, *numbers) + held + self.payload

    @classmethod
    def unpack(cls, data: bytes) -> Frame | None:
        """Reads a frame, or returns None unless `data` is one of this version."""
        if len(data) < _HEADER.size:
            return None
        version, address, form, snr, source, destination, *rest = _HEADER.unpack_from(data)
        (number, echo, expected, sequence), (kind, size) = rest, divmod(form, 64)
        end = _HEADER.size + size
        if version != VERSION or kind > DATA or not source or size > WINDOW // 8 or end > len(data):
            return None
        held = int.from_bytes(data[_HEADER.size : end], "little")
        start = address, kind, source, destination, math.nan if snr == _NO_SNR else snr / 2
        return cls(*start, number, echo, expected, held, sequence, data[end:])


class Step(NamedTuple):
    """Holds what a station has to hand on."""

    air: list[tuple[bytes, Mode]]  # For the transmitter, each with its modulation and code.
    delivered: list[bytes]
    failed: list[tuple[bytes, str]]  # Each with its reason: "restart" or "timeout".


@dataclass
class _Packet:
    sequence: int
    payload: bytes
    has_arrived: bool = False


class _Unanswered(NamedTuple):
    """A frame that awaits an answer, and the time when its burst ends."""

    number: int
    end: float
    mode: Mode
    packet: _Packet | None


class _Connection:
    """All that is forgotten when either end starts anew. Ids of 0 stand for no connection."""

    def __init__(self, own: int = 0, peer: int = 0) -> None:
        self.own, self.peer = own, peer
        # Each end numbers its packets from its id on.
        self.oldest, self.expected = own, peer
        self.in_flight: collections.deque[_Packet] = collections.deque()  # From `oldest` on.
        self.lost: collections.deque[_Packet] = collections.deque()
        self.unanswered: collections.deque[_Unanswered] = collections.deque()
        self.held: dict[int, bytes] = {}  # Packets that came before their turn.
        self.number = self.echo = self.timeouts = 0
        self.owes_ack = bool(own)


class Arq:
    """Runs one of two stations. Each packet arrives once and in order, or is returned as failed.

    Times are seconds on any clock that never goes back. Call `step` after each of the other
    methods, and whenever the clock reaches `due`.

    Args:
        link: The link that this station transmits on. Without a `samp_rate`, 2 MS/s is assumed.
        address: The same at both stations, 0 to 255. Frames with another are ignored.
        adapt: Chooses each burst's modulation and code. False keeps the link's.
        timeout_s: All waiting packets fail once the oldest has been tried for so long, or for the
            time of ten tries if that is longer.
        max_queue_bytes: `send` refuses packets while so much waits, at 128 bytes each plus its own.
        seed: For the ids, in a simulation. No two stations may share one, nor may a restart.

    >>> a, b = Arq(Link(samp_rate=2e6)), Arq(Link(samp_rate=2e6))
    >>> a.send(b"hello", now=0)
    >>> for tick in range(4):
    ...     now, (sender, listener) = tick / 100, (b, a) if tick % 2 else (a, b)
    ...     step = sender.step(now)
    ...     for frame, (modulation, code) in step.air:
    ...         listener.hear(frame, now, snr_db=20)
    >>> step.delivered, a.status(now)["backlog"]
    ([b'hello'], 0)
    """

    def __init__(
        self,
        link: Link,
        address: int = 0,
        adapt: bool = True,
        *,
        timeout_s: float = 300.0,
        max_queue_bytes: int = 1 << 28,
        seed: int | None = None,
    ) -> None:
        self._address = _checks.integer("address", address, 0, 255)
        self._adapt = _checks.boolean("adapt", adapt)
        self._timeout_s = _checks.positive("timeout_s", timeout_s)
        self._max_queue_bytes = _checks.integer("max_queue_bytes", max_queue_bytes, 1)
        self.set_link(link)
        self._random = random.SystemRandom() if seed is None else random.Random(seed)
        self._connection, self._spare = _Connection(), self._new_id()
        self._caller = 0  # The id that is to be offered the spare one.
        self._heard_db = math.nan
        self._queue: collections.deque[bytes] = collections.deque()  # Never sent yet.
        self._backlog_bytes = 0
        self._free_at = self._progress_at = -math.inf  # Of the air, and of the oldest packet.
        self._round_trip, self._deviation = math.nan, math.nan
        self._recent: collections.deque[tuple[float, int]] = collections.deque()  # Bytes confirmed.
        self._counts = dict.fromkeys(
            ("acknowledged", "failed", "repeats", "delivered", "ignored"), 0
        )
        self._out = Step([], [], [])

    def set_link(self, link: Link) -> None:
        """Transmit on `link` from now on."""
        self._rate = RateControl(link, self._adapt)
        self._mode = Mode(link.modulation, link.code)

    def send(self, payload: bytes, now: float) -> None:
        """Queue a packet of 1 to 65479 bytes, or raise ValueError."""
        if not 1 <= len(payload) <= MAX_PACKET:
            self._counts["failed"] += 1
            raise ValueError(f"a packet must have 1 to {MAX_PACKET} bytes, not {len(payload)}")
        if self._backlog_bytes + _ENTRY_BYTES * self._backlog >= self._max_queue_bytes:
            self._counts["failed"] += 1
            raise ValueError(
                f"{self._backlog} packets are waiting already; pace them by the status's backlog, "
                "or raise max_queue_bytes"
            )
        if not self._backlog:
            self._progress_at = now
        self._queue.append(bytes(payload))
        self._backlog_bytes += len(payload)

    def sent(self, queued_s: float, now: float) -> None:
        """A burst has left the transmitter, where so much air time still waits."""
        self._free_at = max(self._free_at, now + queued_s)

    def hear(self, data: bytes, now: float, snr_db: float = math.nan) -> None:
        """Take a packet from the receiver, whatever it holds. The first rule that fits applies.

        A call from the peer is acknowledged. A frame with both ids of the connection is taken. One
        to the spare id, the source of this station's calls, makes a new connection and is taken.
        Any other is answered with a call, unless it is a call to neither 0 nor our present id.
        """
        frame, connection = Frame.unpack(data), self._connection
        is_own = frame is not None and frame.source in (connection.own, self._spare)
        if frame is None or frame.address != self._address or is_own:
            self._counts["ignored"] += 1
        elif frame.source == connection.peer and frame.kind == CALL:
            connection.owes_ack = True  # It has yet to learn that we are connected.
        elif (frame.source, frame.destination) == (connection.peer, connection.own):
            self._take(frame, now, snr_db)
        elif frame.destination == self._spare:
            self._replace(_Connection(self._spare, frame.source), "restart")
            self._spare, self._progress_at = self._new_id(), now
            self._rate.report(frame.snr_db)
            self._take(frame, now, snr_db)
        elif frame.kind != CALL or frame.destination in (0, connection.own):
            self._caller, self._heard_db = frame.source, snr_db
        else:
            self._counts["ignored"] += 1

    def step(self, now: float) -> Step:
        """Do what is due, and return all that has come about since the last step."""
        if now >= self._give_up_at():
            self._replace(_Connection(), "timeout")
            while self._queue:
                self._fail(self._queue.popleft(), "timeout")
        while now >= self._next_frame_at():
            self._transmit(now)
        out, self._out = self._out, Step([], [], [])
        return out

    @property
    def due(self) -> float:
        """When `step` next has work, unless something comes in before. It may be infinite."""
        return min(self._next_frame_at(), self._give_up_at())

    def status(self, now: float) -> dict[str, float | str]:
        """Returns the mode, goodput, round trip, backlog and counts, as docs/two-way.md lists."""
        span = self._trim_recent(now)
        is_up = self._connection.own and self._connection.timeouts < _OUT_OF_CONTACT
        return {
            "connected": bool(is_up),
            **self._mode._asdict(),
            "goodput_bps": 8 * sum(size for _, size in self._recent) / span,
            "round_trip_s": self._round_trip,
            "backlog": self._backlog,
            "backlog_bytes": self._backlog_bytes,
            **self._counts,
        }

    # Connections.

    def _new_id(self) -> int:
        return self._random.randrange(1, _SEQUENCES)

    def _replace(self, connection: _Connection, reason: str) -> None:
        # A packet that was sent may have been delivered, so no other connection may carry it.
        for packet in self._connection.in_flight:
            self._fail(packet.payload, reason)
        self._connection, self._caller = connection, 0

    def _fail(self, payload: bytes, reason: str) -> None:
        self._backlog_bytes -= len(payload)
        self._counts["failed"] += 1
        self._out.failed.append((payload, reason))

    @property
    def _backlog(self) -> int:
        return len(self._connection.in_flight) + len(self._queue)

    # Receiving.

    def _take(self, frame: Frame, now: float, snr_db: float) -> None:
        connection, self._heard_db = self._connection, snr_db
        if frame.kind != CALL:
            self._take_acknowledgement(frame, now)
        if frame.kind == DATA:
            connection.echo, connection.owes_ack = frame.number, True
            if frame.payload and (frame.sequence - connection.expected) % _SEQUENCES < WINDOW:
                connection.held[frame.sequence] = frame.payload
            while connection.expected in connection.held:
                self._out.delivered.append(connection.held.pop(connection.expected))
                self._counts["delivered"] += 1
                connection.expected = (connection.expected + 1) % _SEQUENCES

    def _take_acknowledgement(self, frame: Frame, now: float) -> None:
        connection, in_flight = self._connection, self._connection.in_flight
        if (count := (frame.expected - connection.oldest) % _SEQUENCES) > len(in_flight):
            return  # A later one has overtaken it.
        for _ in range(count):
            packet = in_flight.popleft()
            packet.has_arrived, self._progress_at = True, now
            self._backlog_bytes -= len(packet.payload)
            self._recent.append((now, len(packet.payload)))
        self._counts["acknowledged"] += count
        self._trim_recent(now)
        connection.oldest = frame.expected
        for place in range(min(frame.held.bit_length(), len(in_flight) - 1)):
            in_flight[place + 1].has_arrived |= bool(frame.held >> place & 1)

        echo = connection.number - (connection.number - frame.echo) % _NUMBERS
        answered = []
        while connection.unanswered and connection.unanswered[0].number <= echo:
            answered.append(connection.unanswered.popleft())
        if answered:
            connection.timeouts = 0
            if answered[-1].number == echo:
                self._measure_round_trip(now - answered[-1].end)
            data = [(it.mode, it.packet) for it in answered if it.packet]
            connection.lost += (packet for _, packet in data if not packet.has_arrived)
            self._rate.report(frame.snr_db)
            self._rate.learn([(mode, packet.has_arrived) for mode, packet in data])

    # Timers.

    def _measure_round_trip(self, seconds: float) -> None:
        """Smooths as TCP does, by RFC 6298."""
        # An outage may have held the echo up.
        seconds = min(max(seconds, 0), 4 * self._answer_timeout())
        if math.isnan(self._round_trip):
            self._round_trip, self._deviation = seconds, seconds / 2
        self._deviation += (abs(seconds - self._round_trip) - self._deviation) / 4
        self._round_trip += (seconds - self._round_trip) / 8

    def _answer_timeout(self) -> float:
        """How long after a burst's end its answer is overdue."""
        answer = self._rate.air_time(_HEADER.size, self._rate.safest)
        if math.isnan(self._round_trip):
            return _FIRST_ROUND_TRIP_S + 4 * answer
        return self._round_trip + max(4 * self._deviation, answer + _JITTER_S)

    def _poll_at(self) -> float:
        unanswered, timeouts = self._connection.unanswered, self._connection.timeouts
        if not self._backlog:
            return math.inf
        if not unanswered:
            return math.inf if self._connection.own else -math.inf
        wait = self._answer_timeout()
        if not timeouts:
            return unanswered[min(_LOST_IN_A_ROW, len(unanswered)) - 1].end + wait
        # A poll is short, and the frequency is ours alone, so the back-off is gentle.
        return unanswered[-1].end + max(wait, min(wait * timeouts / 4, _SLOWEST_POLL_S))

    def _give_up_at(self) -> float:
        if not self._backlog:
            return math.inf
        in_flight = self._connection.in_flight
        size = _HEADER.size + len(in_flight[0].payload if in_flight else self._queue[0])
        one_try = self._rate.air_time(size, self._rate.safest) + self._answer_timeout()
        return self._progress_at + max(self._timeout_s, _FEWEST_TRIES * one_try)

    def _trim_recent(self, now: float) -> float:
        """Forgets what goodput no longer counts, and returns the seconds that it does."""
        span = max(_GOODPUT_S, 4 * self._answer_timeout())
        while self._recent and self._recent[0][0] < now - span:
            self._recent.popleft()
        return span

    # Sending.

    def _has_data(self) -> bool:
        """Whether a packet may go. None does from a timeout until the peer answers."""
        connection = self._connection
        while connection.lost and connection.lost[0].has_arrived:
            connection.lost.popleft()
        has_new = self._queue and len(connection.in_flight) < WINDOW
        return bool(connection.own and not connection.timeouts and (connection.lost or has_new))

    def _next_frame_at(self) -> float:
        if self._has_data():
            return self._free_at - _LEAD_S
        if self._caller or self._connection.owes_ack:
            return self._free_at
        return max(self._free_at, self._poll_at())

    def _transmit(self, now: float) -> None:
        connection, mode, packet = self._connection, self._rate.safest, None
        wants_answer = False
        if self._caller:
            frame, self._caller = self._call(self._caller), 0
        elif wants_answer := now >= self._poll_at():
            connection.timeouts += 1
            if connection.timeouts > WINDOW:  # Each poll now takes the place of the last.
                connection.unanswered.pop()
            frame = self._frame(DATA) if connection.own else self._call(0)
        elif wants_answer := self._has_data():
            packet = self._next_packet()
            frame = self._frame(DATA)._replace(sequence=packet.sequence, payload=packet.payload)
        else:
            frame = self._frame(ACK)
        data = frame.pack()
        if packet:
            mode = self._mode = self._rate.choose(len(data))
        # The transmitter's buffers hide how much air time is spoken for, so the clock must tell.
        self._free_at = max(self._free_at, now) + self._rate.air_time(len(data), mode)
        if wants_answer:
            connection.unanswered.append(_Unanswered(frame.number, self._free_at, mode, packet))
        self._out.air.append((data, mode))

    def _next_packet(self) -> _Packet:
        connection = self._connection
        if connection.lost:
            self._counts["repeats"] += 1
            return connection.lost.popleft()
        sequence = (connection.oldest + len(connection.in_flight)) % _SEQUENCES
        connection.in_flight.append(packet := _Packet(sequence, self._queue.popleft()))
        return packet

    def _call(self, destination: int) -> Frame:
        return Frame(self._address, CALL, self._spare, destination, self._heard_db)

    def _frame(self, kind: int) -> Frame:
        connection = self._connection
        connection.number += kind == DATA
        connection.owes_ack = False
        held = sum(1 << (it - connection.expected - 1) % _SEQUENCES for it in connection.held)
        start = self._address, kind, connection.own, connection.peer, self._heard_db
        return Frame(*start, connection.number, connection.echo, connection.expected, held)
