"""Guards, pilot patterns and detectors in the sweep."""

import functools
from pathlib import Path

import numpy as np
import pytest
from gnuradio import otfs_cs
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.lab.sweep import blocks, one_tap, scenario
from gnuradio.otfs_cs.lab.sweep.choices import PATTERNS
from gnuradio.otfs_cs.lab.sweep.one_tap import layout_for
from scipy.special import erfc

ROOT = Path(__file__).parents[3]
GOLDEN = ROOT / "tests" / "golden"
SMALL = {"delay_bins": 32, "doppler_bins": 8, "code": "none", "errors": 0, "workers": 1}
sweep = functools.partial(otfs_cs.sweep, **SMALL, max_channels=4)
FLAT = dsp.Profile([0], [0], line_of_sight=[0])


def whole_paths(rng, grid):
    """On the grid's own bins, which guards between the columns move."""
    step = grid.size / grid.block_len if grid.guard in ("cp", "zp") else 1
    return dsp.Paths([0, 1, 3], np.array([0, 1, -1]) * step, [0.9, 0.3j, -0.3])


@pytest.mark.parametrize("guard", ["rcp", "cp", "zp", "rzp"])
@pytest.mark.parametrize("pilots", ["block", *PATTERNS])
def test_every_frame_carries_its_data(pilots, guard):
    options = {"pilot_period": 2, "packet_bytes": 20} if pilots == "block" else {"blocks": 2}
    options |= {"pilots": pilots, "guard": guard, "cp_len": 3, "channel": whole_paths}
    if pilots == "superimposed":  # On so small a grid, the data would hide the weak paths.
        options["pilot_share"] = 0.5
    ours, ideal = sweep(["joint", "otfs-ideal"], snr=30, max_channels=2, **options)
    assert ideal["ber"] < 0.004  # Zeros swallow the ends of the echoes.
    assert ours["ber"] < 0.02 and ours["nmse_db"] < (-8 if pilots == "superimposed" else -25)


@pytest.mark.parametrize("guard", ["cp", "zp", "rzp"])
def test_pilot_blocks_are_tracked_under_every_guard(guard):
    curves = {"tracked": {}, "stale": {"tracking": False}}
    options = {"guard": guard, "cp_len": 3, "channel": whole_paths, "packet_bytes": 300}
    tracked, stale = sweep(curves, snr=20, max_channels=2, **options)
    assert tracked["tracking"] and tracked["nmse_db"] < stale["nmse_db"] - 6


def test_a_superimposed_pilot_is_refitted_to_the_data_unless_an_estimator_is_named():
    options = {"pilots": "superimposed", "pilot_share": 0.5, "cp_len": 3, "channel": whole_paths}
    refitted, named = sweep(["otfs", "joint"], snr=25, max_channels=2, **options)
    assert (refitted["tracking"], named["tracking"]) == (True, None)
    assert refitted["nmse_db"] < -30 < named["nmse_db"] and refitted["ber"] == 0


@pytest.mark.parametrize("pilots", PATTERNS)
def test_ebn0_gives_the_closed_form(pilots):
    (row,) = sweep("otfs-ideal", profile=FLAT, pilots=pilots, snr=4, max_channels=24)
    assert row["ber"] == pytest.approx(erfc(np.sqrt(10 ** (row["ebn0_db"] / 10))) / 2, rel=0.1)


def test_detectors_are_the_ones_asked_for_and_ones_own_gets_what_they_do():
    names = ("lmmse", "ep", "mp", "mrc")
    curves = {name: {"receiver": "otfs-ideal"} for name in names}
    curves["own"] = {
        "receiver": "otfs-ideal",
        "detector": functools.partial(dsp.detect, method="mp"),
    }

    def channel(rng, grid):
        return dsp.Paths([0, 1, 2], [0, 1, -2], np.exp(2j * np.pi * rng.random(3)) / 3**0.5)

    table = sweep(curves, pilots="impulse", channel=channel, snr=9, max_channels=6)
    lmmse, ep, mp, mrc, own = (row["bit_errors"] for row in table)
    assert max(ep, mp) < lmmse and own == mp and len({lmmse, mp, mrc}) == 3


def test_an_estimator_may_return_a_matrix():
    def paths(received, pilot, grid, pattern, noise_var):
        assert np.array_equal(pilot, pattern.values)
        estimator = dsp.Estimator(grid, pattern, "threshold", noise_var, max_paths=grid.size)
        return estimator.estimate(received).paths

    def matrix(received, pilot, grid, pattern, noise_var):
        return dsp.channel_matrix(paths(received, pilot, grid, pattern, noise_var), grid)

    curves = {"threshold": {}, "paths": {"estimator": paths}, "matrix": {"estimator": matrix}}
    ours, *others = sweep(curves, pilots="impulse", snr=8, max_channels=2)
    for name in ("bit_errors", "nmse_db", "pilot_nmse_db"):
        assert [row[name] for row in others] == pytest.approx([ours[name]] * 2, rel=0.03)


@pytest.mark.parametrize(("guard", "pilot_db"), [("rcp", None), ("zp", None), ("rzp", 30)])
def test_ofdm_has_a_patterns_energy(guard, pilot_db):
    grid, eva = dsp.Grid(32, 16, 5, guard=guard), dsp.Profile.named("EVA")
    frame = scenario.Scenario(grid, eva, "impulse", blocks=4, pilot_db=pilot_db)
    symbols = np.exp(2j * np.pi * np.random.default_rng(0).random(frame.data_symbols))
    theirs = one_tap.modulate(layout_for(frame, scenario.Point("ofdm", 120, 10)), symbols)
    ours = blocks.modulate(frame, symbols)
    assert len(theirs) <= len(ours) == frame.frame_samples
    assert np.sum(abs(theirs) ** 2) == pytest.approx(np.sum(abs(ours) ** 2), rel=0.04)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"curves": ["threshold"]}, "needs pilots impulse"),
        ({"pilots": "impulse", "pilot_delay": 2}, "past the pilot's 2"),
        ({"pilots": "impulse", "delay_bins": 8}, "pilot does not fit"),
        ({"pilots": "impulse", "pilot_share": 0.5}, "use pilots superimposed"),
        ({"pilots": "rows", "packet_bytes": 500}, "more blocks"),
        ({"pilots": "superimposed", "cp_len": 5, "curves": ["ofdm"]}, "no OFDM frame"),
    ],
)
def test_what_cannot_be_is_refused(settings, said):
    with pytest.raises(ValueError, match=said):
        sweep(**settings)


def test_the_tutorial_is_short_and_its_estimator_is_right():
    """tests/test_docs.py runs all of it."""
    page = (ROOT / "docs" / "own-algorithm.md").read_text(encoding="utf-8")
    section = page.partition("## An estimator beside ours")[2]
    code, scope = section.split("```")[1].removeprefix("python\n"), {}
    assert len(code.splitlines()) < 40
    exec(code.partition("table = ")[0], scope)
    (row,) = sweep("otfs", estimator=scope["shrink"], pilots="impulse", channel=whole_paths, snr=40)
    assert row["pilot_nmse_db"] < -40
