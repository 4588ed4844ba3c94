"""Names for arrays by what they hold. Docstrings give the shapes."""

from __future__ import annotations

from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]  # In time or in frequency.
Cells = NDArray[np.complex64]  # Delay-Doppler symbols, in stream order along the last axis.
Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Floats = NDArray[np.float32]
Bits = NDArray[np.uint8]
Indices = NDArray[np.int64]

# A kernel that Python calls is compiled from its annotations. There an array has one axis, unless:
_Kind = TypeVar("_Kind")
Matrix = Annotated[_Kind, 2]
Cube = Annotated[_Kind, 3]
Packs = Annotated[Floats, 4]  # As in `_kernels/packs.py`.
ReadOnly = Annotated[_Kind, "read-only"]
# A record as Python hands it to a kernel, `record[:]`: Numba is slow to recognize named tuples.
Plain = Annotated[_Kind | Any, "plain"]
