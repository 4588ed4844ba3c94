"""What `rx` says of recordings that it cannot read whole."""

import json
from pathlib import Path

import numpy as np
import pytest
from impairments import STRANGERS, stranger
from recordings import RAW_FORMATS, content, encode, failure, otfs_cs, send, through


@pytest.mark.parametrize(
    ("written", "read"),
    [("cs8", "cs16"), ("cs8", "cu8"), ("cu8", "cs8"), ("cs16", "cs8"), ("cf32", "cs16")],
)
def test_a_wrong_sample_format_is_named(written, read, capsys):
    samples, _ = send(content(9000), "--modulation", "64qam")
    Path("raw").write_bytes(encode(through(samples, [0], [0], [1], 25), RAW_FORMATS[written]))
    line = failure(capsys, "rx", "raw", "--format", read, "-o", "back")
    assert "format is suspect" in line and line.endswith(f"give --format {written}.")


@pytest.mark.parametrize("kind", STRANGERS)
def test_other_signals_are_not_taken_for_ours(kind, capsys):
    Path("raw.cs8").write_bytes(encode(stranger(kind, 1), "ci8"))
    line = failure(capsys, "rx", "raw.cs8", "-o", "back")
    assert "found no burst" in line and "Bursts" not in line and "suspect" not in line


def test_a_long_echo_is_met_with_the_flags_that_choose_a_frame(capsys):
    samples, _ = send(content(9000), "--modulation", "16qam")
    through(samples, [0, 60], [0, 0], [0.8, 0.6], 25).tofile("raw.cf32")
    line = failure(capsys, "rx", "raw.cf32", "--samp-rate", 2e6, "-o", "back")
    assert "an echo" in line and "--max-delay-s and --max-doppler-hz" in line


def test_packets_that_left_no_trace_are_reported(capsys):
    samples, _ = send(content(20 * 1024))
    np.delete(samples.reshape(20, -1), [2, 3, 7], axis=0).tofile("raw.cf32")
    capsys.readouterr()
    assert otfs_cs("rx", "raw.cf32", "-o", "back") == 1
    assert "3 packets missing" in capsys.readouterr().out
    assert otfs_cs("rx", "raw.cf32", "-o", "back", "--json") == 1
    assert json.loads(capsys.readouterr().out)["counts"]["missing"] == 3
