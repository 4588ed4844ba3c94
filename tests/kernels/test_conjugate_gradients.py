"""Conjugate gradients on a dense matrix, beside NumPy's solver."""

import numpy as np
from gnuradio.otfs_cs._kernels.conjugate_gradients import conjugate_gradients
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose


@given(size=st.integers(1, 40), distinct=st.integers(1, 4), seed=st.integers(0, 1000))
def test_it_takes_a_step_for_each_distinct_eigenvalue(size, distinct, seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((size, 2 * size)).view(complex))[0]
    matrix = (axes * rng.integers(1, 1 + distinct, size)) @ axes.conj().T
    wanted, x = rng.standard_normal((2, 2 * size), np.float32).view(np.complex64)

    def precondition(residual, steps, out):
        out[:] = 0.5 * residual
        return np.vdot(residual, out).real

    def curvature(residual, direction):
        return np.vdot(direction, matrix @ direction).real

    def advance(residual, direction, step):
        residual -= step * matrix @ direction
        return True

    steps, work = (precondition, curvature, advance), np.ones((2, size), np.complex64)
    conjugate_gradients.py_func(*steps, wanted - matrix @ x, distinct, work, x)
    assert_allclose(x, np.linalg.solve(matrix, wanted), atol=1e-4)
