"""`dsp.detect` on every guard, against dense twins that follow the papers step by step."""

import subprocess
import sys

import arrays
import guarded
import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.channel.matrix import FORMS
from gnuradio.otfs_cs.dsp.channel.path_channel import PathChannel
from gnuradio.otfs_cs.dsp.channel.state import ChannelState
from gnuradio.otfs_cs.dsp.detection import baselines
from gnuradio.otfs_cs.dsp.detection.methods import make_detector
from gnuradio.otfs_cs.dsp.frame.belief import Belief
from gnuradio.otfs_cs.dsp.frame.waveform import Waveform
from numpy.testing import assert_allclose
from scipy.special import softmax

METHODS = "lmmse", "ep", "mp", "mrc"


class Block:
    """Random symbols through three paths, with a pilot in the last of the `known_rows`."""

    def __init__(self, seed, grid, snr_db, modulation="qpsk", known_rows=0, whole=False):
        rng, self.grid, self.modulation = np.random.default_rng(seed), grid, modulation
        delays, gains = np.array([0, *rng.uniform(0.6, 3, 2)]), oracle.noise(rng, 3)
        delays = delays.round() if whole else delays
        self.paths = dsp.Paths(delays, rng.uniform(-1.5, 1.5, 3), gains / np.linalg.norm(gains))
        self.matrix = guarded.channel_matrix(grid, self.paths)
        self.points = dsp.Constellation(modulation).points.astype(complex)
        self.data = np.arange(grid.size) % grid.delay_bins < grid.delay_bins - known_rows
        self.known = np.where(self.data, np.nan, 3j * (np.arange(grid.size) == grid.size - 1))
        self.sent = np.where(self.data, rng.choice(self.points, grid.size), self.known)
        self.noise_var = 10 ** (-snr_db / 10)
        self.received = self.matrix @ self.sent + oracle.noise(rng, grid.size, self.noise_var)
        self.rest = self.received - self.matrix @ np.nan_to_num(self.known)

    def detect(self, method, channel=None, level=1.0):
        channel = self.paths if channel is None else channel
        arguments = channel, self.grid, self.noise_var * level**2, self.modulation, method
        return dsp.detect(self.received * level, *arguments, self.known)

    def nearest(self, symbols):
        return self.points[abs(symbols[:, None] - self.points).argmin(axis=1)]


def message_passing(matrix, received, noise_var, points):
    """The decisions, with a probability for every sample, symbol and point."""
    chances, best = np.full((*matrix.shape, len(points)), 1 / len(points)), -1
    for _ in range(200):
        means = matrix * (chances @ points)
        variances = abs(matrix) ** 2 * (chances @ abs(points) ** 2) - abs(means) ** 2
        mean = means.sum(axis=1, keepdims=True) - means
        var = variances.sum(axis=1, keepdims=True) - variances + noise_var
        misses = (received[:, None] - mean)[..., None] - matrix[..., None] * points
        logs = -(abs(misses) ** 2) / var[..., None]
        chances = 0.6 * softmax(logs.sum(axis=0) - logs, axis=2) + 0.4 * chances
        posterior = softmax(logs.sum(axis=0), axis=1)
        settled = np.mean(posterior.max(axis=1) > 0.99)
        if settled > best:
            best, decisions = settled, points[posterior.argmax(axis=1)]
        if settled == 1 or (best > 0.95 and settled < best - 0.2):
            break
    return decisions


def rake(block, hardness):
    """The decisions of the delay-time rake, for a frame whose columns do not mix."""
    depth, zak = block.grid.delay_bins, oracle.idzt_matrix(block.grid)
    matrix, received = zak @ block.matrix @ zak.conj().T, zak @ block.rest
    dft = np.kron(np.eye(block.grid.doppler_bins), np.fft.fft(np.eye(depth), norm="ortho"))
    taps = np.diag(dft @ matrix @ dft.conj().T)
    weights = taps.conj() / (abs(taps) ** 2 + block.noise_var)
    first = zak.conj().T @ dft.conj().T @ (weights * (dft @ received)) / np.mean(weights * taps)
    cells, before = block.nearest(first) * block.data, np.inf
    decisions = cells.copy()
    for _ in range(50):
        for row in (np.arange(d, block.grid.size, depth) for d in range(depth)):
            residual, echoes = received - matrix @ zak @ cells, matrix[:, row]
            combined = (zak @ cells)[row] + echoes.conj().T @ residual / sum(abs(echoes) ** 2)
            soft = np.fft.fft(combined, norm="ortho")
            decisions[row] = block.nearest(soft)
            cells[row] = (hardness * decisions[row] + (1 - hardness) * soft) * block.data[row]
        if (left := np.linalg.norm(received - matrix @ zak @ cells)) >= before:
            break
        before = left
    return decisions


