"""`sound` with a waveform of the user's own, and with a frequency response."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.lab.recordings import reader
from gnuradio.otfs_cs.lab.recordings.sounding import Row
from numpy.testing import assert_allclose
from recordings import failure, otfs_cs, table
from scipy import signal

RATE, DELAYS, DOPPLERS, GAINS = 2e6, [0, 2.4e-6, 7.7e-6], [900, -1300, 60], [0.8, 0.5j, -0.2]
PROBE = signal.resample_poly(np.random.default_rng(0).choice([1, -1, 1j, -1j], 400), 2, 1)
FREQUENCIES = 312.5e3 * np.setdiff1d(np.arange(-28, 29), [0])
REFERENCE = "--reference", "probe.cf32", "--samp-rate", "2e6"


def record(gaps, change=lambda samples: samples):
    """Repeats of the probe after these gaps. Returns where each starts."""
    PROBE.astype(np.complex64).tofile("probe.cf32")
    sent = np.concatenate([*(np.pad(PROBE, (gap, 0)) for gap in gaps), np.zeros(300)])
    channel = dsp.MultipathChannel(DELAYS, DOPPLERS, GAINS, RATE, 0.01)
    change(channel.process(sent)[channel.latency :]).astype(np.complex64).tofile("air.cf32")
    return np.cumsum(np.add(gaps, PROBE.size)) - PROBE.size


def sound(*flags):
    assert otfs_cs("sound", *flags, "-o", "paths.csv") == 0
    return table("paths.csv")


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def assert_true(rows, starts):
    rows = [row for row in rows if float(row["gain_db"]) > -30]
    assert column(rows, "burst").tolist() == np.repeat(range(len(starts)), 3).tolist()
    assert column(rows, "sample")[::3].tolist() == list(starts)
    assert_allclose(column(rows, "time_s")[::3], np.divide(starts, RATE), atol=2e-8)
    assert_allclose(column(rows, "delay_s"), DELAYS * len(starts), atol=2e-8)
    assert_allclose(column(rows, "doppler_hz"), DOPPLERS * len(starts), atol=40)
    assert_allclose(10 ** (column(rows, "gain_db") / 20), np.abs(GAINS * len(starts)), rtol=0.02)


@pytest.mark.parametrize("chunk", [8 * 333, 1 << 21])
@pytest.mark.parametrize("gaps", [[0, 500, 3000, 37], [100, 0, 0, 0]], ids=["apart", "in a row"])
def test_each_repeat_is_found_once_however_the_file_is_read(gaps, chunk, monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_BYTES", chunk)
    starts = record(gaps)
    rows = sound("air.cf32", *REFERENCE)
    assert_true(rows, starts)
    assert tuple(rows[0]) == Row._fields and Path("paths.png").stat().st_size


def test_a_tuned_and_mirrored_recording_with_a_reference_from_numpy():
    starts = record([200, 900], lambda it: 1j * np.conj(it * 1j ** np.arange(it.size)))
    np.save("probe.npy", PROBE)
    flags = "--samp-rate", "2e6", "--offset-hz", "5e5", "--swap-iq"
    assert_true(sound("air.cf32", "--reference", "probe.npy", *flags), starts)


def test_a_reference_at_another_rate_is_resampled():
    starts = record([200, 900], lambda it: signal.resample_poly(it, 2, 1))
    rows = sound("air.cf32", *REFERENCE, "--recording-rate", "4e6")
    assert_allclose(column(rows, "delay_s")[:3], DELAYS, atol=2e-8)
    assert sorted(set(column(rows, "sample"))) == list(2 * starts)


def test_a_repeat_that_the_recording_cuts_says_so():
    record([0, 500, 500], lambda it: it[200:-500])
    rows = sound("air.cf32", *REFERENCE)
    assert [it["status"] for it in rows if it["path"] == "0"] == ["truncated", "ok", "truncated"]


def test_ranges_narrow_the_search():
    record([200])
    rows = sound("air.cf32", *REFERENCE, "--delay-range-s=-1e-6,3e-6")
    assert column(rows, "delay_s").max() < 6e-6


def test_a_response_over_time_has_dopplers_and_a_drift(capsys):
    times = 1.7e9 + 1e-3 * np.arange(50)[:, None]
    cycles = 120 * (times - times[0]) - FREQUENCIES * (-2e-7 + 8e-6 * (times - times[0]))
    values = np.exp(2j * np.pi * cycles)
    np.savez("csi.npz", response=values, frequencies_hz=FREQUENCIES, times_s=times)
    (row,) = sound("--response", "csi.npz", "--json")
    found = [float(row[name]) for name in ("time_s", "delay_s", "doppler_hz", "gain_real")]
    assert_allclose(found, [1.7e9, -2e-7, 120, 1], rtol=1e-3)
    assert json.loads(capsys.readouterr().out)["drift_ppm"] == pytest.approx(8, abs=0.01)


def test_rows_without_times_are_each_a_burst():
    values = np.exp(-2j * np.pi * np.outer([-1e-7, np.nan, 3e-7], FREQUENCIES))
    np.savez("csi.npz", response=values, frequencies_hz=FREQUENCIES)
    rows = sound("--response", "csi.npz")
    assert [(row["burst"], row["doppler_hz"]) for row in rows] == [("0", ""), ("2", "")]
    assert_allclose(column(rows, "delay_s"), [-1e-7, 3e-7], rtol=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "either a RECORDING"),
        (("air.cf32", "--response", "csi.npz"), "either a RECORDING"),
        (("--response", "air.cf32"), "not a NumPy file"),
        (("--response", "csi.npz"), "it holds h; write it as numpy.savez"),
        (("air.cf32", "--reference", "other.npy", "--samp-rate", "2e6"), "found no repeat"),
        (("air.cf32", "--reference", "csi.npz"), "csi.npz: "),
        (("air.cf32", "--reference", "probe.cf32", "--delay-range-s", "0,1"), "give --samp-rate"),
        (("air.cf32", *REFERENCE, "--delay-range-s", "0,1e3"), "narrow"),
        (("air.cf32", "--delay-range-s", "0,1"), "need --reference"),
        (("air.cf32", *REFERENCE, "-o", "probe.cf32"), "would overwrite"),
    ],
)
def test_what_cannot_be_sounded_is_refused_and_nothing_is_written(flags, message, capsys):
    record([200])
    np.savez("csi.npz", h=PROBE)
    np.save("other.npy", PROBE[::-1])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in failure(capsys, "sound", *flags)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
