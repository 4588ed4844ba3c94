"""What is compiled when, and what the user is told of it."""

import json
import os
import subprocess
import sys
import time

import numba
import pytest
from gnuradio.otfs_cs._kernels import cache, compiling, jit
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.dsp.estimation.diffuse import scattering
from gnuradio.otfs_cs.lab import doctor, warmup
from gnuradio.otfs_cs.link.receive.format1 import acquisition as format1
from gnuradio.otfs_cs.link.receive.format2 import acquisition as format2

# Prints each stage's kernels: those that are loaded, and those that they call.
CENSUS = """
import json, sys
import numpy as np
from gnuradio import otfs_cs
from gnuradio.otfs_cs._kernels.signatures import _names
from gnuradio.otfs_cs.link import *
from numba.core.dispatcher import Dispatcher

def kernels():
    modules = [it for name, it in sys.modules.items() if name.startswith(otfs_cs.__name__)]
    return {it for module in modules for it in vars(module).values() if isinstance(it, Dispatcher)}

def name(kernel):
    return f"{kernel.__module__.partition('otfs_cs.')[2]}.{kernel.__name__}"

def load_all():
    from gnuradio.otfs_cs.lab import warmup
    warmup.load(*warmup.parts())

def loaded():
    return sorted(f"{name(it)}{types}" for it in kernels() for types in it.signatures)
"""


