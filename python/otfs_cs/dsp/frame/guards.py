"""Where a block's guards lie. Nothing else knows what the four names mean."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# For each name: whether every column has a guard, and whether that is a prefix and not zeros.
GUARDS = {"rcp": (False, True), "cp": (True, True), "zp": (True, False), "rzp": (False, False)}


class Guards(NamedTuple):
    """A block on the wire as equal pieces, each with a cyclic prefix before it or zeros after it.

    The block's body is its L samples without the guards. Time 0 is the body's first sample.

    Attributes:
        pieces: 1, or V if every column has a guard.
        span: The body's samples in a piece,
        pad: and the guard's.
        cyclic: Whether the guard is a prefix.

    >>> guards = guards_of("zp", delay_bins=2, doppler_bins=2, pad=1)
    >>> guards.add(np.array([1, 2, 3, 4])).tolist(), guards.times().tolist()
    ([1, 2, 0, 3, 4, 0], [0, 1, 3, 4])
    """

    pieces: int
    span: int
    pad: int
    cyclic: bool

    @property
    def periodic(self) -> bool:
        """Whether a delay turns the whole body round, as in the paper."""
        return self.cyclic and self.pieces == 1

    @property
    def lead(self) -> int:
        """The samples on the wire before time 0."""
        return self.pad if self.cyclic else 0

    @property
    def pitch(self) -> int:
        """The samples from one piece to the next."""
        return self.span + self.pad

    @property
    def period(self) -> int:
        """The samples over which a piece is interpolated, as if it repeated."""
        return self.span if self.cyclic else self.pitch

    @property
    def duration(self) -> int:
        """The samples in which a Doppler must turn once to move symbols by one Doppler bin."""
        return self.span if self.pieces == 1 else self.pieces * self.pitch

    @property
    def doppler_step(self) -> float:
        """That Doppler, in cycles per L samples. Guards between the columns bring it below 1."""
        return self.pieces * self.span / self.duration

    def times(self) -> NDArray[np.intp]:
        """Of the body's samples, shape (L,)."""
        return (np.arange(self.pieces)[:, None] * self.pitch + np.arange(self.span)).ravel()

    def add(self, bodies: NDArray[Any]) -> NDArray[Any]:
        """Whole bodies along the last axis, with their guards."""
        pieces = bodies.reshape(-1, self.span)
        wire = np.zeros((len(pieces), self.pitch), bodies.dtype)
        wire[:, self.lead : self.lead + self.span] = pieces
        wire[:, : self.lead] = pieces[:, self.span - self.lead :]
        return wire.reshape(*bodies.shape[:-1], bodies.shape[-1] // self.span * self.pitch)

    def drop(self, wire: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `add`. What has spilled into zeros is dropped too, not added back."""
        pieces = wire.reshape(-1, self.pitch)[:, self.lead : self.lead + self.span]
        return pieces.reshape(*wire.shape[:-1], wire.shape[-1] // self.pitch * self.span)

    def sample_of(self, index: int) -> int:
        """Where on the wire the body's sample `index` lies."""
        return self.lead + index + index // self.span * self.pad

    def index_of(self, sample: int) -> int:
        """The inverse of `sample_of`. A guard goes to the nearest sample of its own piece."""
        piece, within = divmod(sample, self.pitch)
        return piece * self.span + min(max(within - self.lead, 0), self.span - 1)


@functools.lru_cache(maxsize=64)
def guards_of(name: str, delay_bins: int, doppler_bins: int, pad: int) -> Guards:
    """The guards of that name."""
    each_column, cyclic = GUARDS[name]
    pieces = doppler_bins if each_column else 1
    return Guards(pieces, delay_bins * doppler_bins // pieces, pad, cyclic)
