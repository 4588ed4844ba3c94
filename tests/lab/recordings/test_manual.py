"""The commands in docs/recordings.md that need no radio, in the page's order."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from recordings import load, otfs_cs, table

ROOT = Path(__file__).resolve().parents[3]
PROGRAM = "scripts/otfs-cs"
COMMAND = re.compile(r"(?:.* <<'(\w+)'\n(?s:.*?)^\1|.+)$", re.MULTILINE)  # With its here-document.


def test_the_recipes_run():
    shutil.copy(ROOT / "LICENSE", ".")
    page = (ROOT / "docs/recordings.md").read_text(encoding="utf-8")
    blocks = [it for it in re.findall(r"(?s)```sh\n(.*?)```", page) if "--device" not in it]
    for command in (match[0] for match in COMMAND.finditer("".join(blocks))):
        if command.startswith(PROGRAM) and "|" not in command:  # A process would take seconds.
            assert otfs_cs(*shlex.split(command, comments=True)[1:]) == 0
        else:
            line = command.replace(PROGRAM, ".venv/bin/python -m gnuradio.otfs_cs")
            line = line.replace(".venv/bin/python", shlex.quote(sys.executable))
            subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True, timeout=400)
    assert Path("note.back").read_text() == "Hello by sound\n"
    assert len(load("burst")["annotations"]) == 35
    dopplers = [float(row["doppler_hz"]) for row in table("drive.paths.csv")[:3]]
    assert dopplers == pytest.approx([200, -130, 60], abs=5)
