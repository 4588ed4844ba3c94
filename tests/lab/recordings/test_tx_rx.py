"""A file through `tx` and `rx`: what arrives, what is missing, and what is never lost."""

import hashlib
import io
import json
import os
import shutil
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import scattering
import sigmf
from gnuradio.otfs_cs.lab.recordings import reader
from gnuradio.otfs_cs.lab.recordings.framing import Fragment
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.link.receive.decoding import Job
from recordings import (
    DATATYPES,
    GOLDEN,
    RAW_FORMATS,
    bursts,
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

DATA = content(500)


def five_bursts(data=DATA):
    return send(data, "--packet-bytes", 100)[0].reshape(5, -1)


def test_a_megabyte_survives_multipath_and_conversion():
    # QPSK in every sample format takes minutes, so that runs only on request.
    thorough = os.environ.get("OTFS_CS_THOROUGH")
    data, quick = content(1 << 20), ["--modulation", "16qam", "--packet-bytes", 4096]
    samples, _ = send(data, "--pilots", "block", *([] if thorough else quick))
    heard = through(samples, [0, 2.4, 7.7], [300, -900, 1500], [0.8, 0.5j, -0.33], 25)
    for datatype in DATATYPES if thorough else ["cu8"]:
        record("radio", heard, datatype)
        assert receive("radio") == data
    for suffix, datatype in RAW_FORMATS.items() if thorough else []:
        Path("radio.sigmf-data").write_bytes(encode(heard, datatype))
        assert receive(Path("radio.sigmf-data").rename(f"raw.{suffix}")) == data


@pytest.mark.parametrize("size", [0, 1, 1024, 1025])
def test_any_size_comes_back_without_metadata(size):
    send(content(size))
    assert receive(shutil.copy("sent.sigmf-data", "bare.cf32")) == content(size)


@pytest.mark.filterwarnings("error")
def test_tx_writes_valid_sigmf(capsys):
    Path("a b.txt").write_bytes(DATA)
    assert otfs_cs("tx", "a b.txt", "--carrier-hz", 2.4e9, "--samp-rate", 1e6, "--json") == 0
    results = json.loads(capsys.readouterr().out)
    sigmf.validate.validate(load("a b.txt"))
    recording = sigmf.sigmffile.fromfile(results["meta"])
    assert recording.get_global_field("core:datatype") == "cf32_le"
    assert recording.get_global_field("core:sample_rate") == 1e6
    assert recording.get_captures() == [{"core:sample_start": 0, "core:frequency": 2.4e9}]
    assert recording.sample_count == results["samples"] == round(1e6 * results["duration_s"])
    assert np.abs(recording.read_samples()).max() < 1
    assert np.std(recording.read_samples()) == pytest.approx(0.2, abs=0.01)
    assert hashlib.sha256(DATA).hexdigest().startswith(results["file_id"])
    assert receive("a b.txt") == DATA  # the base name, though a file has it too


def test_tx_gives_the_version_that_some_releases_of_sigmf_leave_out(monkeypatch):
    class AsIn121(sigmf.SigMFFile):
        def __init__(self, global_info):
            super().__init__()
            self._metadata["global"] = dict(global_info)

    monkeypatch.setattr(sigmf, "SigMFFile", AsIn121)
    sigmf.validate.validate(send(DATA)[1])


def test_settings_are_the_recorded_ones_else_flags_else_defaults(capsys):
    flags = ["--grid", "24x16", "--sps", 3, "--pilot-period", 5, "--code", "none"]
    send(DATA, *flags)
    assert receive("sent", "--sps", 4) == DATA
    assert "using the recorded link's sps, 3, and not the flag's 4" in capsys.readouterr().err
    shutil.copy("sent.sigmf-data", "bare.cf32")
    assert receive("bare.cf32", *flags) == DATA
    assert "found no burst" in failure(capsys, "rx", "bare.cf32", "-o", "back")
    assert Path("back").read_bytes() == DATA


@pytest.mark.parametrize(
    ("kept", "missing"),
    [([1, 3], "0-99, 200-299, 400-499"), ([4, 0, 0], "100-399"), ([0, 1, 2, 3], "400-499")],
)
def test_missing_ranges_are_named_and_the_rest_is_kept(kept, missing, capsys):
    five_bursts()[kept].tofile("holes.cf32")
    said = failure(capsys, "rx", "holes.cf32", "-o", "back")
    assert f"missing bytes {missing} of 500; what arrived is in back" in said
    parts = [DATA[100 * i : 100 * i + 100] if i in kept else bytes(100) for i in range(5)]
    assert Path("back").read_bytes() == b"".join(parts)


def test_a_partial_result_replaces_nothing(capsys):
    five_bursts()[1:].tofile("holes.cf32")
    Path("back").write_text("good")
    for name in ("back.partial", "back.partial-2"):
        capsys.readouterr()
        assert otfs_cs("rx", "holes.cf32", "-o", "back", "--json") == 1
        printed = capsys.readouterr()
        results = json.loads(printed.out)
        assert (results["output"], results["intact"], results["received"]) == (name, False, 400)
        assert results["missing"] == [{"first": 0, "last": 99}]
        assert f"is in {name}, and back is unchanged" in printed.err
        assert Path(name).read_bytes() == bytes(100) + DATA[100:]
    assert Path("back").read_text() == "good"
    assert otfs_cs("rx", "sent", "-o", "back") == 0
    assert Path("back").read_bytes() == DATA


def test_repeats_fill_each_others_gaps():
    five_bursts()[[3, 4, 0, 2, 3, 4, 0, 1]].tofile("loop.cf32")
    assert receive("loop.cf32") == DATA


def test_two_files_are_never_mixed(capsys):
    other = content(500, seed=1)
    one, two = five_bursts(), five_bursts(other)
    ids = [hashlib.sha256(data).hexdigest()[:16] for data in (DATA, other)]
    np.concatenate([one[2:], two, one[:1]]).tofile("two.cf32")
    assert receive("two.cf32") == other
    assert f"2 files: {ids[0]} (400 of 500 bytes), {ids[1]} (500 of" in capsys.readouterr().err
    assert "100-199" in failure(capsys, "rx", "two.cf32", "-o", "a", "--file-id", ids[0][:6])
    assert ids[1] in failure(capsys, "rx", "two.cf32", "-o", "b", "--file-id", "xyz")


@pytest.mark.parametrize(
    ("payload", "said"),
    [
        (b"somebody's own packet, of some length", "not made by `otfs-cs tx`"),
        (b"OTF\2" + bytes(30), "framing version 2"),
        (Fragment("00" * 8, 2, 0, b"hi"), "does not match its SHA-256"),
    ],
)
def test_packets_that_make_no_file(payload, said, capsys):
    bursts(payload).tofile("odd.cf32")
    Path("back").write_text("good")
    assert said in failure(capsys, "rx", "odd.cf32", "-o", "back")
    assert Path("back").read_text() == "good"


def test_an_output_is_never_an_input(capsys):
    send(DATA)
    os.link("sent.sigmf-data", "twin")
    Path("link").symlink_to("sent.sigmf-meta")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for arguments in (
        ["rx", "sent", "-o", "twin"],
        ["rx", "sent.sigmf-data", "-o", "link"],
        ["sound", "sent", "-o", "sent.sigmf-data"],
        ["tx", "sent.sigmf-data", "-o", "sent"],
    ):
        assert "would overwrite" in failure(capsys, *arguments)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["tx", "absent"], "absent: No such file"),
        (["tx", "."], "Is a directory"),
        (["tx", "sent.bin", "--packet-bytes", 65508], "from 1 to 65507"),
        (["tx", "sent.bin", "--modulation", "8psk"], "modulation must be one of"),
        (["tx", "sent.bin", "-o", "x.sigmf"], "end --output in .sigmf-meta"),
        (["tx", "sent.bin", "-o", "x.wav", "--format", "cs8"], "16-bit samples or floats"),
        (["tx", "sent.bin", "-o", "x.cs8", "--format", "cs16"], "change its suffix"),
        (["tx", "sent.bin", "--format", "ci24"], "is only read"),
        (["tx", "sent.bin", "--format", "mp3"], "is no sample format"),
        (["rx", "sent"], "give --output"),
        (["rx", "sent", "-o", "absent/back"], "cannot write in its folder"),
        (["rx", "sent", "-o", "."], "is a folder"),
    ],
)
def test_bad_usage_writes_nothing(arguments, said, capsys):
    send(DATA)
    before = set(Path().iterdir())
    assert said in failure(capsys, *arguments)
    assert set(Path().iterdir()) == before


