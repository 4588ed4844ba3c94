"""Run a compiled Qt example until it has shown that it works: `python qt_example.py FILE.py`.

Further arguments are the example's own. Every example must fit its window, and keep its samples
flowing while each of its widgets is moved to both ends. To ask more of an example, add a function
of its name to `CHECKS`.
"""

import faulthandler
import re
import runpy
import socket
import sys
from pathlib import Path

import numpy as np
from gnuradio import blocks
from gnuradio.otfs_cs.blocks.base import Block
from gnuradio.otfs_cs.testing import Inbox, running, wait_until
from packets import metadata_of, payloads
from PyQt5 import QtWidgets
from PyQt5.QtCore import Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication
from pytest import approx


def our_blocks(top):
    return [block for block in vars(top).values() if isinstance(block, Block)]


def show_until(top, condition):
    def done():
        QApplication.processEvents()
        for block in our_blocks(top):
            assert block.error is None
        return condition()

    wait_until(done)


def moves(widget):
    """Work a control as a user would, and leave it as it was. Yields after each move."""
    if isinstance(widget, (QtWidgets.QSlider, QtWidgets.QDial, QtWidgets.QDoubleSpinBox)):
        for value in (widget.minimum(), widget.maximum(), widget.value()):
            yield widget.setValue(value)
    elif isinstance(widget, QtWidgets.QComboBox):
        for index in (*range(widget.count()), widget.currentIndex()):
            yield widget.setCurrentIndex(index)
    elif isinstance(widget, (QtWidgets.QRadioButton, QtWidgets.QCheckBox, QtWidgets.QPushButton)):
        for _ in range(2):
            yield widget.click()


def assert_not_cropped(top):
    """GRC's window scrolls rather than grow. Ours must also fit a laptop's screen."""
    QApplication.processEvents()
    bars = top.top_scroll.horizontalScrollBar(), top.top_scroll.verticalScrollBar()
    assert not any(hidden := [bar.maximum() for bar in bars]), f"{hidden} pixels are cropped"
    assert top.width() <= 1280 and top.height() <= 700


def udp_socket():
    bound = socket.socket(type=socket.SOCK_DGRAM)
    bound.bind(("127.0.0.1", 0))
    bound.settimeout(60)
    return bound


def type_line(top, text):
    box = top._typed_win.findChild(QtWidgets.QLineEdit)
    box.setText(text)
    QTest.keyClick(box, Qt.Key_Return)


def send_datagram(top, data):
    with udp_socket() as sender:
        sender.sendto(data, ("127.0.0.1", top.in_port))


def move_every_widget(top):
    """An exception in a callback aborts the process. Prints the variables that took new values."""
    readers = [block for block in our_blocks(top) if block.input_signature().max_streams()]
    numbers = {name: it for name, it in vars(top).items() if isinstance(it, (int, float, str))}

    def progress():
        return [block.nitems_read(0) for block in readers] or [top.tx.nitems_written(0)]

    def nudge():
        if type(top).__name__ == "chat":  # As saved with a release, it sends nothing when idle.
            type_line(top, "again " * 50)

    def samples_flow():
        before = progress()[0]
        nudge()
        show_until(top, lambda: progress()[0] > before)

    with running(top):
        nudge()
        show_until(top, lambda: min(progress()) > 4096)
        for widget in top.findChildren(QtWidgets.QWidget):
            for _ in moves(widget) if widget.isVisible() else ():
                samples_flow()
                for name in [name for name in numbers if getattr(top, name) != numbers[name]]:
                    print("moved", name)
                    del numbers[name]


def live_scope(top):
    def shows(delay, doppler, snr_db):
        frame = top.scope.widget()._frame
        near = np.hypot(frame.estimated.delay - delay, frame.estimated.doppler - doppler) < 0.05
        return near.any() and delay in frame.true.delay and abs(frame.snr_db - snr_db) < 2

    top.grab()
    with running(top):
        show_until(top, lambda: shows(7.8, 3.2, 20))
        top.set_delay(5.5)
        top.set_doppler(6.25)
        top.set_snr_db(30)
        show_until(top, lambda: shows(5.5, 6.25, 30))
        show_until(top, lambda: re.search(r"\n +5\.50 +6\.25 ", top.table.widget().text()))


