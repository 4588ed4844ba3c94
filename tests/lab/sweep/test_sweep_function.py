"""`otfs_cs.sweep`: named curves, and users' own parts against ours and against closed forms."""

import argparse
import functools
import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from gnuradio import otfs_cs
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.cli import sweep as command
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.dsp.channel.profiles.profile import FADINGS
from gnuradio.otfs_cs.dsp.detection.methods import DETECTORS
from gnuradio.otfs_cs.dsp.estimation.methods import ESTIMATORS
from gnuradio.otfs_cs.dsp.frame.constellation import MODULATIONS
from gnuradio.otfs_cs.dsp.frame.grid import GUARDS
from gnuradio.otfs_cs.lab.sweep.settings import CHECKS
from scipy.special import erfc

SMALL = {"delay_bins": 16, "doppler_bins": 8, "cp_len": 8, "pilot_period": 4, "packet_bytes": 10}
sweep = functools.partial(otfs_cs.sweep, **SMALL, snr=8, errors=0, max_channels=4, workers=1)


def figures(row):
    return [row[name] for name in ("bit_errors", "packet_errors", "nmse_db", "pilot_nmse_db")]


def one_path(rng, grid):
    return dsp.Paths(2, 1, np.exp(2j * np.pi * rng.random()))


def matched_filter(received, paths, grid, noise_var):
    """Exact for one path."""
    matrix = np.transpose([dsp.apply_paths(cell, paths, grid) for cell in np.eye(grid.size)])
    received[:] = matrix.conj().T @ received  # In place, which must do no harm.
    return received


class Twice:
    def encode(self, bits):
        return np.repeat(bits, 2)

    def decode(self, llrs):
        return llrs.reshape(-1, 2).sum(axis=1) > 0


def test_a_curve_named_after_an_estimator_shows_it():
    curves = {"omp": {}, "joint": {}, "tracked": {"estimator": "omp", "tracking": True}}
    omp, joint, tracked = table = sweep(curves, snr=30, profile="paper", cp_len=16)
    assert (omp["estimator"], omp["tracking"], tracked["tracking"]) == ("omp", False, True)
    assert omp["nmse_db"] > joint["nmse_db"] + 5 and omp["nmse_db"] > tracked["nmse_db"] + 5
    assert omp["pilot_nmse_db"] == tracked["pilot_nmse_db"]
    assert "at pilot" in str(table) and "at the pilot" in table.plot().axes[-1].get_ylabel()


def test_ones_own_detector_meets_ours_on_equal_terms_or_the_table_says_that_it_does_not():
    def same(received, paths, grid, noise_var):
        return dsp.detect(received, paths, grid, noise_var, method="lmmse")

    curves = {"lmmse": {}, "same": {"detector": same}}
    ours, own = table = sweep(curves, speed=500, code="none")
    assert not ours["tracking"] and figures(ours) == figures(own) and "only for" not in str(table)
    table = sweep(curves | {"lmmse": {"tracking": True}}, speed=500, code="none")
    assert "refits the estimate only for lmmse." in str(table)


def test_our_parts_given_as_ones_own_give_our_figures_and_so_meet_the_same_channels():
    def estimator(received, pilot, grid, delay_range, doppler_range):
        limits = {"delay_range": delay_range, "doppler_range": doppler_range}
        return dsp.Estimator(grid, pilot, "ompbr", **limits).estimate(received)

    def channel(rng, grid, speed_kmh, carrier_hz):
        return dsp.Profile.named("EVA").draw(speed_kmh, carrier_hz, seed=rng)

    ideal = {"receiver": "otfs-ideal"}
    curves = {
        "ompbr": {},
        "estimator": {"estimator": estimator},
        "otfs-ideal": {},
        "detector": ideal | {"detector": dsp.lmmse},
        "rays": ideal | {"channel": channel},
        "paths": ideal | {"channel": lambda rng, grid: channel(rng, grid, 500, 4e9).to_paths(grid)},
    }
    ompbr, own, ideal, *others = map(figures, sweep(curves, snr=3, speed=500))
    assert ompbr == own and ompbr[0] > ideal[0] > 0
    assert others == [ideal] * 3


def test_an_own_channel_detector_and_code_give_the_closed_form():
    curves = {
        "uncoded": {"receiver": "otfs-ideal", "code": "none"},
        "twice": {"receiver": "otfs-ideal", "code": Twice, "detector": matched_filter},
        "ofdm": {"code": Twice()},
    }
    table = sweep(curves, channel=one_path, snr=[0], max_channels=12)
    assert [row["ebn0_db"] for row in table] == [-3.01, 0, 0]
    for row in table[:2]:
        expected = erfc(np.sqrt(10 ** (row["ebn0_db"] / 10))) / 2
        assert row["ber"] == pytest.approx(expected, rel=0.12)
    assert table[1]["ber"] < table[2]["ber"] < 0.25
    assert table[0]["speed_kmh"] is None and table[0]["channel"].startswith("one_path@")


