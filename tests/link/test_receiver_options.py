"""`BurstReceiver` at a radio's own rate and tuning, on several threads, and live."""

import copy
import dataclasses
import gc
import pickle
import subprocess
import sys
import threading
import time
import types

import numpy as np
import pytest
import scattering
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link
from gnuradio.otfs_cs.link.receive import decoding
from impairments import RATE, at_radio, noise

LINKS = {pilots: Link(pilots=pilots, samp_rate=RATE) for pilots in ("block", "embedded")}
each_format = pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
LINK = LINKS["embedded"]


def bursts_of(link, *lengths):
    rng, builder = np.random.default_rng(0), BurstBuilder(link)
    sent = [rng.bytes(length) for length in lengths]
    return sent, [builder.build(payload) for payload in sent]


def hopeless(burst):
    rng = np.random.default_rng(0)
    return burst + np.pad(noise(rng, burst.size - 4000, 8), (3700, 300))


def received(receiver, samples, size=None, **options):
    parts = np.split(samples, range(size, samples.size, size)) if size else [samples]
    return [it for part in parts for it in receiver.push(part, **options)] + receiver.finish()


def decoder_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("otfs_cs")}


@each_format
@pytest.mark.parametrize(
    ("rate", "offset", "swap"),
    [
        (2.048e6, 250e3, False),
        (2.4e6, -400e3, True),
        (2.4e6, 0, False),
        (2e6, 3e5, True),
        (1e7, 2e6, False),
    ],
)
def test_a_radios_rate_offset_and_dc_spike_leave_all_in_the_inputs_terms(link, rate, offset, swap):
    sent, bursts = bursts_of(link, 500, 1, 1500, 500)
    channel = dsp.MultipathChannel([0, 4.3e-6], [-90, 160], [0.8, 0.6j], RATE, 0.015)
    samples = channel.process(np.pad(np.concatenate(bursts), (1001, channel.latency)))
    samples = at_radio(samples[channel.latency :], rate, offset, swap) + 0.15 - 0.1j
    receiver = BurstReceiver(link, rate, offset_hz=offset, swap_iq=swap)
    got = receiver.push(samples)  # The last burst needs nothing after it.
    assert [burst.payload for burst in got] == sent
    starts = 1001 + np.cumsum([0] + [burst.size for burst in bursts])
    for burst, start, end in zip(got, starts, starts[1:], strict=False):
        arrivals = burst.start_sample / rate + burst.paths.delay[:2] / 1e6
        assert arrivals == pytest.approx(start / RATE + np.array([0, 4.3e-6]), abs=5e-8)
        assert abs(burst.start_sample / rate - start / RATE) < 1 / RATE
        assert burst.sample_count == round((end - start) * rate / RATE)
        assert abs(burst.carrier_offset * 1e6) < 100  # Counted from the offset.


@each_format
def test_results_do_not_depend_on_the_cut_with_a_tuner(link):
    _, bursts = bursts_of(link, 300, 20, 300)
    samples = np.concatenate(bursts)
    samples = at_radio(
        samples + noise(np.random.default_rng(0), samples.size, -15), 2.048e6, 1e5, True
    )
    samples[[5, 9000]] = np.nan, np.inf
    receiver = BurstReceiver(link, 2.048e6, offset_hz=1e5, swap_iq=True)
    first, *others = (received(receiver, samples[:-3000], size) for size in (None, 37, 4099))
    assert [burst.failure for burst in first] == [None, None, "truncated"]
    assert others == [first, first] and receiver.counts["bad_samples"] == 6


