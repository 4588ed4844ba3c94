"""Files with headers of their own, as SciPy, GNU Radio and `sigmf` write them."""

import struct
import uuid
import wave
from pathlib import Path

import numpy as np
import pmt
import pytest
import sigmf
import soundfile
from gnuradio import blocks, gr
from gnuradio.otfs_cs.lab.recordings.reader import Recording
from gnuradio.otfs_cs.lab.recordings.sources import open_source
from gnuradio.otfs_cs.testing import make_tag
from hypothesis import given, settings
from hypothesis import strategies as st
from packets import make_time
from recordings import (
    RATE,
    content,
    encode,
    failure,
    load,
    otfs_cs,
    piped,
    receive,
    send,
    table,
    through,
)
from scipy import signal
from scipy.io import wavfile

DATA = content(300)
CU8, CI16, CF32 = ("cu8", "u1"), ("ci16_le", "<i2"), ("cf32_le", "<f4")


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    samples, _ = send(DATA, "--packet-bytes", 150, name=tmp_path_factory.mktemp("tx") / "sent")
    return through(samples, [0, 3.3], [200, -1200], [0.8, 0.5j], 25).astype(np.complex64)


def write_wav(samples, kind=CI16, rate=RATE):
    stereo = np.frombuffer(encode(samples, kind[0]), kind[1]).reshape(-1, 2)
    wavfile.write("radio.wav", int(rate), stereo)
    return Path("radio.wav").read_bytes()


def read(name):
    with open_source(Path(name)) as source:
        recording = Recording(source, {})
        return recording, np.concatenate([np.zeros(0), *recording.chunks()])


@pytest.mark.parametrize("kind", [CU8, CI16, CF32, ("ci32_le", "<i4"), ("cf64_le", "<f8")])
def test_a_stereo_wav_is_read_at_its_own_rate(kind, heard, capsys):
    write_wav(signal.resample_poly(heard, 6, 5), kind, 2.4e6)
    assert receive("radio.wav", "--samp-rate", RATE) == DATA
    assert "warning" not in capsys.readouterr().err


def test_a_wav_of_24_bits(heard, capsys):
    steps = np.round(heard.view(np.float32) * 2**23).astype("<i4")
    with wave.open("radio.wav", "wb") as file:
        file.setparams((2, 3, int(RATE), 0, "NONE", ""))
        file.writeframes(steps.view(np.uint8).reshape(-1, 4)[:, :3].tobytes())
    assert np.array_equal(read("radio.wav")[1].view(float), steps / 2**23)
    assert "no 24-bit samples" in failure(capsys, "rx", "radio.wav", "--annotate")


def chunk(name, data, length=None, order="<"):
    size = struct.pack(f"{order}I", len(data) if length is None else length)
    return name + size + data + bytes(len(data) % 2)


@pytest.mark.parametrize(
    "form", ["tagged", "unfinished", "overflowed", "extensible", "RF64", "BW64", "RIFX"]
)
def test_the_forms_of_wav_give_the_samples_that_scipy_wrote(form, heard):
    plain = write_wav(heard)
    expected = wavfile.read("radio.wav")[1].ravel() / 2**15
    fmt, data, tag = plain[20:36], plain[44:], chunk(b"LIST", b"INFO" + bytes(33))
    pcm = uuid.UUID("00000001-0000-0010-8000-00aa00389b71").bytes_le
    wide = b"\xfe\xff" + fmt[2:] + struct.pack("<HHI", 22, 16, 3) + pcm
    sizes = chunk(b"ds64", struct.pack("<QQQI", len(data) + 118, len(data), 0, 0))
    big = struct.pack(">HHIIHH", *struct.unpack("<HHIIHH", fmt)), encode(heard, "ci16_be")
    body = {
        "tagged": [chunk(b"fmt ", fmt), chunk(b"auxi", bytes(163)), chunk(b"data", data), tag],
        "unfinished": [chunk(b"fmt ", fmt), chunk(b"data", data, 0)],
        "overflowed": [chunk(b"fmt ", fmt), chunk(b"data", data, 4000)],
        "extensible": [chunk(b"fmt ", wide), chunk(b"data", data)],
        "RF64": [sizes, chunk(b"fmt ", fmt), chunk(b"data", data, 2**32 - 1), tag],
        "BW64": [sizes, chunk(b"fmt ", fmt), chunk(b"data", data, 2**32 - 1), tag],
        "RIFX": [chunk(b"fmt ", big[0], order=">"), chunk(b"data", big[1], order=">")],
    }[form]
    magic = form.encode() if form.isupper() else b"RIFF"
    Path("radio.iq").write_bytes(magic + bytes(4) + b"WAVE" + b"".join(body))
    recording, samples = read("radio.iq")
    assert recording.rate == RATE and np.array_equal(samples.view(float), expected)


