"""Burst format 2 in `tx`, `rx` and `sound`: its flags, its metadata, and finding it unasked."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.otfs_cs.lab.recordings import reader
from gnuradio.otfs_cs.link import Link
from recordings import (
    GOLDEN,
    RATE,
    bursts,
    content,
    failure,
    load,
    otfs_cs,
    receive,
    record,
    save,
    send,
    table,
    through,
)

DATA = content(500)
EMBEDDED, BLOCK = ("--pilots", "embedded"), ("--pilots", "block")
_SPREADS = "--max-delay-s", 5e-6, "--max-doppler-hz", 3700
PATHS = [0, 2.4, 7.7], [200, -130, 600], [0.8, 0.5j, -0.33]


def bare():
    return shutil.copy("sent.sigmf-data", "bare.cf32")


def counts(capsys, recording, *flags):
    capsys.readouterr()
    assert otfs_cs("sound", recording, "--json", *flags) == 0
    return json.loads(capsys.readouterr().out)["counts"]


@pytest.mark.parametrize(
    "flags",
    [
        [*EMBEDDED, "--grid", "128x8", "--pilot-rows", 20, "--code", "ldpc-3/4", "--sps", 3],
        [*_SPREADS, "--samp-rate", 3.84e6, "--modulation", "16qam", "--code", "ldpc-5/6"],
    ],
)
def test_the_metadata_or_the_same_flags_tell_the_frame(flags, capsys):
    send(DATA, *flags)
    assert receive("sent") == receive("sent", *flags) == receive(bare(), *flags) == DATA
    assert "warning" not in capsys.readouterr().err
    assert "32 rows of embedded pilots" in failure(capsys, "rx", bare(), "-o", "back")


@pytest.mark.parametrize(
    ("flags", "pilots"),
    [
        ([], "embedded"),
        (["--grid", "64x16"], "embedded"),
        (["--code", "ldpc-3/4", "--pilot-rows", 20], "embedded"),
        (["--pilot-period", 8], "block"),
        (["--cp-len", 32], "block"),
        (["--grid", "16x16"], "block"),
    ],
)
def test_pilots_are_embedded_unless_a_flag_is_for_blocks(flags, pilots):
    fields = send(DATA, *flags)[1]["global"]["otfs_cs:link"]
    assert fields.get("pilots", "block") == pilots
    assert receive(bare(), *flags) == DATA


def test_a_grid_alone_finds_either_format():
    send(DATA, *BLOCK, "--grid", "64x16")
    assert receive(bare(), "--grid", "64x16") == DATA


def test_the_spreads_choose_as_for_channel_does():
    fields = send(DATA, *_SPREADS, "--samp-rate", 5e6, "--sps", 4)[1]["global"]["otfs_cs:link"]
    link = Link.for_channel(5e6, 5e-6, 3700, sps=4)
    chosen = link.grid.delay_bins, link.grid.doppler_bins, link.pilot_rows
    assert (fields["delay_bins"], fields["doppler_bins"], fields["pilot_rows"]) == chosen


@pytest.mark.parametrize(("sent", "other"), [("embedded", "block"), ("block", "embedded")])
def test_pilots_are_the_recorded_ones_else_the_flags_else_either(sent, other, capsys):
    send(DATA, "--pilots", sent, "--sps", 3)
    assert receive("sent", "--pilots", other) == DATA
    assert f"recorded link's pilots, {sent}, and not" in capsys.readouterr().err
    assert receive(bare(), "--sps", 3) == DATA
    said = failure(capsys, "rx", bare(), "-o", "back", "--sps", 3, "--pilots", other)
    assert "found no burst" in said


def test_one_file_may_come_in_both_formats():
    old, new = (send(DATA, "--packet-bytes", 100, *it)[0].reshape(5, -1) for it in (BLOCK, []))
    record("radio", through(np.concatenate([new[0], old[1], old[2], new[3], old[4]]), *PATHS, 20))
    assert receive("radio") == DATA


def test_a_mixed_recording_is_sounded_in_order_and_counted_once(capsys, monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_BYTES", 8000)
    old, new = bursts(b"old"), bursts(b"new", pilots="embedded")
    # Its receiver waits for the end of the first burst while the second is delivered.
    parts = [bursts(content(1000))[:6000], new, np.zeros(20_000), old, new]
    record("radio", through(np.concatenate(parts), *PATHS, 30), fields={"core:sample_rate": RATE})
    found = counts(capsys, "radio")
    assert (found["delivered"], found["crc"], found["header"]) == (3, 1, 0)
    rows = [row for row in table("radio.paths.csv") if row["path"] == "1"]
    assert [row["status"] for row in rows] == ["crc", "ok", "ok", "ok"]
    assert [float(row["doppler_hz"]) for row in rows] == pytest.approx([-130] * 4, abs=15)


@pytest.mark.parametrize("pilots", ["block", "embedded"])
def test_seeking_both_formats_changes_no_count(pilots, capsys):
    parts = bursts(b"one", b"two", b"six", pilots=pilots).reshape(3, -1)
    parts[1, 1500 if pilots == "block" else 860 :] = 0  # From the header on.
    parts[0, -1] = np.nan
    record("radio", parts.ravel())
    alone = counts(capsys, "radio", "--pilots", pilots)
    assert (alone["delivered"], alone["header"], alone["bad_samples"]) == (2, 1, 1)
    assert counts(capsys, "radio") == alone


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([*BLOCK, "--code", "ldpc-1/2"], "--code ldpc-1/2 needs --pilots embedded"),
        (["--cp-len", 16, "--pilot-rows", 20], "--pilot-rows needs --pilots embedded"),
        ([*EMBEDDED, "--pilot-rows", 250], "use fewer rows"),
        ([*EMBEDDED, "--grid", "16x16"], "32 to 4096 delay bins"),
        (_SPREADS[:2], "give both"),
        ([*_SPREADS, "--grid", "64x4"], "leave out --grid"),
        ([*_SPREADS, "--pilots", "block"], "leave out --grid"),
        ([*_SPREADS[:3], 1e5], "no frame can serve"),
    ],
)
def test_flags_that_make_no_link_are_refused(flags, said, capsys):
    Path("file").write_bytes(DATA)
    assert said in failure(capsys, "tx", "file", *flags)


def test_the_spreads_need_a_rate(capsys):
    record("radio", np.zeros(100))
    assert "give --samp-rate" in failure(capsys, "sound", "radio", *_SPREADS)


def test_a_flag_of_the_other_format_is_not_ignored_in_silence(capsys):
    send(DATA, *EMBEDDED, "--cp-len", 16)
    assert "ignoring --cp-len" in capsys.readouterr().err
    send(DATA, *BLOCK)
    assert receive("sent", "--pilot-rows", 20) == DATA
    assert "ignoring --pilot-rows" in capsys.readouterr().err


def test_annotations_name_embedded_pilots_and_only_then_need_the_later_version():
    for parts, version, named in [
        ([bursts(b"old")], "1.0.0", [None]),
        ([bursts(b"old"), bursts(b"new", pilots="embedded")], "1.1.0", [None, "embedded"]),
    ]:
        np.concatenate(parts).tofile("radio.cf32")
        assert otfs_cs("rx", "radio.cf32", "--annotate") == 0
        metadata = load("radio.cf32")
        assert [it["version"] for it in metadata["global"]["core:extensions"]] == [version]
        assert [it.get("otfs_cs:pilots") for it in metadata["annotations"]] == named


def test_tx_writes_the_golden_metadata():
    _, metadata = send(DATA, *EMBEDDED, "--grid", "128x8", "--pilot-rows", 24, "--code", "ldpc-3/4")
    sigmf.validate.validate(metadata)
    for key in ("otfs_cs:link", "core:extensions", "core:sample_rate"):
        assert metadata["global"][key] == load(GOLDEN / "file-v1.1")["global"][key]


def test_the_golden_recording_decodes_and_gets_the_same_annotations():
    golden = load(GOLDEN / "file-v1.1")
    Path("radio.sigmf-data").symlink_to(GOLDEN / "file-v1.1.sigmf-data")
    save("radio", {**golden, "annotations": []})
    assert receive("radio", "--annotate") == b"Version 1.1.0 of the extension, in two packets.\n"
    slack = {"otfs_cs:snr_db": 0.5, "otfs_cs:carrier_offset_hz": 30}
    slack |= {"core:freq_lower_edge": 30, "core:freq_upper_edge": 30}
    for ours, theirs in zip(load("radio")["annotations"], golden["annotations"], strict=True):
        for key, margin in slack.items():
            assert ours.pop(key) == pytest.approx(theirs.pop(key), abs=margin)
        assert ours == theirs
