"""Framing, reassembly, sample formats and resampling, each against a plain twin."""

import hashlib
import struct
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.otfs_cs.dsp.conditioning.resampler import Resampler, rational
from gnuradio.otfs_cs.lab.recordings.datatypes import Datatype
from gnuradio.otfs_cs.lab.recordings.framing import Fragment, NewerFraming, Reassembly
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import content, encode, record


def test_framing_is_as_documented():
    piece = Fragment("0123456789abcdef", 0x0102, 0x0100, b"hi")
    payload = bytes.fromhex("4f5446 01 0123456789abcdef 0000000000000102 0000000000000100 6869")
    assert piece.pack() == payload
    assert Fragment.unpack(payload) == piece
    assert Fragment.unpack(payload + b"!") is None  # past the file's end
    with pytest.raises(NewerFraming, match=r"version 2.*upgrade"):
        Fragment.unpack(b"OTF\2" + payload[4:])


def test_a_payload_is_a_piece_just_if_it_is_whole_and_fits_its_file():
    outcomes = set()

    @settings(max_examples=200)
    @given(
        file_id=st.binary(min_size=8, max_size=8),
        offset=st.integers(0, 99) | st.integers(2**40 - 20, 2**40) | st.integers(0, 2**63),
        data=st.binary(max_size=12),
        room=st.integers(-3, 3),
        length=st.none() | st.integers(0, 27),
    )
    def check(file_id, offset, data, room, length):
        size = max(offset + len(data) + room, 0)
        payload = (b"OTF\1" + file_id + struct.pack(">QQ", size, offset) + data)[:length]
        faults = {
            "cut": length is not None,
            "past the end": offset + len(data) > size,
            "huge": size > 2**40,
        }
        outcome = next((fault for fault, found in faults.items() if found), "piece")
        expected = Fragment(file_id.hex(), size, offset, data) if outcome == "piece" else None
        assert Fragment.unpack(payload) == expected
        outcomes.add(outcome)

    check()
    assert outcomes == {"piece", "cut", "past the end", "huge"}


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=12))
def test_assembly_knows_what_is_missing(spans):
    data, have = content(20), np.zeros(20, bool)
    with tempfile.TemporaryDirectory() as folder:
        file = Reassembly(hashlib.sha256(data).hexdigest()[:16], 20, Path(folder, "spool"))
        for start, count in spans:
            file.add(Fragment(file.file_id, 20, start, data[start : start + count]))
            have[start : start + count] = True
        file.save(Path(folder, "out"))
        assert Path(folder, "out").read_bytes() == (np.frombuffer(data, np.uint8) * have).tobytes()
        assert file.is_intact() == have.all()
    edges = np.flatnonzero(np.diff([1, *have, 1])).reshape(-1, 2)
    assert file.missing == [range(*pair) for pair in edges]
    assert file.received == have.sum()


@pytest.mark.parametrize("datatype", ["cf32_le", "cf32_be", "ci16_le", "ci16_be", "ci8", "cu8"])
def test_samples_are_those_that_the_sigmf_package_reads(datatype, tmp_path):
    samples = np.random.default_rng(0).uniform(-1, 1, 200).view(complex)
    record(tmp_path / "a", samples, datatype)
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / "a")).read_samples()
    assert np.array_equal(Datatype.named(datatype).decode(encode(samples, datatype)), theirs)


@pytest.mark.parametrize("datatype", ["cu32_le", "cu32_be", "ci32_be", "cf64_be"])
def test_wide_formats_keep_a_weak_signal(datatype):
    samples = np.array([3 - 5j, -1 + 0j]) / 2**31
    assert np.array_equal(Datatype.named(datatype).decode(encode(samples, datatype)), samples)


@given(st.floats(1 / 1024, 16))
def test_any_ratio_has_a_fraction(ratio):
    fraction = rational(ratio)
    assert abs(fraction / ratio - 1) < 8e-6
    assert max(fraction.numerator, fraction.denominator) <= 2**16


def test_usual_ratios_are_exact():
    assert rational(2e6 / 2.4e6) == Fraction(5, 6)
    assert rational(2e6 / 61.44e6) == Fraction(25, 768)


@settings(max_examples=100)
@given(st.integers(1, 40), st.integers(1, 40), st.lists(st.integers(0, 4000), max_size=8))
def test_resampled_tones_match_the_closed_form_however_they_are_cut(up, down, cuts):
    ratio = Fraction(up, down)
    frequencies = np.array([-0.39, 0.05, 0.3]) * min(1, up / down)
    alias = np.exp(2j * np.pi * 0.62 * up / down * np.arange(4000)) if up / down < 0.7 else 0

    def tones(times):
        return np.exp(2j * np.pi * np.outer(times, frequencies)).sum(axis=1)

    samples = (tones(np.arange(4000)) + alias).astype(np.complex64)
    whole, pieces = (
        np.concatenate([*map((resampler := Resampler(ratio)).process, chunks), resampler.flush()])
        for chunks in ([samples], np.split(samples, sorted(cuts)))
    )
    assert whole.size == -(-4000 * up // down)
    np.testing.assert_allclose(pieces, whole, atol=1e-5)
    edge = int(13 * max(1, up / down))
    error = whole - tones(np.arange(whole.size) * down / up)
    assert np.abs(error[edge:-edge]).max() < 2e-3


def test_a_stream_gets_no_flood_of_zeros(tmp_path, capfdbinary):
    file = Reassembly("00" * 8, 500 * 10**9, tmp_path / "spool")
    for offset, data in (0, b"ab"), (5, b"cd"), (10**9, b"ef"):
        file.add(Fragment(file.file_id, file.size, offset, data))
    with pytest.raises(ValueError, match=r"only 6 of 500000000000 .* ends after 7; give --output"):
        file.save(Path("-"))
    assert capfdbinary.readouterr().out == b"ab\0\0\0cd"
