"""`otfs-cs selftest`, on the simulated radio and through the real Soapy blocks on the mock."""

import io
import json
import os
from pathlib import Path

import numpy as np
import pytest
import soapy_mock
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.lab.selftest import FAULTS, procedure, rounds, simulated
from gnuradio.otfs_cs.link import Link

GOLDEN = Path(__file__).parents[2] / "golden" / "selftest-v1.json"
FAST = "--samp-rate 20e6"  # The mock keeps to its rate, so a high one saves time.


@pytest.fixture
def selftest(capsys):
    def run(flags):
        status = main(["selftest", "--json", "--packets", "5", *flags.split()])
        result = json.loads(capsys.readouterr().out)
        assert status == (not result["ok"]) == (result["verdict"]["cause"] != "ok")
        return result

    return run


@pytest.fixture
def mock(monkeypatch):
    soapy_mock.use(monkeypatch)


def lost(result):
    return [counts["lost"] for counts in result["modulations"].values()]


def test_it_measures_what_the_simulated_radio_has(selftest):
    result = selftest("--device simulated")
    assert result["ok"] and lost(result) == [0] * 4 and result["clipped"] == 0
    assert result["carrier_offset_hz"] == pytest.approx(40e3, abs=20)
    assert result["clock_offset_ppm"] == pytest.approx(100, abs=1)
    _, echo = result["paths"]
    assert [1e6 * echo["delay_s"], echo["power_db"]] == pytest.approx([3.4, -20], abs=0.2)
    level = 20 * np.log10(0.2) + result["tx_gain_db"] + result["rx_gain_db"] - 70
    assert result["level_dbfs"] == pytest.approx(level, abs=0.5)
    # At two samples a symbol, half the noise lies outside the band.
    assert result["snr_db"] == pytest.approx(level - result["noise_dbfs"] + 3, abs=1)


def test_the_json_keeps_every_field_of_version_1(selftest):
    def holds(new, old):
        if isinstance(old, dict):
            return all(key in new and holds(new[key], value) for key, value in old.items())
        return holds(new[0], old[0]) if isinstance(old, list) else type(new) is type(old)

    result = selftest("--device simulated")
    assert result["selftest_version"] == 1 and holds(result, json.loads(GOLDEN.read_text()))


CAUSES = ["no_signal", "clipping", "swapped_iq", "sample_rate", "carrier", "weak", "overflow"]


@pytest.mark.parametrize(("fault", "cause"), list(zip(FAULTS, CAUSES, strict=True)))
def test_each_simulated_fault_is_named(fault, cause, capsys):
    assert main(["selftest", "--device", "simulated", "--fault", fault]) == 1
    *_, verdict, next_step = capsys.readouterr().out.splitlines()
    assert verdict.startswith(f"FAIL ({cause}): ") and next_step.startswith("Next: ")
    assert ";" not in verdict  # The receiver's own remedy is for flowgraphs.


def test_following_the_advice_mends_two_faults_in_turn(selftest):
    flags = "--device simulated --fault swapped-iq --fault far-carrier"
    assert "--swap-iq" in selftest(flags)["verdict"]["next"]
    verdict = selftest(f"{flags} --swap-iq")["verdict"]
    assert "200000 Hz above" in verdict["text"] and "--offset-hz" in verdict["next"]
    result = selftest(f"{flags} --swap-iq --offset-hz 200000")
    assert result["ok"] and result["carrier_offset_hz"] == pytest.approx(200e3, abs=50)


def test_gains_stay_within_what_was_asked(selftest):
    result = selftest("--device simulated --max-tx-gain 23 --rx-gain 40")
    gains = [(it["tx_gain_db"], it["rx_gain_db"]) for it in result["search"]]
    assert gains == [(0, 40), (10, 40), (20, 40), (23, 40)]
    verdict = selftest("--device simulated --fault clipping --rx-gain 9")["verdict"]
    assert "lower --rx-gain" in verdict["next"]


@pytest.mark.parametrize("loss_db", [0, 17, 38, 91])
def test_it_finds_gains_for_any_attenuator(loss_db, monkeypatch):
    monkeypatch.setitem(simulated._LOSS_DB, None, loss_db)
    link = Link(pilots="embedded", samp_rate=2e6)
    report = procedure.run(rounds.Tester(link, 0, False, 0), simulated.SimulatedLoop(link), 2)
    assert report.verdict.cause == "ok" and report.peak < 0.99 and report.snr_db > 25