@pytest.mark.parametrize("guard", guarded.GUARDS)
@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 7), ("16qam", 15)])
def test_message_passing_decides_as_the_paper_does(modulation, snr_db, guard, monkeypatch):
    monkeypatch.setattr(baselines, "FAINT", 1e-30)  # The paper shrinks no cell that hardly arrives.
    differing = wrong = 0
    for seed in range(6):
        block = Block(seed, dsp.Grid(6, 3, 3, guard=guard), snr_db, modulation, seed % 2, True)
        wanted = message_passing(
            block.matrix[:, block.data], block.rest, block.noise_var, block.points
        )
        differing += np.sum(block.nearest(block.detect("mp").symbols[block.data]) != wanted)
        wrong += np.sum(wanted != block.sent[block.data])
    assert wrong > 0 and differing == 0


@pytest.mark.parametrize(("guard", "known_rows"), [("cp", 0), ("cp", 2), ("zp", 0), ("zp", 3)])
@pytest.mark.parametrize(
    ("modulation", "snr_db", "hardness"), [("qpsk", 8, 1), ("64qam", 22, 0.25)]
)
def test_the_rake_decides_as_the_paper_does(modulation, snr_db, hardness, guard, known_rows):
    wrong = 0
    for seed in range(6):
        block = Block(seed, dsp.Grid(12, 5, 3, guard=guard), snr_db, modulation, known_rows, True)
        wanted, found = rake(block, hardness)[block.data], block.detect("mrc").symbols[block.data]
        assert np.array_equal(block.nearest(found), wanted)
        wrong += np.sum(wanted != block.sent[block.data])
    assert wrong > 0


@pytest.mark.parametrize("guard", guarded.GUARDS)
@pytest.mark.parametrize(("width", "known_rows"), [(4, 0), (4, 2), (18, 0), (18, 2)])
def test_lmmse_is_the_dense_formula_on_the_data_cells(width, known_rows, guard):
    block = Block(1, dsp.Grid(16, width, 3, guard=guard), 14, known_rows=known_rows)
    biased, error = oracle.lmmse(block.matrix[:, block.data], block.rest, block.noise_var)
    found = block.detect("lmmse")
    assert np.array_equal(found.symbols[~block.data], block.known[~block.data])
    # Each row may have a bias of its own.
    factors = (found.symbols[block.data] / biased).reshape(width, -1)
    assert_allclose(factors, np.tile(np.median(factors.real, axis=0), (width, 1)), rtol=0.02)
    assert np.median(factors.real) == pytest.approx(1 / (1 - error), rel=0.06)
    assert found.noise_var == pytest.approx(error / (1 - error), rel=0.25)
    if not known_rows:
        assert found == dsp.lmmse(block.received, block.paths, block.grid, block.noise_var)


@pytest.mark.parametrize(("guard", "width"), [("rcp", 8), ("cp", 8), ("rzp", 18)])
def test_ep_ends_where_the_dense_one_does(guard, width):
    ratios = []
    for seed in range(5):
        block = Block(seed, dsp.Grid(16, width, 3, guard=guard), 19, "16qam")
        dense = block.matrix, block.received, block.noise_var, block.points
        results = block.detect("ep").symbols, oracle.expectation_propagation(*dense, rounds=6)[0]
        ratios.append(np.divide(*(np.mean(abs(it - block.sent) ** 2) for it in results)))
    assert np.median(ratios) == pytest.approx(1, abs=0.05) and max(ratios) < 1.2


