"""The two-way protocol on a simulated clock."""

import collections
import json
import math
import pickle
import random
from pathlib import Path

import pytest
from gnuradio.otfs_cs.link import Arq, Link
from gnuradio.otfs_cs.link.adaptation import THRESHOLDS_DB
from gnuradio.otfs_cs.link.arq import CALL, DATA, MAX_PACKET, WINDOW, Frame
from link.stations import Stations, air_time

FAST, SLOW = Link(samp_rate=2e6), Link.for_audio()
GOLDEN = Path(__file__).parents[1] / "golden" / "arq-v1.json"


def numbered(count, size=100, first=0):
    return [
        k.to_bytes(4, "big").ljust(size, b"%c" % (k % 251)) for k in range(first, first + count)
    ]


def cable(delay=0.005, is_up=lambda side, data, end: True, snr_db=30):
    return lambda side, data, mode, end: [(delay, 1 - side, snr_db)] * is_up(side, data, end)


def unruly(rng):
    """It loses, repeats and delays bursts, some by seconds, and leaks them to their sender."""
    loss = rng.choice([0, 0.1, 0.5])

    def channel(side, data, mode, end):
        listeners = [1 - side] * (rng.random() > loss) * rng.choice([1, 1, 1, 2, 3])
        for listener in listeners + [side] * (rng.random() < 0.2):
            delay = rng.choice([0.003] * 7 + [0.03, 0.3, 3]) * rng.random()
            yield delay, listener, rng.uniform(-5, 40)

    return channel


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_each_packet_arrives_once_and_in_order_or_its_sender_is_told(seed, restarts):
    rng = random.Random(seed)
    timeout_s = rng.choice([0.5, 300]) if restarts else 300
    pair = Stations(FAST, unruly(rng), seed, timeout_s=timeout_s)
    sent, orphans = [[], []], [set(), set()]
    told = [0, 0]  # Where the packets and the failures of a side's present life begin.
    born = [0, 0]

    def check_confirmed(side):
        """What a station has neither kept nor returned has arrived. Returns what it has kept."""
        failed = {payload for payload, _ in pair.failed[side][told[side] :]}
        rest, status = (
            [it for it in sent[side][born[side] :] if it not in failed],
            pair.status(side),
        )
        assert (status["failed"], status["acknowledged"] + status["backlog"]) == (
            len(failed),
            len(rest),
        )
        assert set(rest[: status["acknowledged"]]) <= set(pair.delivered[1 - side])
        return rest[status["acknowledged"] :]

    for _ in range(40):
        side, chance = rng.randrange(2), rng.random()
        if restarts and chance < 0.2:
            orphans[side].update(check_confirmed(side))  # They die with their sender.
            born[side], told[side] = len(sent[side]), len(pair.failed[side])
            pair.restart(side)
        elif chance < 0.3:
            pair.hear(side, b"\1\0"[: rng.randrange(3)] + rng.randbytes(rng.randrange(80)))
        elif chance < 0.4 and (earlier := pair.aired[rng.randrange(2)]):
            pair.hear(side, rng.choice(earlier)[1])
        else:
            new = numbered(rng.randrange(9), rng.choice([4, 60, 700]) + side, len(sent[side]))
            sent[side] += new
            pair.send(side, *new)
        pair.run(rng.choice([0, 0.004, 0.02, 0.5]))
    pair.run()

    for side in 0, 1:
        assert check_confirmed(side) == []
        delivered = pair.delivered[1 - side]
        assert delivered == [it for it in sent[side] if it in set(delivered)]
        assert restarts or (delivered == sent[side] and not pair.failed[side])
    # Whatever has happened, the link is usable again.
    pair.channel = cable()
    for side in 0, 1, 0, 1:
        pair.send(side, b"again")
        pair.run()
    assert [it[-1] for it in pair.delivered] == [b"again"] * 2


@pytest.mark.parametrize("side", [0, 1])
def test_a_restart_fails_only_what_was_under_way(side):
    pair, sent = Stations(FAST, cable()), numbered(100)
    pair.send(1 - side, *sent)
    pair.run(until=lambda: len(pair.delivered[side]) == 30)
    pair.restart(side)
    pair.run()
    failed = [payload for payload, reason in pair.failed[1 - side] if reason == "restart"]
    assert 0 < len(failed) < 30 and set(failed + pair.delivered[side]) == set(sent)
    assert pair.delivered[side][-40:] == sent[-40:] and pair.now < 0.5


@pytest.mark.parametrize("dead", [{0}, {1}, {0, 1}], ids=["there", "back", "both ways"])
def test_every_packet_outlasts_an_outage_with_a_poll_a_second(dead):
    channel = cable(is_up=lambda side, data, end: side not in dead or not 0.1 < end < 290)
    pair, sent = Stations(FAST, channel), numbered(300)
    pair.send(0, *sent)
    pair.run(100)
    assert not pair.status(0)["connected"] and pair.status(0)["goodput_bps"] == 0
    pair.run()
    assert pair.delivered[1] == sent and not pair.failed[0] and pair.now < 292
    assert len(pair.aired[0]) < 300 + 290 + 150 and pair.status(0)["connected"]
    assert (pair.status(0)["repeats"] == 0) == (dead == {1})


