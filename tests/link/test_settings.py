"""`Link` with embedded pilots: its arguments, its copies, its times and `for_channel`."""

import copy
import dataclasses
import pickle
import re

import numpy as np
import pytest
from gnuradio.otfs_cs import Grid, Link, dsp
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

RATE = 2e6  # So a symbol lasts a microsecond.


def unpickled(value):
    return pickle.loads(pickle.dumps(value))


def test_each_kind_of_pilots_has_its_own_defaults():
    old, new = Link(pilots="Block"), Link()
    assert new == Link(pilots="Embedded") and (old.pilot_period, new.pilot_period) == (8, None)
    assert (old.pilots, old.code, old.grid, old.pilot_rows) == ("block", "conv", Grid(32, 16), None)
    assert (new.pilots, new.modulation, new.code) == ("embedded", "qpsk", "ldpc-1/2")
    assert (new.grid.delay_bins, new.grid.doppler_bins, new.pilot_rows) == (256, 4, 32)
    assert type(old.code) is type(new.code) is str
    rows = [Link(grid=Grid(bins, 4), pilots="embedded").pilot_rows for bins in (32, 64, 4096)]
    assert rows == [12, 16, 32]


def test_a_given_value_stays_though_it_is_the_other_default():
    old = Link(pilots="block")
    link = Link(code=old.code, grid=old.grid, pilots="embedded")
    assert (link.code, link.grid) == ("conv", Grid(32, 16))
    with pytest.raises(ValueError, match="ldpc-1/2"):
        Link(code=Link().code, pilots="block")


@pytest.mark.parametrize("clone", [lambda link: link, copy.copy, copy.deepcopy, unpickled])
@pytest.mark.parametrize(
    ("arguments", "pilots"),
    [
        ({"pilots": "block"}, "block"),
        ({"pilot_period": 8}, "block"),
        ({"pilot_period": 0, "code": "none"}, "block"),
        ({"modulation": "16qam", "code": "conv", "grid": Grid(32, 16, 32)}, "block"),
        ({"grid": Grid(16, 16)}, "block"),
        ({"grid": Grid(64, 32, 48)}, "block"),
        ({"code": "conv"}, "embedded"),
        ({"grid": Grid(128, 8)}, "embedded"),
        ({"grid": Grid(128, 8, 16), "pilot_rows": 20}, "embedded"),
        ({"grid": Grid(128, 8, 16), "code": "ldpc-1/2"}, "embedded"),
        ({"grid": Grid(128, 8, 16), "pilots": "embedded", "pilot_period": 8}, "embedded"),
    ],
)
def test_what_only_pilot_blocks_use_implies_them(arguments, pilots, clone):
    link = Link(**arguments)
    assert link == Link(**arguments | {"pilots": pilots}) == dataclasses.replace(clone(link))
    assert dataclasses.replace(clone(Link()), **arguments) == link


def test_pilots_that_were_given_stay():
    assert dataclasses.replace(Link(pilots="embedded"), pilot_period=4) == Link()
    assert dataclasses.replace(Link(pilot_period=4), pilot_period=None) == Link(pilots="block")


@pytest.mark.parametrize("clone", [lambda link: link, copy.copy, copy.deepcopy, unpickled])
def test_replace_changes_only_what_it_names(clone):
    link = Link(pilots="embedded", grid=Grid(128, 8, 0, 1e6), pilot_rows=20)
    assert clone(link) == link == dataclasses.replace(clone(link)) and hash(clone(link)) == hash(
        link
    )
    changed = dataclasses.replace(clone(link), code="conv", sps=4)
    assert changed == Link("qpsk", "conv", 4, link.grid, pilots="embedded", pilot_rows=20)
    switched = dataclasses.replace(clone(Link(pilots="block")), pilots="embedded")
    assert switched == Link("qpsk", "conv", grid=Grid(32, 16), pilots="embedded")


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("pilots", {"pilots": "scattered"}),
        ("pilots", {"pilots": None}),
        ('pilots="embedded"', {"pilots": "block", "code": "ldpc-1/2"}),
        ('pilots="embedded"', {"pilots": "block", "pilot_rows": 32}),
        ("code", {"code": "ldpc"}),
        *(("pilot_rows", {"pilot_rows": rows}) for rows in (11, 241, 32.5, "32")),
        ("pilot_rows", {"pilot_rows": 257, "grid": Grid(1024, 2)}),
        *(("grid", {"grid": it}) for it in (Grid(31, 8), Grid(4097, 1), Grid(256, 257), None)),
    ],
)
def test_a_bad_link_names_the_argument(name, arguments):
    with pytest.raises(ValueError, match=name):
        Link(**{"pilots": "embedded"} | arguments)


@pytest.mark.parametrize("pilots", ["block", "embedded"])
def test_air_time_and_payload_rate(pilots):
    link = Link("16qam", sps=4, samp_rate=RATE, pilots=pilots)
    for length in (1, 1500, 9000):
        seconds = len(BurstBuilder(link).build(bytes(length))) / RATE
        assert link.air_time(length) == pytest.approx(seconds)
        assert link.payload_rate(length) == pytest.approx(8 * length / seconds)
    assert link.payload_rate() == link.payload_rate(1500)
    for length in (0, 65536, 1.5):
        with pytest.raises(ValueError, match="length"):
            link.air_time(length)
    with pytest.raises(ValueError, match="samp_rate"):
        Link(pilots=pilots).payload_rate()


def spread(low, high):
    """Zero, or evenly over so many decades."""
    return st.integers(100 * low - 20, 100 * high).map(lambda n: (n >= 100 * low) * 10 ** (n / 100))


