"""link_status and text_display behind real receivers, drawn off screen."""

import re

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs.blocks.tags import dictionary
from gnuradio.otfs_cs.link import BurstBuilder
from gnuradio.otfs_cs.link.receive.advice.status import Words
from gnuradio.otfs_cs.testing import gaussian, run_chain, running, wait_until
from link.stations import Stations
from packets import fed, make_pdu, receive
from qa_dd_scope import APPLICATION, widgets

LINK = otfs_cs.Link(pilots="embedded", samp_rate=2e6)


def shown(block, wanted):
    """The widget's text, once it holds `wanted`."""
    wait_until(lambda: APPLICATION.processEvents() or wanted in block.widget().text(), 20)
    return block.widget().text()


def heard(block, port, messages, wanted):
    with fed(block, [(port, message) for message in messages]):
        return shown(block, wanted)


def reports(samples, receiver):
    return receive(receiver, samples, port="report")


@pytest.mark.parametrize("kind", ["receiver", "stream_receiver"])
def test_the_status_shows_counts_snr_level_and_offset(kind):
    builder = BurstBuilder(LINK)
    good, bad, _, *rest = (builder.build(bytes(500)) for _ in range(5))
    bad[3000:] = 0.2 * gaussian(bad.size - 3000, 1)
    clean = np.concatenate([good, bad, *rest])
    samples = clean * np.exp(2j * np.pi * 0.0025 * np.arange(clean.size))
    samples = 0.5 * (samples + 0.02 * 2**0.5 * gaussian(clean.size))
    messages = reports(samples, getattr(otfs_cs, kind)(LINK))
    text = heard(otfs_cs.link_status(), "report", messages, "Delivered: 3")
    _, lost, rate, *lines, advice = text.splitlines()
    snr, level, offset = ([float(it) for it in re.findall(r"-?[\d.]+", line)] for line in lines)
    assert lost == "Lost: 2 1 damaged, 1 not found" and rate == "Loss rate: 40% recently"
    assert "many are lost" in advice
    assert snr == pytest.approx([20], abs=1)
    assert level[0] == pytest.approx(-20, abs=1.5) and level[0] + 3 < level[1] < -6
    assert offset == pytest.approx([5, 0.5], abs=0.02)


def test_the_status_shows_the_advice_when_nothing_arrives():
    mirrored = np.tile(BurstBuilder(LINK).build(bytes(500)).conj(), 12)
    messages = reports(mirrored, otfs_cs.receiver(LINK))
    text = heard(otfs_cs.link_status(), "report", messages, "turn swap_iq on")
    assert "Delivered: 0" in text and "SNR: –" in text


@pytest.mark.parametrize(("value", "level"), [(0, "silence"), (np.nan, "silence"), (1e30, "600.0")])
def test_any_input_has_a_level(value, level):
    messages = reports(np.full(100, value), otfs_cs.receiver(LINK))
    assert f"Level: {level}" in heard(otfs_cs.link_status(), "report", messages, "No burst")


def test_long_advice_gets_its_room_and_the_window_need_not_scroll():
    status, window = otfs_cs.link_status(), widgets.QWidget()
    widgets.QVBoxLayout(window).addWidget(status.widget())
    window.show()
    advice = Words(LINK, None, 0.0, False).other_frame(True)
    heard(status, "report", [dictionary(delivered=0, **advice._asdict())], advice.text)
    label = status.widget()._advice
    unbounded = widgets.QLabel(advice.text, wordWrap=True, margin=label.margin())
    needed = unbounded.heightForWidth(label.width())
    assert label.height() >= needed > 3 * label.fontMetrics().height()
    assert not window.layout().hasHeightForWidth()
    window.close()


