"""Recordings of several antennas."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf
from recordings import (
    GOLDEN,
    RATE,
    content,
    encode,
    failure,
    load,
    otfs_cs,
    piped,
    receive,
    record,
    save,
    send,
    table,
    through,
)
from scipy import signal
from scipy.io import wavfile

DATA = content(1500)


def heard_at(snrs_db, *flags, data=DATA):
    """A column for each antenna, which has an echo of its own. None is a dead one."""
    sent, _ = send(data, "--packet-bytes", 500, *flags)
    columns = [
        through(sent, [0, 2 + m], [100, -300], [0.95 * 1j**m, 0.3], snr_db or 0, seed=m)
        for m, snr_db in enumerate(snrs_db)
    ]
    return np.stack(columns, 1) * [0.5 * (snr_db is not None) for snr_db in snrs_db]


def record_all(columns, datatype="cf32_le", rate=RATE):
    fields = {"core:num_channels": columns.shape[1], "core:sample_rate": rate}
    record("radio", columns, datatype, fields)


def report(capsys, name, *flags):
    capsys.readouterr()
    assert receive(name, "--json", *flags) == DATA
    printed = capsys.readouterr()
    return json.loads(printed.out)["antenna_snr_db"], printed.err


@pytest.mark.parametrize(("count", "snr_db"), [(2, 0), (4, -2)])
def test_channels_give_together_what_none_gives_alone(count, snr_db, capsys):
    record_all(heard_at([snr_db] * count), "ci16_be")
    assert receive("radio") == DATA
    printed = capsys.readouterr()
    assert f" dB in channel {count - 1}\n" in printed.out and not printed.err
    for channel in range(count):
        assert otfs_cs("rx", "radio", "-o", "alone", "--channel", channel) == 1


def test_each_channel_has_its_snr(capsys):
    record_all(heard_at([None, 18, 8]) * [1, 0.03, 1])
    (dead, *others), _ = report(capsys, "radio")
    assert dead < -20 and others == pytest.approx([18, 8], abs=1)
    assert report(capsys, "radio", "--channel", 2)[0] == pytest.approx([8], abs=1)


@pytest.mark.parametrize("through_a_pipe", [False, True])
def test_a_wav_file_of_pairs(through_a_pipe, capsys):
    pairs = np.frombuffer(encode(heard_at([6, 15, 10]), "ci16_le"), "<i2").reshape(-1, 6)
    wavfile.write("radio.wav", int(RATE), pairs)
    name = piped("pipe", Path("radio.wav").read_bytes()) if through_a_pipe else "radio.wav"
    assert report(capsys, name)[0] == pytest.approx([6, 15, 10], abs=1)


@pytest.mark.parametrize(("up", "down", "offset_hz"), [(3, 2, 400e3), (5, 8, 0)])
def test_every_channel_is_tuned_and_resampled(up, down, offset_hz, capsys):
    rate, columns = RATE * up / down, signal.resample_poly(heard_at([None, 15]), up, down)
    columns *= np.exp(2j * np.pi * offset_hz / rate * np.arange(len(columns)))[:, None]
    record_all(np.pad(1j * columns.conj(), ((200_001, 0), (0, 0))), rate=rate)
    flags = "--samp-rate", RATE, "--offset-hz", offset_hz, "--swap-iq"
    assert report(capsys, "radio", *flags)[0][1] > 13


def test_bad_samples_of_any_channel_are_counted(capsys):
    columns = heard_at([15, 15])
    columns[1000:1007, 1] = np.nan
    record_all(columns)
    assert "7 samples were NaN" in report(capsys, "radio")[1]


def test_of_more_than_four_the_first_are_combined(capsys):
    record_all(heard_at([None, None, None, 12, 20]))
    snrs_db, warning = report(capsys, "radio")
    assert len(snrs_db) == 4 and "combining channels 0 to 3 of 5; --channel" in warning
    assert report(capsys, "radio", "--channel", 4) == (pytest.approx([20], abs=1), "")


def test_pilot_blocks_come_from_one_channel(capsys):
    columns = heard_at([20, None], "--pilots", "block")
    record_all(columns)
    snrs_db, warning = report(capsys, "radio")
    assert snrs_db == [pytest.approx(20, abs=2), None] and "channel 0 of 2; --channel" in warning
    assert "channel 0 of 2; --channel" in report(capsys, "radio", "--pilots", "block")[1]
    record_all(columns[:, ::-1])
    assert "--channel chooses another" in failure(capsys, "rx", "radio", "-o", "back")
    assert receive("radio", "--channel", 1) == DATA


def test_a_failure_names_the_flag_for_channels_that_have_nothing_in_common(capsys):
    ours, other = heard_at([20]), heard_at([20], data=DATA[::-1])
    record_all(np.hstack([ours, other])[:-4000])
    assert "hear the same, give --channel" in failure(capsys, "rx", "radio", "-o", "back")


def test_sound_stays_with_one_antenna(capsys):
    record_all(heard_at([20, 30]))
    for flags, delay in ((), 2), (("--channel", 1), 3):
        assert otfs_cs("sound", "radio", "-o", "paths.csv", *flags) == 0
        assert ("reading channel 0 of 2" in capsys.readouterr().err) == (not flags)
        echoes = [float(row["delay_symbols"]) for row in table("paths.csv") if row["path"] == "1"]
        assert echoes == pytest.approx([delay] * 3, abs=0.05)


def test_the_golden_annotations_are_written_again_beside_a_channels_own():
    golden = load(GOLDEN / "file-v1.3")
    assert receive(GOLDEN / "file-v1.3") == b"Two antennas.\n"
    Path("radio.sigmf-data").symlink_to(GOLDEN / "file-v1.3.sigmf-data")
    fields = {key: it for key, it in golden["global"].items() if key != "core:extensions"}
    save("radio", {"global": fields, "captures": golden["captures"]})
    for flags in ("--channel", 1), ("--channel", 0), ():
        assert otfs_cs("rx", "radio", "--annotate", *flags) == 0
    metadata = load("radio")
    sigmf.validate.validate(metadata)
    assert metadata["global"] == golden["global"]
    (both, alone), (expected,) = metadata["annotations"], golden["annotations"]
    assert both.keys() == expected.keys() and alone["otfs_cs:channel"] == 1
    assert both["otfs_cs:antenna_snr_db"] == pytest.approx([20, 12], abs=1.5)