def test_wave64(heard):
    expected = np.frombuffer(encode(heard, "ci16_le"), "<i2")
    soundfile.write("radio.w64", expected.reshape(-1, 2), int(RATE))
    assert np.array_equal(read("radio.w64")[1].view(float), expected / 2**15)
    assert receive(piped("pipe", Path("radio.w64").read_bytes())) == DATA


def with_auxi(plain, auxi):
    Path("radio.wav").write_bytes(plain[:36] + chunk(b"auxi", auxi) + plain[36:])


def test_an_auxi_chunk_gives_the_frequency_and_the_date(heard, capsys):
    plain = write_wav(heard)
    times = struct.pack("<16H", 2024, 2, 4, 29, 23, 59, 58, 250, 2024, 3, 5, 1, 0, 0, 0, 0)
    with_auxi(plain, times + struct.pack("<I", 2_400_000_000) + bytes(128))
    assert otfs_cs("sound", "radio.wav", "-o", "paths.csv") == 0
    row = table("paths.csv")[0]
    assert float(row["carrier_hz"]) == 2.4e9 and row["utc"].startswith("2024-02-29T23:59:58.25")

    with_auxi(plain, '<?xml version="1.0"?><SDR-XML-Root/>'.encode("utf-16-le"))
    (capture,) = read("radio.wav")[0].captures
    assert capture.carrier_hz is None and capture.utc is None

    with_auxi(plain, times + struct.pack("<I", 5_800_000_000 % 2**32) + bytes(128))
    assert receive("radio.wav", "--carrier-hz", 5.8e9, "--annotate") == DATA
    assert load("radio.wav")["captures"][0]["core:frequency"] == 5.8e9
    assert "warning" not in capsys.readouterr().err


def test_a_wav_through_a_pipe(heard):
    assert receive(piped("pipe", write_wav(heard, CF32))) == DATA


def test_an_annotated_wav_opens_in_the_sigmf_package(heard):
    write_wav(heard)
    before = read("radio.wav")[1]
    assert receive("radio.wav", "--annotate") == receive("radio.wav.sigmf-meta") == DATA
    assert np.array_equal(sigmf.sigmffile.fromfile("radio.wav.sigmf-meta").read_samples(), before)


def test_a_wav_that_holds_no_i_and_q_is_explained(heard, capsys):
    whole = write_wav(heard)
    for data, said in [(whole[:30], "damaged"), (whole[:20] + b"\7" + whole[21:], "are ULAW")]:
        Path("radio.wav").write_bytes(data)
        assert said in failure(capsys, "rx", "radio.wav", "-o", "back")
    wavfile.write("radio.wav", int(RATE), heard.real)
    assert "I and Q as two" in failure(capsys, "rx", "radio.wav", "-o", "b", "--samp-rate", RATE)


@pytest.mark.parametrize("kind", [CU8, CI16])
@pytest.mark.parametrize("option", [None, "create_archive", "create_ncd"])
def test_what_the_sigmf_package_makes_of_a_wav(kind, option, heard, capsys):
    converter = pytest.importorskip("sigmf.convert.wav")
    write_wav(heard, kind)
    converter.wav_to_sigmf("radio.wav", "made", **({option: True} if option else {}))
    assert receive("made") == DATA
    assert "as I and Q" in capsys.readouterr().err


