"""The convolutional code, against a search of all codewords and against gr-fec."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import blocks, fec, gr
from gnuradio.otfs_cs.dsp.coding.convolutional import Convolutional
from numpy.testing import assert_allclose, assert_array_equal

CODE = Convolutional()
TAPS = [[polynomial >> lag & 1 for lag in range(7)] for polynomial in (109, 79)]


def convolve(bits):
    return np.transpose([np.convolve(bits, row) % 2 for row in TAPS]).ravel()


def noisy(coded, eb_n0_db, rng):
    snr = 10 ** (eb_n0_db / 10)
    return (2 * snr * (2.0 * coded - 1 + rng.normal(0, snr**-0.5, coded.shape))).astype("f")


def plain_max_log(llrs):
    """Extrinsic LLRs and the best codeword's score, with every metric kept, in double precision."""
    registers = np.arange(128)
    sent = (registers[:, None] >> np.arange(7) & 1) @ np.transpose(TAPS) % 2
    branches = llrs.reshape(-1, 2).astype(float) @ sent.T
    forward, backward = np.full((2, len(branches) + 1, 64), -np.inf)
    forward[0, 0] = backward[-1, 0] = 0
    for step, branch in enumerate(branches):
        forward[step + 1] = (forward[step, registers >> 1] + branch).reshape(2, 64).max(0)
    for step, branch in reversed(list(enumerate(branches))):
        backward[step] = (backward[step + 1, registers & 63] + branch).reshape(64, 2).max(1)
    paths = forward[:-1, registers >> 1] + branches + backward[1:, registers & 63]
    posterior = [paths[:, bit == 1].max(1) - paths[:, bit == 0].max(1) for bit in sent.T]
    return np.transpose(posterior).ravel() - llrs, forward[-1, 0]


@pytest.mark.parametrize("count", [1, 2, 7, 11])
def test_both_decoders_match_a_search_of_all_codewords(count):
    rng = np.random.default_rng(count)
    messages = np.array(list(itertools.product((0, 1), repeat=count)), np.uint8)
    words = np.array([convolve(message) for message in messages])
    assert_array_equal([CODE.encode(message) for message in messages], words)
    free = words.any(axis=0)
    for word in rng.choice(words, 100):
        llrs = noisy(word, -4, rng)
        scores, decoded = words @ llrs.astype(float), CODE.decode(llrs, count, extrinsic=True)
        # Rounding moves each LLR by 1/128 of their mean size at most.
        differing = np.sum(convolve(decoded.bits) != words[scores.argmax()])
        rounding = differing * np.abs(llrs).mean() / 128
        assert convolve(decoded.bits) @ llrs.astype(float) >= scores.max() - rounding - 1e-9
        posterior = [scores[bit == 1].max() - scores[bit == 0].max() for bit in words.T[free]]
        assert_allclose(decoded.extrinsic[free], posterior - llrs[free], atol=1e-4)
        assert (decoded.extrinsic[~free] < -1000).all()


@pytest.mark.parametrize("count", [121, 122, 123, 250, 1000])
def test_windows_do_not_change_the_extrinsic_llrs(count):
    rng = np.random.default_rng(count)
    llrs = noisy(CODE.encode(rng.integers(0, 2, count)), 1, rng)
    assert_allclose(CODE.decode(llrs, count, True).extrinsic, plain_max_log(llrs)[0], atol=1e-3)


@pytest.mark.parametrize("signs", ["random", "codeword", "ones"])
def test_metrics_do_not_overflow_at_full_scale(signs):
    """Erasures lower the mean, which lifts all other LLRs to the quantizer's limit."""
    rng = np.random.default_rng(0)
    bits = {"random": rng.integers(0, 2, 800), "ones": np.ones(800)}.get(signs)
    llrs = np.zeros(8012, "f")
    llrs[:800] = 2.0 * (convolve(rng.integers(0, 2, 394)) if bits is None else bits) - 1
    assert convolve(CODE.decode(llrs, 4000).bits) @ llrs == plain_max_log(llrs)[1]


def through_gr_fec(block, items):
    top, source, sink = gr.top_block(), blocks.vector_source_b(items), blocks.vector_sink_b()
    top.connect(source, block, sink)
    top.run()
    return np.array(sink.data(), np.uint8)


def test_it_is_the_code_of_gr_fec_and_makes_no_more_errors():
    rng, count = np.random.default_rng(0), 4000
    settings = (count, 7, 2, [109, 79])
    encoder = fec.cc_encoder_make(*settings, 0, fec.CC_TERMINATED, False)
    decoder = fec.cc_decoder.make(*settings, 0, 0, fec.CC_TERMINATED, False)
    frames = rng.integers(0, 2, (200, count), np.uint8)
    coded = np.array([CODE.encode(frame) for frame in frames])
    theirs = through_gr_fec(fec.encoder(encoder, 1, 1), frames.ravel().tolist())
    assert_array_equal(coded.ravel(), theirs)

    llrs = noisy(coded, 2, rng)
    soft = np.clip(128 + 48 * llrs / np.abs(llrs).mean(), 0, 255).astype(np.uint8)
    theirs = through_gr_fec(fec.decoder(decoder, 1, 1), soft.ravel().tolist()).reshape(-1, count)
    assert len(theirs) >= len(frames) - 1  # Its block holds the last frame back.
    ours = np.array([CODE.decode(row, count).bits for row in llrs[: len(theirs)]])
    sent = frames[: len(theirs)]
    assert 0 < np.sum(ours != sent) <= np.sum(theirs != sent) < 0.01 * sent.size


@pytest.mark.parametrize("scale", [1e-12, 1, 1e30])
@pytest.mark.parametrize("wild", [np.nan, np.inf, 0])
def test_any_scale_and_a_few_wild_llrs_are_decoded(scale, wild):
    bits = np.random.default_rng(0).integers(0, 2, 300)
    signs = 2 * CODE.encode(bits).astype("f") - 1
    llrs = signs * np.float32(scale)
    llrs[::3] = signs[::3] * wild
    decoded = CODE.decode(llrs, 300, True)
    assert np.isfinite(decoded.extrinsic).all()
    if wild == np.inf and scale < 1:  # The others round to zero, and a third cannot be decoded.
        assert_array_equal(CODE.encode(decoded.bits)[::3], signs[::3] > 0)
    else:
        assert_array_equal(decoded.bits, bits)


def test_the_longest_packet_is_decoded():
    rng, count = np.random.default_rng(0), 8 * 65539
    bits = rng.integers(0, 2, count, np.uint8)
    llrs = noisy(CODE.encode(bits), 7, rng)
    decoded = CODE.decode(llrs, count, True)
    assert_array_equal(decoded.bits, bits)
    assert_array_equal(decoded.extrinsic + llrs > 0, CODE.encode(bits))


def test_the_soft_decoder_is_compiled_only_when_asked_for():
    program = """
from gnuradio.otfs_cs.dsp.coding import convolutional
from gnuradio.otfs_cs.link.format.layout import PacketCodec
PacketCodec(256)
print(len(convolutional.extrinsic_llrs.signatures))
convolutional.Convolutional().decode([0] * 14, 1, extrinsic=True)
print(len(convolutional.extrinsic_llrs.signatures))
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.split() == ["0", "1"], result.stderr
