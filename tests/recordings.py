"""What the tests of `tx`, `rx` and `sound` share. It writes SigMF with no help from the package."""

import csv
import json
import os
import threading
from pathlib import Path

import numpy as np
from gnuradio.otfs_cs.cli.main import main
from gnuradio.otfs_cs.dsp import MultipathChannel
from gnuradio.otfs_cs.lab.recordings.framing import Fragment
from gnuradio.otfs_cs.link import BurstBuilder, Link

GOLDEN = Path(__file__).parent / "golden"
RATE = 2e6  # tx's default
_WIDE = ("cf32", "cf64", "ci32", "ci16", "cu32", "cu16")
DATATYPES = [*(f"{kind}_{order}" for kind in _WIDE for order in ("le", "be")), "ci8", "cu8"]
RAW_FORMATS = {"cf32": "cf32_le", "cs16": "ci16_le", "cs8": "ci8", "cu8": "cu8"}


def otfs_cs(*arguments):
    return main([str(argument) for argument in arguments])


def content(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


def send(data, *flags, name="sent"):
    """Run `tx` in the current folder. Returns the samples and the metadata."""
    Path(f"{name}.bin").write_bytes(data)
    assert otfs_cs("tx", f"{name}.bin", "-o", f"{name}.sigmf-meta", *flags) == 0
    return np.fromfile(f"{name}.sigmf-data", "<c8"), load(name)


def bursts(*payloads, pilots="block"):
    builder = BurstBuilder(Link(pilots=pilots))
    packed = (item.pack() if isinstance(item, Fragment) else item for item in payloads)
    return np.concatenate([builder.build(payload) for payload in packed])


def through(samples, delays, dopplers, gains, snr_db, seed=0, **offsets):
    """A channel with delays in symbols and no latency, at Es/N0 for gains of unit power."""
    noise = 0.2 * np.sqrt(2) * 10 ** (-snr_db / 20)
    seconds = np.array(delays) * 2 / RATE
    channel = MultipathChannel(seconds, dopplers, gains, RATE, noise, seed, **offsets)
    return channel.process(np.concatenate([samples, np.zeros(100)]))[channel.latency :]


def encode(samples, datatype):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    parts = np.ascontiguousarray(samples, complex).view(float)
    if kind != "f":
        half = 2 ** (bits - 1)
        parts = np.clip(np.round(parts * half), -half, half - 1) + (half if kind == "u" else 0)
    return parts.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def record(name, samples, datatype="cf32_le", fields=(), captures=(), annotations=()):
    """A recording as a radio would write it. `samples` may be the dataset's bytes."""
    data = samples if isinstance(samples, bytes) else encode(samples, datatype)
    fields = {"core:datatype": datatype, "core:version": "1.0.0", **dict(fields)}
    Path(fields.get("core:dataset", f"{name}.sigmf-data")).write_bytes(data)
    save(name, {"global": fields, "captures": list(captures), "annotations": list(annotations)})


def load(name):
    return json.loads(Path(f"{name}.sigmf-meta").read_text("utf-8"))


def save(name, metadata):
    Path(f"{name}.sigmf-meta").write_text(json.dumps(metadata))


def receive(recording, *flags):
    """The file that a successful `rx` writes."""
    Path("back").unlink(missing_ok=True)
    assert otfs_cs("rx", recording, "-o", "back", *flags) == 0
    return Path("back").read_bytes()


def piped(name, data):
    """A named pipe that will give `data`."""
    os.mkfifo(name)
    threading.Thread(target=Path(name).write_bytes, args=[data], daemon=True).start()
    return name


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def failure(capsys, *arguments):
    """The one-line error of a command that must fail."""
    capsys.readouterr()
    assert otfs_cs(*arguments) == 1
    (line,) = [line for line in capsys.readouterr().err.splitlines() if ": error: " in line]
    assert "OTFS_CS_DEBUG" not in line  # which marks an error that nobody foresaw
    return line
