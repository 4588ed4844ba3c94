"""Rules that hold for the package as a whole."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "python" / "otfs_cs"
MODULES = sorted(PACKAGE.rglob("*.py"))
MAX_FILES = 24

# Within each folder, a part may import only those before it.
ORDERS = {
    "": ["_kernels", "dsp", "link", "blocks", "testing", "lab", "cli"],
    "dsp": [
        "frame",
        "conditioning",
        "channel",
        "estimation",
        "detection",
        "coding",
        "receiver",
        "synchronization",
        "sensing",
    ],
    "link": ["format", "transmit", "receive"],
}


def place(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


def imports(path, ours=True):
    """The names that a module imports, as tuples: ours from the package's top, or the others."""
    folder = place(path)[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import) and not ours:
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and bool(node.level) == ours:
            base = folder[: len(folder) + 1 - node.level] if ours else ()
            module = node.module.split(".") if node.module else []
            yield from ((*base, *module, alias.name) for alias in node.names)


@pytest.mark.parametrize("folder", ORDERS)
def test_imports_point_one_way(folder):
    order, top = ORDERS[folder], (folder,) if folder else ()
    folders = {it.parent.name for it in (PACKAGE / folder).glob("*/__init__.py")}
    assert folders <= set(order)

    def rank(name):
        inside = name[: len(top)] == top and len(name) > len(top) and name[len(top)] in order
        return order.index(name[len(top)]) if inside else None

    edges = [(place(path), name) for path in MODULES for name in imports(path)]
    edges = [(a, b) for a, b in edges if None not in (rank(a), rank(b))]
    assert edges and [(a, b) for a, b in edges if rank(b) > rank(a)] == []


def test_nothing_private_is_imported_from_outside_its_folder():
    private = [
        (place(path), name, depth)
        for path in MODULES
        for name in imports(path)
        for depth, part in enumerate(name)
        if part.startswith("_") and not part.endswith("__")
    ]
    assert private and [(a, b) for a, b, depth in private if a[:depth] != b[:depth]] == []


def test_only_the_blocks_and_what_uses_them_need_gnu_radio():
    upper = ("blocks", "testing", "lab", "cli")
    lower = [path for path in MODULES if place(path)[0] not in upper]
    found = {(place(path), name[0]) for path in lower for name in imports(path, ours=False)}
    assert found and [it for it in found if it[1] in ("gnuradio", "pmt")] == []


def test_folders_stay_small_and_tests_are_laid_out_like_them():
    for folder in {path.parent for path in [*MODULES, *ROOT.glob("tests/**/*.py")]}:
        assert len(list(folder.glob("*.py"))) <= MAX_FILES, folder
    for folder in {path.parent for path in ROOT.glob("tests/*/**/*.py")}:
        name = str(folder.relative_to(ROOT / "tests")).replace("kernels", "_kernels")
        assert (PACKAGE / name).is_dir(), folder


