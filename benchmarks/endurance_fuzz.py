"""The endurance run's fuzzing: a parser may refuse its input, but only in the way it documents."""

from __future__ import annotations

import dataclasses
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from endurance_air import Report
from gnuradio import otfs_cs
from gnuradio.otfs_cs.dsp.coding.registry import CODES
from gnuradio.otfs_cs.dsp.frame.constellation import MODULATIONS
from gnuradio.otfs_cs.link.format.header import FIELD_BYTES, Header, UnsupportedHeader
from gnuradio.otfs_cs.link.format.settings import layout_of

GOLDEN = Path(__file__).resolve().parents[1] / "tests" / "golden"
LINKS = otfs_cs.Link(pilots="block"), otfs_cs.Link()
SPLINTERS = [
    *(bytes([byte]) for byte in b'\0\n\r\t ,;."#-[]{}:\\'),
    *b"nan inf 1e999 -1e999 1e-999 null true delay power dB ns \xef\xbb\xbf \xff\xfe".split(),
    b"9" * 5000,
    b"[" * 5000,
]


def mutated(data: bytes, rng: np.random.Generator) -> bytes:
    """`data` with a few stretches cut, doubled or replaced."""
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(data) + 1)
        end = start + rng.geometric(0.3) - 1
        options = b"", 2 * data[start:end], rng.bytes(1), SPLINTERS[rng.integers(len(SPLINTERS))]
        data = data[:start] + options[rng.integers(len(options))] + data[end:]
    return data


def fuzz_headers(total: int, rng: np.random.Generator, report: Report) -> Iterator[int]:
    """An intact header is unsupported, or one that a transmitter would have written just so."""
    for done in range(1, total + 1):
        values = rng.integers(rng.choice([3, 256], FIELD_BYTES))
        if rng.random() < 0.5:  # Every modulation and code, and the first unknown of each.
            values[1] = 16 * rng.integers(len(MODULATIONS) + 1) + rng.integers(len(CODES) + 1)
        data, link = bytes(values.tolist()), LINKS[rng.integers(len(LINKS))]
        version = layout_of(link).version
        try:
            header = Header.of(data, version)
            if header.fields.tobytes() != data or header.version != version:
                report.fail(f"{data!r} was read as {header}")
            # This raises unless the format has such a burst.
            sender = dataclasses.replace(link, modulation=header.modulation, code=header.code)
            sender.burst_samples(header.length)
            report.tally[f"read in format {version}"] += 1
        except UnsupportedHeader:
            report.tally["unsupported"] += 1
        except Exception as error:
            report.fail(f"{error!r} from {data!r}")
        if done % 100 == 0 or done == total:
            yield done


def fuzz_profiles(total: int, rng: np.random.Generator, report: Report) -> Iterator[int]:
    """A file gives a profile that can be drawn from, or a ValueError."""
    originals = [file.read_bytes() for file in sorted(GOLDEN.glob("profile.*"))]
    originals.append("Delay (µs);Power (dB)\r\n0;0\r\n1,5;-3,2\r\n".encode("utf-16"))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "profile")
        for done in range(1, total + 1):
            data = mutated(originals[done % len(originals)], rng)
            file.write_bytes(data)
            try:
                rays = otfs_cs.Profile.load(file).draw(100, 2e9)
                if not all(np.isfinite(values).all() for values in rays):
                    report.fail(f"paths that are not finite from {data[:500]!r}")
                report.tally["read"] += 1
            except ValueError:
                report.tally["refused"] += 1
            except Exception as error:
                report.fail(f"{error!r} from {data[:500]!r}")
            if done % 100 == 0 or done == total:
                yield done
