"""`rx` and `sound` on recordings that are off centre, mirrored or at another rate."""

import numpy as np
import pytest
from impairments import at_radio
from recordings import content, failure, load, otfs_cs, receive, record, send, table, through

pytestmark = pytest.mark.parametrize("pilots", ["block", "embedded"])
RATES = "--samp-rate", 2e6, "--recording-rate", 2.4e6


def test_the_offset_and_the_swap_are_undone(pilots):
    samples, _ = send(content(3000), "--pilots", pilots)
    samples = through(samples, [0, 3.3], [100, -200], [0.8, 0.5j], 25)
    record("radio", at_radio(samples, 2.4e6, -250e3, True) + 0.1, "cu8")
    flags = *RATES, "--offset-hz=-250e3", "--swap-iq"
    assert receive("radio", *flags, "--annotate") == content(3000)
    edges = [load("radio")["annotations"][1][f"core:freq_{it}_edge"] for it in ("lower", "upper")]
    assert np.mean(edges) == pytest.approx(-250e3, abs=100)
    assert otfs_cs("sound", "radio", "-o", "paths.csv", *flags) == 0
    rows = [row for row in table("paths.csv") if row["path"] == "1"]
    assert [float(row["delay_symbols"]) for row in rows] == pytest.approx([3.3] * 3, abs=0.05)
    assert [float(row["doppler_hz"]) for row in rows] == pytest.approx([-200] * 3, abs=40)


@pytest.mark.parametrize(
    ("offset_hz", "mirrored", "flags", "advice"),
    [
        (0, True, (), "; --swap-iq saves"),
        (0, False, ("--swap-iq",), "; dropping --swap-iq saves"),
        (-250e3, True, ("--offset-hz=-250e3",), "; --swap-iq saves"),
        (-250e3, True, ("--offset-hz=250e3",), "; --swap-iq with --offset-hz=-250000 saves"),
    ],
)
def test_a_swap_that_nobody_named_is_found(pilots, offset_hz, mirrored, flags, advice, capsys):
    samples, _ = send(content(100), "--pilots", pilots)
    samples = through(np.pad(samples, 3000), [0, 3.3], [100, -200], [0.8, 0.5j], 25)
    record("radio", at_radio(samples, 2.4e6, offset_hz, mirrored))
    assert receive("radio", *RATES, *flags, "--annotate") == content(100)
    assert advice in capsys.readouterr().err
    assert load("radio")["annotations"][0]["core:sample_start"] == pytest.approx(3600, abs=2)
    assert receive("radio") == content(100)
    assert "warning" not in capsys.readouterr().err


def test_rx_says_why_it_finds_nothing(pilots, capsys):
    samples, _ = send(content(2000), "--pilots", pilots, "--modulation", "64qam")
    samples = through(samples, [0], [0], [1], 30)
    loud = np.clip(10 * at_radio(samples, 2.4e6).view(np.float32), -1, 1).view(np.complex64)
    for heard, flags, words in [
        (at_radio(samples, 2.4e6), ("--recording-rate", 2.4e6), "or 2000000 and 2400000"),
        (at_radio(samples, 2.4e6, 3e5), RATES, "set --offset-hz to 300000"),
        (
            samples,
            ("--pilots", "embedded" if pilots == "block" else "block"),
            f"--pilots to {pilots}",
        ),
        (loud, RATES, "clips"),
        (samples, ("--offset-hz", 1e5), "needs a sample rate"),
        (samples, (*RATES, "--offset-hz", 6e5), "only up to 525000 Hz"),
    ]:
        record("radio", heard)
        assert words in failure(capsys, "rx", "radio", "-o", "back", *flags)
