"""`rx` reads what radios write, and says what is wrong with the rest."""

import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from recordings import (
    DATATYPES,
    RATE,
    RAW_FORMATS,
    content,
    encode,
    failure,
    load,
    receive,
    record,
    send,
    through,
)
from scipy import signal

DATA = content(300)


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    samples, _ = send(DATA, "--packet-bytes", 150, name=tmp_path_factory.mktemp("tx") / "sent")
    return through(samples, [0, 3.3, 8.6], [200, -1200, 900], [0.8, 0.5j, -0.33], 22)


@pytest.mark.parametrize("datatype", [*DATATYPES, "ci8_le"])
def test_every_complex_datatype(datatype, heard, capsys):
    record("radio", heard, datatype)
    assert receive("radio.sigmf-meta") == DATA
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(("name", "datatype"), RAW_FORMATS.items())
def test_raw_files_by_suffix_or_flag(name, datatype, heard):
    Path(f"radio.{name.upper()}").write_bytes(encode(heard, datatype))
    Path("radio.sigmf-meta").write_text("of something else")
    assert receive(f"radio.{name.upper()}") == DATA
    assert receive(shutil.copy(f"radio.{name.upper()}", "x.bin"), "--format", name) == DATA


@pytest.mark.parametrize("suffix", ["", ".sigmf-meta", ".sigmf-data"])
def test_any_name_of_a_pair(suffix, heard):
    record("at 2.4 GHz", heard, "ci16_le")
    assert receive(f"at 2.4 GHz{suffix}") == DATA


def test_an_archive_from_the_sigmf_package(heard):
    record("radio", heard, "ci16_le")
    sigmf.sigmffile.fromfile("radio").archive("packed.sigmf")
    assert receive("packed.sigmf") == receive("packed") == DATA


def test_a_dataset_that_was_renamed_but_not_its_field(heard, capsys):
    """As in the archives of `sigmf` 1.6 to 1.13."""
    record("radio", heard, "ci16_le", {"core:dataset": "capture.dat"})
    Path("capture.dat").rename("radio.sigmf-data")
    with tarfile.open("packed.sigmf", "w") as box:
        for name in ("radio.sigmf-data", "radio.sigmf-meta"):
            box.add(name, f"radio/{name}")
    assert receive("packed.sigmf") == DATA
    assert "correct core:dataset" in failure(capsys, "rx", "radio", "-o", "back")


def test_extensions_as_before_sigmf_1(heard, capsys):
    extensions = {"antenna": "optional", "lab": "v1.2"}
    record("radio", heard, fields={"core:version": "0.0.2", "core:extensions": extensions})
    assert receive("radio", "--annotate") == DATA
    (warning,) = capsys.readouterr().err.splitlines()
    assert "requires the SigMF extension 'lab'" in warning
    assert load("radio")["global"]["core:extensions"] == extensions | {"otfs_cs": "optional"}
    assert receive("radio") == DATA


def test_real_channels_are_read_in_pairs(heard, capsys):
    record("radio", encode(heard, "ci16_le"), "ri16_le", {"core:num_channels": 2})
    assert receive("radio") == DATA
    assert "as I and Q; --format ci16_le confirms" in capsys.readouterr().err
    both = encode(np.stack([0 * heard, heard], 1), "cf32_be")
    record("four", both, "rf32_be", {"core:num_channels": 4})
    assert receive("four", "--format", "cf32_be", "--channel", 1) == DATA
    record("alternating", encode(heard, "ci16_le"), "ri16_le")
    assert receive("alternating", "--format", "cs16") == DATA
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("packing", ["", "gz", "xz", "zip"])
def test_archives_of_several_recordings(packing, heard, capsys):
    record("quiet", np.zeros(100))
    record("radio", heard, "ci8")
    name = f"all.sigmf.{packing}".rstrip(".")
    with (
        zipfile.ZipFile(name, "w")
        if packing == "zip"
        else tarfile.open(name, f"w:{packing}") as box
    ):
        for path in sorted(Path().glob("*.sigmf-*")):
            (box.write if packing == "zip" else box.add)(path, f"{path.stem}/{path}")
            path.unlink()
    assert "quiet/quiet, radio/radio; choose" in failure(capsys, "rx", name, "-o", "back")
    assert receive(name, "--member", "radio") == DATA
    assert {path.name for path in Path().iterdir()} == {name, "back"}
    assert "unpack it" in failure(capsys, "rx", name, "--member", "radio", "--annotate")
    Path(name).write_bytes(Path(name).read_bytes()[:9000])
    assert "damaged or cut short" in failure(capsys, "rx", name, "--member", "radio", "-o", "back")


