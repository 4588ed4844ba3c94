"""`rx --annotate` marks each burst, and harms nothing of the user's."""

from pathlib import Path

import numpy as np
import pytest
import sigmf
from recordings import (
    GOLDEN,
    RATE,
    bursts,
    encode,
    failure,
    load,
    otfs_cs,
    receive,
    record,
    save,
    send,
)
from scipy import signal

LEAD = 1000


@pytest.fixture(scope="module")
def samples():
    return np.concatenate([np.zeros(LEAD), bursts(b"one", b"two")])


def annotate(name, *flags):
    assert otfs_cs("rx", name, "--annotate", *flags) == 0
    return load(name)


@pytest.mark.filterwarnings("error")
def test_the_users_metadata_stays_and_a_second_run_changes_nothing(samples):
    lab = {"name": "lab", "version": "0.1.0", "optional": True}
    fields = {"core:extensions": [lab], "lab:who": {"z": "Zoë \ud800", "a": [2**70, 0.1]}}
    theirs = [{"core:sample_start": n, "core:comment": "mine"} for n in (0, LEAD, 3000)]
    record("radio", samples, "ci16_le", fields, [{"core:sample_start": 0, "lab:gain": 3}], theirs)
    before, after = load("radio"), annotate("radio")
    sigmf.validate.validate(after)
    assert [a for a in after["annotations"] if "otfs_cs:status" not in a] == theirs
    assert len(after["annotations"]) == 5
    assert after["global"]["core:extensions"].pop()["name"] == "otfs_cs"
    assert repr({**after, "annotations": theirs}) == repr(before)
    text = Path("radio.sigmf-meta").read_bytes()
    annotate("radio")
    assert Path("radio.sigmf-meta").read_bytes() == text


def test_edits_to_our_annotations_stay(samples):
    record("radio", samples)
    metadata = annotate("radio")
    metadata["annotations"][1].update({"core:label": "the odd one", "core:comment": "look"})
    save("radio", metadata)
    assert annotate("radio") == metadata


def test_positions_are_the_recordings_own(samples):
    faster = signal.resample(samples, samples.size * 5 // 2)[:-1000]
    captures = [{"core:sample_start": 70, "core:frequency": 1e9}]
    record("radio", faster, "cf32_le", {"core:sample_rate": 5e6, "core:offset": 70}, captures)
    first, second = annotate("radio", "--samp-rate", RATE)["annotations"]
    length = (samples.size - LEAD) * 5 // 4
    assert (first["core:sample_start"], first["core:sample_count"]) == (70 + 2500, length)
    assert (second["core:sample_start"], second["otfs_cs:status"]) == (2570 + length, "truncated")
    assert second["core:sample_start"] + second["core:sample_count"] == 70 + faster.size
    edges = first["core:freq_lower_edge"], first["core:freq_upper_edge"]
    assert edges == pytest.approx((1e9 - 675e3, 1e9 + 675e3), abs=5)


def test_each_channel_keeps_its_own(samples):
    record("radio", np.stack([samples, samples], 1), fields={"core:num_channels": 2})
    annotate("radio", "--channel", 1)
    both = annotate("radio", "--channel", 0)
    assert [a["otfs_cs:channel"] for a in both["annotations"]] == [0, 1, 0, 1]
    assert annotate("radio", "--channel", 1) == both


def test_a_raw_file_gets_metadata_beside_it(samples):
    Path("radio.bin").write_bytes(encode(samples, "cu8"))
    metadata = annotate("radio.bin", "--format", "cu8", "--samp-rate", RATE)
    sigmf.validate.validate(metadata)
    assert sigmf.sigmffile.fromfile("radio.bin.sigmf-meta").sample_count == samples.size
    assert annotate("radio.bin") == metadata


@pytest.mark.parametrize(
    "flags",
    [
        ["--pilots", "block", "--grid", "64x16"],
        ["--grid", "64x16"],
        ["--sps", 3, "--rolloff", 0.25],
        ["--pilots", "embedded", "--pilot-rows", 48],
        ["--max-delay-s", 10e-6, "--max-doppler-hz", 2000, "--samp-rate", RATE],
    ],
)
def test_the_flags_are_kept_for_later_runs(flags, capsys):
    send(b"text", *flags)[0].tofile("raw.cf32")
    metadata = annotate("raw.cf32", *flags)
    sigmf.validate.validate(metadata)
    assert metadata["global"]["core:extensions"][0]["version"] == "1.2.0"
    assert receive("raw.cf32") == b"text"
    assert annotate("raw.cf32") == metadata
    assert "warning" not in capsys.readouterr().err


def test_a_flag_overrules_the_kept_ones():
    flags = ["--pilots", "block", "--grid", "64x16"], ["--pilots", "embedded"]
    np.concatenate([send(b"one", *flags[0])[0], send(b"two", *flags[1])[0]]).tofile("raw.cf32")
    annotate("raw.cf32", *flags[0])
    assert (receive("raw.cf32", *flags[1]), receive("raw.cf32")) == (b"two", b"one")


def test_flags_that_delivered_nothing_are_not_kept():
    send(bytes(1000), "--pilot-period", 3)[0].tofile("raw.cf32")
    metadata = annotate("raw.cf32", "--pilot-period", 5)
    assert [it["otfs_cs:status"] for it in metadata["annotations"]] == ["crc"]
    assert "otfs_cs:rx" not in metadata["global"]


def test_the_golden_kept_flags_serve_and_are_written_again():
    golden = load(GOLDEN / "file-v1.2")
    assert receive(GOLDEN / "file-v1.2") == b"Kept flags.\n"
    Path("radio.sigmf-data").symlink_to(GOLDEN / "file-v1.2.sigmf-data")
    save("radio", {"global": {"core:datatype": "ci8", "core:sample_rate": 2.4e6}})
    flags = "--grid", "16x16", "--samp-rate", RATE, "--offset-hz", 2e5, "--swap-iq"
    for key in ("otfs_cs:rx", "core:extensions"):
        assert annotate("radio", *flags)["global"][key] == golden["global"][key]


def test_a_run_that_finds_nothing_erases_nothing(samples, capsys):
    record("radio", samples)
    metadata = annotate("radio")
    assert "found no burst" in failure(capsys, "rx", "radio", "--annotate", "--sps", 5)
    assert load("radio") == metadata


def test_annotations_match_the_golden_ones():
    golden = load(GOLDEN / "file-v1")
    Path("radio.sigmf-data").symlink_to(GOLDEN / "file-v1.sigmf-data")
    save("radio", {**golden, "annotations": []})
    for ours, theirs in zip(annotate("radio")["annotations"], golden["annotations"], strict=True):
        for key, slack in [("otfs_cs:snr_db", 0.5), ("otfs_cs:carrier_offset_hz", 30)]:
            assert ours.pop(key) == pytest.approx(theirs.pop(key), abs=slack)
        for key in ("core:freq_lower_edge", "core:freq_upper_edge"):
            assert ours.pop(key) == pytest.approx(theirs.pop(key), abs=30)
        assert ours == theirs
