"""Any edit that can change a user's function changes its fingerprint, and nothing else does."""

import importlib
import os
import pickle
import subprocess
import sys
import types

import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.lab.sweep.own.fingerprint import Fingerprint
from gnuradio.otfs_cs.lab.sweep.own.part import OwnPart

CELL = """
import abc, dataclasses, enum, functools, logging, re
import numba, numpy as np, scipy.linalg
from numpy import cos
from gnuradio.otfs_cs import dsp

UNUSED = 100
GAIN, TABLE, NAMES, OPTIONS = 101, np.arange(5000) * 102, {"a", "b", "c103"}, {"deep": [104]}
WORD = re.compile("a")
GRID, RNG, LOG = dsp.Grid(105), np.random.default_rng(106), logging.getLogger()

class Kind(enum.Enum):
    ONE = 107

class Base(abc.ABC):
    @property
    def base(self): return 108
    @staticmethod
    def static(): return 109
    @functools.cached_property
    def late(self): return 110

@dataclasses.dataclass
class Model(Base):
    weight: float = 111
    def __call__(self): return self.weight + self.base + self.static() + self.late + 112

def even(n): return n == 0 or odd(n - 1)
def odd(n): return n != 0 and even(n - 1) and 113

@functools.cache
def cached(): return 114

@numba.njit
def compiled(): return 115

def maker(level): return lambda: level

vector, model = np.vectorize(lambda x: x + 116), Model(117)
closure, bound = maker(118), functools.partial(max, 119)

def part(a=120, *, b=121):
    inner = lambda: [GAIN + 122 for _ in NAMES]
    used = TABLE, OPTIONS, GRID, RNG, LOG, WORD, Kind.ONE, compiled, vector, scipy.linalg.norm
    return sum(inner()) + model() + even(2) + cached() + closure() + bound(0) + cos(len(used))
"""


def defined(source, monkeypatch, file="<cell 1>"):
    """As a notebook runs a cell."""
    main = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)
    exec(compile(source, file, "exec"), vars(main))
    return main.part


@pytest.mark.parametrize(
    "edit",
    [*((str(n), str(n + 100)) for n in range(101, 123)), ("import cos", "import sin as cos")],
)
def test_an_edit_to_anything_that_it_uses_shows(edit, monkeypatch):
    before, after = (
        OwnPart("channel", defined(source, monkeypatch)) for source in (CELL, CELL.replace(*edit))
    )
    assert before != after


def test_other_edits_calls_and_processes_do_not(monkeypatch):
    first = OwnPart("channel", defined(CELL, monkeypatch))
    moved = defined("# A comment.\n" + CELL.replace("100", "99"), monkeypatch, "<cell 7>")
    sys.modules["__main__"].cached()
    assert OwnPart("channel", moved) == first
    program = f"{CELL}\nfrom {OwnPart.__module__} import OwnPart\nprint(OwnPart('channel', part))"
    env = os.environ | {"PYTHONHASHSEED": "5"}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=env)
    assert done.stdout.strip() == str(first), done.stderr


def test_a_worker_gets_it_as_it_was(monkeypatch):
    own = OwnPart("channel", defined(CELL, monkeypatch))
    expected = own.call()
    sys.modules["__main__"].GAIN = 0
    assert pickle.loads(pickle.dumps(own)).call() == expected != own.call()


@pytest.mark.parametrize(
    "cell",
    [
        "import sweep_helper\ndef part(): return sweep_helper.value()",
        "from sweep_helper import value\ndef part(): return value()",
        "def part():\n    from sweep_helper import value\n    return value()",
    ],
)
def test_an_edit_to_the_users_module_shows(cell, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for level in (1, 1, 2):
        (tmp_path / "sweep_helper.py").write_text(f"LEVEL = {level}\ndef value(): return LEVEL")
        importlib.invalidate_caches()
        found.append(OwnPart("channel", defined(cell, monkeypatch)))
        del sys.modules["sweep_helper"]
    assert found[0] == found[1] != found[2]


def test_our_own_names_count_as_they_did_in_release_0_1_0():
    assert Fingerprint([dsp, dsp.Estimator]).digest == "da5269622b38"