def test_pandas_takes_the_table():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(sweep(["ofdm", "ofdm-ideal"], snr=np.arange(0, 9, 4)))
    assert frame.pivot(index="snr_db", columns="curve", values="ber").shape == (3, 2)
    assert frame["ber"].dtype == float and set(frame["delay_spread_ns"]) == {356.7}


def test_only_an_edited_curve_runs_again(tmp_path, capsys):
    def run(gain, name):
        mine = {"estimator": lambda received, pilot, grid: dsp.Paths(0, 0, gain)}
        table = sweep({name: mine, "ofdm": {}, "ofdm-ideal": {}}, output=tmp_path)
        return table, len(list(tmp_path.glob("journal-*"))), capsys.readouterr().err

    first, renamed, edited = run(1, "a"), run(1, "b"), run(2, "b")
    assert (first[1], renamed[1], edited[1]) == (2, 2, 3)
    assert "with 12 frames" in renamed[2] and "with 8 frames" in edited[2]
    assert figures(first[0][0]) == figures(renamed[0][0]) != figures(edited[0][0])
    assert otfs_cs.SweepTable.read(tmp_path) == edited[0]


SCRIPT = """
import functools, json
import numpy as np
from gnuradio import otfs_cs
import helper

print("once")

@functools.cache
def rate():
    return helper.RATE

class Repeat:
    encode = lambda self, bits: np.repeat(bits, rate())
    decode = lambda self, llrs: helper.vote(llrs)

helper.RATE = 2  # The file says otherwise, as after an edit with no reload.
for workers in 1, 2:
    options = dict(code=Repeat(), snr=0, max_channels=3, workers=workers)
    print(json.dumps(otfs_cs.sweep(["ofdm"], **options)))
"""


def test_workers_run_what_a_script_defined_and_not_the_script(tmp_path):
    helper = "RATE = 3\ndef vote(llrs):\n    return llrs.reshape(-1, RATE).sum(axis=1) > 0\n"
    (tmp_path / "helper.py").write_text(helper)
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    once, here, there = done.stdout.splitlines()
    assert once == "once" and here == there and json.loads(here)[0]["ebn0_db"] == 0


def test_what_cannot_be_pickled_runs_here_and_never_resumes(tmp_path):
    lock = threading.Lock()

    def channel(rng, grid):
        with lock:
            return one_path(rng, grid)

    with pytest.warns(UserWarning, match="will not resume"):
        for _ in range(2):
            sweep(["ofdm"], channel=channel, output=tmp_path)
        with pytest.raises(ValueError, match=r"curve 'ofdm'.*use one worker"):
            sweep(["ofdm"], channel=channel, workers=2)
    assert len(list(tmp_path.glob("journal-*"))) == 2


def test_the_command_takes_module_and_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    source = "from gnuradio.otfs_cs import dsp\ndef Flat(*_):\n    return dsp.Paths(0, 0, 1)\n"
    (tmp_path / "sweep_parts.py").write_text(source)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SMALL.items()]
    words = "--snr 8 --max-channels 4 --workers 1 --json --format svg --panel per --curves omp"
    words += " --channel sweep_parts:Flat --curve mine estimator=sweep_parts.py:Flat unit-power"
    assert main(["sweep", *flags, *words.split()]) == 0
    printed = json.loads(capsys.readouterr().out)
    mine = {"estimator": "sweep_parts.py:Flat", "unit_power": True}
    table = sweep({"omp": {}, "mine": mine}, channel="sweep_parts:Flat", errors=50)
    assert [printed["settings"] | point for point in printed["points"]] == table
    assert table[1]["nmse_db"] < -100 < table[0]["nmse_db"]
    assert b"<svg" in (tmp_path / "sweep" / "sweep.svg").read_bytes()
    for words, said in [
        ("--curve a colour=red", "curve 'a': unrecognized arguments"),
        ("--curve a delay-bins=0", "curve 'a': argument --delay-bins"),
        ("--curve estimator=omp", "needs a name"),
        ("--detector sweep_parts:absent", "cannot load the detector"),
        ("--code sweep_parts:Flat", "code.encode(bits)"),
        ("--tracking --no-tracking", "not both"),
    ]:
        assert main(["sweep", *words.split()]) == 1
        assert said in capsys.readouterr().err


def test_the_command_offers_all_that_the_function_does(capsys):
    command.add_arguments(parser := argparse.ArgumentParser())
    offered = {it.dest: set(it.choices or ()) - {"module:name"} for it in parser._actions}
    ours = {"estimator": ESTIMATORS, "detector": DETECTORS, "fading": FADINGS}
    for name, words in (ours | {"guard": GUARDS, "modulation": MODULATIONS}).items():
        assert offered[name] == set(words)
    with pytest.raises(SystemExit):
        main(["sweep", "--help"])
    text = capsys.readouterr().out
    assert [name for name in CHECKS if f"--{name.replace('_', '-')}" not in text] == ["receiver"]


