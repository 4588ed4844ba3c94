"""`otfs-cs demo`, which runs the whole chain in GNU Radio."""

import json

import numpy as np
import pytest
from gnuradio.otfs_cs import Paths
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.lab.demo import pair_up
from matplotlib.image import imread


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_prints_true_beside_estimated_paths_and_saves_a_picture(capsys):
    assert main(["demo"]) == 0
    output = capsys.readouterr().out
    rows = [line.split()[1:] for line in output.splitlines() if line[:3].strip().isdigit()]
    true, estimated = np.array(rows, float).reshape(3, 4, 2).transpose(2, 0, 1)
    assert (true[:, :2] % 1).all()  # between grid points
    np.testing.assert_allclose(estimated[:, :3], true[:, :3], atol=0.05)
    np.testing.assert_allclose(estimated[:, 3], true[:, 3], atol=8)
    assert "NMSE -3" in output
    assert imread("otfs_demo.png").std() > 0.1


def test_through_a_radio(capsys):
    assert main(["demo", "--radio"]) == 0
    output = capsys.readouterr().out
    rows = [line.split()[1:] for line in output.splitlines() if line[:3].strip().isdigit()]
    true, estimated = np.array(rows, float).reshape(3, 4, 2).transpose(2, 0, 1)
    np.testing.assert_allclose(true[1:, :2] - true[0, :2], [[3.5, 2], [7.2, 3.2]], atol=2e-3)
    np.testing.assert_allclose(estimated[:, :3], true[:, :3], atol=0.05)
    np.testing.assert_allclose(estimated[:, 3], true[:, 3], atol=8)
    assert "block_synchronizer" in output and "clock offset" in output
    assert main(["demo", "--radio", "--snr", "-30"]) == 1
    assert "raise --snr" in capsys.readouterr().err


def test_options_reach_the_flowgraph(capsys):
    def results(*options):
        assert main(["demo", "--json", "--paths", "2", "--snr", "40", "-o", "a.svg", *options]) == 0
        return json.loads(capsys.readouterr().out)

    joint, on_grid = results(), results("--method", "omp")
    assert len(joint["true_paths"]) == 2
    assert joint["nmse_db"] == pytest.approx(10 * np.log10(2 * 2 * 1e-4 / 256), abs=8)
    assert joint["estimated_snr_db"] == pytest.approx(40, abs=1.5)
    assert all(path["delay"] % 1 == 0 for path in on_grid["estimated_paths"])


def test_it_copes_with_finding_nothing(capsys):
    assert main(["demo", "--snr", "-30"]) == 0
    assert "NMSE 0.0 dB" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["picture.txt", "missing/picture.png"])
def test_a_bad_picture_name_is_refused_before_the_run(name, capsys):
    assert main(["demo", "--output", name]) == 1
    output, errors = capsys.readouterr()
    assert not output
    assert errors.startswith(f"otfs-cs demo: error: {name}: ")


def test_a_picture_on_standard_output_has_it_to_itself(capfdbinary):
    assert main(["demo", "-o", "-"]) == 0
    output, errors = capfdbinary.readouterr()
    assert output.startswith(b"\x89PNG") and b"Saved" not in output and b"NMSE -3" in errors


def test_pairing_shows_missed_and_spurious_paths():
    true = Paths([1, 5, 9], [0, 0, 0], [0.1, 1, 0.5])
    estimated = Paths([5.1, 8.9, 5.0, 13], [0, 0, 0, 0], [1, 0.5, 0.02, 0.01])
    assert pair_up(true, estimated) == [(1, 0), (2, 1), (0, None), (None, 2), (None, 3)]