def test_an_interrupted_run_loses_nothing(monkeypatch):
    send(DATA)
    before = {path: path.read_bytes() for path in Path().iterdir()}

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(BurstReceiver, "finish", interrupt)
    assert otfs_cs("rx", "sent", "-o", "sent.bin", "--annotate") == 130
    monkeypatch.setattr(BurstBuilder, "build", interrupt)
    assert otfs_cs("tx", "sent.bin", "-o", "sent", "--sps", 4) == 130
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_pipes_serve_as_inputs():
    assert otfs_cs("tx", piped("file", DATA), "-o", "sent") == 0
    samples = np.fromfile("sent.sigmf-data", "<c8")
    assert receive(piped("radio", encode(samples, "ci8")), "--format", "cs8") == DATA


def test_a_mirrored_pipe_is_read_again_from_what_is_at_hand(monkeypatch, capsys):
    monkeypatch.setattr(reader, "_CHUNK_BYTES", 1 << 15)
    monkeypatch.setattr(reader, "_RECENT_SAMPLES", 200_000)
    samples = np.pad(five_bursts().ravel().conj(), 300_000)
    data = encode(through(samples, [0], [0], [1], 25), "ci8")
    assert receive(piped("radio", data), "--format", "cs8") == DATA
    assert "I and Q are swapped" in capsys.readouterr().err
    assert otfs_cs("sound", piped("again", data), "--format", "cs8", "-o", "paths.csv") == 0
    assert table("paths.csv")[0]["sample"] == "300000"


