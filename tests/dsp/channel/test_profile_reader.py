"""Profiles as people save them are read right, or refused with the line and the cause."""

import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfs_cs.dsp.channel.profiles.profile import Profile
from hypothesis import example, given, settings
from hypothesis import strategies as st

GOLDEN = Path(__file__).parents[2] / "golden"
PLAIN = "delay_ns,power_db\n0,0\n30.5,-1.5\n1090,-7\n"
SAME = {
    "plain": PLAIN,
    "german": "Delay [ns];Power [dB]\r\n0;0\r\n30,5;-1,5\r\n1.090;-7\r\n",
    "excel": b"\xef\xbb\xbfsep=;\r\nDELAY_NS;POWER_DB;\r\n0;0;\r\n;;\r\n30,5;-1,5;\r\n1090;-7;\r\n",
    "titles": "Delay and power, 2 runs\nDelay profile,mean power\n\n" + PLAIN + "\n# the end\n",
    "quoted commas": 'delay (ns),power (dB)\n0,0\n"30,5","-1,5"\n1090,-7\n',
    "thousands": 'delay (ns),power (dB)\n0,0\n30.5,-1.5\n"1,090",-7\n',
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "windows": "Delay (µs);Gain (dB)\n0;0\n0,0305;–1,5\n1,090;–7\n".encode("cp1252"),
    "utf-16, unmarked": PLAIN.encode("utf-16-be"),
    "one windows letter": b"delay \xb5s,power_db\n0,0\n0.0305,-1.5\n1.09,-7\n",
    "attenuation": "delay_ns,attenuation_db\n0,0\n30.5,1.5\n1090,7\n",
    "loss": '{"delaysNs": [0, 30.5, 1090], "pathLossDb": [0, 1.5, 7]}',
    "spectrum": "delay_ns,power_db,Doppler,phase\n0,0,flat,0\n30.5,-1.5,flat,0\n1090,-7,flat,0",
    "old mac": PLAIN.replace("\n", "\r"),
    "more columns": "Power dB,Tap,Note,Delay in s\n0,1,a,0\n−1.5,2,,3.05E-08\n-7,3,c,1.09e-6",
    "unit row": "Delay,Power\nns,dB\n0,0\n30.5,-1.5\n1090,-7\n",
    "units in cells": "delay,power\n0 ns,0 dB\n30.5ns,-1.5 dB\n1.09 us,-7dB\n",
    "linear": "delay_ns,power_linear\n0,1\n30.5,0.70794578\n1090,0.19952623\n",
    "spaces": "delay (ns)   power (dB)\n0  0\n  30.5 -1.5\n1090 -7\n",
    "savetxt": "# delay_ns power_db\n0.0e+00 0.0e+00\n3.05e+01 -1.5e+00\n1.09e+03 -7.0e+00\n",
    "markdown": "| delay_ns | power_db |\n|---|---|\n| 0 | 0 |\n| 30.5 | -1.5 |\n| 1090 | -7 |\n",
    "two pages": "delay_ns,power_db\n0,0\n30.5,-1.5\n\ndelay_ns,power_db\n1090,-7\n",
    "3gpp": "Tap #,Excess tap delay [ns],Relative power [dB]\n1,0,0\n2,30.5,-1.5\n3,1090,-7\n",
    "json lists": '{"Delay_Unit": "us", "Delays": [0, 0.0305, 1.090], "Powers_dB": [0, -1.5, -7]}',
    "json records": '[{"delay_ns": 0, "power_db": 0}, {"power_db": "-1,5", "delay_ns": "30,5"},'
    ' {"delay_ns": 1090, "power_db": -7}]',
    "json pairs": '\ufeff{"delay_unit": "ns", "taps": [[0, 0], [30.5, -1.5], [1090, -7]]}',
    "json nested": '{"my": {"notes": ["a"], "delaysNs": [0, 30.5, 1090], "gains": [0, -1.5, -7]}}',
}
REFUSED = [
    ("", "line 1: found no delay and power columns"),
    ("\n\ndelay_ns,power_db\n", "line 3: no taps"),
    ("delay,power_db\n0,0\n", "line 1: the delays have no unit"),
    ("delay_ns,power\n0,1\n10,0.5\n20,0\n", "line 1: the powers have no unit"),
    ("delay_ns,gain_linear\n0,1\n", "line 1: .* amplitudes or powers"),
    ("delay_ns,power_linear\n0,1\n5,-1\n", "line 3: .* above 0"),
    ("delay_ns,delay_us,power_db\n0,0,0\n", "line 1: both"),
    ("delay_ns;power_db\n0;0\n1.090;-7\n", "line 3: .* thousands separator"),
    ("normalized delay,power_db\n0,0\n", "line 1: .* give delay_spread"),
    ("delay_ns,power_db,los\n0,0,maybe\n", "line 2: .* LOS or Rayleigh"),
    ('delay_ns,power_db,note\n0,0,"open\n5,-3,\n', "line 2: a quote is never closed"),
    (PLAIN + "\n2000,-9,5\n", "line 6: more values"),
    (PLAIN + "2000\n", "line 5: the power is missing"),
    (PLAIN + "#DIV/0!,-9\n", "line 5: .* not a finite number"),
    (PLAIN + "1e999,-9\n", "line 5: .* not a finite number"),
    (PLAIN + "1.2.3,-9\n", "line 5: .* not a finite number"),
    (PLAIN + "-5,-9\n", "line 5: .* negative"),
    ("n,delay_ns,power_db\n1,0,0\n2,40,-6\nOverall,8,1\n", "line 4: 'overall' does not label"),
    ("name,delay_ns,power_db\nwall,0,0\nTotal,40,-6\n", "line 3: 'total' does not label"),
    (PLAIN + "\n# indoors\n" + PLAIN, "line 8: the delays start again"),
    (PLAIN + "\n0,0\n", "line 6: the delays start again"),
    ("site,delay_ns,power_db\na,0,0\na,9,-1\nb,0,0\nb,5,-2\n", "line 4: the delays start again"),
    ("delay_ns,path gain or loss [dB]\n0,0\n5,4\n", "line 1: 'gain' in the heading"),
    ("delay_ns,gain/loss (dB)\n0,0\n5,4\n", "line 1: 'gain' in the heading"),
    ("delay_ns,power_db,attenuation_db\n0,0,0\n5,-1,4\n", "line 1: both .* 'attenuation_db'"),
    ("delay_ns,attenuation_db\n0,0\n5,-4\n", "line 3: the attenuation '-4'"),
    ("delay_ns,attenuation\n0,1\n5,4\n", "line 1: the attenuations are not in dB"),
    ("delay_ns,power_db,shadowing_db\n0,0,0\n5,-1,4\n", "line 1: 'shadowing_db' could change"),
    ("delay_ns,power_db,doppler_hz\n0,0,0\n5,-1,40\n", "line 1: 'doppler_hz' could change"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81", r"line \d: this is not text"),
    ("delay / 1e-9 s,power_db\n0,0\n5,-4\n", "line 1: '1e-9' in the heading"),
    ("delay_ns,gain\n0,0.9\n5,-0.4\n", "line 1: the powers have no unit"),
    ("delay_ns,power_db,K-factor\n0,0,9\n", "line 1: 'k-factor' could change the taps"),
    ('{"delay_scale": 10, "delays_ns": [0, 1], "powers_db": [0, 0]}', "line 1: 'delay_scale'"),
    (b"PK\x03\x04", "line 1: .* save the sheet as CSV"),
    ('{"delays_ns": [0],\n"powers_db": [0],\n}', "line [23]: broken JSON"),
    ('// mine\n{"delays_ns": [0], "powers_db": [0]}', "line 1: broken JSON"),
    ('{"delays_ns": [0, 1],\n"powers_db": [0]}', "line 2: .* has 1 values"),
    ('{"delays_ns": [0,\n\nNaN], "powers_db": [0, 0]}', "line 3: .* not a finite number"),
    ('{"a": {"delays_ns": [0]}, "b": {"delays_ns": [0]}}', "line 1: several profiles"),
    pytest.param("[" * 100_000, "line 1: .* nested too deeply", id="deep"),
    pytest.param("0" * 2_000_000, "line 1: .* too large", id="large"),
]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("profiles") / "mine.txt"

    def load(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Profile.load(path, **options)

    return load


@pytest.mark.parametrize("name", ["profile.csv", "profile.json"])
def test_golden_files(name):
    profile = Profile.load(GOLDEN / name)
    assert profile.delays * 1e9 == pytest.approx([0, 30.5, 310, 1090, 2510])
    assert profile.powers_db.tolist() == [-0.5, -1.5, -3.6, -7, -16.9]
    assert (profile.line_of_sight, profile.name) == ((0,), "profile")
    assert Profile.load(bytes(GOLDEN / name)).name == "profile"


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_profile(load, form):
    profile = load(SAME[form])
    assert profile.delays * 1e9 == pytest.approx([0, 30.5, 1090])
    assert profile.powers_db == pytest.approx([0, -1.5, -7])
    assert profile.line_of_sight == ()


@pytest.mark.parametrize(("content", "words"), REFUSED)
def test_refusals_name_the_line_and_the_cause(load, content, words):
    with pytest.raises(ValueError, match=f"mine.txt, {words}"):
        load(content)


@pytest.mark.parametrize("flag", [0, 1])
def test_one_line_of_sight_flag_is_the_first_taps(load, flag):
    text = f'{{"los": {flag}, "scale_delays": 1, "delays": [0, 0, 2], "powers": [-1, -9, -20]}}'
    profile = load(text, delay_spread=1e-7)
    assert profile.line_of_sight == (0,) * flag and profile.delays[2] == pytest.approx(2e-7)


def test_units_given_by_the_caller(load):
    assert load("0;0\n1,5;-3\n", delay_unit="us").delays * 1e6 == pytest.approx([0, 1.5])
    scaled = load(
        '{"delay_unit": "normalized", "first_row_is_los": true, "taps": [[0, 0], [2, 0]]}',
        delay_spread=1e-6,
    )
    assert (scaled.rms_delay_spread, scaled.line_of_sight) == (pytest.approx(1e-6), (0,))
    with pytest.raises(ValueError, match="in ns, but delay_unit is 'us'"):
        load(PLAIN, delay_unit="us")


@given(
    taps=st.lists(st.tuples(st.floats(0, 1e5), st.floats(-99, 99)), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " ."]),
    style=st.sampled_from([".4f", ".6e"]),
)
@example(taps=[(0, 0), (1, 0), (0, 0), (0, 0)], marks=",.", style=".4f")
def test_written_numbers_come_back(load, taps, marks, style):
    delimiter, decimal = marks
    cells = [[format(value, style).replace(".", decimal) for value in tap] for tap in taps]
    text = "\n".join(map(delimiter.join, [["delay_ns", "power_db"], *cells]))
    zero = [float(format(delay, style)) * 1e-9 == 0 for delay, _ in taps]
    if zero[0] and any(zero[i] and not zero[i - 1] for i in range(1, len(taps) - 1)):
        with pytest.raises(ValueError, match="second table"):
            load(text)
        return
    profile = load(text)
    found = np.column_stack([profile.delays * 1e9, profile.powers_db])
    np.testing.assert_allclose(found, taps, rtol=1e-6, atol=1e-4)


FRAGMENTS = st.sampled_from(
    [
        *',;\t\n\r "[]{}:.-#\\e09',
        "delay",
        "power",
        "los",
        "ns",
        "null",
        "1e308",
        "[]",
        "{}",
        "\\ud800",
    ]
)
EDITS = st.tuples(
    st.integers(0, 120), st.integers(0, 12), FRAGMENTS.map(str.encode) | st.binary(max_size=3)
)


def test_damaged_files_load_or_name_a_line(load):
    loaded = []

    @settings(max_examples=600)
    @given(st.sampled_from(list(SAME.values())), st.lists(EDITS, min_size=1, max_size=4))
    def check(form, edits):
        data = whole = form if isinstance(form, bytes) else form.encode()
        for place, length, insert in edits:
            place %= len(data) + 1
            data = data[:place] + insert + data[place + length :]
        try:
            outcome = load(data)
        except ValueError as error:
            outcome = str(error)
        if isinstance(outcome, str):
            assert re.search(r"mine\.txt, line \d+: \S", outcome)
        else:
            assert outcome.powers.sum() == pytest.approx(1)
            assert outcome.delays.min() >= 0
        if data != whole:
            loaded.append(not isinstance(outcome, str))

    check()
    assert set(loaded) == {True, False}
