"""`otfs-cs paper`: its figures, its independence of the core count, and its files."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.lab import paper

# Mean NMSE in dB and path count at 0, 10 and 20 dB, from a separate plain NumPy program.
REFERENCE = {
    "omp_k1": ([-4.6, -7.8, -9.8], [13, 46, 64]),
    "omp_k4": ([-9.9, -16.7, -23.3], [4.1, 7.6, 15.6]),
    "ompbr_n2": ([-9.6, -16.1, -22.4], [4.4, 8.7, 18.8]),
    "ompbr_n10": ([-12.0, -20.8, -27.6], [3.6, 4.2, 6.5]),
    "joint": ([-15.2, -26.0, -36.1], [2.7, 3.0, 3.0]),
    "bound": (10 * np.log10(2 * 3 * np.array([1, 0.1, 0.01]) / 256), [3, 3, 3]),
}
FILES = {"paper.csv", "paper_nmse.png", "paper_paths.png", "paper_runtime.png"}


def test_figures_match_a_separate_program():
    points = paper.run([0, 10, 20], channels=1000, seed=0, workers=None)
    for name, (nmse_db, paths) in REFERENCE.items():
        own = [point for point in points if point.estimator == name]
        assert [point.nmse_db for point in own] == pytest.approx(nmse_db, abs=0.5), name
        assert [point.paths for point in own] == pytest.approx(paths, rel=0.1), name


def test_seeded_figures_depend_on_the_seed_alone(tmp_path, capsys):
    options = ["--channels", "8", "--snr", "20", "-5", "--seed", "3", "--workers", "3", "--json"]
    assert main(["paper", "--output", str(tmp_path / "new"), *options]) == 0
    printed = json.loads(capsys.readouterr().out)["points"]
    assert {file.name for file in (tmp_path / "new").iterdir()} == FILES
    with (tmp_path / "new/paper.csv").open() as file:
        stored = list(csv.DictReader(file))

    def seeded(rows):
        return [[float(row[key]) for key in ("snr_db", "nmse_db", "paths")] for row in rows]

    assert seeded(stored) == seeded(printed) == seeded(map(vars, paper.run([-5, 20], 8, 3, 1)))
    one, other = (paper.measure_channel([20], seed, 0)["nmse"] for seed in (3, 4))
    assert (one != other).all()
    errors = [paper.measure_channel([-5], 3, channel)["nmse"][0, 0] for channel in range(8)]
    _, high = scipy.stats.t.interval(0.95, 7, np.mean(errors), scipy.stats.sem(errors))
    reach = 10 * np.log10(high / np.mean(errors))
    assert printed[0]["nmse_margin_db"] == pytest.approx(reach, abs=1e-3)


def test_csv_format(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "__version__", "0.1.0")
    points = [
        paper.Point("ompbr_n10", 20.0, -27.75, 0.125, 6.5, 150.0, 120.5),
        paper.Point("bound", -5.0, -11.25, 0.025, 3.0, None, None),
    ]
    paper.write_table(tmp_path / "paper.csv", points, channels=1000, seed=7)
    golden = Path(__file__).parents[1] / "golden/paper.csv"
    assert (tmp_path / "paper.csv").read_bytes() == golden.read_bytes()


def test_an_interrupted_run_keeps_earlier_results(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    for name in FILES:
        (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(paper, "run", interrupt)
    assert main(["paper", "--quick", "--output", str(tmp_path)]) == 130
    kept = {file.name: file.read_text() for file in tmp_path.iterdir()}
    assert kept == dict.fromkeys(FILES, "earlier")
