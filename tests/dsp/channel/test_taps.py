"""Time-varying taps, against their matrices."""

import numpy as np
import oracle
import strips
from gnuradio.otfs_cs.dsp.channel.taps import Taps, convolve, correlate
from gnuradio.otfs_cs.dsp.frame.embedded import unpack
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

ROWS = 12


def noise(rng, *shape):
    return oracle.noise(rng, int(np.prod(shape))).reshape(shape).astype("F")


@given(st.integers(1, 18), st.integers(28, 51), st.integers(0, ROWS), st.data(), st.booleans())
def test_convolution_and_its_adjoint(count, length, first, data, blind):
    rng, width = np.random.default_rng(0), data.draw(st.integers(1, ROWS + 1 - first))
    values, sent = noise(rng, 4 * count + 1, width), noise(rng, count, ROWS + length)
    taps, gap = Taps.of(values, first), blind * (length - ROWS)
    assert_array_equal(strips.knot_values(taps, count), values[:-1])

    out = strips.packed(np.zeros((count, length)))
    convolve(*taps, strips.packed(sent), gap, out)
    matrices = strips.strip_matrices(strips.between_knots(values, length), first, length, ROWS)
    counted = sent * ((np.arange(ROWS + length) < ROWS) | (np.arange(ROWS + length) >= ROWS + gap))
    assert_allclose(unpack(out, count), np.einsum("snk,sk->sn", matrices, counted), atol=1e-4)

    probe, adjoint = strips.packed(noise(rng, count, length)), np.empty_like(taps.knots)
    correlate(probe, first, strips.packed(sent), gap, adjoint)
    assert_allclose(np.vdot(adjoint, taps.knots), np.vdot(probe, out), 1e-4, 1e-2)
