"""The waveform as a setting: the rivals on equal terms, a user's own, and names that are true."""

import functools
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import otfs_cs
from gnuradio.otfs_cs import SweepTable, dsp
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.dsp.frame.transforms import Afdm
from gnuradio.otfs_cs.lab.sweep.choices import WAVEFORMS
from gnuradio.otfs_cs.lab.sweep.link_frame import transform_for
from gnuradio.otfs_cs.lab.sweep.scenario import Scenario
from scipy.special import erfc

SMALL = {"delay_bins": 64, "doppler_bins": 4, "pilot_rows": 16, "packet_bytes": 200}
sweep = functools.partial(otfs_cs.sweep, **SMALL, errors=0, max_channels=2, snr=9, workers=1)
FLAT = dsp.Profile([0], [0], line_of_sight=[0])
EVA = dsp.Profile.named("EVA")
DFT = tuple(functools.partial(it, norm="ortho") for it in (np.fft.ifft, np.fft.fft))


def labels(table):
    return [text.get_text() for text in table.plot(panels="per").legends[0].texts]


def test_on_a_flat_still_channel_all_waveforms_agree_with_the_closed_form_and_each_other():
    curves = {name: {"waveform": name} for name in WAVEFORMS} | {"mine": {"waveform": DFT}}
    options = {"profile": FLAT, "speed": 0, "code": "none", "snr": 5, "max_channels": 20}
    table = sweep(curves, **options, subcarriers=48)
    assert [row["receiver"] for row in table] == ["otfs"] * 5
    assert max(row["ber_low"] for row in table) < min(row["ber_high"] for row in table)
    for row in table:
        assert row["ber"] == pytest.approx(erfc(np.sqrt(10**0.5 / 2)) / 2, rel=0.15)
    names = ["OTFS", "iterative OFDM", "AFDM", "single carrier", "mine (own waveform)"]
    assert labels(table) == names
    assert table[3]["papr_db"] + 2 < table[1]["papr_db"] and table[1]["ofdm_subcarriers"] == 48


def test_with_still_echoes_iterative_ofdm_is_within_a_third_of_a_decibel_of_one_tap_or_better():
    options = {"speed": 0, "unit_power": True, "errors": 0, "max_channels": 40, "workers": 1}
    (one_tap,) = otfs_cs.sweep("ofdm-ideal", snr=2.5, **options)
    (iterative,) = otfs_cs.sweep("ofdm-iterative-ideal", snr=2.8, **options)
    assert 0.2 < one_tap["per"] < 0.9 and iterative["per"] <= one_tap["per"]


def test_iterative_ofdm_undoes_the_interference_that_stops_one_tap():
    options = {"speed": 1500, "snr": 25, "code": "none", "subcarriers": 48, "max_channels": 6}
    one_tap, iterative = sweep(["ofdm-ideal", "ofdm-iterative-ideal"], **options)
    assert 5 * iterative["bit_errors"] < one_tap["bit_errors"]


def test_otfs_as_one_s_own_waveform_does_as_well_as_in_the_link_s_receiver():
    curves = {"otfs": {}, "zak": {"waveform": (dsp.idzt, dsp.dzt)}}
    link, own = sweep(curves, speed=500, snr=2.5, unit_power=True, max_channels=40)
    assert 8 < link["packet_errors"] < 32
    assert abs(own["packet_errors"] - link["packet_errors"]) <= 3
    assert own["papr_levels_db"] == link["papr_levels_db"]
    assert own["nmse_db"] == pytest.approx(link["nmse_db"], abs=0.3)


@pytest.mark.parametrize(("speed", "bins"), [(0, 0), (500, 1), (1400, 3)])
def test_afdm_s_chirp_follows_the_highest_doppler(speed, bins):
    assert transform_for(Scenario(dsp.Grid(256, 4, 0), EVA, "embedded", "afdm"), speed) == Afdm(
        bins
    )


def test_ofdm_takes_long_symbols_where_those_win():
    options = {"speed": 1500, "code": "ldpc-5/6", "unit_power": True, "max_channels": 20}
    curves = {"best": {}, "short": {"subcarriers": 16}}
    best, short = sweep(curves, waveform="ofdm", **options)
    assert best["ofdm_subcarriers"] == 192 and best["per"] < short["per"]