@each_format
def test_results_do_not_depend_on_the_threads(link, monkeypatch):
    monkeypatch.setattr(decoding, "WORTH_A_THREAD", 0)
    sent, (long, short, other) = bursts_of(link, 40_000, 100, 900)
    parts = short, long, hopeless(other), short, long[:400_000], other, short, long[:300_000]
    samples = np.concatenate(parts)
    samples = samples + noise(np.random.default_rng(0), samples.size, -17)
    receivers = [BurstReceiver(link, threads=threads) for threads in (1, 2, 5)]
    first, *others = (
        received(receiver, samples, size, wait=False)
        for receiver, size in zip(receivers, (None, 50_001, 7777), strict=True)
    )
    failures = [None, None, "crc", None, "truncated", None, None, "truncated"]
    assert [burst.failure for burst in first] == failures and first[1].payload == sent[0]
    for got, receiver in zip(others, receivers[1:], strict=True):
        assert got == first and receiver.counts == receivers[0].counts
        assert all(np.array_equal(a.symbols, b.symbols) for a, b in zip(got, first, strict=True))


@each_format
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize("options", [{}, {"threads": 2, "input_rate": 2.4e6}], ids=["plain", "all"])
def test_a_copy_made_within_a_long_burst_goes_on_by_itself(link, clone, options):
    sent, bursts = bursts_of(link, 10, 26_000)
    samples = at_radio(np.concatenate(bursts), options.get("input_rate", RATE))
    receiver, cut = BurstReceiver(link, paths=False, **options), samples.size * 3 // 4
    early = receiver.push(samples[:cut], wait=False)
    twin = clone(receiver)
    late = received(receiver, samples[cut:])
    assert [burst.payload for burst in early + late] == sent
    assert received(twin, samples[cut:]) == late


def test_only_heavy_bursts_go_to_threads_and_all_stay_in_order(monkeypatch):
    sent, bursts = bursts_of(LINK, *range(1, 61))
    clock, workers, work = threading.local(), {}, decoding.Job.work
    receiver = BurstReceiver(LINK, threads=2)

    def timed_work(*arguments):
        burst = work(*arguments)
        workers[burst.sequence] = threading.current_thread()
        clock.now = thread_time() + decoding.WORTH_A_THREAD * (10 if burst.sequence >= 40 else 0.1)
        return burst

    def thread_time():
        return getattr(clock, "now", 0.0)

    monkeypatch.setattr(decoding.Job, "work", timed_work)
    monkeypatch.setattr(decoding, "time", types.SimpleNamespace(monotonic=float))
    decoding.time.thread_time = thread_time
    assert [it.payload for it in received(receiver, np.concatenate(bursts), wait=False)] == sent
    here = [workers[number] is threading.current_thread() for number in (0, 39, 59)]
    assert here == [False, True, False]


def test_threads_end_with_the_stream_and_with_the_object():
    before, (_, (burst,)) = decoder_threads(), bursts_of(LINK, 10)
    receiver = BurstReceiver(LINK, threads=3)
    for end in receiver.finish, receiver.reset:
        assert receiver.push(np.tile(burst, 4)) and decoder_threads() - before
        end()
        assert not decoder_threads() - before
    receiver.push(np.tile(burst, 4), wait=False)
    threads = decoder_threads() - before
    del receiver, end
    gc.collect()
    for thread in threads:
        thread.join(60)
    assert not decoder_threads() - before