@pytest.mark.parametrize(("offset", "origin"), [(0, 0), (10**6, 10**6), (10**6, 0)])
@pytest.mark.parametrize("name", ["radio.sigmf-meta", "radio.dat"])
def test_headers_and_a_trailer_around_captures_that_split_bursts(
    name, offset, origin, heard, capsys
):
    starts = [0, 2001, 2001, 7000]
    parts = [b"\x7f" * 1001 + encode(part, "ci16_be") for part in np.split(heard, starts[1:])]
    fields = {"core:dataset": "radio.dat", "core:trailing_bytes": 7, "core:offset": offset}
    captures = [{"core:sample_start": origin + n, "core:header_bytes": 1001} for n in starts]
    record("radio", b"".join(parts) + b"trailer", "ci16_be", fields, captures)
    assert receive(name) == DATA
    assert "warning" not in capsys.readouterr().err


def test_one_of_several_channels(heard, capsys):
    record("radio", np.stack([0 * heard, heard, 0 * heard], 1), "cu8", {"core:num_channels": 3})
    assert receive("radio", "--channel", 1) == DATA
    assert "from 0 to 2" in failure(capsys, "rx", "radio", "-o", "back", "--channel", 3)


@pytest.mark.parametrize("rate", [1.5e6, 2.048e6, 2.4e6, 3_141_593, 20e6])
def test_another_sample_rate_is_resampled(rate, heard):
    other = signal.resample(heard, round(heard.size * rate / RATE))  # by FFT, unlike the product
    record("radio", other, fields={"core:sample_rate": rate})
    assert receive("radio", "--samp-rate", RATE) == DATA
    record("radio", other, fields={"core:sample_rate": rate, "otfs_cs:link": {"samp_rate": RATE}})
    assert receive("radio") == DATA
    shutil.copy("radio.sigmf-data", "raw.cf32")
    assert receive("raw.cf32", "--samp-rate", RATE, "--recording-rate", rate) == DATA


def test_flaws_that_are_only_warnings(heard, capsys):
    required = {"core:extensions": [{"name": "antenna", "version": "1.0.0", "optional": False}]}
    captures = [{"core:sample_start": 0, "core:datetime": "noon"}, {"core:sample_start": 10**9}]
    data = encode(np.append(heard, np.nan), "cf32_le") + b"abc"
    record("radio", data, "cf32_le", required, captures)
    assert receive("radio") == DATA
    said = capsys.readouterr().err
    for words in (
        "last sample (3 of 8 bytes)",
        "NaN",
        "'antenna'",
        "'noon'",
        "starts at 1000000000",
    ):
        assert words in said


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_as_windows_saves_it(encoding, heard):
    record("radio", heard)
    Path("radio.sigmf-meta").write_text('{"global":\r\n{"core:datatype": "cf32_le"}}', encoding)
    assert receive("radio") == DATA


def with_field(key, value):
    return f'{{"global": {{"core:datatype": "cf32_le", "{key}": {value}}}}}'


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"global": {"core:datatype": "ri16_le"}}', "real-valued (ri16_le)"),
        ('{"global": {"core:datatype": "cf12"}}', "'cf12' is no sample format"),
        ('{"global": {}}', "no core:datatype"),
        ('{"global": {\n"core:datatype": "cu8",}}', "broken JSON: Expecting property name"),
        ("", "broken JSON"),
        ("[]", 'no "global"'),
        ('{"global": {}, "captures": [3]}', '"captures" in the metadata must be a list'),
        (with_field("core:sample_rate", '"fast"'), "core:sample_rate must be"),
        (with_field("core:trailing_bytes", -1), "core:trailing_bytes must be"),
        (with_field("core:trailing_bytes", 10**6), "holds no samples"),
        (with_field("core:dataset", '"gone.dat"'), "data file gone.dat is missing"),
        (with_field("otfs_cs:link", '{"sps": 1}'), "sps must be"),
        (with_field("otfs_cs:link", '{"samp_rate": 9e6}'), "needs at least the symbol rate"),
    ],
)
def test_bad_metadata_is_explained(text, said, capsys):
    record("radio", np.zeros(10))
    Path("radio.sigmf-meta").write_text(text)
    Path("back").write_text("good")
    line = failure(capsys, "rx", "radio", "-o", "back", "--recording-rate", 1e6)
    assert said in line
    assert "error: radio" in line
    assert Path("back").read_text() == "good"


@pytest.mark.parametrize(
    ("gone", "name", "said"),
    [
        ("radio.sigmf-data", "radio.sigmf-meta", "data file radio.sigmf-data is missing"),
        ("radio.sigmf-data", "radio.sigmf-data", "data file radio.sigmf-data is missing"),
        ("radio.sigmf-meta", "radio", "metadata file radio.sigmf-meta is missing; give --format"),
        ("x.bin", "x.bin", "no such recording"),
        ("radio.sigmf-meta", "x.bin", "give --format"),
    ],
)
def test_missing_files_are_named(gone, name, said, capsys):
    record("radio", np.zeros(10))
    Path("x.bin").write_bytes(bytes(80))
    Path(gone).unlink()
    assert said in failure(capsys, "rx", name, "-o", "back")
