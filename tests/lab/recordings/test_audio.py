"""`tx` and `rx` on sound and on WAV files, and the peak limit and lead-in in their metadata."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import sigmf
from gnuradio.otfs_cs import Link
from recordings import GOLDEN, content, failure, load, otfs_cs, piped, receive, send, table
from scipy.io import wavfile

DATA = content(1500)


def sound_of(data=DATA, *flags):
    Path("sent.bin").write_bytes(data)
    assert otfs_cs("tx", "sent.bin", "--audio", "-o", "sent.wav", *flags) == 0
    rate, steps = wavfile.read("sent.wav")
    assert (rate, steps.dtype, steps.ndim) == (48000, np.int16, 1)
    return steps / 2**15


def save(sound, rate=48000):
    wavfile.write("heard.wav", rate, np.round(sound * 2**15).clip(-(2**15), 2**15 - 1).astype("i2"))
    return "heard.wav"


def shifted(sound, hertz, mirrored=False):
    """As from a receiver that is off tune, or on the wrong sideband."""
    analytic, turns = scipy.signal.hilbert(sound), np.arange(len(sound)) / 48000
    analytic = analytic.conj() * np.exp(2j * np.pi * 3000 * turns) if mirrored else analytic
    return (analytic * np.exp(2j * np.pi * hertz * turns)).real


def with_noise(sound, snr_db, seed=0):
    """In 3 kHz, by a peak of 0.95, and then turned down so that nothing clips."""
    hiss = np.random.default_rng(seed).standard_normal(len(sound) + 48000)
    return (np.pad(sound, 24000) + hiss * 0.95 * 2 * 10 ** (-snr_db / 20)) / 20


def with_agc(sound, rate):
    """It holds the level of the last half second, so each burst begins too loud, and clips."""
    pole = np.exp(-2 / rate)
    level = scipy.signal.lfilter([1 - pole], [1, -pole], sound**2, zi=[np.var(sound[:1000])])[0]
    return 0.2 * sound / np.sqrt(level)


def test_the_sound_is_loud_and_fits_a_voice_channel(capsys):
    sound = sound_of(DATA, "--json")
    hertz, power = np.fft.rfftfreq(len(sound), 1 / 48000), abs(np.fft.rfft(sound)) ** 2
    assert power[(hertz < 300) | (hertz > 2700)].sum() < 1e-4 * power.sum()
    assert np.average(hertz, weights=power) == pytest.approx(1500, abs=15)
    assert 0.93 < abs(sound).max() < 0.98 and sound.std() > 0.55
    seconds = sum(Link.for_audio().air_time(28 + it) for it in (1024, 476))
    assert json.loads(capsys.readouterr().out)["duration_s"] == pytest.approx(seconds)
    assert len(sound) == round(48000 * seconds) and receive("sent.wav") == DATA
    assert {it.name for it in Path().iterdir()} == {"sent.bin", "sent.wav", "back"}


@pytest.mark.parametrize(
    ("rate", "ppm", "mirrored"),
    [(8000, 100, False), (11025, -100, True), (44100, 100, True), (96000, -100, False)],
)
def test_a_file_survives_two_transceivers_and_their_sound_cards(rate, ppm, mirrored):
    voice = scipy.signal.butter(6, [300, 2700], "bandpass", fs=48000, output="sos")
    sound = scipy.signal.sosfilt(voice, sound_of())[1500:]  # The transmitter keys up late.
    sound = scipy.signal.sosfilt(voice, with_noise(shifted(sound, 40, mirrored), 12))
    sound = scipy.signal.resample(sound, round(len(sound) * rate / 48000 * (1 + ppm / 1e6)))
    assert receive(save(with_agc(sound, rate) + 0.01, rate)) == DATA


def test_the_wrong_sideband_is_found_in_weak_sound_and_from_a_pipe():
    save(with_noise(shifted(sound_of(DATA[:300]), 0, mirrored=True), 1))
    assert receive(piped("pipe", Path("heard.wav").read_bytes())) == DATA[:300]
    assert receive("heard.wav", "--swap-iq") == DATA[:300]


@pytest.mark.parametrize("kind", ["u1", "i4", "f4"])
def test_sound_of_any_depth_and_raw(kind):
    sound = sound_of(b"hello")[::6]
    samples = {"u1": 128 + 127 * sound, "i4": 2**31 * sound, "f4": sound}[kind].astype(kind)
    wavfile.write("heard.wav", 8000, samples)
    samples.tofile("heard.raw")
    raw = "--format", {"u1": "ru8", "i4": "ri32", "f4": "rf32"}[kind], "--recording-rate", 8000
    assert receive("heard.wav") == receive("heard.raw", *raw) == b"hello"


def test_sound_in_stereo_names_its_flag_and_may_be_on_either_side(capsys):
    sound = with_noise(sound_of(b"hello"), 20)
    assert "give --audio" in failure(capsys, "rx", save(np.c_[sound, sound]), "-o", "back")
    for left, right in (1, 1), (0, 1), (1, -1):
        assert receive(save(np.c_[left * sound, right * sound]), "--audio") == b"hello"
    assert otfs_cs("rx", "heard.wav", "--audio", "--annotate") == 0
    assert receive("heard.wav", "--audio") == b"hello"


def test_sound_is_annotated_and_its_paths_are_found():
    sound = np.pad(sound_of(DATA[:200], "--peak-db", "none"), (0, 200))
    save(shifted(sound + 0.5 * np.roll(sound, 144), 0, mirrored=True))
    assert otfs_cs("rx", "heard.wav", "--annotate") == 0
    sigmf.validate.validate(metadata := load("heard.wav"))
    (burst,) = metadata["annotations"]
    assert burst["core:sample_start"] == pytest.approx(0.05 * 48000, abs=30)
    edges = burst["core:freq_lower_edge"], burst["core:freq_upper_edge"]
    assert edges == pytest.approx((420, 2580), abs=1)
    assert otfs_cs("sound", "heard.wav", "-o", "paths.csv") == 0
    delays = [float(row["delay_s"]) for row in table("paths.csv")]
    assert delays[:2] == pytest.approx([0, 3e-3], abs=3e-5)


def test_flags_change_the_audio_link_and_the_default_name_is_a_wav():
    flags = "--max-delay-s", 0.02, "--max-doppler-hz", 1
    assert len(sound_of(DATA, "--modulation", "16qam")) < 0.6 * len(sound_of())
    assert otfs_cs("tx", "sent.bin", "--audio", "--format", "cf32", *flags) == 0
    assert wavfile.read("sent.bin.wav")[1].dtype == np.float32
    assert receive("sent.bin.wav", *flags) == DATA


@pytest.mark.parametrize(("flags", "scale"), [((), 2**15), (("--format", "cf32"), 1)])
@pytest.mark.parametrize("size", [0, 1024, 1500])
def test_a_wav_output_is_i_and_q_in_stereo(flags, scale, size):
    samples, _ = send(DATA[:size], "--samp-rate", 250e3)
    assert otfs_cs("tx", "sent.bin", "-o", "x.WAV", "--samp-rate", 250e3, *flags) == 0
    rate, stereo = wavfile.read("x.WAV")
    np.testing.assert_allclose(stereo @ [1, 1j] / scale, samples, atol=3e-5)
    assert rate == 250_000 and receive("x.WAV") == DATA[:size] and not [*Path().glob("x.WAV.*")]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--audio", "-o", "x.sigmf-meta"], "end --output in .wav"),
        (["--audio", "--samp-rate", 44100], "leave out --samp-rate"),
        (["--audio", "--pilots", "block", "--code", "conv"], "embedded pilots"),
        (["--audio", "--packet-bytes", 1], "4.29 GB"),
        (["-o", "x.wav", "--samp-rate", 1e6 / 3], "cannot state a rate"),
        (["-o", "old.wav"], "old.wav.sigmf-meta would be read"),
        (["-o", "x.cs8", "--peak-db", 0], "peak_db"),
        (["--format", "ri16"], "only read"),
    ],
)
def test_what_cannot_be_written_is_refused_at_once(flags, said, capsys):
    Path("sent.bin").write_bytes(bytes(50_000))
    Path("old.wav.sigmf-meta").write_text("{}")
    assert said in failure(capsys, "tx", "sent.bin", *flags) and len([*Path().iterdir()]) == 2


def test_the_golden_peak_limit_and_lead_in_are_written_again():
    golden, text = load(GOLDEN / "file-v1.4"), b"Limited, and led in.\n"
    assert receive(GOLDEN / "file-v1.4") == text
    samples, metadata = send(text, "--peak-db", "best", "--lead-in-s", 1e-4)
    for key in "otfs_cs:link", "core:extensions":
        assert metadata["global"][key] == golden["global"][key]
    assert golden["global"]["core:extensions"][0]["version"] == "1.4.0"
    assert abs(samples).max() > 0.9 and len(samples) == 200 + Link().burst_samples(28 + len(text))
    assert send(text, "--peak-db", 3)[1]["global"]["otfs_cs:link"]["peak_db"] == 3
