"""Patterns, constellations, the estimator's options, antennas and the bound, in one scenario."""

import functools
import json

import numpy as np
import pytest
from gnuradio import otfs_cs
from gnuradio.otfs_cs import SweepTable, dsp
from gnuradio.otfs_cs.cli.main import main
from scipy.special import erfc

GRID = dsp.Grid(32, 8, 5)
sweep = functools.partial(otfs_cs.sweep, code="none", errors=0, max_channels=3, snr=20, workers=1)
BLOCKS = {"delay_bins": 32, "doppler_bins": 8, "cp_len": 5, "pilot_period": 2, "packet_bytes": 60}
FLAT = dsp.Profile([0], [0], line_of_sight=[0])


def two_paths(rng, grid):
    gains = np.array([0.8, 0.6]) * np.exp(2j * np.pi * rng.random(2))
    return dsp.Paths(rng.uniform([0.5, 3], [1.5, 4]), rng.uniform([-1.5, 0.5], [-0.5, 1.5]), gains)


def test_a_pattern_of_one_s_own_gives_what_the_same_one_of_ours_does(tmp_path):
    ours = sweep(pilots="rows", pilot_rows=11, delay_bins=32, doppler_bins=8, cp_len=5, snr=9)
    own = sweep(pilots=dsp.PilotPattern.rows(GRID, 11, 5), snr=9, output=tmp_path)
    for name in ("curve", "bit_errors", "nmse_db", "overhead_db", "delay_bins", "cp_len"):
        assert [row[name] for row in own] == [row[name] for row in ours]
    assert SweepTable.read(tmp_path) == own and "own pilots" in str(own)
    with pytest.raises(ValueError, match=r"only the pilots PilotPattern@.* read the table"):
        SweepTable.read(*tmp_path.glob("journal-*"))


def test_256_qam_gives_the_closed_form_and_a_known_constellation_keeps_its_name():
    levels = np.empty(16)
    levels[np.arange(16) ^ np.arange(16) >> 1] = np.arange(-15, 16, 2)
    qam = dsp.Constellation((levels + 1j * levels[:, None]).ravel())
    table = sweep(["otfs", "otfs-ideal", "ofdm-ideal"], modulation=qam, profile=FLAT, snr=25)
    for row in table:
        assert row["ber"] == pytest.approx(15 / 64 * erfc(np.sqrt(1.5 * 10**2.5 / 255)), rel=0.12)
    assert "256 points" in str(table) and table[0]["ebn0_db"] == round(25 - 10 * np.log10(8), 2)
    (row,) = sweep("otfs", modulation=dsp.Constellation("16qam"))
    assert (row["modulation"], row["pilots"]) == ("16qam", "embedded")


def test_the_estimator_gets_its_options(monkeypatch, capsys):
    calls, real = [], dsp.Estimator
    monkeypatch.setattr(
        dsp, "Estimator", lambda *it, **rest: calls.append(rest) or real(*it, **rest)
    )
    options = {"max_paths": 1, "false_alarm": 0.1, "delay_range": (0, 4.5)}
    curves = {"usual": {}, "one": options | {"known_noise": True}}
    usual, one = sweep(curves, **BLOCKS, channel=two_paths)
    assert calls[1].items() >= (options | {"noise_var": 0.01}).items()
    assert usual["nmse_db"] < -30 and one["nmse_db"] > -10
    words = "--doppler-range -1 1 --max-paths 3 --curve a delay-range=0,3 --pilot-period 2 --snr 9"
    words += " --max-channels 2 --workers 1 --json -o /dev/null"
    assert main(["sweep", *words.split()]) == 0
    given = {"doppler_range": (-1, 1), "delay_range": (0, 3), "max_paths": 3}
    assert calls[-1].items() >= given.items()
    assert json.loads(capsys.readouterr().out)["settings"]["doppler_range"] == "-1.0 1.0"


