"""dd_scope in flowgraphs, drawn off screen."""

import re

import numpy as np
import pmt
import pytest
from gnuradio import gr, otfs_cs
from gnuradio.otfs_cs import Grid, Paths, dsp, paths_to_pmt
from gnuradio.otfs_cs.blocks import tags
from gnuradio.otfs_cs.dsp.channel.picture import path_response
from gnuradio.otfs_cs.link import BurstBuilder
from gnuradio.otfs_cs.testing import (
    assert_paths_close,
    gaussian,
    make_tag,
    run,
    run_chain,
    source,
    wait_until,
)
from packets import fed
from qa_ompbr_estimator import GRID, PATHS, PILOT, papers_chain

widgets = pytest.importorskip("PyQt5.QtWidgets")

from PyQt5.QtCore import QEvent, QPointF, Qt  # noqa: E402
from PyQt5.QtGui import QMouseEvent  # noqa: E402

APPLICATION = widgets.QApplication.instance() or widgets.QApplication(
    ["qa", "-platform", "offscreen"]
)


def drawn(scope):
    """The frame on show, and its pixels as [row, column, (red, green, blue)]."""
    image = scope.widget().grab().toImage()
    pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint8)
    return scope.widget()._frame, pixels.reshape(image.height(), -1, 4)[..., 2::-1].astype(int)


def peak(frame):
    row, column = np.unravel_index(frame.power.argmax(), frame.power.shape)
    return frame.delays[row], frame.dopplers[column]


def hear(scope, *messages):
    """Deliver (port, message) pairs in a running flowgraph. The last must be a valid estimate."""
    before = scope._scene.report
    with fed(scope, messages):
        wait_until(lambda: not any(scope.nmsgs(pmt.intern(port)) for port, _ in messages))
        wait_until(lambda: scope._scene.report is not before)


@pytest.mark.parametrize("chunk", [None, 101])
def test_shows_the_last_pilot_of_a_stream_that_never_waited_for_it(chunk):
    top, scope, chain = gr.top_block(), otfs_cs.dd_scope(GRID, PILOT), papers_chain(GRID, PATHS, 2)
    top.connect(source(gaussian(50 * 256)), *chain, scope)
    top.msg_connect(chain[2], "true_paths", scope, "true_paths")
    if chunk:
        chain[-1].set_max_noutput_items(256)
    run(top)
    frame, _ = drawn(scope)
    assert peak(frame) == pytest.approx((2.3, -1.4), abs=0.13)
    assert dsp.nmse(PATHS.advanced(GRID, 98), frame.estimated, GRID) < 1e-5
    assert frame.true.delay.tolist() == PATHS.delay.tolist()
    assert frame.snr_db == pytest.approx(40, abs=1.5)


def test_shows_a_pdus_paths_and_aligns_true_paths_in_seconds_and_hertz():
    scope = otfs_cs.dd_scope(GRID, align_truth=True)
    truth = tags.dictionary(
        delay_s=(PATHS.delay + 20) / 1e6, doppler_hz=PATHS.doppler / 256e-6 + 900, gain=PATHS.gain
    )
    pdu = pmt.cons(paths_to_pmt(PATHS, snr_db=12.5), pmt.init_u8vector(1, [0]))
    hear(scope, ("true_paths", truth), ("paths", pdu))
    frame, _ = drawn(scope)
    assert peak(frame) == pytest.approx((2.3, -1.4), abs=0.13)
    assert dsp.nmse(PATHS, frame.true, GRID) < 1e-9
    assert frame.snr_db == 12.5


def test_a_receiver_with_paths_off_still_shows_its_snr():
    link = otfs_cs.Link(pilots="embedded", samp_rate=2e6)
    burst, receiver = BurstBuilder(link).build(b"x"), otfs_cs.receiver(link, paths=False)
    noisy = burst + 0.02 * 2**0.5 * gaussian(burst.size)
    (pdu,) = run_chain(noisy, receiver, ports=[(receiver, "pdus")]).messages["pdus"]
    scope = otfs_cs.dd_scope(link.grid, align_truth=True)
    hear(scope, ("true_paths", paths_to_pmt(PATHS)), ("paths", pdu))
    frame, _ = drawn(scope)
    assert (len(frame.estimated), len(frame.true)) == (0, len(PATHS))
    assert frame.snr_db == pytest.approx(20, abs=1)


