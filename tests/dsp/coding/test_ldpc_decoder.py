"""The LDPC decoder: its error rate, its soft output, its warm start, and bad input."""

import ldpc_oracle
import numpy as np
import pytest
from gnuradio.otfs_cs.dsp.coding.ldpc import RATES, Ldpc
from numpy.testing import assert_array_equal


class Frames:
    """Random messages as BPSK, with noise that is the same at every Eb/N0 but for its scale."""

    def __init__(self, rate, count, frames):
        rng = np.random.default_rng(0)
        self.code, self.count = Ldpc(rate), count
        self.bits = rng.integers(0, 2, (frames, count), np.uint8)
        self.coded = np.array([self.code.encode(bits) for bits in self.bits])
        self.noise = rng.standard_normal(self.coded.shape)

    def llrs(self, ebn0_db):
        mean = 4 * self.count / self.coded.shape[1] * 10 ** (ebn0_db / 10)
        return (mean * (2.0 * self.coded - 1) + np.sqrt(2 * mean) * self.noise).astype("f")

    def decode(self, llrs, extrinsic=False, previous=None):
        pairs = zip(llrs, previous or [None] * len(llrs), strict=True)
        return [self.code.decode(frame, self.count, extrinsic, last) for frame, last in pairs]

    def lost(self, decoded):
        return int((np.array([each.bits for each in decoded]) != self.bits).any(1).sum())


@pytest.mark.parametrize(
    ("rate", "count", "ebn0_db"),
    [
        ("1/2", 972, 1.0),
        ("2/3", 1296, 1.9),
        ("3/4", 1458, 2.4),
        ("5/6", 1620, 3.2),
        ("1/2", 192, 1.6),
        ("3/4", 700, 2.6),
    ],
)
def test_it_is_within_three_tenths_of_a_decibel_of_sum_product(rate, count, ebn0_db):
    """With -s, this prints the gap that `Ldpc`'s docstring gives."""
    frames, (word,) = Frames(rate, count, 200), ldpc_oracle.words(rate, count)
    lost = (ldpc_oracle.sum_product(word, frames.llrs(ebn0_db)) != frames.bits).any(1).sum()
    assert 10 <= lost <= 100, "outside the waterfall, the comparison says little"
    gaps = np.arange(-5, 16) * 0.02
    gap = next((g for g in gaps if frames.lost(frames.decode(frames.llrs(ebn0_db + g))) <= lost), 1)
    print(f"\nrate {rate}, {count} bits, {ebn0_db} dB: {lost} of 200 lost, gap {gap:.2f} dB")
    assert gap <= 0.3


