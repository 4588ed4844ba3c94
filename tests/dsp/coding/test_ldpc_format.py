"""What the LDPC codes put on the air, against another encoder's codewords and docs/codes.md."""

from fractions import Fraction
from pathlib import Path

import ldpc_oracle
import numpy as np
import pytest
from gnuradio.otfs_cs.dsp.coding._ldpc_prototypes import PROTOTYPES
from gnuradio.otfs_cs.dsp.coding.ldpc import RATES, Ldpc
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

LINES = Path(__file__).with_name("ldpc_codewords.txt").read_text().splitlines()
REFERENCE = {
    (rate, int(length)): np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))
    for rate, length, digits in (line.split() for line in LINES if not line.startswith("#"))
}
# As many short frames as long ones.
COUNTS = st.integers(0, 19).flatmap(lambda power: st.integers(1, min(2**power, 500_000)))


def random_bits(count):
    return np.random.default_rng(count).integers(0, 2, count, np.uint8)


@pytest.mark.parametrize("length", [648, 1296, 1944])
@pytest.mark.parametrize("rate", RATES)
def test_the_encoder_gives_the_reference_codeword(rate, length):
    codeword = REFERENCE[rate, length]
    assert_array_equal(Ldpc(rate).encode(codeword[: int(length * Fraction(rate))]), codeword)
    assert not (ldpc_oracle.parity_checks(rate, length) @ codeword % 2).any()


def test_the_specification_shows_a_true_frame():
    bits = np.unpackbits(np.frombuffer(b"OTFS", np.uint8))
    page = (Path(__file__).resolve().parents[3] / "docs" / "codes.md").read_text(encoding="utf-8")
    assert f"\n{np.packbits(Ldpc('1/2').encode(bits)).tobytes().hex()}\n" in page


def test_no_prototype_outgrows_the_decoder():
    """Its scratch space and its 16-bit sums rest on these bounds."""
    for text in PROTOTYPES.values():
        present = np.array(text.split()).reshape(-1, 24) != "-"
        assert present.sum() <= 88 and present.sum(0).max() <= 12


@pytest.mark.parametrize("rate", RATES)
def test_frames_follow_the_specification_on_both_sides_of_each_step(rate):
    unit = int(648 * Fraction(rate))
    steps = [units * unit + more for units in range(1, 8) for more in (0, 1)]
    for count in [1, 2, 192, unit - 1, *steps, 8032]:
        bits = random_bits(count)
        assert_array_equal(Ldpc(rate).encode(bits), ldpc_oracle.encode(rate, bits), str(count))


@given(st.sampled_from(RATES), st.integers(1, 12_000))
def test_frames_of_any_length_follow_the_specification(rate, count):
    bits = random_bits(count)
    assert_array_equal(Ldpc(rate).encode(bits), ldpc_oracle.encode(rate, bits))


@settings(max_examples=300)
@given(st.sampled_from(RATES), COUNTS, st.booleans())
@example("1/2", 1, True)
@example("5/6", 1, False)
@example("1/2", 500_000, True)
@example("5/6", 499_999, False)
def test_a_frame_of_any_length_comes_back_through_errors(rate, count, extrinsic):
    code, bits = Ldpc(rate), random_bits(count)
    coded = code.encode(bits)
    assert coded.size == code.coded_length(count)
    llrs = 12 * coded.astype("f") - 6
    llrs[::211] *= -0.5
    llrs[5::97] = 0
    decoded = code.decode(llrs, count, extrinsic)
    assert decoded.checks_hold
    assert_array_equal(decoded.bits, bits)
    if extrinsic:
        assert_array_equal(decoded.extrinsic > 0, coded)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"^rate must be one of 1/2, 2/3, 3/4, 5/6, not '1/3'"):
        Ldpc("1/3")
    with pytest.raises(ValueError, match=r"^count must be at least 0"):
        Ldpc("1/2").coded_length(-1)