def test_the_golden_recording_decodes():
    assert receive(GOLDEN / "file-v1") == b"Version 1 of the file framing, in two packets.\n"


def test_tx_writes_the_golden_metadata():
    _, metadata = send(DATA, "--grid", "16x16", "--code", "none", "--carrier-hz", 2.4e9)
    golden = load(GOLDEN / "file-v1")
    for key in ("otfs_cs:link", "core:extensions", "core:sample_rate"):
        assert metadata["global"][key] == golden["global"][key]


def test_a_newer_namespace_is_read_if_minor_and_refused_if_major(capsys):
    _, metadata = send(DATA)
    metadata["global"]["otfs_cs:link"]["novelty"] = 1
    metadata["global"]["core:extensions"][0]["version"] = "1.7.0"
    save("sent", metadata)
    assert receive("sent") == DATA
    metadata["global"]["core:extensions"][0]["version"] = "2.0.0"
    save("sent", metadata)
    assert "version 2.0.0 of the otfs_cs extension" in failure(capsys, "rx", "sent", "-o", "back")


@pytest.mark.parametrize(("flags", "patient"), [([], True), (["--no-patient"], False)])
def test_rx_is_patient_and_shows_its_progress_within_a_hard_burst(flags, patient, monkeypatch):
    samples, _ = send(content(1000), "--pilots", "block")  # So long that every draw is hard.
    record("fading", scattering.on_air(samples, "EVA", 300, 25, np.random.default_rng(0)))
    shown, hurried, answers = threading.Event(), Job.__call__, set()

    class Screen(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if "passes on hard ones" in text:
                shown.set()

    def held_until_shown(job):
        answers.add(hurried(job))
        assert shown.wait(60)
        return not patient

    monkeypatch.setattr(sys, "stderr", Screen())
    monkeypatch.setattr(Job, "__call__", held_until_shown)
    status = otfs_cs("rx", "fading", "-o", "back", "--pilots", "block", *flags)
    assert answers == {not patient}
    assert not patient or (status, Path("back").read_bytes()) == (0, content(1000))
