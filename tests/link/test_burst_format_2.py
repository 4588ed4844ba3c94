"""Burst format 2 against a second transmitter, the specification's example and a recording."""

import itertools
import struct
from pathlib import Path

import burst_oracle
import numpy as np
import pytest
from burst_oracle import BITS, CODES, format_2
from gnuradio.otfs_cs import Grid, Link
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.link.format.header import Header, UnsupportedHeader
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

TESTS = Path(__file__).parents[1]
SCHEMES = list(itertools.product(BITS, CODES))


def embedded(*scheme, **settings):
    return Link(*scheme, pilots="embedded", **settings)


def as_specified(link, length, sequence=0x01020304):
    payload, builder = np.random.default_rng(0).bytes(length), BurstBuilder(link)
    builder.sequence = sequence
    expected = format_2(link, payload, sequence)
    assert_allclose(builder.build(payload), expected, atol=1e-5)
    assert link.burst_samples(length) == len(expected)
    return payload, expected


@pytest.mark.parametrize(
    ("link", "length"),
    [
        *((embedded(*scheme, grid=Grid(48, 5)), 1800) for scheme in SCHEMES),
        *((embedded(), length) for length in (1, 1792, 1793)),
        (embedded("64qam", "ldpc-5/6"), 65535),
        (embedded("16qam", "none", grid=Grid(32, 1), pilot_rows=16), 65535),
        (embedded("bpsk", "conv", grid=Grid(385, 3), pilot_rows=13, sps=3, rolloff=0.2), 2000),
        (embedded("64qam", "conv", grid=Grid(4096, 16), pilot_rows=256), 30000),
        (embedded(grid=Grid(272, 240), pilot_rows=256, sps=16, rolloff=0.5), 150),
    ],
)
def test_bursts_follow_the_specification(link, length):
    payload, expected = as_specified(link, length)
    assert [burst.payload for burst in BurstReceiver(link).push(expected)] == [payload]


@given(st.data(), st.sampled_from(SCHEMES), st.integers(1, 3000), st.integers(0, 2**32 - 1))
def test_bursts_on_any_grid_follow_the_specification(data, scheme, length, sequence):
    bins = data.draw(st.integers(32, 300) | st.integers(32, 4096))
    link = embedded(
        *scheme,
        grid=Grid(bins, data.draw(st.integers(1, min(70, 65536 // bins)))),
        pilot_rows=data.draw(st.integers(12, min(256, bins - 16))),
        sps=data.draw(st.integers(2, 5)),
        rolloff=data.draw(st.integers(20, 50)) / 100,
    )
    as_specified(link, length, sequence)


@pytest.mark.parametrize("pilots", ["block", "embedded"])
@given(st.sampled_from(list(BITS)), st.sampled_from(CODES[:2]), st.integers(1, 65535))
def test_a_link_knows_the_length_of_its_bursts(pilots, modulation, code, length):
    link = Link(modulation, code, pilots=pilots)
    assert link.burst_samples(length) == len(BurstBuilder(link).build(bytes(length)))


def example_rows():
    link, page = embedded(), []
    for length in (4, 1500, 4000):
        found = burst_oracle.segments(link, bytes(12), bytes(length))
        columns = zip(*((len(it) - 4, len(bits), count) for it, bits, count in found), strict=True)
        lists = (", ".join(map(str, column)) for column in columns)
        page.append((length, *lists, link.burst_samples(length)))

    def hexed(bits):
        return f"`{np.packbits(bits[:64]).tobytes().hex()}`"

    def listed(values):
        return ", ".join(f"{np.round(it, 3) + 0:.3f}".replace("-", "−") for it in values)

    head, symbols = burst_oracle.header(2, link, 4, 7), burst_oracle.format_2_symbols
    ((sealed, bits, _),) = burst_oracle.segments(link, head, b"OTFS")
    symbols = symbols(link, b"OTFS", 7)
    page += [
        ("header", f"`{head.hex()}`"),
        ("sealed segment", f"`{sealed.hex()}`"),
        ("its coded bits 64 to 127", hexed(bits[64:])),
        ("the first 64 of its 896 scrambled bits", hexed(burst_oracle.filled(bits, 896))),
        ("its cells 0 and 224", listed(burst_oracle.to_cells(bits, "qpsk", 448)[[0, 224]])),
        ("symbols 384 and 385, which open run 0", listed(symbols[384:386])),
        ("symbols 416 and 417, which open the header", listed(symbols[416:418])),
        ("symbols 1184 and 1440, which open the segment's strips", listed(symbols[[1184, 1440]])),
        ("samples 2384 and 2385", listed(format_2(link, b"OTFS", 7)[2384:2386])),
    ]
    return ["| " + " | ".join(map(str, row)) + " |" for row in page]


def test_the_example_in_the_specification_is_right():
    page = (TESTS.parent / "docs" / "burst-format.md").read_text(encoding="utf-8").splitlines()
    assert [row for row in example_rows() if row not in page] == []


GOLDEN = [
    ("qpsk", "ldpc-1/2", 1),
    ("bpsk", "conv", 897),  # Two segments of unequal lengths, each with a short last block.
    ("16qam", "ldpc-2/3", 140),
    ("64qam", "ldpc-3/4", 240),
    ("qpsk", "ldpc-5/6", 85),
    ("64qam", "none", 100),
]


def golden_packets():
    for modulation, code, length in GOLDEN:
        yield embedded(modulation, code), (f"{modulation} {code} ".encode() * length)[:length]


def test_the_golden_recording_of_version_2_decodes_and_is_what_we_send():
    """Six bursts on the default grid, back to back and as sent, times 127 as signed bytes."""
    parts, packets = np.fromfile(TESTS / "golden" / "bursts-v2.cs8", np.int8), [*golden_packets()]
    bursts = BurstReceiver(embedded()).push((parts / 127).view(complex))
    found = [(it.sequence, (embedded(it.modulation, it.code), it.payload)) for it in bursts]
    assert found == list(enumerate(packets))
    sent = []
    for sequence, (link, payload) in found:
        builder = BurstBuilder(link)
        builder.sequence = sequence
        sent.append(builder.build(payload))
    assert_allclose(127 * np.concatenate(sent).view(np.float32), parts, atol=0.501, rtol=0)


def test_a_segment_passes_in_no_other_place():
    """These two lie 256 strips apart, so their runs are the same."""
    link = embedded()
    burst = BurstBuilder(link).build(np.random.default_rng(0).bytes(7 * 1780))
    start, size = 2 * (8 + 416 + (3 + 64) * 256) - 32, 2 * 64 * 256
    burst[start + 4 * size : start + 5 * size] = burst[start : start + size]
    assert [burst.failure for burst in BurstReceiver(link).push(burst)] == ["crc"]


def test_an_intact_header_is_understood_or_called_unsupported():
    understood = 0
    for version, scheme, length in itertools.product(range(4), range(256), (0, 1, 0xFFFF)):
        data = struct.pack(">BBHI", version, scheme, length, 0x01020304)
        if version == 2 and scheme >> 4 < 4 and scheme & 15 < 6 and length:
            assert Header.of(data, 2).fields.tobytes() == data
            understood += 1
        else:
            with pytest.raises(UnsupportedHeader, match="upgrade"):
                Header.of(data, 2)
    assert understood == 48