def test_an_outage_is_not_taken_for_a_round_trip():
    """The first answer is lost, and the next that echoes the same frame comes 100 s later."""
    pair = Stations(FAST, cable())
    pair.send(0, b"first")
    pair.run()
    pair.send(0, b"unanswered")
    pair.channel = cable(is_up=lambda *_: False)
    pair.run(100)
    pair.channel = cable(is_up=lambda side, data, end: side == 1)
    pair.send(1, b"reply")
    pair.run(0.1)
    assert pair.status(0)["backlog"] == 0 and pair.status(0)["round_trip_s"] < 0.05


@pytest.mark.parametrize("from_s", [0, 0.1])
def test_the_sender_is_told_when_the_peer_stays_away_and_the_link_comes_back(from_s):
    pair = Stations(FAST, cable(is_up=lambda side, data, end: not from_s < end < 400))
    pair.send(0, *(sent := numbered(300)))
    pair.run()
    assert pair.now == pytest.approx(300, abs=0.2) and pair.status(0)["backlog_bytes"] == 0
    assert pair.failed[0] == [(it, "timeout") for it in sent[pair.status(0)["acknowledged"] :]]
    pair.run(200)
    pair.send(0, b"later")
    pair.run()
    assert pair.delivered[1] == [*sent[: len(pair.delivered[1]) - 1], b"later"]


def test_both_counters_wrap(monkeypatch):
    ids = iter(range(2**32 - 50, 2**32))
    monkeypatch.setattr(Arq, "_new_id", lambda self: next(ids))
    rng = random.Random(0)
    pair = Stations(FAST, cable(is_up=lambda *_: rng.random() > 0.2))
    pair.send(0, b"first")
    pair.run()
    pair.ends[0]._connection.number += 2**16 - 50
    pair.send(0, *(sent := numbered(200)))
    pair.run()
    frames = [it for _, data, _ in pair.aired[0] if (it := Frame.unpack(data)).payload]
    assert {0, 2**32 - 1} < {it.sequence for it in frames} and frames[-1].number < 500
    assert pair.delivered[1] == [b"first", *sent] and pair.status(0)["repeats"] < 80


def test_only_what_is_lost_is_repeated_and_the_window_bounds_what_is_held():
    sent, tries = numbered(600), collections.Counter()

    def is_up(side, data, end):
        tries[payload := Frame.unpack(data).payload] += 1
        return payload != sent[7] or tries[payload] > 100

    pair = Stations(FAST, cable(is_up=is_up), adapt=False)
    pair.send(0, *sent)
    pair.run(until=lambda: tries[sent[7]] == 100)
    assert sum(it in tries for it in sent) == 7 + WINDOW and pair.delivered[1] == sent[:7]
    pair.run()
    assert pair.delivered[1] == sent and pair.status(0)["repeats"] == 100
    assert {mode for side in pair.aired for *_, mode in side} == {("qpsk", "ldpc-1/2")}


@pytest.mark.parametrize(("link", "delay"), [(FAST, 0.002), (FAST, 0.3), (SLOW, 1.0)])
def test_timers_follow_the_round_trip_and_acknowledgements_ride_on_data(link, delay):
    pair, sent = Stations(link, cable(delay), adapt=False), numbered(200, 500)
    for side in 0, 1:
        pair.send(side, *sent)
    pair.run(until=lambda: len(pair.delivered[1]) == 190)
    burst, status = link.air_time(524), pair.status(0)
    frames = [Frame.unpack(data) for _, data, _ in pair.aired[0]]
    first = max(k for k, it in enumerate(frames) if it.payload == sent[100])
    assert all(it.payload for it in frames[first : first + 99]) and status["repeats"] == 0
    assert 0.9 * burst < status["round_trip_s"] - 2 * delay < 2.1 * burst + 0.011
    pair.run()
    assert pair.delivered == [sent, sent] and pair.now < 206 * burst + 8 * delay + 0.03


def test_goodput_is_that_of_the_payload():
    pair = Stations(FAST, cable(), adapt=False)
    pair.send(0, *numbered(400, 1000))
    pair.run(3)
    assert pair.status(0)["goodput_bps"] == pytest.approx(8000 / FAST.air_time(1024), rel=0.01)


def test_a_busy_transmitter_holds_the_next_frame_back():
    station = Arq(FAST)
    station.sent(2.0, now=1.0)
    station.send(b"x", now=1.0)
    assert station.step(1.0).air == [] and station.due == 3.0


