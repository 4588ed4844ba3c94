"""The kernel cache, on tiny packages that hold their own copy of it."""

import importlib
import os
import shutil
import subprocess
import sys
import time

import numba
import pytest
from gnuradio.otfs_cs._kernels import cache, jit, linking
from gnuradio.otfs_cs.lab import doctor

DAY = 24 * 3600
KERNELS = """
from .jit import kernel
{imports}

@kernel
def inner():
    return {value}

@kernel
def outer():
    return inner()
"""
PROGRAM = "from toy.top import outer; print(outer(), len(outer.stats.cache_hits))"
# Files can be made but take no byte, as on a full disk.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\n"


class Toy:
    """A package whose kernel `outer` returns `value`, which may use `imports`."""

    def __init__(self, folder):
        self.folder, self.cache = folder / "toy", folder / "cache" / "otfs_cs"
        self.write({"__init__.py": ""})
        for module in (cache, jit, linking):
            shutil.copy(module.__file__, self.folder)
        self.define("", "1")

    def write(self, files):
        for name, text in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text)

    def define(self, imports, value):
        self.write({"top.py": KERNELS.format(imports=imports, value=value)})

    def run(self):
        """The value and whether it was cached, from a fresh import."""
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        importlib.invalidate_caches()
        outer = importlib.import_module("toy.top").outer
        return outer(), bool(outer.stats.cache_hits)

    def start(self, program=PROGRAM, **variables):
        return subprocess.Popen(
            [sys.executable, "-B", "-W", "always::RuntimeWarning", "-c", program],
            cwd=self.folder.parent,
            env={**os.environ, **variables},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # It would miss two edits in a second.
    cache.cache_root()  # The real kernels stay where they are.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.config.reload_config()
    yield Toy(tmp_path)
    monkeypatch.undo()
    numba.config.reload_config()


EXPORTS = "from .other import OTHER\n"
# The imports, the value, and the files that lead to N. `n.py` or `sub/n.py` defines it.
ROUTES = {
    "plain": ("from .n import N", "N", {}),
    "module": ("from . import n", "n.N", {}),
    "renamed module": ("from . import jit, n as m", "m.N", {}),
    "brackets": ("from . import (  # a (b)\n    jit,\n    n,\n)", "n.N", {}),
    "backslash": ("from . import jit, \\\n    n", "n.N", {}),
    "indented": ("if True:\n    from .n import N", "N", {}),
    "dotted": ("from .sub.n import N", "N", {}),
    "submodule": ("from .sub import n", "n.N", {"sub/__init__.py": EXPORTS}),
    "namespace": ("from .sub import n", "n.N", {}),
    "export": ("from .sub import N", "N", {"sub/__init__.py": EXPORTS + "from .n import N"}),
    "renamed export": (
        "from .sub import M as K",
        "K",
        {"sub/__init__.py": EXPORTS + "from .n import N as M"},
    ),
    "export of a sibling": (
        "from .far.user import N",
        "N",
        {
            "far/user.py": "from ..sub import N",
            "sub/__init__.py": EXPORTS + "from .deep import N",
            "sub/deep/__init__.py": "from ...n import N",
        },
    ),
    "export named as its module": (
        "from .sub import m",
        "m",
        {"sub/__init__.py": EXPORTS + "from .m import m", "sub/m.py": "from .n import N as m"},
    ),
    "star": ("from .sub import N", "N", {"sub/__init__.py": "from .n import *"}),
    "whole package": ("from . import sub", "sub.N", {"sub/__init__.py": "from .n import N"}),
    "made in __init__": (
        "from .sub import M",
        "M",
        {"sub/__init__.py": "from .n import N\nM = N"},
    ),
    "changed in __init__": (
        "from .sub import M",
        "M",
        {"sub/__init__.py": "from .m import M\nfrom .n import N\nM = M * N", "sub/m.py": "M = 1"},
    ),
    "cycle": (
        "from . import a",
        "a.N",
        {"a.py": "from . import b, top\nN = b.N", "b.py": "from . import a\nfrom .n import N"},
    ),
}


@pytest.mark.parametrize("route", ROUTES)
def test_an_edit_recompiles_what_it_reaches_and_no_more(toy, route):
    imports, value, files = ROUTES[route]
    toy.define(imports, value)
    toy.write({"n.py": "N = 1", "sub/n.py": "N = 1", "sub/other.py": "OTHER = 1", **files})
    assert toy.run() == (1, False)
    toy.write({"sub/other.py": "OTHER = 2"})
    assert toy.run() == (1, True)
    toy.write({"n.py": "N = 2", "sub/n.py": "N = 2"})
    assert toy.run() == (2, False)


def test_a_reloaded_module_runs_its_new_kernels(toy):
    assert toy.run() == (1, False)
    toy.define("", "2")
    assert importlib.reload(sys.modules["toy.top"]).outer() == 2


def test_closures_and_signatures_are_kept_apart(toy):
    factory = "def times(k):\n    return kernel(lambda x: k * x)\ntwo, three = times(2), times(3)"
    toy.define(factory, "two(1), three(1), two(0.25)")
    assert toy.run() == ((2, 3, 0.5), False)
    for file in [*toy.cache.glob("outer-*"), *toy.cache.glob("inner-*")]:
        file.unlink()
    assert toy.run() == ((2, 3, 0.5), False)
    assert len(sys.modules["toy.top"].two.stats.cache_hits) == 2


def test_the_package_imports_itself_only_in_ways_that_the_key_follows():
    files = list(doctor.PACKAGE.rglob("*.py"))
    lines = [line for file in files for line in file.read_text().splitlines()]
    imports = [line for line in lines if line.startswith(("from ", "import "))]
    # The doctor's probes are programs of their own.
    absolute = [line for line in imports if "otfs_cs" in line]
    probes = doctor._PRINT_CACHE_STATE + doctor._PRINT_COLD_PARTS + doctor._PRINT_SOAPY_DRIVERS
    assert imports and [line for line in absolute if line not in probes] == []


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[:500] + bytes(4096) + data[4596:],
    "one bit": lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_files_are_compiled_again_and_replaced(toy, damage):
    toy.run()
    for file in toy.cache.iterdir():
        file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [toy.run(), toy.run()] == [(1, False), (1, True)]


def test_the_doctor_sees_damage(toy):
    toy.run()
    assert doctor.kernel_cache() == doctor.Finding("kernel cache", "ok", str(toy.cache))
    next(toy.cache.iterdir()).write_bytes(b"")
    finding = doctor.kernel_cache()
    assert finding.status == "warn" and "damaged" in finding.detail


def test_a_full_disk_runs_uncached_with_one_warning(toy, monkeypatch):
    output, errors = toy.start(FULL_DISK + PROGRAM).communicate()
    assert output == "1 0\n"
    assert errors.count("cannot be cached") == 1 and str(toy.cache) in errors
    assert list(toy.cache.iterdir()) == []
    monkeypatch.setattr(doctor, "_PRINT_CACHE_STATE", FULL_DISK + doctor._PRINT_CACHE_STATE)
    finding = doctor.kernel_cache()
    assert finding.status == "warn" and "cannot be saved" in finding.detail


def test_no_writable_folder_runs_uncached_with_one_warning(toy):
    nowhere = str(toy.folder / "top.py")
    process = toy.start(FULL_DISK + PROGRAM, NUMBA_CACHE_DIR=nowhere, XDG_CACHE_HOME=nowhere)
    output, errors = process.communicate()
    assert output == "1 0\n"
    assert errors.count("no folder is writable") == 1


def test_disabled_jit_is_named_by_the_first_kernel_and_by_the_doctor(toy, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    program = "from gnuradio.otfs_cs import dsp, link; print(dsp.Grid().size); "
    program += "dsp.Constellation().modulate([0, 1])"
    output, errors = toy.start(program).communicate()
    assert output == "256\n"
    assert "unset NUMBA_DISABLE_JIT" in errors.splitlines()[-1]
    finding = doctor.kernel_cache()
    assert (finding.status, finding.fix) == ("fail", "unset NUMBA_DISABLE_JIT")


def age(path, days):
    for each in [*path.rglob("*"), path]:
        os.utime(each, (time.time() - days * DAY,) * 2)


def test_compiling_prunes_what_is_idle_and_keeps_what_another_version_uses(toy):
    for version in (1, 2):
        toy.define("", version)
        toy.run()
    draft, foreign = toy.cache / f"inner-{'0' * 32}.kernel.ab12.draft", toy.cache / "notes.txt"
    draft.touch(), foreign.touch()
    age(toy.cache, 40)
    assert toy.run() == (2, True)
    toy.define("", 3)
    assert toy.run() == (3, False)
    assert foreign.exists() and not draft.exists()
    for version, kept in [(2, True), (1, False)]:
        toy.define("", version)
        assert toy.run() == (version, kept)


def test_pruning_holds_the_size_and_drops_the_least_recently_used(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 3500)
    files = [tmp_path / f"k-{days:032x}.kernel" for days in range(6)]
    for days, file in enumerate(files):
        file.write_bytes(bytes(1000))
        age(file, days)
    cache.prune(tmp_path)
    assert sorted(tmp_path.iterdir()) == files[:3]


def test_processes_share_a_cache_that_is_being_emptied(toy, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 0)
    processes = [toy.start() for _ in range(3)]
    while any(process.poll() is None for process in processes):
        cache.prune(toy.cache)
        time.sleep(0.005)
    assert [process.communicate()[0].split()[:1] for process in processes] == [["1"]] * 3


def test_a_cache_that_is_deleted_in_use_comes_back(toy):
    toy.define("@kernel\ndef later():\n    return 5", 1)
    toy.run()
    shutil.rmtree(toy.cache)
    assert sys.modules["toy.top"].later() == 5
    assert [file.name[:6] for file in toy.cache.iterdir()] == ["later-"]


def test_a_caller_finds_a_callee_that_another_process_compiled_again(toy):
    assert toy.start().communicate()[0] == "1 0\n"
    (inner,) = toy.cache.glob("inner-*.kernel")
    inner.unlink()
    # Numba numbers what a process compiles, so the callee now gets another symbol.
    other = "import numba; numba.njit(lambda: 0)(); from toy.top import inner; inner()"
    assert toy.start(other).wait() == 0 and inner.exists()
    assert toy.start().communicate()[0] == "1 1\n"
