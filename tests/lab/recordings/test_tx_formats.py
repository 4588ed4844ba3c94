"""`tx --format`: samples for the radios' own tools."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import sigmf
from recordings import DATATYPES, RAW_FORMATS, content, encode, load, otfs_cs, receive, send

DATA = content(300)


@pytest.mark.parametrize(("name", "datatype"), RAW_FORMATS.items())
def test_a_raw_file_holds_the_rounded_samples_and_has_its_settings_beside_it(name, datatype):
    samples, _ = send(DATA, "--grid", "64x16")
    assert otfs_cs("tx", "sent.bin", "--grid", "64x16", "--format", name) == 0
    assert otfs_cs("tx", "sent.bin", "--grid", "64x16", "-o", f"named.{name}") == 0
    for path in (f"sent.bin.{name}", f"named.{name}"):
        assert Path(path).read_bytes() == encode(samples, datatype)
        sigmf.validate.validate(load(path))
        assert receive(path) == DATA


def test_a_pair_takes_any_datatype():
    samples, _ = send(b"text")
    for datatype in DATATYPES:
        assert otfs_cs("tx", "sent.bin", "--format", datatype, "-o", "x.sigmf-meta") == 0
        assert load("x")["global"]["core:datatype"] == datatype
        assert Path("x.sigmf-data").read_bytes() == encode(samples, datatype)


@pytest.mark.parametrize("pilots", ["block", "embedded"])
def test_eight_bits_neither_clip_nor_drown_64qam(pilots):
    samples, _ = send(content(20_000), "--pilots", pilots, "--modulation", "64qam")
    assert (
        otfs_cs("tx", "sent.bin", "--pilots", pilots, "--modulation", "64qam", "-o", "x.cs8") == 0
    )
    steps, parts = np.fromfile("x.cs8", np.int8).astype(float), 128 * samples.view(np.float32)
    assert 64 < np.abs(steps).max() < 127
    assert 10 * np.log10(np.sum(parts**2) / np.sum((steps - parts) ** 2)) > 35
    assert receive("x.cs8") == content(20_000)


def test_the_hint_is_a_command_that_names_the_file_and_the_rates(capsys):
    Path("file").write_bytes(DATA)
    flags = "--format", "cs8", "--carrier-hz", 2.45e9, "--samp-rate", 4e6
    assert otfs_cs("tx", "file", "-o", "it's $(odd).iq", *flags) == 0
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert command[:3] == ["hackrf_transfer", "-t", "it's $(odd).iq"]
    assert command[3:] == ["-f", "2450000000", "-s", "4000000", "-x", "0", "-R"]
    assert receive(command[2]) == DATA