@pytest.mark.parametrize("guard", guarded.GUARDS)
def test_feedback_beats_lmmse_and_ep_is_the_best(guard):
    """At an SNR that gives each detector some 100 errors."""
    blocks = [Block(seed, dsp.Grid(16, 6, 3, guard=guard), 7, known_rows=1) for seed in range(25)]
    errors = {}
    for method in METHODS:
        rows = []
        for block in blocks:
            found = block.detect(method)
            symbols, sent = found.symbols[block.data], block.sent[block.data]
            wrong = np.sum(block.nearest(symbols) != sent)
            rows.append((wrong, np.mean(abs(symbols - sent) ** 2), found.noise_var))
        errors[method], noise, claimed = np.sum(rows, axis=0)
        assert claimed == pytest.approx(noise, rel=0.2 if method == "mrc" else 0.1)
    assert 50 < errors["ep"] <= errors["mrc"] and errors["ep"] <= errors["mp"] < errors["lmmse"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["impulse", "rows", "superimposed"])
def test_a_pilot_pattern_is_taken_out_and_put_back(kind, method):
    block = Block(4, dsp.Grid(16, 8, 3, guard="cp"), 20, whole=True)
    settings = {"impulse": (3, 1), "rows": (4,), "superimposed": (0.5,)}[kind]
    pattern = getattr(dsp.PilotPattern, kind)(block.grid, *settings)
    data = block.sent[: pattern.data_size]
    block.received += block.matrix @ (pattern.place(data) - block.sent)
    block.known = pattern
    found = block.detect(method)
    symbols = pattern.take(found.symbols)
    assert np.array_equal(found.symbols[pattern.mask], pattern.values[pattern.mask])
    assert np.array_equal(block.nearest(symbols), data)
    noise = np.mean(abs(symbols - data) ** 2)
    assert found.noise_var / pattern.data_power == pytest.approx(noise, rel=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_the_detector_interface_takes_known_cells_as_a_prior(method):
    block = Block(3, dsp.Grid(16, 6, 3, guard="zp"), 15, known_rows=3)
    state = ChannelState(PathChannel.of(Waveform(block.grid), block.paths), block.noise_var)
    prior = Belief(np.nan_to_num(block.known).astype(np.complex64), block.data.astype(float))
    detector = make_detector(method, dsp.Constellation(), 1e-3, 1024)
    found = detector.detect(dsp.idzt(block.received, block.grid), state, prior)
    symbols, _, means, _ = found.decisions
    assert_allclose(symbols + prior.mean, block.detect(method).symbols, rtol=0.05, atol=0.01)
    assert np.mean(abs(means + prior.mean - block.sent) ** 2) < 0.01
    assert found.matched_filter_bound == pytest.approx(block.noise_var, rel=0.25)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("guard", "width"), [("rzp", 4), ("cp", 18)])
def test_a_matrix_in_any_form_and_at_any_level_serves_as_its_paths_do(guard, width, method):
    block = Block(2, dsp.Grid(16, width, 3, guard=guard), 18, known_rows=2, whole=True)
    wanted = block.detect(method)
    noise = np.mean(abs(wanted.symbols - block.sent)[block.data] ** 2)
    assert wanted.locked and wanted.paths == block.paths
    for form, level in zip(FORMS, (1e-12, 1e9, 3.0), strict=True):
        found = block.detect(
            method, dsp.channel_matrix(block.paths, block.grid, form) * level, level
        )
        assert np.mean(abs(found.symbols - wanted.symbols) ** 2) < 0.02 * noise
        assert found.noise_var == pytest.approx(wanted.noise_var, rel=0.2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("guard", guarded.GUARDS)
def test_extremes_give_numbers_or_an_erasure(guard, method):
    grid, paths = dsp.Grid(4, 3, 2, guard=guard), dsp.Paths(2, 0.3, 0.5j)
    sent = np.tile([1, -1, -1], 4)
    received = dsp.apply_paths(sent, paths, grid)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        clear = dsp.detect(received, paths, grid, 0, "bpsk", method)
        # Under zeros, what is delayed past its piece never arrives.
        arrives = np.arange(12) % 4 < (4 if guard.endswith("cp") else 2)
        assert np.array_equal(np.sign(clear.symbols.real)[arrives], sent[arrives])
        for heard, noise_var in ((received, 0), (0 * received, 0.1), (received, 1e6)):
            block = dsp.detect(heard, paths, grid, noise_var, "16qam", method)
            assert np.isfinite(block.symbols).all() and 0 < block.noise_var < np.inf
    for heard, channel in ((received * np.nan, paths), (received, dsp.Paths())):
        assert dsp.detect(heard, channel, grid, 0.1, method=method) == dsp.Equalized.erased(grid)
    assert dsp.detect(received, paths, grid, 1e39, method=method) == dsp.Equalized.erased(grid)
    if method != "lmmse":
        assert not dsp.detect(received * 1e20, paths, grid, 0.1, method=method).locked


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"method": "zf"}, "method must be one of lmmse, ep, mp, mrc"),
        ({"modulation": "fm"}, "modulation"),
        ({"received": np.ones((2, 2))}, "received"),
        ({"paths": np.eye(5)}, "paths .*4×4"),
        ({"grid": None}, "grid"),
        ({"noise_var": -1}, "noise_var"),
        ({"known": [np.nan]}, "known"),
        ({"known": [True, False, False, False]}, "known must hold NaN"),
        ({"known": [np.nan, np.inf, 0, 0]}, "known"),
    ],
)
def test_bad_arguments_are_named(bad, words):
    good = {"received": np.ones(4), "paths": np.eye(4), "grid": dsp.Grid(2, 2), "noise_var": 0.1}
    with pytest.raises(ValueError, match=words):
        dsp.detect(**good | bad)