@pytest.mark.parametrize("pilots", ["embedded", "block"])
def test_a_link_gives_the_axes_and_the_symbol_rate(pilots):
    link = otfs_cs.Link(pilots=pilots, sps=4, samp_rate=4e6)
    scope = otfs_cs.dd_scope(link)
    truth = tags.dictionary(delay_s=np.array([20e-6]), doppler_hz=np.array([900]), gain=np.ones(1))
    hear(scope, ("true_paths", truth), ("paths", paths_to_pmt(Paths(20, 1.5, 1))))
    frame, _ = drawn(scope)
    assert_paths_close(frame.true, Paths(20, 900e-6 * link.grid.size, 1))
    assert peak(frame) == pytest.approx((20, 1.5), abs=0.2)
    assert frame.delays[0] < 0 and frame.delays[-1] < 34
    with pytest.raises(ValueError, match="pilot must be None"):
        otfs_cs.dd_scope(link, PILOT)


def test_the_cursor_reads_out_the_path_under_it():
    scope = otfs_cs.dd_scope(Grid(samp_rate=1e6))
    hear(scope, ("paths", paths_to_pmt(Paths([13, 3], [5, -4], [0.5, 1]))))
    widget, before = scope.widget(), drawn(scope)[1]
    red, green, _ = before[40 : len(before) // 2].transpose(2, 0, 1)
    row, column = np.argwhere((red > 240) & (green < 60)).mean(axis=0)

    def point_at(x, y):
        spot = QPointF(x, y)
        move = QMouseEvent(QEvent.MouseMove, spot, Qt.NoButton, Qt.NoButton, Qt.NoModifier)
        APPLICATION.sendEvent(widget, move)
        return [float(it) for it in re.findall(r"-?[\d.]+", " ".join(widget.readout()))]

    delay, microseconds, doppler, hertz, level = point_at(column, row + 40)
    assert [delay, microseconds, doppler, level] == pytest.approx([13, 13, 5, -6], abs=0.15)
    assert hertz == pytest.approx(5e6 / 256, rel=0.02)
    assert (drawn(scope)[1] != before).any()
    APPLICATION.sendEvent(widget, QEvent(QEvent.Leave))
    assert (drawn(scope)[1] == before).all()
    assert point_at(2, 2) == []


def test_the_marker_sits_on_the_heat_with_delay_to_the_right_and_doppler_up():
    scope = otfs_cs.dd_scope(Grid())
    hear(scope, ("paths", paths_to_pmt(Paths([13], [5], [1]))))
    height, width = (pixels := drawn(scope)[1]).shape[:2]
    red, green, blue = pixels[40:, : width - 110].transpose(2, 0, 1)  # no legend or colour bar
    marker = np.argwhere((red > 240) & (green < 60)).mean(axis=0)
    heat = np.argwhere((red > 200) & (green > 200) & (blue < 60)).mean(axis=0)
    np.testing.assert_allclose(marker, heat, atol=2)
    assert marker[0] < height / 3 and marker[1] > width / 2


def test_the_map_drawn_from_paths_is_what_a_long_pilot_would_show():
    grid, close = Grid(128, 128), Paths([2.3, 2.9], [-1.4, -0.7], [0.8, 0.6j])
    pilot = otfs_cs.constant_modulus_pilot(grid)
    estimator = dsp.Estimator(grid, pilot, delay_range=(0, 6), doppler_range=(-4, 4))
    delays, dopplers, power = estimator.response(dsp.apply_paths(pilot, close, grid))
    np.testing.assert_allclose(path_response(close, delays, dopplers), power, atol=0.03)


def test_junk_is_logged_and_broken_pilots_still_draw(capfd):
    scope = otfs_cs.dd_scope(GRID)
    hear(scope, ("true_paths", pmt.PMT_T), ("paths", pmt.PMT_T), ("paths", paths_to_pmt(Paths())))
    assert "".join(capfd.readouterr()).count("ignored a message") == 2
    assert not drawn(scope)[0].power.any()
    for value in (np.nan, 0):
        scope = otfs_cs.dd_scope(GRID, PILOT)
        run_chain(np.full(256, value), scope, tags=[make_tag(0, "otfs_paths", paths_to_pmt(PATHS))])
        assert len(drawn(scope)[0].estimated) == 2


def test_a_radar_labels_the_axes_with_range_and_speed_and_leaves_out_its_leakage():
    grid = Grid(samp_rate=30e6)
    scope = otfs_cs.dd_scope(grid, radar=otfs_cs.Radar(60e9, leakage=True))
    paths = Paths([3, 11], [1, 3], [1, 0.01])
    hear(scope, ("true_paths", paths_to_pmt(paths)), ("paths", paths_to_pmt(paths)))
    frame, widget = drawn(scope)[0], scope.widget()
    assert frame.true == frame.estimated and peak(frame) == (8, 2)
    assert_paths_close(frame.true, Paths(8, 2, 0.01), gain=1e-6)
    widget._pointer = widget._to_pixels(widget._plot()).map(QPointF(8, 2))
    assert widget.readout()[:2] == ["Range 39.97 m, 8 samples", "Speed 585.53 m/s, 2 bins"]


def test_tracks_follow_their_ids_in_their_own_colours_and_forget_what_is_old():
    scope = otfs_cs.dd_scope(Grid(samp_rate=1e6), view="tracks", history=2)
    drawn_empty = scope.widget().grab()
    ids, messages = pmt.init_s32vector(2, [3, 2]), [("paths", paths_to_pmt(PATHS))]
    for time in np.arange(0, 5.01, 0.125):
        paths = Paths([3 * time, 2], [0, 4], [1, 0.5])
        messages.append(("paths", paths_to_pmt(paths, time_s=time, path_id=ids)))
    hear(scope, *messages)
    image = scope.widget().grab().toImage()
    still, moving = scope.widget().tracks
    assert (still.path_id, moving.path_id, moving.times[0], moving.times[-1]) == (2, 3, 3, 5)
    assert moving.values[0] == pytest.approx(3 * moving.times)
    assert still.values[:, -1] == pytest.approx([2, 4, -6.02], abs=0.01)
    pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint8)
    top = pixels.reshape(image.height(), -1, 4)[: image.height() // 3, :, 2::-1]
    rows, columns = np.nonzero((top == (214, 39, 40)).all(axis=2))  # Id 3 is red, and rises.
    assert np.corrcoef(rows, columns)[0, 1] < -0.9 and not drawn_empty.isNull()


@pytest.mark.parametrize(
    "fault", [*({"path_id": np.array([it])} for it in (np.nan, np.inf, 0.5)), {"time_s": 1.8e18}]
)
def test_tracks_refuse_what_they_cannot_draw(fault, capfd):
    """In Qt's thread, an exception would abort the process."""
    scope, path = otfs_cs.dd_scope(GRID, view="tracks"), Paths(1, 0, 1)
    bad = paths_to_pmt(path, **{"time_s": 0} | fault)
    good = paths_to_pmt(path, time_s=1, path_id=np.array([4]))
    hear(scope, ("paths", bad), ("paths", good))
    assert f"{next(iter(fault))} must be" in "".join(capfd.readouterr())
    scope.widget().grab()
    assert [track.path_id for track in scope.widget().tracks] == [4]


def test_tracks_take_every_pilot_of_a_stream():
    scope, chain = (
        otfs_cs.dd_scope(GRID, PILOT, view="tracks", history=0.05),
        papers_chain(GRID, PATHS, 2),
    )
    run_chain(gaussian(10 * 256), *chain, scope)
    scope.widget().grab()
    (unlabelled,) = scope.widget().tracks
    assert np.unique(unlabelled.times) == pytest.approx(np.arange(10) * 544e-6)


@pytest.mark.parametrize("grid", [Grid(1, 64), Grid(64, 1), Grid(12, 7, 0)], ids=str)
def test_any_shape_of_grid_draws(grid):
    scope = otfs_cs.dd_scope(grid, otfs_cs.constant_modulus_pilot(grid))
    run_chain(gaussian(grid.size), *papers_chain(grid, Paths([0], [0], [1]), 0), scope)
    assert peak(drawn(scope)[0]) == (0, 0)


@pytest.mark.parametrize(
    "bad",
    [
        *({"pilot": [1]}, {"delay_range": (3, 1)}, {"dynamic_range_db": 0}, {"update_time": -1}),
        *({"view": "3d"}, {"history": 0}, {"radar": 1e9}, {"pilot": PILOT, "radar": dsp.Radar(1)}),
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        otfs_cs.dd_scope(GRID, **bad)


def test_only_points_get_a_cross_and_the_diffuse_part_glows():
    scope = otfs_cs.dd_scope(GRID)
    paths = Paths([3, 10, 10.4], [4, -2, -2], [0.5, 0.7, -0.7])
    hear(scope, ("paths", paths_to_pmt(paths, kind=["point", "diffuse", "diffuse"])))
    frame = drawn(scope)[0]
    assert frame.estimated == Paths(3, 4, 0.5) and peak(frame) == pytest.approx((10.2, -2), abs=0.2)