@settings(max_examples=100)
@given(
    delay=st.integers(0, 16) | st.integers(0, 127),
    doppler=spread(1, 4),
    scheme=st.sampled_from([("qpsk", "ldpc-1/2", 15), ("64qam", "ldpc-3/4", 32)]),
    share=st.sampled_from([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95]),
    length=st.sampled_from([30, 1000]),
    seed=st.integers(0, 1000),
)
@example(delay=4, doppler=7812, scheme=("qpsk", "ldpc-1/2", 15), share=0.5, length=1000, seed=0)
@example(delay=28, doppler=1953, scheme=("qpsk", "ldpc-1/2", 15), share=0.5, length=1000, seed=0)
@example(delay=124, doppler=390, scheme=("qpsk", "ldpc-1/2", 15), share=0.5, length=1000, seed=0)
@example(delay=2, doppler=13400, scheme=("qpsk", "ldpc-1/2", 15), share=0.5, length=1000, seed=0)
@example(delay=127, doppler=1580, scheme=("qpsk", "ldpc-1/2", 15), share=0.5, length=30, seed=0)
def test_a_link_for_a_channel_carries_packets_at_its_limits(
    delay, doppler, scheme, share, length, seed
):
    """Two paths at opposite corners. At one delay, equal ones could cancel for a whole burst."""
    assume(delay >= 2 or abs(share - 0.5) > 0.2)
    try:
        link = Link.for_channel(RATE, delay / 1e6, doppler, *scheme[:2])
    except ValueError:
        assume(False)
    assert (link.modulation, link.code, link.samp_rate) == (*scheme[:2], RATE)
    rng = np.random.default_rng(seed)
    channel = dsp.MultipathChannel(
        (np.array([0, delay]) + rng.random()) / 1e6,
        rng.permutation([-doppler, doppler]),
        np.sqrt([share, 1 - share]) * np.exp(2j * np.pi * rng.random(2)),
        RATE,
        0.2 * np.sqrt(2) * 10 ** (-scheme[2] / 20),
        seed,
        carrier_offset_hz=rng.uniform(-3e4, 3e4),
    )
    payload = rng.bytes(length)
    samples = channel.process(np.pad(BurstBuilder(link).build(payload), (100, 400)))
    assert [it.payload for it in BurstReceiver(link, paths=False).push(samples)] == [payload]


@settings(max_examples=200)
@given(spread(-7, -2), spread(0, 5), st.sampled_from([2, 5]), st.just(0) | spread(3, 8))
def test_a_refusal_names_a_rate_that_serves_or_there_is_none(delay, doppler, sps, drift):
    def refusal(rate):
        try:
            Link.for_channel(rate, delay, doppler, sps=sps, doppler_rate_hz_s=drift)
        except ValueError as error:
            return str(error)

    if (reason := refusal(RATE)) and (remedy := re.search(r"(\w+) samp_rate to (.*)", reason)):
        assert refusal(float(remedy[2])) is None
        assert remedy[1] == ("raise" if float(remedy[2]) > RATE else "lower")
    elif reason:
        assert "no sample rate helps" in reason and all(map(refusal, np.geomspace(1e2, 1e10, 100)))


@pytest.mark.parametrize(
    ("arguments", "frame"),
    [
        ((2e6, 5e-6, 100), (512, 2, 32)),
        ((2e6, 5e-6, 1000), (200, 4, 24)),
        ((2e6, 50e-6, 200), (864, 2, 108)),
        ((2e6, 10e-6, 4000), (56, 16, 28)),
    ],
)
def test_a_channel_keeps_its_frame_since_the_other_end_may_be_older(arguments, frame):
    link = Link.for_channel(*arguments)
    assert (link.grid.delay_bins, link.grid.doppler_bins, link.pilot_rows) == frame


def arrives(link, channel, length):
    payload = np.random.default_rng(0).bytes(length)
    samples = channel.process(np.pad(BurstBuilder(link).build(payload), (100, 400)))
    return [it.payload for it in BurstReceiver(link, paths=False).push(samples)] == [payload]


@pytest.mark.parametrize(("delay", "doppler"), [(0.5e-3, 15), (0.5e-3, 20), (6e-3, 15)])
def test_flutter_has_a_frame(delay, doppler):
    link = Link.for_channel(3000, delay, doppler)
    rays = dsp.Profile([0, delay], [0, 0]).draw_spread(10, "gaussian")
    assert arrives(link, dsp.MultipathChannel(*rays, 3000, 0.05), 510)


@pytest.mark.parametrize("rate", [-150, -50, 10, 400])
@pytest.mark.parametrize("length", [30, 6000])
def test_a_frame_follows_a_doppler_rate(rate, length):
    link = Link.for_channel(19200, 2e-4, 3, doppler_rate_hz_s=rate)
    paths = [0, 2e-4], [3, -3], [0.8, 0.6j]
    assert arrives(link, dsp.MultipathChannel(*paths, 19200, 0.05, doppler_rate_hz_s=rate), length)


def test_a_doppler_rate_that_no_frame_follows_is_named():
    for rate in (-5000, np.nan):
        with pytest.raises(ValueError, match="doppler_rate_hz_s"):
            Link.for_channel(19200, 0, 0, doppler_rate_hz_s=rate)


@pytest.mark.parametrize("name", ["samp_rate", "max_delay_s", "max_doppler_hz", "sps"])
@pytest.mark.parametrize("value", [-1, np.nan, np.inf, None])
def test_for_channel_names_a_bad_argument(name, value):
    arguments = {"samp_rate": RATE, "max_delay_s": 1e-6, "max_doppler_hz": 100}
    with pytest.raises(ValueError, match=name):
        Link.for_channel(**arguments | {name: value})
