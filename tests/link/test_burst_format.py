"""Burst format 1 against a second transmitter and a golden recording, and the shared parts."""

import itertools
import struct
from pathlib import Path

import numpy as np
import pytest
from burst_oracle import BITS, format_1
from gnuradio.otfs_cs import Grid, Link
from gnuradio.otfs_cs.dsp.coding.framing import decode_bits, encode_bits
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.link.format.header import Header, UnsupportedHeader
from gnuradio.otfs_cs.link.format.layout import PacketCodec, payload_blocks
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erfc


@pytest.mark.parametrize(
    ("link", "length"),
    [
        (Link(pilots="block"), 1500),
        (Link("bpsk", "conv", pilots="block"), 4200),
        (Link("16qam", "none", pilot_period=0), 3000),
        (Link("64qam", sps=3, grid=Grid(20, 15, 24), pilot_period=3, rolloff=0.25), 700),
        (Link(code="none", pilots="block"), 1),
    ],
)
def test_bursts_follow_the_specification(link, length):
    payload, builder = np.random.default_rng(0).bytes(length), BurstBuilder(link)
    builder.sequence = 0x01020304
    expected = format_1(link, payload, 0x01020304)
    assert_allclose(builder.build(payload), expected, atol=1e-5)
    assert link.burst_samples(length) == len(expected)
    assert [burst.payload for burst in BurstReceiver(link).push(expected)] == [payload]


def test_the_golden_recording_of_version_1_decodes():
    """Eight bursts of the default link, through three moving paths at 28 dB, as signed bytes."""
    parts = np.fromfile(Path(__file__).parents[1] / "golden" / "bursts-v1.cs8", np.int8)
    bursts = BurstReceiver(Link(pilots="block")).push((parts / 127).view(complex))
    schemes = [(modulation, code) for modulation in BITS for code in ("conv", "none")]
    assert [(burst.modulation, burst.code) for burst in bursts] == schemes
    assert [burst.sequence for burst in bursts] == list(range(8))
    texts = [f"{modulation} {code} ".encode() for modulation, code in schemes]
    assert [burst.payload for burst in bursts] == [texts[0] * 23, *texts[1:]]


@given(st.integers(1, 400), st.integers(0, 3000), st.sampled_from(["conv", "none"]))
def test_any_frame_survives_the_codec(count, spare, code):
    bits = np.random.default_rng(count).integers(0, 2, 8 * count).astype("B")
    sent = encode_bits(bits, code, 16 * count + 12 + spare)
    assert_array_equal(decode_bits(sent - np.float32(0.5), code, len(bits)), bits)


def test_a_frame_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="28 coded ones, but 1 to 27 fit"):
        encode_bits(np.zeros(8, "B"), "conv", 27)
    with pytest.raises(ValueError, match="28 coded ones, but 1 to 27 fit"):
        decode_bits(np.zeros(27, "f"), "conv", 8)


@pytest.mark.parametrize("code", ["none", "conv"])
@pytest.mark.parametrize("modulation", BITS)
def test_the_packet_codec_needs_only_a_block_size(modulation, code):
    codec, payload = PacketCodec(131), bytes(range(200))
    header = Header(len(payload), modulation, code, 7)
    assert codec.read_header(codec.header_symbols(header), 0.1) == header
    symbols = codec.payload_symbols(header, payload)
    noise_vars = np.full(payload_blocks(header, 131), 0.01)
    assert symbols.shape == (131 * len(noise_vars),)
    assert codec.read_payload(header, symbols, noise_vars) == payload
    assert codec.read_payload(header, symbols[::-1].copy(), noise_vars) is None


def test_the_decoder_uses_soft_decisions():
    """At 3 dB Eb/N0 the union bound on this code is 7.7e-4; hard decisions give about 3e-2."""
    rng, snr = np.random.default_rng(0), 10**0.3
    bits = rng.integers(0, 2, 400_000).astype("B")
    sent = 2.0 * encode_bits(bits, "conv", 800_012) - 1
    llrs = 2 * snr * (sent + rng.normal(0, snr**-0.5, len(sent)))
    spectrum = {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433, 20: 502690, 22: 3322763}
    bound = sum(weight * erfc(np.sqrt(d * snr / 2)) / 2 for d, weight in spectrum.items())
    assert 0 < np.mean(decode_bits(llrs.astype("f"), "conv", len(bits)) != bits) < bound


@given(
    st.sampled_from(list(BITS)),
    st.sampled_from(["none", "conv"]),
    st.integers(1, 0xFFFF),
    st.integers(0, 2**32 - 1),
)
def test_a_header_parses(modulation, code, length, sequence):
    scheme = 16 * list(BITS).index(modulation) + (code == "conv")
    data = struct.pack(">BBHI", 1, scheme, length, sequence)
    assert Header.of(data) == Header(length, modulation, code, sequence)


def test_an_intact_header_is_understood_or_called_unsupported():
    understood = 0
    for version, scheme, length in itertools.product(range(3), range(256), (0, 1, 0xFFFF)):
        data = struct.pack(">BBHI", version, scheme, length, 0x01020304)
        if version == 1 and scheme >> 4 < 4 and scheme & 15 < 2 and length:
            assert Header.of(data).fields.tobytes() == data
            understood += 1
        else:
            with pytest.raises(UnsupportedHeader, match="upgrade"):
                Header.of(data)
    assert understood == 16
