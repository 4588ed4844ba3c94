"""A sweep's table in every version, and what its pictures say."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio import otfs_cs
from gnuradio.otfs_cs import SweepTable
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.lab.sweep.results import rows as results

GOLDEN = Path(__file__).parents[2] / "golden"
BLOCKS, EMBEDDED = (SweepTable.read(GOLDEN / f"sweep-v{version}.csv") for version in (1, 2))


def drawn(axes):
    return [line.get_xydata().tolist() for line in axes.lines if len(line.get_xdata())]


def labels(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_older_tables_gain_what_their_settings_imply(tmp_path):
    # 80 bits and a tail of 6 at rate 1/2; 8000 bits in 36 strips of 224 symbols.
    assert BLOCKS[0]["ebn0_db"] == round(6 + 10 * math.log10(86 / 80), 2)
    assert BLOCKS[0]["overhead_db"] == round(10 * math.log10(544 / (4 * 86)), 2)
    assert EMBEDDED[0]["ebn0_db"] == round(3 + 10 * math.log10(36 * 224 / 8000), 2)
    assert [table[0]["delay_spread_ns"] for table in (BLOCKS, EMBEDDED)] == [356.7] * 2
    assert "EVA (357 ns RMS delay spread)" in str(BLOCKS)
    both = BLOCKS + EMBEDDED
    both[0] = both[0] | {"curve": "=1+1", "profile": "'007"}
    both.save(tmp_path / "both.csv")
    assert SweepTable.read(tmp_path / "both.csv") == both


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda text: "", "no column curve"),
        (lambda text: text.partition("\n")[0], "no rows"),
        (lambda text: text[:-40], "line 9.*too few"),
        (lambda text: text.replace("0.05222", "many"), "line 2.*'many'"),
        (lambda text: text.replace("0.1.0,2,", "0.1.0,9,"), "version 9; update"),
    ],
)
def test_a_damaged_table_is_named(edit, said, tmp_path):
    (tmp_path / "sweep.csv").write_text(edit((GOLDEN / "sweep-v2.csv").read_text()))
    with pytest.raises(ValueError, match=f"sweep.csv, .*{said}"):
        SweepTable.read(tmp_path)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_golden_journal_reads_as_its_golden_table(version, tmp_path):
    journal, table = (GOLDEN / f"sweep-v{version}.{suffix}" for suffix in ("jsonl", "csv"))
    stored = table.read_text().partition("\n")[0].split(",")
    rows = SweepTable.read(journal)
    for ours, golden in zip(rows, SweepTable.read(table), strict=True):
        untold = {"curve": golden["receiver"], "errors": None}
        golden |= untold | {"min_channels": None, "max_channels": None}
        assert {name: ours[name] for name in stored} == {name: golden[name] for name in stored}
    rows.save(tmp_path / "again.csv")
    assert SweepTable.read(tmp_path / "again.csv") == rows and "BER" in str(rows)
    assert main(["plot", str(journal), "-o", str(tmp_path / "old.png")]) == 0


def test_a_journal_of_one_s_own_channel_reads_without_it(tmp_path):
    def mine(rng, grid):
        return otfs_cs.Paths([0, 2], [0, 1], [0.8, 0.6])

    settings = {"pilots": "block", "channel": mine, "snr": 5, "max_channels": 2, "workers": 1}
    table = otfs_cs.sweep(["otfs", "ofdm"], **settings, output=tmp_path)
    rows = SweepTable.read(*tmp_path.glob("journal-*"))
    for row in table:
        (found,) = rows.where(curve=row["curve"])
        assert found["ber"] is not None and found["channel"] == row["channel"]
        assert all(value in (None, row[name]) for name, value in found.items())


def german(text):
    return re.sub(r"(;-?\d+)\.(\d+(e-\d+)?)(?=;)", r"\1,\2", text.replace(",", ";"))


@pytest.mark.parametrize(
    "edit",
    [
        german,
        lambda text: text.replace(",", "\t"),
        lambda text: "\ufeff" + text.replace("\n", "\r\n") + ",,,\r\n \r\n",
        lambda text: text.replace(",", ", "),
    ],
)
def test_a_table_as_a_spreadsheet_saves_it(edit, tmp_path):
    (tmp_path / "sweep.csv").write_bytes(edit((GOLDEN / "sweep-v2.csv").read_text()).encode())
    assert [row | {"profile": "EVA"} for row in SweepTable.read(tmp_path)] == EMBEDDED


def test_a_table_that_could_be_misread_is_refused(tmp_path):
    text = (GOLDEN / "sweep-v2.csv").read_text()
    (tmp_path / "sweep.csv").write_text(german(text).replace(";32000;", ";32.000;"))
    with pytest.raises(ValueError, match=r"line 2: .* both points and commas"):
        SweepTable.read(tmp_path)
    (tmp_path / "sweep.csv").write_text(text.replace("otfs", "Jörg"), "cp1252")
    with pytest.raises(ValueError, match="save the table as CSV UTF-8"):
        SweepTable.read(tmp_path)


def test_no_error_seen_lies_outside_every_scale():
    figure = EMBEDDED.where(curve="otfs").plot(panels="ber", against="ebn0")
    rates, strip = figure.axes
    (((x, rate), (_, unseen)),) = drawn(rates)
    assert (x, rate) == (EMBEDDED[0]["ebn0_db"], 0.05222) and math.isnan(unseen)
    assert [x for x, _ in drawn(strip)[0]] == [EMBEDDED[1]["ebn0_db"]]
    assert not len(strip.get_yticks()) and "no error" in strip.get_ylabel()
    assert strip.get_xlabel() == "Eb/N0 (dB)"
    assert "357 ns RMS delay spread" in figure._suptitle.get_text()
    assert "none seen" in str(EMBEDDED).splitlines()[2]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_overlaid_tables_say_how_they_differ_and_the_title_what_they_share():
    figure = (BLOCKS + EMBEDDED).where(curve=["ofdm"]).plot(panels=["nmse"])
    assert labels(figure) == [
        "one-tap OFDM, rate 1/2, 1 pilot in 4",
        "one-tap OFDM, LDPC rate 1/2, 32 pilot rows",
    ]
    assert [len(line) for line in drawn(figure.axes[0])] == [2, 2]
    title = figure._suptitle.get_text()
    assert "QPSK" in title and "Jakes" not in title and "bytes" not in title
    other = SweepTable(row | {"seed": 5, "curve": "_a"} for row in BLOCKS.where(curve="otfs"))
    same = SweepTable(row | {"seed": 6} for row in other)
    assert labels((other + same).plot(panels="per")) == [" _a (OTFS), seed 5", " _a (OTFS), seed 6"]


def test_a_tracked_estimator_and_each_delay_spread_are_named():
    changes = {"curve": "Joint", "profile": "TDL-C", "delay_spread_ns": 30}
    table = BLOCKS.where(curve="otfs")
    figure = (table + [row | changes for row in table]).plot(panels="per")
    assert labels(figure) == ["OTFS", "Joint + tracker (OTFS)"]
    assert "357 ns" in figure._suptitle.get_text() and "30 ns" in figure._suptitle.get_text()


def test_peak_power_is_that_of_gaussian_noise_unless_otfs_has_one_column():
    curves = {"ofdm": {}, "one": {"receiver": "otfs-ideal", "delay_bins": 1024, "doppler_bins": 1}}
    table = otfs_cs.sweep(curves, pilots="block", snr=9, max_channels=2, workers=1)
    gaussian = 10 * np.log10(-np.log(results.PEAK_SHARES))
    ofdm, single_carrier = (np.array(line) for line in drawn(table.plot(panels="papr").axes[0]))
    assert ofdm[:, 1].tolist() == list(results.PEAK_SHARES)
    assert ofdm[:, 0] == pytest.approx(gaussian, abs=0.4)
    assert table[0]["papr_db"] == ofdm[5, 0] > single_carrier[5, 0] + 2


@pytest.mark.parametrize(("name", "start"), [("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_the_command_draws_tables(name, start, tmp_path):
    tables = [str(GOLDEN / f"sweep-v{version}.csv") for version in (1, 2)]
    options = ["--panel", "per", "--speed", "500", "-o", str(tmp_path / name)]
    assert main(["plot", *tables, *options]) == 0
    picture = (tmp_path / name).read_bytes()
    assert picture.startswith(start) and b"Type3" not in picture


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--panel papr", "no curve here has papr"),
        ("--speed 3", "choose from 500.0"),
        ("--curves mine", "choose from otfs"),
        ("-o a.doc", ".png, .pdf or .svg"),
    ],
)
def test_a_picture_that_cannot_be_is_refused(options, said, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", str(GOLDEN / "sweep-v1.csv"), *options.split()]) == 1
    assert said in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text",
    [
        "curve,snr_db,ber,\nFig. 3,2,0.1,\nFig. 3,6,1e-6,\n",
        "\ufeffName;SNR (dB);Bit error rate\r\nFig. 3;6;0,000001\r\nFig. 3;2;0,1\r\n",
        "SNR\tBER\tspeed_kmh\n2\t0.1\t500\n6\t1E-06\t500\n9\t0.5\t30\n",
    ],
)
def test_a_paper_s_points_lie_over_the_plot(text, tmp_path):
    (file := tmp_path / "Fig. 3.csv").write_bytes(text.encode())
    figure = EMBEDDED.plot(panels=["ber", "nmse"], points=file)
    assert drawn(figure.axes[0])[-1] == [[2, 0.1], [6, 1e-6]]
    assert figure.axes[0].get_ylim()[0] < 1e-6 and labels(figure)[-1] == "Fig. 3 (given points)"
    options = ["--points", str(file), "-o", str(tmp_path / "both.png")]
    assert main(["plot", str(GOLDEN / "sweep-v2.csv"), *options]) == 0


def test_other_columns_beside_the_points_are_ignored_by_name(tmp_path):
    (file := tmp_path / "paper.csv").write_text("snr,notes,ber,\n2,read off by eye,0.1,\n")
    with pytest.warns(UserWarning, match="ignoring notes;"):
        figure = EMBEDDED.plot(panels="ber", points=file)
    assert drawn(figure.axes[0])[-1] == [[2, 0.1]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("2,0.1\n", "line 1: .* must name each column"),
        ("snr,nmse\n2,0.1\n", "must name each column once, from .*nmse_db"),
        ("snr,ber\n2,0.1\n4,12\n", "line 3: .* from 0 to 1"),
        ("snr,ber\n2,few\n", "line 2: .*'few'"),
        ("ebn0,ber\n2,0.1\n", "no point of 'paper' lies in these panels; it needs snr_db"),
    ],
)
def test_points_that_cannot_be_placed_are_refused(text, said, tmp_path):
    (tmp_path / "paper.csv").write_text(text)
    with pytest.raises(ValueError, match=said):
        EMBEDDED.plot(points=[tmp_path / "paper.csv"])
