"""Format 2's synchronizer, against a coherent search over every delay and frequency."""

import burst_oracle
import numpy as np
import oracle
import pytest
from gnuradio.otfs_cs import Grid, Link
from gnuradio.otfs_cs.link.format.settings import layout_of
from gnuradio.otfs_cs.link.receive.format2.synchronizer import (
    MARGIN,
    SLACK,
    Synchronizer,
    synchronize,
)


@pytest.mark.parametrize("bins", [32, 77, 256, 1024])
def test_it_finds_the_peak_of_the_brute_force_correlation(bins):
    rng, link = np.random.default_rng(0), Link(pilots="embedded", grid=Grid(bins, 4))
    synchronizer = Synchronizer.of(layout_of(link))
    sent = np.pad(burst_oracle.format_2_symbols(link, b"x", 0), 2 * MARGIN)
    opening = sent[2 * MARGIN :][: max(bins, 384) + link.pilot_rows]
    # The detector leaves the frequency a little off, and unsure by a cycle in 16 symbols.
    for late, alias in zip(np.linspace(2 - SLACK, SLACK - 3, 9), [-1, 0, 1] * 3, strict=True):
        late, frequency = round(late), alias / 16 + rng.uniform(-0.003, 0.003)
        echo = 0.4 * np.exp(2j * np.pi * rng.random()) * np.roll(sent, rng.choice([-5, 3, 7]))
        heard = (sent + echo)[MARGIN - late :][: synchronizer.size]
        heard = heard * np.exp(2j * np.pi * frequency * np.arange(len(heard)))
        heard += oracle.noise(rng, len(heard), 0.1)
        windows = np.lib.stride_tricks.sliding_window_view(heard, len(opening))[: 2 * MARGIN]
        strength = np.abs(np.fft.fft(windows * opening.conj(), 8192))
        lag, line = np.unravel_index(strength.argmax(), strength.shape)
        _, delay, found = synchronize(synchronizer, heard.astype(np.complex64)[None])
        assert delay == lag - MARGIN == late
        # The runs follow half a turn a strip, so a twentieth leaves nearly all of that.
        assert abs(found - np.fft.fftfreq(8192)[line]) < 0.05 / bins + 0.5 / 8192


@pytest.mark.parametrize("kind", ["noise", "tone", "dc", "silence"])
def test_it_finds_no_burst_where_there_is_none(kind):
    rng = np.random.default_rng(0)
    synchronizer = Synchronizer.of(layout_of(Link(pilots="embedded")))
    for frequency in np.linspace(-0.5, 0.5, 97):
        noise = oracle.noise(rng, synchronizer.size)
        tone = np.exp(2j * np.pi * frequency * np.arange(len(noise)))
        symbols = {"noise": noise, "tone": tone + 0.01 * noise, "dc": tone**0, "silence": 0 * tone}
        assert not synchronize(synchronizer, symbols[kind].astype(np.complex64)[None])[0]


@pytest.mark.parametrize("apart", [-4, -3, -2, 2, 3, 4])
@pytest.mark.parametrize("alias", [-1, 0, 1])
def test_paths_that_take_turns_do_not_mislead_it(apart, alias):
    """At a wrong alias, one path's first half of the preamble lies beside the other's second."""
    link = Link(grid=Grid(128, 8), pilot_rows=20)
    synchronizer = Synchronizer.of(layout_of(link))
    sent = np.pad(burst_oracle.format_2_symbols(link, b"x", 0), MARGIN)[: synchronizer.size]
    share = np.clip((np.arange(sent.size) - MARGIN) / 384, 0, 1)
    heard = (1 - share) * sent + share * np.roll(sent, apart)
    heard = heard * np.exp(2j * np.pi * alias / 16 * np.arange(sent.size))
    found = synchronize(synchronizer, heard.astype(np.complex64)[None])[2]
    assert found == pytest.approx(alias / 16, abs=0.002)