def fails_late(rng, grid):
    """On channel 2 alone, and so past the checks that come before the run."""
    return dsp.Paths(0, 0, 1 / int(rng.bit_generator._seed_seq.spawn_key != (2, 0)))


class Short(Twice):
    def decode(self, llrs):
        return llrs[:3] > 0


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"estimator": lambda *_: 1 / 0}, r"ZeroDivisionError at test_sweep_function.py, line \d+"),
        ({"estimator": lambda received: 0}, r"TypeError.*estimator\(received, pilot, grid\)"),
        ({"estimator": lambda *_: None}, "returned None.*returns Paths"),
        ({"estimator": lambda *_: sys.exit()}, "SystemExit"),
        ({"estimator": lambda *_: np.eye(128)}, "returned a matrix.*return Paths"),
        ({"estimator": 3}, "cannot be used"),
        ({"estimator": "best"}, "must be joint, ompbr"),
        ({"detector": lambda *_: np.ones((16, 8))}, r"shape \(16, 8\).*shape \(128,\)"),
        ({"detector": lambda *_: np.full(128, np.nan)}, "NaN"),
        ({"detector": lambda *_: (np.ones(128), -1)}, "noise variance"),
        ({"detector": matched_filter, "tracking": True}, "tracking needs"),
        ({"code": Short}, r"shape \(3,\) from decode.*shape \(80,\)"),
        ({"channel": lambda *_: np.ones(5)}, r"shape \(5,\).*returns Paths"),
        ({"channel": lambda *_: dsp.Paths()}, "no path"),
        ({"channel": lambda *_: ([1], [0], [1])}, "delays of 1.92e\\+06"),
        ({"channel": lambda *_: dsp.Paths(9, 0, 1)}, "past the prefix of 8"),
        ({"channel": one_path, "fading": "jakes"}, "fading has no bearing"),
        ({"channel": fails_late}, "fails_late raised ZeroDivisionError"),
        ({"receiver": "ofdm", "estimator": "omp"}, "ofdm has no use for estimator"),
        ({"pilots": "embedded", "code": Twice}, "no code of your own"),
        ({"snr": 3}, "'snr' is not a setting"),
    ],
)
def test_an_error_names_its_curve_and_what_was_expected(settings, said):
    with pytest.raises(ValueError, match=f"^curve 'mine': .*{said}"):
        sweep({"ofdm": {}, "mine": settings})


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"curves": []}, "curves must be"),
        ({"curves": ["mine"]}, "no built-in curve"),
        ({"curves": [one_path]}, "must be text"),
        ({"curves": {"mine": one_path}}, "needs its settings"),
        ({"snr": []}, "at least one"),
        ({"snr": "8"}, "snr must be"),
        ({"speed": -1}, "speed must be"),
        ({"speed": 30, "channel": one_path}, "leave speed out"),
        ({"speed": 30, "doppler_spread_hz": 100}, "leave speed out"),
        ({"workers": 0}, "workers must be"),
        ({"unit_power": "no"}, "True or False"),
        ({"profile": 3}, "profile must be"),
        ({"pilot_rows": 4}, "pilot_rows"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, said, tmp_path):
    with pytest.raises(ValueError, match=said):
        sweep(**arguments, output=tmp_path / "new")
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("curves", "settings", "pilots"),
    [
        (None, {}, ["embedded"] * 4),
        (["ofdm"], {"delay_bins": 128, "pilot_rows": 16, "code": "conv"}, ["embedded"]),
        ({"old": {"pilots": "block", "detector": "ep"}, "new": {}}, {}, ["block", "embedded"]),
        (None, {"pilot_period": 4}, ["block"] * 3),
        (["omp", "ofdm"], {}, ["block"] * 2),
        ({"ofdm": {}, "mine": {"code": Twice}}, {}, ["block"] * 2),
        (["ofdm"], {"profile": "paper"}, ["block"]),
        (["ofdm"], {"delay_bins": 16}, ["block"]),
    ],
)
def test_a_sweep_measures_the_link_unless_a_setting_is_the_chains(curves, settings, pilots):
    table = otfs_cs.sweep(curves, **settings, snr=9, max_channels=2, workers=1)
    assert [row["pilots"] for row in table] == pilots


def test_the_command_measures_the_default_link(tmp_path):
    options = "--curves otfs --snr 9 --max-channels 2 --workers 1 -o"
    assert main(["sweep", *options.split(), str(tmp_path)]) == 0
    (row,), link = otfs_cs.SweepTable.read(tmp_path), otfs_cs.Link()
    names = "pilots", "modulation", "code", "pilot_rows"
    assert [row[name] for name in names] == [getattr(link, name) for name in names]
    assert (row["delay_bins"], row["doppler_bins"]) == (256, 4)
