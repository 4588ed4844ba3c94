"""`sound` tells of an echo that the frame cannot reach, and of no other."""

import re

import numpy as np
import pytest
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.lab.recordings import reader
from recordings import RATE, bursts, content, encode, otfs_cs, piped, record, through
from scipy import signal


def echoes(capsys, *arguments):
    """The delay and the level in each warning."""
    assert otfs_cs("sound", *arguments, "-o", "-") == 0
    pattern = r"beyond the frame's reach.* at (-?\d+) symbols .* with (-\d+) dB"
    return [tuple(map(int, it)) for it in re.findall(pattern, capsys.readouterr().err)]


def echoing(delay, gain, pilots="embedded"):
    sent = np.append(bursts(content(500), content(500, 1), pilots=pilots), np.zeros(1000))
    return through(sent, [0, delay], [100, -700], [1, gain], 25)


@pytest.mark.parametrize("pilots", ["embedded", "block"])
@pytest.mark.parametrize(("delay", "gain"), [(20, 0.5), (60, 0.1), (256, 0.3)])
def test_a_late_echo_is_named_once(pilots, delay, gain, capsys):
    record("radio", echoing(delay, gain, pilots), fields={"core:sample_rate": RATE})
    ((found, level),) = echoes(capsys, "radio", "--pilots", pilots)
    assert found == delay and level == pytest.approx(10 * np.log10(gain**2 / (1 + gain**2)), abs=2)


def test_early_in_a_long_recording_whose_pilots_are_not_named(capsys, monkeypatch):
    """Bursts then wait for the other format's receiver, longer than their samples are kept."""
    monkeypatch.setattr(reader, "_CHUNK_BYTES", 1 << 17)
    monkeypatch.setattr(reader, "_RECENT_SAMPLES", 100_000)
    record("radio", np.pad(echoing(45, 0.3), (0, 200_000)), fields={"core:sample_rate": RATE})
    ((found, _),) = echoes(capsys, "radio")
    assert found == 45


def test_in_a_pipe_that_is_mirrored_off_centre_and_at_another_rate(capsys):
    heard = signal.resample_poly(echoing(45, 0.3), 3, 2)
    heard = np.conj(heard * np.exp(2j * np.pi * 0.1 * np.arange(heard.size)))
    flags = "--format cf32 --samp-rate 2e6 --recording-rate 3e6 --offset-hz 3e5 --swap-iq"
    ((found, _),) = echoes(capsys, piped("pipe", encode(heard, "cf32_le")), *flags.split())
    assert found == 45


@pytest.mark.parametrize("seed", range(6))
def test_fading_in_reach_and_bursts_that_are_alike_are_no_echo(seed, capsys):
    rays = dsp.Profile.named("ETU").draw(300, 2.4e9, "jakes", seed, unit_power=True)
    channel = dsp.MultipathChannel(*rays, RATE, 0.01, seed, clock_offset_ppm=40)
    sent = np.append(bursts(*[bytes(10 * 3 ** (seed % 5))] * 3, pilots="embedded"), np.zeros(300))
    record("radio", channel.process(sent), fields={"core:sample_rate": RATE})
    assert echoes(capsys, "radio", "--pilots", "embedded") == []