def test_a_station_ignores_its_own_frames_and_those_of_another_address():
    pair = Stations(FAST, lambda side, *_: [(0.001, 0, 20), (0.001, 1, 20)])
    pair.ends[1] = Arq(FAST, address=1)
    pair.send(0, b"to nobody")
    pair.run(5)
    assert pair.delivered == [[], []] and pair.aired[1] == []
    assert {Frame.unpack(data)[1:4:2] for _, data, _ in pair.aired[0]} == {(CALL, 0)}
    assert pair.status(0)["ignored"] == pair.status(1)["ignored"] == len(pair.aired[0]) > 3


def test_random_bytes_change_nothing_and_take_no_memory():
    pair, rng = Stations(FAST, cable()), random.Random(0)
    pair.send(0, b"before")
    pair.run()
    size = len(pickle.dumps(vars(pair.ends[1]._connection)))
    for _ in range(3000):
        start = rng.choice([b"", b"\1\0", b"\1\0\x80", b"\1\0\0\0" + bytes(rng.randrange(21))])
        pair.hear(rng.randrange(2), start + rng.randbytes(rng.randrange(60)), rng.gauss(0, 100))
        pair.run(0.001)
    assert len(pickle.dumps(vars(pair.ends[1]._connection))) == size
    pair.send(0, b"after")
    pair.run()
    assert pair.delivered == [[], [b"before", b"after"]] and pair.failed == [[], []]


def test_a_packet_that_cannot_be_taken_is_refused():
    pair = Stations(FAST, cable(), max_queue_bytes=70_000)
    for size in 0, MAX_PACKET + 1:
        with pytest.raises(ValueError, match=f"1 to 65479 bytes, not {size}"):
            pair.send(0, bytes(size))
    with pytest.raises(ValueError, match="2 packets are waiting already"):
        pair.send(0, *[bytes(MAX_PACKET)] * 3)
    pair.run()
    assert pair.delivered[1] == [bytes(MAX_PACKET)] * 2 and pair.status(0)["failed"] == 3


@pytest.mark.parametrize(
    "bad",
    [{"link": 5}, {"address": 256}, {"adapt": "no"}, {"timeout_s": 0}, {"max_queue_bytes": 0}],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Arq(**{"link": FAST, **bad})


def test_the_frames_of_version_1_stay_as_they_are():
    frames = json.loads(GOLDEN.read_text())
    assert {it["kind"] for it in frames} == set(range(DATA + 1))
    for fields in frames:
        data, snr_db = bytes.fromhex(fields.pop("bytes")), fields.pop("snr_db")
        fields["payload"] = fields["payload"].encode()
        frame = Frame(**fields, snr_db=math.nan if snr_db is None else snr_db)
        assert frame.pack() == data and repr(Frame.unpack(data)) == repr(frame)
        assert Frame.unpack(b"\2" + data[1:]) is None


class Radio:
    """A model in which each mode needs `offset_db` more than its threshold."""

    def __init__(self, snr_db, offset_db=0.0, loss=0.0):
        self.snr_db, self.offset_db, self.loss = snr_db, offset_db, loss
        self.rng = random.Random(0)

    def chance(self, mode):
        margin = self.snr_db - self.offset_db - THRESHOLDS_DB[mode]
        return (1 - self.loss) / (1 + math.exp(-margin / 0.5))

    def best(self):
        return max(self.chance(it) * 8000 / air_time(FAST, it, 1024) for it in THRESHOLDS_DB)

    def __call__(self, side, data, mode, end):
        heard = 0.003, 1 - side, self.rng.gauss(self.snr_db, 0.5)
        return [heard] * (self.rng.random() < self.chance(mode))


@pytest.mark.parametrize(
    "radio",
    [Radio(4), Radio(13), Radio(40), Radio(11, -3), Radio(30, 18), Radio(18, loss=0.2)],
    ids=["weak", "fair", "strong", "a kinder channel", "a misleading SNR", "losses in any mode"],
)
def test_the_mode_is_near_the_best(radio):
    pair = Stations(FAST, radio)
    pair.send(0, *numbered(600, 1000))
    pair.run()
    assert 600 * 8000 / pair.now > 0.85 * radio.best()


@pytest.mark.parametrize(("before", "after"), [(5, 20), (20, 5), (25, 10)])
def test_the_mode_follows_a_step_within_30_packets(before, after):
    pair = Stations(FAST, radio := Radio(before))
    pair.send(0, *numbered(200, 1000))
    pair.run(until=lambda: len(pair.aired[0]) >= 100)
    radio.snr_db = after
    pair.run()
    for *_, mode in pair.aired[0][130:150]:
        assert radio.chance(mode) * 8000 / air_time(FAST, mode, 1024) > 0.7 * radio.best()


def test_pilot_blocks_get_only_the_modes_that_they_carry():
    pair = Stations(Link(pilots="block", samp_rate=2e6), cable())
    pair.send(0, *numbered(5, 1000))
    pair.run()
    assert {mode for *_, mode in pair.aired[0]} == {("bpsk", "conv"), ("64qam", "conv")}
