"""The dictionaries that tags and messages carry."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio.otfs_cs import Grid, Paths, paths_from_pmt, paths_to_pmt, paths_to_text
from gnuradio.otfs_cs.blocks import pdus, tags
from hypothesis import given, settings
from hypothesis import strategies as st

PATHS = Paths([2.5, 7.75], [-1.5, 3.25], [0.75, 0.5j])
GRID = Grid(16, 8, samp_rate=1e6)


def test_keys_types_and_units():
    message = paths_to_pmt(PATHS, GRID, noise_var=np.float32(0.5), locked=np.True_, n=np.int8(3))
    fields = pmt.to_python(message)
    assert fields.pop("locked") is True
    assert (fields.pop("noise_var"), fields.pop("n")) == (0.5, 3)
    assert fields.pop("gain").dtype == np.complex64
    assert {key: value.dtype for key, value in fields.items()} == dict.fromkeys(
        ["delay", "doppler", "delay_s", "doppler_hz"], np.float64
    )
    np.testing.assert_allclose(fields["delay_s"], [2.5e-6, 7.75e-6])
    np.testing.assert_allclose(fields["doppler_hz"], [-11718.75, 25390.625])


@pytest.mark.parametrize("paths", [PATHS, Paths([], [], [])])
def test_paths_come_back_from_a_dictionary_or_a_pdu(paths):
    message = paths_to_pmt(paths)
    assert paths_from_pmt(message) == paths
    assert paths_from_pmt(pmt.cons(message, pmt.init_u8vector(1, [0]))) == paths


def test_plain_lists_are_read():
    message = pmt.to_pmt({"delay": [2.5, 7.75], "doppler": (-1.5, 3.25), "gain": [0.75, 0.5j]})
    assert paths_from_pmt(message) == PATHS


def test_seconds_and_hertz_need_a_sample_rate():
    message = tags.dictionary(delay_s=2e-6, doppler_hz=15625, gain=1)
    paths = paths_from_pmt(message, GRID)
    np.testing.assert_allclose([paths.delay[0], paths.doppler[0]], [2, 2])
    with pytest.raises(ValueError, match="samp_rate"):
        paths_from_pmt(message)


def test_a_grid_of_the_wrong_type_is_named():
    with pytest.raises(ValueError, match=r"^grid must be an otfs_cs.Grid, not float"):
        paths_to_pmt(PATHS, 1e6)
    with pytest.raises(ValueError, match=r"^grid must be an otfs_cs.Grid, not float"):
        paths_from_pmt(paths_to_pmt(PATHS), 1e6)


def f64(*values):
    return pmt.init_f64vector(len(values), values)


def c32(*values):
    return pmt.init_c32vector(len(values), values)


WRITTEN = [
    *[(kind(flag), pmt.from_bool(flag)) for kind in (bool, np.bool_) for flag in (True, False)],
    *[(n, pmt.from_long(int(n))) for n in (0, 1, -(2**63), np.int8(-3), np.uint64(2**40))],
    *[(x, pmt.from_double(float(x))) for x in (1.0, -np.inf, np.float32(0.1), Fraction(1, 3))],
    *[(text, pmt.intern(text)) for text in ("", "qpsk", "τ in µs", "µ" * 512, "µ" * 513)],
    (np.str_("conv"), pmt.intern("conv")),
    (np.arange(6)[::2], f64(0, 2, 4)),
    (np.array([True, False]), f64(1, 0)),
    (np.array([0.5], "f"), f64(0.5)),
    (np.array([Fraction(1, 2)]), f64(0.5)),
    (np.array([1 + 2j, -0.1j]), c32(1 + 2j, -0.1j)),
    (np.array([1 + 2j, 0, 3], "F")[::-2], c32(3, 1 + 2j)),
    (np.zeros(0), f64()),
    (np.zeros(0, complex), c32()),
    (pdus.Time(2**63, 0.25), pmt.make_tuple(pmt.from_uint64(2**63), pmt.from_double(0.25))),
    *[(ready, ready) for ready in (pmt.PMT_NIL, pmt.to_pmt({"a": 1}), pmt.from_uint64(1))],
]


def test_every_type_is_written_as_pmt_would_build_it():
    fields = {f"ν{index}": value for index, (value, _) in enumerate(WRITTEN)}
    together = tags.dictionary(**fields)
    assert pmt.length(pmt.dict_keys(together)) == len(WRITTEN)
    for (name, value), (_, expected) in zip(fields.items(), WRITTEN, strict=True):
        for message in (together, tags.dictionary(**{name: value})):
            found = pmt.dict_ref(message, pmt.intern(name), pmt.PMT_EOF)
            assert pmt.is_dict(message) and pmt.equal(found, expected), value
            # pmt.equal does not tell one type of vector from another.
            assert pmt.is_c32vector(found) == pmt.is_c32vector(expected)
            assert pmt.is_f64vector(found) == pmt.is_f64vector(expected)
    assert pmt.equal(tags.dictionary(), pmt.make_dict())


@given(st.integers(-(2**63), 2**63 - 1), st.lists(st.floats(allow_nan=False), max_size=4))
def test_any_numbers_are_written_as_pmt_would_build_them(whole, reals):
    real = sum(reals[:1], 0.0)
    ours = tags.entries(tags.dictionary(whole=whole, real=real, list=np.array(reals)))
    theirs = {"whole": pmt.from_long(whole), "real": pmt.from_double(real), "list": f64(*reals)}
    assert ours.keys() == theirs.keys()
    assert all(pmt.equal(ours[key], theirs[key]) for key in theirs)


@pytest.mark.parametrize("value", [None, [1], 1j, 2**63, np.eye(2), np.array(1), np.array(["1"])])
def test_what_cannot_be_written_is_named(value):
    with pytest.raises(ValueError, match=r"^extra cannot go into a PMT dictionary: "):
        paths_to_pmt(PATHS, extra=value)


KEYS = ["delay", "doppler", "gain"]
LEAVES = st.sampled_from([None, True, "delay", 1, -2.5, 1j, np.nan, np.ones(2), np.ones(1, "u1")])
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=2) | st.tuples(inner))
FORMS = st.sampled_from([list, tuple, np.array, lambda values: np.array(values, "f")])


@st.composite
def messages(draw):
    """A message, and the paths in it if it is whole. Most are whole or have one fault."""
    count = draw(st.integers(1, 3))
    numbers = st.lists(st.floats(-9, 9, width=32), min_size=count, max_size=count)
    columns = {key: draw(numbers) for key in KEYS}
    fields = {key: draw(FORMS)(values) for key, values in columns.items()}
    fault = draw(st.sampled_from([None, "replaced", "missing", "no dictionary"]))
    if fault == "replaced":
        fields[draw(st.sampled_from(KEYS))] = draw(VALUES)
    elif fault == "missing":
        del fields[draw(st.sampled_from(KEYS))]
    message = pmt.to_pmt(draw(VALUES) if fault == "no dictionary" else fields)
    if draw(st.booleans()):
        data = draw(VALUES) if fault else np.ones(1, "u1")
        message = pmt.cons(message, pmt.to_pmt(data))
    return message, None if fault else Paths(**columns)


def test_any_message_gives_paths_or_a_value_error():
    outcomes = Counter()

    @settings(max_examples=400)
    @given(messages())
    def read(case):
        message, expected = case
        try:
            paths = paths_from_pmt(message)
        except ValueError as error:
            assert expected is None
            outcomes[str(error)] += 1
        else:
            assert isinstance(paths, Paths) and (expected is None or paths == expected)
            outcomes["parsed"] += 1

    read()
    assert outcomes["parsed"] >= 40
    for reached in ("expected a PMT dictionary", "has no", "must hold numbers", "for each path"):
        assert any(reached in outcome for outcome in outcomes), outcomes


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (paths_to_pmt(Paths(), block=8, snr_db=-np.inf), "0 paths in block 8, SNR -inf dB"),
        (
            tags.dictionary(delay_s=3.3e-6, doppler_hz=-900, gain=0),
            "1 path; delay/us Doppler/Hz gain/dB phase/deg; 3.300 -900.0 -inf 0",
        ),
        (
            pdus.bytes_pdu(paths_to_pmt(Paths(2, -1, -1, 30), GRID, range_m=np.nan), b"x"),
            "1 path; delay Doppler delay/us Doppler/Hz range/m angle/deg gain/dB phase/deg; "
            "2.00 -1.00 2.000 -7812.5 nan 30.0 0.0 180",
        ),
    ],
)
def test_the_text_has_a_column_for_what_the_message_holds(message, expected):
    lines = paths_to_text(message).splitlines()
    assert "; ".join(" ".join(line.split()) for line in lines) == expected
    assert len({len(line) for line in lines[1:]}) <= 1


def test_the_text_refuses_a_column_of_another_length():
    with pytest.raises(ValueError, match="range_m must hold one real number for each path"):
        paths_to_text(paths_to_pmt(PATHS, range_m=5))