def census(program):
    done = subprocess.run([sys.executable, "-c", CENSUS + program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_parts_reach_every_kernel():
    assert census("""
load_all()
left, pending = kernels(), [it for it in kernels() if it.signatures]
while pending:
    if (kernel := pending.pop()) in left:
        left.remove(kernel)
        called = map(kernel.py_func.__globals__.get, _names(kernel.py_func.__code__))
        pending += [it for it in called if isinstance(it, Dispatcher)]
print(json.dumps(sorted(map(name, left))))
""") == []  # fmt: skip


def test_kernels_are_called_as_they_are_declared():
    declared, called = census("""
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.dsp.detection.methods import DETECTORS
from gnuradio.otfs_cs.dsp.estimation.methods import ESTIMATORS
load_all()
declared, grid = loaded(), dsp.Grid(16, 16, 8)
for link in Link(), Link(pilots="block"), Link(pilots="block", grid=dsp.Grid(1024, 16, 32)):
    assert BurstReceiver(link).push(np.pad(BurstBuilder(link).build(bytes(99)), 9999))
BurstReceiver(Link(samp_rate=2e6), 2.4e6, offset_hz=1e5, paths=False)
pattern, pilot, paths = dsp.PilotPattern.impulse(grid), dsp.gaussian_pilot(grid), dsp.Paths(1, 1, 1)
for method in ESTIMATORS:
    dsp.Estimator(grid, pattern, method=method).response(pattern.values)
for method in DETECTORS:
    dsp.Equalizer(grid, pilot, method=method)
dsp.cramer_rao_bound(paths, pilot, grid, 1.0, band=0.5)
dsp.paths_from_signal(pattern.values, pilot, 1.0)
dsp.PulseShaper(), dsp.BlockSynchronizer(grid, pilot)
sent = dsp.MultipathChannel([0], [0], [1], 1e6).process(dsp.modulate(pilot, grid))
heard = dsp.demodulate(dsp.BlockChannel(grid, paths).process(sent), grid)
dsp.lmmse(heard, dsp.channel_matrix(paths, grid, "operator"), grid, 0.1)
print(json.dumps([declared, loaded()]))
""")
    assert called == declared


@pytest.mark.parametrize(("pilots", "foreign"), [("embedded", "tracker"), ("block", "smoother")])
def test_a_link_loads_what_it_uses_and_all_of_it_at_the_start(pilots, foreign):
    sending, receiving, running = census(f"""
link, rng = Link(pilots={pilots!r}), np.random.default_rng(0)
BurstBuilder(link)
stages, receiver = [loaded()], BurstReceiver(link, paths=False)
stages.append(loaded())
for modulation, noise in ("bpsk", 0.01), ("16qam", 0.02), ("64qam", 0.1), ("qpsk", 0.3):
    burst = BurstBuilder(Link(modulation, "conv", pilots=link.pilots)).build(rng.bytes(900))
    for heard in burst, burst + 0.6j * np.roll(burst, 5) + 0.1, burst.conj():
        heard = np.tile(heard, 4)
        receiver.push(heard + noise * rng.standard_normal(2 * heard.size).view(complex))
assert receiver.counts["delivered"] and receiver.counts["crc"]
print(json.dumps([*stages, loaded()]))
""")
    assert sending and not [it for it in sending if "likeliest" in it or "llrs" in it]
    assert not [it for it in receiving if foreign in it or ("fit_paths" in it and "format2" in it)]
    assert running == receiving


@pytest.fixture
def cold(tmp_path, monkeypatch):
    """An empty cache, and a kernel for it."""
    monkeypatch.setattr(cache, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(compiling._WATCH, "announced", False)
    return jit.kernel(lambda x: x + 1)


def test_compiling_is_announced_first_and_once(cold, capsys):
    numba.njit(lambda x: x)(1)
    assert capsys.readouterr().err == ""
    cold(1), cold(1.0)
    assert capsys.readouterr().err == compiling.NOTICE + "\n"


@pytest.fixture
def toy_parts(cold, monkeypatch):
    monkeypatch.setattr(warmup, "parts", lambda: ["toy", "empty"])
    monkeypatch.setattr(warmup, "load", lambda name: name.endswith("toy") and cold(1))


def test_a_cold_part_is_found_without_compiling(cold, toy_parts, capsys):
    assert warmup.cold_parts() == ["toy"] and not cold.signatures
    assert capsys.readouterr().err == ""
    cold(1)
    assert warmup.cold_parts() == []


def test_the_command_compiles_the_cold_parts_or_says_that_it_could_not(
    toy_parts, monkeypatch, capsys
):
    monkeypatch.setattr(warmup, "parallel_map", lambda *_: None)
    assert main(["warmup"]) == 1 and "could not be saved" in capsys.readouterr().err
    monkeypatch.setattr(warmup, "parallel_map", lambda load, names, *_: list(map(load, names)))
    assert main(["warmup"]) == 0 and "All kernels are compiled" in capsys.readouterr().out


def test_doctor_tells_a_cold_cache_from_a_warm_one(tmp_path, monkeypatch):
    assert main(["warmup"]) == 0
    assert doctor.kernels() == doctor.Finding("kernels", "ok", "warm: all are compiled")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    finding = doctor.kernels()
    assert (finding.status, finding.fix) == ("warn", "otfs-cs warmup")
    assert "everything" in finding.detail and not list(tmp_path.rglob("*.kernel"))


def test_a_helper_starts_only_to_compile_and_ends_with_the_block(cold, tmp_path, monkeypatch):
    mark = tmp_path / "mark"
    (tmp_path / "toy_helper.py").write_text(
        f"import os, time\ndef load():\n open({str(mark)!r}, 'w').write(str(os.getpid()))\n"
        " time.sleep(600)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(compiling, "usable_cores", lambda: 2)
    load = __import__("toy_helper").load
    with compiling.helped_by(load):
        cold(1), cold(1.0)
        while not (mark.exists() and mark.read_text()):
            time.sleep(0.01)
    with pytest.raises(ProcessLookupError):
        os.kill(int(mark.read_text()), 0)
    monkeypatch.setattr(compiling, "_started", pytest.fail)
    with compiling.helped_by(load):
        cold(2)


@pytest.mark.parametrize("load", [format1.load_ahead, format2.load_ahead, scattering.load_kernels])
def test_what_a_helper_is_given_runs_by_itself(load, monkeypatch):
    monkeypatch.setattr(compiling, "usable_cores", lambda: 2)
    assert compiling._started(load).wait() == 0
