"""pulse_shaper in a flowgraph, against GNU Radio's own root raised cosine."""

import numpy as np
import pytest
import radio
from gnuradio.otfs_cs import Grid, pulse_shaper
from gnuradio.otfs_cs.testing import gaussian, make_tag, run_chain


@pytest.mark.parametrize(("sps", "chunk"), [(2, None), (5, 37)])
def test_samples_and_tags(sps, chunk):
    symbols, tags = gaussian(1001), [make_tag(0, "tx_time"), make_tag(700, "mark")]
    out = run_chain(symbols, pulse_shaper(Grid(), sps, 0.25), tags=tags, chunk=chunk)
    expected = np.pad(radio.shaped(symbols, sps, 0.25), (0, sps - 1))  # To the last pulse's end.
    np.testing.assert_allclose(out.data, expected, atol=2e-6)
    assert [tag[:2] for tag in out.tags] == [(0, "tx_time"), (700 * sps, "mark")]


def test_peaks_are_cut_with_a_warning(capfd):
    assert np.abs(run_chain(5 * gaussian(1000), pulse_shaper(Grid())).data).max() < 0.951
    assert "unit mean power" in "".join(capfd.readouterr())


@pytest.mark.parametrize("bad", [{"grid": 16}, {"sps": 1}, {"sps": 2.5}, {"rolloff": 1}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        pulse_shaper(**{"grid": Grid(), **bad})
