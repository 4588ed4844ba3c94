"""Turns a file into bursts, and writes them back to back as a recording."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import IO, NamedTuple

from ... import __version__, _checks
from ..._types import Samples
from ...dsp.conditioning.resampler import Resampler, rational
from ...dsp.conditioning.tuner import Tuner
from ...link import BurstBuilder, Link
from ...link.format.header import MAX_PAYLOAD
from .. import streams
from ..files import check_outputs, legible, open_output, saved_input
from ..workers import progress
from . import metadata as sigmf_json
from . import wav
from .datatypes import RAW_NAMES, Datatype
from .framing import FRAME_BYTES, MAX_FILE_BYTES, Fragment, identify
from .links import AUDIO_CENTRE_HZ
from .sources import ARCHIVES, DATA, META, base_name

AUDIO_RATE, WAV = 48000, ".wav"


class Written(NamedTuple):
    """Says what `transmit` wrote. A stream or a WAV file gets no `meta`."""

    meta: Path | None
    data: Path
    file_id: str
    size: int
    bursts: int
    samples: int
    datatype: str
    samp_rate: float


class FragmentedFile:
    """Cuts an open file into fragments of `packet_bytes`."""

    def __init__(self, name: str, file: IO[bytes], packet_bytes: int) -> None:
        self.name, self._file = name, file
        with streams.naming(name):
            size = file.seek(0, os.SEEK_END)
            self.size = _checks.integer("the file's size", size, 0, MAX_FILE_BYTES)
            self.file_id = identify(file)
        self.offsets = range(0, max(size, 1), packet_bytes)  # An empty file takes one burst.

    def sample_count(self, link: Link) -> int:
        """Count the samples of all `bursts`."""
        whole, last = self.offsets.step, self.size - self.offsets[-1]
        each = (link.burst_samples(FRAME_BYTES + length) for length in (whole, last))
        return (len(self.offsets) - 1) * next(each) + next(each)

    def bursts(self, builder: BurstBuilder) -> Iterator[Samples]:
        """Yield a burst for each fragment. A file that has changed is an error after the last."""
        with streams.naming(self.name):
            self._file.seek(0)
            for offset in self.offsets:
                data = self._file.read(self.offsets.step)
                yield builder.build(Fragment(self.file_id, self.size, offset, data).pack())
            if identify(self._file) != self.file_id:
                raise ValueError(f"{self.name} changed while it was read; try again")


@contextlib.contextmanager
def fragmented(path: Path, packet_bytes: int) -> Iterator[FragmentedFile]:
    """Open a file to send. Each packet has the whole's size and hash, so a pipe is saved first."""
    _checks.integer("--packet-bytes", packet_bytes, 1, MAX_PAYLOAD - FRAME_BYTES)
    with saved_input(path) as saved, saved.open("rb") as file:
        yield FragmentedFile(streams.label(path, writing=False), file, packet_bytes)


def transmit(
    path: Path,
    output: Path,
    link: Link,
    packet_bytes: int,
    carrier_hz: float | None = None,
    sample_format: str | None = None,
    audio: bool = False,
) -> Written:
    """Write the file at `path` as bursts, back to back, to the recording named `output`.

    With `audio` that is a WAV file of one channel of sound. The link must have a sample rate.
    """
    assert link.samp_rate is not None
    is_wav, rate = audio or output.suffix.lower() == WAV, AUDIO_RATE if audio else link.samp_rate
    meta, data = _names(output, sample_format, is_wav)
    datatype = _datatype(data, sample_format or ("cs16" if is_wav else None), audio)
    ratio = rational(rate / link.samp_rate)
    check_outputs([meta, data] if meta else [data], [path])
    with fragmented(path, packet_bytes) as file, contextlib.ExitStack() as outputs:
        samples = math.ceil(file.sample_count(link) * ratio)
        header = wav.new_header(datatype, rate, samples) if is_wav else b""
        if meta:
            name = legible(Path(file.name).name)
            about = f"OTFS bursts that carry {name} ({file.size} bytes, id {file.file_id})"
            fields = {
                "core:datatype": datatype.name,
                "core:description": about,
                "core:dataset": None if data.suffix == DATA else data.name,
                "core:sample_rate": link.samp_rate,
                "core:recorder": f"gr-otfs_cs {__version__}",
                sigmf_json.LINK_KEY: sigmf_json.link_fields(link),
            }
            metadata = sigmf_json.create(fields, sigmf_json.one_capture(carrier_hz))
            sigmf_json.write(outputs.enter_context(open_output(meta)), metadata)
        out = outputs.enter_context(open_output(data))
        if out.isatty():
            raise ValueError("samples would garble the terminal; pipe them on, or name a file")
        out.write(header)
        bursts = file.bursts(BurstBuilder(link))
        with progress(samples, "writing", "S", unit_scale=True, leave=False) as bar:
            for chunk in _as_sound(bursts, ratio) if audio else bursts:
                out.write(datatype.encode(chunk))
                bar.update(chunk.size)
    counts = file.size, len(file.offsets), samples
    return Written(meta, data, file.file_id, *counts, datatype.name, rate)


def _as_sound(bursts: Iterable[Samples], ratio: Fraction) -> Iterator[Samples]:
    """Resample bursts by `ratio`, and mix them up. The real part is the sound."""
    resampler, mixer = Resampler(ratio), Tuner(Fraction(1), -AUDIO_CENTRE_HZ / AUDIO_RATE, False)
    for burst in bursts:
        yield mixer.process(resampler.process(burst))
    yield mixer.process(resampler.flush())


def _names(output: Path, sample_format: str | None, is_wav: bool) -> tuple[Path | None, Path]:
    """Name the files of the metadata and the samples.

    With a `sample_format`, a SigMF name gives a pair in that datatype, and any other a raw file.
    """
    if streams.is_stream(output) and output.suffix not in (META, DATA):
        return None, output
    if is_wav:
        if output.suffix.lower() != WAV:
            raise ValueError(f"{output}: --audio writes a WAV file; end --output in {WAV}")
        if (stale := Path(f"{output}{META}")).exists():
            raise ValueError(f"{stale} would be read as the new file's; remove it, or rename one")
        return None, output
    if output.is_dir():
        raise ValueError(f"{output} is a folder; name a {META} file in it")
    name, base = output.name.lower(), base_name(output)
    if name.endswith(ARCHIVES):
        raise ValueError(
            f"{output}: end --output in {META}, in {WAV}, or in a raw format's name such as .cs8"
        )
    if base == output.name and (sample_format or output.suffix[1:].lower() in RAW_NAMES):
        return output.with_name(base + META), output
    return output.with_name(base + META), output.with_name(base + DATA)


def _datatype(data: Path, sample_format: str | None, audio: bool) -> Datatype:
    by_suffix = RAW_NAMES.get(data.suffix[1:].lower())
    datatype = Datatype.named(sample_format or by_suffix or "cf32")
    if by_suffix not in (None, datatype.name):
        raise ValueError(f"{data} would hold {sample_format}; change its suffix, or --format")
    if not datatype.in_sigmf or (datatype.is_real and not audio):
        raise ValueError(f"{sample_format} is only read; use cf32, cs16, cs8 or cu8")
    return datatype.as_real() if audio else datatype
