"""The log, the ids and the calibration in flowgraphs."""

import csv
import errno
import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs import Grid, Paths, dsp, paths_to_pmt
from gnuradio.otfs_cs.blocks.pdus import Time
from gnuradio.otfs_cs.lab.recordings.sounding import Row
from gnuradio.otfs_cs.testing import run, run_chain, source, wait_until
from packets import fed
from radio import PILOT, rippled, sounded

GOLDEN = Path(__file__).parents[2] / "golden"
GRID = Grid(32, 16, 32, 1e6)
ONE_PATH = paths_to_pmt(Paths(1, 0, 1))


def rows_in(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def log_all(log, *messages):
    with fed(log, [("paths", message) for message in messages]):
        wait_until(lambda: log.error or not log.nmsgs(pmt.intern("paths")))


def golden_messages():
    paths = Paths([14.5, 12.0, 3.0], [1.024, -0.512, 0], [0.4j, -0.8, 0.01])
    full = paths_to_pmt(
        paths,
        path_id=pmt.init_s32vector(3, [7, 2, 31]),
        delay_std=np.array([0.002, 0.001, np.nan]),
        doppler_std=np.array([0.00256, 0.000512, np.nan]),
        **{key: np.array([40.0, 0.0, -7.5]) for key in ("range_m", "speed_mps")},
        **{key: np.array([0.25, 0.0, 2.0]) for key in ("range_std_m", "speed_std_mps")},
        snr_db=24.351,
        block=16,
        start_sample=20000.4,
        time_s=0.0100002,
        delay_offset=488.0,
        carrier_offset=0.03,
        symbol_rate=1e6,
        rx_time=Time(1767268800, 0.0100002),
    )
    return full, paths_to_pmt(Paths(), snr_db=-np.inf), ONE_PATH


def test_the_format_is_the_golden_files_and_has_sounds_columns(tmp_path):
    log_all(log := otfs_cs.path_log(GRID, tmp_path / "log.csv", 2.4e9), *golden_messages())
    rows, first, golden = map(rows_in, [log.path, *sorted(GOLDEN.glob("path-log-v*.csv"))])
    assert list(rows[0]) == list(golden[0]) == [*first[0], "kind"]
    for row, old, now in zip(rows, first, golden, strict=True):
        assert row == now | {"utc": row["utc"]}
        assert re.fullmatch(r"2\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z", row["utc"])
        assert {key: row[key] for key in old} == old | {"utc": row["utc"], "format_version": "2"}
    assert set(Row._fields) - set(rows[0]) == {"burst", "status", "sequence"}


@pytest.mark.parametrize("chunk", [None, 1001])
def test_a_sounder_logs_every_estimate_with_the_true_paths_and_their_ids(chunk, tmp_path):
    paths = Paths([0, 3.5], [-0.512, 1.024], [0.8, 0.4])
    heard = sounded(30, paths, delay=100, carrier_offset_hz=0.03)
    estimator = otfs_cs.ompbr_estimator(
        GRID, PILOT, 1, start_tag="otfs_start", path_ids=True, false_alarm=1e-6
    )
    top, head, log = gr.top_block(), source(heard), otfs_cs.path_log(GRID, tmp_path / "a.csv", 3e9)
    demodulator = otfs_cs.dzt_demodulator(GRID, "otfs_start")
    top.connect(head, otfs_cs.block_synchronizer(GRID, PILOT, 1), demodulator, estimator)
    top.connect(estimator, sink := blocks.vector_sink_c())
    top.msg_connect(estimator, "paths", log, "paths")
    if chunk:
        head.set_max_noutput_items(chunk)
    run(top)
    rows, count = rows_in(log.path), len(sink.data()) // GRID.size
    assert count >= 28 and len(rows) == 2 * count
    for own, path_id, delay, hertz in (rows[::2], 0, 0, 29e3), (rows[1::2], 1, 3.5e-6, 32e3):

        def column(key, own=own):
            return np.array([float(row[key]) for row in own])

        assert set(column("path_id")) == {path_id}
        assert column("delay_s") == pytest.approx(delay, abs=1e-8)
        assert column("reference_delay_s") == pytest.approx(100e-6, abs=1e-8)
        assert column("doppler_hz") == pytest.approx(hertz, abs=20)
        assert column("speed_kmh") == pytest.approx(hertz * 0.35975, abs=8)
        assert np.diff(column("time_s")) == pytest.approx(544e-6, abs=1e-7)


def test_earlier_files_are_left_alone_and_a_restart_goes_on(tmp_path, capfd):
    for name in "paths.csv", "paths-2.csv":
        (tmp_path / name).write_text("mine")
    log = otfs_cs.path_log(Grid(), tmp_path / "paths.csv")
    log_all(log, ONE_PATH)
    log_all(log, pmt.PMT_T, paths_to_pmt(Paths(1, 0, 1), path_id=np.ones(2)), ONE_PATH)
    assert [(it["estimate"], it["delay_s"]) for it in rows_in(log.path)] == [("0", ""), ("1", "")]
    assert (tmp_path / "paths.csv").read_text() == (tmp_path / "paths-2.csv").read_text() == "mine"
    printed = "".join(capfd.readouterr())
    assert printed.count("paths-3.csv") == 1 and printed.count("ignored a message") == 2


def test_a_log_that_falls_behind_sheds_the_oldest_and_says_so(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(sys.modules[otfs_cs.path_log.__module__], "MAX_WAITING", 10)
    messages = [paths_to_pmt(Paths(1, 0, 1), block=number) for number in range(50)]
    log_all(log := otfs_cs.path_log(GRID, tmp_path / "slow.csv"), *messages)
    kept = [(int(row["estimate"]), int(row["block"])) for row in rows_in(log.path)]
    assert kept == [(number, number) for number in (0, *range(40, 50))] and log.dropped == 39
    assert "39 estimates dropped" in "".join(capfd.readouterr())


KILLED = """
import time
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs.testing import connect_idle_source, post, wait_until
top, log = gr.top_block(), otfs_cs.path_log(otfs_cs.Grid())
message = otfs_cs.paths_to_pmt(otfs_cs.Paths([1, 2], [0, 0], [1, 1]))
connect_idle_source(top, log, "paths")
top.start()
for _ in range(8):
    post(log, "paths", message)
wait_until(lambda: log._estimates == 8)
print("written", flush=True)
time.sleep(100)
"""


def test_a_killed_program_has_lost_no_row(tmp_path):
    command = [sys.executable, "-c", KILLED]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as program:
        next(line for line in program.stdout if line == "written\n")
        program.kill()
    assert [row["format_version"] for row in rows_in(tmp_path / "paths.csv")] == ["2"] * 16


def test_a_full_disk_stops_the_flowgraph_and_leaves_whole_rows(tmp_path, monkeypatch):
    class Small(io.FileIO):
        def write(self, data):
            if self.tell() >= 600:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[: 600 - self.tell()])

    monkeypatch.setattr(io, "FileIO", Small)
    log_all(log := otfs_cs.path_log(GRID, tmp_path / "full.csv"), *[ONE_PATH] * 9)
    assert "full.csv" in str(log.error)
    assert {row["format_version"] for row in rows_in(log.path)} == {"2"}


def test_a_file_that_cannot_be_written_is_refused_at_once(tmp_path):
    (tmp_path / "old.json").write_text("mine")
    with pytest.raises(FileExistsError, match=r"old\.json"):
        otfs_cs.calibrator(GRID, PILOT, path=tmp_path / "old.json")
    with pytest.raises(FileNotFoundError, match="its folder"):
        otfs_cs.path_log(GRID, tmp_path / "none" / "a.csv")
    for path in tmp_path, "", None:
        with pytest.raises(ValueError, match=r"^path must"):
            otfs_cs.path_log(GRID, path)


def test_one_flowgraph_measures_a_calibration_and_another_uses_it(tmp_path, capfd):
    file, cable = tmp_path / "radio.json", rippled(sounded(40, delay=7.3))
    block = otfs_cs.calibrator(GRID, PILOT, 1, path=file, pilots=24)
    run_chain(sounded(30, snr_db=0), block)
    printed = "".join(capfd.readouterr())
    assert "raise the level" in printed and "wrote no calibration" in printed and not file.exists()
    run_chain(cable, block := otfs_cs.calibrator(GRID, PILOT, 1, path=file, pilots=24), chunk=777)
    assert dsp.Calibration.load(file) == block.calibration and block.calibration.symbol_rate == 1e6

    found = run_chain(
        rippled(sounded(10, delay=50.8, seed=1)),
        otfs_cs.block_synchronizer(GRID, PILOT, 1, calibration=str(file)),
        otfs_cs.dzt_demodulator(GRID, "otfs_start"),
        otfs_cs.ompbr_estimator(GRID, PILOT, 1),
        chunk=999,
    ).values("otfs_paths")
    gains = [abs(otfs_cs.paths_from_pmt(it).gain) for it in found]
    assert len(gains) >= 7 and all(sum(it > it[0] * 10 ** (-35 / 20)) == 1 for it in gains)
