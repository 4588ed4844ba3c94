"""`otfs-cs sweep` as users run it: its files, and one table from any workers, Dask's included."""

import contextlib
import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from gnuradio.otfs_cs import Paths, __version__, sweep
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.lab.sweep import cluster
from gnuradio.otfs_cs.lab.sweep.journal import Journal

GOLDEN = Path(__file__).parents[2] / "golden"
LEVEL = 0.5
SMALL = ["sweep", "--delay-bins", "16", "--doppler-bins", "8", "--cp-len", "8"]
SMALL += ["--pilot-period", "4", "--packet-bytes", "10"]
SWEEP = [*SMALL, "--speed", "500", "--snr", "6", "20", "--errors", "15", "--min-channels", "10"]
SWEEP += ["--max-channels", "70", "--seed", "4"]


@contextlib.contextmanager
def running(*arguments, **options):
    process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], text=True, **options)
    with process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.005)


def jobs_in(folder):
    """The lines of the journal, less its first."""
    return [
        line for file in folder.glob("journal-*") for line in file.read_text().split("\n")[1:-1]
    ]


def frames_in(folder):
    jobs = map(json.loads, jobs_in(folder))
    return [(job["curve"], job["snr_db"], row[0]) for job in jobs for row in job["outcomes"]]


def rows_in(folder):
    with (folder / "sweep.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    assert main([*SWEEP, "--output", str(folder), "--workers", "1"]) == 0
    return folder


def test_points_stop_on_their_errors_and_record_their_settings(reference):
    rows = rows_in(reference)
    assert [row["curve"] for row in rows[::2]] == ["otfs", "otfs-ideal", "ofdm"]
    assert [row["failed_channels"] for row in rows[::2]] == ["15"] * 3
    assert [row["channels"] for row in rows[1::2]] == ["70"] * 3
    settings = {"profile": "EVA", "cp_len": "8", "seed": "4", "errors": "15", "code": "conv"}
    assert all(settings.items() <= row.items() for row in rows)
    assert (reference / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_sweep_resumes_on_other_workers_to_the_same_table(reference, tmp_path):
    (tmp_path / "sweep.csv").write_text("earlier")
    command = ["gnuradio.otfs_cs", *SWEEP, "--output", tmp_path, "--workers", 1]
    with running(*command, stderr=subprocess.PIPE) as process:
        wait_until(lambda: len(jobs_in(tmp_path)) > 2, process)
        process.send_signal(signal.SIGINT)
        assert "same command resumes" in process.communicate()[1]
    kept = jobs_in(tmp_path)
    assert (tmp_path / "sweep.csv").read_text() == "earlier"
    assert main([*SWEEP, "--output", str(tmp_path), "--workers", "3"]) == 0
    assert jobs_in(tmp_path)[: len(kept)] == kept
    assert (tmp_path / "sweep-2.csv").read_bytes() == (reference / "sweep.csv").read_bytes()
    assert len(set(frames_in(tmp_path))) == len(frames_in(tmp_path))


@pytest.fixture
def dask_cluster(tmp_path):
    """A client, its scheduler's process, and two workers' processes by name."""
    distributed, psutil = pytest.importorskip("distributed"), pytest.importorskip("psutil")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    file = tmp_path / "scheduler.json"
    quiet = {"stderr": subprocess.DEVNULL, "env": {**os.environ, "TMPDIR": str(tmp_path)}}
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            running("dask", "scheduler", *local, "--port", 0, "--scheduler-file", file, **quiet)
        )
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        address = json.loads(file.read_text())["address"]
        worker = ["dask", "worker", address, *local, "--no-nanny", "--nthreads", 1, "--name"]
        workers = {name: stack.enter_context(running(*worker, name, **quiet)) for name in "ab"}
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        for process in (scheduler, *workers.values()):
            found = psutil.Process(process.pid)
            sockets = (getattr(found, "net_connections", None) or found.connections)()
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        yield client, scheduler, workers


def test_dask_gives_the_same_table_though_a_worker_dies(
    reference, dask_cluster, tmp_path, monkeypatch, capfd
):
    client, scheduler, workers = dask_cluster
    command = [*SWEEP, "--output", str(tmp_path), "--scheduler", client.scheduler.address]
    named = {info["name"]: at for at, info in client.scheduler_info()["workers"].items()}
    add, killed_at = Journal.add, []

    def kill_a_busy_worker(*job):
        add(*job)
        if not killed_at and len(jobs_in(tmp_path)) > 3 and client.processing()[named["a"]]:
            workers["a"].kill()
            killed_at.append(len(jobs_in(tmp_path)))

    monkeypatch.setattr(Journal, "add", kill_a_busy_worker)
    assert main(command) == 0
    assert len(jobs_in(tmp_path)) > killed_at[0] + 4
    assert (tmp_path / "sweep.csv").read_bytes() == (reference / "sweep.csv").read_bytes()
    assert len(set(frames_in(tmp_path))) == len(frames_in(tmp_path))

    # A user's function goes by value: the workers cannot import this file.
    def channel(rng, grid):
        return Paths(rng.random(), 0, LEVEL)

    options = {"channel": channel, "snr": 9, "max_channels": 2}
    there = sweep("ofdm", **options, scheduler=client.scheduler.address)
    assert there == sweep("ofdm", **options, workers=1)

    # A worker without the package is named, not left to die on its first job.
    swap = "from sys import modules as m; k = 'gnuradio.otfs_cs'; m[k], m['_'] = m.get('_'), m[k]"
    client.run(exec, swap, {})
    assert main([*command, "--max-channels", "100000"]) == 1
    assert f"{named['b']} lacks gr-otfs_cs" in capfd.readouterr().err
    client.run(exec, swap, {})

    # So is one with another version.
    claim = "from gnuradio import otfs_cs; otfs_cs.__version__ = {!r}"
    client.run(exec, claim.format("0.0.1"), {})
    assert main([*command, "--max-channels", "100000"]) == 1
    assert f"{named['b']} has gr-otfs_cs 0.0.1" in capfd.readouterr().err
    client.run(exec, claim.format(__version__), {})

    # Losing the scheduler ends a sweep, and says how to go on.
    client.close()
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    monkeypatch.setattr(Journal, "add", lambda *job: (add(*job), scheduler.kill()))
    assert main([*command, "--max-channels", "100000"]) == 1
    said = capfd.readouterr().err
    assert "lost the Dask scheduler" in said.splitlines()[-1]
    assert "Traceback" not in said


def test_an_absent_scheduler_is_one_line(tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        command = [*SMALL, "--output", str(tmp_path), "--scheduler", address]
        assert main(command) == main([*command, "--workers", "2"]) == 1
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert main(command) == 1
    absent, both, not_installed = capsys.readouterr().err.splitlines()[-3:]
    assert f"no Dask scheduler answers at {address}" in absent
    assert "leave it out" in both
    assert "pip install" in not_installed


def test_a_sweep_prints_its_table_as_json(tmp_path, capsys):
    options = ["--speed", "500", "--snr", "6", "14", "--max-channels", "4", "--json"]
    assert main([*SMALL, *options, "--workers", "1", "--output", str(tmp_path)]) == 0
    printed = json.loads(capsys.readouterr().out)
    for point, row in zip(printed["points"], rows_in(tmp_path), strict=True):
        values = point | printed["settings"]
        assert row == {key: "" if value is None else str(value) for key, value in values.items()}
        # Four packets of 80 bits in four blocks of 128 + 8 samples.
        for end, other in (("", ""), ("_low", "_high"), ("_high", "_low")):
            expected = (1 - point["per" + other]) * 320 / 544
            assert point["goodput" + end] == pytest.approx(expected, abs=1e-4)


def test_another_release_s_journal_stays_as_it_is(tmp_path):
    journal = shutil.copy(GOLDEN / "sweep-v1.jsonl", tmp_path / "journal-a731657c5fc3.jsonl")
    options = ["--speed", "500", "--snr", "6", "--max-channels", "2", "--workers", "1"]
    assert main([*SMALL, *options, "--output", str(tmp_path)]) == 0
    assert journal.read_bytes() == (GOLDEN / "sweep-v1.jsonl").read_bytes()
    (fresh,) = set(tmp_path.glob("journal-*")) - {journal}
    old, new = (json.loads(it.read_text().splitlines()[0]) for it in (journal, fresh))
    assert new.items() >= (old | {"version": __version__, "format_version": 4}).items()
    assert {row["version"] for row in rows_in(tmp_path)} == {__version__}


def test_embedded_pilots_take_a_frame_of_the_size_that_blocks_have_by_default(tmp_path, capsys):
    options = "--pilots embedded --delay-bins 64 --doppler-bins 16 --pilot-rows 12 --speed 5000"
    options += " --packet-bytes 20 --snr 9 --curves otfs --max-channels 2 --workers 1"
    assert main(["sweep", *options.split(), "--output", str(tmp_path)]) == 0
    frame = {"delay_bins": "64", "doppler_bins": "16", "pilot_rows": "12", "packets": "2"}
    assert frame.items() <= rows_in(tmp_path)[0].items()
    assert "fewer --delay-bins than 52" in capsys.readouterr().err


def test_a_users_profile_against_speed(tmp_path):
    profile = tmp_path / "=$x^$.csv"
    profile.write_text("delay_ns;power_db\n0;0\n700,5;-3\n")
    options = ["--profile", str(profile), "--speed", "900", "0", "300", "--snr", "30"]
    options += ["--curves", "ofdm-ideal", "--fading", "jakes", "--max-channels", "5"]
    assert main([*SMALL, *options, "--workers", "1", "--output", str(tmp_path)]) == 0
    rows = rows_in(tmp_path)
    assert [row["speed_kmh"] for row in rows] == ["0.0", "300.0", "900.0"]
    still, moving, fast = (float(row["nmse_db"]) for row in rows)
    assert still < -100 < moving < fast
    assert (rows[0]["profile"], rows[0]["taps"]) == ("'=$x^$", "0ns:0dB 700.5ns:-3dB")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--profile EVB", "must be one of EPA"),
        ("--profile missing.csv", "missing.csv"),
        ("--profile paper --speed 30", "leave --speed out"),
        ("--profile ETU", "past the prefix of 8"),
        ("--delay-spread 1e-7", "fixed delays"),
        ("--delay-unit ns", "is for a file"),
        ("--speed 30 90000 --carrier-hz 6e10", "half the sample rate"),
        ("--packet-bytes 100", "a frame holds 768"),
        ("--delay-bins 1024 --doppler-bins 1024 --pilot-period 8", "past the limit"),
        ("--subcarriers 8", "try 16, 24"),
        ("--delay-bins 1 --cp-len 0 --profile paper --packet-bytes 1", "past the prefix of 0"),
        ("--min-channels 2000", "--max-channels 1000"),
        ("--pilot-rows 16", "use --pilots embedded or rows"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_written(options, said, tmp_path, capsys):
    assert main([*SMALL, *options.split(), "--output", str(tmp_path / "new")]) == 1
    assert said in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--cp-len 0", "--cp-len is not for embedded pilots"),
        ("--pilot-period 7", "--pilot-period is not for embedded pilots"),
        ("--estimator joint", "--estimator is not for embedded pilots"),
        ("--no-tracking", "--no-tracking is not for embedded pilots"),
        ("--full-search", "--full-search is not for embedded pilots"),
        ("--channel-model stream", "--channel-model is not for embedded pilots"),
        ("--profile paper", "use a profile such as EVA"),
        ("--profile ETU --samp-rate 1e7", "past the pilot's 32 rows"),
        ("--pilot-rows 250", "use fewer rows"),
        ("--delay-bins 16", "32 to 4096 delay bins"),
        ("--packet-bytes 65536", "at most 65535 bytes"),
        ("--packet-bytes 65535 --pilot-rows 240", "past the limit"),
        ("--subcarriers 8000 --curves ofdm", "cannot hold the same data"),
    ],
)
def test_embedded_pilots_refuse_what_they_cannot_do(options, said, tmp_path, capsys):
    command = ["sweep", "--pilots", "embedded", "--output", str(tmp_path / "new")]
    assert main([*command, *options.split()]) == 1
    assert said in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--curves ofdm --panel pilot-nmse", "no curve here has pilot-nmse"),
        ("--profile paper --delay-bins 16 --against speed", "has no speed"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused_before_the_run(options, words, tmp_path, capsys):
    assert main(["sweep", *options.split(), "--output", str(tmp_path / "out")]) == 1
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()
