"""ompbr_estimator, alone and at the end of the paper's chain."""

import csv

import numpy as np
import pmt
import pytest
import scattering
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs import Grid, Paths, dsp, ompbr_estimator, paths_from_pmt
from gnuradio.otfs_cs.testing import (
    Inbox,
    gaussian,
    make_tag,
    run_chain,
    running,
    source,
    wait_until,
)
from packets import fed, make_time

GRID = Grid(samp_rate=1e6)
PILOT = otfs_cs.constant_modulus_pilot(GRID)
PATHS = Paths([7.8, 2.3], [3.2, -1.4], [0.6j, 0.8])
RECEIVED = dsp.apply_paths(PILOT, PATHS, GRID)


def papers_chain(grid, paths, period, noise_voltage=0.01, **options):
    pilot = otfs_cs.constant_modulus_pilot(grid)
    return [
        otfs_cs.pilot_inserter(grid, pilot, period),
        otfs_cs.idzt_modulator(grid),
        otfs_cs.dd_channel(grid, paths, noise_voltage),
        otfs_cs.dzt_demodulator(grid),
        ompbr_estimator(grid, pilot, period, **options),
    ]


@pytest.mark.parametrize("chunk", [None, 101])
def test_the_chain_recovers_paths_between_grid_points(chunk):
    chain = papers_chain(GRID, PATHS, 3)
    tags, ports = [make_tag(600, "rx_time")], [(chain[-1], "paths")]
    out = run_chain(gaussian(5 * 256), *chain, tags=tags, chunk=chunk, ports=ports)
    assert len(out.data) == 8 * 256
    assert out.offsets("rx_time") == [600 + 2 * 256]
    assert out.offsets("otfs_paths") == [0, 3 * 256, 6 * 256]
    reports = zip((0, 3, 6), out.values("otfs_paths"), out.messages["paths"], strict=True)
    for block, tag, message in reports:
        assert pmt.equal(tag, message)
        assert dsp.nmse(PATHS.advanced(GRID, block), paths_from_pmt(tag), GRID) < 1e-5
        fields = pmt.to_python(tag)
        np.testing.assert_allclose(fields["delay_s"], [2.3e-6, 7.8e-6], atol=1e-8)
        np.testing.assert_allclose(fields["doppler_hz"], [-5468.75, 12500], atol=20)
        assert fields["noise_var"] == pytest.approx(1e-4, rel=0.3)
        assert fields["snr_db"] == pytest.approx(40, abs=1.5)


@pytest.mark.parametrize("shape", [(1, 64), (64, 1), (12, 7), (512, 128)], ids=str)
def test_any_shape_of_grid_runs_with_no_buffer_tuning(shape):
    grid, paths = Grid(*shape), Paths([0.6], [0.3], [1])
    out = run_chain(gaussian(2 * grid.size), *papers_chain(grid, paths, 2, delay_range=(0, 1)))
    assert len(out.data) == 4 * grid.size
    found = paths_from_pmt(out.values("otfs_paths")[1])
    assert dsp.nmse(paths.advanced(grid, 2), found, grid) < 1e-4


@pytest.mark.parametrize(("period", "pilots"), [(0, [0]), (1, [0, 1, 2, 3]), (3, [0, 3])])
def test_passes_its_input_and_tags_the_pilots(period, pilots):
    symbols = np.tile(RECEIVED, 4).astype(np.complex64)
    out = run_chain(symbols, ompbr_estimator(GRID, PILOT, period), chunk=1)
    np.testing.assert_array_equal(out.data, symbols)
    assert out.offsets("otfs_paths") == [256 * block for block in pilots]


@pytest.mark.parametrize("chunk", [None, 1])
def test_a_start_tag_restarts_the_period(chunk):
    estimator = ompbr_estimator(GRID, PILOT, 3, start_tag="start")
    out = run_chain(np.tile(RECEIVED, 9), estimator, tags=[make_tag(512, "start")], chunk=chunk)
    assert out.offsets("otfs_paths") == [0, 2 * 256, 5 * 256, 8 * 256]


def test_options_reach_the_estimator():
    out = run_chain(RECEIVED, ompbr_estimator(GRID, PILOT, method="omp", max_paths=1))
    found = paths_from_pmt(out.values("otfs_paths")[0])
    assert (*found.delay, *found.doppler) in [(2, -1), (8, 3)]


@pytest.mark.parametrize(("value", "warns"), [(np.nan, True), (np.inf, True), (0, False)])
def test_a_useless_pilot_gives_an_empty_estimate_and_the_next_is_fine(value, warns, capfd):
    symbols = np.concatenate([np.full(256, value), RECEIVED + 0.01 * gaussian(256)])
    out = run_chain(symbols, ompbr_estimator(GRID, PILOT, 1))
    assert [len(paths_from_pmt(tag)) for tag in out.values("otfs_paths")] == [0, 2]
    assert ("NaN or infinity" in "".join(capfd.readouterr())) == warns


def test_the_chain_stays_in_step_through_unlock_and_restart():
    chain, top, inbox = papers_chain(GRID, PATHS, 7), gr.top_block(), Inbox()
    top.connect(source(gaussian(1000), repeat=True), *chain, blocks.null_sink(8))
    top.msg_connect(chain[-1], "paths", inbox, "in")

    def hear_more():
        heard = len(inbox.received)
        wait_until(lambda: len(inbox.received) > heard + 200)

    for _ in range(2):
        with running(top):
            hear_more()
            top.lock()
            top.unlock()
            hear_more()
    assert min(pmt.to_python(message)["snr_db"] for message in inbox.received) > 35