def test_it_passes_on_one_radio_and_starts_at_the_lowest_gain(mock, selftest):
    result = selftest(f"--device driver=plutosdr,drop_first=1 {FAST}")
    assert result["ok"] and result["search"][0]["tx_gain_db"] == 0
    assert len(result["paths"]) == 1 and result["snr_db"] > 30  # Narrow filters would show.
    assert abs(result["carrier_offset_hz"]) < 50 and abs(result["clock_offset_ppm"]) < 1


def test_it_passes_on_two_radios_at_fixed_rates(mock, selftest):
    receiver = "driver=rtlsdr,rates=24e6,ppm=-30,carrier_hz=27450,loss_db=40"
    result = selftest(f"--tx-device driver=hackrf --rx-device {receiver} {FAST}")
    assert result["ok"] and result["input_rate"] == 24e6
    assert result["carrier_offset_hz"] == pytest.approx(27450, abs=100)
    assert result["clock_offset_ppm"] == pytest.approx(-30, abs=1)


@pytest.mark.parametrize(
    "radios",
    [
        "--device lime",
        "--device bladerf,loss_db=50 --carrier-hz 5.8e9",
        "--device uhd,loss_db=50",
        "--tx-device hackrf,hackrf=0 --rx-device hackrf,hackrf=1,loss_db=40",
    ],
)
def test_it_passes_on_each_kind_of_radio(radios, mock, selftest):
    result = selftest(f"{radios} {FAST}")
    assert result["ok"] and result["snr_db"] > 28  # A stale calibration would show.


def test_two_plutos_are_told_apart(mock, selftest, tmp_path):
    os.mkfifo(tmp_path / "cable")
    pluto = f"plutosdr,wire={tmp_path / 'cable'},uri=usb:1."
    result = selftest(f"--tx-device {pluto}4.5 --rx-device {pluto}6.5,ppm=-30,loss_db=50 {FAST}")
    assert result["ok"] and result["clock_offset_ppm"] == pytest.approx(-30, abs=1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cable=0 --max-tx-gain 10 --rx-gain 30", "no_signal"),
        ("loss_db=-15", "clipping"),
        ("swap_iq=1", "swapped_iq"),
        ("rate_error=1.024", "sample_rate"),
        ("carrier_hz=-2e6", "carrier"),
        ("overflow_every=40000", "overflow"),
    ],
)
def test_each_fault_of_the_mock_is_named(fault, cause, mock, selftest):
    assert selftest(f"--device mock,loss_db=40,{fault} {FAST}")["verdict"]["cause"] == cause


def test_a_terminal_is_asked_before_any_radio_opens(mock, monkeypatch, capsys):
    terminal = io.StringIO()  # At its end, as after Ctrl-D.
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)
    assert main(["selftest", "--device", "mock,busy=1"]) == 130
    assert "attenuator" in capsys.readouterr().err
    assert main(["selftest", "--device", "mock,busy=1", "--yes"]) == 1
    assert "cannot stream" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "--device simulated"),
        ("--tx-device mock", "--rx-device"),
        ("--device hackrf", "cannot send and receive at once"),
        ("--tx-device hackrf,hackrf=1 --rx-device hackrf,hackrf=1,bias_tx=0", "at once"),
        ("--tx-device plutosdr,uri=a,busy=1 --rx-device plutosdr,uri=b", "cannot stream"),
        ("--device rtlsdr", "cannot send"),
        ("--device simulated --rx-device mock", "cannot be joined"),
        ("--device mock --fault weak", "needs --device simulated"),
        ("--device simulated --max-tx-gain 99", "from 0 to 60 dB"),
        ("--device simulated --offset-hz 1e6", "raise --samp-rate, or lower --offset-hz"),
        ("--tx-device hackrf --rx-device rtlsdr --samp-rate 2.4e6", "2000000 or 3000000"),
    ],
)
def test_what_cannot_work_is_refused(flags, words, mock, capsys):
    assert main(["selftest", *flags.split()]) == 1
    printed = capsys.readouterr()
    assert printed.out == "" and words in printed.err.splitlines()[-1]