@pytest.mark.parametrize("method", ["mp", "mrc"])
def test_a_matrix_too_large_to_list_is_refused_at_once(method):
    grid = dsp.Grid(256, 64)
    with pytest.raises(ValueError, match=r"too many entries.*lmmse and ep"):
        dsp.detect(np.ones(grid.size), dsp.Paths(0.5, 0, 1), grid, 0.1, method=method)
    with pytest.raises(ValueError, match="up to 4096 cells"):
        dsp.Equalizer(grid, np.ones(grid.size), method=method)


LOADER = """
import gc, numba
from gnuradio.otfs_cs import dsp

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return {(k.py_func.__name__, str(types)) for k in kernels for types in k.signatures}

grid = dsp.Grid(8, 8)
pilot = dsp.gaussian_pilot(grid)
for method in "mrc", "mp":
    equalizer = dsp.Equalizer(grid, pilot, method=method)
    before = loaded()
    equalizer.start(pilot, dsp.Estimate(dsp.Paths(0.1, 0, 1), 1e-2))
    equalizer.equalize(pilot[::-1])
    mine = {name for name, _ in before} & {"_detect", "_rake", "_pass_messages"}
    print(*sorted(mine), sorted(loaded() - before))
"""


def test_an_equalizer_loads_only_its_own_detector_and_all_of_it_when_made():
    result = subprocess.run([sys.executable, "-c", LOADER], capture_output=True, text=True)
    assert result.stdout.splitlines() == ["_rake []", "_pass_messages _rake []"], result.stderr


def test_an_array_is_combined_as_by_the_stacked_matrix():
    grid, array = dsp.Grid(8, 4, 4), dsp.LinearArray(3)
    paths = dsp.Paths([0, 1.4], [0.3, -1], [0.8, 0.6j], angle_deg=[-20, 35])
    sent = dsp.Constellation().modulate(np.random.default_rng(0).integers(0, 2, 64))
    received = arrays.heard(sent, paths, grid, array, 0.1)
    matrix = np.vstack(
        [dsp.channel_matrix(it, grid) for it in arrays.at_each_antenna(paths, array)]
    )
    gram = matrix.conj().T @ matrix + 0.1 * np.eye(32)
    exact = np.linalg.solve(gram, matrix.conj().T @ received.ravel())
    exact /= 1 - 0.1 * np.trace(np.linalg.inv(gram)).real / 32
    assert_allclose(dsp.detect(received, paths, grid, 0.1, array=array).symbols, exact, atol=0.01)
    with pytest.raises(ValueError, match="with an array, method must be"):
        dsp.detect(received, paths, grid, 0.1, method="mp", array=array)
    with pytest.raises(ValueError, match="a matrix is one antenna's"):
        dsp.detect(received, matrix[:32], grid, 0.1, array=array)
