"""What holds for every code in the registry, and the interleaver."""

import sys
import types
import zlib

import numpy as np
import pytest
from gnuradio.otfs_cs import Link
from gnuradio.otfs_cs.cli._methods import CODE_LABELS
from gnuradio.otfs_cs.dsp import coding
from gnuradio.otfs_cs.dsp.coding import crc
from gnuradio.otfs_cs.dsp.coding.code import Decoded
from gnuradio.otfs_cs.dsp.coding.framing import decode_bits, encode_bits, permute, strides
from gnuradio.otfs_cs.dsp.coding.registry import CODES, Entry, code_named
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.link.format import header
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal


def test_numbers_on_the_air_are_fixed_distinct_and_fit_the_header():
    numbers = {name: entry.number for name, entry in CODES.items()}
    released = ["none", "conv", "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6"]
    assert [numbers[name] for name in released] == list(range(6))
    assert len(set(numbers.values()) & set(range(16))) == len(CODES)


@pytest.mark.parametrize("name", CODES)
def test_a_long_frame_has_the_listed_rate(name):
    assert 10**5 / code_named(name).coded_length(10**5) == pytest.approx(CODES[name].rate, 1e-3)


def test_the_command_line_offers_every_code():
    assert {name: entry.label for name, entry in CODES.items()} == CODE_LABELS


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("count", [0, 1, 8, 999])
def test_a_clean_frame_comes_back(name, count):
    code, bits = code_named(name), np.random.default_rng(count).integers(0, 2, count, np.uint8)
    coded = code.encode(bits)
    assert (coded.shape, coded.dtype) == ((code.coded_length(count),), np.uint8)
    llrs = 8 * coded.astype("f") - 4
    hard, soft = code.decode(llrs, count), code.decode(llrs, count, extrinsic=True)
    for decoded in (hard, soft):
        assert decoded.checks_hold and decoded.bits.dtype == np.uint8
        assert_array_equal(decoded.bits, bits)
    assert hard.extrinsic is None
    assert (soft.extrinsic.shape, soft.extrinsic.dtype) == (llrs.shape, np.float32)
    assert (soft.extrinsic * llrs >= 0).all()
    assert_array_equal(llrs, 8.0 * coded - 4)


@pytest.mark.parametrize("name", ["none", "conv"])
def test_an_extrinsic_llr_ignores_its_own_bit(name):
    code = code_named(name)
    llrs = np.random.default_rng(0).normal(size=code.coded_length(40)).astype("f")
    before = code.decode(llrs, 40, True).extrinsic[21]
    llrs[21] += 9
    assert_allclose(code.decode(llrs, 40, True).extrinsic[21], before, atol=1e-5)


@pytest.mark.parametrize("name", CODES)
def test_wrong_shapes_are_named(name):
    code = code_named(name)
    with pytest.raises(ValueError, match=r"^llrs must have shape"):
        code.decode(np.zeros(code.coded_length(8) - 1, "f"), 8)
    with pytest.raises(ValueError, match=r"^count "):
        code.decode(np.zeros(10, "f"), -1)
    with pytest.raises(ValueError, match=r"^bits "):
        code.encode(np.zeros((2, 4), "B"))


def test_an_unknown_code_is_named():
    with pytest.raises(ValueError, match="one of none, conv"):
        code_named("turbo")


class Thrice:
    def coded_length(self, count):
        return 3 * count

    def encode(self, bits):
        return np.repeat(bits, 3)

    def decode(self, llrs, count, extrinsic=False):
        sums = llrs.reshape(count, 3).sum(1)
        return Decoded((sums > 0).view(np.uint8), sums.repeat(3) - llrs, True)


def test_one_module_and_one_line_add_a_code(monkeypatch):
    module = types.SimpleNamespace(Thrice=Thrice)
    monkeypatch.setitem(sys.modules, f"{coding.__name__}.thrice", module)
    monkeypatch.setitem(CODES, "thrice", Entry(15, "rate ⅓", "thrice.Thrice"))
    monkeypatch.setitem(header._CODE_NAMES, 15, "thrice")
    bits = np.random.default_rng(0).integers(0, 2, 50, np.uint8)
    try:
        decoded = decode_bits(encode_bits(bits, "thrice", 150) - np.float32(0.5), "thrice", 50)
        link = Link(code="thrice")
        burst = BurstBuilder(link).build(bits.tobytes())
        damaged = np.concatenate(
            [burst[:2600], -burst[2600:2800], burst[2800:3000], 0 * burst[3000:]]
        )
        found = BurstReceiver(link).push(np.concatenate([burst, damaged]))
    finally:
        code_named.cache_clear()
    assert_array_equal(decoded, bits)
    assert [it.payload for it in found] == [bits.tobytes(), None]


@pytest.mark.parametrize("name", [name for name in CODES if name not in ("none", "conv")])
def test_format_1_takes_no_later_code(name):
    with pytest.raises(
        ValueError, match=r"needs pilots=.embedded.; pilot blocks go with none or conv"
    ):
        Link(code=name, pilots="block")


def interleave(values, way=0):
    permute(values, strides(len(values))[way], out := np.empty_like(values))
    return out


def deinterleave(values):
    return interleave(values, 1)


@given(st.binary(max_size=40), st.binary(max_size=9), st.integers(0, 0xFFFF), st.data())
def test_the_crc_is_zlibs_and_notices_five_wrong_bits(data, before, mask, more):
    seal, room = (zlib.crc32(before), mask), np.empty(len(data), np.uint8)
    bits = crc.append_crc(np.array(list(data), np.uint8), seal)
    assert np.packbits(bits).tobytes() == data + (zlib.crc32(before + data) ^ mask).to_bytes(
        4, "big"
    )
    assert crc.check_crc(bits, seal, room) and room.tobytes() == data
    most = 5 if len(data) <= 8 else 3
    bits[list(more.draw(st.sets(st.integers(0, bits.size - 1), min_size=1, max_size=most)))] ^= 1
    assert not crc.check_crc(bits, seal, room)


def test_the_interleaver_moves_item_i_by_a_stride_coprime_to_the_length():
    for length in [*range(2, 200), 1048636]:
        values = np.arange(length, dtype="f")
        stride = next(s for s in range(length * 618034 // 10**6, length) if np.gcd(s, length) == 1)
        mixed = interleave(values)
        assert_array_equal(mixed[np.arange(length) * stride % length], values)
        assert_array_equal(deinterleave(mixed), values)
    for values in (np.ones(0, "f"), np.ones(1, "f")):
        assert_array_equal(deinterleave(interleave(values)), values)