@pytest.mark.parametrize(
    ("rate", "count", "ebn0_db"),
    [("1/2", 8032, 0), ("1/2", 192, 0), ("2/3", 8032, 1), ("3/4", 8032, 1.5), ("5/6", 8032, 2.5)],
)
def test_extrinsic_llrs_are_calibrated_and_leave_out_their_own_bit(rate, count, ebn0_db):
    frames = Frames(rate, count, 100_000 // count)
    llrs, decoded = frames.llrs(ebn0_db), None
    for _ in range(2):  # From a cold start, and from a warm one.
        decoded = frames.decode(llrs, True, decoded)
        soft = np.array([each.extrinsic for each in decoded]) * (2.0 * frames.coded - 1)
        for low, high in [(0.5, 1), (1, 2), (2, 4)]:
            chosen = soft[(low < abs(soft)) & (abs(soft) <= high)]
            odds = np.count_nonzero(chosen > 0) / np.count_nonzero(chosen < 0)
            assert np.log(odds) == pytest.approx(abs(chosen).mean(), rel=0.25)
        own_noise = frames.noise * (2.0 * frames.coded - 1)
        unsure = ~np.array([each.checks_hold for each in decoded])
        correlation = np.corrcoef(soft[unsure].clip(-4, 4).ravel(), own_noise[unsure].ravel())
        assert abs(correlation[0, 1]) < 0.05


def test_a_warm_start_saves_frames_as_the_llrs_improve():
    frames, warm = Frames("1/2", 972, 200), None
    for ebn0_db in (0.9, 1.05, 1.2):
        warm = frames.decode(frames.llrs(ebn0_db), True, warm)
    cold = frames.decode(frames.llrs(1.2), True)
    assert frames.lost(warm) < 0.7 * frames.lost(cold)


def test_a_warm_start_recovers_from_a_pass_on_nonsense():
    frames = Frames("1/2", 8032, 5)
    first = frames.decode(3 * frames.noise[:, ::-1], True)
    assert frames.lost(frames.decode(frames.llrs(3), True, first)) == 0


def test_a_warm_start_keeps_the_codewords_that_held():
    frames = Frames("1/2", 2 * 972, 1)
    early, late = frames.llrs(4), frames.llrs(4)
    early[:, 1944:] = late[:, :1944] = 0
    first = frames.decode(early, True)
    assert not first[0].checks_hold and first[0].warm_start.beliefs.failing.tolist() == [0, 972]
    (second,) = frames.decode(late, True, first)
    assert second.checks_hold
    assert_array_equal(second.bits, frames.bits[0])
    assert_array_equal(second.extrinsic > 0, frames.coded[0])


def test_a_warm_start_starts_afresh_if_all_codewords_held():
    frames = Frames("1/2", 2000, 2)
    wrong = frames.decode(frames.llrs(4)[::-1], True)
    assert all(each.checks_hold for each in wrong)
    assert frames.lost(frames.decode(frames.llrs(4), True, wrong)) == 0


@pytest.mark.parametrize(("rate", "count"), [("1/2", 101), ("2/3", 100)])
def test_a_warm_start_from_another_frame_is_refused(rate, count):
    (other,) = Frames(rate, count, 1).decode(np.zeros((1, Ldpc(rate).coded_length(count))), True)
    frames = Frames("1/2", 100, 1)
    with pytest.raises(ValueError, match=r"^previous must come from decoding 100 bits"):
        frames.decode(frames.llrs(4), True, [other])


@pytest.mark.parametrize("gain", [2, 8])
def test_overconfident_llrs_cost_less_than_a_decibel(gain):
    frames = Frames("1/2", 972, 200)
    honest = frames.lost(frames.decode(frames.llrs(1.2)))
    assert frames.lost(frames.decode(gain * frames.llrs(2.2))) < honest


@pytest.mark.parametrize("count", [192, 3000])
@pytest.mark.parametrize("rate", RATES)
def test_nan_is_an_erasure_and_infinity_can_be_overruled(rate, count):
    frames = Frames(rate, count, 1)
    llrs = np.where(frames.coded, np.inf, -np.inf)
    llrs[:, 3::50] = np.nan
    llrs[:, 7] *= -1
    for extrinsic in (False, True):
        decoded = frames.decode(llrs, extrinsic)
        assert decoded[0].checks_hold and frames.lost(decoded) == 0
    assert np.isfinite(decoded[0].extrinsic).all()


@pytest.mark.parametrize("count", [1, 192, 3000])
@pytest.mark.parametrize("size", [0, np.nan, 1e-40, 1, 3e38, np.inf])
def test_silence_and_noise_are_no_codeword(size, count):
    frames, decoded = Frames("1/2", count, 1), None
    for _ in range(3):
        decoded = frames.decode(size * np.sign(frames.noise), True, decoded)
        assert not decoded[0].checks_hold
        assert np.isfinite(decoded[0].extrinsic).all()


def test_a_word_with_a_one_among_the_shortened_bits_does_not_pass():
    (word,) = ldpc_oracle.words("1/2", 300)
    for message in np.eye(324, dtype=np.uint8)[300:]:
        sent = ldpc_oracle.whole_codeword("1/2", 648, message)[word.sent]
        decoded = Ldpc("1/2").decode(np.where(sent, np.inf, -np.inf), 300, True)
        is_codeword = np.array_equal(Ldpc("1/2").encode(decoded.bits), decoded.extrinsic > 0)
        assert is_codeword or not decoded.checks_hold
