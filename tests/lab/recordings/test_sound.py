"""`sound` against channels whose paths are known."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfs_cs.lab.recordings import sounding
from gnuradio.otfs_cs.lab.recordings.sounding import Row
from matplotlib.figure import Figure
from recordings import GOLDEN, RATE, bursts, content, failure, otfs_cs, record, table, through
from scipy import signal

KNOWN_RATE = {"core:sample_rate": RATE}


def sound(*flags):
    assert not Path("radio.paths.csv").exists() and otfs_cs("sound", "radio", *flags) == 0
    return table("radio.paths.csv")


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


@pytest.mark.parametrize(
    ("pilots", "gap", "max_doppler_hz"),
    [
        ("block", 1, 2000),
        ("embedded", 2, 1000),
        ("embedded", 1, 1000),
    ],
)
def test_relative_delays_are_within_a_twentieth_of_a_symbol(pilots, gap, max_doppler_hz):
    rng, burst, truths, parts = np.random.default_rng(0), bursts(b"probe", pilots=pilots), [], []
    for seed in range(100):
        # Every other channel has its paths as close as is promised.
        delays = rng.uniform(0, 1) + np.cumsum(gap + rng.uniform(0, 5 - gap, 3) * (seed % 2))
        gains = 10 ** rng.uniform(-0.5, 0, 3) * np.exp(2j * np.pi * rng.random(3))
        dopplers = rng.uniform(-max_doppler_hz, max_doppler_hz, 3) * (seed % 4 < 2)
        parts.append(through(burst, delays, dopplers, gains / np.linalg.norm(gains), 25, seed))
        truths.append(delays - delays[0])
    record("radio", np.concatenate(parts), "ci16_le", KNOWN_RATE)
    rows = sound()
    for index, truth in enumerate(truths):
        strongest = [row for row in rows if row["burst"] == str(index)][:3]
        assert np.sort(column(strongest, "delay_s")) * RATE / 2 == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize(
    ("rate", "pilots"),
    [
        (RATE, "block"),
        (3e6, "block"),
        (RATE, "embedded"),
    ],
)
def test_units_and_signs(rate, pilots, capsys):
    samples = np.concatenate([np.zeros(500), bursts(b"one", b"two", pilots=pilots)])
    heard = through(samples, [0.3, 4.9], [900, -1500], [0.4, 0.8j], 35, carrier_offset_hz=10e3)
    heard = signal.resample(heard, round(heard.size * rate / RATE))
    captures = [{"core:sample_start": 0, "core:frequency": 3e9}]
    record("radio", heard, "cf32_le", {"core:sample_rate": rate}, captures)
    rows = sound("--samp-rate", RATE, "--json")
    assert json.loads(capsys.readouterr().out)["bursts"] == 2
    assert Path("radio.paths.png").read_bytes().startswith(b"\x89PNG")
    rows = [row for row in rows if float(row["gain_db"]) > -40]
    assert [(row["burst"], row["path"]) for row in rows] == [(b, p) for b in "01" for p in "01"]
    starts = 500.6 + np.array([0, 0, 1, 1]) * (samples.size - 500) / 2
    assert column(rows, "time_s") == pytest.approx(starts / RATE, abs=1e-8)
    assert column(rows, "sample") == pytest.approx(starts * rate / RATE, abs=0.6)
    assert column(rows, "delay_s") == pytest.approx([4.6e-6, 0] * 2, abs=1e-8)
    assert column(rows, "doppler_hz") == pytest.approx([8500, 10900] * 2, abs=3)
    assert column(rows, "speed_kmh") == pytest.approx([3057.9, 3921.3] * 2, abs=1)
    assert column(rows, "carrier_offset_hz") == pytest.approx(0.8 * 8500 + 0.2 * 10900, abs=10)
    assert column(rows, "gain_db") == pytest.approx([-1.94, -7.96] * 2, abs=0.05)


@pytest.mark.parametrize(("rate", "size"), [(RATE, 5), (3e6, 1000), (RATE, 20_000)])
def test_embedded_pilots_give_the_true_paths_of_short_and_long_bursts(rate, size):
    samples = np.concatenate([np.zeros(500), bursts(content(size), pilots="embedded")])
    paths = [0.3, 2.7, 8.0], [200, -130, 600], [0.8, 0.5j, -0.2]
    heard = through(samples, *paths, 30, carrier_offset_hz=10e3)
    heard = signal.resample_poly(heard, round(rate), round(RATE))
    record("radio", heard, fields={"core:sample_rate": rate})
    rows = sound("--samp-rate", RATE)
    assert column(rows, "time_s") == pytest.approx([500.6 / RATE] * 3, abs=2e-8)
    assert column(rows, "delay_s") == pytest.approx([0, 2.4e-6, 7.7e-6], abs=2e-8)
    assert column(rows, "doppler_hz") == pytest.approx([10200, 9870, 10600], abs=5)
    assert column(rows, "gain_db") == pytest.approx([-1.94, -6.02, -13.98], abs=0.1)
    assert column(rows, "snr_db") == pytest.approx([29.7] * 3, abs=0.5)


def test_each_capture_has_its_own_clock_and_carrier():
    burst = through(bursts(b"probe"), [0], [1000], [1], 40)
    size, stamp = burst.size, "2024-12-31T23:59:59.5Z"
    captures = [
        {"core:sample_start": 0, "core:global_index": 77, "core:frequency": 1e9},
        {"core:sample_start": size, "core:global_index": 77 + 10**7, "core:frequency": 2e9},
        {"core:sample_start": 2 * size, "core:datetime": stamp},
    ]
    samples = np.concatenate([burst, burst, np.zeros(10**6), burst])
    record("radio", samples, "ci16_le", KNOWN_RATE, captures)
    rows = [row for row in sound() if row["path"] == "0"]
    assert column(rows, "time_s") == pytest.approx([0, 5, 5.5 + size / RATE], abs=1e-8)
    assert column(rows[:2], "speed_kmh") == pytest.approx([1079.3, 539.6], abs=1)
    assert rows[2]["speed_kmh"] == rows[2]["carrier_hz"] == ""
    assert [row["utc"] for row in rows] == ["", "", "2025-01-01T00:00:00.000000Z"]


@pytest.mark.parametrize(
    ("seconds", "counters", "times"),
    [
        (["00", "10", "10.5"], [None] * 3, [0, 10, 10.5]),
        (["00", "10", None], [0, 0, 0], [0, 10, 10.002]),  # A counter that restarts.
        (["00", "10", None], [0, 4000, 10**6], [0, 10, 10.498]),  # One that missed the pause.
        (["00", "00.3", "00.6"], [0, 4000, 8000], [0, 0.002, 0.004]),  # A clock that jitters.
        ([None, "30", "20"], [None] * 3, [0, 0.002, 0.004]),  # Time never runs backwards.
    ],
)
def test_the_captures_dates_show_the_pauses_between_them(seconds, counters, times):
    burst = bursts(b"probe")
    captures = [
        {"core:sample_start": 4000 * index}
        | ({"core:datetime": f"2025-03-01T12:00:{second}Z"} if second else {})
        | ({} if counter is None else {"core:global_index": counter})
        for index, (second, counter) in enumerate(zip(seconds, counters, strict=True))
    ]
    record("radio", np.tile(np.pad(burst, (0, 4000 - burst.size)), 3), "ci16_le", (), captures)
    assert otfs_cs("sound", "radio", "--samp-rate", RATE, "-o", "t.csv", "--plot", "/dev/null") == 0
    rows = [row for row in table("t.csv") if row["path"] == "0"]
    assert column(rows, "time_s") == pytest.approx(times, abs=1e-7)


@pytest.mark.parametrize("pilots", ["block", "embedded"])
def test_bursts_that_fail_their_crc_still_give_paths(pilots):
    heard = through(bursts(content(1000), pilots=pilots), [0, 3.5], [0, 0], [0.8, 0.6], 25)
    heard[5000:] = through(np.zeros(heard.size), [0], [0], [1], 0)[5000 : heard.size]
    record("radio", heard, fields=KNOWN_RATE)
    rows = sound()
    assert {row["status"] for row in rows} == {"crc"}
    assert column(rows[:2], "delay_s") == pytest.approx([0, 3.5e-6], abs=5e-8)
    if pilots == "embedded":
        assert column(rows, "gain_db") == pytest.approx([-1.94, -4.44], abs=0.2)


def test_without_a_rate_there_are_symbols_but_no_seconds(capsys):
    record("radio", through(bursts(b"probe"), [0, 3.5], [0, 1000], [0.8, 0.6], 30))
    row = sound("--plot", "$x_{$.svg")[1]
    assert "give --samp-rate" in capsys.readouterr().err
    assert row["time_s"] == row["delay_s"] == row["doppler_hz"] == ""
    assert float(row["delay_symbols"]) == pytest.approx(3.5, abs=0.02)
    assert float(row["doppler_cycles_per_symbol"]) == pytest.approx(1e-3, abs=1e-5)
    assert "<svg" in Path("$x_{$.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "found no burst"),
        (["--plot", "a.doc"], ".png"),
        (["-o", "a.png"], "--plot"),
        (["-o", "."], "is a folder"),
    ],
)
def test_a_failure_keeps_the_old_outputs(flags, said, capsys):
    record("radio", np.zeros(10_000))
    for name in ("radio.paths.csv", "radio.paths.png"):
        Path(name).write_text("good")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert said in failure(capsys, "sound", "radio", *flags)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_bursts_without_a_path_give_an_empty_table(monkeypatch, capsys):
    monkeypatch.setattr(sounding, "rows_of", lambda *_: ())
    record("radio", bursts(b"probe"), fields=KNOWN_RATE)
    assert sound() == [] and "0.0 paths a burst" in capsys.readouterr().out


def test_a_long_plot_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(sounding, "MAX_POINTS", 100)
    plot, figure, blank = sounding.PathPlot(), Figure(), Row(*[0] * len(Row._fields))
    for burst in range(1000):
        plot.add(blank._replace(burst=burst, time_s=burst))
    plot.draw(figure, "long")
    assert figure.axes[0].get_title() == "Paths in long, one burst in 16"
    assert figure.axes[0].collections[0].get_offsets()[:, 0].tolist() == list(range(0, 1000, 16))


@pytest.mark.parametrize(("name", "added"), [("v1", {"kind": "point"}), ("v1.1", {})])
def test_the_table_matches_the_golden_ones(name, added):
    assert otfs_cs("sound", GOLDEN / "file-v1", "-o", "paths.csv") == 0
    slack = {"time_s": 2e-8, "delay_s": 2e-8, "delay_symbols": 0.02, "gain_db": 0.2, "snr_db": 0.5}
    slack |= dict.fromkeys(["doppler_hz", "speed_kmh", "carrier_offset_hz"], 30)
    slack |= {"gain_real": 0.03, "gain_imag": 0.03, "doppler_cycles_per_symbol": 3e-5}
    stored = [row | added for row in table(GOLDEN / f"sound-{name}.csv")]
    for ours, golden in zip(table("paths.csv"), stored, strict=True):
        assert list(ours) == list(golden)
        for name, margin in slack.items():
            assert float(ours.pop(name)) == pytest.approx(float(golden.pop(name)), abs=margin)
        assert ours == golden