def bits_to_bits(top):
    per_cent = blocks.vector_sink_f()
    top.connect(top.per_cent, per_cent)
    with running(top):
        show_until(top, lambda: per_cent.data())
        assert per_cent.data()[0] < 1
        top.set_snr_db(0)
        show_until(top, lambda: max(per_cent.data()) > 5)


def embedded_pilot(top):
    with running(top):
        show_until(top, lambda: len(top.scope.widget()._frame.estimated) == 3)
    frame = top.scope.widget()._frame
    row, column = np.unravel_index(frame.power.argmax(), frame.power.shape)
    assert np.allclose(frame.estimated.delay, frame.true.delay, atol=0.2)
    assert np.allclose([frame.delays[row], frame.dopplers[column]], [0.3, -1.4], atol=0.2)


def link_loopback(top):
    def shows(doppler_bins):
        frame = top.scope.widget()._frame
        dopplers = frame.estimated.doppler
        return len(dopplers) >= 3 and abs(dopplers[1] - dopplers[0] - doppler_bins) < 0.1

    heard = Inbox()
    top.msg_connect(top.rx, "pdus", heard, "in")
    top.grab()
    with running(top):
        show_until(top, lambda: shows(2000 * top.link.grid.size / 1e6))
        top.set_doppler_hz(-1000)
        top.set_modulation("16qam")
        show_until(top, lambda: shows(-1000 * top.link.grid.size / 1e6))
        show_until(top, lambda: metadata_of(heard.received[-1])["modulation"] == "16qam")
        top.set_code("ldpc-3/4")
        show_until(top, lambda: metadata_of(heard.received[-1])["code"] == "ldpc-3/4")
        show_until(top, lambda: re.match("Delivered: [1-9]", top.status.widget().text()))


def chat(top):
    lines = ["Hello through OTFS", "Grüße <b>at</b> 500 km/h", "x"]
    top.set_snr_db(40)  # The channel's clock runs on, so a line may meet any fade.
    with running(top):
        show_until(top, lambda: top.received.widget().text() == lines[0])
        top.set_speed_kmh(500)
        for line in lines[1:]:
            type_line(top, line)
            show_until(top, lambda line=line: top.received.widget().text().endswith(line))
        show_until(top, lambda: top.status.widget().text().startswith("Delivered: 3\n"))
        assert top.received.widget().text().splitlines() == lines


def audio_chat(top):
    """Only its twin on files is run."""
    with running(top):
        type_line(top, "Grüße")
        show_until(top, lambda: top.tx.counts["sent"] and top.received.widget().text())
        end = top.wav.nitems_read(0) + top.audio_rate
        show_until(top, lambda: top.wav.nitems_read(0) > end)
    top.wav.close()
    print("shown:", top.received.widget().text())


def two_way(top):
    def shows(pattern):
        return re.search(pattern, top.status_a.widget().text())

    with running(top):
        show_until(top, lambda: shows(r"(?s)^Delivered: [1-9].*Mode: ..qam.*Goodput: [1-9]"))
        top.set_snr_db(-10)
        show_until(top, lambda: shows("no contact"))
        type_line(top, "It waits")
        top.set_snr_db(5)
        show_until(top, lambda: top.received.widget().text() == "Hello from B\nIt waits")
        show_until(top, lambda: shows(r"(?s)Mode: .psk.*Repeats: [1-9].*Failed: 0"))


def udp_bridge(top):
    top.set_snr_db(40)
    with running(top):
        for data in payloads(1, 1472, 65507):
            send_datagram(top, data)
            assert top.listener.recv(1 << 16) == data


