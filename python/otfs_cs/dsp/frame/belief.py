"""Holds what a receiver knows of a block's cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Cells, Reals


class Belief(NamedTuple):
    """Holds a mean and a variance for each cell, so that pilots, guards and decisions are alike.

    Attributes:
        mean: Shape (L,).
        var: Shape (L,), or one number for all cells. It is 0 for a cell that is known.
    """

    mean: Cells
    var: float | Reals = 0.0

    @property
    def mean_var(self) -> float:
        """The variance, averaged over the cells."""
        return self.var if isinstance(self.var, float) else float(np.mean(self.var))
