"""The whole link through Jakes fading. `scripts/benchmark thresholds` has finer figures."""

import functools

import pytest
import scattering
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

embedded = functools.partial(Link, pilots="embedded")
ETU = Link.for_channel(3.84e6, 5e-6, 3700, "qpsk", "ldpc-3/4")
CASES = [
    (embedded(), "EVA", 3, 5),
    (embedded(), "EVA", 120, 5),
    (embedded(), "EVA", 500, 5),
    (embedded("qpsk", "ldpc-5/6"), "EVA", 500, 10),
    (embedded("16qam", "ldpc-3/4"), "TDL-C", 500, 16),
    (embedded("64qam", "ldpc-3/4"), "EVA", 500, 23),
    (ETU, "ETU", 1000, 8.5),
]


def ends(link):
    return BurstBuilder(link), BurstReceiver(link, paths=False)


@pytest.mark.parametrize(("link", "profile", "speed_kmh", "snr_db"), CASES)
def test_nine_packets_in_ten_arrive_and_all_with_6_db_more(link, profile, speed_kmh, snr_db):
    assert scattering.losses(ends(link), profile, speed_kmh, snr_db, range(40)) <= 4
    assert scattering.losses(ends(link), profile, speed_kmh, snr_db + 6, range(40, 70)) == 0


@pytest.mark.parametrize(("length", "count"), [(20, 100), (20_000, 10)])
def test_short_and_long_packets_need_no_more(length, count):
    assert scattering.losses(ends(embedded()), "EVA", 500, 5, range(count), length) <= count / 10
