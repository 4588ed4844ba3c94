"""A command replaces only a file that the user named."""

from pathlib import Path

import pytest
from gnuradio.otfs_cs import SweepTable, sweep
from recordings import GOLDEN, otfs_cs

SOUND = ["sound", GOLDEN / "file-v1"]
PAPER = ["paper", "--channels", 2, "--snr", 10, "--workers", 1, "-o", "."]
PLOT = ["plot", GOLDEN / "sweep-v1.csv", "--panel", "ber"]
TX = ["tx", GOLDEN / "paper.csv"]
SWEEP = ["sweep", "--curves", "ofdm", "--packet-bytes", 20, "--workers", 1, "--panel", "ber"]
SWEEP += ["--snr", 5, "--max-channels", 2, "-o", "."]
FIGURES = [f"paper_{name}-2.png" for name in ("nmse", "paths", "runtime")]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("command", "mine", "written"),
    [
        ([*SOUND, "-o", "site.csv"], ["site.png", "site-2.png"], ["site.csv", "site-3.png"]),
        (SOUND, ["file-v1.paths.png"], ["file-v1.paths-2.csv", "file-v1.paths-2.png"]),
        (PAPER, ["paper_paths.png"], ["paper-2.csv", *FIGURES]),
        (TX, ["paper.csv.sigmf-data"], ["paper.csv-2.sigmf-meta", "paper.csv-2.sigmf-data"]),
        (
            [*TX, "--format", "cs8"],
            ["paper.csv.cs8.sigmf-meta"],
            ["paper.csv-2.cs8", "paper.csv-2.cs8.sigmf-meta"],
        ),
        (SWEEP, ["sweep.csv"], ["sweep-2.csv", "sweep-2.png"]),
        (SWEEP, ["sweep.png"], ["sweep-2.csv", "sweep-2.png"]),
        (PLOT, ["sweep.png"], ["sweep-2.png"]),
        (["demo"], ["otfs_demo.png"], ["otfs_demo-2.png"]),
    ],
)
def test_a_derived_name_that_is_taken_gets_a_number(command, mine, written, capsys):
    for name in mine:
        Path(name).write_text("mine")
    assert otfs_cs(*command) == 0
    assert {Path(name).read_text() for name in mine} == {"mine"}
    assert {path.name for path in Path().glob("*.*") if "journal" not in path.name} == {
        *mine,
        *written,
    }
    report, notes = capsys.readouterr()
    assert f"{mine[0]} exists and is kept" in notes and all(name in report for name in written)


@pytest.mark.parametrize(
    "command", [[*PLOT, "-o", "sweep.png"], [*SOUND, "-o", "a.csv", "--plot", "sweep.png"]]
)
def test_a_named_file_is_replaced(command):
    Path("sweep.png").write_text("mine")
    assert otfs_cs(*command) == 0
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG") and not list(Path().glob("*-2.*"))


def test_a_sweep_replaces_only_its_own_table_and_only_if_no_point_is_lost():
    def tables(**changes):
        settings = {"packet_bytes": 20, "snr": 5, "max_channels": 2, "workers": 1} | changes
        sweep(["ofdm"], output=".", **settings)
        return len(list(Path().glob("sweep*.csv")))

    assert tables() == tables() == tables(snr=[5, 6]) == tables(snr=[5, 6], max_channels=3) == 1
    first = Path("sweep.csv").read_bytes()
    assert tables(snr=6) == 2
    assert tables(seed=1) == tables(seed=1) == 3
    with pytest.warns(UserWarning, match=r"sweep-3\.csv, the latest of 3"):
        assert [row["seed"] for row in SweepTable.read(".")] == [1]
    assert Path("sweep.csv").read_bytes() == first
    header, row = Path("sweep-3.csv").read_text().splitlines()
    Path("sweep-3.csv").write_text(f"{header},note\n{row},mine\n")
    assert tables(seed=1) == 4


def test_the_same_sweep_replaces_its_picture_too():
    assert otfs_cs(*SWEEP) == otfs_cs(*SWEEP) == 0
    assert {path.name for path in Path().glob("sweep*")} == {"sweep.csv", "sweep.png"}