POSIX_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
POSIX_NAMES = {
    *("fork", "killpg", "setsid", "getpgid", "nice", "getuid", "geteuid", "chown", "fchmod"),
    *("lockf", "pread", "pwrite", "fdatasync", "mkfifo", "statvfs", "sysconf", "O_NONBLOCK"),
    *("sched_getaffinity", "sched_setaffinity", "register_at_fork", "getloadavg"),
    *("pthread_sigmask", "pthread_kill", "sigwait", "alarm", "setitimer", "pause"),
    *("SIGHUP", "SIGKILL", "SIGPIPE", "SIGALRM", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGCHLD"),
}


def test_nothing_needs_posix():
    """A module may use such a name if it asks `hasattr` for it."""
    needed, optional = set(), set()
    for path in MODULES:
        text = path.read_text()
        names = {name[-1] for name in imports(path, ours=False) if name[0] in ("os", "signal")}
        names |= set(re.findall(r"\b(?:os|signal)\.(\w+)", text))
        asked = set(re.findall(r'hasattr\((?:os|signal), "(\w+)"', text))
        modules = {name[0] for name in imports(path, ours=False)} & POSIX_MODULES
        needed |= {(place(path), name) for name in (names & POSIX_NAMES) - asked | modules}
        optional |= names & POSIX_NAMES & asked
    assert optional and needed == set()


COUNTER = """
import gc
import numba
import numpy as np
from gnuradio.otfs_cs import dsp, link

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return {(k.py_func.__name__, str(types)) for k in kernels for types in k.signatures}

rng = np.random.default_rng(0)
noise = lambda count: rng.standard_normal(2 * count, np.float32).view(np.complex64)
"""
USES = {
    "estimator": """
grid = dsp.Grid(12, 7)
pilot = dsp.gaussian_pilot(grid)
estimator = dsp.Estimator(grid, pilot, "ompbr")
before = loaded()
estimator.estimate(pilot + noise(84))
""",
    "equalizer": """
grid = dsp.Grid()
pilot = dsp.gaussian_pilot(grid)
equalizer = dsp.Equalizer(grid, pilot)
before = loaded()
equalizer.start(pilot + 0.01 * noise(256), dsp.Estimate(dsp.Paths(0, 0, 1), 1e-4))
block = equalizer.equalize(noise(256))
assert not block.locked
equalizer.constellation.soft_bits(block.symbols, block.noise_var)
""",
    "pattern": """
grid = dsp.Grid(12, 7, 2, guard="zp")
pattern = dsp.PilotPattern.impulse(grid)
estimator, equalizer = dsp.Estimator(grid, pattern), dsp.Equalizer(grid, pattern, method="ep")
before = loaded()
block = pattern.place(noise(pattern.data_size))
equalizer.start(block, estimator.estimate(block))
assert equalizer.equalize(block).paths
""",
    "antennas": """
grid, sent = dsp.Grid(), dsp.Constellation().points[rng.integers(0, 4, 256)]
arrays = dsp.LinearArray(3), dsp.LinearArray(3, calibrated=False)
estimators = [dsp.Estimator(grid, sent, array=it) for it in arrays]
equalizers = [dsp.Equalizer(grid, sent, method="ep", array=it) for it in arrays]
air = dsp.MultipathChannel([2.5, 6], [0, 0.01], [1, 1], 1, 0.1, array=arrays[0], angles_deg=[0, 0])
cells = dsp.demodulate(air.process(dsp.modulate(np.tile(sent, 3), grid))[:, 16:560], grid)
before = loaded()
for estimator, equalizer in zip(estimators, equalizers):
    equalizer.start(cells[:, :256], found := estimator.estimate(cells[:, :256]))
    assert found.band < 1 and equalizer.equalize(cells[:, 256:]).locked
    assert not equalizer.equalize(noise(768).reshape(3, -1)).locked
""",
    "an equalizer alone, on another guard": """
grid, paths = dsp.Grid(12, 7, 2, guard="cp"), dsp.Paths([0.2, 1.6], [0, 1], [1, 0.5])
sent = dsp.Constellation().points[rng.integers(0, 4, 84)]
block = dsp.channel_matrix(paths, grid) @ sent + 0.01 * noise(84)
equalizer = dsp.Equalizer(grid, sent)
before = loaded()
equalizer.start(block, dsp.Estimate(paths, 2e-4))
assert equalizer.equalize(block).paths
""",
    "ompbr that is told the noise, on another guard": """
grid = dsp.Grid(12, 7, 2, guard="zp")
estimator = dsp.Estimator(grid, dsp.gaussian_pilot(grid), "ompbr", 0.1)
before = loaded()
assert len(estimator.estimate(noise(84)).paths) > 1
""",
    "an equalizer alone, for antennas": """
grid, sent = dsp.Grid(), dsp.Constellation().points[rng.integers(0, 4, 256)]
equalizer = dsp.Equalizer(grid, sent, array=dsp.LinearArray(2))
before = loaded()
estimate = dsp.Estimate(dsp.Paths([0.1, 3], [0, 0], [1, 0.1], angle_deg=[0, 20]), 2e-4)
equalizer.start(sent + 0.01 * noise(512).reshape(2, -1), estimate)
for block in sent + 0.01 * noise(512).reshape(2, -1), noise(512).reshape(2, -1):
    equalizer.equalize(block)
""",
    "synchronizer": """
grid = dsp.Grid()
pilot = dsp.gaussian_pilot(grid)
shaper, synchronizer = dsp.PulseShaper(), dsp.BlockSynchronizer(grid, pilot, 1)
before = loaded()
assert synchronizer.process(shaper.process(dsp.modulate(np.tile(pilot, 20), grid)))
""",
    "sensing": """
from gnuradio.otfs_cs.dsp.sensing.sent import SentBlocks
from gnuradio.otfs_cs.dsp.synchronization.calibrator import Calibrator
grid = dsp.Grid()
pilot, data = dsp.gaussian_pilot(grid), noise(256)
heard = dsp.PulseShaper().process(dsp.modulate(np.tile(pilot, 20), grid))
calibrator, kept = Calibrator(grid, pilot, 1), SentBlocks(grid, pilot)
before = loaded()
calibrator.process(heard + 0.01 * noise(heard.size))
calibrator.result()
kept.add(np.array([pilot, data]))
kept.heard_pilot(dsp.Estimate(dsp.Paths(0, 0, 1), 0.1, pulse=dsp.Pulse()))
assert kept.match(data) is not None
""",
    "link": """
settings = link.Link("16qam", "none", pilots="block")
builder, receiver = link.BurstBuilder(settings), link.BurstReceiver(settings)
before = loaded()
samples = np.tile(builder.build(bytes(4000)), 2) + np.complex64(0.3)
samples[9000:12000] = noise(3000)
assert [burst.failure for burst in receiver.push(samples)] == ["crc", None]
""",
    "link's status": """
settings = link.Link(samp_rate=2e6, pilots="block")
burst = link.BurstBuilder(settings).build(bytes(500))
receiver = link.BurstReceiver(settings, swap_iq=True)
before = loaded()
for samples in burst, 1j * burst.conj() + 0.3 * noise(burst.size), burst[::2]:
    receiver.push(np.tile(samples, 9))
    assert receiver.finish() is not None and receiver.status.cause not in ("ok", "no_signal")
""",
    "link with embedded pilots": """
settings = link.Link("bpsk", "none", pilots="embedded")
link.BurstBuilder(settings)
receivers = [link.BurstReceiver(settings, paths=paths) for paths in (True, False)]
before = loaded()
for modulation in ("bpsk", "qpsk", "16qam", "64qam"):
    for code in ("none", "conv", "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6"):
        good = link.BurstBuilder(link.Link(modulation, code, pilots="embedded")).build(bytes(4000))
        bad, headless = good.copy(), good.copy()
        bad[2500:] += 0.4 * noise(len(bad) - 2500)
        headless[850:2400] = 0.1 * noise(1550)
        samples = np.concatenate([bad, good, headless, good[:3000]]) + np.complex64(0.3)
        for receiver in receivers:
            bursts = receiver.push(samples) + receiver.finish()
            assert [burst.failure for burst in bursts] == ["crc", None, "truncated"]
""",
}


@pytest.mark.parametrize("use", USES)
def test_constructors_load_every_kernel(use):
    """Or one would compile inside a running flowgraph."""
    program = COUNTER + USES[use] + "print(sorted(loaded() - before))"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr
