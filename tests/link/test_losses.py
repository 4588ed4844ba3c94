"""Lost packets are counted from the gaps in their numbers, whether or not they were found."""

import numpy as np
import pytest
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link
from impairments import noise

pytestmark = pytest.mark.parametrize(
    "link", [Link(pilots="block"), Link()], ids=["block", "embedded"]
)
WRAP = 1 << 32


def sent(link, numbers, harm=None):
    """Bursts with these `numbers`. `harm` says by a burst's index what is done to it."""
    rng, builder, parts = np.random.default_rng(0), BurstBuilder(link), []
    header, payload = (1450, 3100) if link.pilots == "block" else (850, 3000)
    for index, builder.sequence in enumerate(numbers):
        burst, kind = builder.build(rng.bytes(400)), (harm or {}).get(index)
        if kind:
            burst[{"faded": 0, "header": header, "crc": payload}[kind] :] = 0
        parts.append(burst)
    samples = np.pad(np.concatenate(parts), 200)
    return (samples + noise(rng, samples.size, -20)).astype(np.complex64)


def heard(link, samples, receiver=None, **options):
    receiver = receiver or BurstReceiver(link, paths=False, **options)
    bursts = receiver.push(samples) + receiver.finish()
    return receiver, [burst.missing for burst in bursts if burst.payload]


@pytest.mark.parametrize("threads", [1, 3])
def test_each_loss_counts_once_however_it_came_about(link, threads):
    rng = np.random.default_rng(1)
    lost = rng.choice(np.arange(1, 69), 28, replace=False).tolist()
    harm = {index: ("faded", "header", "crc")[i % 3] for i, index in enumerate(lost)}
    receiver, missing = heard(link, sent(link, range(70), harm), threads=threads)
    counts, status = receiver.counts, receiver.status
    assert (counts["missing"], counts["header"], counts["crc"]) == (28, 9, 9)
    assert missing == (np.diff(np.setdiff1d(range(70), lost), prepend=-1) - 1).tolist()
    assert status.loss_rate == 0.4 and status.cause != "ok" and "40%" in status.text


@pytest.mark.parametrize(
    ("numbers", "harm", "missing", "count"),
    [
        pytest.param([500, 501], {}, [0, 0], 0, id="joined late"),
        pytest.param([WRAP - 2, WRAP - 1, 0], {}, [0, 0, 0], 0, id="wraps"),
        pytest.param([WRAP - 2, 1], {}, [0, 2], 2, id="gap across the wrap"),
        pytest.param([7, 8, 0, 1], {}, [0] * 4, 0, id="restart"),
        pytest.param([3 << 30, 0], {}, [0, 0], 0, id="restart late in the count"),
        pytest.param([7, 0, 1, 2], {1: "faded", 2: "faded"}, [0, 2], 2, id="restart unheard"),
        pytest.param([900, 800], {}, [0, 0], 0, id="no time for a restart"),
        pytest.param([4, 4], {}, [0, 0], 0, id="twice"),
        pytest.param([0, 1], {0: "crc"}, [1], 1, id="first payload"),
        pytest.param([0, 1], {0: "header"}, [1], 1, id="first header"),
        pytest.param([0, 1], {1: "crc"}, [0], 1, id="last payload"),
        pytest.param([0, 1], {1: "header"}, [0], 1, id="last header"),
        pytest.param([0, 9, 1], {1: "header"}, [0, 0], 0, id="a neighbour's header"),
    ],
)
def test_what_a_run_of_numbers_means(link, numbers, harm, missing, count):
    receiver, found = heard(link, sent(link, numbers, harm))
    assert (found, receiver.counts["missing"]) == (missing, count)


def test_the_count_goes_on_into_the_next_stream(link):
    receiver, _ = heard(link, sent(link, [0, 1], {1: "header"}))
    assert heard(link, sent(link, [4]), receiver)[1] == [3] and receiver.counts["missing"] == 3


def test_a_burst_that_is_cut_short_is_missing_unless_it_is_sent_again(link):
    receiver, _ = heard(link, sent(link, [0, 1])[:-2500])
    assert receiver.counts["missing"] == 1 and receiver.status.cause == "ok"
    assert heard(link, sent(link, [1]), receiver)[1] == [0] and receiver.counts["missing"] == 0


def test_the_status_is_not_ok_while_a_tenth_are_lost(link):
    receiver, _ = heard(link, sent(link, [*range(8), 9]))
    assert (receiver.status.cause, receiver.status.loss_rate) == ("loss", 0.1)
    heard(link, sent(link, [10]), receiver)
    assert receiver.status.cause == "ok" and "9%" in receiver.status.text
    heard(link, sent(link, range(1000, 1091)), receiver)
    assert (receiver.status.cause, receiver.status.loss_rate) == ("ok", 0.09)