def meta_sink(samples, detached, tags=(), shorts=False, segment=3001, relative=1):
    if shorts:
        source = blocks.vector_source_s(np.frombuffer(encode(samples, "ci16_le"), "<i2"), vlen=2)
    else:
        source = blocks.vector_source_c(samples, tags=tags)
    size, kind = (4, blocks.GR_FILE_SHORT) if shorts else (8, blocks.GR_FILE_FLOAT)
    sink = blocks.file_meta_sink(
        size, "radio.dat", RATE / relative, relative, kind, True, segment, pmt.make_dict(), detached
    )
    sink.set_unbuffered(True)
    flowgraph = gr.top_block()
    flowgraph.connect(source, sink)
    flowgraph.run()
    return sink


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("shorts", [False, True])
def test_a_file_meta_sink_gives_its_samples_even_if_it_was_killed(detached, shorts, heard, capsys):
    sink = meta_sink(heard, detached, shorts=shorts)
    for finish in (lambda: None, sink.close):
        finish()
        recording, samples = read("radio.dat")
        assert recording.rate == RATE
        np.testing.assert_allclose(samples, heard, atol=2**-15 if shorts else 0)
    assert receive("radio.dat.hdr" if detached else "radio.dat", "--annotate") == DATA
    sigmf.validate.validate(load("radio.dat"))
    assert np.array_equal(read("radio.dat.sigmf-meta")[1], samples)
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("detached", [False, True])
def test_a_file_meta_sink_keeps_a_radios_tags(detached, heard):
    tags = [
        make_tag(0, "rx_time", make_time(1_700_000_000, 0.25)),
        make_tag(0, "rx_freq", pmt.from_double(2.4e9)),
        make_tag(1000, "other", pmt.intern("which leaves the sink's time behind")),
        make_tag(5000, "rx_time", make_time(1_700_000_003, 0.25)),
    ]
    meta_sink(heard, detached, tags).close()
    recording, samples = read("radio.dat")
    assert np.array_equal(samples, heard)
    captures = [recording.capture_at(sample) for sample in (0, 1000, 4999, 5000, heard.size)]
    assert [it.lost for it in captures] == [0, 0, 0, 3 * RATE - 5000, 3 * RATE - 5000]
    assert {it.carrier_hz for it in captures} == {2.4e9}
    assert captures[3].utc.isoformat() == "2023-11-14T22:13:23.250000+00:00"


@pytest.mark.parametrize("relative", [0.25, 1 / 3, 2])
@pytest.mark.parametrize("tagged", [(), ("rx_time",), ("rx_time", "rx_rate")])
def test_a_file_meta_sinks_relative_rate(relative, tagged, heard):
    values = {"rx_time": make_time(1_700_000_000, 0.25), "rx_rate": pmt.to_pmt(RATE / relative)}
    tags = [make_tag(0, key, values[key]) for key in tagged]
    meta_sink(heard, False, tags, segment=heard.size // 4 + 1, relative=relative).close()
    recording, _ = read("radio.dat")
    assert recording.rate == RATE and {it.lost for it in recording.captures} == {0}


def test_one_segment_shows_no_relative_rate_so_the_flag_counts(heard, capsys):
    meta_sink(heard, False, segment=10**6, relative=0.25).close()
    assert receive("radio.dat", "--recording-rate", RATE, "--samp-rate", RATE) == DATA
    assert "warning" not in capsys.readouterr().err


def test_a_radios_timed_captures_are_no_relative_rate(heard):
    tags = [make_tag(1000 * n, "rx_time", make_time(50 + n, 0.0)) for n in range(4)]
    meta_sink(heard[:3500], False, [make_tag(0, "rx_freq", pmt.to_pmt(1e9)), *tags]).close()
    recording, _ = read("radio.dat")
    assert recording.rate == RATE and recording.captures[-1].lost == 3 * (RATE - 1000)


def test_a_file_meta_sinks_files_are_neither_overwritten_nor_misread(heard, capsys):
    meta_sink(heard, True).close()
    assert "would overwrite" in failure(capsys, "rx", "radio.dat", "-o", "radio.dat.hdr")
    meta_sink(heard[:1000], False, segment=400).close()
    whole = Path("radio.dat").read_bytes()
    assert "from a pipe" in failure(capsys, "rx", piped("pipe", whole), "-o", "back")
    Path("radio.dat").write_bytes(whole[:1000] + whole[1008:])
    assert "is damaged" in failure(capsys, "rx", "radio.dat", "-o", "back")


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_header_is_read_or_refused_in_words(heard):
    meta_sink(heard[:50], False, [make_tag(0, "rx_freq", pmt.from_double(1e9))], segment=20).close()
    files, outcomes = [Path("radio.dat").read_bytes(), write_wav(heard[:50])], set()

    @settings(max_examples=150)
    @given(st.sampled_from(files), st.integers(0, 180), st.integers(0, 255), st.integers(0, 999))
    def check(data, place, byte, length):
        Path("odd").write_bytes((data[:place] + bytes([byte]) + data[place + 1 :])[:length])
        try:
            outcomes.add((data, read("odd")[1].size > 0))
        except ValueError as error:
            outcomes.add((data, "damaged" if "damaged" in str(error) else "other"))

    check()
    assert outcomes >= {(data, outcome) for data in files for outcome in (True, "damaged")}