def test_a_stations_status_joins_the_receivers_in_a_second_row():
    pair = Stations(LINK, lambda side, *_: [(0.02, 1 - side, 30)])
    pair.send(0, *[bytes(1000)] * 100)
    pair.run(until=lambda: pair.status(0)["acknowledged"] == 50)
    messages = [dictionary(**pair.status(0)), *reports(np.zeros(9), otfs_cs.receiver(LINK))]
    lines = heard(otfs_cs.link_status(), "report", messages, "No burst").splitlines()
    assert lines[0] == "Delivered: 0" and lines[6:-1] == [
        "Mode: 64qam ldpc-5/6",
        "Goodput: 200.0 kbit/s 50 arrived",
        "Repeats: 0",
        "Round trip: 42 ms",
        "Backlog: 50 50,000 bytes",
        "Failed: 0",
    ]


def test_the_wrong_port_is_named(capfd):
    (report, *_), status = reports(np.zeros(9), otfs_cs.receiver(LINK)), otfs_cs.link_status()
    assert "No samples" in status.widget().text()
    heard(status, "report", [make_pdu(b"x"), pmt.PMT_T, report], "No burst")
    assert "".join(capfd.readouterr()).count("connect a receiver's port 'report'") == 2


@pytest.mark.parametrize("is_pair", [True, False])
def test_what_is_typed_into_an_edit_box_shows_at_the_other_end(is_pair):
    qtgui = pytest.importorskip("gnuradio.qtgui")
    from PyQt5 import QtCore, QtTest, sip

    box = qtgui.edit_box_msg(qtgui.STRING, "", "Say", is_pair, True, "text", None)
    top, display = gr.top_block(), otfs_cs.text_display()
    transmitter, receiver = otfs_cs.transmitter(LINK), otfs_cs.receiver(LINK)
    top.msg_connect(box, "msg", transmitter, "pdus")
    top.connect(transmitter, blocks.multiply_const_cc(0.3j), receiver)
    top.msg_connect(receiver, "pdus", display, "pdus")
    window = sip.wrapinstance(box.qwidget(), widgets.QWidget)
    field = window.findChild(widgets.QLineEdit, "qtgui_editboxmsg_val")
    lines = ["hello", "hello", "<b>grüß</b> 😀"]
    with running(top):
        for line in lines:
            field.setText(line)
            QtTest.QTest.keyClick(field, QtCore.Qt.Key_Return)
        assert shown(display, "😀").splitlines() == lines


def test_the_display_keeps_the_latest_lines_and_survives_any_bytes():
    sent = [b"forgotten", b"\xff\x00\x1b[2J\r\n", b"x" * 5000, b"two\r\nlines"]
    messages = [*map(make_pdu, sent), pmt.PMT_T, pmt.intern("last")]
    lines = heard(otfs_cs.text_display(max_lines=5), "pdus", messages, "last").splitlines()
    assert lines == ["���[2J", "x" * 4096 + "… (904 more characters)", "two", "lines", "last"]


def test_the_latest_paths_show_as_a_table_beside_the_text():
    grid, paths = otfs_cs.Grid(), otfs_cs.Paths([2.3, 7.8], [-1.4, 3.2], [1, 0.5j])
    pilot = otfs_cs.constant_modulus_pilot(grid)
    estimator, display = otfs_cs.ompbr_estimator(grid, pilot, 1), otfs_cs.text_display()
    blocks_heard = np.tile(otfs_cs.dsp.apply_paths(pilot, paths, grid), 3) + 1e-3 * gaussian(768)
    found = run_chain(blocks_heard, estimator, ports=[(estimator, "paths")]).messages["paths"]
    with fed(display, [("pdus", make_pdu(b"hello")), *(("paths", it) for it in found)]):
        shown(display, "hello")
        text, title, *table = shown(display, "in block 2").splitlines()
    assert text == "hello" and title.startswith("2 paths in block 2, SNR 6")
    assert [row.split() for row in table] == [
        ["delay", "Doppler", "gain/dB", "phase/deg", "kind"],
        ["2.30", "-1.40", "0.0", "0", "point"],
        ["7.80", "3.20", "-6.0", "90", "point"],
    ]


def test_a_message_without_paths_says_what_to_connect():
    text = heard(otfs_cs.text_display(), "paths", [make_pdu(b"x")], "Connect an estimator's")
    assert "no 'delay'" in text
