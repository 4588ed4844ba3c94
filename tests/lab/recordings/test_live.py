"""`tx --device` and `rx --device`, through the real Soapy blocks and the mock driver."""

import hashlib
import json
import signal
from pathlib import Path

import numpy as np
import pytest
import soapy_mock
from gnuradio.otfs_cs.lab.devices import streams
from gnuradio.otfs_cs.lab.recordings.live import LiveRecording
from gnuradio.otfs_cs.link import BurstBuilder
from recordings import content, failure, otfs_cs, receive, send

DATA = content(3000)
TUNED = "--carrier-hz", 915e6
LISTEN = "rx", "-o", "back", *TUNED, "--gain", 30, "--device"
PLAY = "driver=mock,play=air.cf32"


@pytest.fixture(autouse=True)
def bursts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soapy_mock.use(monkeypatch)
    return send(DATA, "--packet-bytes", 1000)[0].reshape(3, -1)


def on_the_air(*parts):
    np.pad(np.concatenate(parts), 20_000).tofile("air.cf32")


def results(capsys, *arguments, status=0):
    capsys.readouterr()
    assert otfs_cs(*arguments, "--json") == status
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


def test_a_file_goes_from_a_hackrf_to_an_rtl_sdr_at_another_rate(capsys):
    flags = "--device", "hackrf,record=air.cf32", *TUNED, "--pilots", "embedded"
    sent, said = results(capsys, "tx", "sent.bin", *flags)
    assert (sent["bursts"], sent["gain_db"]) == (3, 0) and "attenuator" in said
    device = "rtlsdr,play=air.cf32,play_rate=2e6"
    heard, _ = results(capsys, *LISTEN, device, "--recording-rate", 2.4e6, "--timeout", 60)
    assert heard["counts"]["delivered"] == 3 and Path("back").read_bytes() == DATA


@pytest.mark.parametrize("driver", ["plutosdr", "hackrf", "lime", "bladerf", "uhd"])
def test_a_file_goes_between_two_radios_of_each_kind(driver, capsys):
    rate = "--samp-rate", 10e6
    flags = "--device", f"{driver},record=air.cf32", *TUNED, *rate, "--pilots", "embedded"
    assert results(capsys, "tx", "sent.bin", *flags)[0]["bursts"] == 3
    results(capsys, *LISTEN, f"{driver},play=air.cf32", *rate, "--timeout", 20)
    assert Path("back").read_bytes() == DATA


def test_tx_says_at_what_frequency_and_gain_it_has_sent(capsys):
    assert otfs_cs("tx", "sent.bin", "--device", "mock", "--carrier-hz", 915e6) == 0
    assert "Sent at 915 MHz, with a gain of 0 dB, the lowest" in capsys.readouterr().out


def test_tx_repeats_so_often_or_until_ctrl_c(capsys, monkeypatch):
    command = "tx", "sent.bin", "--device", "mock,record=air.cf32", *TUNED, "--repeat"
    assert results(capsys, *command, 2)[0]["bursts"] == 6
    assert results(capsys, "rx", "air.cf32", "-o", "back")[0]["counts"]["delivered"] == 6
    build = BurstBuilder.build

    def interrupted(builder, payload, **mode):
        if builder.sequence == 7:
            signal.raise_signal(signal.SIGINT)
        return build(builder, payload, **mode)

    monkeypatch.setattr(BurstBuilder, "build", interrupted)
    assert results(capsys, *command, 0)[0]["bursts"] == 7
    assert otfs_cs(*command, 3) == 130


def test_rx_waits_for_repeats_and_for_the_file_that_was_named(bursts, capsys):
    other = send(b"another", name="other")[0]
    on_the_air(bursts[2], other, bursts[0], bursts[2], bursts[1])
    file_id = hashlib.sha256(DATA).hexdigest()[:6]
    assert otfs_cs(*LISTEN, PLAY, "--file-id", file_id, "--timeout", 60) == 0
    assert Path("back").read_bytes() == DATA
    assert otfs_cs(*LISTEN, PLAY, "--timeout", 60) == 0
    assert Path("back").read_bytes() == b"another"


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "timeout", "unplugged"])
def test_an_early_end_keeps_what_had_arrived(ending, bursts, capsys, monkeypatch):
    on_the_air(bursts[0], np.zeros(100_000, np.complex64), bursts[2])
    Path("back").write_text("good")
    device, flags, read = PLAY, [], LiveRecording.readinto
    if ending == "timeout":
        flags = ["--timeout", 0.001]
    elif ending == "unplugged":
        device += ",dies_after=400000"
        monkeypatch.setattr(streams, "STALL_S", 1.0)
    else:
        signals = [getattr(signal, ending)]

        def signalled(live, buffer):
            """The bursts are still in the radio's buffers."""
            while signals:
                signal.raise_signal(signals.pop())
            return read(live, buffer)

        monkeypatch.setattr(LiveRecording, "readinto", signalled)
    heard, said = results(capsys, *LISTEN, device, *flags, status=1)
    assert heard["missing"] == [{"first": 1000, "last": 1999}]
    assert ("has moved no samples" in said) == (ending == "unplugged")
    assert Path("back.partial").read_bytes() == DATA[:1000] + bytes(1000) + DATA[2000:]
    assert Path("back").read_text() == "good"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_radio_that_swaps_i_and_q_loses_no_burst(bursts, capsys):
    on_the_air(*bursts)
    assert otfs_cs(*LISTEN, f"{PLAY},swap_iq=1", "--timeout", 60) == 0
    assert "I and Q are swapped" in capsys.readouterr().err
    assert Path("back").read_bytes() == DATA


def test_rx_says_while_it_listens_why_nothing_arrives(bursts, capsys):
    on_the_air(*bursts, *bursts)
    assert otfs_cs(*LISTEN, PLAY, "--pilots", "block", "--timeout", 0.3) == 1
    *during, error = capsys.readouterr().err.splitlines()
    assert "found no burst" in error and not Path("back").exists()
    assert any("set --pilots to embedded" in line for line in during)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["rx", "-o", "back"], "name either"),
        (["rx", "sent", "-o", "back", "--device", "mock"], "name either"),
        (["rx", "sent", "-o", "back", "--timeout", 1], "--timeout is for a radio"),
        (["rx", "sent", "-o", "back", "--gain", 1], "name it with --device"),
        (["rx", "-o", "back", "--device", "mock"], "--carrier-hz"),
        (["rx", "--annotate", "--device", "mock", *TUNED], "--annotate is for a recording"),
        (["rx", "-o", "absent/back", "--device", "mock", *TUNED], "cannot write"),
        ([*LISTEN, "mock,busy=1"], "cannot stream"),
        (["tx", "sent.bin", "--repeat", 2], "--repeat is for a radio"),
        (["tx", "sent.bin", "--device", "mock", *TUNED, "-o", "x"], "--output is for a recording"),
        (["tx", "sent.bin", "--device", "rtlsdr", *TUNED], "cannot send"),
        (["tx", "sent.bin", "--device", "hackrf", *TUNED, "--samp-rate", 2.5e6], "or 3000000"),
    ],
)
def test_bad_usage_is_explained_and_writes_nothing(arguments, said, capsys):
    before = set(Path().iterdir())
    assert said in failure(capsys, *arguments)
    assert set(Path().iterdir()) == before


def test_the_recording_may_still_follow_the_flags():
    assert otfs_cs("rx", "-o", "first", "--pilots", "block", "sent") == 0
    assert Path("first").read_bytes() == receive("sent") == DATA
