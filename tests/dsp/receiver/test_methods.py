"""Detectors and estimators by name, also ones from outside the package."""

import re
from pathlib import Path

import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.detection.methods import DETECTORS
from gnuradio.otfs_cs.dsp.estimation.methods import ESTIMATORS

MANUAL = Path(__file__).parents[3] / "docs" / "architecture.md"
GRID = dsp.Grid()
PILOT = dsp.constant_modulus_pilot(GRID)


@pytest.fixture
def follow_the_manual(tmp_path, monkeypatch):
    """Add the file and the line that a section of docs/architecture.md gives."""

    def follow(heading, package, methods):
        section = MANUAL.read_text(encoding="utf-8").partition(f"## {heading}")[2]
        name, module, maker = re.search(r'"(\w+)": "(\w+)\.(\w+)"', section).groups()
        (tmp_path / f"{module}.py").write_text(re.search(r"(?s)```python\n(.*?)```", section)[1])
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
        monkeypatch.setitem(methods, name, f"{module}.{maker}")

    return follow


def frame(equalizer, estimator, paths, noise_var, seed=0):
    """A pilot and four data blocks: what was sent in those, and what came out."""
    rng = np.random.default_rng(seed)
    sent = rng.choice(equalizer.constellation.points, (4, GRID.size))
    first, *others = (
        oracle.through(GRID, paths.advanced(GRID, b), cells)
        + oracle.noise(rng, GRID.size, noise_var)
        for b, cells in enumerate([PILOT, *sent])
    )
    equalizer.start(first, estimator.estimate(first))
    return sent, [equalizer.equalize(received) for received in others]


def noise_on(sent, blocks):
    return np.mean(np.abs(sent - [block.symbols for block in blocks]) ** 2)


@pytest.mark.parametrize("tracking", [True, False])
def test_a_toy_detector_runs_in_the_equalizer(tracking, follow_the_manual):
    follow_the_manual("Add a detector", dsp.detection, DETECTORS)
    equalizer = dsp.Equalizer(GRID, PILOT, tracking=tracking, method="matched")
    paths = dsp.Paths([2.3, 7.8], [-1.4, 3.2], [50, 7.5j])
    sent, blocks = frame(equalizer, dsp.Estimator(GRID, PILOT), paths, 1.0)
    assert all(block.locked for block in blocks)
    # LMMSE would leave a hundredth of this interference.
    assert noise_on(sent, blocks) == pytest.approx(2 * (0.15 / (1 + 0.15**2)) ** 2, rel=0.15)


def test_a_toy_detector_serves_detect_too(follow_the_manual):
    follow_the_manual("Add a detector", dsp.detection, DETECTORS)
    paths = dsp.Paths(2.3, -1.4, 50j)
    data = np.random.default_rng(0).choice(dsp.Constellation().points, GRID.size)
    job = oracle.through(GRID, paths, data), paths, GRID, 1.0
    assert dsp.detect(*job, method="matched").symbols == pytest.approx(data, abs=1e-3)
    with pytest.raises(ValueError, match="MatchedFilter takes no known cells"):
        dsp.detect(*job, method="matched", known=dsp.PilotPattern.impulse(GRID))


def test_a_toy_estimator_runs_in_the_estimator_and_feeds_the_equalizer(follow_the_manual):
    follow_the_manual("Add an estimator", dsp.estimation, ESTIMATORS)
    estimator, paths = dsp.Estimator(GRID, 3 * PILOT, method="whole"), dsp.Paths(5, 0, 20j)
    noise = oracle.noise(np.random.default_rng(0), GRID.size)
    estimate = estimator.estimate(oracle.through(GRID, paths, 3 * PILOT) + noise)
    assert (estimate.paths.delay.tolist(), estimate.paths.doppler.tolist()) == ([5], [0])
    assert estimate.paths.gain == pytest.approx([20j], abs=0.1)
    assert estimate.noise_var == pytest.approx(np.var(noise), rel=0.03)
    assert np.isnan(estimate.delay_std).tolist() == [True]
    equalizer = dsp.Equalizer(GRID, PILOT, tracking=False)
    result = frame(equalizer, dsp.Estimator(GRID, PILOT, method="whole"), paths, 1.0)
    assert noise_on(*result) == pytest.approx(1 / 400, rel=0.15)


@pytest.mark.parametrize(("modulation", "noise_var"), [("qpsk", 0.06), ("16qam", 0.01)])
def test_an_equalizer_with_ep_leaves_less_noise(modulation, noise_var):
    estimator, noise = dsp.Estimator(GRID, PILOT), {}
    for method in ("lmmse", "ep"):
        equalizer, rows = dsp.Equalizer(GRID, PILOT, modulation, method=method), []
        for seed in range(30):
            equalizer.reset()
            paths = dsp.Paths.random(GRID, 3, seed)
            sent, blocks = frame(equalizer, estimator, paths, noise_var, seed)
            if method == "ep":
                assert all(block.locked for block in blocks)
            rows.append((noise_on(sent, blocks), np.mean([block.noise_var for block in blocks])))
        noise[method], claimed = np.mean(rows, axis=0)
        assert claimed == pytest.approx(noise[method], rel=0.1)
    assert 10 * np.log10(noise["lmmse"] / noise["ep"]) > 3


@pytest.mark.parametrize("method", ["zf", "", None, 1])
@pytest.mark.parametrize(("make", "offered"), [(dsp.Equalizer, "ep"), (dsp.Estimator, "ompbr")])
def test_a_bad_method_is_named_with_the_good_ones(make, offered, method):
    with pytest.raises(ValueError, match=rf"^method .*\b{offered}\b.*{method!r}"):
        make(GRID, PILOT, method=method)
