"""Describes the delay-Doppler grid that a chain shares, and where its guards lie."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _checks

MAX_SYMBOLS = 1 << 20
# For each name: whether every column has a guard, and whether that is a prefix and not zeros.
GUARDS = {"rcp": (False, True), "cp": (True, True), "zp": (True, False), "rzp": (False, False)}


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """Describes a block of D delay bins by V Doppler bins. Symbol (d, v) is its item d + D·v.

    With "cp" and "zp" the guards spread the columns out, so a Doppler of L/`block_len`, and not 1,
    moves a symbol by one Doppler bin. Gains hold at the first sample that is not a guard's.

    Args:
        delay_bins: D.
        doppler_bins: V. A block holds L = D·V symbols, at most 2^20.
        cp_len: Samples in a guard, from 0 to as many as it guards. None means D.
            `dataclasses.replace` keeps it as it keeps any field, unless given `cp_len=None`.
        samp_rate: Samples a second. With it, estimates also come in seconds and hertz.
        guard: "rcp" is one cyclic prefix before the block, and "cp" one before each column of D
            samples. "rzp" and "zp" put zeros after the block, or after each column.

    >>> grid = Grid(delay_bins=32, doppler_bins=8)
    >>> grid.size, grid.cp_len, grid.block_len
    (256, 32, 288)
    >>> Grid(32, 8, cp_len=4, guard="zp").block_len
    288
    """

    delay_bins: int
    doppler_bins: int
    cp_len: int
    samp_rate: float | None
    guard: str = "rcp"

    def __init__(
        self,
        delay_bins: int = 16,
        doppler_bins: int = 16,
        cp_len: int | None = None,
        samp_rate: float | None = None,
        guard: str = "rcp",
    ) -> None:
        delay_bins = _checks.integer("delay_bins", delay_bins, 1)
        doppler_bins = _checks.integer("doppler_bins", doppler_bins, 1)
        size = delay_bins * doppler_bins
        if size > MAX_SYMBOLS:
            raise ValueError(
                f"delay_bins × doppler_bins is {size}, past the limit of {MAX_SYMBOLS} symbols; "
                "use a smaller grid"
            )
        guard = _checks.choice("guard", guard, GUARDS)
        span = guards_of(guard, delay_bins, doppler_bins, 0).span
        self.__dict__.update(
            delay_bins=delay_bins,
            doppler_bins=doppler_bins,
            cp_len=delay_bins if cp_len is None else _checks.integer("cp_len", cp_len, 0, span),
            samp_rate=None if samp_rate is None else _checks.positive("samp_rate", samp_rate),
        )
        if guard != Grid.guard:  # The usual one stays out of pickles, which any release can read.
            self.__dict__.update(guard=guard)

    def __repr__(self) -> str:
        fields = (f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__qualname__}({', '.join(fields)})"

    def __str__(self) -> str:
        """Short enough for a block's face in GRC."""
        name = vars(self).get("guard", "prefix")
        return f"{self.delay_bins}×{self.doppler_bins}, {name} {self.cp_len}"

    @property
    def size(self) -> int:
        """L, the symbols in a block."""
        return self.delay_bins * self.doppler_bins

    @property
    def block_len(self) -> int:
        """Samples in a block on the wire, guards included."""
        guards = guards_on(self)
        return guards.pieces * guards.pitch


def guards_on(grid: Grid) -> Guards:
    """Returns where the guards lie in a block on `grid`."""
    return guards_of(grid.guard, grid.delay_bins, grid.doppler_bins, grid.cp_len)


def require_one_prefix(grid: Grid, user: str) -> None:
    """Refuse a `grid` whose guard is not the paper's, on behalf of a `user` that needs that one."""
    if grid.guard != Grid.guard:
        raise ValueError(
            f'grid must have guard="rcp" for {user}, not "{grid.guard}"; '
            "the other guards serve simulations whose block timing is known"
        )


class Guards(NamedTuple):
    """Lays a block out as equal pieces, each with a cyclic prefix before it or zeros after it.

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
        """Returns the times of the body's samples, shape (L,)."""
        return (np.arange(self.pieces)[:, None] * self.pitch + np.arange(self.span)).ravel()

    def add(self, bodies: NDArray[Any]) -> NDArray[Any]:
        """Adds the guards to whole bodies along the last axis."""
        pieces = bodies.reshape(-1, self.span)
        wire = np.zeros((len(pieces), self.pitch), bodies.dtype)
        wire[:, self.lead : self.lead + self.span] = pieces
        wire[:, : self.lead] = pieces[:, self.span - self.lead :]
        return wire.reshape(*bodies.shape[:-1], bodies.shape[-1] // self.span * self.pitch)

    def drop(self, wire: NDArray[Any]) -> NDArray[Any]:
        """Undoes `add`. What has spilled into zeros is dropped too, and not added back."""
        pieces = wire.reshape(-1, self.pitch)[:, self.lead : self.lead + self.span]
        return pieces.reshape(*wire.shape[:-1], wire.shape[-1] // self.pitch * self.span)

    def sample_of(self, index: int) -> int:
        """Returns where on the wire the body's sample `index` lies."""
        return self.lead + index + index // self.span * self.pad

    def index_of(self, sample: int) -> int:
        """Undoes `sample_of`. A guard goes to the nearest sample of its own piece."""
        piece, within = divmod(sample, self.pitch)
        return piece * self.span + min(max(within - self.lead, 0), self.span - 1)


@functools.lru_cache(maxsize=64)
def guards_of(name: str, delay_bins: int, doppler_bins: int, pad: int) -> Guards:
    """Returns the guards of that name."""
    each_column, cyclic = GUARDS[name]
    pieces = doppler_bins if each_column else 1
    return Guards(pieces, delay_bins * doppler_bins // pieces, pad, cyclic)