def link_soapy(top):
    """On the mock's cable, a bandwidth of 0 or a held or dropped burst would fail this."""
    heard = Inbox()
    top.msg_connect(top.rx, "pdus", heard, "in")
    top.set_modulation("64qam")
    top.set_code("ldpc-5/6")
    with running(top):
        show_until(top, lambda: len(heard.received) >= 2)
    first = metadata_of(heard.received[0])
    assert first["sequence"] == 0 and first["snr_db"] > 27
    assert top.radio_in.get_frequency(0) == top.radio_out.get_frequency(0) == 433e6
    assert top.radio_in.get_sample_rate(0) == top.radio_out.get_sample_rate(0) == 4e6


def hackrf_transmit(top):
    with running(top):
        show_until(top, lambda: top.tx.counts["sent"] >= 6)
    assert top.radio_out.get_gain(0) == 0


def rtlsdr_receive(top):
    with running(top):
        show_until(top, lambda: top.received.widget().text())
        print("shown:", top.received.widget().text())


def paths_loopback(top):
    def shows(doppler_hz):
        paths = top.scope.widget()._frame.estimated
        bins = (doppler_hz + 2700) * top.grid.size / 1e6
        return len(paths) == 3 and abs(paths.doppler[1] - paths.doppler[0] - bins) < 0.05

    top.grab()
    with running(top):
        show_until(top, lambda: shows(1200))
        top.set_modulation("16qam")
        show_until(top, lambda: top.equalizer._equalizer.constellation.bits_per_symbol == 4)
        top.set_doppler_hz(-1000)
        top.set_carrier_khz(-30)
        show_until(top, lambda: shows(-1000))


def sounder(top):
    """The first second, in which the echoes cross in delay."""

    def long_tracks():
        return [it for it in top.tracks.widget().tracks if np.ptp(it.times) > 1]

    with running(top):
        show_until(top, lambda: len(long_tracks()) == 3)
    assert [it.values[2].mean() for it in long_tracks()] == approx([-1.4, -8, -14], abs=0.5)
    assert top.log.path.name == "paths-2.csv" and top.log.path.read_text().count("\n") > 140


def radar(top):
    def shows_both():
        paths = top.scope.widget()._frame.estimated
        metres, speeds = paths.delay * 9.759, paths.doppler * 23.42
        # By range and speed, each target goes round an ellipse.
        ellipses = np.hypot((metres - 70) / 40, speeds / 20), np.hypot(metres - 110, speeds) / 50
        frame = top.scope.widget()._frame
        glows = frame.power[frame.delays * 9.759 > 200].max() > 0.1 * frame.power.max()
        is_clear = np.sum(metres < 190) == 2 and len(paths) <= 4
        return glows and is_clear and all(abs(it - 1).min() < 0.03 for it in ellipses)

    top.grab()
    with running(top):
        show_until(top, shows_both)


CHECKS = {
    check.__name__: check
    for check in (
        *(chat, udp_bridge, link_loopback, live_scope, bits_to_bits, paths_loopback),
        *(link_soapy, hackrf_transmit, rtlsdr_receive, sounder, radar, embedded_pilot),
        *(audio_chat, two_way),
    )
}


def open_window(names, name, arguments):
    """As the example's `main` does."""
    listener = udp_socket() if name == "udp_bridge" else None
    if listener:
        with udp_socket() as probe:
            ports = probe.getsockname()[1], listener.getsockname()[1]
        arguments = [f"--in-port={ports[0]}", f"--out-port={ports[1]}"]
    options = names["argument_parser"]().parse_args(arguments) if arguments else None
    window = names[name](**vars(options) if options else {})
    window.listener = listener
    names["snippets_main_after_init"](window)
    window.show()
    return window


if __name__ == "__main__":
    faulthandler.enable()  # A crash in C++ then shows where each thread was.
    script = Path(sys.argv[1])
    application = QApplication([])
    sys.path.append(str(script.parent))  # Where its embedded Python blocks lie.
    names = runpy.run_path(str(script))
    windows = []
    for check in filter(None, [move_every_widget, CHECKS.get(script.stem)]):
        windows.append(window := open_window(names, script.stem, sys.argv[2:]))
        check(window)
        assert_not_cropped(window)