@pytest.mark.parametrize("pilots", ["block", "rows"])
def test_the_errors_of_resolved_paths_meet_their_bound(pilots, tmp_path):
    frame = BLOCKS if pilots == "block" else {"delay_bins": 32, "doppler_bins": 8, "pilot_rows": 16}
    options = {"channel": two_paths, "antennas": 4, "max_channels": 100, "output": tmp_path}
    options["max_paths"] = 2  # The bound knows the count too, and one split path would dominate.
    ours, bound = table = sweep(["otfs", "crb"], **frame, pilots=pilots, **options)
    assert ours["pilot_nmse_db"] == pytest.approx(bound["nmse_db"], abs=1)
    for name in ("delay_rmse", "doppler_rmse", "angle_rmse_deg"):
        assert ours[name] == pytest.approx(bound[name], rel=0.3)
    if pilots == "block":  # Five real unknowns for each path, in the 4·256 samples.
        assert bound["nmse_db"] == pytest.approx(10 * np.log10(5 * 0.01 / 1024), abs=0.1)
    assert bound["ber"] is None and SweepTable.read(tmp_path) == table and "angle" in str(table)
    figure = table.plot(panels=["nmse", "delay", "doppler", "angle"])
    assert [sum(len(it.get_xdata()) for it in axes.lines) for axes in figure.axes] == [2] * 4
    assert "Cramér-Rao" in figure.legends[0].texts[1].get_text()


@pytest.mark.parametrize("pilots", ["embedded", "block", "impulse"])
def test_two_antennas_on_one_path_gain_3_db_with_every_receiver(pilots):
    table = sweep(pilots=pilots, antennas=2, profile=FLAT, snr=3, max_channels=6)
    assert [row["curve"] for row in table][-1] == ("ofdm-ideal" if pilots == "embedded" else "crb")
    for row in table[: None if pilots == "embedded" else -1]:
        ratio = row["ber"] / (erfc(np.sqrt(10**0.3)) / 2)
        assert 0.8 < ratio < (1.2 if "ideal" in row["curve"] else 1.5)


def test_one_s_own_parts_get_the_array_and_one_s_own_angles_count():
    def channel(rng, grid):
        return dsp.Paths(1.5, 0.5, 1, angle_deg=20)

    def estimator(received, pilot, grid, array):
        assert received.shape == (array.antennas, grid.size)
        return dsp.Paths(1.25, 0.5, 1, angle_deg=23)

    def detector(received, paths, grid, noise_var, array):
        return dsp.detect(received, paths, grid, noise_var, array=array)

    curves = {"a": {"estimator": estimator}, "otfs-ideal": {"detector": detector}}
    row, ideal = sweep(curves, **BLOCKS, channel=channel, antennas=3)
    assert (row["delay_rmse"], row["angle_rmse_deg"], ideal["ber"]) == (0.25, 3, 0)


@pytest.mark.parametrize(
    ("curves", "settings", "said"),
    [
        (["crb"], {"pilots": "embedded"}, "use pilots block or a pattern"),
        (["crb"], {"fading": "jakes"}, "fading single"),
        (["mp"], {"antennas": 2}, "mp cannot combine antennas"),
        (["omp"], {"false_alarm": 0.1}, "false_alarm is for the estimator joint"),
        (["ofdm"], {"max_paths": 3}, "ofdm has no use for max_paths"),
        (["otfs", "lmmse"], {}, "the same settings"),
        (None, {"delay_range": 3}, "two numbers"),
        (None, {"modulation": [1, 2, 3]}, "power of two"),
        (None, {"pilots": np.ones(256)}, "Expected: a PilotPattern"),
        (None, {"pilots": dsp.PilotPattern.rows(GRID, 11), "delay_bins": 32}, "has its grid"),
        (None, {"pilots": dsp.PilotPattern.rows(GRID, 11, 3)}, "past the pilot's 3"),
    ],
)
def test_the_rest_is_refused_by_name(curves, settings, said):
    with pytest.raises(ValueError, match=said):
        sweep(curves, **settings)