def test_threads_serve_a_program_whose_main_thread_has_ended():
    program = """
import threading
from gnuradio.otfs_cs.link import *
receiver, burst = BurstReceiver(Link(), threads=2), BurstBuilder(Link()).build(b"late")
def go():
    threading.main_thread().join()
    print(receiver.push(burst)[0].payload)
threading.Thread(target=go).start()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "b'late'", done.stderr


def test_an_error_in_a_decoder_reaches_the_caller(monkeypatch):
    receiver, (_, (burst,)) = BurstReceiver(LINK, threads=2), bursts_of(LINK, 10)
    with monkeypatch.context() as patch:
        patch.setattr(decoding.Job, "work", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            receiver.push(burst)
    assert receiver.push(burst)[0].payload


@pytest.fixture
def stalled(monkeypatch):
    """Decoders that wait for `gate`, on a clock that stands at `now`."""
    state, work = types.SimpleNamespace(now=0.0, gate=threading.Event()), decoding.Job.work

    def wait_and_work(*arguments):
        assert threading.current_thread() is threading.main_thread() or state.gate.wait(60)
        return work(*arguments)

    monkeypatch.setattr(decoding.Job, "work", wait_and_work)
    monkeypatch.setattr(decoding, "time", types.SimpleNamespace(monotonic=lambda: state.now))
    yield state
    state.gate.set()


@each_format
@pytest.mark.parametrize(
    ("delay", "failures"),
    [
        (0, ["crc", None, "crc", None, None]),
        (2 * decoding.HURRY, ["shed", None, "shed", None, None]),
        (2 * decoding.GIVE_UP, ["shed"] * 4 + [None]),
    ],
)
def test_live_sheds_hard_bursts_first(link, stalled, delay, failures):
    _, (good, bad) = bursts_of(link, 100, 1500)
    receiver = BurstReceiver(link, live=True)
    assert receiver.push(np.concatenate([hopeless(bad), good] * 2 + [good])) == []
    stalled.now = delay
    stalled.gate.set()
    assert [burst.failure for burst in receiver.collect(None)] == failures
    assert receiver.counts["shed"] == failures.count("shed")


@each_format
def test_live_never_waits_for_its_decoders_and_says_that_they_are_behind(link, stalled):
    _, (short, long) = bursts_of(link, 10, 40_000)
    receiver = BurstReceiver(link, live=True, threads=2)
    assert receiver.push(np.concatenate([long, *[short] * 30, long])) == []
    assert receiver.pending == 32
    stalled.now = 1.0
    stalled.gate.set()
    assert {burst.failure for burst in receiver.collect(None)} == {"shed"}
    assert receiver.status.cause == "overload"
    assert receiver.push(short, wait=True)[0].payload and receiver.status.cause == "ok"


@pytest.mark.parametrize(
    ("options", "more"), [({}, True), ({"live": True}, True), ({"patient": False}, False)]
)
def test_embedded_pilots_get_further_passes_unless_patient_is_false(options, more):
    link, rng = LINKS["embedded"], np.random.default_rng(0)
    receiver, builder = BurstReceiver(link, **options), BurstBuilder(link)
    for _ in range(20):  # Just over the threshold, which the first pass alone is 1 dB short of.
        receiver.push(
            scattering.on_air(builder.build(bytes(1000)), "EVA", 500, 3.3, rng), wait=True
        )
    assert (receiver.counts["delivered"] > 12) == more


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"input_rate": 0}, "input_rate"),
        ({"input_rate": "fast"}, "input_rate"),
        ({"input_rate": 1.2e6}, "raise input_rate"),
        ({"input_rate": 1e12}, "at most 1024 times"),
        ({"offset_hz": 4e5}, "lower offset_hz"),
        ({"offset_hz": np.nan}, "offset_hz"),
        ({"threads": 0}, "threads"),
        ({"threads": 1.5}, "threads"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        BurstReceiver(LINK, **options)


def test_a_rate_or_an_offset_needs_the_links_rate():
    for options in {"input_rate": 2.4e6}, {"offset_hz": 1e5}:
        with pytest.raises(ValueError, match="give the Link a samp_rate"):
            BurstReceiver(dataclasses.replace(LINK, samp_rate=None), **options)


def test_a_live_receivers_backlog_has_a_ceiling(monkeypatch):
    monkeypatch.setattr(decoding, "_LIVE_BACKLOG", 2)
    work = decoding.Job.work
    receiver = BurstReceiver(Link(), live=True)
    monkeypatch.setattr(decoding.Job, "work", lambda *it: time.sleep(0.02) or work(*it))
    bursts = receiver.push(np.tile(BurstBuilder(Link()).build(b"hello"), 20))
    assert receiver.pending <= 2 and len(bursts + receiver.finish()) == 20
    assert receiver.counts["delivered"] + receiver.counts["shed"] == 20