@pytest.mark.parametrize(
    "bad", [{"pilot": PILOT[1:]}, {"pilot_period": -1}, {"method": "best"}, {"noise_var": -1}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ompbr_estimator(GRID, **{"pilot": PILOT, **bad})


def test_tags_have_deviations_and_the_blocks_number():
    symbols = np.tile(RECEIVED, 7) + 0.1 * gaussian(7 * 256)
    out = run_chain(symbols, ompbr_estimator(GRID, PILOT, 3), chunk=1)
    tags = [pmt.to_python(value) for value in out.values("otfs_paths")]
    assert [tag["block"] for tag in tags] == [0, 3, 6] and "rx_time" not in tags[0]
    bound = dsp.cramer_rao_bound(PATHS, PILOT, GRID, 0.01)
    assert tags[0]["delay_std"] == pytest.approx(bound.delay_var[::-1] ** 0.5, rel=0.15)
    assert tags[0]["doppler_std"] == pytest.approx(bound.doppler_var[::-1] ** 0.5, rel=0.15)


@pytest.mark.parametrize("chunk", [None, 1])
@pytest.mark.parametrize("tagged", [0, 60, 100, 103, 116, 150, 500])
def test_a_blocks_time_is_that_of_its_first_sample_wherever_rx_time_was(tagged, chunk):
    block = dsp.modulate(RECEIVED, GRID)
    samples = np.concatenate([np.zeros(100), block, block, block[:50], block, block])
    starts = np.array([100, 372, 694, 966])
    tags = [make_tag(100, "start"), make_tag(694, "start")]
    tags.append(make_tag(tagged, "rx_time", make_time(7, 0.25)))
    chain = otfs_cs.dzt_demodulator(GRID, "start"), ompbr_estimator(GRID, PILOT, 1)
    reports = run_chain(samples, *chain, tags=tags, chunk=chunk).values("otfs_paths")
    for start, report in zip(starts, map(pmt.to_python, reports), strict=True):
        if start + GRID.cp_len < tagged:
            assert "rx_time" not in report
        else:
            assert sum(report["rx_time"]) == pytest.approx(7.25 + (start - tagged) / 1e6, abs=1e-9)


@pytest.mark.parametrize(
    ("sent_pilot", "period", "skipped", "level", "warns"),
    [
        (PILOT, 4, 0, 1, False),
        (otfs_cs.constant_modulus_pilot(GRID, 1), 4, 0, 1, True),
        (PILOT, 2, 0, 1, True),
        (PILOT, 4, 100, 1, True),
        (PILOT, 4, 100, 0.01, False),
    ],
)
def test_empty_estimates_of_a_strong_signal_are_explained_once(
    sent_pilot, period, skipped, level, warns, capfd
):
    symbols = gaussian(48 * 256).reshape(48, -1)
    symbols[::4] = sent_pilot
    samples = level * dsp.modulate(symbols.ravel(), GRID)[skipped:]
    run_chain(samples, otfs_cs.dzt_demodulator(GRID), ompbr_estimator(GRID, PILOT, period))
    log = "".join(capfd.readouterr())
    assert log.count("another grid, pilot or pilot_period") == log.count("block timing") == warns


@pytest.mark.parametrize("chunk", [None, 101])
def test_tags_and_the_log_say_what_each_path_is(chunk, tmp_path):
    rng = np.random.default_rng(0)
    cloud = scattering.rays("EVA", 2000, 24, rng, GRID.size)
    channel = tuple(map(np.append, cloud, (12.3, 5.2, 0.5)))
    blocks = np.concatenate([scattering.heard(PILOT, channel, GRID, 30, rng) for _ in range(3)])
    estimator = ompbr_estimator(GRID, PILOT, 1, radar=dsp.Radar(1e9), path_ids=True)
    reports = run_chain(blocks, estimator, chunk=chunk).values("otfs_paths")
    for report in map(pmt.to_python, reports):
        is_point = np.array(report["kind"]) == "point"
        assert set(report["kind"]) == {"point", "diffuse"} and -3 < report["diffuse_db"] < 0
        assert report["kind"][np.argmax(report["delay"])] == "point"
        assert (np.isfinite(report["range_m"]) == is_point).all()
        assert ((report["path_id"] >= 0) == is_point).all()
    log = otfs_cs.path_log(GRID, tmp_path / "paths.csv")
    with fed(log, [("paths", reports[-1])]):
        wait_until(lambda: log.path.exists() and log.path.read_text().count("\n") > 1)
    rows = list(csv.DictReader(log.path.read_text().splitlines()))
    assert [row["kind"] for row in rows] == report["kind"] and list(rows[0])[-1] == "kind"
    assert [bool(row["path_id"] and row["range_m"]) for row in rows] == is_point.tolist()


@pytest.mark.parametrize(
    ("place", "advice"),
    [
        ((9.3, 0), "delay_range (0, 8) to reach later"),
        ((2, -3.2), "doppler_range (-2, 2) to reach lower"),
        ((8.2, 2), None),
    ],
)
def test_power_outside_the_window_is_explained_once(place, advice, capfd):
    received = np.tile(dsp.apply_paths(PILOT, Paths(*place, 1), GRID), 8)
    run_chain(received, ompbr_estimator(GRID, PILOT, 1, delay_range=(0, 8), doppler_range=(-2, 2)))
    log = "".join(capfd.readouterr())
    assert log.count("outside the search window") == log.count(f"widen {advice}") == bool(advice)
