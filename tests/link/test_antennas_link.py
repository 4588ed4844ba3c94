"""A burst at several antennas on one clock."""

import impairments
import numpy as np
import oracle
import pytest
import scattering
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link

LINK, LENGTH = Link(), 1000


def delivered(receiver, samples):
    return [it for it in receiver.push(samples) + receiver.finish() if it.payload is not None]


def arrivals(count, snrs_db, seed=0, length=LENGTH):
    """Each payload, and its samples through a channel of its own to each antenna."""
    rng, builder = np.random.default_rng(seed), BurstBuilder(LINK)
    for _ in range(count):
        payload = rng.bytes(length)
        yield payload, scattering.at_antennas(builder.build(payload), "EVA", 500, snrs_db, rng)


@pytest.mark.parametrize(("antennas", "snr_db"), [(2, 1), (4, -1.5)])
def test_antennas_deliver_what_one_cannot(antennas, snr_db):
    all_of, one, counts = BurstReceiver(LINK, antennas=antennas), BurstReceiver(LINK), np.zeros(2)
    for _, heard in arrivals(60, [snr_db] * antennas):
        counts += len(delivered(all_of, heard)), len(delivered(one, heard[0]))
    assert counts[0] >= 54 and counts[1] <= 3


def jammers(rng, size):
    other = BurstBuilder(Link(sps=3)).build(rng.bytes(2000))
    return {
        "dead": np.zeros(size),
        "noise": oracle.noise(rng, size, 40),
        "tone": 6 * np.exp(0.2j * np.arange(size)) + oracle.noise(rng, size, 0.04),
        "constant": np.full(size, 0.3 - 1j),
        "another link": 30 * np.resize(other, size),
        "not a number": np.full(size, np.nan),
    }


@pytest.mark.parametrize("kind", jammers(np.random.default_rng(0), 8))
def test_a_useless_antenna_does_no_harm(kind):
    both, one, counts = BurstReceiver(LINK, antennas=2), BurstReceiver(LINK), np.zeros(2)
    rng = np.random.default_rng(1)
    for index, (_, (heard,)) in enumerate(arrivals(40, [3.3])):
        rows = [heard, jammers(rng, heard.size)[kind]][:: 1 if index % 2 else -1]
        found = delivered(both, np.array(rows))
        counts += len(found), len(delivered(one, heard))
        assert all(np.argmax(it.antenna_snr_db) == 1 - index % 2 and len(it.paths) for it in found)
    assert counts[1] >= 30 and counts[0] >= counts[1] - 2


@pytest.mark.parametrize("gain_db", [0, 30, -30])
def test_each_antenna_has_its_snr_whatever_its_gain(gain_db):
    receiver = BurstReceiver(LINK, antennas=3)
    for payload, heard in arrivals(5, [20, 5, 12]):
        heard[1] = (heard[1] + 0.1) * 10 ** (gain_db / 20)
        (burst,) = delivered(receiver, heard)
        assert burst.payload == payload
        assert burst.antenna_snr_db == pytest.approx([20, 5, 12], abs=1.2)
        assert burst.snr_db == pytest.approx(10 * np.log10(100 + 3.2 + 15.8), abs=1.2)


@pytest.mark.parametrize("options", [{"threads": 2}, {"paths": False}, {"swap_iq": True}])
def test_the_result_does_not_depend_on_how_the_stream_is_cut(options):
    rng, sent = np.random.default_rng(0), [*arrivals(3, [4, 4]), *arrivals(1, [9, 6], 1, 30_000)]
    heard = np.hstack([it for _, it in sent])
    heard = 1j * heard.conj() if "swap_iq" in options else heard
    heard[0] += impairments.tone(rng, heard.shape[1], 217e3, 0)
    whole, cut = (BurstReceiver(LINK, antennas=2, **options) for _ in range(2))
    bursts = whole.push(heard) + whole.finish()
    parts = np.split(heard, np.sort(rng.integers(0, heard.shape[1], 50)), axis=1)
    assert [it.payload for it in bursts] == [payload for payload, _ in sent]
    assert [it for part in parts for it in cut.push(part)] + cut.finish() == bursts


def test_what_cannot_be_combined_is_refused():
    with pytest.raises(ValueError, match="antennas must be a whole number from 1 to 4"):
        BurstReceiver(LINK, antennas=5)
    with pytest.raises(ValueError, match="embedded"):
        BurstReceiver(Link(pilots="block"), antennas=2)
    for shape in (100,), (100, 2), (3, 100):
        with pytest.raises(ValueError, match="a row for each of 2 antennas"):
            BurstReceiver(LINK, antennas=2).push(np.zeros(shape, complex))


@pytest.mark.parametrize("late", [-5000, 900, 5000])
def test_another_station_at_one_antenna_does_not_cut_off_the_better_one(late):
    rng, ours, theirs = np.random.default_rng(0), BurstBuilder(LINK), BurstBuilder(LINK)
    sent = [rng.bytes(LENGTH) for _ in range(6)]
    wanted = np.pad(np.concatenate([*map(ours.build, sent)]), 6000)
    other = np.pad(np.concatenate([theirs.build(rng.bytes(LENGTH)) for _ in sent]), 6000)
    heard = [wanted, np.roll(other, late)]
    heard = [
        it + oracle.noise(rng, it.size, var)
        for it, var in zip(heard, (2.5e-4, 2.5e-3), strict=True)
    ]
    found = [it.payload for it in delivered(BurstReceiver(LINK, antennas=2), np.array(heard))]
    assert [it for it in found if it in sent] == sent
