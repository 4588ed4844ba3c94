"""A command replaces only a file that the user named."""

from pathlib import Path

import pytest
from recordings import GOLDEN, otfs_cs

SOUND = ["sound", GOLDEN / "file-v1"]
PAPER = ["paper", "--channels", 2, "--snr", 10, "--workers", 1, "-o", "."]
PLOT = ["plot", GOLDEN / "sweep-v1.csv", "--panel", "ber"]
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
