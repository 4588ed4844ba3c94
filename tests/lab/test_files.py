"""Outputs survive failed runs, and users' text stays text."""

import csv
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from gnuradio.otfs_cs.lab import plots
from gnuradio.otfs_cs.lab.files import atomic_output, scratch_folder, write_csv
from hypothesis import example, given
from hypothesis import strategies as st


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_failed_run_keeps_the_old_file_and_leaves_no_other(tmp_path, failure):
    path = tmp_path / "out.bin"
    path.write_text("old")
    with pytest.raises(failure), atomic_output(path) as draft:
        draft.write_text("half")
        raise failure
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


WRITER = """
from gnuradio.otfs_cs.lab.files import atomic_output, scratch_folder
with atomic_output("out.bin") as draft, scratch_folder() as folder:
    draft.write_text("half")
    print(draft, folder, sep="\\n", flush=True)
    input()
"""


def test_the_next_run_clears_up_after_a_killed_one_but_not_a_living_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    (tmp_path / "otfs-cs-mine").mkdir()

    def run_again():
        with scratch_folder():
            write_csv("other.csv", ["a"], [])

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WRITER], **pipes) as writer:
        temporary = [writer.stdout.readline().strip() for _ in range(2)]
        run_again()
        assert all(map(os.path.exists, temporary))
        writer.kill()
        writer.wait()
    run_again()
    assert set(os.listdir()) == {"other.csv", "otfs-cs-mine"}


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with atomic_output(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_pipe_is_written_to_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor() as threads:
        reading = threads.submit(pipe.read_text)
        write_csv(pipe, ["a"], [[1]])
        assert reading.result() == "a\n1\n"
    assert pipe.is_fifo()


def test_the_draft_is_synced_through_a_handle_that_may_write(tmp_path, monkeypatch):
    """Windows refuses any other."""
    written = []
    monkeypatch.setattr(os, "fsync", lambda number: written.append(os.write(number, b"")))
    write_csv(tmp_path / "t.csv", ["a"], [])
    assert written == [0] and (tmp_path / "t.csv").read_text() == "a\n"


@pytest.mark.parametrize("name", [".", "missing/out.csv"])
def test_a_bad_place_is_refused_by_name_before_the_work(tmp_path, name):
    with pytest.raises(OSError, match=re.escape(str(tmp_path / name))):
        atomic_output(tmp_path / name).__enter__()


def test_csv_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "t.csv", ["a", "b", "c", "d"], [[-1, np.float32(-0.5), None, "-1+1"]])
    assert (tmp_path / "t.csv").read_text() == "a,b,c,d\n-1,-0.5,,'-1+1\n"


@given(st.text('=+-@\t\r\n ",aé', max_size=6))
@example("a\r=1")
def test_csv_text_is_one_cell_and_no_formula(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "text.csv"
    write_csv(path, ["text", "after"], [[text, 1]])
    with path.open(newline="", encoding="utf-8") as file:
        _, (cell, after) = csv.reader(file)
    assert after == "1"
    assert cell.removeprefix("'").splitlines() == text.splitlines()
    assert not cell.lstrip().startswith(tuple("=+-@"))


def test_figure_takes_any_title_and_leaves_settings_alone(tmp_path):
    assert matplotlib.rcParams["text.parse_math"]
    with plots.figure(tmp_path / "plot.PNG") as figure:
        figure.subplots().set_title(r"$\not_math{$" + os.fsdecode(b"caf\xe9"))
    assert (tmp_path / "plot.PNG").read_bytes().startswith(b"\x89PNG")
    assert matplotlib.rcParams["text.parse_math"]
