"""Names for arrays by what they hold. Docstrings give the shapes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]  # In time or in frequency.
Cells = NDArray[np.complex64]  # Delay-Doppler symbols, in stream order along the last axis.
Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Floats = NDArray[np.float32]
Bits = NDArray[np.uint8]
Indices = NDArray[np.int64]
