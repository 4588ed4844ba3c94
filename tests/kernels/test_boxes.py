"""Records by reference, and calls back into Python."""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
import scipy.sparse.linalg
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs._kernels.boxes import boxed


class Record(NamedTuple):
    given: np.ndarray
    made: np.ndarray
    factor: float


def test_a_box_keeps_its_arrays_alive_and_then_lets_them_go():
    pack = numba.njit(lambda given: boxed(Record(given, np.arange(1000.0), 2.0)))

    @numba.njit
    def total(given):
        box = pack(given)
        other = np.ones(1000)  # It would take the place of an array that was freed.
        return box.factor * box.made.sum() + box.given.sum() + other[0]

    given = np.ones(3)
    assert total(given) == 999004
    before = sys.getrefcount(given)
    total(given)
    assert sys.getrefcount(given) == before


def test_an_error_in_a_users_operator_reaches_the_user():
    calls = []

    def apply(cells):
        calls.append(cells)
        if len(calls) > 3:
            raise KeyError("theirs")
        return cells

    operator = scipy.sparse.linalg.LinearOperator((16, 16), apply, apply, dtype=complex)
    with pytest.raises(KeyError, match="theirs"):
        dsp.lmmse(np.ones(16), operator, dsp.Grid(4, 4), 0.1)
