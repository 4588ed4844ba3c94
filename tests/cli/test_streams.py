"""Every command that has files: standard streams, signals, failed writes and odd names."""

import contextlib
import csv
import io
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfs_cs.lab import paper, workers
from gnuradio.otfs_cs.lab.sweep import runner
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from recordings import GOLDEN, content, encode, failure, load, otfs_cs, receive, send

DATA = content(3000)
SWEEP = ["sweep", "--delay-bins", 16, "--doppler-bins", 8, "--cp-len", 8, "--packet-bytes", 10]
SWEEP += ["--snr", 10, "--curves", "otfs", "--min-channels", 2, "--max-channels", 2]
PAPER = ["paper", "--channels", 2, "--snr", 10]


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    """In a folder of its own, which is the temporary one too. Threads stand in for processes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for module in (workers, runner):
        monkeypatch.setattr(module, "pool", lambda *_, **__: ThreadPoolExecutor(1))
    return send(DATA)[0]


def listing():
    return {str(path) for path in Path().rglob("*")}


@contextlib.contextmanager
def redirected(number, name, mode):
    """As a shell does it."""
    saved = os.dup(number)
    with open(name, mode) as file:
        os.dup2(file.fileno(), number)
    try:
        yield
    finally:
        os.dup2(saved, number)
        os.close(saved)


def appended(capsys, *arguments, status=0):
    """What a command adds to a log on its standard output. It leaves no other file."""
    Path("log").write_bytes(b"earlier\n")
    before = listing()
    capsys.readouterr()
    with redirected(1, "log", "ab"):
        assert otfs_cs(*arguments) == status
    earlier, _, added = Path("log").read_bytes().partition(b"\n")
    printed = capsys.readouterr()
    assert (earlier, printed.out, listing()) == (b"earlier", "", before)
    return added, printed.err


@pytest.mark.parametrize("name", ["-", "/dev/stdout", "/dev/fd/1", "link"])
def test_rx_appends_to_standard_output(name, capsys):
    Path("link").symlink_to("/dev/stdout")
    added, report = appended(capsys, "rx", "sent", "-o", name, "--json")
    assert added == DATA and json.loads(report)["intact"]


def test_a_partial_file_is_appended_with_its_gaps(samples, capsys):
    samples[1000:].tofile("late.cf32")
    added, report = appended(capsys, "rx", "late.cf32", "-o", "/dev/stdout", status=1)
    assert added == bytes(1024) + DATA[1024:] and "missing bytes 0-1023" in report


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_the_other_commands_append_their_one_result(name, samples, capsys):
    added, report = appended(capsys, "tx", "sent.bin", "-o", name, "--format", "cs16")
    assert added == encode(samples, "ci16_le") and "3 bursts" in report
    for command, column in [(["sound", "sent"], "delay_s"), (PAPER, "nmse_db"), (SWEEP, "ber")]:
        added, report = appended(capsys, *command, "-o", name)
        rows = list(csv.DictReader(io.StringIO(added.decode())))
        assert rows and all(np.isfinite(float(row[column])) for row in rows) and report


def test_a_plot_on_standard_output(capsys):
    assert appended(capsys, "sound", "sent", "-o", os.devnull, "--plot", "-")[0][:4] == b"\x89PNG"
    assert "would overwrite" in failure(capsys, "sound", "sent", "-o", "-", "--plot", "/dev/stdout")


def test_a_dash_reads_standard_input(capsys):
    with redirected(0, "sent.bin", "rb"):
        os.lseek(0, 5, os.SEEK_SET)
        assert otfs_cs("tx", "-") == 0
    with redirected(0, "stdin.sigmf-data", "rb"):
        assert "give --format" in failure(capsys, "rx", "-", "-o", "back")
        os.lseek(0, 0, os.SEEK_SET)
        assert receive("-", "--format", "cf32") == DATA[5:]
        os.lseek(0, 0, os.SEEK_SET)
        assert otfs_cs("sound", "-", "--format", "cf32") == 0
    assert {"stdin.paths.csv", "stdin.paths.png"} <= listing()
    with redirected(0, GOLDEN / "profile.csv", "rb"):
        assert b",stdin," in appended(capsys, *SWEEP, "--profile", "-", "-o", "-")[0]


def test_a_file_may_still_be_named_dash():
    assert otfs_cs("rx", "sent", "-o", "./-") == otfs_cs("tx", "./-", "-o", "again") == 0
    assert Path("-").read_bytes() == receive("again") == DATA


def test_a_stream_is_never_an_input_either(capsys):
    with redirected(1, "sent.sigmf-data", "ab"):
        assert "would overwrite" in failure(capsys, "rx", "sent", "-o", "-")
    with redirected(0, "sent.sigmf-data", "rb"):
        arguments = "rx", "-", "--format", "cf32", "-o", "sent.sigmf-data"
        assert "would overwrite standard input" in failure(capsys, *arguments)


STEPS = [
    (["tx", "sent.bin", "-o", "sent"], BurstBuilder, "build"),
    (["rx", "sent", "-o", "sent.bin", "--annotate"], BurstReceiver, "finish"),
    (["sound", "sent"], BurstReceiver, "finish"),
    ([*PAPER, "-o", "."], paper, "write_table"),
    ([*SWEEP, "-o", "-"], runner, "progress"),
]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize(("command", "owner", "step"), STEPS, ids=[it[0][0] for it in STEPS])
def test_a_signal_leaves_nothing_behind(number, command, owner, step, monkeypatch, capsys):
    before, during = listing(), set()

    def signal_twice(*_, **__):
        during.update(listing())
        assert callable(signal.getsignal(number))
        try:
            signal.raise_signal(number)
        finally:
            signal.raise_signal(number)
            during.add("cleaned on")

    monkeypatch.setattr(owner, step, signal_twice)
    inherited = signal.signal(number, signal.SIG_DFL)
    status = otfs_cs(*command)
    assert signal.signal(number, inherited) == signal.SIG_DFL
    assert status == 128 + number and f"stopped by {number.name}" in capsys.readouterr().err
    assert "cleaned on" in during and len(during) > len(before) + 1 and listing() == before


def test_nohup_still_protects(monkeypatch):
    finish = BurstReceiver.finish
    monkeypatch.setattr(
        BurstReceiver, "finish", lambda self: signal.raise_signal(signal.SIGHUP) or finish(self)
    )
    inherited = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        assert receive("sent") == DATA
    finally:
        signal.signal(signal.SIGHUP, inherited)


def test_a_real_process_that_waits_on_a_pipe_cleans_up():
    command = [sys.executable, "-m", "gnuradio.otfs_cs", "tx", "-"]
    before, options = listing(), {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": os.getcwd()}, **options) as process:
        while not list(Path().glob("otfs-cs-*/[!.]*")):
            assert process.poll() is None
            time.sleep(0.02)
        process.terminate()
        assert process.wait(60) == 143
    assert listing() == before


@contextlib.contextmanager
def room_for(size):
    """Writes past `size` fail, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    ("command", "size", "named"),
    [
        (["tx", "sent.bin", "-o", "sent"], 100, "sent.sigmf-meta"),
        (["tx", "sent.bin", "-o", "sent"], 5000, "sent.sigmf-data"),
        (["rx", "sent", "--annotate"], 3000, "sent.sigmf-meta"),
        (["rx", "sent", "-o", "back"], 100, "TMPDIR"),
        (["sound", "sent"], 100, "sent.paths.csv"),
        (["sound", "sent"], 5000, "sent.paths.png"),
        ([*PAPER, "-o", "."], 100, "paper.csv"),
        ([*PAPER, "-o", "."], 5000, "paper_runtime.png"),
        ([*SWEEP, "-o", "."], 100, "journal-"),
        ([*SWEEP, "-o", "."], 5000, "sweep.png"),
    ],
)
def test_a_failed_write_names_its_file(command, size, named, capsys):
    if "--annotate" in command:
        Path("sent.sigmf-meta").write_text(json.dumps(load("sent") | {"pad": "x" * size}))
    assert otfs_cs(*command[:-1], "warm" if command[-1] == "." else command[-1]) == 0
    for derived in Path().glob("sent.paths.*"):
        derived.unlink()
    before = {path: path.read_bytes() for path in Path().glob("sent*")}
    with room_for(size):
        line = failure(capsys, *command)
    assert named in line and "File too large" in line
    assert {path: path.read_bytes() for path in Path().glob("sent*")} == before
    assert not list(Path().glob("*otfs-cs-*"))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_device_or_stream_is_named(capsys, monkeypatch):
    assert "/dev/full: No space" in failure(capsys, "rx", "sent", "-o", "/dev/full")
    with redirected(1, "/dev/full", "wb"):
        assert "standard output: No space" in failure(capsys, "rx", "sent", "-o", "-")
    with open("/dev/full", "w") as full, contextlib.redirect_stdout(full):
        assert "standard output: No space" in failure(capsys, "rx", "sent", "-o", "back")


def test_a_closed_standard_output_is_no_failure(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert receive("sent") == DATA
    sys.stdout.close()


def test_names_in_another_encoding_under_strict_utf_8():
    name = os.fsdecode(b"caf\xe9")
    Path(name).write_bytes(DATA)
    Path(f"{name}.csv").symlink_to(GOLDEN / "profile.csv")
    for command in (
        ["tx", name],
        ["rx", name, "-o", f"{name}.back", "--annotate"],
        ["sound", name],
        [*PAPER, "-o", f"{name}.paper"],
        [*SWEEP, "-o", f"{name}.sweep", "--profile", f"{name}.csv"],
    ):
        with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as out:
            assert otfs_cs(*command) == 0
        assert rb"caf\udce9" in out.buffer.getvalue()
    assert Path(f"{name}.back").read_bytes() == DATA
    assert "carry caf? " in load(name)["global"]["core:description"]