def test_a_waveform_goes_with_antennas_a_channel_of_one_s_own_and_several_segments():
    def channel(rng, grid):
        return dsp.Paths([0, 2.5], [0.1, -0.2], np.exp(2j * np.pi * rng.random(2)) / 2**0.5)

    options = {"channel": channel, "packet_bytes": 500, "snr": -1}
    alone, four = (sweep(waveform="afdm", antennas=count, **options) for count in (1, 4))
    assert [row["curve"] for row in four] == ["afdm", "afdm-ideal", "ofdm", "ofdm-ideal"]
    assert [row["per"] for row in alone + four] == [1] * 4 + [0] * 4


def test_the_command_takes_waveforms_and_their_journals_read_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("sweep_pair.py").write_text("BACKWARDS = (lambda it: it[::-1],) * 2\n")
    words = "--snr 3 --max-channels 2 --packet-bytes 100 --curves afdm-ideal"
    words += " --curve mine waveform=sweep_pair:BACKWARDS"
    for workers in "12":
        assert main(["sweep", *words.split(), "--workers", workers, "-o", workers]) == 0
    assert Path("1/sweep.csv").read_bytes() == Path("2/sweep.csv").read_bytes()
    afdm, mine = SweepTable.read("1")
    rows = SweepTable.read(*Path("1").glob("journal-*"))
    for name, row in ("afdm-ideal", afdm), ("own", mine):
        (found,) = rows.where(curve=name)
        assert found["ber"] is not None and found["waveform"] == row["waveform"]
        assert all(value in (None, row[key]) for key, value in found.items() if key != "curve")


@pytest.mark.parametrize(
    ("curves", "settings", "said"),
    [
        ({"OFDM baseline": {}}, {}, "name says ofdm, but its settings send otfs"),
        ({"My Single Carrier": {"receiver": "ofdm"}}, {}, "says single-carrier, .* send ofdm"),
        ({"afdm": {"waveform": "ofdm"}}, {}, "says afdm, .* send ofdm"),
        (["otfs"], {"waveform": "afdm"}, "says otfs, .* send afdm"),
        ({"a": {}, "b": {"modulation": "qpsk"}}, {}, "'a' and 'b' have the same settings"),
        ({"afdm": {}, "b": {"waveform": "AFDM"}}, {}, "the same settings"),
        (["ofdm"], {"waveform": "afdm"}, "ofdm has no use for waveform"),
        (["afdm"], {"subcarriers": 48}, "subcarriers is for OFDM"),
        (["afdm"], {"estimator": "omp"}, "estimator is not for embedded pilots"),
        (["afdm"], {"pilots": "rows"}, "waveform is not for rows pilots"),
        (["afdm"], {"modulation": [1, 2]}, "no modulation of your own"),
        (["afdm"], {"delay_bins": 1024, "doppler_bins": 8, "packet_bytes": 1500}, "up to 4096"),
        (["ofdm-iterative"], {"subcarriers": 50}, "must divide the 192"),
        (None, {"waveform": "fbmc"}, "must be otfs, ofdm, afdm, single-carrier, your own"),
        (None, {"waveform": np.fft.ifft}, "cannot be used.*a pair"),
        (None, {"waveform": (np.fft.ifft, np.fft.fft)}, "ifft is not unitary"),
        (None, {"waveform": (DFT[0], DFT[0])}, "does not undo"),
        (None, {"waveform": (lambda it: it[1:], DFT[0])}, r"shape \(191,\) from modulate"),
    ],
)
def test_what_would_mislead_or_cannot_be_is_refused(curves, settings, said):
    with pytest.raises(ValueError, match=said):
        sweep(curves, **settings)


def test_the_manual_s_waveform_reaches_a_figure_in_30_lines():
    """tests/test_docs.py runs it."""
    page = (Path(__file__).parents[3] / "docs" / "own-algorithm.md").read_text(encoding="utf-8")
    (code,) = (it for it in page.split("```")[1::2] if '"waveform": (' in it)
    assert len(code.splitlines()) - 1 <= 30 and ".plot(" in code
